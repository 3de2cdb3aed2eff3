"""A pm.Model as functions of one vector: on the tape if it can run them, and else compiled."""

from collections.abc import Collection, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import graph_replace

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.tape.function import Compiled, Declined, Function, Inputs


class Space:
    """A model's free variables as one vector, with the hyperparameters' coordinates first.

    A variable that has a prior of its own is transformed as PyMC does, and counted from its start.

    Attributes
    ----------
    variables : list
        Those that are sampled: all but the `innovations`, on which the density does not depend.
    declined : str
        Why the tape is not used, once it has declined a graph.
    """

    def __init__(
        self, model: pm.Model, innovations: Collection[Tensor] = (), on_tape: bool = True
    ) -> None:
        self.model, self.innovations, self.on_tape, self.declined = model, innovations, on_tape, ""
        sampled = (variable for variable in model.free_RVs if variable not in innovations)
        self.variables = sorted(sampled, key=lambda x: not hasattr(x.tag, "exchangeable"))
        self._with_priors = [x for x in self.variables if not hasattr(x.tag, "coordinate")]
        starts = self._starts() if self._with_priors else {}
        points = [starts[x] if x in starts else np.zeros(x.type.shape) for x in self.variables]
        self._origins = {model.rvs_to_values[x]: starts[x] for x in self._with_priors}
        self.inputs = {
            model.rvs_to_values[x]: point.shape
            for x, point in zip(self.variables, points, strict=True)
        }

    def _starts(self) -> dict[Tensor, np.ndarray]:
        model = self.model
        points = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        values = pm.compile([], points, random_seed=0, mode="FAST_COMPILE")()
        return dict(zip(model.free_RVs, map(np.asarray, values), strict=True))

    def function(self, outputs: Sequence[Tensor]) -> Function:
        """Evaluate expressions on the vector, followed by the values of the innovations."""
        fresh = {x: x.type() for x in self.innovations}
        inputs = self.inputs | {x: x.type.shape for x in fresh.values()}
        return self.of_inputs(inputs, self._from_origins(self._in_values(outputs, fresh)))

    def log_density(self) -> Function:
        """The model's log-density, followed by its gradient."""
        model = self.model
        terms = [pm.logp(x, model.rvs_to_values[x], warn_rvs=False) for x in model.observed_RVs]
        zeros = {x: pt.as_tensor(np.zeros(x.type.shape)) for x in self.innovations}
        terms = self._in_values([*terms, *model.potentials], zeros)
        if self._with_priors:
            terms.append(model.logp(self._with_priors))
        (total,) = self._from_origins([pt.add(*(term.sum() for term in terms))])
        gradient = pytensor.grad(total, list(self.inputs), disconnected_inputs="ignore")
        return self.of_inputs(self.inputs, [total, *gradient])

    def _in_values(self, outputs: Sequence[Tensor], fixed: dict[Tensor, Tensor]) -> list[Tensor]:
        outputs = graph_replace(list(outputs), fixed, strict=False) if fixed else outputs
        return self.model.replace_rvs_by_values(list(outputs))

    def _from_origins(self, outputs: list[Tensor]) -> list[Tensor]:
        moved = {x: x.type.filter_variable(x + origin) for x, origin in self._origins.items()}
        return graph_replace(outputs, moved, strict=False) if moved else outputs

    def of_inputs(self, inputs: Inputs, outputs: Sequence[Tensor]) -> Function:
        """Evaluate expressions of any inputs, by the same means as those of the model."""
        function, declined = function_of(inputs, outputs, self.on_tape)
        self.declined = declined or self.declined
        return function


def function_of(
    inputs: Inputs, outputs: Sequence[Tensor], on_tape: bool = True
) -> tuple[Function, str]:
    """A tape, or else a compiled function, with the reason if the tape declined."""
    declined = ""
    if on_tape:
        try:
            from mmodels_pymc.inference.tape.tape import Tape

            return Tape(inputs, outputs), ""
        except Declined as reason:
            declined = f"it cannot run {reason} exactly"
        except (ImportError, AttributeError, TypeError) as error:
            declined = f"it does not suit this version of PyTensor ({error})"
    return Compiled(inputs, outputs), declined
