"""Parse the labels of periods into a `Timeline`, which writes further labels in their spelling.

Each private parser knows one form of label, and returns None unless every label has that form.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from epiweeks import Week, Year

from mmodels_pymc.data.calendar import timeline
from mmodels_pymc.data.calendar.timeline import WEEKS, Timeline, parts_of_years
from mmodels_pymc.data.labels import Label
from mmodels_pymc.errors import InputError, listing, option, refusal, remedy

type Matches = list[re.Match[str]]

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_YEAR = r"(?P<year>[12][0-9]{3})"
_GAP = r"[-/. _]?"
_MIDNIGHT = r"(?:[ T]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?| 12:00(?::00)? AM)?"
TIME_OF_DAY = r"(?:(?:,? +|T)[0-9]{1,2}(?::[0-9]{2}.*| ?[AaPp][Mm])|:[0-9]{2}:[0-9]{2}:[0-9.]+)$"
_REMARK = re.compile(
    r"(?<=[0-9])(?: ?(?:\([^()]*\)|\[[^][]*\]|[*†‡¹²³]+)| ?[pre]| provisional| prelim\w*)+$",
    re.IGNORECASE,
)
_WHICH_FIRST = (
    "For the month first, set day_first=False (--month-first). For the day first, set "
    "day_first=True (--day-first)."
)
_NARROW = str.maketrans("０１２３４５６７８９", "0123456789")


@dataclass(frozen=True)
class Calendar:
    """A parser of period labels, with the options of `read_data` that settle ambiguous ones."""

    day_first: bool | None = None
    weeks: str | None = None
    step: str | None = None  # With any, times of day do not count. With "week", 202401 is a week.

    @classmethod
    def of(cls, weeks: str | None, stated: "Calendar | None" = None) -> "Calendar":
        """The parser for periods that were parsed before. `weeks` is None unless they are weeks."""
        stated = stated or cls()
        return replace(stated, weeks=weeks or stated.weeks, step="week" if weeks else "day")

    def read(self, labels: Sequence[Label], notes: list[str]) -> Timeline | None:
        """Place labels in time, ignoring remarks such as "(provisional)".

        Returns None unless they all have one known form, and refuses an ambiguous form.
        """
        readers: list[Callable[[list[str]], Timeline | None]] = [
            lambda texts: _short_years(texts, notes),
            _whole_numbers,
            _spans_of_years,
            lambda texts: _weeks(texts, self, notes),
            lambda texts: _parts_of_years(texts, notes),
            lambda texts: _dates(texts, self.day_first),
            _numbered,
            lambda texts: _short_dates(texts, self.day_first, notes),
            lambda texts: _intervals(texts, self, notes),
        ]
        texts = [str(label).translate(_NARROW) for label in labels]
        if self.step:
            texts = [re.sub(TIME_OF_DAY, "", text) for text in texts]
        bare = [_REMARK.sub("", text) for text in texts]
        for own in [texts] if bare == texts else [texts, bare]:
            if line := next(filter(None, (reader(own) for reader in readers)), None):
                if remarked := [text for text, x in zip(texts, own, strict=True) if text != x]:
                    shown = listing(map(repr, remarked), 4)
                    notes.append(
                        f"Periods were read without their remarks: {shown}. Counts that are "
                        "provisional or partial may be too low."
                    )
                return line
        return None

    def if_clear(self, labels: Sequence[Label]) -> Timeline | None:
        """Place labels in time as `read` does, with no notes, and with None for a refusal."""
        with suppress(InputError):
            return self.read(labels, [])
        return None


def following(
    periods: Sequence[Label], number: int, weeks: str | None = None
) -> tuple[Label, ...] | None:
    """The labels of the next `number` periods, or None unless `periods` rise in even steps."""
    line = Calendar.of(weeks).if_clear(periods)
    if line is None or len(steps := set(np.diff(line.places).tolist())) > 1 or min(steps) < 1:
        return None
    return tuple(line.write(line.places[-1] + min(steps) * (1 + n)) for n in range(number))


def years_of(periods: Sequence[Label], weeks: str | None = None) -> np.ndarray | None:
    """The middle of each period in years, such as 2020.5, or None if the labels have no calendar.

    Months count as equally long, so evenly spaced periods give evenly spaced values.
    """
    line = Calendar.of(weeks).if_clear(periods)
    if line is None or line.per_year is None:
        return None
    first = np.mean(timeline.in_years(line.spans[0]))
    return first + np.subtract(line.places, line.places[0]) / line.per_year


def lengths_in_years(periods: Sequence[Label], weeks: str | None = None) -> np.ndarray:
    """How many years each period lasts, which is taken as 1 if the labels have no calendar.

    A period that is labelled by its first day or month lasts for the least step between labels.
    """
    line = Calendar.of(weeks).if_clear(periods)
    if line is None or line.per_year is None:
        return np.ones(len(periods))
    lengths = np.ptp([timeline.in_years(span) for span in line.spans], axis=1)
    step = min(np.diff(np.unique(line.places)) / line.per_year, default=1)
    are_days = all(first == last for first, last in line.spans)
    if step > 1.5 * lengths.max() and (step < 1 or are_days):
        return np.full(len(periods), step)
    return lengths


def are_rolling(periods: Sequence[Label]) -> bool:
    """Whether periods overlap, as 2015-17 and 2016-18 do. Those that share only an end do not."""
    line = Calendar().if_clear(periods)
    return bool(line and (np.diff(np.unique(line.places)) < line.length).any())


def _match_all(pattern: str, texts: list[str], *others: str) -> Matches:
    """Each label's match of `pattern` or one of the `others`. Empty if any label has none."""
    found = []
    for text in texts:
        matches = (re.fullmatch(own, text, re.IGNORECASE) for own in (pattern, *others))
        if (match := next(filter(None, matches), None)) is None:
            return []
        found.append(match)
    return found


