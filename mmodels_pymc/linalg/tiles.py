"""Symbolic factorisation: orders of elimination, fill, and the tiled storage of `cholesky.py`.

The rows and columns, in their order of elimination, are cut into groups of SIDE. A *tile* is the
dense block of one group of rows and one of columns. Only the tiles of the Cholesky factor's lower
triangle that may not be zero are stored: column by column, each from its diagonal tile down, in one
flat array. A *slot* is an unknown's row in that matrix, and a *place* an index into that array.
"""

from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmodels_pymc.native import kernel

SIDE = 4
TILE = SIDE * SIDE


def minimum_degree(matrix: sparse.csr_array) -> np.ndarray:
    """Return a fill-reducing order of a symmetric matrix's rows: SuperLU's minimum degree."""
    links = sparse.csr_array(matrix != 0, dtype=float)
    dominant = sparse.diags_array(links.sum(axis=1) + 2) - links
    options = {"SymmetricMode": True}
    step = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
    return np.argsort(step).astype(np.int64)


def fill(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pattern of a symmetric matrix's Cholesky factor, in the matrix's own order.

    Below the diagonal, column k has the ascending rows[starts[k]:starts[k + 1]].
    """
    upper = sparse.triu(matrix, k=1, format="csr")
    columns = [set(upper.indices[a:b].tolist()) for a, b in pairwise(upper.indptr)]
    for column in columns:
        if column:  # Eliminating a node joins its neighbours.
            parent = min(column)
            columns[parent] |= column - {parent}
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int64)
    return starts, np.array([row for column in columns for row in sorted(column)], dtype=np.int64)


def slots_for(matrix: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Return a slot for each row of a symmetric matrix, which gives the same factor as `order`."""
    lower = sparse.tril(matrix[order][:, order], k=-1, format="csr")
    slots = np.empty(len(order), dtype=np.int64)
    slots[order] = _postorder_slots(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    return slots


@kernel
def _postorder_slots(pointers: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return slots in a postorder of the elimination tree of a strictly lower triangular pattern.

    A tile holds a chain of the tree, or siblings, whose columns in the factor have nearly one
    pattern. Any other node starts a new tile.
    """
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


class TilePattern:
    """The storage of a matrix and its factor, from the unknowns' `slots` and the entries' slots.

    Attributes
    ----------
    starts, rows
        The stored tiles of column k are starts[k] to starts[k + 1] − 1. Tile p is in row rows[p].
    n_slots, n_stored
        The order of the matrix, and the length of the flat array.
    products
        For each column, the products of tiles in its elimination, which are most of the cost.
    unused
        The diagonal places of the slots that only fill a tile. The matrix has 1 there.
    """

    def __init__(self, slots: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
        self._size = size = int(slots.max()) // SIDE + 1
        starts, rows = fill(_tile_graph(first, second, size))
        columns, below = np.arange(size), np.diff(starts)
        self.starts, self.rows = starts + np.arange(size + 1), np.insert(rows, starts[:-1], columns)
        self.n_slots, self.n_stored = SIDE * size, TILE * len(self.rows)
        self.products = below * (below + 1) // 2
        self._keys = np.repeat(columns, below + 1) * size + self.rows
        unused = np.setdiff1d(np.arange(self.n_slots), slots)
        self.unused = self.places(unused, unused)

    def assemble(self, places: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Return the flat tiles of a matrix, with the sum of the `entries` at each place."""
        tiles = np.bincount(places, entries, self.n_stored).astype(float, copy=False)
        tiles[self.unused] = 1
        return tiles

    def _tiles_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the indices of the stored tiles in the given rows and columns of tiles."""
        return self._keys.searchsorted(columns * self._size + rows)

    def places(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the place of the entry for each pair of slots, which may be in either order."""
        row, column = np.maximum(first, second), np.minimum(first, second)
        tiles = self._tiles_at(row // SIDE, column // SIDE)
        return TILE * tiles + SIDE * (row % SIDE) + column % SIDE

    def targets(self, n_columns: int | None = None) -> np.ndarray:
        """Return the tile (i, j) of each update A[i,j] −= L[i,k]·L[j,k]ᵀ, for k < `n_columns`.

        They are in the order in which `cholesky.factorise` makes the updates.
        """
        targets = [np.zeros(0, dtype=np.int32)]
        for k in np.flatnonzero(self.products[:n_columns]):
            below = self.rows[self.starts[k] + 1 : self.starts[k + 1]]
            j, i = np.nonzero(below[:, None] <= below)
            targets.append(self._tiles_at(below[i], below[j]).astype(np.int32))
        return np.concatenate(targets)


def _tile_graph(first: np.ndarray, second: np.ndarray, size: int) -> sparse.csr_array:
    """Return a symmetric matrix that is not zero at each tile that holds a pair of slots."""
    links = sparse.csr_array((np.ones(len(first)), (first // SIDE, second // SIDE)), (size, size))
    return links + links.T


class Ordered(Protocol):
    """A symbolic factorisation, such as `factor.Pattern`."""

    def postorder(self) -> np.ndarray:
        """Return the nodes in a postorder of the elimination tree."""


class Tiles:
    """The tiled storage of a precision with `size` unknowns in each node of the graph of `matrix`.

    `pattern` is that of the factor of `matrix`. The unknowns are in the order (column, node), and
    the entries of the precision in the order (column, column, pair).

    Attributes
    ----------
    pairs : two arrays of nodes
        Each node with itself, and then each pair of neighbours once.
    products : int
        The products of tiles in one factorisation.
    """

    def __init__(self, matrix: sparse.csr_array, pattern: Ordered, size: int) -> None:
        self.size = size
        own, below = np.arange(matrix.shape[0]), sparse.tril(matrix, k=-1, format="coo")
        self.pairs = np.r_[own, below.row], np.r_[own, below.col]
        # Nodes that are eliminated one after another have like neighbours, so they share tiles.
        width = size + (size % SIDE == SIDE - 1)
        slots = np.arange(size)[:, None] + width * np.argsort(pattern.postorder())
        order = minimum_degree(_tile_graph(*self._entry_slots(slots), slots.max() // SIDE + 1))
        self._slots = np.argsort(order)[slots // SIDE] * SIDE + slots % SIDE
        self._storage = storage = TilePattern(self._slots, *self._entry_slots(self._slots))
        self.products, self.n_entries = int(storage.products.sum()), size**2 * len(self.pairs[0])
        self.n_slots, self.n_stored = storage.n_slots, storage.n_stored

    def _entry_slots(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of each entry, from the slots (column, node)."""
        first, second = self.pairs
        rows, columns = np.broadcast_arrays(slots[:, None, first], slots[:, second])
        return rows.ravel(), columns.ravel()

    @cached_property
    def table(self) -> np.ndarray:
        """The integers that `cholesky.sparse_gaussian` needs: the ends of six arrays, and those.

        They are each entry's place, each unknown's slot, the diagonal places of the unused slots,
        and the `starts`, `rows` and `targets` of the `TilePattern`.
        """
        storage = self._storage
        arrays = [
            storage.places(*self._entry_slots(self._slots)),
            self._slots.ravel(),
            storage.unused,
            storage.starts,
            storage.rows,
            storage.targets(),
        ]
        return np.concatenate([len(arrays) + np.cumsum(list(map(len, arrays))), *arrays])
