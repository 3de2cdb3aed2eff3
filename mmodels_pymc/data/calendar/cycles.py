"""The cycles of the calendar: how many periods make a year, and each period's position in one."""

import re
from calendar import isleap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from math import gcd

import numpy as np

from mmodels_pymc.data.calendar.parsing import Calendar, month_number, years_of
from mmodels_pymc.data.calendar.timeline import Timeline, week_of
from mmodels_pymc.data.labels import Label, is_total
from mmodels_pymc.errors import InputError, refusal

_OF_A_YEAR = (12, 52, 53, 365, 366)  # As a cycle of any other periods, each is a mistake.
_YEAR = re.compile(r"(?:1[89]|2[01])[0-9]{2}")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True)
class _Seasons:
    """The position of each period in a year, and in a week if they are days."""

    unit: str
    in_year: int
    places: Sequence[int]
    weekdays: Sequence[int] = ()


def positions_in_cycle(
    periods: Sequence[Label], length: int, weeks: str | None = None
) -> tuple[np.ndarray, list[Label]]:
    """Each period's position, counted from 0, and the labels of all `length` positions.

    Dated periods take theirs from the calendar, if the cycle is a year or a week. Any other cycle
    counts on from the first period: from its place in the calendar, or its number, or else 0.
    """
    texts, labels = [str(period) for period in periods], list[Label](range(1, length + 1))
    if len(texts) > 1 and (totals := [text for text in texts if is_total(text)]):
        text = f"The period {totals[0]!r} is a total, with no place in a cycle. Leave it out with"
        raise refusal(text, exclude={"time": totals[0]})
    line = _timeline(texts, weeks)
    if (own := _seasons(texts, line)) is None:
        first = _first_number(texts, line)
    elif length == own.in_year:
        return np.array(own.places), labels
    elif length == 7 and own.weekdays:
        return np.array(own.weekdays), labels
    elif length in _OF_A_YEAR:
        or_week = "; for a week, 7" if own.weekdays else ""
        raise InputError(
            f"The periods are {own.unit}, from {texts[0]}, so a cycle of {length} would drift "
            f"through the calendar. For a year, use a length of {own.in_year}{or_week}."
        )
    else:
        first = own.weekdays[0] if own.weekdays and length % 7 == 0 else own.places[0]
    return (first + np.arange(len(texts))) % length, labels


def seasons_of(periods: Sequence[Label], length: int, weeks: str | None = None) -> np.ndarray:
    """Each period's position in a cycle: by the calendar if possible, or else counted from 0."""
    with suppress(InputError):
        return positions_in_cycle(periods, length, weeks)[0]
    return np.arange(len(periods)) % length


def usual_cycles(periods: Sequence[Label], weeks: str | None = None) -> list[int]:
    """The length of the periods' natural cycle, if any: 7 for days, or else their number a year."""
    years = years_of(periods, weeks)
    per_year = 1 if years is None else round(1 / np.diff(np.sort(years)).mean())
    if per_year == 365:
        return [7]
    return [per_year] if per_year in (2, 3, 4, 6, 12, 13, 26, 52) else []


def periods_in_year(periods: Sequence[Label], weeks: str | None = None) -> float | None:
    """After how many periods a season comes again, by their labels. None if these do not tell.

    It is 1 for years and longer periods, and ∞ for parts of a year of which none comes twice.
    """
    texts = [str(period) for period in periods]
    months = [month_number(text[:3]) for text in texts if text[:3].isalpha()]
    if 1 < len(months) == len(texts) and all(months):
        gap = _least_gap(months)
        return gap if 1 < gap < np.inf else 12 // gcd(12, *(x - months[0] for x in months))
    times = years_of(texts, weeks)
    if times is not None and len(steps := np.diff(times)) and np.allclose(steps, abs(steps[0])):
        if (per_year := round(1 / steps[0], 6)) < 1.1:
            return 1
        return per_year if round(per_year) < len(texts) else np.inf
    years = [found[0] for text in texts if (found := _YEAR.search(text))]
    if len(years) < len(texts):
        return None
    parts = [_YEAR.sub("", text, count=1) for text in texts]
    return 1 if len(set(years)) == len(years) else _least_gap(parts)


