"""Put the periods of a table in order on an even grid, and gather them into longer ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.data.calendar import TIME_OF_DAY, Calendar, are_rolling, timeline
from mmodels_pymc.data.calendar.timeline import Timeline
from mmodels_pymc.data.labels import Label, is_total, label_list, match
from mmodels_pymc.errors import InputError, listing, option, refusal, remedy
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.headings import likely_parts, serial_dates
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.table import split_names


@dataclass(frozen=True)
class Periods:
    """The periods in order, with gaps filled, and the position of each row or label among them."""

    labels: tuple[Label, ...]
    positions: np.ndarray
    weeks: str | None = None
    phantoms: Sequence[Label] = ()  # Gaps that may be no weeks at all.


def periods_of(table: CountTable, reading: Reading) -> Periods:
    """Each row's period. Those that cannot be ordered are kept apart, to look for more faults."""
    order, ledger = reading.period_order, reading.ledger
    if table.time is None:
        if order is not None:
            text = "period_order needs a column of periods. Name it with"
            raise refusal(text, time=...)
        if reading.calendar.day_first is not None:
            ledger.notes.append("day_first is not used: the table has no column of periods.")
        return Periods(("all",), np.zeros(len(table.frame), dtype=int))
    column, labels = table.frame[table.time], table.coded(table.time)
    if order is None and column.dtype == "category" and column.cat.ordered:
        order = list(column.cat.categories)
    with ledger.checking():
        parts = filter(None, map(table.find, split_names(table, reading.given["time"])))
        for name in dict.fromkeys([*parts, table.time]):  # The user's own columns come first.
            table.refuse_empty(name)
        texts = sorted(labels.categories)
        periods = _in_time(texts, table, reading) if order is None else _as_listed(texts, order)
        return replace(periods, positions=periods.positions[labels.set_categories(texts).codes])
    if table.time in (pair := likely_parts(table))[1:]:
        ledger.faults.append(remedy("If the periods are in two columns, use", time=pair))
    return Periods(tuple(labels.categories), labels.codes)


def _as_listed(texts: list[str], order: object) -> Periods:
    """The periods in the `order` that the user states."""
    stated = label_list(order.split(",") if isinstance(order, str) else order, "period_order")
    found = match(texts, stated)
    if len(set(stated)) < len(stated) or len(found) < len(texts):
        lacking = listing(repr(text) for text in texts if text not in found)
        detail = f" It lacks {lacking}." if lacking else ""
        raise InputError(f"period_order must list each period once.{detail}")
    return Periods(tuple(stated), np.array([stated.index(found[text]) for text in texts]))


def _in_time(texts: list[str], table: CountTable, reading: Reading) -> Periods:
    """The periods in the order that their labels tell, and after them any that is a total."""
    calendar, notes = reading.calendar, reading.notes
    if len(texts) == 1:  # It needs no order, so whatever is not plainly a period stays as it is.
        if re.fullmatch("[1-9][0-9]{4,7}", texts[0]) and not calendar.step:
            return Periods((int(texts[0]),), np.array([0]))
        is_short = re.fullmatch(r"(?![0-9]{4})\w+[-/. ]\w+[-/. ][0-9]{2}", texts[0])
        line = None if is_short else calendar.read(texts, mended := list[str]())
        return _on_grid(line, texts) if line and not mended else Periods((texts[0],), np.array([0]))
    # A total is called one, or spans all the years, as "2019-2021" may.
    years = [text for text in texts if re.fullmatch("[12][0-9]{3}", text)]
    span = f"{years[0]} ?[-–/] ?({years[-1][:2]})?{years[-1][2:]}" if len(years) > 1 else "$^"
    totals = [text for text in texts if is_total(text) or re.fullmatch(span, text)]
    parts = [text for text in texts if text not in totals]
    if (line := calendar.read(parts, notes)) is None:
        raise InputError(_unordered(table, calendar))
    if not line.days and len(dates := serial_dates(parts)) == len(parts):
        notes.append(
            f"The periods were read as plain numbers. In a spreadsheet, {parts[0]} stands for "
            f"{dates[parts[0]]}. If they are dates, format them as such, and save the table again."
        )
    # Among single cases, no week, month or year is passed over, however evenly the others lie.
    is_whole = line.days and not line.length and len(set(line.days(line.places[0]))) > 1
    grid = _on_grid(line, parts, 1 if table.is_list and is_whole else None, bool(calendar.step))
    if are_rolling(grid.labels):
        notes.append(f"The periods overlap, so they repeat cases: {listing(grid.labels, 3)}.")
    position = dict(zip(parts, grid.positions, strict=True))
    for n, total in enumerate(totals, len(grid.labels)):
        position[total] = n
        text = f"The period {total!r} looks like a total, and was kept as the last."
        notes.append(remedy(f"{text} Leave it out with", exclude={table.time: total}))
    positions = np.array([position[text] for text in texts])
    return replace(grid, labels=(*grid.labels, *totals), positions=positions)


