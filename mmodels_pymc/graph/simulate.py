"""Run the equations on numbers, to draw a study: its parameters, its terms and its counts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph import graph_replace

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.graph.build import build_graph
from mmodels_pymc.graph.distributions import DependencePrior, Distribution, Scale, Shape, Share
from mmodels_pymc.graph.equations import equations
from mmodels_pymc.graph.gaussian import GMRF
from mmodels_pymc.graph.placeholders import shape_of
from mmodels_pymc.graph.reports import report
from mmodels_pymc.graph.variables import Dims, Report, Variables
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.priors.regression import CONTRASTS
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.specification import has_lag
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import Matrix, Term


def _broken_rule(distribution: Distribution, values: np.ndarray) -> str | None:
    """Return the rule that a parameter's fixed values break, such as "be positive", or None."""
    if isinstance(distribution, DependencePrior):
        lower = distribution.bounds[0]
        if ((values <= lower) | (values >= 1)).any():
            return f"lie between {lower:.3g} and 1"
    if isinstance(distribution, Share) and ((values < 0) | (values > 1)).any():
        return "be a probability, from 0 to 1"
    if isinstance(distribution, Scale) and distribution.power < 0 and not values.all():
        return "be positive"  # A precision of zero is an infinite spread.
    return None


class Simulator(Variables):
    """Calling it draws one study. Parameters in `fixed` have that value, and others their prior."""

    def __init__(
        self, design: Design, fixed: Mapping[str, ArrayLike], rng: np.random.Generator
    ) -> None:
        if has_lag(design.model):
            raise InputError(
                "The spatial lag is made from the counts, so a model with it cannot generate "
                "them. Leave it out."
            )
        super().__init__(design)
        self.fixed, self.rng = fixed, rng
        self._asked: list[str] = []

    def __call__(self) -> xr.Dataset:
        """Return the true values, named as in a posterior, and the counts as `observed`."""
        design, self.reports = self.design, self._draw_own()
        with np.errstate(all="ignore"):  # A term that is fixed at zero has no correlations.
            written = equations(self)
            report(self, written)
        for name in self.fixed.keys() - set(self._asked):
            raise unknown("parameter to fix in this model:", name, dict.fromkeys(self._asked))
        likelihood, data = design.likelihood, design.data
        stored = np.where(
            design.defined, likelihood.stored(written.eta, written.predictors), np.nan
        )
        constants = likelihood.constants(data.lower, data.offset, data.variance).map(design.arrange)
        observed = likelihood.replicates(self.rng, stored, Given(constants | written.predictors))
        self.report_cells("observed", observed, design.axes, Role.OTHER)
        if design.size("outcome") == 1 and (beta := self.reports.get("beta")):
            self.reports["beta"] = replace(beta, value=beta.value.ravel(), dims=beta.dims[:1])
        used = {dim for each in self.reports.values() for dim in each.dims}
        return xr.Dataset(
            {name: (each.dims, np.array(each.value)) for name, each in self.reports.items()},
            {str(dim): list(labels) for dim, labels in self.labels.items() if dim in used},
        )

    def sample(
        self, name: str, distribution: Distribution, dims: Dims = (), fixed_by: str = ""
    ) -> np.ndarray:
        """Return a parameter's fixed value, or else a draw from its prior."""
        shape, parameters = self.shape(dims), map(np.asarray, distribution.parameters)
        key = self._key(fixed_by or name)
        if isinstance(distribution, GMRF) and not distribution.proper:
            return self._flat_layer(key, shape, distribution.factors[0].order)
        if isinstance(distribution, GMRF) or name in ("noise", "noise_innovations"):
            return distribution.draw(self.rng, shape, *parameters)
        if key in self.fixed:
            values = self._value(
                key, shape, dims, 0 if isinstance(distribution, Scale) else -np.inf
            )
            if rule := _broken_rule(distribution, values):
                raise InputError(f"{key} must {rule}, not {self.fixed[key]!r}.")
        elif name == CONTRASTS and "beta" in self.fixed:  # A given slope holds in every outcome.
            values = np.zeros(shape)
        elif distribution.proper:
            self._asked.append(key)
            values = np.asarray(distribution.draw(self.rng, shape, *parameters))
        else:
            raise InputError(
                f"The prior of {key} is flat, so there is nothing to draw from. Give it a proper "
                f"prior, or give simulate() a value for {key}."
            )
        if key == name and not dims:
            self.report(name, values, dims, Role.OTHER)
        return values

    def _key(self, name: str) -> str:
        """Return a parameter's key in `fixed`, where `sigma_group` stands for `sigma_group[x]`."""
        stem = name.stem if isinstance(name, Name) else name
        return stem if stem in self.fixed and name not in self.fixed else name

    def _value(self, name: str, shape: Shape, dims: Dims, least: float = -np.inf) -> np.ndarray:
        """Return a parameter's fixed value in some shape and the design's order, or refuse it."""
        self._asked.append(name)
        given = self.fixed[name]
        try:
            values = np.asarray(given, dtype=float)
            if not shape and np.ptp(values) == 0:  # One value, however often it is written.
                values = np.asarray(values.flat[0])
            is_column = shape[1:] == (1,) and values.shape == shape[:1]
            values = np.broadcast_to(values[:, None] if is_column else values, shape)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{name} must be a number, or numbers of shape {shape}, not {given!r}."
            ) from error
        if not (np.isfinite(values) & (values >= least)).all():
            rule = "finite and not negative" if least == 0 else "finite"
            raise InputError(f"{name} must be {rule}, not {given!r}.")
        for axis in (axis for axis, dim in enumerate(dims) if dim == "outcome"):
            values = values.take(self.design.order, axis)
        return values

    def given(self, matrix: Matrix) -> np.ndarray | None:
        """Return an M with the fixed standard deviations and correlation, or None without them."""
        sigma, correlation = (
            self._key(named(x, matrix.name)) for x in ("sigma_{}", "{}_correlation")
        )
        self._asked += [sigma, correlation]
        if not self.fixed.keys() & {sigma, correlation}:
            return None
        if sigma not in self.fixed:
            raise InputError(f"With {correlation}, give {sigma} too.")
        size, rank = self.design.size("outcome"), matrix.rank
        table = np.eye(size)
        if correlation in self.fixed:
            table = np.where(table, 1, self._value(correlation, table.shape, ("outcome",) * 2))
        values, vectors = np.linalg.eigh(table)
        if values[0] < -1e-9 or (values[:-rank] > 1e-9).any() or not np.allclose(table, table.T):
            raise InputError(
                f"{correlation} must make a correlation matrix of rank {rank} at most."
            )
        sd = self._value(sigma, (size,), ("outcome",), least=0)
        root = (vectors * np.sqrt(values.clip(0)))[:, -rank:].T * sd
        if rank <= size:
            return root
        # Every column of Φ takes part, through a random frame: that leaves MᵀM as it is.
        return np.linalg.qr(self.rng.normal(size=(rank, size)))[0] @ root

    def _flat_layer(self, key: str, shape: Shape, order: int) -> np.ndarray:
        """Draw slopes that have a flat prior, with the spread `fixed[key]`."""
        if key not in self.fixed:
            raise InputError(
                "Under RW2 an interaction's slopes have a flat prior. Give simulate() their spread "
                f"as {key}, or use RW1."
            )
        sd = self._value(key, shape[:1], ("outcome",), least=0)
        values, free = sd[:, None] * self.rng.normal(size=shape), polynomials(shape[1], order)
        return values - values @ free / (free**2).sum(axis=0) @ free.T

    def custom(self, term: Term) -> np.ndarray:
        """Return the values that were drawn for a user's term, as an array of cells."""
        drawn = self.reports.get(f"{term.name}_term") or self.reports[term.name]
        dims = tuple(coords_of(self.design.data))
        index = tuple(slice(None) if dim in drawn.dims else None for dim in dims)
        return self.design.arrange(np.asarray(drawn.value)[index])

    @cached_property
    def _draw_own(self) -> Callable[[], dict[str, Report]]:
        """A function that draws the variables and the values of the user's terms."""
        if not any(term.function for term in self.design.terms):
            return dict
        graph = build_graph(self.design)
        model, own = graph.model, graph.own
        free = [variable for variable in model.free_RVs if variable.name in own]
        self._asked += [variable.name for variable in free]
        fixed = {
            x: x.type.filter_variable(self._value(x.name, shape_of(x), ()))
            for x in free
            if x.name in self.fixed
        }
        if len(fixed) < len(free) and (model.potentials or len(model.observed_RVs) > 1):
            raise InputError(
                "A custom term has a potential or an observed variable, which no draw can take "
                "into account. Give simulate() a value for each of its variables."
            )
        outputs = graph_replace([each.value.copy() for each in own.values()], fixed, strict=False)
        seed = int(self.rng.integers(2**32))
        function = pm.compile([], outputs, random_seed=seed, mode="FAST_COMPILE")
        self.labels |= {dim: labels for dim, labels in model.coords.items() if labels is not None}

        def draw() -> dict[str, Report]:
            try:
                values = function()
            except (NotImplementedError, ValueError) as error:
                raise InputError(
                    f"A custom term cannot be drawn ({str(error).splitlines()[0]}). Give its "
                    "variables proper priors, or give simulate() values that they can take."
                ) from error
            return {name: replace(own[name], value=x) for name, x in zip(own, values, strict=True)}

        return draw
