"""Periods as whole-numbered places on a line of days, weeks, months or years."""

from calendar import monthrange
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from epiweeks import Week

from mmodels_pymc.data.labels import Label

type Days = tuple[date, date]  # The first and the last of a period.

STEPS = ("day", "week", "month", "quarter", "year")
WEEKS = {"iso": "iso", "mmwr": "cdc"}  # The calendars of weeks, with the library's names for them.
DAYS_IN_YEAR = 365.2425


@dataclass(frozen=True)
class Timeline:
    """Periods as whole numbers, their `places`, which count days, weeks, months or years."""

    places: Sequence[int]  # One for each label that was parsed.
    write: Callable[[int], Label]  # Gives the label of any place.
    days: Callable[[int], Days] | None = None  # Gives its days, unless periods are only numbered.
    per_year: float | None = None  # How many places make a year.
    spelt: Sequence[str] = ()  # The table's own labels, if they are kept in place of `write`'s.
    length: int = 0  # The places from the start of a span, such as 2015-2017, to its end.
    weeks: str | None = None  # The calendar, if the places are numbered weeks.
    phantoms: Sequence[int] = ()  # Weeks 53 with no label, which the other calendar lacks.

    @property
    def spans(self) -> list[Days]:
        """The first and last day of each period. Empty if the periods are only numbered."""
        return list(map(self.days, self.places)) if self.days else []


def whole_months(first: int, last: int) -> Days:
    """The first day of one month and the last of another. Months count from the year 0."""
    year, month = last // 12, last % 12 + 1
    return date(first // 12, first % 12 + 1, 1), date(year, month, monthrange(year, month)[1])


def parts_of_years(places: Sequence[int], per_year: int) -> Timeline:
    """The timeline of years, half-years, quarters or months, counted from the year 0."""
    part, months = {1: "", 2: "-H{}", 4: "-Q{}", 12: "-{:02}"}[per_year], 12 // per_year
    return Timeline(
        places,
        lambda n: f"{n // per_year}{part.format(n % per_year + 1)}" if part else n,
        lambda n: whole_months(n * months, (n + 1) * months - 1),
        per_year,
    )


def week_of(day: date, calendar: str) -> tuple[int, int]:
    """The year and the number of a day's week."""
    return Week.fromdate(day, WEEKS[calendar]).weektuple()


def weeks_of(days: Sequence[date], calendar: str) -> Timeline:
    """The timeline of the weeks that hold some days: ISO from Monday, or MMWR from Sunday."""
    start = Week(2000, 1, WEEKS[calendar]).startdate().toordinal() % 7
    return Timeline(
        [(day.toordinal() - start) // 7 for day in days],
        lambda n: "{}-W{:02}".format(*week_of(date.fromordinal(7 * n + start), calendar)),
        lambda n: (date.fromordinal(7 * n + start), date.fromordinal(7 * n + start + 6)),
        DAYS_IN_YEAR / 7,
        weeks=calendar,
    )


def containing(days: Sequence[date], step: str, weeks: str = "iso") -> Timeline:
    """The timeline of the days, weeks, months, quarters or years in which some days fall."""
    if step == "day":
        return _of_dates([day.toordinal() for day in days], date.fromordinal, DAYS_IN_YEAR)
    if step == "week":
        return weeks_of(days, weeks)
    per_year = {"month": 12, "quarter": 4, "year": 1}[step]
    return parts_of_years([(12 * x.year + x.month - 1) * per_year // 12 for x in days], per_year)


def dated(days: Sequence[date]) -> Timeline:
    """The timeline of dates: in months if all share a day of the month or end it, else in days."""
    are_last = all((day + timedelta(days=1)).day == 1 for day in days)
    shift = timedelta(days=1 if are_last else 1 - days[0].day)
    starts = [day + shift for day in days]
    if any(start.day != 1 for start in starts):
        return containing(days, "day")
    months = containing(starts, "month").places
    return _of_dates(months, lambda n: whole_months(n, n)[0] - shift, 12)


def _of_dates(places: Sequence[int], day: Callable[[int], date], per_year: float) -> Timeline:
    """The timeline of single days with ISO labels, where `day` gives the date of a place."""
    return Timeline(places, lambda n: day(n).isoformat(), lambda n: (day(n), day(n)), per_year)


def in_years(days: Days) -> tuple[float, float]:
    """The start and the end of a period, so that 2020 runs from 2020.0 to 2021.0."""

    def at(day: date) -> float:
        start, end = date(day.year, 1, 1), date(day.year + 1, 1, 1)
        return day.year + (day - start) / (end - start)

    return at(days[0]), at(days[1] + timedelta(days=1))