def _unordered(table: CountTable, calendar: Calendar) -> str:
    """The message that the periods have no clear order, with the likeliest remedy."""
    texts, listed = table.levels(table.time or ""), option(period_order=...)
    problem = f"The periods {listing(map(repr, texts))} have no clear order in time."
    if not calendar.step and any(re.search(TIME_OF_DAY, text) for text in texts):
        return remedy(f"{problem} Gather them into longer ones with", step="month")
    if not calendar.step and replace(calendar, step="week").if_clear(texts):
        return remedy(f"{problem} List them with {listed}. If they are weeks, use", step="week")
    words = [text for text in texts if not re.search("[0-9]", text)]
    rest = [text for text in texts if text not in words]
    if words and len(rest) > len(words) and calendar.read(rest, []):
        text = f"{problem} List them with {listed}, or leave the odd ones out with"
        return remedy(text, exclude={table.time: words})
    text = f"{problem} Write them all one way, such as 2020, 2020-Q1 or 2020-03-01."
    order = texts if len(texts) <= 24 else ...
    return remedy(f"{text} Or list them in order, as with", period_order=order)


def _on_grid(
    line: Timeline, texts: list[str], step: int | None = None, is_interim: bool = False
) -> Periods:
    """The periods of a timeline, spaced by `step` or else by the longest step that fits them all.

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
            raise refusal(f"{text} Or take longer periods with", step="year")
        if length > 90 and (line.per_year or 0) > 12:
            text += f" Dates can be gathered with {option(step='month')}."
        raise refusal(f"{text} Or list them in order with", period_order=...)
    own = dict(zip(line.places, line.spelt, strict=False))
    grid = range(first, first + length * step, step)
    labels = tuple(own[n] if n in own else line.write(n) for n in grid)
    return Periods(labels, (places - first) // step, line.weeks, [*map(line.write, line.phantoms)])


def gather(texts: list[str], reading: Reading) -> Periods:
    """The periods of the calendar's step in which some dates or shorter periods fall."""
    calendar, notes, step = reading.calendar, reading.notes, str(reading.calendar.step)
    if (short := calendar.read(texts, notes)) is None or not (spans := short.spans):
        shapes = {re.sub(r"[0-9]+", "0", re.sub(r"[^\W\d]+", "a", text)): text for text in texts}
        raise InputError(
            f"{option(step=step)} needs dates that exist and are all written one way, such as "
            f"2020-03-01. The table has {listing(map(repr, shapes.values()), 4)}. Correct them."
        )
    middles = [first + (last - first) / 2 for first, last in spans]
    line = timeline.containing(middles, step, short.weeks or calendar.weeks or "iso")
    (first, last), (start, end) = (np.array(x, "datetime64[D]").T for x in (spans, line.spans))
    if (last - first > end - start).any():
        text = f"The period {texts[0]!r} is longer than a {step}."
        if (last - first)[0].astype(int) > 365:
            raise InputError(f"{text} Leave out the option step.")
        raise refusal(f"{text} Gather the periods with", step="year")
    if ((first < start) | (last > end)).any():
        text = f"A period that lies across two {step}s went with its middle day"
        notes.append(f"{text}, so the {step}s differ in length.")
    if step == "week" and not (short.weeks or calendar.weeks):
        text = "The weeks are ISO weeks, which start on Monday. For weeks from Sunday, use"
        notes.append(remedy(text, weeks="mmwr"))
    periods = _on_grid(line, texts, step=1)
    # An end is in doubt if it has more days without a date than lie between any two dates.
    widest = np.diff(np.unique(first)).astype(int).max(initial=0)
    unseen = np.array([first.min() - start.min(), end.max() - last.max()]).astype(int)
    ends = zip((periods.labels[0], periods.labels[-1]), unseen, strict=True)
    if partial := dict.fromkeys(label for label, days in ends if days >= widest > 0):
        reading.partial_periods = tuple(map(str, partial))
        notes.append(
            f"The dates run from {first.min()} to {last.max()}, so these {step}s may be "
            f"incomplete, with counts that are too low: {listing(partial)}."
        )
    return periods
