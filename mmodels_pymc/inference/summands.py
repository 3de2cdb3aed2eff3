"""The predictor, or a part of it, put together again from a posterior's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import (
    Block,
    Derived,
    given_by,
    predictor,
    predictor_sources,
    read_block,
)
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families import Family
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.layer_operator import weighted_gather
from mmodels_pymc.model.terms.statement import DesignMatrix


def design_matrices(design: Design) -> dict[str, xr.Variable]:
    """Return the regressors, and the index and the weight of each term's design matrix."""
    dims, extra = list(coords_of(design.data)), {}
    if columns := [column.values for column in design.regression.columns]:
        extra["regressors"] = xr.Variable(["regressor", *dims], np.array(columns, dtype=float))
    for term in design.terms:
        if term.design_matrix:
            extra |= index_and_weight(term.variable, term.design_matrix, dims)
    return extra


def index_and_weight(
    variable: str, matrix: DesignMatrix, dims: Sequence[str]
) -> dict[str, xr.Variable]:
    """Return a term's sparse design matrix as `<variable>_index` and `<variable>_weight`."""
    found = {}
    for part, values in (("index", matrix.index), ("weight", matrix.weight)):
        whole = xr.Variable([f"{variable}_part", *dims], values)
        found[f"{variable}_{part}"] = whole.squeeze([x for x in dims if whole.sizes[x] == 1])
    return found


@dataclass(frozen=True)
class Summands:
    """Some of a posterior's variables, the `sources`, with their `design_matrices` in `extra`.

    Attributes
    ----------
    names
        The intercept and the terms.
    coefficients
        The variables that multiply the regressors, which are in the user's units.
    """

    sources: Mapping[str, xr.Variable]
    extra: Mapping[str, xr.Variable]
    names: Sequence[str]
    coefficients: Sequence[str]

    def total(self, place: dict[str, slice]) -> np.ndarray:
        """Return the sum of the intercept, terms and regression, for a block of draws and cells.

        `place` has the block's slice of each dimension, and the result broadcasts against it.
        """
        return _sum(self.parts(place))

    def parts(self, place: dict[str, slice]) -> list[np.ndarray]:
        """Return the arrays that `total` adds up."""
        parts = [
            self._term_cells(name, place)
            if f"{name}_index" in self.extra
            else read_block(self.sources[name], place)
            for name in self.names
        ]
        return [*parts, self.regression(place)] if self.coefficients else parts

    def _term_cells(self, name: str, place: dict[str, slice]) -> np.ndarray:
        """Return a term's design matrix times its values (chain, draw, n, outcome), in a block."""
        values = np.asarray(self.sources[name][place["chain"], place["draw"], :, place["outcome"]])
        cells = {dim: k for dim, k in place.items() if dim not in ("chain", "draw")}
        index, weight = (
            read_block(x, {str(x.dims[0]): slice(None), **cells})
            for x in (self.extra[f"{name}_index"], self.extra[f"{name}_weight"])
        )
        *leading, size, n_outcomes = values.shape
        flat = values.reshape(*leading, size * n_outcomes)
        return weighted_gather(flat, index * n_outcomes + np.arange(n_outcomes), weight)

    def regression(self, place: dict[str, slice]) -> np.ndarray:
        """Return xᵀβ in a block of the draws and cells."""
        dims = "chain", "draw", "covariate", "contrast", "outcome"
        rows = {dim: place.get(dim, slice(None)) for dim in dims}
        parts = (read_block(self.sources[name], rows) for name in self.coefficients)
        beta = np.concatenate(
            [x.reshape(*x.shape[:2], x.shape[2] * x.shape[3], x.shape[4]) for x in parts], axis=2
        )
        cells = {dim: k for dim, k in place.items() if dim not in ("chain", "draw")}
        x = read_block(self.extra["regressors"], {"regressor": slice(None), **cells})
        outcome = 1 + list(cells).index("outcome")
        beta = np.broadcast_to(beta, (*beta.shape[:3], x.shape[outcome]))
        each = [np.tensordot(beta[..., j], x.take(j, outcome), 1) for j in range(beta.shape[3])]
        return np.stack(each, axis=1 + outcome)


def _sum(parts: list[np.ndarray]) -> np.ndarray:
    """Add up arrays that broadcast together, in double precision.

    At each step the smallest array is added to the one that gives the smallest result. So main
    effects are added to their interactions first, and few sums are as large as the grid.
    """
    parts, latest = sorted(parts, key=np.size), None
    while len(parts) > 1:
        least = parts.pop(0).astype(float, copy=False)
        sizes = [prod(np.broadcast_shapes(least.shape, x.shape)) for x in parts]
        host = sizes.index(min(sizes))
        if parts[host] is latest and sizes[host] == parts[host].size:  # It is ours to overwrite.
            parts[host] += least
        else:
            parts[host] = latest = parts[host] + least
        parts.sort(key=np.size)
    return parts[0].astype(float, copy=False)


