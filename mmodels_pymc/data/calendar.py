"""The calendar: it reads the labels of periods as a `Timeline`, and continues their spelling."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from epiweeks import Week, Year

from mmodels_pymc.data import timeline
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.timeline import WEEKS, Timeline, parts_of_years
from mmodels_pymc.errors import InputError, listing, option, remedy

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
_PIVOT = 50  # A year in two digits is from 1950 to 2049.


@dataclass(frozen=True)
class Calendar:
    """What labels may not tell of themselves, under the names that `read_data` gives it."""

    day_first: bool | None = None
    weeks: str | None = None
    step: str | None = None  # With any, times of day do not count. With "week", 202401 is a week.

    @classmethod
    def of(cls, weeks: str | None, stated: "Calendar | None" = None) -> "Calendar":
        """That of periods which were read already, as weeks of a calendar or as something else."""
        stated = stated or cls()
        return replace(stated, weeks=weeks or stated.weeks, step="week" if weeks else "day")

    def read(self, labels: Sequence[Label], notes: list[str]) -> Timeline | None:
        """Read labels that are all of one form, perhaps with a remark such as "(provisional)"."""
        readers: list[Callable[[list[str]], Timeline | None]] = [
            lambda texts: _short_years(texts, notes),
            _whole_numbers,
            _spans_of_years,
            lambda texts: _weeks(texts, self, notes),
            lambda texts: _parts_of_years(texts, notes),
            lambda texts: _dates(texts, self.day_first),
            _numbered,
            lambda texts: _with_centuries(texts, self.day_first, notes),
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
        """The same, with no notes, and None in place of a refusal."""
        with suppress(InputError):
            return self.read(labels, [])
        return None


def following(
    periods: Sequence[Label], number: int, weeks: str | None = None
) -> tuple[Label, ...] | None:
    """The labels of the next periods, if those so far are evenly spaced on a line of time."""
    line = Calendar.of(weeks).if_clear(periods)
    if line is None or len(steps := set(np.diff(line.places).tolist())) > 1 or min(steps) < 1:
        return None
    return tuple(line.write(line.places[-1] + min(steps) * (1 + n)) for n in range(number))


def years_of(periods: Sequence[Label], weeks: str | None = None) -> np.ndarray | None:
    """The middle of each period in years, such as 2020.5, or None if the labels have no calendar.

    Periods that are evenly spaced on their line, as months are, are evenly spaced here too.
    """
    line = Calendar.of(weeks).if_clear(periods)
    if line is None or line.per_year is None:
        return None
    first = np.mean(timeline.in_years(line.spans[0]))
    return first + np.subtract(line.places, line.places[0]) / line.per_year


def are_rolling(periods: Sequence[Label]) -> bool:
    """Whether periods overlap, as 2015-17 and 2016-18 do. Those that share only an end do not."""
    line = Calendar().if_clear(periods)
    return bool(line and (np.diff(np.unique(line.places)) < line.length).any())


def _all(pattern: str, texts: list[str], *others: str) -> Matches:
    """The matches, if every label matches the pattern or one of the `others`."""
    found = []
    for text in texts:
        matches = (re.fullmatch(own, text, re.IGNORECASE) for own in (pattern, *others))
        if (match := next(filter(None, matches), None)) is None:
            return []
        found.append(match)
    return found


def _in_their_spelling(
    line: Timeline, found: Matches, parts: Callable[[int], tuple[int, int]]
) -> Timeline:
    """Write any place like the last label, with the year and the number that `parts` gives."""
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
    if _all(r"(19|20)[0-9]{2}[0-9]{1,4}", texts):
        return None  # 202012 is followed by 202101, not by 202013.
    if _all(r"(1[,. '][89]|2[,. '][01])[0-9]{2}", texts):  # Years formatted like the counts.
        texts = [text[0] + text[2:] for text in texts]
    found = _all(r"(-?[0-9]{1,15})(?:[.,]0{1,2})?", texts)
    if not (numbers := [int(m[1]) for m in found]):
        return None
    are_years = all(1000 <= n < 3000 for n in numbers)
    return parts_of_years(numbers, 1) if are_years else Timeline(numbers, int)


def _century(year: str) -> int:
    return int(year) + (1900 if int(year) >= _PIVOT else 2000)


def _short_years(texts: list[str], notes: list[str]) -> Timeline | None:
    """98, 99, 00, 01: numbers that are close together only as years."""
    if not _all(r"[0-9]{1,2}", texts) or not {"00", "01"} & set(texts):
        return None
    full, numbers = [_century(text) for text in texts], [int(text) for text in texts]
    if max(numbers) < 90 or max(full) - min(full) > 60:
        return None
    notes.append(f"The periods were read as the years from {min(full)} to {max(full)}.")
    return parts_of_years(full, 1)


def _with_centuries(texts: list[str], day_first: bool | None, notes: list[str]) -> Timeline | None:
    """Dates such as 1/22/20, and months such as Jan-20."""
    short = r"(?P<rest>(?:\w{1,9}[-/. ]\w{1,9}|[a-z]{3,9}|Q[1-4])[-/. ])(?P<year>[0-9]{2})"
    found = _all(short + _MIDNIGHT, texts)
    full = [f"{m['rest']}{_century(m['year'])}" for m in found]
    line = _parts_of_years(full, []) or _dates(full, day_first)
    # 20-01-22 may have its year first. Dates that are closer together that way are in doubt.
    leading = [
        f"{_century(m[1])}{m[2]}" for m in _all(r"([0-9]{2})([-/.][0-9]+[-/.][0-9]{2})", texts)
    ]
    rival = _dates(leading, None)
    if line and rival and day_first is None and _length(rival) < _length(line):
        raise InputError(
            f"The date {texts[0]!r} could have its year first or last. If first, write the years "
            f"in full. If last: {_WHICH_FIRST}"
        )
    if not (line := line or rival):
        return None
    if line.spelt:  # Months and quarters are written out, so that they show their century.
        line = parts_of_years(line.places, int(line.per_year or 1))
    notes.append(
        f"The periods have years in two digits: {texts[0]!r} was read as "
        f"{line.write(line.places[0])}."
    )
    return line


def _length(line: Timeline) -> timedelta:
    return max(line.spans)[0] - min(line.spans)[0]


def _spans_of_years(texts: list[str]) -> Timeline | None:
    """2001/02, or 2001-2005. All must have one length."""
    found = _all(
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
    """2020-12-21/2020-12-27, or "Apr 2019 to Mar 2020". All must have one length."""
    found = _all(r"(.{6,}?)(\s(?:to|[-–])\s|–)(.{6,})", texts) or _all(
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
    starts = [
        n for n, month in enumerate(_MONTHS, 1) if len(name) >= 3 and month.startswith(name.lower())
    ]
    return int(name) if name.isdigit() else next(iter(starts), 0)


def _parts_of_years(texts: list[str], notes: list[str]) -> Timeline | None:
    for part, per_year in (
        (r"[QT](?P<n>[1-4])", 4),
        (r"[HS](?P<n>[12])", 2),
        (r"(?:M(?=[0-9]))?(?P<n>[0-9]{2}|(?<=[-/M])[0-9]|[0-9](?=[-/])|[a-z]{3,9})", 12),
    ):
        leading, trailing = _YEAR + _GAP + part, part + r"(?:\.?,? |[-/._]?)" + _YEAR
        found = _all(leading, texts) or _all(trailing, texts, leading)
        if found and all(1 <= month_number(m["n"]) <= per_year for m in found):
            break
    else:
        return None
    if _all(rf"{found[0]['year']}[0-9]{{2}}", texts):
        text = f"The periods from {min(texts)} were read as months. If they are weeks, use"
        notes.append(remedy(text, step="week"))
    places = [int(m["year"]) * per_year + month_number(m["n"]) - 1 for m in found]
    return _in_their_spelling(
        parts_of_years(places, per_year), found, lambda n: (n // per_year, n % per_year + 1)
    )


def _weeks(texts: list[str], calendar: Calendar, notes: list[str]) -> Timeline | None:
    """2020-W05 or "Week 5 2020"; or 202005, where that is no month."""
    week = r"(?:W|Wk|Week|EW|KW) ?(?P<n>[0-9]{1,2})"
    found = _all(_YEAR + _GAP + week, texts) or _all(week + r"(?:,? |[-/._])" + _YEAR, texts)
    if not (found := found or _unmarked_weeks(texts, calendar, notes)):
        return None
    weeks = [(int(m["year"]), int(m["n"])) for m in found]
    name, is_settled = _calendar_of(dict(zip(weeks, texts, strict=True)), calendar.weeks, notes)
    line = timeline.weeks_of([Week(*own, WEEKS[name]).startdate() for own in weeks], name)
    days = line.days
    assert days
    line = _in_their_spelling(line, found, lambda n: timeline.week_of(days(n)[0], name))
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
        raise InputError(remedy(text, weeks="mmwr"))
    notes.append(remedy(text, weeks="mmwr"))
    return line


def _unmarked_weeks(texts: list[str], calendar: Calendar, notes: list[str]) -> Matches:
    """Numbers above 12 show weeks, unless they are so few or far apart as to be slips."""
    found = _all(_YEAR + _GAP + r"(?P<n>0[1-9]|[1-4][0-9]|5[0-3])", texts)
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
    return {name for name, system in WEEKS.items() if Year(year, system).totalweeks() == 53}


def _calendar_of(
    labels: dict[tuple[int, int], str], stated: str | None, notes: list[str]
) -> tuple[str, bool]:
    """The calendar of some (year, week), and whether they or the user settle it. Otherwise ISO."""
    possible, reason = {stated} if stated else set(WEEKS), ""
    for (year, week), label in sorted(labels.items()):
        fitting = set(WEEKS) if 1 <= week <= 52 else _with_week_53(year) if week == 53 else set()
        if stated and fitting and stated not in fitting:
            text = f"{option(weeks=stated)} has no week {label!r}. Use"
            raise InputError(remedy(text, weeks=fitting.pop()))
        if not possible & fitting:
            text = (
                f"Neither the ISO nor the MMWR calendar has the week {label!r}{reason}. A week at "
                "New Year takes the year of its middle day. Correct it, or list the periods with"
            )
            raise InputError(remedy(text, period_order=...))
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
    day, month, gap = (
        r"(?P<day>[0-9]{1,2})",
        r"(?P<month>[0-9]{1,2}|[a-z]{3,9})",
        r"(?:[-/. ]|[,.] )",
    )
    layouts = {
        "year": _YEAR + gap + month + gap + day,
        "packed": _YEAR + r"(?P<month>[0-9]{2})(?P<day>[0-9]{2})",
        "day": day + gap + month + gap + _YEAR,
        "squeezed": day + r"(?P<month>[a-z]{3})" + _YEAR,
        "month": month + gap + day + gap + _YEAR,
    }
    readings = {}
    for name, layout in layouts.items():
        try:
            if found := _all(layout + _MIDNIGHT, texts):
                readings[name] = [
                    date(int(m["year"]), month_number(m["month"]), int(m["day"])) for m in found
                ]
        except ValueError:
            continue
    if len(readings) == 2 and readings["day"] != readings["month"]:
        if day_first is None:
            unclear = next(t for t, a, b in zip(texts, *readings.values(), strict=True) if a != b)
            raise InputError(
                f"The date {unclear!r} could have the day or the month first. {_WHICH_FIRST}"
            )
        del readings["month" if day_first else "day"]
    return timeline.dated(next(iter(readings.values()))) if readings else None


def _numbered(texts: list[str]) -> Timeline | None:
    """One word and a number, such as "wave 2"."""
    found = _all(r"([^0-9]+)(?P<n>[0-9]{1,4})", texts)
    if len({m[1].casefold() for m in found}) != 1:
        return None
    return _in_their_spelling(Timeline([int(m["n"]) for m in found], int), found, lambda n: (0, n))
