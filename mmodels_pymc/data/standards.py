"""Standard populations, and their weights in the data's age groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mmodels_pymc.data.ages import are_bare, bounds, edges, gaps, spans_of
from mmodels_pymc.errors import InputError, listing, unknown

_OLDEST = 200  # Where an open group is taken to end, so that it has a width.
_OPEN_FROM = 80  # The least bare number that is taken for an open last group.


def _in_fives(weights: str, has_infants: bool) -> pd.Series:
    """Label weights by five-year age groups. With `has_infants`, the first is split at age 1."""
    values, first = [float(weight) for weight in weights.split()], [0, 1] if has_infants else [0]
    starts = [*first, *range(5, _OLDEST, 5)][: len(values)]
    labels = [f"{start}-{stop - 1}" if stop > 1 else "<1" for start, stop in pairwise(starts)]
    return pd.Series(values, [*labels, f"{starts[-1]}+"])


STANDARDS = {
    # Eurostat's European Standard Population of 2013, per 100,000.
    "esp2013": _in_fives(
        "1000 4000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 "
        "2500 1500 800 200",
        has_infants=True,
    ),
    # The United States standard million of 2000.
    "us2000": _in_fives(
        "13818 55317 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 "
        "34264 31773 26999 17842 15508",
        has_infants=True,
    ),
    # The WHO world standard for 2000 to 2025, in percent.
    "who2000": _in_fives(
        "8.86 8.69 8.60 8.47 8.22 7.93 7.61 7.15 6.59 6.04 5.37 4.55 3.72 2.96 2.21 1.52 0.91 "
        "0.44 0.15 0.04 0.005",
        has_infants=False,
    ),
}
_TITLES = {
    "esp2013": "the European Standard Population of 2013",
    "us2000": "the United States standard population of 2000",
    "who2000": "the WHO world standard population",
    "study": "the study's own population",
}


@dataclass(frozen=True)
class Bands:
    """Bands of ages: each age group's band, or −1 if it is in none, and weights that add to 1."""

    of_age: np.ndarray
    weights: np.ndarray

    @classmethod
    def one(cls, n_ages: int) -> "Bands":
        """All the ages together."""
        return cls(np.zeros(max(n_ages, 1), dtype=int), np.ones(1))


@dataclass(frozen=True, eq=False)
class Standard:
    """A standard population: what a sentence calls it, and its size in each of its own groups."""

    title: str
    sizes: pd.Series

    @classmethod
    def of(cls, standard: object, people: Mapping[str, float]) -> "Standard":
        """Read a name or a Series, for a study that has so many `people` in each age group."""
        name = standard.casefold() if isinstance(standard, str) else ""
        sizes = pd.Series(people) if name == "study" else _read(standard)
        found = cls(_TITLES.get(name, "the weights that were given"), sizes)
        found.bands(list(people), np.ones(len(people), dtype=bool))  # Refuse a misfit at once.
        return found

    def bands(self, ages: Sequence[str], chosen: np.ndarray) -> Bands:
        """Weigh the `chosen` age groups, and scale the weights to a total of 1.

        A group gets the sum of the standard's groups within it. Groups that are finer than the
        standard's are pooled, and if only some are chosen they get their share of its years.
        """
        if set(self.sizes.index) == set(ages):
            band, weights = np.arange(len(ages)), self.sizes[list(ages)].to_numpy()
        else:
            band, weights = self._matched(ages, chosen)
        totals = np.bincount(band, weights * chosen)
        if not totals.any():
            raise InputError("The standard gives no weight to any of the data's age groups.")
        number = np.where(totals > 0, np.cumsum(totals > 0) - 1, -1)
        return Bands(np.where(chosen, number[band], -1), totals[totals > 0] / totals.sum())

    def _matched(self, ages: Sequence[str], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each age group's band, as the position of the band's first group; and its weight."""
        names, sizes = self.sizes.index, self.sizes.to_numpy()
        (starts, stops), (lower, upper) = _ranges(names), _ranges(ages)[..., None]
        holds, touches = (lower <= starts) & (stops <= upper), (lower < stops) & (starts < upper)
        within = (starts <= lower) & (upper <= stops) & ~holds
        years, own_years = np.minimum(stops, _OLDEST) - starts, np.minimum(upper, _OLDEST) - lower
        is_filled = np.isclose((within * own_years).sum(axis=0), years)
        if (splits := touches & ~holds & ~(within & is_filled)).any():
            group, own = np.argwhere(splits)[0]
            raise InputError(
                f"The age group {ages[group]!r} splits the standard's group {names[own]!r}. "
                "Merge your groups to fit the standard, or give a Series of your own weights."
            )
        if (short := ~within.any(axis=1) & (holds @ years < own_years[:, 0])).any():
            raise InputError(
                f"The standard does not cover all of the ages {listing(np.array(ages)[short])}."
            )
        band = np.arange(len(ages))
        for own in np.flatnonzero(within.any(axis=0)):
            parts = within[:, own]
            band[parts] = parts.argmax()
            if np.isinf(stops[own]) and len(set(chosen[parts])) > 1:
                raise InputError(
                    f"The standard cannot divide its open group {names[own]!r}. Choose all of "
                    "those ages or none, or give a Series of your own weights."
                )
        return band, (holds + within * own_years / years) @ sizes


def _read(standard: object) -> pd.Series:
    """The size of each age group in a standard that is named, or given as a Series or dict."""
    if isinstance(standard, str):
        if standard.casefold() not in STANDARDS:
            raise unknown("standard population", standard, _TITLES)
        return STANDARDS[standard.casefold()]
    if not isinstance(standard, pd.Series | dict):
        raise InputError(
            f"The standard must be one of {listing(_TITLES)}, or a Series of weights by age "
            f"group, not {standard!r}."
        )
    weights = pd.to_numeric(pd.Series(standard), errors="coerce").astype(float).rename(str)
    if not (np.isfinite(weights) & (weights >= 0)).all() or weights.index.has_duplicates:
        raise InputError("The standard needs one weight for each age group, and none negative.")
    return weights


def _ranges(labels: Sequence[str] | pd.Index) -> np.ndarray:
    """The ages at which some groups start, and those at which they have ended.

    Bare numbers are lower bounds. The last is open if it is 80, 85, 90 or so on.
    """
    found = [bounds(label) for label in labels]
    if None in found:
        label = labels[found.index(None)]
        raise InputError(f"{label!r} names no ages, so it cannot be matched with the standard.")
    ranges = np.array(found, dtype=float).reshape(-1, 2)
    ordered = ranges[ranges[:, 0].argsort()]
    if (ordered[1:, 0] < ordered[:-1, 1]).any():
        raise InputError(f"The age groups {listing(labels)} overlap.")
    spans = spans_of(labels)
    if are_bare(names := list(spans)) and not gaps(names):
        ranges, oldest = np.column_stack(edges(list(labels))), ranges[:, 0].argmax()
        if names[-1].isdecimal():
            if (start := int(names[-1])) >= _OPEN_FROM and start % 5 == 0:
                ranges[oldest, 1] = np.inf
            elif np.diff(ordered[:, 0]).max() > 1:
                raise InputError(
                    f"The last age group, {names[-1]!r}, does not say where it ends, which a "
                    f"standard needs. Write it as in '{start}+' or '{start}-{start + 4}'."
                )
    return ranges.T
