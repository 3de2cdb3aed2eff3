"""Put the periods of a table in order on an even grid, and gather them into longer ones."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data import timeline
from mmodels_pymc.data.calendar import TIME_OF_DAY, Calendar, are_rolling, month_number
from mmodels_pymc.data.labels import Label, as_label, is_total, label_list, match, says_total
from mmodels_pymc.data.timeline import Timeline
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.tables.table import Table

YEAR = "(?:19[5-9]|20[0-5])[0-9]"  # As likely in a column of years.
_YEAR_ALONE = r"([12][0-9]{3})(?:[.,]0+)?([ (*]\D*)?"  # Perhaps with a remark.
# The parts of a year: how many there can be, their label, and the words that name them.
_PARTS = {
    "week": (53, "W{:02}", r"week|wk|semana|semaine|settimana|woche|^k?w$"),
    "month": (12, "{:02}", r"month|(?<![a-z])m[eê]s|mois|monat|^m$"),
    "quarter": (4, "Q{}", r"quarter|qtr|trimest|quartal|^[qt]$"),
}


@dataclass(frozen=True)
class Periods:
    """The periods in order, with gaps filled, and the position of each label among them."""

    labels: tuple[Label, ...]
    positions: np.ndarray
    weeks: str | None = None
    phantoms: Sequence[Label] = ()  # Gaps that may be no weeks at all.


def part_of_year(label: str) -> tuple[str | None, int] | None:
    """The kind and the number of "Week 5", "Q2" or "March". A bare number has no kind."""
    if found := re.fullmatch(r"([^\W\d_]*)[-_. ]*([0-9]{1,2})(?:[.,]0+)?", label):
        kind = _kind_named(found[1])
        return (kind, int(found[2])) if kind or not found[1] else None
    name = label.removesuffix(".")
    return ("month", month_number(name)) if name.isalpha() and month_number(name) else None


def _kind_named(text: str) -> str | None:
    kinds = [kind for kind, (*_, words) in _PARTS.items() if re.search(words, text, re.IGNORECASE)]
    return kinds[0] if len(kinds) == 1 else None


def likely_parts(table: Table) -> list[str]:
    """A column of years and one named for their weeks, months or quarters, if there are both."""
    names = table.frame.columns.drop_duplicates(keep=False)
    parts = [name for name in names if _kind_named(name) and not _has_years(table, name)]
    years = [x for x in names if parts and table.coded(x).categories.str.fullmatch(YEAR).all()]
    return [years[0], parts[0]] if years else []


def _has_years(table: Table, name: str) -> bool:
    return bool(table.coded(name).categories.str.contains("[12][0-9]{3}").any())


def in_one_column(
    table: Table, columns: Sequence[str], step: str | None, unwanted: Collection[str] = ()
) -> tuple[Table, str]:
    """Add a column of periods, from one of years and one of their weeks, months or quarters.

    A row has no period if it lacks either, is a total, or has a label that is `unwanted`.
    """
    years = [x for x in columns if _has_years(table, x)]
    if len(columns) != 2 or len(years) != 1:
        raise InputError(
            "time must name one column of periods, or one of years with one of weeks, months or "
            f"quarters. That does not hold for {listing(map(repr, columns))}."
        )
    name = next(column for column in columns if column not in years)
    labels = table.coded(name)
    parts = {x: part_of_year(x) for x in labels.categories if x and not is_total(x)}
    kinds = {part[0] for part in parts.values() if part and part[0]}
    kind = kinds.pop() if len(kinds) == 1 else _kind_named(name) or step
    if kind not in _PARTS:
        most = max((part[1] for part in parts.values() if part), default=0)
        likeliest = "week" if most > 12 else "month" if most > 4 else "quarter"
        text = f"{name!r} could hold weeks, months or quarters. Say which, as with"
        raise InputError(remedy(text, step=likeliest))
    most, form, _ = _PARTS[kind]
    written = {x: form.format(own[1]) for x, own in parts.items() if own and 1 <= own[1] <= most}
    ignored = dict.fromkeys(unwanted, "")
    own = _rewritten(table, name, ignored | written, f"The {kind}", f"a number from 1 to {most}")
    found = (re.fullmatch(_YEAR_ALONE, label) for label in table.coded(years[0]).categories)
    forms = {m[0]: f"{m[1]}-{{}}{m[2] or ''}" for m in found if m}
    pairs = _rewritten(table, years[0], ignored | forms, "The year", "a calendar year"), own
    codes, distinct = pd.MultiIndex.from_arrays(pairs).factorize()
    periods = np.array(
        [year.replace("{}", part) if part else "" for year, part in distinct], dtype=object
    )
    return table.assign({(time := table.free_name("time")): periods[codes]}), time


def _rewritten(table: Table, name: str, new: dict[str, str], noun: str, wanted: str) -> np.ndarray:
    """A column's new labels. An empty one or a total becomes "", and any other must have one."""
    labels = table.coded(name)
    is_odd = labels.isin([x for x in labels.categories if x and x not in new and not is_total(x)])
    for row in np.flatnonzero(is_odd).tolist():
        if not any(says_total(as_label(cell)) for cell in table.frame.iloc[row]):
            text = f"{noun} {labels[row]!r} of {name!r}, in {table.where(row)}, is not {wanted}."
            advice = "Correct it, or leave such rows out with"
            raise InputError(remedy(f"{text} {advice}", exclude={name: labels[row]}))
    return np.array([new.get(x, "") for x in labels.categories], dtype=object)[labels.codes]