class FromSummands(Derived):
    """An array over cells that is derived from η = α + xᵀβ + Σ terms.

    `summands` has the posterior's stored variables, from which the array is computed when read.
    """

    def __init__(self, sizes: Mapping[str, int], family: Family, summands: Summands) -> None:
        needed = {*predictor_sources(family), *summands.names, *summands.coefficients}
        sources = {name: x for name, x in summands.sources.items() if name in needed}
        super().__init__(sizes, sources, dict(summands.extra))
        self.family, self.summands = family, replace(summands, sources=sources)

    def computed(self, block: Block) -> np.ndarray:
        """Compute the values in a small block, as an array that broadcasts against it."""
        raise NotImplementedError

    def part(self, block: Block) -> np.ndarray:
        """Compute the values in a block of draws and cells, a few areas at a time."""
        ranges = [range(n)[k] for n, k in zip(self.shape, block, strict=True)]
        shape, areas = tuple(map(len, ranges)), ranges[2]
        parts = storage.slices(len(areas), prod(shape) // len(areas))
        if len(parts) == 1 and shape != self.shape:  # This keeps the order of the values in memory.
            return np.broadcast_to(self.computed(block), shape).astype(self.dtype)
        store = storage.allocate(shape)
        for part in parts:
            own = slice(areas[part].start, areas[part].stop, areas.step)
            storage.write(store[:, :, part], self.computed((*block[:2], own, *block[3:])))
        return store


class Remainder(FromSummands):
    """The term that has a value in each cell, as what is left of η: Δ = η − α − xᵀβ − Θ − Γ."""

    def computed(self, block: Block) -> np.ndarray:
        """Compute the term in a block of draws and cells, as η less all its other summands."""
        names = predictor_sources(self.family)
        place = dict.fromkeys(map(str, self.sources[names[0]].dims), slice(None))
        place.update(zip(self.dims, block, strict=True))
        values = predictor(self.family, {x: read_block(self.sources[x], place) for x in names})
        values -= self.summands.total(place)
        return values[tuple(slice(None) if dim in self.dims else 0 for dim in place)]


class LogRisk(FromSummands):
    """The log-risks, from the sum η of all the terms, with NaN in any `extra["undefined"]`."""

    _common: tuple[object, np.ndarray] | None = None

    def computed(self, block: Block) -> np.ndarray:
        """Compute the log-risks in a block of draws and cells."""
        place, likelihood = dict(zip(self.dims, block, strict=True)), likelihood_of(self.family)
        draws = {x: read_block(self.sources[x], place) for x in predictor_sources(self.family)[1:]}
        values = likelihood.stored(self._eta(place), given_by(self.family, draws))
        if "undefined" in self.extra:
            return np.where(read_block(self.extra["undefined"], place), np.nan, values)
        return values

    def _eta(self, place: dict[str, slice]) -> np.ndarray:
        """Return η in a block, with each cell's draws together in memory, as summaries need them.

        The sum of the terms that all areas share is kept for the next block of areas.
        """
        names, coefficients = self.summands.names, self.summands.coefficients

        def parts(names: Sequence[str], coefficients: Sequence[str] = ()) -> list[np.ndarray]:
            found = Summands(self.sources, self.extra, names, coefficients).parts(place)
            # A block is scattered over its term, and is quicker to transpose once it is gathered.
            turned = (np.moveaxis(np.ascontiguousarray(x), (0, 1), (-2, -1)) for x in found)
            return [np.ascontiguousarray(x) for x in turned]

        by_area = [x for x in names if "area" in self.sources[x].dims or f"{x}_index" in self.extra]
        key, common = place | {"area": None}, self._common
        if common is None or common[0] != key:
            common = key, _sum(parts([x for x in names if x not in by_area]))
            self._common = common if self.shape[2] > 1 else None
        eta = _sum([common[1], *parts(by_area, coefficients)])
        return np.moveaxis(eta, (-2, -1), (0, 1))


def n_stored(design: Design) -> int:
    """Count roughly the values that a fit stores of each draw: its terms', or one in each cell.

    A user's term, and the noise of a family, are taken to have a value in each cell.
    """
    sizes, n_cells = coords_of(design.data), design.data.lower.size
    if design.likelihood.noise_sd(Given({x.name: 0.0 for x, _ in design.predictors})) is not None:
        return n_cells
    total = 0
    for term in design.terms:
        labels = {**sizes, **term.labels}
        total += n_cells if term.function else prod(len(labels[x]) for x in (*term.axes, "outcome"))
    by_cell = sum(n_cells for each, _ in design.predictors if each.has_regression)
    return min(total, n_cells) + by_cell
