"""Put the labels of periods on an evenly spaced line of time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from mmodels_pymc.data.labels import Label, label_list, match
from mmodels_pymc.errors import InputError, counted, listing

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_YEAR = r"(?P<year>[12][0-9]{3})"
_GAP = r"[-/. _]?"
_MIDNIGHT = r"(?:[ T]0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:?00)?| 12:00(?::00)? AM)?"
_ADVICE = "List the periods in order with period_order= (--period-order)."


@dataclass(frozen=True)
class _Line:
    """Each label's place in time, and how to write the label of any place."""

    places: Sequence[int]
    write: Callable[[int], Label]
    rewrite: bool = False  # Whether the table's own spellings give way to `write`.


def read_periods(
    labels: np.ndarray, order: Sequence[Any] | None, day_first: bool | None, notes: list[str]
) -> tuple[tuple[Label, ...], np.ndarray]:
    """Return the periods in order, with gaps filled, and the position of each label among them."""
    distinct, codes = np.unique(labels.astype(str), return_inverse=True)
    texts = distinct.tolist()
    if order is not None:
        stated = label_list(order, "period_order")
        found = match(texts, stated)
        if len(set(stated)) < len(stated) or len(found) < len(texts):
            lacking = listing(repr(text) for text in texts if text not in found)
            raise InputError(
                "period_order must list each period "
                f"once.{f' It lacks {lacking}.' if lacking else ''}"
            )
        return tuple(stated), np.array([stated.index(found[text]) for text in texts])[codes]
    readers = (
        _whole_numbers,
        _spans,
        _parts_of_years,
        _weeks,
        lambda t: _dates(t, day_first),
        _numbered,
    )
    line = next(filter(None, (reader(texts) for reader in readers)), None)
    if line is None and len(texts) == 1:
        return (texts[0],), codes
    if line is None:
        raise InputError(
            f"The periods {listing(map(repr, texts))} have no clear order in time. Write them all "
            f"one way, such as 2020, 2020-Q1 or 2020-03-01. Or: {_ADVICE}"
        )
    places = np.array(line.places)
    first, step = int(places.min()), int(np.gcd.reduce(places - places.min())) or 1
    length, n_seen = (int(places.max()) - first) // step + 1, len(set(line.places))
    if length > 4 * n_seen + 20:
        raise InputError(
            f"The {n_seen} periods from {texts[places.argmin()]} to {texts[places.argmax()]} are "
            f"so unevenly spaced that filling the gaps would make {length:,}. Look for a mistyped "
            f"one. Or: {_ADVICE}"
        )
    own = {} if line.rewrite else dict(zip(line.places, texts, strict=True))
    grid = range(first, first + length * step, step)
    if gaps := [line.write(place) for place in sorted(set(grid) - set(line.places))]:
        notes.append(
            f"The table has no rows for {counted(len(gaps), 'period')}, kept as unobserved: "
            f"{listing(gaps)}."
        )
    periods = tuple(own.get(place, line.write(place)) for place in grid)
    return periods, ((places - first) // step)[codes]


def _all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """The matches, if every label matches."""
    matches = [re.fullmatch(pattern, text, re.IGNORECASE) for text in texts]
    return matches if all(matches) else []  # type: ignore[return-value]


def _whole_numbers(texts: list[str]) -> _Line | None:
    if _all(r"(19|20)[0-9]{2}[0-9]{1,4}", texts) and len(texts) > 1:
        return None  # 202012 is followed by 202101, not by 202013.
    if _all(r"(1[,. '][89]|2[,. '][01])[0-9]{2}", texts):  # Years formatted like the counts.
        texts = [text[0] + text[2:] for text in texts]
    found = _all(r"(-?[0-9]{1,15})(?:[.,]0{1,2})?", texts)
    return _Line([int(m[1]) for m in found], int, rewrite=True) if found else None


def _spans(texts: list[str]) -> _Line | None:
    """2001/02, or 2001-2005. All must have one length."""
    found = _all(
        rf"(?P<prefix>[a-z]* ?){_YEAR}(?P<mark> ?[-/–] ?)(?P<end>[0-9]{{2}}|[12][0-9]{{3}})", texts
    )
    lengths = {(int(m["end"]) - int(m["year"])) % 100 for m in found}
    if len(lengths) != 1 or max(lengths) > 20:
        return None
    one, length = found[0], lengths.pop()
    return _Line(
        [int(m["year"]) for m in found],
        lambda year: f"{one['prefix']}{year}{one['mark']}{str(year + length)[-len(one['end']) :]}",
    )


def _month(name: str) -> int:
    """The number of a month written in English or in digits, or 0."""
    starts = [
        n for n, month in enumerate(_MONTHS, 1) if len(name) >= 3 and month.startswith(name.lower())
    ]
    return int(name) if name.isdigit() else next(iter(starts), 0)


def _parts_of_years(texts: list[str]) -> _Line | None:
    for part, in_year, written in (
        (r"[QT](?P<n>[1-4])", 4, "Q{}"),
        (r"[HS](?P<n>[12])", 2, "H{}"),
        (r"(?:M(?=[0-9]))?(?P<n>[0-9]{2}|(?<=[-/M])[0-9]|[0-9](?=[-/])|[a-z]{3,9})", 12, "{:02}"),
    ):
        found = _all(_YEAR + _GAP + part, texts) or _all(part + _GAP + _YEAR, texts)
        if found and all(1 <= _month(m["n"]) <= in_year for m in found):
            return _Line(
                [int(m["year"]) * in_year + _month(m["n"]) - 1 for m in found],
                lambda place: f"{place // in_year}-{written.format(place % in_year + 1)}",  # noqa: B023
            )
    return None


def _weeks(texts: list[str]) -> _Line | None:
    try:
        days = [
            date.fromisocalendar(int(m["year"]), int(m["n"]), 1)
            for m in _all(rf"{_YEAR}{_GAP}W(?P<n>[0-9]{{1,2}})", texts)
        ]
    except ValueError:
        return None
    return (
        _Line(
            [day.toordinal() // 7 for day in days],
            lambda n: f"{date.fromordinal(7 * n + 1):%G-W%V}",
        )
        if days
        else None
    )


def _dates(texts: list[str], day_first: bool | None) -> _Line | None:
    day, month, gap = (
        r"(?P<day>[0-9]{1,2})",
        r"(?P<month>[0-9]{1,2}|[a-z]{3,9})",
        r"(?:[-/. ]|[,.] )",
    )
    layouts = {
        "year": _YEAR + gap + month + gap + day,
        "packed": _YEAR + r"(?P<month>[0-9]{2})(?P<day>[0-9]{2})",
        "day": day + gap + month + gap + _YEAR,
        "month": month + gap + day + gap + _YEAR,
    }
    readings = {}
    for name, layout in layouts.items():
        try:
            if found := _all(layout + _MIDNIGHT, texts):
                readings[name] = [
                    date(int(m["year"]), _month(m["month"]), int(m["day"])) for m in found
                ]
        except ValueError:
            continue
    if len(readings) == 2 and readings["day"] != readings["month"]:
        if day_first is None:
            unclear = next(t for t, a, b in zip(texts, *readings.values(), strict=True) if a != b)
            raise InputError(
                f"The date {unclear!r} could have the day or the month first. Say which with "
                "day_first= (--day-first or --month-first)."
            )
        del readings["month" if day_first else "day"]
    return _calendar(next(iter(readings.values()))) if readings else None


def _calendar(days: list[date]) -> _Line:
    """Dates on one day of the month, or all on its last, are spaced in months; others in days."""
    shift = timedelta(
        days=1 if all((day + timedelta(days=1)).day == 1 for day in days) else 1 - days[0].day
    )
    starts = [day + shift for day in days]
    if any(start.day != 1 for start in starts):
        return _Line(
            [day.toordinal() for day in days],
            lambda n: date.fromordinal(n).isoformat(),
            rewrite=True,
        )
    months = [12 * start.year + start.month - 1 for start in starts]
    return _Line(months, lambda n: (date(n // 12, n % 12 + 1, 1) - shift).isoformat(), rewrite=True)


def _numbered(texts: list[str]) -> _Line | None:
    """One word and a number, such as "wave 2"."""
    found = _all(r"([^0-9]+)([0-9]{1,4})", texts)
    if len({m[1].casefold() for m in found}) != 1:
        return None
    return _Line([int(m[2]) for m in found], lambda n: f"{found[0][1]}{n}")
