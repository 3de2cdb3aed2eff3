"""Unpivot a table that has a column of counts for each outcome, period, area or age group."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import is_total, says_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.files import check_rows
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables import titles_and_footers
from mmodels_pymc.readers.tables.counts import cases_in, holds_counts
from mmodels_pymc.readers.tables.headings import Headings, by_stem, serial_dates, stem_of
from mmodels_pymc.readers.tables.periods import in_one_column, part_of_year
from mmodels_pymc.readers.tables.roles import OFFSETS, Given, split_names
from mmodels_pymc.readers.tables.table import Table

_NOUNS = {"time": "period", "area": "area", "age": "age group", "outcome": "outcome"}


def stack(
    table: Table, axis: str, labels: Sequence[str], families: Mapping[str, Sequence[str]]
) -> Table:
    """Make each family of columns one column, and label its layers in the column `axis`."""
    size, used = len(table.frame), {name for family in families.values() for name in family}
    check_rows(size * len(labels), f"In long form, {table.name}")
    rest = replace(table, frame=table.frame.loc[:, ~table.frame.columns.isin(used)])
    columns: dict[str, object] = {axis: np.repeat(np.array(labels, dtype=object), size)}
    for name, family in families.items():
        columns[name] = pd.concat([table.frame[table.require(x, name)] for x in family]).array
    return replace(
        rest.keep(np.tile(np.arange(size), len(labels))).assign(columns),
        stacked={axis: labels, **families},
        layer=np.repeat(np.arange(len(labels)), size),
    )


def long_form(
    table: Table,
    given: Given,
    options: Options,
    on_map: Callable[[], Iterable[str]],
    ledger: Ledger,
) -> tuple[Table, Given]:
    """The table with one column of counts and one of periods, and the names of its parts then."""
    given = {role: split_names(table, names) for role, names in given.items()}
    counts = [table.find(name) or "" for name in given["observed"]]
    if options.wide:
        table, given = _unpivoted(table, given, options, on_map, ledger)
    elif len(counts) > 1 and all(counts):
        if any(len(family) == len(counts) for family in by_stem(counts).values()):
            text = (
                f"The count columns {listing(counts, 3)} are named like periods, and were read as "
                "outcomes. If they are periods, use"
            )
            ledger.notes.append(remedy(text, wide="time"))
        table, given = _stacked(table, given, "outcome", dict(zip(counts, counts, strict=True)), {})
    if len(given["time"]) < 2:
        return table, given
    columns = [table.require(name.strip(), "time") for name in given["time"]]
    table = titles_and_footers.unmerged(table, columns, [], ledger.notes)
    unwanted = [x for own in options.chosen if not own.keeps for x in own.values]
    table, time = in_one_column(table, columns, options.step, unwanted)
    if options.wide == "time":  # Most years have no week 53 to put in its column.
        periods = table.frame[time]
        seen = periods[table.coded(given["observed"][0]) != ""]
        table = table.keep((periods.isin(seen) | ~periods.str.endswith("W53")).to_numpy())
    return table, {**given, "time": [time]}


def _unpivoted(
    table: Table,
    given: Given,
    options: Options,
    on_map: Callable[[], Iterable[str]],
    ledger: Ledger,
) -> tuple[Table, Given]:
    """Find the count columns among those that play no other part, and stack them."""
    axis, names = str(options.wide), given["observed"]
    named = {table.find(x) for role, own in given.items() if role != "observed" for x in own}
    by_default = {table.find(role) for role, own in given.items() if not own} - {*named, None}
    taken = {*named, *by_default, *(table.find(own.column) for own in options.chosen)}
    free = [name for name in table.frame.columns if name not in taken]
    # A total among areas is stacked, and is then skipped as any row of totals is.
    totals = [] if axis == "area" else [*filter(is_total if axis == "age" else says_total, free)]
    years = None
    if axis == "time" and (given["time"] or table.find("time") in by_default):
        years = table.require(next(iter(given["time"]), "time"), "time")
    families = {} if years or axis == "area" else by_stem(free, axis)
    if len(names) == 1 and not table.find(names[0]) and stem_of(names[0]) in families:
        found = families[stem_of(names[0])]
    elif families and not names:
        offsets = {*OFFSETS, *(stem_of(name) for role in OFFSETS for name in given[role])}
        found = _only_family(table, {x: own for x, own in families.items() if x not in offsets})
        if axis == "age" and found == families.get(""):  # A garbled group must not be lost.
            known = {name for own in families.values() if len(own) > 1 for name in own}
            odd = [x for x in free if x not in known and re.search("[0-9]", x)]
            found = {x: x for x in odd if holds_counts(table, x)} | found
    elif names or years or axis == "area":
        areas = set(on_map() if axis == "area" else ())
        counts = [table.require(name, "observed") for name in names] or [
            x for x in free if x not in totals and (x in areas or holds_counts(table, x))
        ]
        found = _parts_of(years, counts, ledger) if years else _labelled(counts, axis)
    elif found := serial_dates(free) if axis == "time" else {}:
        ledger.notes.append(
            f"The headings were read as a spreadsheet's dates: {min(found)} is {found[min(found)]}."
        )
    if not found:
        text = f"No column of {table.name} seems to be the counts of one {_NOUNS[axis]}:"
        raise InputError(remedy(f"{text} {listing(table.frame, 20)}. Name them with", observed=...))

    for name in [] if names else [x for x in totals if x not in found]:
        cases = cases_in(table, name).sum()
        ledger.found += int(cases)
        ledger.skip(cases, f"the column {name!r}, which is no {_NOUNS[axis]}")
    others = {
        stem: [by_label[label] for label in found.values()]
        for stem, own in families.items()
        if stem and not table.find(stem) and found.keys().isdisjoint(own)
        if (by_label := {label: name for name, label in own.items()}).keys() >= {*found.values()}
    }
    used = {*found, *totals, *(name for family in others.values() for name in family)}
    text = f"{counted(len(found), 'column')} of counts became {_NOUNS[axis]}s: {listing(found, 4)}."
    unused, why = [name for name in free if name not in used], ""
    if axis == "time" and not years:
        unused = [name for name in unused if re.search("(19|20)[0-9]{2}", name)]
        why = ", though they name a year"
    ledger.notes.append(f"{text} These did not{why}: {listing(unused, 4)}." if unused else text)
    if not years:
        return _stacked(table, given, axis, found, others)
    table, own = _stacked(table, {**given, "part": []}, "part", found, others)
    return table, {role: own[role] for role in given} | {"time": [years, *own["part"]]}


def _stacked(
    table: Table, given: Given, axis: str, found: Headings, others: Mapping[str, list[str]]
) -> tuple[Table, Given]:
    """Stack the counts, any offsets that have a column for each of them, and the `others`."""
    named = {table.find(name) for role, names in given.items() if role != axis for name in names}
    name = next(iter(given[axis]), axis)
    if axis in _NOUNS and table.find(name) not in (None, *named):
        raise InputError(
            f"There is a count column for each {_NOUNS[axis]}, and also the column {name!r}. Use "
            "one form."
        )
    if len(found) < len(given["observed"]):
        raise InputError(
            f"observed names a column twice: {listing(given['observed'])}. List each once."
        )
    own = {"observed": list(found)}
    for role in OFFSETS:
        if len(given[role]) not in (0, 1, len(found)):
            raise InputError(
                f"{role} must name one column, or one for each of the {len(found)} count columns."
            )
        if len(given[role]) > 1 and all(map(table.find, given[role])):
            own[role] = [table.require(name, role) for name in given[role]]
    used = {name for family in own.values() for name in family}
    families = {stem: family for stem, family in others.items() if used.isdisjoint(family)}
    names = {role: table.free_name(role) for role in own}
    families |= {names[role]: family for role, family in own.items()}
    name = table.free_name(name)
    if name not in given["strata"]:  # Ages may be standardised over, and then are no axis.
        names[axis] = name
    table = stack(table, name, list(found.values()), families)
    return table, {**given, **{role: [name] for role, name in names.items()}}


def _labelled(counts: list[str], axis: str) -> Headings:
    """The labels without their stem, if all have one, and otherwise the headings as they are."""
    families = by_stem(counts, axis).values() if axis != "area" else ()
    return next((own for own in families if len(own) == len(counts)), {x: x for x in counts})


def _parts_of(years: str, counts: list[str], ledger: Ledger) -> Headings:
    """The weeks, months or quarters beside a column of years."""
    parts = {name: part for name in counts if (part := part_of_year(name))}
    numbers = [number for _, number in parts.values()]
    if len(counts) == 12 and (len(parts) < 12 or not any(kind for kind, _ in parts.values())):
        is_sorted = not parts and counts == sorted(counts, key=str.casefold)
        if not is_sorted and all(counts[n - 1 : n] == [x] for x, (_, n) in parts.items()):
            ledger.notes.append(
                f"The twelve columns from {counts[0]!r} to {counts[-1]!r} were taken in order, as "
                "January to December."
            )
            return {name: f"M{n}" for n, name in enumerate(counts, 1)}
    if len(parts) < min(len(counts), 12):
        text = (
            f"Beside the years in {years!r}, each count column must be a week, a month or a quarter"
            f", and {listing(repr(x) for x in counts if x not in parts)} may not be. If they are "
            "whole periods, remove that column. Otherwise list the counts in order with"
        )
        raise InputError(remedy(text, observed=...))
    if sum(np.diff(numbers) < 0) == 1 and numbers[-1] < numbers[0] and len(numbers) > 2:
        raise InputError(
            f"The columns run from {counts[0]!r} to {counts[-1]!r}, across New Year, so {years!r} "
            "does not give the year of each. Put each calendar year in a row, from its start."
        )
    return {name: name for name in parts}


def _only_family(table: Table, families: Mapping[str, Headings]) -> Headings:
    """Plain labels, or else the one family of several columns."""
    long = {stem: own for stem, own in families.items() if len(own) > 1} or families
    if "" in long or len(long) < 2:
        return long.get("") or next(iter(long.values()), {})
    text = f"Several sets of columns of {table.name} could be the counts: {listing(long)}."
    raise InputError(remedy(f"{text} Name the counts with", observed=next(iter(long))))
