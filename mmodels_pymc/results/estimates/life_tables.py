"""Life expectancy and years of life lost, from the death rates by age in each draw."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmodels_pymc.arguments import number
from mmodels_pymc.data.ages import edges
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.calendar import lengths_in_years, years_of
from mmodels_pymc.data.grid import Grid, gathering_of
from mmodels_pymc.data.standards import Bands
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates.measures import Measure, Risk, Totals
from mmodels_pymc.results.families import cases_name, require_counts

_LEAST_OPEN_AGE = 85  # An open band that starts earlier gets a caution.
_HUMAN_AGES_AT_DEATH = 30, 110  # So does a mean age at death outside these.


def chiang(rates: np.ndarray, widths: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Life expectancy (row, sample) at the first band's start, from `rates` (row, band, sample).

    A band has the death rate m and the width n (`widths`), of which those who die in it live the
    share a (`shares`). Whoever enters it lives L = n / (1 + (1 − a)·n·m) years there, and dies
    there with the chance q = m·L. So eₓ = L + (1 − q)·eₓ₊ₙ. L is at most 1/m, at which nobody
    survives the band. That is so in the open band, whose width is ∞.
    """
    expectancy = np.zeros(rates[:, 0].shape)
    for band in reversed(range(len(widths))):
        rate = rates[:, band]
        lived = 1 / np.maximum(1 / widths[band] + (1 - shares[band]) * rate, rate)
        expectancy = lived + np.maximum(1 - rate * lived, 0) * expectancy
    return expectancy


def _require_death_rates(fit: Result, name: str) -> None:
    """Refuse the measure `name` unless the fit has a rate per person in each age group."""
    require_counts(fit, f"The measure {name!r}")
    if not (fit.data.ages and fit.data.rates):
        raise InputError(
            f"The measure {name!r} needs the death rate of each age group. Read the data with a "
            "population in place of expected counts, and name the column of ages with age= (--age)."
        )


def _years_at_risk(data: Grid) -> np.ndarray:
    """The person-years for each unit of a cell's offset: its period's length.

    The population of a span of several years is taken to be person-years already. Trials never are.
    """
    lengths = lengths_in_years(data.periods, data.weeks)
    return (lengths if data.has_trials else np.minimum(lengths, 1))[:, None, None]


def _doubtful_years(data: Grid, asked: np.ndarray) -> list[str]:
    """Cautions on the periods of the `asked` cells whose person-years the data do not tell."""
    found, used = [], asked.any(axis=other_axes(data, "time"))
    lengths = np.where(used, lengths_in_years(data.periods, data.weeks), 0)
    if data.has_time and years_of(data.periods, data.weeks) is None:
        found.append(
            f"Periods such as {data.periods[used.argmax()]!r} have no known length, so each is "
            "taken as one year. If it is not, give person-years as the population."
        )
    elif lengths.max() > 1.1 and not data.has_trials:
        found.append(
            f"The period {data.periods[lengths.argmax()]} lasts {lengths.max():.2g} years, and its "
            "population is taken as person-years: the sum over those years. If it is the people "
            "at one time, the death rates are too high. Then multiply it by the period's length."
        )
    is_gathered, ends = gathering_of(data)
    if data.has_trials and is_gathered:
        found.append(
            "The option step added up the trials of shorter periods, and each is taken to be at "
            "risk for the whole step, so the death rates are too low. Read the data without step."
        )
    elif partial := [data.periods[n] for n in np.flatnonzero(used) if str(data.periods[n]) in ends]:
        found.append(
            f"The dates may cover only a part of {listing(partial)}, and the people are taken to "
            "be at risk for all of it, so the death rates may be too low. Choose complete periods "
            "with where, or read the data without step."
        )
    return found


def _shared_populations(data: Grid, asked: np.ndarray) -> list[str]:
    """A caution if an outcome of the `asked` cells has the population of another, as causes do."""
    used = asked.any(axis=other_axes(data, "outcome"))
    for first, second in combinations(range(len(data.outcomes)), 2):
        own, other = data.offset[..., first], data.offset[..., second]
        both = (own > 0) & (other > 0)
        if used[[first, second]].any() and both.any() and np.allclose(own[both], other[both]):
            return [
                f"The outcomes {data.outcomes[first]} and {data.outcomes[second]} have the same "
                "population, as causes of death do. Life expectancy takes each outcome's deaths as "
                "those from all causes, so that of one cause is too long. If they are causes, add "
                "them up, or use the measure 'years-lost'."
            ]
    return []


def _rate_in_words(fit: Result, deaths: str = "deaths") -> str:
    """Words for the `deaths` that a measure is of, and for how their person-years are found."""
    if fit.data.has_trials:
        exposure = "the trials as the people alive at each period's start"
    elif (_years_at_risk(fit.data) < 0.99).any():
        exposure = "the population times each period's length as person-years"
    else:
        exposure = "the population as person-years"
    return f"taking the {cases_name(fit)} as {deaths} and {exposure}"


