"""The slope and the relative index of inequality, as Public Health England defines them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmodels_pymc.data.columns import key_levels
from mmodels_pymc.data.grid import stated_order
from mmodels_pymc.errors import InputError, counted, listing
from mmodels_pymc.results.estimates import predictive_test
from mmodels_pymc.results.estimates.cases import Adder, Block
from mmodels_pymc.results.estimates.cells import Keys, Selection, in_all, including
from mmodels_pymc.results.estimates.comparisons import Comparison
from mmodels_pymc.results.estimates.quantities import Plan, Values

_NUMBER = re.compile(r"(?:(?<!\w)-)?[0-9]+(?:\.[0-9]+)?")
_RANK = re.compile(r"[0-9]+(?:$|\W+[^\W\d])")  # A whole number, alone or set apart from words.
_LIKE_SIZES = 1.02  # Totals are comparable if the largest level is within this factor of the least.


def line_ends(people: np.ndarray) -> np.ndarray:
    """The weights (2, row, level) on the levels' values that give a fitted line at 0 and at 1.

    `people` is (row, level), with the levels in order. A level with the share w of its row's people
    lies at x, the middle of its cumulative share. The mean of x is then ½, so by weighted least
    squares the line at t is Σ w·(1 + (t − ½)·(x − ½) / Σ w·(x − ½)²)·value.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # A row with under two levels has no line.
        shares = people / people.sum(axis=1, keepdims=True)
        centred = shares.cumsum(axis=1) - shares / 2 - 0.5
        slope = shares * centred / np.sum(shares * centred**2, axis=1, keepdims=True)
    return np.array([shares - slope / 2, shares + slope / 2])


