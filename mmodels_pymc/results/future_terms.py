"""The terms' values in the periods to come, drawn from their priors given a fit's draws.

A graph extends a layer's own values with `LayerOperator.extend`. A finished fit has only the terms
as they are reported, centred and summed over their layers, so this undoes that before it runs the
same recursion. Arrays have all the dimensions of `log_risk`, with a length of 1 where they do not
vary. A term on another axis that grows with time, such as the cohorts, has that in place of time.
"""

from itertools import islice
from math import prod
from zlib import crc32

import numpy as np
import xarray as xr

from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import read_block
from mmodels_pymc.inference.result import Result, posterior_of, stored_draws
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.layer_operator import LayerOperator, run_recursion
from mmodels_pymc.model.terms.names import named
from mmodels_pymc.model.terms.statement import Term

_AREA, _TIME = 2, 3
_LINE = (2, -1)  # The recursion of a term that has only slopes.


def continued_terms(fit: Result, design: Design, number: int) -> dict[str, xr.Variable]:
    """Return forecast draws of each term that varies in time, for the last `number` periods.

    `design` is the model on the fit's periods followed by the future ones. A term with a design
    matrix, such as the cohorts, is returned on all its levels, since any cell may take any.
    """
    terms = [
        _TermInTime(fit, design, term)
        for term in design.terms
        if "time" in term.axes or any(x.series_axis in x.factors for x in term.layers)
    ]
    by_axes = {x.term.axes: x for x in reversed(terms) if not x.term.design_matrix}
    for each in [] if design.informed.all() else terms:
        # Terms are reported as centred on the areas with counts, and go on as centred on all.
        moved = each.mean_over_areas()
        each.constant = moved.mean(axis=tuple(range(_TIME, moved.ndim - 1)), keepdims=True)
        each.shift = each.shift - moved
        # The mean over the areas moves to the term on the remaining axes, if there is one.
        if marginal := by_axes.get(tuple(axis for axis in each.term.axes if axis != "area")):
            marginal.shift = marginal.shift + moved - each.constant
    return {
        x.term.variable: x.on_all_levels() if x.term.design_matrix else x.continued(number)
        for x in terms
    }


