"""Sparse L D Lᵀ factors of many matrices that share one pattern.

The reparameterisation reads the unit factor and its pivots entry by entry, on a fixed pattern,
which SciPy does not promise. The arithmetic is that of `cholesky.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.tiles import TilePattern, fill, minimum_degree, slots_for
from mmodels_pymc.native import kernel

_NEGLIGIBLE = 3e-3


class Pattern:
    """The symbolic factorisation: where L is not zero, for any matrix as sparse as `matrix`.

    Attributes
    ----------
    order
        Step k eliminates node order[k], in an order of minimum degree.
    starts
        Step k makes the entries starts[k] to starts[k + 1] − 1, which are below the diagonal.
    rows, columns, steps
        The two nodes of each entry, and the step that eliminates the first.
    links, entry_of_link
        The entries as the links of `accumulate`, and the index of each link's entry.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._graph = sparse.csr_array(matrix != 0, dtype=float)
        self.order, self.size = minimum_degree(self._graph), matrix.shape[0]
        self.starts, self.steps = fill(self._graph[self.order][:, self.order])
        self.rows = self.order[self.steps]
        self.columns = np.repeat(self.order, np.diff(self.starts))
        depth = [0] * self.size
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            depth[row] = max(depth[row], depth[column] + 1)
        self.links, self.entry_of_link = linked(self.rows, self.columns, np.array(depth))

    def postorder(self) -> np.ndarray:
        """Return the nodes in a postorder of the elimination tree, which has the same fill."""
        parents = np.where(np.diff(self.starts), np.r_[self.steps, 0][self.starts[:-1]], self.size)
        tree = sparse.csr_array(
            (np.ones(self.size), (parents, np.arange(self.size))), (self.size + 1,) * 2
        )
        return self.order[depth_first_order(tree, self.size, return_predecessors=False)[:0:-1]]

    def load(self, matrix: sparse.csr_array) -> np.ndarray:
        """Return a matrix as one vector: its diagonal, and then its entries on this pattern."""
        below = matrix[self.rows, self.columns] if len(self.rows) else []
        return np.concatenate([matrix.diagonal(), below])

    @cached_property
    def _storage(self) -> tuple[TilePattern, np.ndarray, np.ndarray]:
        """The tiles' pattern, its targets, and the place of each number that `load` returns."""
        slots = slots_for(self._graph, self.order)
        entries = np.r_[slots, slots[self.rows]], np.r_[slots, slots[self.columns]]
        storage = TilePattern(slots, *entries)
        # With 64 bits, as on the tape, the kernels are compiled only once.
        return storage, storage.targets().astype(np.int64), storage.places(*entries)

    def _cholesky(self, loaded: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        """Return the tiles of the Cholesky factor of a matrix from `load`, plus `diagonal`."""
        storage, targets, places = self._storage
        tiles = storage.assemble(places, loaded)
        tiles[places[: self.size]] += diagonal
        cholesky.factorise(storage.starts, targets, tiles)
        return tiles

    def factorise(self, loaded: np.ndarray, diagonal: np.ndarray | float = 0.0) -> "Factor":
        """Return L D Lᵀ for a matrix from `load`, plus `diagonal`. D has NaN if not definite."""
        (storage, _, places), tiles = self._storage, self._cholesky(loaded, diagonal)
        cholesky.restore_diagonal(storage.starts, tiles)
        roots, below = np.split(tiles[places], [self.size])
        return Factor(self, below / roots[self.columns], roots**2)

    def inverse_diagonal(self, loaded: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """Return the diagonal of the inverse of a matrix from `load`, plus `diagonal`."""
        (storage, targets, places), tiles = self._storage, self._cholesky(loaded, diagonal)
        derivative = np.zeros(storage.n_stored)  # of log|H| = 2·log|L| in H, which is H⁻¹
        cholesky.factorise_pullback(storage.starts, targets, tiles, derivative, -2.0)
        return derivative[places[: self.size]]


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

        Those are most of the fill, which would grow faster than the map.
        """
        columns = self.pattern.columns
        kept = np.where(abs(self.lower) > _NEGLIGIBLE, self.lower, 0.0)
        before, after = (np.bincount(columns, x)[columns] for x in (self.lower, kept))
        return kept * np.divide(before, after, out=np.ones(len(kept)), where=kept != 0)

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