@dataclass(eq=False)
class Inequality(Comparison):
    """f(1) − f(0) or f(1) / f(0), where f is the line through Q at the key's sorted levels."""

    def __post_init__(self) -> None:
        """Sort the key's levels, and refuse a key that has no order or only one level."""
        super().__post_init__()
        if self.key == "area":
            raise InputError("The areas have no order. Give a column, such as a deprivation score.")
        self.measure.check_key(self.key, is_compared=True)
        self._codes, labels = key_levels(self.data, self.key)
        if stated_order(self.data, self.key):
            self._order, self._is_ordered = np.arange(len(labels)), True
        else:
            self._order, self._is_ordered = _sorted_levels(labels, self.key)
        used = np.isin(self._order, self._codes[self.pooled.cells])
        self._labels = [labels[n] for n in self._order[used]]
        if len(self._labels) < 2:
            raise InputError(f"An index of inequality needs two or more levels of {self.key}.")
        name = f"{'relative' if self.scale == 'ratio' else 'slope'} index of inequality"
        self.label = f"{self.inner.label},\n{name} over {self.key}"
        self.phrase = (
            f"the {name} over {self.key} (a line through its levels by their shares of the "
            f"{self._people()[1]}, at the end with {self._labels[-1]} {self._verb} that at the end "
            f"with {self._labels[0]}) in {self._inner_phrase}"
        )

    def _people(self) -> tuple[np.ndarray, str]:
        """Each cell's population, or its offset where populations are unknown; and their name."""
        data = self.data
        if data.population is not None and (data.population[self.pooled.cells] > 0).all():
            return data.population, "trials" if data.has_trials else "population"
        return data.offset, "cells" if data.has_values else "expected cases"

    def _cells(self, chosen: tuple[Selection, ...]) -> np.ndarray:
        """A mask of the `chosen` cells that Q is of: those on either side of each contrast."""
        return self.pooled.cells & in_all(self.data, chosen) & self.contrasted

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan Q at each level of the key, and compare the ends of each row's line."""
        return self._plan_ends(adder, by, chosen, self._compare)

    def _plan_ends(
        self,
        adder: Adder,
        by: Keys,
        chosen: tuple[Selection, ...],
        combine: Callable[[np.ndarray, np.ndarray], Values],
    ) -> Plan:
        """Plan `combine(f(1), f(0))` for each row's line f, through the levels with a value."""
        inner = self.inner.plan(adder, including(self.data, by, self.key), chosen)
        rows, codes = self.pooled.rows(by), inner.rows.codes(self.key)
        sizes = inner.rows.total(self._people()[0], self._cells(chosen))
        kept = np.flatnonzero(inner.present & (codes >= 0) & (sizes > 0))
        each = np.full((len(rows), len(self._order)), -1)
        each[inner.rows.at_first(rows.of_cell)[kept], codes[kept]] = kept
        each = each[:, self._order]
        weights = line_ends(np.where(each >= 0, sizes[each], 0))

        def compute(wanted: np.ndarray, block: Block | None) -> Values:
            row, level = np.nonzero(each[wanted] >= 0)
            samples = inner.compute(each[wanted[row], level], block).samples
            starts = np.searchsorted(row, np.arange(len(wanted)))
            first, last = (
                np.add.reduceat(own[wanted[row], level, None] * samples, starts) for own in weights
            )
            return combine(last, first)

        return Plan(adder, rows, (each >= 0).sum(axis=1) > 1, compute)

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """Cautions on the levels' order and sizes, on smoothing, and on ends of 0 or less."""
        found = super().cautions(by, chosen)
        if not self._is_ordered:
            found.append(
                f"The levels of {self.key} are not plain numbers, and are taken in this order: "
                f"{listing(self._labels, 25)}. If that is not their rank, number them."
            )
        if self.inner.is_total and (factor := self._size_ratio(by, chosen)) > _LIKE_SIZES:
            found.append(
                f"This index is of totals, and one level of {self.key} is {factor:.3g} times as "
                "large as another. So it follows their sizes, which can reverse the gradient. Use "
                f"the measure {self.measure.per_head!r}."
            )
        ranks, cells = np.argsort(self._order)[self._codes], self._cells(chosen)
        found += predictive_test.smoothed_away(
            self.inner, self.key, ranks, cells & (self._codes >= 0)
        )
        if n_cells := int((cells & (self._codes < 0)).sum()):
            found.append(f"The index leaves out {counted(n_cells, 'cell')} with no {self.key}.")
        if self.scale == "ratio":
            adder = Adder(self.measure.cases())
            lower = self._plan_ends(adder, by, chosen, lambda *ends: Values(np.minimum(*ends)))
            if n_rows := sum(lower.map(lambda _, end: int((end.samples <= 0).any(axis=1).sum()))):
                found.append(
                    f"An end of the fitted line can be zero or less in {counted(n_rows, 'row')}, "
                    "so the relative index has no meaning there. Use the slope index, with "
                    "scale='difference' (--scale difference)."
                )
        return found

    def _size_ratio(self, by: Keys, chosen: tuple[Selection, ...]) -> float:
        """The greatest ratio between the people of two levels of the key within one row."""
        levels = self.pooled.rows(including(self.data, by, self.key))
        sizes = levels.total(self._people()[0], self._cells(chosen) & (self._codes >= 0))
        rows = levels.at_first(self.pooled.rows(by).of_cell)
        within = pd.Series(sizes[sizes > 0]).groupby(rows[sizes > 0])
        return float((within.max() / within.min()).max())


def _sorted_levels(labels: list, key: str) -> tuple[np.ndarray, bool]:
    """The positions of a key's levels from the lowest, and whether their labels show that order.

    Texts such as "Q2" and "Q10" go by their first numbers, if each has its own. That shows the
    order only if the rest of each text is the same, unlike in "750k" and "1M", or if the numbers
    are consecutive ranks, as in "1 - least deprived", "2" and "3".
    """
    if key in ("time", "age") or not any(isinstance(label, str) for label in labels):
        return np.arange(len(labels)), True
    texts = [str(label) for label in labels]
    numbers = [float(match[0]) for match in map(_NUMBER.search, texts) if match]
    if len(set(numbers)) < len(labels):
        return np.arange(len(labels)), False
    are_alike = len({_NUMBER.sub("#", text, count=1) for text in texts}) == 1
    are_ranks = all(map(_RANK.match, texts)) and max(numbers) - min(numbers) == len(labels) - 1
    return np.argsort(numbers), are_alike or are_ranks
