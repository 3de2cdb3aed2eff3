"""The keyed join of a further table to the cells: of populations, reference rates or a future."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.calendar.timeline import in_years
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.errors import InputError, counted, listing
from mmodels_pymc.readers.tables.rows import Column, CountRows, KeyedRows
from mmodels_pymc.readers.tables.table import Table, agrees, first_repeat, groups_of

type Times = tuple[np.ndarray, np.ndarray]  # The number of each row's series, and the row's time.

_FURTHEST = 60  # Years from the counts, beyond which a population is taken for a mistake.


def respelt(labels: Sequence[str], known: Sequence[Label], calendar: Calendar) -> dict[str, str]:
    """The known label that each stands for: as typed, loosely, or with the same days or ages."""
    ours = [str(label) for label in known]
    if len(found := match(labels, ours)) == len(labels):
        return found
    own, other = calendar.if_clear(ours), calendar.if_clear(labels)
    if not (own and own.days and other and other.days):
        return ages.respelt(labels, ours) | found
    label_of = dict(zip(own.spans, ours, strict=False))
    pairs = zip(labels, other.spans, strict=False)
    return {label: label_of[span] for label, span in pairs if span in label_of} | found


def positions_among(
    labels: Sequence[str], known: Sequence[Label], calendar: Calendar
) -> np.ndarray:
    """The position of each label among the `known` ones, however it is spelt, or −1."""
    found = respelt(labels, known, calendar)
    return pd.Index([*map(str, known)]).get_indexer([found.get(label) for label in labels])


def cell_numbers(ours: pd.DataFrame, theirs: pd.DataFrame, calendar: Calendar) -> list[np.ndarray]:
    """A number for each row of both frames, the same where all the columns of `theirs` agree.

    Those columns are categorical in `ours`. A row with a label that they lack gets −1.
    """
    codes = pd.DataFrame(index=range(len(ours) + len(theirs)))
    for key, column in theirs.items():
        own, labels = ours[key].array, pd.Categorical(column)
        place = positions_among([*map(str, labels.categories)], own.categories, calendar)
        codes[key] = np.append(own.codes, place[labels.codes])
    numbers = np.where((codes >= 0).all(axis=1), groups_of(codes, list(codes)), -1)
    return np.split(numbers, [len(ours)])


def rows_for[K: Column](
    cells: pd.DataFrame, table: Table, keys: Mapping[K, str], used: list[str], calendar: Calendar
) -> np.ndarray:
    """Each cell's row of a table, or −1. The table's columns have the `keys`, or are `used`."""
    theirs = pd.DataFrame({key: table.coded(column) for key, column in keys.items()})
    wanted, found = cell_numbers(cells, theirs, calendar)
    rows = np.flatnonzero(found >= 0)
    if pair := first_repeat(found[rows]):
        names = " and ".join(keys.values())
        text = f"The {names} in {table.where(rows[pair[1]])} came before."
        if others := sorted(table.others([*keys.values(), *used])):
            text += f" These columns are not keys: {listing(others)}."
        raise InputError(f"{text} Give one row for each {names}.")
    return np.append(rows, -1)[pd.Index(found[rows]).get_indexer(wanted)]


def attach_all(rows: CountRows, sources: list[KeyedRows], notes: list[str]) -> CountRows:
    """Fill in what the rows lack from each of several sources in turn."""
    return reduce(lambda rows, source: attach(rows, source, notes), sources, rows)


def attach(rows: CountRows, source: KeyedRows, notes: list[str]) -> CountRows:
    """Fill in the offsets and covariates that the rows lack from a source, interpolated in time."""
    keys = source.frame[[key for key in source.keys if key != "time"]]
    ours, theirs = cell_numbers(rows.frame, keys, rows.calendar)
    now, then = times(rows, source)
    own = {name.casefold() for name in rows.table.frame.columns}
    offsets = sorted(source.offsets) if set(rows.strata) <= set(source.strata) else []
    estimated: dict[str, list[str]] = {}
    new: list[Column] = [x for x in source.covariates if x.name.casefold() not in own]
    for name in offsets + new:
        values = source.frame[name].where(~np.isnan(then))
        found, between, beyond = at_times(values, (theirs, np.nan_to_num(then)), (ours, now))
        needed = np.ones(len(ours), dtype=bool)
        if name in rows.frame:
            if name in rows.table.offsets and (abs(rows[name] - found) > 1e-3 * found).any():
                text = f"{rows.name} and {source.name} differ in {name}."
                notes.append(f"{text} The second is used only where the first has none.")
            found = found.where(needed := rows.frame[name].isna().to_numpy(), rows.frame[name])
        rows = rows.assign({name: found})
        if name in new and agrees(source.frame[name][theirs >= 0], theirs[theirs >= 0]):
            continue  # The covariate does not change over time.
        for how, which in (("interpolated in", between), ("held level in", beyond)):
            if len(periods := rows.labels("time")[np.unique(rows["time"][which & needed])]):
                text = f"{how} {counted(len(periods), 'period')} ({listing(periods, 3)})"
                estimated.setdefault(text, []).append(name if isinstance(name, str) else name.name)
    for text, names in estimated.items():
        censuses = listing(source.frame["time"].iloc[np.argsort(then)].unique(), 6)
        notes.append(f"{source.name} has {listing(names, 4)} for {censuses}: {text}.")
    unusable = {name: x for name, x in source.unusable.items() if name.casefold() not in own}
    return replace(rows, unusable={**unusable, **rows.unusable})


def at_times(
    values: pd.Series, known: Times, wanted: Times
) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    """The values at the wanted times: numbers by linear interpolation, and others the nearest.

    Beside them come the masks of the times that lay between known ones, and beyond them.
    """
    table, rows = (pd.DataFrame({"series": x, "time": t.astype(float)}) for x, t in (known, wanted))
    table = table[values.notna().to_numpy()].reset_index().sort_values("time")
    order = np.argsort(wanted[1], kind="stable")
    sides = np.empty((2, len(rows)), dtype=int)  # The known rows before and after, or −1.
    for side, direction in zip(sides, ("backward", "forward"), strict=True):
        joined = pd.merge_asof(rows.iloc[order], table, "time", by="series", direction=direction)
        side[order] = joined["index"].fillna(-1)
    before, after = np.where(sides < 0, sides[::-1], sides)
    width = known[1][after] - known[1][before]
    share = (wanted[1] - known[1][before]) / np.where(width > 0, width, np.inf)
    first, last = (pd.Series(values.array.take(x, allow_fill=True)) for x in (before, after))
    is_number = values.dtype.kind == "f"
    found = first + share * (last - first) if is_number else first.where(share <= 0.5, last)
    return found, width > 0, (sides < 0).sum(axis=0) == 1


def times(rows: CountRows, source: KeyedRows) -> tuple[np.ndarray, np.ndarray]:
    """The time of each row of the counts, and of each row of a source, on one scale."""
    if "time" not in source.frame:
        return np.zeros(len(rows.frame)), np.zeros(len(source.frame))
    codes, censuses = pd.factorize(source.frame["time"])
    now, then = _on_one_scale([*map(str, rows.labels("time"))], list(censuses), rows.calendar)
    if not (abs(now[:, None] - then) <= _FURTHEST).any():
        if len(censuses) > 1:
            raise InputError(
                f"The periods of {source.name} ({listing(censuses, 4)}) cannot be set beside those "
                f"of the counts ({listing(rows.labels('time'), 4)}). Write both one way."
            )
        then = np.array([now.min() - 1])
    return now[rows["time"]], then[codes]


def _on_one_scale(periods: list[str], censuses: list[str], calendar: Calendar) -> list[np.ndarray]:
    """The times of the counts' periods and of a second table's, in years if they have dates.

    A period that lies within one of the second table's, as a month does in its year, stands at
    the same time. What cannot be placed is NaN.
    """
    ours, theirs = _with_century(periods, censuses), _with_century(censuses, periods)
    # Beside weeks, 202401 is a week only if the counts spell one so too.
    other = replace(calendar, step=calendar.step if set(periods) & set(censuses) else "day")
    spans, known = (x.spans if x else [] for x in (calendar.read(ours, []), other.read(theirs, [])))
    if not spans or not known:
        if all(re.fullmatch("-?[0-9]{1,4}", text) for text in (*periods, *censuses)):
            return [np.array(periods, dtype=float), np.array(censuses, dtype=float)]
        found = match(censuses, periods)
        places = [periods.index(found[text]) if text in found else np.nan for text in censuses]
        return [np.arange(len(periods), dtype=float), np.array(places, dtype=float)]
    if len({first.year for first, last in known if first == last}) == len(known):  # A day a year.
        known = [(date(day.year, 1, 1), date(day.year, 12, 31)) for day, _ in known]
    (start, end), (since, until) = (np.array([*map(in_years, own)]).T for own in (spans, known))
    middle, centres = (start + end) / 2, (since + until) / 2
    nearest = abs(middle[:, None] - centres).argmin(axis=1)
    within = (since[nearest] <= middle) & (middle < until[nearest])
    within &= end - start <= (until - since)[nearest] + 1e-9
    return [np.where(within, centres[nearest], middle), centres]


def _with_century(texts: list[str], others: list[str]) -> list[str]:
    """Years in two digits, with the century that brings them nearest to the `others`."""
    years = [int(found[0]) for text in others if (found := re.search("[12][0-9]{3}", text))]
    if not years or not all(re.fullmatch("[0-9]{1,2}", text) for text in texts):
        return texts
    return [str(int(x) + 100 * round((float(np.median(years)) - int(x)) / 100)) for x in texts]