class _TermInTime:
    """The draws of a term that goes on in time.

    Attributes
    ----------
    layer
        The one that has a Kronecker factor on the growing `axis`. A linear trend has none.
    past, future
        The centred positions of the levels in the span, and of those after it.
    shift
        What the reported draws need added, to be those that the prior describes.
    constant
        What the continued values need added, to go with the reported intercept.
    """

    def __init__(self, fit: Result, design: Design, term: Term) -> None:
        self.term, self.posterior = term, posterior_of(fit)
        self.layer = next((x for x in term.layers if x.series_axis in x.factors), None)
        self.factors = self.layer.factors if self.layer else {}
        self.axis = self.layer.series_axis if self.layer else "time"
        self.dims = tuple(self.axis if x == "time" else str(x) for x in stored_draws(fit).dims)
        self.values = self.posterior.variables[term.variable]
        self.shape = [self.values.sizes.get(dim, 1) for dim in self.dims]
        if self.layer:
            operator = LayerOperator(design, self.layer)
            self.span, length = operator.span, operator.n_levels
            self.weights, self.sd = self.factors[self.axis].recursion(self._theta(self.axis))
        else:
            self.span, length = design.span, len(design.data.periods)
            self.weights, self.sd = _LINE, 0.0
        places = np.arange(length) - (self.span.start + self.span.stop - 1) / 2
        self.past = self._along(self.axis, places[self.span])
        self.future = self._along(self.axis, places[self.span.stop :])
        self.shift: np.ndarray = np.zeros(self.past.shape)
        self.constant: np.ndarray | float = 0.0
        self.rng = np.random.default_rng([fit.seed, crc32(term.name.encode())])

    def _along(self, axis: str, values: np.ndarray) -> np.ndarray:
        """Reshape a value for each level of an axis, to broadcast against the draws."""
        return values.reshape([-1 if dim == axis else 1 for dim in self.dims])

    def _read(self, name: str, areas: slice = slice(None), past: slice = slice(None)) -> np.ndarray:
        """Return a posterior variable's draws, in a slice of areas and of `past` periods.

        For a cohort term, `past` is a slice of the cohorts.
        """
        place = dict.fromkeys(self.dims, slice(None)) | {"area": areas, self.axis: past}
        return read_block(self.posterior.variables[name], place).astype(float)

    def _theta(self, axis: str) -> np.ndarray:
        """Return the draws of the θ of the term's precision on an axis, or 0 if it has none."""
        if axis in self.term.dependence:
            return self._read(self.term.theta_name(axis))
        return np.zeros([1] * len(self.dims))

    def _blocks(self, periods: int) -> list[slice]:
        """Return blocks of areas whose draws in some number of periods fit in memory."""
        width = prod(self.shape[:2] + self.shape[_TIME + 1 :]) * periods
        return storage.slices(self.shape[_AREA], width)

    def _slope_of(self, values: np.ndarray) -> np.ndarray:
        """Return the least-squares slope in time of some values over the fitted periods."""
        return (values * self.past).sum(axis=_TIME, keepdims=True) / np.sum(self.past**2)

    def mean_over_areas(self) -> np.ndarray:
        """Return draws of the term's mean over all areas, in each fitted period.

        Only a part whose prior sums to zero over the areas counts. With no such part, it is zero.
        """
        summing = [x for x in self.term.layers if ("area",) in x.zero_sums and not x.design_matrix]
        if not summing:
            return np.zeros(self.past.shape)
        blocks = (
            self._read(self.term.variable, x, self.span) for x in self._blocks(self.past.size)
        )
        mean = np.sum([x.sum(axis=_AREA, keepdims=True) for x in blocks], 0) / self.shape[_AREA]
        return mean if self.layer in summing else self._slope_of(mean) * self.past

    def on_all_levels(self) -> xr.Variable:
        """Return the term's draws on its fitted periods or cohorts, followed by forecast ones."""
        parts = [self.values.isel({self.axis: slice(self.span.stop)})]
        if self.future.size:
            parts.append(self.continued(self.future.size))
        return xr.Variable.concat(parts, self.axis)

    def continued(self, number: int) -> xr.Variable:
        """Return forecast draws of the term in the last `number` future periods or cohorts.

        Each is the recursion of its random walk or autoregression, plus any slope and new noise.
        """
        store = storage.allocate((*self.shape[:_TIME], number, *self.shape[_TIME + 1 :]))
        slope = np.zeros(1)
        if self.term.slope:
            slope = self._read(self.term.slope_name) + self._slope_of(self.shift)
        weighted_sum = self._write_means(store, self.shift - slope * self.past)
        rest = slope * self.future + self.constant
        if self.layer:
            root = self._covariance_root()
            self._add_innovations(store, root)
            if self._is_centred:
                level = self._draw_level(weighted_sum, root)
                rest = rest + level * (self._expected(np.ones(self.past.shape)) - 1)
        _add_last_periods(store, rest)
        return xr.Variable(self.dims, store).squeeze([*{*self.dims} - {*self.values.dims}])

    @property
    def _is_centred(self) -> bool:
        """Whether the term's mean over time, or over cohorts, was subtracted from its draws."""
        return bool(self.layer and self.layer.loses_its_mean and self.axis in self.layer.centred)

    def _write_means(self, store: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Write into `store` the term's forecast means, given its fitted draws plus `shift`.

        For a centred term, return 1ᵀP x, with P its prior precision and x those values. Otherwise
        return 0, and read only the last few periods.
        """
        first = 0 if self._is_centred else self.past.size - max(len(self.weights), 1)
        levels, total = slice(self.span.start + first, self.span.stop), np.zeros(1)
        for areas in self._blocks(max(self.past.size - first, self.future.size)):
            values = self._read(self.term.variable, areas, levels) + shift[:, :, :, first:]
            means = self._expected(values)[:, :, :, -store.shape[_TIME] :]
            storage.write(store[:, :, areas], means)
            if self._is_centred:
                total = total + self._weighted_sum(values, areas)
        return total

    def _expected(self, values: np.ndarray) -> np.ndarray:
        """Return the conditional mean in each future period, given the last fitted `values`.

        It is the recursion of the term's random walk or autoregression, with no noise.
        """
        start = [values[:, :, :, [t]] for t in range(-len(self.weights), 0)]
        zeros = [np.zeros_like(values[:, :, :, :1])] * self.future.size
        return np.concatenate(run_recursion(self.weights, start, zeros), axis=_TIME)

    def _row_sums(self, axis: str, block: slice = slice(None)) -> np.ndarray:
        """Return the row sums of the term's prior precision along one axis, in each draw of θ.

        `block` selects the rows.
        """
        parts = self.factors[axis].at(self._theta(axis))
        return np.asarray(sum(w * self._along(axis, x.row_sums[block]) for w, x in parts))

    def _weighted_sum(self, values: np.ndarray, areas: slice) -> np.ndarray:
        """Return a block of areas' part of 1ᵀP x, for the layer's precision P and values x."""
        for axis in self.factors:
            sums = self._row_sums(axis, areas if axis == "area" else slice(None))
            values = (values * sums).sum(axis=self.dims.index(axis), keepdims=True)
        return values

    def _draw_level(self, weighted_sum: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Draw the mean that centring subtracted: N(−1ᵀP x / 1ᵀP 1, root·rootᵀ / 1ᵀP 1).

        No count informs that mean, so this is its prior given the centred values x.

        P is the prior precision, `weighted_sum` is 1ᵀP x, and `root` is a root of the covariance
        between outcomes.
        """
        total = prod(self._row_sums(x).sum(self.dims.index(x), keepdims=True) for x in self.factors)
        noise = (root @ self.rng.normal(size=(*root.shape[:-1], 1))).reshape(weighted_sum.shape)
        return noise / np.sqrt(total) - weighted_sum / total

    def _covariance_root(self) -> np.ndarray:
        """Return a root (chain, draw, J, J) of the covariance between outcomes, of any rank."""
        size, leading = self.shape[-1], self.shape[:2]
        sd = self._read(named("sigma_{}", self.term.name)).reshape((*leading, -1, 1))
        if (name := named("{}_correlation", self.term.name)) not in self.posterior:
            return sd * np.eye(size)
        correlation = np.ones((*leading, size, size))
        correlation[:, :, *np.triu_indices(size, 1)] = self.posterior[name].to_numpy()
        values, vectors = np.linalg.eigh(correlation, "U")
        return sd * vectors * np.sqrt(values.clip(0))[..., None, :]

    def _add_innovations(self, store: np.ndarray, root: np.ndarray) -> None:
        """Add forecast noise to `store`: new random steps, run through the term's recursion.

        The steps have the term's prior along its other axes, and root·rootᵀ between outcomes.
        """
        assert self.layer
        n_draws, others = prod(self.shape[:2]), list(self.factors)[1:]
        thetas = {x: np.broadcast_to(self._theta(x).ravel(), n_draws) for x in [self.axis, *others]}
        *middle, last = others or [self.axis]
        independent = Precision((matrices.identity(1),))
        source = _GaussianDraws(self.factors[last] if others else independent, self.rng)
        is_centred = self.layer.loses_its_mean and self.layer.centred == tuple(others[-1:])
        flat, root = store.reshape(n_draws, *store.shape[2:]), root.reshape(-1, *root.shape[2:])
        weights = [np.broadcast_to(np.ravel(weight), n_draws) for weight in self.weights]
        n_steps, n_outcomes = self.future.size, self.shape[-1]
        size = prod(self.factors[x].size - self.factors[x].order for x in middle)
        for rows in storage.slices(n_draws, n_steps * flat[0, :, 0].size):
            z = source.draw(thetas[last][rows], (n_steps, size, n_outcomes))
            for axis in middle:
                roots = np.array([self.factors[axis].root(x) for x in thetas[axis][rows]])
                z = np.einsum("dab,dtbjn->dtajn", roots, z)
            if is_centred:
                z = z - z.mean(axis=-1, keepdims=True)
            z = self.sd * root[rows, None, None] @ z
            steps = z.transpose(1, 0, 4, 2, 3)  # (period, draw, last axis, middle axis, outcome)
            series = run_recursion([x[rows, None, None, None] for x in weights], [], steps)
            for period, values in enumerate(series[-store.shape[_TIME] :]):
                flat[rows, :, period] += values.reshape(flat[rows, :, period].shape)
            storage.release(store)


def _add_last_periods(store: np.ndarray, values: np.ndarray) -> None:
    """Add to `store`, in place, as many of the last periods of `values` as it holds.

    It goes a chain at a time, since the store may be on disk.
    """
    values = np.broadcast_to(values, (*store.shape[:2], *values.shape[2:]))
    for chain, own in zip(store, values[:, :, :, -store.shape[_TIME] :], strict=True):
        chain += own
        storage.release(store)


class _GaussianDraws:
    """A source of vectors from N(0, P(θ)⁺), for one Kronecker factor P."""

    def __init__(self, factor: Precision, rng: np.random.Generator) -> None:
        self.factor, self.rng, self.root = factor, rng, None
        if len(factor.structures) == 1 and factor.size <= matrices.DENSE_LIMIT:
            self.root = factor.root(0.0).T

    def draw(self, thetas: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return independent vectors (len(thetas), *shape, n), with a θ for each first index."""
        rows, factor = (len(thetas), prod(shape)), self.factor
        if factor.is_diagonal and not factor.order:
            vectors = self.rng.normal(size=(*rows, factor.size)) / np.sqrt(factor.diagonal(0.0))
        elif self.root is not None:
            vectors = self.rng.normal(size=(prod(rows), len(self.root))) @ self.root
        else:
            vectors = np.array([[*islice(factor.draws(x, self.rng), rows[1])] for x in thetas])
        return vectors.reshape(len(thetas), *shape, factor.size)