def _spelt_like(
    line: Timeline, found: Matches, parts: Callable[[int], tuple[int, int]]
) -> Timeline:
    """Make a timeline write labels like the last one `found`, with `parts` as (year, number)."""
    model, written = found[-1], [match["n"] for match in found]
    in_full = any(len(name) > 4 or name.lower() in ("june", "july") for name in written)
    case = str.upper if model["n"].isupper() else str.lower if model["n"].islower() else str.title
    digits = min(map(len, written))

    def write(place: int) -> str:
        (year, n), text = parts(place), model.string
        if model["n"].isdigit():
            values = {"year": str(year), "n": f"{n:0{digits}}"}
        else:
            values = {"year": str(year), "n": case(_MONTHS[n - 1][: None if in_full else 3])}
        for group in sorted(model.groupdict(), key=model.start, reverse=True):
            text = text[: model.start(group)] + values[group] + text[model.end(group) :]
        return text

    return replace(line, write=write, spelt=[match.string for match in found])


def _whole_numbers(texts: list[str]) -> Timeline | None:
    """Parse whole numbers. They are years if all are from 1000 to 2999."""
    if _match_all(r"(19|20)[0-9]{2}[0-9]{1,4}", texts):
        return None  # 202012 is followed by 202101, not by 202013.
    if _match_all(r"(1[,. '][89]|2[,. '][01])[0-9]{2}", texts):  # Years formatted like the counts.
        texts = [text[0] + text[2:] for text in texts]
    found = _match_all(r"(-?[0-9]{1,15})(?:[.,]0{1,2})?", texts)
    if not (numbers := [int(m[1]) for m in found]):
        return None
    are_years = all(1000 <= n < 3000 for n in numbers)
    return parts_of_years(numbers, 1) if are_years else Timeline(numbers, int)


def _full_year(year: str) -> int:
    """Write out a year of two digits, as one from 1950 to 2049."""
    return int(year) + (1900 if int(year) >= 50 else 2000)


