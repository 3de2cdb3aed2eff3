"""The observations, apart from the grid of cells whose latent risks they inform."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmodels_pymc.data.grid import Grid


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
        """One observation for each cell that is in the likelihood."""
        used = data.in_likelihood
        cells = np.flatnonzero(used)
        entries = data.offset[used], cells, np.arange(len(cells) + 1)
        variance = None if data.variance is None else data.variance[used]
        matrix = sparse.csr_array(entries, shape=(len(cells), used.size))
        return cls(data.lower[used], data.upper[used], variance, matrix)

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


def has_signal(data: Grid) -> np.ndarray:
    """The cells that bound their predictor from below: those with a case, or with any value."""
    return data.in_likelihood if data.has_values else np.nan_to_num(data.lower) > 0


def observation_name(data: Grid) -> str:
    """The word for one observation in a message: "count", or "value"."""
    return "value" if data.has_values else "count"
