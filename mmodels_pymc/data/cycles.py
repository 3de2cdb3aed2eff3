"""Each period's position in a cycle, such as the month of the year."""

import re
from calendar import isleap
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from math import gcd

import numpy as np

from mmodels_pymc.data.calendar import Calendar, month_number
from mmodels_pymc.data.labels import Label, is_total
from mmodels_pymc.data.timeline import Timeline, week_of
from mmodels_pymc.errors import InputError, remedy

_OF_A_YEAR = (12, 52, 53, 365, 366)  # On any other calendar than its own, each is a slip.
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
        raise InputError(remedy(text, exclude={"time": totals[0]}))
    line = _timeline(texts, weeks)
    if (own := _seasons(texts, line)) is None:
        first = _first_number(texts, line)
    elif length == own.in_year:
        return np.array(own.places), labels
    elif length == 7 and own.weekdays:
        return np.array(own.weekdays), labels
    elif length in _OF_A_YEAR:
        raise InputError(
            f"The periods are {own.unit}, from {texts[0]}, so a cycle of {length} would drift "
            f"through the calendar. For a year, use a length of {own.in_year}"
            f"{'; for a week, 7' if own.weekdays else ''}."
        )
    else:
        first = own.weekdays[0] if own.weekdays and length % 7 == 0 else own.places[0]
    return (first + np.arange(len(texts))) % length, labels


def _seasons(texts: list[str], line: Timeline | None) -> _Seasons | None:
    """None unless the labels are dates, and a whole number of their steps makes a year."""
    if all(text.isalpha() and month_number(text) for text in texts):
        return _of_months([month_number(text) - 1 for text in texts], 1)
    if line is None or line.per_year is None:  # The user may have listed weeks of no calendar.
        weeks = [re.fullmatch(r"[12][0-9]{3}[-/. _]?[Ww]([0-9]{1,2})", text) for text in texts]
        return _of_weeks([int(week[1]) for week in weeks if week], 1) if all(weeks) else None
    days, gaps = [first for first, _ in line.spans], np.diff(line.places).tolist()
    months, step = [12 * day.year + day.month - 1 for day in days], gcd(*gaps) or 1
    if line.per_year <= 12:
        return _of_months(months, step * 12 // int(line.per_year))
    if line.weeks:
        return _of_weeks([week_of(day, line.weeks)[1] for day in days], step)
    if set(np.diff(months)) == {1} and min(gaps) >= 28 and len(set(gaps)) > 1:
        return _of_months(months, 1)  # Such as the first Monday of each.
    if step % 7 == 0:
        middles = [first + (last - first) / 2 for first, last in line.spans]
        return _of_weeks([week_of(day, "iso")[1] for day in middles], step // 7)
    if step > 1:
        return None
    return _Seasons("days", 365, [*map(_day_of_year, days)], [day.weekday() for day in days])


def _of_months(months: list[int], step: int) -> _Seasons | None:
    if step >= 12 or 12 % step:
        return None
    unit = {1: "months", 3: "quarters"}.get(step, f"{step} months apart")
    return _Seasons(unit, 12 // step, [month % 12 // step for month in months])


def _of_weeks(weeks: list[int], step: int) -> _Seasons | None:
    if step >= 52 or 52 % step or min(weeks) < 1:
        return None
    unit = "weeks" if step == 1 else f"{step} weeks apart"
    return _Seasons(unit, 52 // step, [(min(week, 52) - 1) // step for week in weeks])


def _day_of_year(day: date) -> int:
    is_late = isleap(day.year) and day >= date(day.year, 2, 29)
    return day.timetuple().tm_yday - 1 - is_late


def _timeline(texts: list[str], weeks: str | None) -> Timeline | None:
    """The periods, if they rise. Labels listed by the user may be dates with either part first."""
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
    return (line.places[0] - 1) // (gcd(*(b - a for a, b in pairwise(line.places))) or 1)