def _short_years(texts: list[str], notes: list[str]) -> Timeline | None:
    """Parse years in two digits that cross 2000, such as 98, 99, 00, 01."""
    if not _match_all(r"[0-9]{1,2}", texts) or not {"00", "01"} & set(texts):
        return None
    full, numbers = [_full_year(text) for text in texts], [int(text) for text in texts]
    if max(numbers) < 90 or max(full) - min(full) > 60:
        return None
    notes.append(f"The periods were read as the years from {min(full)} to {max(full)}.")
    return parts_of_years(full, 1)


def _short_dates(texts: list[str], day_first: bool | None, notes: list[str]) -> Timeline | None:
    """Parse dates, months and quarters whose year has two digits, such as 1/22/20 or Jan-20."""
    short = r"(?P<rest>(?:\w{1,9}[-/. ]\w{1,9}|[a-z]{3,9}|Q[1-4])[-/. ])(?P<year>[0-9]{2})"
    found = _match_all(short + _MIDNIGHT, texts)
    full = [f"{m['rest']}{_full_year(m['year'])}" for m in found]
    line = _parts_of_years(full, []) or _dates(full, day_first)
    # 20-01-22 may have its year first. Dates that are closer together that way are in doubt.
    leading = [
        f"{_full_year(m[1])}{m[2]}"
        for m in _match_all(r"([0-9]{2})([-/.][0-9]+[-/.][0-9]{2})", texts)
    ]
    year_first = _dates(leading, None)
    if line and year_first and day_first is None and _duration(year_first) < _duration(line):
        raise InputError(
            f"The date {texts[0]!r} could have its year first or last. If first, write the years "
            f"in full. If last: {_WHICH_FIRST}"
        )
    if not (line := line or year_first):
        return None
    if line.spelt:  # Months and quarters are written out, so that they show their century.
        line = parts_of_years(line.places, int(line.per_year or 1))
    notes.append(
        f"The periods have years in two digits: {texts[0]!r} was read as "
        f"{line.write(line.places[0])}."
    )
    return line


def _duration(line: Timeline) -> timedelta:
    """The time from the start of the first period to the start of the last."""
    return max(line.spans)[0] - min(line.spans)[0]


def _spans_of_years(texts: list[str]) -> Timeline | None:
    """Parse spans of years that all have one length, such as 2001/02 or 2001-2005."""
    found = _match_all(
        rf"(?P<prefix>[a-z]* ?){_YEAR}(?P<mark> ?[-/–] ?)(?P<end>[0-9]{{2}}|[12][0-9]{{3}})", texts
    )
    lengths = {(int(m["end"]) - int(m["year"])) % 100 for m in found}
    if len(lengths) != 1 or max(lengths) > 20:
        return None
    one, length = found[0], lengths.pop()
    return Timeline(
        [int(m["year"]) for m in found],
        lambda year: f"{one['prefix']}{year}{one['mark']}{str(year + length)[-len(one['end']) :]}",
        lambda year: timeline.whole_months(12 * year, 12 * (year + length) + 11),
        per_year=1,
        spelt=texts,
        length=length,
    )


def _intervals(texts: list[str], calendar: Calendar, notes: list[str]) -> Timeline | None:
    """Parse intervals of one length, such as 2020-12-21/2020-12-27 or "Apr 2019 to Mar 2020"."""
    found = _match_all(r"(.{6,}?)(\s(?:to|[-–])\s|–)(.{6,})", texts) or _match_all(
        r"([0-9.-]{7,10})([/_])([0-9.-]{7,10})", texts, r"([0-9./]{8,10})(-)([0-9./]{8,10})"
    )
    both = calendar.read([m[1] for m in found] + [m[3] for m in found], notes) if found else None
    if both is None or not (spans := both.spans):
        return None
    firsts, lasts = [x[0] for x in spans[: len(found)]], [x[1] for x in spans[len(found) :]]
    start, end = timeline.dated(firsts), timeline.dated(lasts)
    if start.per_year != end.per_year:
        start, end = timeline.containing(firsts, "day"), timeline.containing(lasts, "day")
    lengths = set(np.subtract(end.places, start.places).tolist())
    if len(lengths) > 1 or (length := lengths.pop()) < 0:
        return None
    opens, closes, mark = start.days, end.days, "/" if found[0][2] == "-" else found[0][2]
    assert opens and closes
    return replace(
        start,
        write=lambda n: f"{start.write(n)}{mark}{end.write(n + length)}",
        days=lambda n: (opens(n)[0], closes(n + length)[1]),
        length=length,
    )