def _least_gap(values: Sequence[object]) -> float:
    """The least distance between two equal values of a sequence, or ∞ if all differ."""
    gaps = (values.index(x, t + 1) - t for t, x in enumerate(values) if x in values[t + 1 :])
    return min(gaps, default=np.inf)


def _seasons(texts: list[str], line: Timeline | None) -> _Seasons | None:
    """The periods' positions in the year. None unless they are dated, and divide a year evenly."""
    if all(text.isalpha() and month_number(text) for text in texts):
        return _in_year([month_number(text) for text in texts], 1, "months")
    if line is None or line.per_year is None:  # The user may have listed weeks of no calendar.
        weeks = [re.fullmatch(r"[12][0-9]{3}[-/. _]?[Ww]([0-9]{1,2})", text) for text in texts]
        return _in_year([int(x[1]) for x in weeks if x], 1, "weeks") if all(weeks) else None
    days, gaps = [first for first, _ in line.spans], np.diff(line.places).tolist()
    months, step = [day.month for day in days], gcd(*gaps) or 1
    if line.per_year <= 12:
        return _in_year(months, step * 12 // int(line.per_year), "months")
    if line.weeks:
        return _in_year([week_of(day, line.weeks)[1] for day in days], step, "weeks")
    is_monthly = set(np.diff([12 * day.year + day.month for day in days])) == {1}
    if is_monthly and min(gaps) >= 28 and len(set(gaps)) > 1:
        return _in_year(months, 1, "months")  # Such as the first Monday of each.
    if step % 7 == 0:
        middles = [first + (last - first) / 2 for first, last in line.spans]
        return _in_year([week_of(day, "iso")[1] for day in middles], step // 7, "weeks")
    if step > 1:
        return None
    return _Seasons("days", 365, [*map(_day_of_year, days)], [day.weekday() for day in days])


def _in_year(numbers: list[int], step: int, unit: str) -> _Seasons | None:
    """The seasons of "months" or "weeks" that are numbered from 1, and lie `step` apart.

    Week 53 joins week 52. None unless several steps make exactly a year.
    """
    n_units = 12 if unit == "months" else 52
    if step >= n_units or n_units % step or min(numbers) < 1:
        return None
    if step > 1:
        unit = "quarters" if (step, unit) == (3, "months") else f"{step} {unit} apart"
    return _Seasons(unit, n_units // step, [(min(n, n_units) - 1) // step for n in numbers])


def _day_of_year(day: date) -> int:
    """The position of a day in its year, from 0 to 364. 29 February joins the day before."""
    is_late = isleap(day.year) and day >= date(day.year, 2, 29)
    return day.timetuple().tm_yday - 1 - is_late


def _timeline(texts: list[str], weeks: str | None) -> Timeline | None:
    """Parse labels that rise in time, as dates with the day first or the month first, or None."""
    readings = [
        Calendar.of(weeks, Calendar(day_first)).if_clear(texts) for day_first in (True, False)
    ]
    rising = [x for x in readings if x and (not x.days or min(np.diff(x.places), default=1) > 0)]
    if len(rising) > 1 and rising[0].spans != rising[1].spans:
        raise InputError(
            f"The periods from {texts[0]} could have the day or the month first, so their place "
            "in a cycle is not known. Write them as in 2020-03-01."
        )
    return next(iter(rising), None)


def _first_number(texts: list[str], line: Timeline | None) -> int:
    """The first period's position, if it is a number, a word and a number, or a weekday."""
    word = texts[0].casefold()
    if len(word) > 2 and (days := [n for n, day in enumerate(_WEEKDAYS) if day.startswith(word)]):
        return days[0]
    is_numbered = all(re.fullmatch(r"[^0-9]*[0-9]+", text) for text in texts)
    if not is_numbered or line is None:
        return 0
    return (line.places[0] - 1) // (gcd(*np.diff(line.places).tolist()) or 1)
