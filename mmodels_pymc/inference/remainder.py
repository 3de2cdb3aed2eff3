"""The term that has a value in each cell, as what is left of η: Δ = η − α − xᵀβ − Θ − Γ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Block, Derived, laid_out, predictor, predictor_sources
from mmodels_pymc.inference.summands import Summands
from mmodels_pymc.model.families import Family


class Remainder(Derived):
    """A field with the dimensions `dims`, from the other variables of a posterior.

    `extra`, `summands` and `coefficients` are as in `Summands`.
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
        draws = {x: laid_out(self.sources[x], place) for x in predictor_sources(self.family)}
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