@dataclass(eq=False)
class LifeExpectancy(Measure):
    """The mean years left at the age `at`, if each band's death rate Σ E·risk / Σ E went on."""

    name = "life-expectancy"
    scale = "duration"
    names_its_ages = True
    options = ("at",)
    at: float = 0

    def __post_init__(self) -> None:
        """Refuse ages that make no life table from `at`, and set its bands and its words."""
        _require_death_rates(self.fit, self.name)
        ages, at = self.fit.data.ages, number(self.at, "at")
        starts, ends = edges(ages)
        if at not in starts:
            raise InputError(
                f"Life expectancy is at an age where a group starts, and none starts at {at:g}. "
                f"Give at= (--at) one of: {listing((f'{x:g}' for x in sorted(starts)), 25)}."
            )
        self._used = np.array([n for n in np.argsort(starts) if starts[n] >= at])
        self._open_age, oldest = starts.max(), ages[self._used[-1]]
        if np.isfinite(ends.max()) and not oldest.isdecimal():
            raise InputError(
                f"Life expectancy needs an open last age group, and the oldest is {oldest!r}. Add "
                f"the older ages, or if that group has them, recode it as '{self._open_age:g}+'."
            )
        self.cells = np.broadcast_to((starts >= at)[:, None], self.fit.data.shape)
        self._widths = np.diff(starts[self._used], append=np.inf)
        self._shares = np.where((starts[self._used] == 0) & (self._widths == 1), 0.1, 0.5)
        self.exposure = _years_at_risk(self.fit.data)
        name = f"life expectancy at {f'age {at:g}' if at else 'birth'}"
        self.label = f"{name}, in years"
        self.phrase = (
            f"the period {name} (in years, by Chiang's life table with an open band from "
            f"{self._open_age:g}, {_rate_in_words(self.fit, 'deaths from all causes')})"
        )

    def __call__(self, totals: Totals) -> np.ndarray:
        """The life expectancy, as (row, sample). It is ∞ or NaN if nobody dies in the open band."""
        rates = totals.cases / totals.offset
        if self.fit.data.has_trials:  # Those who die are at risk for only a part of the period.
            rates /= 1 - (1 - self._shares[:, None]) * np.mean(self.exposure) * rates
        return chiang(rates, self._widths, self._shares)

    def bands(self, ages: np.ndarray) -> Bands:
        """A band for each age group from `at`. Refuses a mask of `ages` that lacks any of them."""
        if not ages[self._used].all():
            raise InputError(
                f"Life expectancy at {self.at:g} needs every age group from there on, so it cannot "
                "choose or compare ages. For the years left at a later age, give at= (--at)."
            )
        of_age = np.full(len(ages), -1)
        of_age[self._used] = range(len(self._used))
        return Bands(of_age, np.full(len(self._used), 1 / len(self._used)))

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse to keep the age groups apart."""
        if key == "age":
            raise InputError(
                "Life expectancy is over all ages, so by cannot keep 'age'. For the years left at "
                "a later age, give at= (--at)."
            )

    def cautions(self, asked: np.ndarray) -> list[str]:
        """Cautions on the person-years, on signs of single causes, and on an early open band."""
        data = self.fit.data
        found = _doubtful_years(data, asked) + _shared_populations(data, asked)
        if self._open_age < _LEAST_OPEN_AGE:
            found.append(
                f"The open age band starts at {self._open_age:g}, and everyone in it is taken to "
                "die at its crude rate. So life expectancy is too high where its people are young, "
                f"and too low where old. Use age groups that go on to {_LEAST_OPEN_AGE} or more."
            )
        people = np.ones((len(data.outcomes), len(self._used), 1))
        deaths = data.reference[self._used].T[..., None]
        overall = Totals(deaths, people * np.mean(self.exposure), deaths, people[0, :, 0])
        with np.errstate(divide="ignore", invalid="ignore"):
            ages = self.at + self(overall)[:, 0]
        least, most = _HUMAN_AGES_AT_DEATH
        if (is_odd := (ages < least) | (ages > most)).any():
            whose = f" of {data.outcomes[is_odd.argmax()]}" if data.has_outcome else ""
            found.append(
                f"The overall rates{whose} give a mean age at death of {ages[is_odd][0]:,.0f}. "
                "Life expectancy needs the deaths from all causes, and populations that are "
                "person-years unless the periods are dated parts of a year. For one cause, use "
                "the measure 'years-lost'."
            )
        return found


@dataclass(eq=False)
class YearsLost(Risk):
    """Σ (before − x)·E·risk / Σ E under the age `before`, where x is the middle of a cell's ages.

    With a standard it is the weighted mean of that over the bands of ages, as for the risk.
    """

    name = "years-lost"
    names_its_ages = True
    options = "standard", "before"
    before: float = 75

    def __post_init__(self) -> None:
        """Refuse a `before` at which no age group ends, and set the years that a death loses."""
        _require_death_rates(self.fit, self.name)
        ages, before = self.fit.data.ages, number(self.before, "before", above=0)
        starts, ends = edges(ages)
        if before not in ends:
            straddling = [ages[n] for n in np.flatnonzero((starts < before) & (before < ends))]
            fault = f"the group {straddling[0]!r} straddles" if straddling else "none ends at"
            raise InputError(
                f"Years are lost before an age where a group ends, and {fault} {before:g}. Give "
                "before= (--before) one of: "
                f"{listing((f'{x:g}' for x in sorted(ends) if x < np.inf), 25)}."
            )
        self._is_younger = ends <= before
        self.cells = np.broadcast_to(self._is_younger[:, None], self.fit.data.shape)
        self.case_weights = np.where(self._is_younger, before - (starts + ends) / 2, 0)[:, None]
        self.exposure = _years_at_risk(self.fit.data)
        self.label = f"years of life lost before {before:g}"
        span = f"from {starts.min():g} to" if starts.min() else "under"
        self.phrase = (
            f"the potential {self.label} (a year, per person {span} that age, "
            f"{_rate_in_words(self.fit)})"
        )

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands of any standard, with its weights scaled to the masked ages under `before`."""
        return super().bands(ages & self._is_younger)

    def cautions(self, asked: np.ndarray) -> list[str]:
        """Cautions on periods whose person-years the data do not tell."""
        return _doubtful_years(self.fit.data, asked)
