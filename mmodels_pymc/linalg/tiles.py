"""Symbolic factorisation: orders of elimination, fill, and the tiled storage of `cholesky.py`.

The rows and columns, in their order of elimination, are cut into groups of SIDE. A *tile* is the
dense block of one group of rows and one of columns. Only the tiles of the Cholesky factor's lower
triangle that may not be zero are stored: column by column, each from its diagonal tile down, in one
flat array. A *slot* is an unknown's row in that matrix, and a *place* an index into that array.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmodels_pymc.native import kernel

SIDE = 4
TILE = SIDE * SIDE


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


def slots_for(matrix: sparse.sparray) -> np.ndarray:
    """Return a slot for each row of a symmetric matrix, in SuperLU's order of minimum degree."""
    if not (size := matrix.shape[0]):
        return np.zeros(0, dtype=np.int64)
    first, second = matrix.nonzero()
    links = _graph(first, second, size)
    dominant = sparse.diags_array(links.sum(axis=1) + 2) - links
    options = {"SymmetricMode": True}
    step = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c
    order = np.argsort(step)
    lower = sparse.tril(links[order][:, order], k=-1, format="csr")
    return _postorder_slots(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))[step]


def with_tiles_reordered(matrix: sparse.sparray, slots: np.ndarray) -> np.ndarray:
    """Return a symmetric matrix's `slots`, with whole tiles moved into an order of minimum degree.

    A tile's rows share their fill, which the order of single rows does not allow for.
    """
    first, second = (slots[x] // SIDE for x in matrix.nonzero())
    of_tiles = slots_for(_graph(first, second, slots.max(initial=-1) // SIDE + 1))
    return SIDE * np.argsort(np.argsort(of_tiles))[slots // SIDE] + slots % SIDE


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


def _graph(first: np.ndarray, second: np.ndarray, size: int) -> sparse.csr_array:
    """Return the adjacency matrix of `size` nodes, with the edges (first[m], second[m])."""
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (size, size))
    return (links + links.T).sign()


class Tiles:
    """The storage of a symmetric matrix, with entries at (first[m], second[m]), and of its factor.

    `slots` has the slot of each unknown. If a slot `border` is given, which must start a tile, the
    unknowns from there on are not eliminated.

    Attributes
    ----------
    starts, rows
        The tiles of an eliminated column k are starts[k] to starts[k + 1] − 1. Tile p is in row
        rows[p].
    n_slots, n_stored
        The order of the tiled matrix, and the length of the flat array.
    products
        The products of tiles in one factorisation, which are most of its cost.
    """

    def __init__(
        self, slots: np.ndarray, first: np.ndarray, second: np.ndarray, border: int | None = None
    ) -> None:
        self._width = width = int(slots.max()) // SIDE + 1
        self.slots, n_inner = slots, width if border is None else border // SIDE
        starts, rows = fill(_graph(slots[first] // SIDE, slots[second] // SIDE, width))
        columns, below = np.arange(width), np.diff(starts)
        self.starts = (starts + np.arange(width + 1))[: n_inner + 1]
        self.rows = np.insert(rows, starts[:-1], columns)
        self.n_slots, self.n_stored = SIDE * width, TILE * len(self.rows)
        self.products = int((below * (below + 1) // 2)[:n_inner].sum())
        self._keys = np.repeat(columns, below + 1) * width + self.rows
        self._entries, self.n_entries = (first, second), len(first)
        unused = np.setdiff1d(np.arange(self.n_slots), slots)  # They only fill a tile.
        self._unused = self.places(unused, unused)

    def zeros(self) -> np.ndarray:
        """Return a flat array of zeros that starts at a cache line, which is a fifth quicker."""
        spare = np.zeros(self.n_stored + 8)
        return spare[-spare.ctypes.data % 64 // 8 :][: self.n_stored]

    def assemble(self, places: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Return the flat tiles of a matrix, with the sum of the `entries` at each place."""
        tiles = self.zeros()
        np.add.at(tiles, places, entries)
        tiles[self._unused] = 1
        return tiles

    def _tiles_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the indices of the stored tiles in the given rows and columns of tiles."""
        return self._keys.searchsorted(columns * self._width + rows)

    def places(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the place of the entry for each pair of slots, which may be in either order."""
        row, column = np.maximum(first, second), np.minimum(first, second)
        tiles = self._tiles_at(row // SIDE, column // SIDE)
        return TILE * tiles + SIDE * (row % SIDE) + column % SIDE

    def targets(self, dtype: type = np.int64) -> np.ndarray:
        """Return the tile (i, j) of each update A[i,j] −= L[i,k]·L[j,k]ᵀ.

        They are in the order in which `cholesky.factorise` makes the updates.
        """
        targets: list[np.ndarray] = [np.zeros(0, dtype)]
        for k in np.flatnonzero(np.diff(self.starts) > 1):
            below = self.rows[self.starts[k] + 1 : self.starts[k + 1]]
            j, i = np.nonzero(below[:, None] <= below)
            targets.append(self._tiles_at(below[i], below[j]).astype(dtype))
        return np.concatenate(targets)

    @cached_property
    def table(self) -> np.ndarray:
        """The integers that `cholesky.sparse_gaussian` needs: the ends of six arrays, and those."""
        places = self.places(*(self.slots[unknowns] for unknowns in self._entries))
        arrays = places, self.slots, self._unused, self.starts, self.rows, self.targets()
        return np.concatenate([len(arrays) + np.cumsum(list(map(len, arrays))), *arrays])