def month_number(name: str) -> int:
    """The number of a month written in English or in digits, or 0."""
    if name.isdigit():
        return int(name)
    numbers = (n for n, month in enumerate(_MONTHS, 1) if month.startswith(name.lower()))
    return next(numbers, 0) if len(name) >= 3 else 0


def _parts_of_years(texts: list[str], notes: list[str]) -> Timeline | None:
    """Parse a year with a quarter, a half or a month, such as 2020-Q1 or "March 2020"."""
    for part, per_year in (
        (r"[QT](?P<n>[1-4])", 4),
        (r"[HS](?P<n>[12])", 2),
        (r"(?:M(?=[0-9]))?(?P<n>[0-9]{2}|(?<=[-/M])[0-9]|[0-9](?=[-/])|[a-z]{3,9})", 12),
    ):
        leading, trailing = _YEAR + _GAP + part, part + r"(?:\.?,? |[-/._]?)" + _YEAR
        found = _match_all(leading, texts) or _match_all(trailing, texts, leading)
        if found and all(1 <= month_number(m["n"]) <= per_year for m in found):
            break
    else:
        return None
    if _match_all(rf"{found[0]['year']}[0-9]{{2}}", texts):
        text = f"The periods from {min(texts)} were read as months. If they are weeks, use"
        notes.append(remedy(text, step="week"))
    places = [int(m["year"]) * per_year + month_number(m["n"]) - 1 for m in found]
    return _spelt_like(
        parts_of_years(places, per_year), found, lambda n: (n // per_year, n % per_year + 1)
    )


def _weeks(texts: list[str], calendar: Calendar, notes: list[str]) -> Timeline | None:
    """Parse numbered weeks, such as 2020-W05 or "Week 5 2020"; or 202005, if that is no month."""
    week = r"(?:W|Wk|Week|EW|KW) ?(?P<n>[0-9]{1,2})"
    found = _match_all(_YEAR + _GAP + week, texts) or _match_all(
        week + r"(?:,? |[-/._])" + _YEAR, texts
    )
    if not (found := found or _unmarked_weeks(texts, calendar, notes)):
        return None
    weeks = [(int(m["year"]), int(m["n"])) for m in found]
    name, is_settled = _week_calendar(dict(zip(weeks, texts, strict=True)), calendar.weeks, notes)
    line = timeline.weeks_of([Week(*own, WEEKS[name]).startdate() for own in weeks], name)
    days = line.days
    assert days
    line = _spelt_like(line, found, lambda n: timeline.week_of(days(n)[0], name))
    years = range(min(weeks)[0], max(weeks)[0])
    lacking = [Week(y, 53, "iso").startdate() for y in years if _with_week_53(y) == {"iso"}]
    if is_settled or not lacking:
        return line
    line = replace(line, phantoms=timeline.weeks_of(lacking, "iso").places)
    text = (
        f"The table has no {listing(map(line.write, line.phantoms))}. Only ISO weeks have it, so "
        f"it never counts as zero, unless you state {option(weeks='iso')}. For weeks from Sunday, "
        "as the CDC numbers them, use"
    )
    if calendar.step:
        raise refusal(text, weeks="mmwr")
    notes.append(remedy(text, weeks="mmwr"))
    return line


def _unmarked_weeks(texts: list[str], calendar: Calendar, notes: list[str]) -> Matches:
    """Match labels such as 202015 as a year and a week. Empty if they may be something else.

    Numbers above 12 show weeks, unless they are so few or far apart as to be mistyped months.
    """
    found = _match_all(_YEAR + _GAP + r"(?P<n>0[1-9]|[1-4][0-9]|5[0-3])", texts)
    weeks = {52 * int(m["year"]) + int(m["n"]) for m in found}
    n_late = len({m[0] for m in found if int(m["n"]) > 12})
    n_years = len({m["year"] for m in found})
    if found and calendar.step == "week":
        is_packed = all(map(str.isdigit, texts)) and n_years == 1
        return found if n_late or is_packed else []
    if n_late < 2 or max(weeks) - min(weeks) >= 2 * len(weeks):
        return []
    if n_years > 1 and max(int(m["n"]) for m in found) < 40:  # Such as fortnights.
        return []
    notes.append(f"The periods from {min(texts)} were read as a year and a week.")
    return found


def _with_week_53(year: int) -> set[str]:
    """The calendars, of "iso" and "mmwr", that give a year 53 weeks."""
    return {name for name, system in WEEKS.items() if Year(year, system).totalweeks() == 53}


def _week_calendar(
    labels: dict[tuple[int, int], str], stated: str | None, notes: list[str]
) -> tuple[str, bool]:
    """The calendar, "iso" or "mmwr", of labels keyed by (year, week), and whether it is certain."""
    possible, reason = {stated} if stated else set(WEEKS), ""
    for (year, week), label in sorted(labels.items()):
        fitting = set(WEEKS) if 1 <= week <= 52 else _with_week_53(year) if week == 53 else set()
        if stated and fitting and stated not in fitting:
            text = f"{option(weeks=stated)} has no week {label!r}. Use"
            raise refusal(text, weeks=fitting.pop())
        if not possible & fitting:
            text = (
                f"Neither the ISO nor the MMWR calendar has the week {label!r}{reason}. A week at "
                "New Year takes the year of its middle day. Correct it, or list the periods with"
            )
            raise refusal(text, period_order=...)
        if not possible <= fitting:
            possible, reason = fitting, f" and {label!r}"
    if len(possible) > 1:
        years = range(min(labels)[0], max(labels)[0])
        whole = [y for y in years if all((y, week) in labels for week in range(1, 53))]
        for year in (y for y in whole if len(_with_week_53(y)) == 1):
            possible, reason = possible - _with_week_53(year), f" and 52 weeks in {year}"
    if len(possible) != 1:
        return "iso", False
    name = possible.pop()
    if not stated:
        notes.append(
            f"The weeks were read as with {option(weeks=name)}, the only calendar that has"
            f"{reason.removeprefix(' and')}."
        )
    return name, True


def _dates(texts: list[str], day_first: bool | None) -> Timeline | None:
    """Parse dates. Refuse those whose day or month could come first, unless `day_first` says."""
    day, month = r"(?P<day>[0-9]{1,2})", r"(?P<month>[0-9]{1,2}|[a-z]{3,9})"
    gap = r"(?:[-/. ]|[,.] )"
    layouts = {
        "year": _YEAR + gap + month + gap + day,
        "packed": _YEAR + r"(?P<month>[0-9]{2})(?P<day>[0-9]{2})",
        "day": day + gap + month + gap + _YEAR,
        "squeezed": day + r"(?P<month>[a-z]{3})" + _YEAR,
        "month": month + gap + day + gap + _YEAR,
    }
    readings = {}
    for name, layout in layouts.items():
        with suppress(ValueError):  # There is no such date.
            if found := _match_all(layout + _MIDNIGHT, texts):
                readings[name] = [
                    date(int(m["year"]), month_number(m["month"]), int(m["day"])) for m in found
                ]
    if len(readings) == 2 and readings["day"] != readings["month"]:
        if day_first is None:
            unclear = next(t for t, a, b in zip(texts, *readings.values(), strict=True) if a != b)
            raise InputError(
                f"The date {unclear!r} could have the day or the month first. {_WHICH_FIRST}"
            )
        del readings["month" if day_first else "day"]
    return timeline.dated(next(iter(readings.values()))) if readings else None


def _numbered(texts: list[str]) -> Timeline | None:
    """Parse labels of one same word and a number, such as "wave 2"."""
    found = _match_all(r"([^0-9]+)(?P<n>[0-9]{1,4})", texts)
    if len({m[1].casefold() for m in found}) != 1:
        return None
    return _spelt_like(Timeline([int(m["n"]) for m in found], int), found, lambda n: (0, n))
