"""The term that has a value in each cell, as what is left of η: Δ = η − α − xᵀβ − Θ − Γ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.families import Family
from mmodels_pymc.sampling import storage
from mmodels_pymc.sampling.derived import Block, Derived, laid_out


class Remainder(Derived):
    """A field with the dimensions `dims`, from the other variables of a posterior.

    Parameters
    ----------
    summands : list of str
        The intercept and the other terms.
    coefficients : list of str
        The variables that multiply `extra["regressors"]`, which are in the user's units.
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
        sources = {name: posterior[name] for name in ("log_risk", *summands, *coefficients)}
        super().__init__({dim: sources["log_risk"].sizes[dim] for dim in dims}, sources, extra)
        self.family, self.summands, self.coefficients = family, summands, coefficients

    def part(self, block: Block) -> np.ndarray:
        """See `Derived`."""
        log_risk = self.sources["log_risk"]
        place = dict.fromkeys(map(str, log_risk.dims), slice(None))
        place.update(zip(self.dims, block, strict=True))
        views = [laid_out(self.sources[name], place) for name in ("log_risk", *self.summands)]
        first, *others = sorted(views[1:], key=np.size)  # So that the least is broadcast.
        values = self.family._eta(views[0].astype(float))
        values -= sum(others, first.astype(float))
        if self.coefficients:
            values -= self._regression(place)
        for view in views:
            storage.release(view)
        kept = tuple(slice(None) if dim in self.dims else 0 for dim in place)
        return values[kept].astype(self.dtype)

    def _regression(self, place: dict[str, slice]) -> np.ndarray:
        """xᵀβ."""
        rows = {
            dim: place.get(dim, slice(None)) for dim in ("chain", "draw", "covariate", "outcome")
        }
        beta = np.concatenate([laid_out(self.sources[x], rows) for x in self.coefficients], axis=2)
        cells = {dim: k for dim, k in place.items() if dim not in ("chain", "draw")}
        x = laid_out(self.extra["regressors"], {"regressor": slice(None), **cells})
        outcome = 1 + list(cells).index("outcome")
        beta = np.broadcast_to(beta, (*beta.shape[:3], x.shape[outcome]))
        each = [np.tensordot(beta[..., j], x.take(j, outcome), 1) for j in range(beta.shape[3])]
        return np.stack(each, axis=1 + outcome)

    def whole(self) -> np.ndarray:
        """See `Derived`."""
        store, length = storage.allocate(self.shape), self.shape[2]
        step = max(1, storage.CHUNK * length // self.size)
        for start in range(0, length, step):
            block = [slice(None)] * self.ndim
            block[2] = slice(start, start + step)
            store[tuple(block)] = self.part(tuple(block))
            storage.release(store)
        return store
