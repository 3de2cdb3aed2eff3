"""The symbolic factorisation of H = Q + AᵀWA: where its entries lie among the factor's tiles.

The unknowns are eliminated in an order of minimum degree, and the border last. `linalg/tiles.py`
explains tiles, slots and places.
"""

import numpy as np
from scipy import sparse

from mmodels_pymc.inference.laplace.field import Entries, LatentField
from mmodels_pymc.inference.laplace.limits import refuse_slow
from mmodels_pymc.linalg.tiles import SIDE, Tiles, slots_for, with_tiles_reordered


class Layout:
    """All that the factorisation of a field's H needs and that no hyperparameter changes.

    Attributes
    ----------
    tiles, targets, on_border
        The storage of H, its `Tiles.targets`, and the slots of the border.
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
        in_h, slots = sparse.csr_array(in_a.T @ in_a + in_q), np.empty(size, dtype=np.int64)
        inner, border = np.flatnonzero(~field.on_border), np.flatnonzero(field.on_border)
        slots[inner] = with_tiles_reordered(block := in_h[inner][:, inner], slots_for(block))
        # The unknowns of the border that few others are linked to share its last tiles.
        links = (in_h + in_h.T)[border][:, inner].count_nonzero(axis=1)
        border = border[np.argsort(-links, kind="stable")]
        start = SIDE * (int(slots[inner].max(initial=-1)) // SIDE + 1)
        slots[border] = self.on_border = start + np.arange(len(border))
        self.is_multiplier, self.triangle = (
            field.is_multiplier[border],
            np.tril_indices(len(border)),
        )
        whole = border[np.array(self.triangle)]  # The border's block is stored whole.
        first, second = np.c_[whole, np.array(in_h.nonzero())]
        self.tiles = tiles = Tiles(slots, first, second, start)
        below, widths = np.diff(tiles.starts) - 1.0, np.diff(in_a.indptr).astype(float)
        refuse_slow(SIDE**3 * np.sum(below**2) / 2, np.sum(widths**2) / 2, field.design)
        self.targets = tiles.targets(np.int32)

        order = np.lexsort((slots[a.columns], a.rows))
        pointers = np.searchsorted(a.rows[order], np.arange(n_rows + 1))
        arrays = a.values[order], slots[a.columns[order]], pointers
        self.design = sparse.csr_array(arrays, (n_rows, tiles.n_slots))
        self.transposed, self.design_scalars = self.design.T, a.scalars[order]
        self.precision = Entries(slots[q.rows], slots[q.columns], q.values, q.scalars)
        self.pair_places = _pair_places(tiles, self.design)
        self.precision_places = tiles.places(self.precision.rows, self.precision.columns)
        self.border_places = tiles.places(*slots[whole])


def _pair_places(tiles: Tiles, design: sparse.csr_array) -> np.ndarray:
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
