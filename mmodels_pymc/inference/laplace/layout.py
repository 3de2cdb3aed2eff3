"""Where the entries of H = Q + AᵀWA lie among the tiles of its factor.

The unknowns are eliminated in an order of minimum degree, and the border last.
"""

import numpy as np
from scipy import sparse

from mmodels_pymc.inference.laplace.field import Field
from mmodels_pymc.inference.laplace.limits import refuse_slow
from mmodels_pymc.linalg.factor import Pattern, minimum_degree
from mmodels_pymc.linalg.tiles import SIDE, TILE
from mmodels_pymc.native import kernel


class Layout:
    """The pattern of a field's factor, in the form that `linalg/cholesky.py` works on.

    Attributes
    ----------
    slots : (unknowns,)
        Each one's row in the factor. Some rows are spare, to fill a tile.
    starts, rows, targets
        For each column of tiles before the border, its first tile; each tile's row; and the tile
        that each product is taken from.
    pointers, columns, values, factors
        The rows of A, with slots for columns.
    pairs, prior, spare, border
        Places in the tiles: of each pair of entries in a row of A, of the entries of Q, of the
        spare diagonal, and of the border's lower triangle.
    """

    def __init__(self, field: Field) -> None:
        a, q, size = field.loading, field.precision, field.size
        n_rows, inner = (
            len(field.counts.cells) + len(field.priors),
            np.flatnonzero(~field.on_border),
        )
        reach = sparse.csr_array((np.ones(len(a.rows)), (a.rows, a.columns)), (n_rows, size))
        prior = sparse.csr_array((np.ones(len(q.rows)), (q.rows, q.columns)), (size, size))
        links = sparse.csr_array(reach.T @ reach + prior + prior.T)

        self.slots = np.empty(size, dtype=np.int64)
        self.slots[inner] = _slots(links[inner][:, inner])
        n_inner = int(self.slots[inner].max(initial=-1)) // SIDE + 1
        self.on_border = n_inner * SIDE + np.arange(size - len(inner))
        self.slots[field.on_border] = self.on_border
        self.is_multiplier = field.is_multiplier[field.on_border]
        n_tiles = int(self.slots.max()) // SIDE + 1
        self.size = n_tiles * SIDE

        gather = sparse.csr_array(
            (np.ones(size), (np.arange(size), self.slots // SIDE)), (size, n_tiles)
        )
        edge = sparse.csr_array((np.arange(n_tiles) >= n_inner)[None], dtype=float)
        pattern = Pattern(gather.T @ links @ gather + edge.T @ edge, np.arange(n_tiles))
        starts = pattern.starts + np.arange(n_tiles + 1)
        self.rows = np.insert(pattern.steps, pattern.starts[:-1], np.arange(n_tiles))
        self.starts, self.n_stored = starts[: n_inner + 1], TILE * len(self.rows)
        below, widths = np.diff(self.starts) - 1.0, np.diff(reach.indptr).astype(float)
        refuse_slow(SIDE**3 * np.sum(below**2) / 2, np.sum(widths**2) / 2, field.design)
        self.targets = _targets(starts, self.rows, n_inner)

        def places(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return _places(starts, self.rows, np.maximum(first, second), np.minimum(first, second))

        order = np.lexsort((self.slots[a.columns], a.rows))
        self.pointers = np.searchsorted(a.rows[order], np.arange(n_rows + 1))
        self.columns, self.values = self.slots[a.columns[order]], a.values[order]
        self.factors = a.factors[order]
        self.pairs = _pairs(starts, self.rows, self.pointers, self.columns)
        self.prior = places(self.slots[q.rows], self.slots[q.columns])
        self.prior_slots = self.slots[q.rows], self.slots[q.columns]
        self.prior_values, self.prior_factors = q.values, q.factors
        self.spare = places(*[np.setdiff1d(np.arange(n_inner * SIDE), self.slots)] * 2)
        self.triangle = np.tril_indices(len(self.on_border))
        self.border = places(*(self.on_border[x] for x in self.triangle))


def _slots(links: sparse.csr_array) -> np.ndarray:
    """A slot for each unknown. Those that share a tile have nearly one pattern in the factor."""
    if not links.shape[0]:
        return np.zeros(0, dtype=np.int64)
    order = minimum_degree(links)
    lower = sparse.tril(links[order][:, order], k=-1, format="csr")
    slots = np.empty(len(order), dtype=np.int64)
    slots[order] = _along_tree(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    return slots


@kernel
def _along_tree(pointers: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Lay the elimination tree out branch by branch. A tile holds a chain of it, or siblings."""
    size = len(pointers) - 1
    parent, ancestor = np.full(size, size), np.full(size, size)
    for i in range(size):
        for j in columns[pointers[i] : pointers[i + 1]]:
            while j < i:
                if ancestor[j] == size:
                    parent[j] = i
                ancestor[j], j = i, ancestor[j]
    count = np.ones(size + 1, dtype=np.int64)
    for i in range(size):
        count[parent[i]] += count[i]
    # Each branch takes the last places that its parent has left.
    end, order = np.full(size + 1, size), np.empty(size, dtype=np.int64)
    for i in range(size - 1, -1, -1):
        end[i] = end[parent[i]] - 1
        order[end[i]] = i
        end[parent[i]] -= count[i]
    slots, slot, last = np.empty(size, dtype=np.int64), 0, order[0]
    for place in range(size):
        i = order[place]
        if parent[last] != i and parent[last] != parent[i]:
            slot += -slot % SIDE
        slots[i], slot, last = slot, slot + 1, i
    return slots


@kernel
def _place(starts: np.ndarray, rows: np.ndarray, row: int, column: int) -> int:
    first, last = starts[column // SIDE], starts[column // SIDE + 1]
    tile = first + np.searchsorted(rows[first:last], row // SIDE)
    return TILE * tile + SIDE * (row % SIDE) + column % SIDE


@kernel
def _places(
    starts: np.ndarray, rows: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    places = np.empty(len(first), dtype=np.int64)
    for n in range(len(first)):
        places[n] = _place(starts, rows, first[n], second[n])
    return places


@kernel
def _pairs(
    starts: np.ndarray, rows: np.ndarray, pointers: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    widths = pointers[1:] - pointers[:-1]
    places, n = np.empty((widths * (widths + 1) // 2).sum(), dtype=np.uint32), 0
    for i in range(len(widths)):
        for p in range(pointers[i], pointers[i + 1]):
            for q in range(pointers[i], p + 1):
                places[n] = _place(starts, rows, columns[p], columns[q])
                n += 1
    return places


@kernel
def _targets(starts: np.ndarray, rows: np.ndarray, n_inner: int) -> np.ndarray:
    lengths = starts[1 : n_inner + 1] - starts[:n_inner] - 1
    targets, n = np.empty((lengths * (lengths + 1) // 2).sum(), dtype=np.int32), 0
    for k in range(n_inner):
        for q in range(starts[k] + 1, starts[k + 1]):
            tile = starts[rows[q]]
            for p in range(q, starts[k + 1]):
                while rows[tile] != rows[p]:
                    tile += 1
                targets[n] = tile
                n += 1
    return targets
