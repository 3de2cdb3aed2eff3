"""Where the entries of a sparse precision, with several columns in each area, lie in its factor."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mmodels_pymc.linalg.factor import Pattern

SIDE = 4
TILE = SIDE * SIDE


class Tiles:
    """The layout that `linalg/cholesky.py` works on, for `size` columns on the graph of `matrix`.

    The unknowns are in the order (column, area). The entries of the precision are in the order
    (column, column, pair), where the `pairs` are each area with itself, and then the neighbours.

    Attributes
    ----------
    products : int
        The products of tiles in one factorisation, which are most of its cost.
    """

    def __init__(self, matrix: sparse.csr_array, pattern: Pattern, size: int) -> None:
        self.size = size
        own, below = np.arange(pattern.size), sparse.tril(matrix, k=-1, format="coo")
        self.pairs = np.r_[own, below.row], np.r_[own, below.col]
        # Areas that are eliminated one after another have like neighbours, so they share tiles.
        width = size + (size % SIDE == SIDE - 1)
        slots = np.arange(size)[:, None] + width * np.argsort(pattern.postorder())
        first, second = (x.ravel() // SIDE for x in self._ends(slots))
        n_tiles = slots.max() // SIDE + 1
        links = sparse.csr_array((np.ones(len(first)), (first, second)), (n_tiles, n_tiles))
        self._pattern = Pattern(links + links.T)
        self._positions = np.argsort(self._pattern.order)[slots // SIDE] * SIDE + slots % SIDE
        lengths = np.diff(self._pattern.starts)
        self.products = int((lengths * (lengths + 1) // 2).sum())
        self.n_entries, self.n_slots = len(first), n_tiles * SIDE
        self.n_stored = TILE * int(n_tiles + lengths.sum())

    def _ends(self, unknowns: np.ndarray) -> tuple[np.ndarray, ...]:
        """The row and the column of each entry."""
        first, second = self.pairs
        return np.broadcast_arrays(unknowns[:, None, first], unknowns[None, :, second])

    @cached_property
    def table(self) -> np.ndarray:
        """Six arrays, after the places at which they end.

        They are: each entry's place in the tiles; each unknown's position; the diagonal places of
        the positions left over; each column's first tile; each tile's row; and the tile that each
        product is taken from.
        """
        pattern, steps = self._pattern, np.arange(self._pattern.size)
        starts = pattern.starts + np.arange(pattern.size + 1)
        rows = np.insert(pattern.steps, pattern.starts[:-1], steps)
        keys = np.repeat(steps, np.diff(starts)) * pattern.size + rows

        def tile(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            return keys.searchsorted(column * pattern.size + row)

        def place(row: np.ndarray, column: np.ndarray) -> np.ndarray:
            return TILE * tile(row // SIDE, column // SIDE) + SIDE * (row % SIDE) + column % SIDE

        first, second = (x.ravel() for x in self._ends(self._positions))
        spare = np.setdiff1d(np.arange(self.n_slots), self._positions)
        targets = []
        for column in np.split(pattern.steps, pattern.starts[1:-1]):
            earlier, later = np.triu_indices(len(column))
            targets.append(tile(column[later], column[earlier]))
        arrays = [
            place(np.maximum(first, second), np.minimum(first, second)),
            self._positions.ravel(),
            place(spare, spare),
            starts,
            rows,
            np.concatenate(targets),
        ]
        return np.concatenate([len(arrays) + np.cumsum(list(map(len, arrays))), *arrays])
