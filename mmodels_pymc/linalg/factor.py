"""Sparse L D Lᵀ factors of many matrices that share one pattern.

SciPy chooses the elimination order. The arithmetic is here because the sampler needs the unit
factor and its pivots on a fixed pattern, which SciPy does not promise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from mmodels_pymc.native import kernel

_NEGLIGIBLE = 3e-3


def minimum_degree(matrix: sparse.csr_array) -> np.ndarray:
    """An order of elimination that keeps the factor of a symmetric matrix sparse."""
    links = sparse.csr_array(matrix != 0, dtype=float)
    dominant = sparse.diags_array(links.sum(axis=1) + 2) - links
    options = {"SymmetricMode": True}
    step = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
    return np.argsort(step).astype(np.int64)


class Pattern:
    """The entries of L, for symmetric matrices whose non-zeros lie within those of `matrix`.

    Step k eliminates node `order[k]`; its column holds the nodes `rows[starts[k]:starts[k + 1]]`.
    """

    def __init__(self, matrix: sparse.csr_array, order: np.ndarray | None = None) -> None:
        links = sparse.csr_array(matrix != 0, dtype=float)
        self.order = minimum_degree(links) if order is None else order
        self.size = len(self.order)
        upper = sparse.triu(links[self.order][:, self.order], k=1, format="csr")
        columns = [
            set(upper.indices[a:b].tolist())
            for a, b in zip(upper.indptr, upper.indptr[1:], strict=False)
        ]
        for column in columns:
            if column:  # Eliminating a node joins its neighbours.
                parent = min(column)
                columns[parent] |= column - {parent}
        self.starts = np.cumsum([0, *map(len, columns)], dtype=np.int64)
        self.steps = np.array([row for column in columns for row in sorted(column)], dtype=np.int64)
        self.rows, self.columns = (
            self.order[self.steps],
            np.repeat(self.order, np.diff(self.starts)),
        )
        depth = [0] * self.size
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            depth[row] = max(depth[row], depth[column] + 1)
        self.links, self.entry_of_link = linked(self.rows, self.columns, np.array(depth))

    def postorder(self) -> np.ndarray:
        """The nodes in an order of elimination that finishes each branch before the next."""
        parents = np.where(np.diff(self.starts), np.r_[self.steps, 0][self.starts[:-1]], self.size)
        tree = sparse.csr_array(
            (np.ones(self.size), (parents, np.arange(self.size))), (self.size + 1,) * 2
        )
        return self.order[depth_first_order(tree, self.size, return_predecessors=False)[:0:-1]]

    def load(self, matrix: sparse.csr_array) -> np.ndarray:
        """Flatten a matrix to its diagonal, followed by its entries on the pattern."""
        below = matrix[self.rows, self.columns] if len(self.rows) else []
        return np.concatenate([matrix.diagonal(), below])

    def factorise(self, loaded: np.ndarray, diagonal: np.ndarray | float = 0.0) -> "Factor":
        """Factorise a loaded matrix, with `diagonal` added to it."""
        pivots, lower = loaded[: self.size] + diagonal, loaded[self.size :].copy()
        _eliminate(self.order, self.starts, self.steps, pivots, lower)
        return Factor(self, lower, pivots)


@dataclass(frozen=True)
class Factor:
    """A matrix as L D Lᵀ: the entries of L below its unit diagonal, and D by node."""

    pattern: Pattern
    lower: np.ndarray
    pivots: np.ndarray

    @property
    def log_det(self) -> float:
        """The log-determinant."""
        return float(np.log(self.pivots).sum())

    def half_solve(self, vector: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Apply L⁻¹, or L⁻ᵀ."""
        out, pattern = np.array(vector, dtype=float), self.pattern
        accumulate(pattern.links, -self.lower[pattern.entry_of_link], out, transpose)
        return out

    def pruned(self) -> np.ndarray:
        """The entries of L with the negligible ones at zero, and each column's sum as it was.

        They are most of the fill, which would grow faster than the map.
        """
        columns = self.pattern.columns
        kept = np.where(abs(self.lower) > _NEGLIGIBLE, self.lower, 0.0)
        before, after = (np.bincount(columns, x)[columns] for x in (self.lower, kept))
        return kept * np.divide(before, after, out=np.ones(len(kept)), where=kept != 0)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Apply the matrix's inverse."""
        return self.half_solve(self.half_solve(vector) / self.pivots, transpose=True)

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of the inverse, by Takahashi's recursion."""
        pattern, diagonal = self.pattern, 1 / self.pivots
        _takahashi(pattern.order, pattern.starts, pattern.steps, self.lower, diagonal)
        return diagonal


def linked(
    targets: np.ndarray, sources: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pack pairs of positions as the links of `accumulate`, and return the order they were put in.

    Each target must be deeper than its source. Sorted by the sum of the two depths, a value is
    complete before it is used, and neighbouring links seldom wait for one another.
    """
    order = np.argsort(depth[targets] + depth[sources], kind="stable")
    return (targets.astype(np.int64) << 32 | sources)[order], order


@kernel
def ends(link: int) -> tuple[np.uint64, np.uint64]:
    """A link's target and source."""
    return np.uint64(link) >> np.uint64(32), np.uint64(link) & np.uint64(0xFFFFFFFF)


@kernel
def accumulate(links: np.ndarray, entries: np.ndarray, values: np.ndarray, transpose: bool) -> None:
    """For each link in turn, add its entry times the source's value to the target's.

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


@kernel
def _eliminate(
    order: np.ndarray, starts: np.ndarray, steps: np.ndarray, pivots: np.ndarray, lower: np.ndarray
) -> None:
    for k in range(len(order)):
        for p in range(starts[k], starts[k + 1]):
            ratio = lower[p] / pivots[order[k]]
            pivots[order[steps[p]]] -= ratio * lower[p]
            target = starts[steps[p]]
            for q in range(p + 1, starts[k + 1]):
                while steps[target] != steps[q]:
                    target += 1
                lower[target] -= ratio * lower[q]
            lower[p] = ratio


@kernel
def _takahashi(
    order: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    lower: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    inverse = np.zeros(len(lower))
    for k in range(len(order) - 1, -1, -1):
        for p in range(starts[k], starts[k + 1]):
            inverse[p] -= lower[p] * diagonal[order[steps[p]]]
            source = starts[steps[p]]
            for q in range(p + 1, starts[k + 1]):
                while steps[source] != steps[q]:
                    source += 1
                inverse[p] -= lower[q] * inverse[source]
                inverse[q] -= lower[p] * inverse[source]
        for p in range(starts[k], starts[k + 1]):
            diagonal[order[k]] -= lower[p] * inverse[p]