def read_periods(
    labels: np.ndarray,
    column: str,
    order: object,
    calendar: Calendar,
    every: bool,
    notes: list[str],
) -> Periods:
    """Order the labels of a column as they tell, or as the user does.

    With `every`, no week, month or year between them is passed over, however evenly they lie.
    """
    distinct, codes = np.unique(labels.astype(str), return_inverse=True)
    texts = distinct.tolist()
    if order is not None:
        stated = label_list(order.split(",") if isinstance(order, str) else order, "period_order")
        found = match(texts, stated)
        if len(set(stated)) < len(stated) or len(found) < len(texts):
            lacking = listing(repr(text) for text in texts if text not in found)
            raise InputError(
                "period_order must list each period "
                f"once.{f' It lacks {lacking}.' if lacking else ''}"
            )
        return Periods(tuple(stated), np.array([stated.index(found[t]) for t in texts])[codes])
    if len(texts) == 1:  # It needs no order, so whatever is not plainly a period stays as it is.
        if re.fullmatch("[1-9][0-9]{4,7}", texts[0]) and not calendar.step:
            return Periods((int(texts[0]),), codes)
        is_short = re.fullmatch(r"(?![0-9]{4})\w+[-/. ]\w+[-/. ][0-9]{2}", texts[0])
        line = None if is_short else calendar.read(texts, mended := list[str]())
        if not line or mended:
            return Periods((texts[0],), codes)
        return replace(_on_grid(line, texts), positions=codes)
    totals = _totals(texts)
    parts = [text for text in texts if text not in totals]
    if (line := calendar.read(parts, notes)) is None:
        raise _unordered([*dict.fromkeys(labels)], column, calendar)
    is_whole = line.days and not line.length and len(set(line.days(line.places[0]))) > 1
    grid = _on_grid(line, parts, 1 if every and is_whole else None, bool(calendar.step))
    if are_rolling(grid.labels):
        notes.append(f"The periods overlap, so they repeat cases: {listing(grid.labels, 3)}.")
    position = dict(zip(parts, grid.positions, strict=True))
    for n, total in enumerate(totals, len(grid.labels)):
        position[total] = n
        text = (
            f"The period {total!r} looks like a total, and was kept as the last. Leave it out with"
        )
        notes.append(remedy(text, exclude={column: total}))
    positions = np.array([position[text] for text in texts])[codes]
    return replace(grid, labels=(*grid.labels, *totals), positions=positions)


def _totals(texts: list[str]) -> list[str]:
    """The labels that stand for all the others, such as "Total", or "2019-2021" among years."""
    years = [text for text in texts if re.fullmatch("[12][0-9]{3}", text)]
    span = f"{years[0]} ?[-–/] ?({years[-1][:2]})?{years[-1][2:]}" if len(years) > 1 else "$^"
    return [text for text in texts if is_total(text) or re.fullmatch(span, text)]


