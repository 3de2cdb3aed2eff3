"""Counts that are known only as the sum of several cells, which are its parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Sums:
    """Some sums, each within one period and outcome. Their parts have no counts of their own.

    Attributes
    ----------
    of_cell : array of cells
        The sum that each cell is a part of, or −1.
    lower, upper : (n,)
        The bounds of each sum, which are NaN if it is missing or hidden.
    names, name_of : (n,)
        The labels that the table gave to a whole area and to a band of ages, with "" for the one
        that is no sum; and the position of each sum's pair among them.
    """

    of_cell: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    names: tuple[tuple[str, ...], ...]
    name_of: np.ndarray

    def in_cells(self, values: np.ndarray) -> np.ndarray:
        """Repeat a value for each sum in all of its parts, with NaN in the other cells."""
        return np.append(values, np.nan)[self.of_cell]

    def total(self, cells: np.ndarray) -> np.ndarray:
        """Add up an array of cells over the parts of each sum."""
        return np.bincount(self.of_cell.ravel() + 1, cells.ravel(), len(self.lower) + 1)[1:]

    def without(self, hidden: np.ndarray) -> "Sums":
        """These sums, with no count for any that has a part among the `hidden` cells."""
        lower, upper = np.where(self.total(hidden) > 0, np.nan, [self.lower, self.upper])
        return replace(self, lower=lower, upper=upper)

    def moved(self, change: Callable[[np.ndarray], np.ndarray]) -> "Sums":
        """These sums on a new grid, where `change` subsets or extends any array of cells.

        A sum that loses a part is dropped. Of a repeated cell, only the first copy is a part.
        """
        before = change(np.arange(self.of_cell.size).reshape(self.of_cell.shape))
        kept, first = np.unique(before, return_index=True)
        is_gone = np.ones(self.of_cell.shape, dtype=bool)
        is_gone.flat[kept] = False
        of_cell = np.full(before.shape, -1)
        is_cut = self.in_cells(self.total(is_gone)) > 0
        of_cell.flat[first] = np.where(is_cut, -1, self.of_cell).flat[kept]
        return replace(self, of_cell=of_cell)
