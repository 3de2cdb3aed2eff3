"""Sparse L D Lᵀ factors of many matrices that share one pattern.

The reparameterisation reads the unit factor and its pivots entry by entry, on a fixed pattern,
which SciPy does not promise. The arithmetic is that of `cholesky.py`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.tiles import Tiles, fill, slots_for
from mmodels_pymc.native import kernel

_NEGLIGIBLE = 3e-3


class Pattern:
    """The symbolic factorisation: where L is not zero, for any matrix as sparse as `matrix`.

    Attributes
    ----------
    slots
        The slot of each node, which gives the order of elimination.
    rows, columns
        The two nodes of each entry of L below its diagonal, in the order of elimination.
    links, entry_of_link
        The entries as the links of `accumulate`, and the index of each link's entry.
    multiplications
        About how many one factorisation takes.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.size, graph = matrix.shape[0], sparse.csr_array(matrix != 0)
        self.slots = slots = slots_for(graph)
        self._tiles = tiles = Tiles(slots, *graph.nonzero())
        order = np.argsort(slots)
        starts, steps = fill(graph[order][:, order])
        self.rows, self.columns = order[steps], np.repeat(order, np.diff(starts))
        self.multiplications = ((np.diff(starts) + 1.0) ** 2).sum() / 2
        self._places = tiles.places(*(np.r_[slots, slots[x]] for x in (self.rows, self.columns)))
        self._targets, depth = tiles.targets(), [0] * self.size
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            depth[row] = max(depth[row], depth[column] + 1)
        self.links, self.entry_of_link = linked(self.rows, self.columns, np.array(depth))

    def load(self, matrix: sparse.csr_array) -> np.ndarray:
        """Return a matrix as one vector: its diagonal, and then its entries on this pattern."""
        below = matrix[self.rows, self.columns] if len(self.rows) else []
        return np.concatenate([matrix.diagonal(), below])

    def _cholesky(self, loaded: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        """Return the tiles of the Cholesky factor of a matrix from `load`, plus `diagonal`."""
        tiles = self._tiles.assemble(self._places, loaded)
        tiles[self._places[: self.size]] += diagonal
        cholesky.factorise(self._tiles.starts, self._targets, tiles)
        return tiles

    def factorise(self, loaded: np.ndarray, diagonal: np.ndarray | float = 0.0) -> "Factor":
        """Return L D Lᵀ for a matrix from `load`, plus `diagonal`. D has NaN if not definite."""
        tiles = self._cholesky(loaded, diagonal)
        cholesky.restore_diagonal(self._tiles.starts, tiles)
        roots, below = np.split(tiles[self._places], [self.size])
        return Factor(self, below / roots[self.columns], roots**2)

    def inverse_diagonal(self, loaded: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """Return the diagonal of the inverse of a matrix from `load`, plus `diagonal`."""
        tiles = self._cholesky(loaded, diagonal)
        derivative = self._tiles.zeros()  # of log|H| = 2·log|L| in H, which is H⁻¹
        cholesky.factorise_pullback(self._tiles.starts, self._targets, tiles, derivative, -2.0)
        return derivative[self._places[: self.size]]


@dataclass(frozen=True)
class Factor:
    """A matrix as L D Lᵀ: the entries of L below its unit diagonal, and D by node."""

    pattern: Pattern
    lower: np.ndarray
    pivots: np.ndarray

    @property
    def log_det(self) -> float:
        """The log-determinant of the matrix: Σ log D."""
        return float(np.log(self.pivots).sum())

    def half_solve(self, vector: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return L⁻¹·vector, or with `transpose` L⁻ᵀ·vector."""
        out, pattern = np.array(vector, dtype=float), self.pattern
        accumulate(pattern.links, -self.lower[pattern.entry_of_link], out, transpose)
        return out

    def pruned(self) -> np.ndarray:
        """Return the entries of L with the negligible ones at zero, and each column's sum kept.

        Those are most of the fill, which would grow faster than the map. The others are rounded to
        single precision, in which the tape keeps them.
        """
        columns = self.pattern.columns
        kept = np.where(abs(self.lower) > _NEGLIGIBLE, self.lower, 0.0)
        before, after = (np.bincount(columns, x)[columns] for x in (self.lower, kept))
        kept *= np.divide(before, after, out=np.ones(len(kept)), where=kept != 0)
        return kept.astype(np.float32).astype(float)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return (L D Lᵀ)⁻¹·vector."""
        return self.half_solve(self.half_solve(vector) / self.pivots, transpose=True)


def linked(
    targets: np.ndarray, sources: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (target, source) pairs as sorted 64-bit links for `accumulate`, and the sort order.

    Each target must be deeper than its source. Sorted by the sum of the two depths, a value is
    complete before it is used, and neighbouring links seldom wait for one another.
    """
    order = np.argsort(depth[targets] + depth[sources], kind="stable")
    return (targets.astype(np.int64) << 32 | sources)[order], order


@kernel
def ends(link: int) -> tuple[np.uint64, np.uint64]:
    """Return the target and the source that `linked` packed into one integer."""
    return np.uint64(link) >> np.uint64(32), np.uint64(link) & np.uint64(0xFFFFFFFF)


@kernel
def accumulate(links: np.ndarray, entries: np.ndarray, values: np.ndarray, transpose: bool) -> None:
    """For each link in turn, do values[target] += entry·values[source].

    This is a triangular solve, and undoing the order and the direction transposes it. One flat loop
    is several times quicker than a loop over short rows, whose ends the processor cannot predict.
    """
    if transpose:
        for p in range(len(links) - 1, -1, -1):
            source, target = ends(links[np.uint64(p)])
            values[target] += entries[np.uint64(p)] * values[source]
    else:
        for p in range(len(links)):
            target, source = ends(links[p])
            values[target] += entries[p] * values[source]
