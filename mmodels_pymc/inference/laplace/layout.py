"""The symbolic factorisation of H = Q + AᵀWA: where its entries lie among the factor's tiles.

The unknowns are eliminated in an order of minimum degree, and the border last. `linalg/tiles.py`
explains tiles, slots and places.
"""

import numpy as np
from scipy import sparse

from mmodels_pymc.inference.laplace.field import Entries, LatentField
from mmodels_pymc.inference.laplace.limits import refuse_slow
from mmodels_pymc.linalg.tiles import SIDE, TilePattern, minimum_degree, slots_for


class Layout:
    """All that the factorisation of a field's H needs and that no hyperparameter changes.

    Attributes
    ----------
    slots, on_border
        The slot of each unknown, and those of the border. Some slots are unused, to fill a tile.
    starts, rows, targets
        Those of the pattern `tiles`, for the columns of tiles before the border.
    design, transposed, design_scalars
        A with slots for columns and every scalar at 1, Aᵀ, and the index of each entry's scalar.
    precision : Entries
        Q, with slots for rows and columns.
    pair_places, precision_places, border_places
        The places in H of each pair of entries in a row of A, of the entries of Q, and of the
        border's lower `triangle`.
    """

    def __init__(self, field: LatentField) -> None:
        a, q, size = field.design_matrix, field.precision, field.size
        n_rows = len(field.counts.cells) + len(field.priors)
        in_a = sparse.csr_array((np.ones(len(a.rows)), (a.rows, a.columns)), (n_rows, size))
        in_q = sparse.csr_array((np.ones(len(q.rows)), (q.rows, q.columns)), (size, size))
        in_h = sparse.csr_array(in_a.T @ in_a + in_q + in_q.T)

        inner = np.flatnonzero(~field.on_border)
        self.slots = slots = np.empty(size, dtype=np.int64)
        if len(inner):
            slots[inner] = slots_for(block := in_h[inner][:, inner], minimum_degree(block))
        n_inner = int(slots[inner].max(initial=-1)) // SIDE + 1
        slots[field.on_border] = self.on_border = n_inner * SIDE + np.arange(size - len(inner))
        self.is_multiplier = field.is_multiplier[field.on_border]
        self.triangle = np.tril_indices(len(self.on_border))
        border = self.on_border[np.array(self.triangle)]  # Its block is stored whole.
        self.tiles = tiles = TilePattern(slots, *np.c_[slots[np.array(in_h.nonzero())], border])
        self.size, self.starts, self.rows = tiles.n_slots, tiles.starts[: n_inner + 1], tiles.rows
        below, widths = np.diff(self.starts) - 1.0, np.diff(in_a.indptr).astype(float)
        refuse_slow(SIDE**3 * np.sum(below**2) / 2, np.sum(widths**2) / 2, field.design)
        self.targets = tiles.targets(n_inner)

        order = np.lexsort((slots[a.columns], a.rows))
        self.pointers = np.searchsorted(a.rows[order], np.arange(n_rows + 1))
        arrays = a.values[order], slots[a.columns[order]], self.pointers
        self.design = sparse.csr_array(arrays, (n_rows, self.size))
        self.transposed, self.design_scalars = self.design.T, a.scalars[order]
        self.precision = Entries(slots[q.rows], slots[q.columns], q.values, q.scalars)
        self.pair_places = _pair_places(tiles, self.design)
        self.precision_places = tiles.places(self.precision.rows, self.precision.columns)
        self.border_places = tiles.places(*border)


def _pair_places(tiles: TilePattern, design: sparse.csr_array) -> np.ndarray:
    """Return where each product A[i,p]·A[i,q], p ≥ q, goes in the tiled storage of AᵀA.

    A is the `design` matrix, and the order is by row i, then p, then q.
    """
    widths = np.diff(design.indptr).astype(np.int64)
    n_pairs = widths * (widths + 1) // 2
    places, firsts = np.empty(n_pairs.sum(), dtype=np.uint32), np.cumsum(n_pairs) - n_pairs
    for p in range(widths.max()):
        rows, q = np.flatnonzero(widths > p)[:, None], np.arange(p + 1)
        slots = design.indices[design.indptr[rows] + q].astype(np.int64)
        places[firsts[rows] + p * (p + 1) // 2 + q] = tiles.places(slots[:, [p]], slots)
    return places
