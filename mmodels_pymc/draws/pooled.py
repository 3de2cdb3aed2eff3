"""The draws of the counts that are sums of cells, whose parts may lie in any block of areas."""

import numpy as np
import xarray as xr
from scipy import sparse

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.parts import sums_of
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Block, Derived


class PooledRisks(Derived):
    """The log-risks of `merged` data: log(Σ E·risk / Σ E) in the first cell of each sum.

    `offsets` is the matrix (sum, cell) of the parts' offsets E.
    """

    def __init__(self, log_risk: xr.Variable, data: Grid) -> None:
        super().__init__({str(dim): n for dim, n in log_risk.sizes.items()}, {}, {})
        sums = sums_of(data)
        assert sums is not None
        cells = np.flatnonzero(sums.of_cell >= 0)
        entries = data.offset.flat[cells], (sums.of_cell.flat[cells], cells)
        self.offsets = sparse.csr_array(entries, (len(sums.lower), data.lower.size))
        self.sums, self._log_risk, self._per_area = sums, log_risk, data.lower[0].size

    def of_areas(self, areas: slice, samples: Block) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the indices of the sums with a part in `areas`, and the means of each one's parts.

        A mean is E·risk, as (chain, draw, part). `samples` slices the chains and the draws.
        """
        numbers = np.setdiff1d(self.sums.of_cell[areas], -1)
        if not len(numbers):
            return numbers, []
        own = self.offsets[numbers]
        area, within = np.divmod(own.indices, self._per_area)
        needed, place = np.unique(area, return_inverse=True)
        runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1)
        blocks = (np.asarray(self._log_risk[*samples, x[0] : x[-1] + 1]) for x in runs)
        draws = np.concatenate([*map(storage.read, blocks)], axis=2)
        log_risk = draws.reshape(*draws.shape[:3], -1)[:, :, place, within]
        return numbers, np.split(own.data * np.exp(log_risk, dtype=float), own.indptr[1:-1], -1)

    def parts(self, number: int) -> tuple[np.ndarray, ...]:
        """The index of a sum's cells."""
        cells = self.offsets.indices[slice(*self.offsets.indptr[number : number + 2])]
        return np.unravel_index(cells, self.shape[2:])

    def part(self, block: Block) -> np.ndarray:
        """Compute the log-risks of a block."""
        values = storage.read(np.asarray(self._log_risk[block[:3]])).astype(self.dtype)
        areas, totals = range(self.shape[2])[block[2]], self.offsets.sum(axis=1)
        for number, means in zip(*self.of_areas(block[2], block[:2]), strict=True):
            area, *others = (int(x[0]) for x in self.parts(number))
            if area in areas:
                cell = areas.index(area), *others
                np.moveaxis(values, (0, 1), (-2, -1))[cell] = np.log(means.sum(-1) / totals[number])
        return values[:, :, :, *block[3:]]


def pooled(log_risk: xr.Variable, data: Grid) -> xr.Variable:
    """The log-risks that go with `merged(data)`. With no sums, they are the same."""
    return log_risk if sums_of(data) is None else PooledRisks(log_risk, data).variable()
