"""The observations, apart from the grid of cells whose latent risks they inform."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmodels_pymc.data.grid import Grid, stored_sums
from mmodels_pymc.data.parts import merged, part_cells, with_other_parts
from mmodels_pymc.errors import InputError


@dataclass(frozen=True, eq=False)
class Observations:
    """What the likelihood is of: n counts or values, each from one cell or a sum of cells.

    Attributes
    ----------
    lower, upper : (n,)
        The bounds of each observation. They are equal unless it is an interval-censored count.
    variance : (n,) or None
        The known sampling variance of each value, if the data have them.
    matrix : (n, cells)
        The weight of each cell in each observation, which is the cell's offset. The columns follow
        the flattened arrays of the grid, and the rows ascend by their first cell.
    """

    lower: np.ndarray
    upper: np.ndarray
    variance: np.ndarray | None
    matrix: sparse.csr_array

    @classmethod
    def of(cls, data: Grid) -> "Observations":
        """One observation for each sum, and for each other cell that is in the likelihood."""
        own, cells = merged(data), np.flatnonzero(data.in_likelihood)
        used = own.in_likelihood
        rows = np.cumsum(used).reshape(data.shape) - 1
        if sums := stored_sums(data):
            if (~np.isnan(data.lower + sums.in_cells(sums.lower))).any():
                raise InputError(
                    "A part of a sum was given a count of its own, which would count twice. Change "
                    "the table, and read it again."
                )
            rows = np.where(part_cells(data), sums.in_cells(sums.total(rows * used)), rows)
        entries = data.offset.flat[cells], (rows.flat[cells].astype(int), cells)
        variance = None if data.variance is None else data.variance[used]
        matrix = sparse.csr_array(entries, shape=(int(used.sum()), used.size))
        return cls(own.lower[used], own.upper[used], variance, matrix)

    @property
    def cells(self) -> np.ndarray:
        """The flat position of each observation's cell, or of its first if it is a sum."""
        return self.matrix.indices[self.matrix.indptr[:-1]].astype(np.int64)

    @property
    def offset(self) -> np.ndarray:
        """Each observation's offset: the sum of those of its cells."""
        return self.matrix.sum(axis=1)

    @property
    def has_sums(self) -> bool:
        """Whether some observation is the sum of several cells."""
        return self.matrix.nnz > len(self.lower)

    def shares(self) -> sparse.csr_array:
        """The matrix (n, cells) of each cell's share in the offset of each observation."""
        shares = self.matrix.copy()
        shares.data = shares.data / self.offset.repeat(np.diff(shares.indptr))
        return shares

    def apportioned(self, values: np.ndarray) -> np.ndarray:
        """Divide a number for each observation among its cells, in proportion to their offsets."""
        return values @ self.shares()


def has_signal(data: Grid, groups: np.ndarray | None = None) -> np.ndarray:
    """A mask of the cells that bound their predictor from below: those with a case, or any value.

    All the parts of a sum with a case are included, unless they lie in different `groups`.
    """
    if data.has_values:
        return data.in_likelihood
    return with_other_parts(data, merged(data, groups).lower > 0)


def n_observations(data: Grid) -> int:
    """The number of counts or values in the likelihood, where a sum is one."""
    return int(merged(data).in_likelihood.sum())


def observation_name(data: Grid) -> str:
    """The word for one observation in a message: "count", or "value"."""
    return "value" if data.has_values else "count"
