"""Sums of cases over sets of cells, in passes over the draws that hold a block of areas at a time.

A sum that is kept apart by area is made when its block is read, and then dropped. Any other is
pooled over all the blocks first, and kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import batched

import numpy as np
from scipy import sparse

from mmodels_pymc.draws import storage
from mmodels_pymc.results.estimates.cases import Cases
from mmodels_pymc.results.summaries import threads


@dataclass(frozen=True)
class Block:
    """The `cases` (cell, sample) in the `wanted` cells of a slice of areas."""

    areas: slice
    wanted: np.ndarray
    cases: np.ndarray


class Sums:
    """Σ weight·cases over the cells of each group, in each sample. Cells of group −1 are left out.

    Sums across areas are accumulated in `pooled`. Any others are made from one block at a time.
    """

    def __init__(self, groups: np.ndarray, weights: np.ndarray | None) -> None:
        self.groups, self.weights = groups, weights
        self.pooled: np.ndarray | None = None

    def within(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the groups that have cells in a block, and their sums (group, sample) there."""
        groups = self.groups[block.areas][block.wanted]
        cells = np.flatnonzero(groups >= 0)
        found, rows = np.unique(groups[cells], return_inverse=True)
        weights = np.ones(len(groups))
        if self.weights is not None:
            weights = self.weights[block.areas][block.wanted]
        adder = sparse.csr_array((weights[cells], (rows, cells)), (len(found), len(groups)))
        return found, adder @ block.cases

    def __call__(self, groups: np.ndarray, block: Block | None) -> np.ndarray:
        """The sums (group, sample) of some groups, which are 0 for one with no cells."""
        if self.pooled is not None:
            return self.pooled[groups]
        assert block is not None
        found, sums = self.within(block)
        if np.array_equal(found, groups):
            return sums
        padded = np.vstack([sums, np.zeros(sums.shape[1])])
        return padded[np.where(np.isin(groups, found), np.searchsorted(found, groups), -1)]


class Adder:
    """Computes several `Sums` of the same `Cases`, reading each block of draws once for all."""

    def __init__(self, cases: Cases) -> None:
        self.cases = cases
        self._pooled: list[Sums] = []
        self._by_area: list[Sums] = []

    def sums(
        self, groups: np.ndarray, n_groups: int, by_area: bool, weights: np.ndarray | None = None
    ) -> Sums:
        """Register a sum for `run`. `by_area` promises that each group lies within one area."""
        sums = Sums(groups, weights)
        if not by_area:
            sums.pooled = np.zeros((n_groups, self.cases.n_samples))
        (self._by_area if by_area else self._pooled).append(sums)
        return sums

    def run[T](
        self,
        rows: np.ndarray,
        areas: np.ndarray | None,
        finish: Callable[[np.ndarray, Block | None], T],
    ) -> list[T]:
        """Compute the sums, call `finish(rows, block)` on parts of `rows`, and list its results.

        If `areas` gives each row's area, a part is the rows of one block. Otherwise there is one
        part, with no block.
        """
        self._pool()
        if areas is None:
            return [finish(rows, None)] if len(rows) else []
        order = np.argsort(areas, kind="stable")
        rows, areas, wanted = rows[order], areas[order], self._wanted(self._by_area)

        def work(part: slice) -> list[T]:
            own = rows[slice(*np.searchsorted(areas, [part.start, part.stop]))]
            return [finish(own, self._read(part, wanted))] if len(own) else []

        return [x for each in storage.in_threads(work, self._blocks(), threads()) for x in each]

    def _pool(self) -> None:
        """Accumulate every sum that runs across areas, in one pass over the blocks."""
        wanted = self._wanted(self._pooled)

        def work(areas: slice) -> list[tuple[np.ndarray, np.ndarray]]:
            block = self._read(areas, wanted)
            return [sums.within(block) for sums in self._pooled]

        blocks = [areas for areas in self._blocks() if wanted[areas].any()]
        # The blocks are added in their order, so the rounding is the same on any number of cores.
        for batch in batched(blocks, 2 * threads()):
            for parts in storage.in_threads(work, batch, threads()):
                for sums, (found, values) in zip(self._pooled, parts, strict=True):
                    assert sums.pooled is not None
                    sums.pooled[found] += values

    def _wanted(self, all_sums: list[Sums]) -> np.ndarray:
        """A mask of the cells that are in some group of some of these sums."""
        wanted = np.zeros(self.cases.cells.shape, dtype=bool)
        for sums in all_sums:
            wanted |= sums.groups >= 0
        return wanted

    def _blocks(self) -> list[slice]:
        """Slices of the areas, each small enough for its samples to be held in memory."""
        cells = self.cases.cells
        return storage.slices(len(cells), cells[0].size * self.cases.n_samples)

    def _read(self, areas: slice, wanted: np.ndarray) -> Block:
        """Read the cases in the `wanted` cells of a slice of areas."""
        return Block(areas, wanted[areas], self.cases.read(areas, wanted[areas]))
