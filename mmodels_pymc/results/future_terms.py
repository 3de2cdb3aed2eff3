"""A term's values in the periods to come: each draw goes on by the term's prior.

This is `graph/continuation.py` for a finished fit, which has only the terms as they are reported.
Arrays have all the dimensions of `log_risk`, with a length of 1 where they do not vary.
"""

from itertools import islice
from math import prod
from zlib import crc32

import numpy as np
import xarray as xr

from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import laid_out
from mmodels_pymc.inference.result import Result, posterior_of, stored_draws
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.precision import Precision, onwards
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Term, named

_AREA, _TIME = 2, 3
_LINE = (2, -1)  # The recursion of a term that has only slopes.


def continued_terms(fit: Result, design: Design, number: int) -> dict[str, xr.Variable]:
    """The terms in time, in the last `number` periods of a design that goes beyond the fit's."""
    series = [_Series(fit, design, term) for term in design.terms if "time" in term.axes]
    host = next((x for x in series if x.term.axes == ("time",) and not x.term.design_matrix), None)
    for each in [] if design.informed.all() else series:
        # Terms are reported as centred on the areas with counts, and go on as centred on all.
        moved = each.mean_over_areas()
        each.constant = moved.mean(axis=_TIME, keepdims=True)
        each.shift = each.shift - moved
        if host:
            host.shift = host.shift + moved - each.constant
    return {each.term.variable: each.continued(number) for each in series}


