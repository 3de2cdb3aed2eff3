"""The strata that each cell adds up, kept for the expected counts of later periods."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class StratumRates:
    """Each area's strata in its last period. Arrays are (area, 1, any age, outcome, stratum).

    Attributes
    ----------
    columns, levels
        The names of the columns of strata, and each stratum's label in each of those columns.
    sizes
        The population or trials, or else the expected count. It is NaN if there was no row.
    rates
        The expected count per person, or None if the offset is not standardised for the strata.
    rows
        The position among `Strata.counts` of a count with that rate, or −1. It is not saved.
    """

    columns: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    sizes: np.ndarray
    rates: np.ndarray | None
    rows: np.ndarray | None = None

    def name(self, stratum: int) -> str:
        """A stratum's name, such as "age 85+, sex F"."""
        return ", ".join(map(" ".join, zip(self.columns, self.levels[stratum], strict=True)))

    def expected(self, people: np.ndarray) -> np.ndarray:
        """Each cell's Σ rate × people, over the strata whose `people` are known. NaN if none is."""
        assert self.rates is not None
        total = np.sum(self.rates * people, axis=-1, where=people > 0)
        return np.where(np.isnan(people).all(axis=-1), np.nan, total)
