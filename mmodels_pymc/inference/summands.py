"""The predictor, or a part of it, put together again from a posterior's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Block, Derived, predictor, predictor_sources, read_block
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families import Family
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
        parts = [
            self._term_cells(name, place)
            if f"{name}_index" in self.extra
            else read_block(self.sources[name], place)
            for name in self.names
        ]
        first, *others = sorted(parts, key=np.size)  # So that the least is broadcast.
        total = sum(others, first.astype(float))
        return total + self.regression(place) if self.coefficients else total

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


class Remainder(Derived):
    """The term that has a value in each cell, as what is left of η: Δ = η − α − xᵀβ − Θ − Γ.

    It has the dimensions `dims`. `extra`, `summands` and `coefficients` are as in `Summands`.
    """

    def __init__(
        self,
        posterior: Mapping[Any, xr.Variable],
        family: Family,
        extra: dict[str, xr.Variable],
        dims: Sequence[str],
        summands: Sequence[str],
        coefficients: Sequence[str],
    ) -> None:
        names = *predictor_sources(family), *summands, *coefficients
        sources = {name: posterior[name] for name in names}
        super().__init__({dim: sources[names[0]].sizes[dim] for dim in dims}, sources, extra)
        self.family, self.summands, self.coefficients = family, summands, coefficients

    def part(self, block: Block) -> np.ndarray:
        """Compute the term in a block of draws and cells, as η less all its other summands."""
        stored = self.sources[predictor_sources(self.family)[0]]
        place = dict.fromkeys(map(str, stored.dims), slice(None))
        place.update(zip(self.dims, block, strict=True))
        draws = {x: read_block(self.sources[x], place) for x in predictor_sources(self.family)}
        others = Summands(self.sources, self.extra, self.summands, self.coefficients)
        values = predictor(self.family, draws)
        values -= others.total(place)
        kept = tuple(slice(None) if dim in self.dims else 0 for dim in place)
        return values[kept].astype(self.dtype)

    def whole(self) -> np.ndarray:
        """Compute the term in every draw and cell, a block of areas at a time."""
        store, length = storage.allocate(self.shape), self.shape[2]
        for areas in storage.slices(length, self.size // length):
            block = [slice(None)] * self.ndim
            block[2] = areas
            storage.write(store[tuple(block)], self.part(tuple(block)))
        return store
