"""Rates that need no model: of counts of which some are interval-censored, and of strata."""

from dataclasses import dataclass
from math import fsum

import numpy as np


@dataclass(frozen=True)
class Counts:
    """Poisson counts with a common rate per unit of `size`, or binomial ones in `size` trials.

    Sums are exact, so the order of the counts does not change a bit of any result.
    """

    lower: np.ndarray
    upper: np.ndarray
    size: np.ndarray
    binomial: bool = False

    def __getitem__(self, kept: np.ndarray | tuple[slice | int, ...]) -> "Counts":
        return Counts(self.lower[kept], self.upper[kept], self.size[kept], self.binomial)

    @property
    def may_all_be_zero(self) -> bool:
        """Whether some count may be positive, and none is known to be."""
        return not (self.lower > 0).any() and bool((self.upper[self.size > 0] > 0).any())

    def rate(self) -> float:
        """The maximum-likelihood estimate of the rate, or NaN with no counts.

        Where the counts may all be zero that maximum is zero too, which they do not show. The
        rate is then the posterior mean under Jeffreys' prior.
        """
        known = self[~np.isnan(self.lower) & (self.size > 0)]
        if not len(known.size):
            return np.nan
        is_censored, size = known.lower < known.upper, fsum(known.size)
        exact, censored = fsum(known.lower[~is_censored]), known[is_censored]
        if not is_censored.any():
            return exact / size
        if known.may_all_be_zero:
            return known._posterior_mean()
        from scipy.optimize import brentq

        return brentq(
            lambda rate: exact + fsum(censored.within_ranges(rate)[0]) - rate * size,
            known.lower.sum() / size * (1 - 1e-9),
            known.upper.sum() / size * (1 + 1e-9),
            xtol=1e-300,
        )

    def within_ranges(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """At a rate, E[y | lower ≤ y ≤ upper] and log P(lower ≤ y ≤ upper) − log P(y = lower).

        The interval grows by one count at a time, so nothing underflows far in a tail.
        """
        mean, gain = self.lower.astype(float), np.zeros(len(self.size))
        share = np.ones(len(self.size))  # Of the highest count so far.
        for step in range(1, int((self.upper - self.lower).max(initial=0)) + 1):
            count = self.lower + step
            pace = (
                (self.size - count + 1) * rate / max(1 - rate, 1e-12)
                if self.binomial
                else self.size * rate
            )
            odds = np.where(count <= self.upper, share * pace / count, 0)
            share = odds / (1 + odds)
            mean += share * (count - mean)
            gain += np.log1p(odds)
        return mean, gain

    def _posterior_mean(self) -> float:
        """The rate's posterior mean under Jeffreys' prior, when every lower bound is 0."""
        size, censored = fsum(self.size), self[self.upper > 0]

        def log_likelihood(rate: float) -> float:
            of_zeros = size * (np.log1p(-rate) if self.binomial else -rate)
            return of_zeros + fsum(censored.within_ranges(rate)[1])

        # The likelihood only falls, and the prior is flat in √rate, or in arcsin √p.
        top, most = 1 / size, 1 if self.binomial else np.inf
        while top < most and log_likelihood(top) > -30:
            top *= 2
        nodes, weights = np.polynomial.legendre.leggauss(48)
        roots = (nodes + 1) / 2 * (np.arcsin(min(top, 1) ** 0.5) if self.binomial else top**0.5)
        rates = (np.sin(roots) if self.binomial else roots) ** 2
        return float(np.average(rates, weights=weights * np.exp([*map(log_likelihood, rates)])))


@dataclass(frozen=True)
class Strata:
    """The counts that make up the cells, each with its flat `cell`, and a `group` of one rate."""

    counts: Counts
    cell: np.ndarray
    group: np.ndarray

    @property
    def members(self) -> list[np.ndarray]:
        """The positions of each group's counts."""
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.group[order])) + 1)

    def rates(self, among: np.ndarray) -> np.ndarray:
        """For each count, the rate of its group in the cells `among`."""
        rates, seen = np.empty(len(self.group)), among.ravel()[self.cell]
        for own in self.members:
            rates[own] = self.counts[own[seen[own]]].rate()
        return rates

    def expected(self, among: np.ndarray) -> np.ndarray:
        """Each cell's expected count, at the rates in the cells `among`."""
        each = np.where(self.counts.size == 0, 0, self.counts.size * self.rates(among))
        total, parts = (np.bincount(self.cell, x, among.size) for x in (each, None))
        return np.where(parts, total, np.nan).reshape(among.shape)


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