def _unordered(texts: list[str], column: str, calendar: Calendar) -> InputError:
    problem = f"The periods {listing(map(repr, texts))} have no clear order in time."
    if not calendar.step and any(re.search(TIME_OF_DAY, text) for text in texts):
        return InputError(remedy(f"{problem} Gather them into longer ones with", step="month"))
    if not calendar.step and replace(calendar, step="week").if_clear(texts):
        text = f"{problem} List them with {option(period_order=...)}. If they are weeks, use"
        return InputError(remedy(text, step="week"))
    words = [text for text in texts if not re.search("[0-9]", text)]
    rest = [text for text in texts if text not in words]
    if words and len(rest) > len(words) and calendar.read(rest, []):
        text = (
            f"{problem} List them with {option(period_order=...)}, or leave the odd ones out with"
        )
        return InputError(remedy(text, exclude={column: words}))
    return InputError(
        remedy(
            f"{problem} Write them all one way, such as 2020, 2020-Q1 or 2020-03-01. Or list them "
            "in order, as with",
            period_order=texts if len(texts) <= 24 else ...,
        )
    )


def _on_grid(
    line: Timeline, texts: list[str], step: int | None = None, is_interim: bool = False
) -> Periods:
    """Space the places by `step`, or else by the longest step that fits them all.

    A grid that `is_interim` will be gathered into longer periods, so it may be mostly gaps.
    """
    places, slack = np.array(line.places), 20_000 if is_interim else 120 if step else 20
    first = int(places.min())
    step = step or int(np.gcd.reduce(places - first)) or 1
    length, n_seen = (int(places.max()) - first) // step + 1, len(set(line.places))
    if length > 4 * n_seen + slack:
        text = (
            f"The {n_seen} periods from {texts[places.argmin()]} to {texts[places.argmax()]} are "
            f"so unevenly spaced that filling the gaps would make {length:,}. Look for a mistyped "
            "one."
        )
        if is_interim:
            raise InputError(text)
        if slack > 20:
            raise InputError(remedy(f"{text} Or take longer periods with", step="year"))
        if length > 90 and (line.per_year or 0) > 12:
            text += f" Dates can be gathered with {option(step='month')}."
        raise InputError(remedy(f"{text} Or list them in order with", period_order=...))
    own = dict(zip(line.places, line.spelt, strict=False))
    grid = range(first, first + length * step, step)
    labels = tuple(own[n] if n in own else line.write(n) for n in grid)
    return Periods(labels, (places - first) // step, line.weeks, [*map(line.write, line.phantoms)])


def gather(texts: list[str], step: str, calendar: Calendar, notes: list[str]) -> Periods:
    """Find the week, month, quarter or year in which each date or shorter period falls."""
    if (short := calendar.read(texts, notes)) is None or not (spans := short.spans):
        shapes = {re.sub(r"[0-9]+", "0", re.sub(r"[^\W\d]+", "a", text)): text for text in texts}
        raise InputError(
            f"{option(step=step)} needs dates that exist and are all written one way, such as "
            f"2020-03-01. The table has {listing(map(repr, shapes.values()), 4)}. Correct them."
        )
    middles = [first + (last - first) / 2 for first, last in spans]
    line = timeline.containing(middles, step, short.weeks or calendar.weeks or "iso")
    bounds = line.spans
    if any(
        (last - first) > (end - start)
        for (first, last), (start, end) in zip(spans, bounds, strict=True)
    ):
        text = f"The period {texts[0]!r} is longer than a {step}."
        if (spans[0][1] - spans[0][0]).days > 365:
            raise InputError(f"{text} Leave out the option step.")
        raise InputError(remedy(f"{text} Gather the periods with", step="year"))
    if any(a < start or b > end for (a, b), (start, end) in zip(spans, bounds, strict=True)):
        notes.append(
            f"A period that lies across two {step}s went with its middle day, so the {step}s "
            "differ in length."
        )
    if step == "week" and not (short.weeks or calendar.weeks):
        text = "The weeks are ISO weeks, which start on Monday. For weeks from Sunday, use"
        notes.append(remedy(text, weeks="mmwr"))
    periods = _on_grid(line, texts, step=1)
    starts = np.unique([first.toordinal() for first, _ in spans])
    widest = np.diff(starts).max(initial=0)  # A longer silence at either end is a sign.
    unseen = min(spans)[0] - min(bounds)[0], max(bounds)[1] - max(spans)[1]
    ends = zip((periods.labels[0], periods.labels[-1]), unseen, strict=True)
    if partial := list(dict.fromkeys(label for label, gap in ends if gap.days >= widest > 0)):
        notes.append(
            f"The dates run from {min(spans)[0]} to {max(spans)[1]}, so these {step}s may be "
            f"incomplete, with counts that are too low: {listing(partial)}."
        )
    return periods
