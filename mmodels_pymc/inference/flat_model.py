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


class FlatModel:
    """A model's free variables as one unconstrained vector, with the hyperparameters first.

    A variable that the reparameterisation left alone is transformed as PyMC does, and shifted so
    that 0 is PyMC's initial point.

    Attributes
    ----------
    variables : list
        The sampled variables: all but the `innovations`, on which the density does not depend.
    declined : str
        Why the tape is not used, once it has declined a graph.
    """

    def __init__(
        self, model: pm.Model, innovations: Collection[Tensor] = (), on_tape: bool = True
    ) -> None:
        self.model, self.innovations, self.on_tape, self.declined = model, innovations, on_tape, ""
        sampled = (variable for variable in model.free_RVs if variable not in innovations)
        self.variables = sorted(sampled, key=lambda x: not hasattr(x.tag, "exchangeable"))
        self._with_priors = [x for x in self.variables if not hasattr(x.tag, "is_free")]
        starts = self._starts() if self._with_priors else {}
        points = [starts[x] if x in starts else np.zeros(x.type.shape) for x in self.variables]
        self._origins = {model.rvs_to_values[x]: starts[x] for x in self._with_priors}
        self.inputs = {
            model.rvs_to_values[x]: point.shape
            for x, point in zip(self.variables, points, strict=True)
        }

    def _starts(self) -> dict[Tensor, np.ndarray]:
        """Return PyMC's initial point of each free variable, on the unconstrained scale."""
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
        """Return a function from the unconstrained parameter vector to the model's `outputs`.

        The vector ends with the innovations: the latent steps that no count informs.
        """
        fresh = {x: x.type() for x in self.innovations}
        inputs = self.inputs | {x: x.type.shape for x in fresh.values()}
        return self.of_inputs(inputs, self._from_origins(self._in_values(outputs, fresh)))

    def log_density(self) -> Function:
        """Return a function from the vector to the log-posterior and its gradient."""
        model = self.model
        terms = list(map(self._log_likelihood, model.observed_RVs))
        zeros = {x: pt.as_tensor(np.zeros(x.type.shape)) for x in self.innovations}
        terms = self._in_values([*terms, *model.potentials], zeros)
        if self._with_priors:
            terms.append(model.logp(self._with_priors))
        (total,) = self._from_origins([pt.add(*(term.sum() for term in terms))])
        gradient = pytensor.grad(total, list(self.inputs), disconnected_inputs="ignore")
        return self.of_inputs(self.inputs, [total, *gradient])

    def _log_likelihood(self, observed: Tensor) -> Tensor:
        """Return an observed variable's log-probabilities, or a quicker form of their sum."""
        if (total := getattr(observed.tag, "total", None)) is not None:
            return total
        return pm.logp(observed, self.model.rvs_to_values[observed], warn_rvs=False)

    def _in_values(self, outputs: Sequence[Tensor], fixed: dict[Tensor, Tensor]) -> list[Tensor]:
        """Rewrite expressions in PyMC's value variables, after the substitutions in `fixed`."""
        outputs = graph_replace(list(outputs), fixed, strict=False) if fixed else outputs
        return self.model.replace_rvs_by_values(list(outputs))

    def _from_origins(self, outputs: list[Tensor]) -> list[Tensor]:
        """Rewrite expressions so that each value variable is an offset from its initial point."""
        moved = {x: x.type.filter_variable(x + origin) for x, origin in self._origins.items()}
        return graph_replace(outputs, moved, strict=False) if moved else outputs

    def of_inputs(self, inputs: Inputs, outputs: Sequence[Tensor]) -> Function:
        """Return a numerical function from PyTensor `inputs` to `outputs`.

        It runs on our interpreter, the tape, if it can. If not, `declined` is set to the reason.
        """
        function, declined = function_of(inputs, outputs, self.on_tape)
        self.declined = declined or self.declined
        return function


def function_of(
    inputs: Inputs, outputs: Sequence[Tensor], on_tape: bool = True
) -> tuple[Function, str]:
    """Return a numerical function from PyTensor `inputs` to `outputs`, and a reason or "".

    With `on_tape` it runs on our interpreter, the tape. If that cannot run the graph, PyTensor
    compiles it, and the reason says why.
    """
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