class _Series:
    """The draws of a term in time. They need a `shift` to be those of its prior."""

    def __init__(self, fit: Result, design: Design, term: Term) -> None:
        self.term, self.span, self.posterior = term, design.span, posterior_of(fit)
        self.dims = tuple(map(str, stored_draws(fit).dims))
        self.values = self.posterior.variables[term.variable]
        self.shape = [self.values.sizes.get(dim, 1) for dim in self.dims]
        self.layer = next((layer for layer in term.layers if "time" in layer.factors), None)
        self.factors = self.layer.factors if self.layer else {}
        self.weights, self.sd = (
            self.factors["time"].recursion(self._theta("time")) if self.layer else (_LINE, 0.0)
        )
        places = design.position("time").ravel()
        self.past = self._along("time", places[self.span])
        self.future = self._along("time", places[self.span.stop :])
        self.shift: np.ndarray = np.zeros(self.past.shape)
        self.constant: np.ndarray | float = 0.0
        self.rng = np.random.default_rng([fit.seed, crc32(term.name.encode())])

    def _along(self, axis: str, values: np.ndarray) -> np.ndarray:
        return values.reshape([-1 if dim == axis else 1 for dim in self.dims])

    def _read(self, name: str, **block: slice) -> np.ndarray:
        place = dict.fromkeys(self.dims, slice(None)) | block
        return laid_out(self.posterior.variables[name], place).astype(float)

    def _theta(self, axis: str) -> np.ndarray:
        if dependence := self.term.dependence.get(axis):
            return self._read(named(dependence.name, self.term.name))
        return np.zeros([1] * len(self.dims))

    def _blocks(self, periods: int) -> list[slice]:
        """The areas to take at a time, over some periods."""
        width = prod(self.shape[:2] + self.shape[_TIME + 1 :]) * periods
        return storage.slices(self.shape[_AREA], width)

    def _slope_of(self, values: np.ndarray) -> np.ndarray:
        return (values * self.past).sum(axis=_TIME, keepdims=True) / np.sum(self.past**2)

    def mean_over_areas(self) -> np.ndarray:
        """The mean of its layers that would sum to zero over all the areas, in each period."""
        summing = [x for x in self.term.layers if ("area",) in x.zero_sums and not x.design_matrix]
        if not summing:
            return np.zeros(self.past.shape)
        areas = self._blocks(self.past.size)
        blocks = (self._read(self.term.variable, area=x, time=self.span) for x in areas)
        mean = np.sum([x.sum(axis=_AREA, keepdims=True) for x in blocks], 0) / self.shape[_AREA]
        return mean if self.layer in summing else self._slope_of(mean) * self.past

    def continued(self, number: int) -> xr.Variable:
        """Its values in the last periods: the past carried on, any slope, and new innovations."""
        store = storage.allocate((*self.shape[:_TIME], number, *self.shape[_TIME + 1 :]))
        slope = np.zeros(1)
        if self.term.slope:
            slope = self._read(self.term.slope_name) + self._slope_of(self.shift)
        pull = self._carry_past(store, self.shift - slope * self.past)
        rest = slope * self.future + self.constant
        if self.layer:
            root = self._root()
            self._add_innovations(store, root)
            if self._is_centred:
                rest = rest + self._level(pull, root) * (self._carried(self.past * 0 + 1) - 1)
        _add_last_periods(store, rest)
        return xr.Variable(self.dims, store).squeeze([*{*self.dims} - {*self.values.dims}])

    @property
    def _is_centred(self) -> bool:
        """Whether its mean over time was taken out of the draws."""
        return bool(self.layer and self.layer.loses_its_mean and "time" in self.layer.centred)

    def _carry_past(self, store: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Fill the store with where the past leads, and return 1ᵀP x if the term is centred.

        That takes every period of the past. The recursion alone takes only the last few.
        """
        first = 0 if self._is_centred else self.past.size - max(len(self.weights), 1)
        times, pull = slice(self.span.start + first, self.span.stop), np.zeros(1)
        for areas in self._blocks(max(self.past.size - first, self.future.size)):
            values = self._read(self.term.variable, area=areas, time=times) + shift[:, :, :, first:]
            storage.write(store[:, :, areas], self._carried(values)[:, :, :, -store.shape[_TIME] :])
            if self._is_centred:
                pull = pull + self._pull(values, areas)
        return pull

    def _carried(self, values: np.ndarray) -> np.ndarray:
        """Where the recursion takes values without any innovation."""
        start = [values[:, :, :, [t]] for t in range(-len(self.weights), 0)]
        zeros = [np.zeros_like(values[:, :, :, :1])] * self.future.size
        return np.concatenate(onwards(self.weights, start, zeros), axis=_TIME)

    def _row_sums(self, axis: str, block: slice = slice(None)) -> np.ndarray:
        parts = self.factors[axis].at(self._theta(axis))
        return np.asarray(sum(w * self._along(axis, x.row_sums[block]) for w, x in parts))

    def _pull(self, values: np.ndarray, areas: slice) -> np.ndarray:
        """A block's part of 1ᵀP x."""
        for axis in self.factors:
            sums = self._row_sums(axis, areas if axis == "area" else slice(None))
            values = (values * sums).sum(axis=self.dims.index(axis), keepdims=True)
        return values

    def _level(self, pull: np.ndarray, root: np.ndarray) -> np.ndarray:
        """The mean that centring took. No count tells of it, so it has its prior given the rest."""
        total = prod(self._row_sums(x).sum(self.dims.index(x), keepdims=True) for x in self.factors)
        noise = (root @ self.rng.normal(size=(*root.shape[:-1], 1))).reshape(pull.shape)
        return noise / np.sqrt(total) - pull / total

    def _root(self) -> np.ndarray:
        """A root (chain, draw, J, J) of the covariance between outcomes, of any rank."""
        size, leading = self.shape[-1], self.shape[:2]
        sd = self._read(f"sigma_{self.term.name}").reshape((*leading, -1, 1))
        if (name := named("{}_correlation", self.term.name)) not in self.posterior:
            return sd * np.eye(size)
        correlation = np.ones((*leading, size, size))
        correlation[:, :, *np.triu_indices(size, 1)] = self.posterior[name].to_numpy()
        values, vectors = np.linalg.eigh(correlation, "U")
        return sd * vectors * np.sqrt(values.clip(0))[..., None, :]

    def _add_innovations(self, store: np.ndarray, root: np.ndarray) -> None:
        assert self.layer
        axis = next((axis for axis in self.factors if axis != "time"), None)
        fields = _Fields(
            self.factors[axis] if axis else Precision((matrices.identity(1),)), self.rng
        )
        centre = self.layer.loses_its_mean and self.layer.centred == (axis,)
        thetas = np.broadcast_to(self._theta(axis or "").reshape(-1), prod(self.shape[:2]))
        flat, root = store.reshape(len(thetas), *store.shape[2:]), root.reshape(-1, *root.shape[2:])
        weights = [np.broadcast_to(np.ravel(weight), len(thetas)) for weight in self.weights]
        n_steps, n_outcomes = self.future.size, self.shape[-1]
        for rows in storage.slices(len(thetas), n_steps * flat[0, :, 0].size):
            z = fields.draw(thetas[rows], (n_steps, n_outcomes))
            z = self.sd * root[rows, None] @ (z - centre * z.mean(axis=-1, keepdims=True))
            steps = z.transpose(1, 0, 3, 2)  # (period, draw, n, outcome)
            series = onwards([x[rows, None, None] for x in weights], [], steps)
            for period, values in enumerate(series[-store.shape[_TIME] :]):
                flat[rows, :, period] += values.reshape(flat[rows, :, period].shape)
            storage.release(store)


def _add_last_periods(store: np.ndarray, values: np.ndarray) -> None:
    """Add values to a store a chain at a time, since it may be on disk."""
    values = np.broadcast_to(values, (*store.shape[:2], *values.shape[2:]))
    for chain, own in zip(store, values[:, :, :, -store.shape[_TIME] :], strict=True):
        chain += own
        storage.release(store)


class _Fields:
    """Draws from N(0, P(θ)⁺) along one side of a layer."""

    def __init__(self, side: Precision, rng: np.random.Generator) -> None:
        self.side, self.rng, self.root = side, rng, None
        if len(side.structures) == 1 and side.size <= matrices.DENSE_LIMIT:
            self.root = side.root(0.0).T

    def draw(self, thetas: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """(θ, *shape, n)."""
        rows, side = (len(thetas), prod(shape)), self.side
        if side.is_diagonal and not side.order:
            fields = self.rng.normal(size=(*rows, side.size)) / np.sqrt(side.diagonal(0.0))
        elif self.root is not None:
            fields = self.rng.normal(size=(prod(rows), len(self.root))) @ self.root
        else:
            fields = np.array([[*islice(side.draws(x, self.rng), rows[1])] for x in thetas])
        return fields.reshape(len(thetas), *shape, side.size)
