"""The predictor, or a part of it, put together again from a posterior's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.draws.lazy import laid_out
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.layer_operator import weighted_gather


def design_matrices(design: Design) -> dict[str, xr.Variable]:
    """Return the regressors, and the index and the weight of each term's design matrix."""
    dims, extra = list(coords_of(design.data)), {}
    if columns := [column.values for column in design.regression.columns]:
        extra["regressors"] = xr.Variable(["regressor", *dims], np.array(columns, dtype=float))
    for term in design.terms:
        for part in ("index", "weight") if term.design_matrix else ():
            whole = xr.Variable([f"{term.variable}_part", *dims], getattr(term.design_matrix, part))
            extra[f"{term.variable}_{part}"] = whole.squeeze(
                [x for x in dims if whole.sizes[x] == 1]
            )
    return extra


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
        """Return the summands' part of η in a block of the draws and cells, to broadcast there."""
        parts = [
            self._term_cells(name, place)
            if f"{name}_index" in self.extra
            else laid_out(self.sources[name], place)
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
            laid_out(x, {str(x.dims[0]): slice(None), **cells})
            for x in (self.extra[f"{name}_index"], self.extra[f"{name}_weight"])
        )
        *leading, size, n_outcomes = values.shape
        flat = values.reshape(*leading, size * n_outcomes)
        return weighted_gather(flat, index * n_outcomes + np.arange(n_outcomes), weight)

    def regression(self, place: dict[str, slice]) -> np.ndarray:
        """Return xᵀβ in a block of the draws and cells."""
        dims = "chain", "draw", "covariate", "contrast", "outcome"
        rows = {dim: place.get(dim, slice(None)) for dim in dims}
        parts = (laid_out(self.sources[name], rows) for name in self.coefficients)
        beta = np.concatenate(
            [x.reshape(*x.shape[:2], x.shape[2] * x.shape[3], x.shape[4]) for x in parts], axis=2
        )
        cells = {dim: k for dim, k in place.items() if dim not in ("chain", "draw")}
        x = laid_out(self.extra["regressors"], {"regressor": slice(None), **cells})
        outcome = 1 + list(cells).index("outcome")
        beta = np.broadcast_to(beta, (*beta.shape[:3], x.shape[outcome]))
        each = [np.tensordot(beta[..., j], x.take(j, outcome), 1) for j in range(beta.shape[3])]
        return np.stack(each, axis=1 + outcome)
