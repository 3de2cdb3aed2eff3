"""Unpivot a table that has a column of counts for each outcome, period, area or age group."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import is_total, noun, one_spelling, says_total
from mmodels_pymc.errors import InputError, counted, listing, refusal, remedy
from mmodels_pymc.readers.files import check_rows
from mmodels_pymc.readers.options import ERRORS, OFFSETS, Given, Reading, response
from mmodels_pymc.readers.tables import headings
from mmodels_pymc.readers.tables.counts import cases_in, holds_counts
from mmodels_pymc.readers.tables.headings import Headings, by_stem, stem_of
from mmodels_pymc.readers.tables.layout import unmerged
from mmodels_pymc.readers.tables.table import Table

type Families = Mapping[str, Sequence[str]]  # The columns that become one, under its name.


def stack[T: Table](table: T, axis: str, labels: Sequence[str], families: Families) -> T:
    """Make each family of columns one column, and add the column `axis` with their `labels`."""
    size, used = len(table.frame), {name for family in families.values() for name in family}
    check_rows(size * len(labels), f"In long form, {table.name}")
    source, rows = np.indices((len(labels), size)).reshape(2, -1)
    columns: dict[str, object] = {axis: np.array(labels, dtype=object)[source]}
    for name, family in families.items():
        columns[name] = pd.concat([table.frame[table.require(x, name)] for x in family]).array
    rest, stacked = table.frame.drop(columns=used).iloc[rows], {axis: labels, **families}
    return replace(table, frame=rest, stacked=stacked, source=source).assign(columns)


def long_form(table: Table, given: Given, reading: Reading) -> Table:
    """The table with one column of counts and one of periods. `given` gets their names."""
    counts = [table.find(name) or "" for name in given[response(given)]]
    if reading.wide:
        table = _unpivoted(table, given, reading.wide, reading)
    elif len(counts) > 1 and all(counts):
        if any(len(family) == len(counts) for family in by_stem(counts).values()):
            text = f"The count columns {listing(counts, 3)} are named like periods, and were read"
            reading.notes.append(
                remedy(f"{text} as outcomes. If they are periods, use", wide="time")
            )
        table = _stacked(table, given, "outcome", {name: name for name in counts}, {})
    if len(given["time"]) < 2:
        return table
    columns = [table.require(name.strip(), "time") for name in given["time"]]
    table, given["time"] = unmerged(table, columns, [], reading.notes), [table.free_name("time")]
    unwanted = [x for own in reading.conditions if not own.keeps for x in own.values]
    periods = pd.Series(headings.joined_periods(table, columns, reading.step, unwanted))
    table = table.assign({given["time"][0]: periods.to_numpy()})
    if reading.wide == "time":  # Most years have no week 53 to put in its column.
        seen = periods[table.coded(given[response(given)][0]) != ""]
        table = table.keep((periods.isin(seen) | ~periods.str.endswith("W53")).to_numpy())
    return table


def with_one_outcome(table: Table, given: Given, reading: Reading) -> Table:
    """The table with several columns of outcomes joined in one. `given` gets its name."""
    if len(given["outcome"]) < 2:
        return table
    columns = [table.require(name.strip(), "outcome") for name in given["outcome"]]
    if len(set(columns)) < len(columns):
        raise InputError(f"outcome names a column twice: {listing(columns)}. List each once.")
    table = unmerged(table, columns, [], reading.notes)
    given["outcome"] = [table.free_name(" / ".join(columns))]
    labels, reading.outcome_levels = joined_outcomes(table, columns, reading.notes)
    return table.assign({given["outcome"][0]: labels})


def joined_outcomes(
    table: Table, columns: list[str], notes: list[str]
) -> tuple[np.ndarray, dict[str, dict[str, str]]]:
    """Each row's outcome, such as "black / female"; and each column's level for each outcome.

    A row that lacks one of the levels has the outcome "".
    """
    levels = pd.DataFrame({x: one_spelling(table.labels(x), "outcomes", notes) for x in columns})
    codes, combinations = pd.MultiIndex.from_frame(levels).factorize()
    labels = [" / ".join(parts) if all(parts) else "" for parts in combinations]
    by_column = zip(columns, zip(*combinations, strict=True), strict=True)
    of_outcome = {name: dict(zip(labels, own, strict=True)) for name, own in by_column}
    return np.array(labels, dtype=object)[codes], of_outcome


def _unpivoted(table: Table, given: Given, axis: str, reading: Reading) -> Table:
    """Find the count columns over an axis, among those that have no other role, and stack them."""
    names = given[response(given)]
    named = {table.find(x) for role, own in given.items() if role != response(given) for x in own}
    by_default = {
        table.find(role)
        for role, own in given.items()
        if not own and role not in ("value", *ERRORS)
    } - {*named, None}
    taken = {*named, *by_default, *(table.find(own.column) for own in reading.conditions)}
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
        areas = set(reading.map.texts() if axis == "area" else ())
        counts = [table.require(name, response(given)) for name in names] or [
            x for x in free if x not in totals and (x in areas or holds_counts(table, x))
        ]
        found = _parts_of(years, counts, reading.notes) if years else {x: x for x in counts}
        if not years and axis != "area":  # The labels lose their stem, if all have the same.
            found = next(
                (x for x in by_stem(counts, axis).values() if x.keys() == {*counts}), found
            )
    elif found := headings.serial_dates(free if axis == "time" else ()):
        first = f"{min(found)} is {found[min(found)]}"
        reading.notes.append(f"The headings were read as a spreadsheet's dates: {first}.")
    if not found:
        text = f"No column of {table.name} seems to be the counts of one {noun(axis)}:"
        raise refusal(f"{text} {listing(table.frame, 20)}. Name them with", observed=...)

    for name in [] if names else [x for x in totals if x not in found]:
        what = f"the column {name!r}, which is no {noun(axis)}"
        reading.ledger.skip(reading.ledger.add(cases_in(table, name, {})), what)
    others = {
        stem: columns
        for stem, own in families.items()
        if stem and not table.find(stem) and found.keys().isdisjoint(own)
        if (columns := _aligned(own, found))
    }
    used = {*found, *totals, *(name for family in others.values() for name in family)}
    text = f"{counted(len(found), 'column')} of counts became {noun(axis)}s: {listing(found, 4)}."
    unused, why = [name for name in free if name not in used], ""
    if axis == "time" and not years:
        unused = [name for name in unused if re.search("(19|20)[0-9]{2}", name)]
        why = ", though they name a year"
    reading.notes.append(f"{text} These did not{why}: {listing(unused, 4)}." if unused else text)
    table = _stacked(table, given, "part" if years else axis, found, others)
    if years:
        given["time"] = [years, *given.pop("part")]
    return table


def _aligned(family: Headings, counts: Headings) -> list[str]:
    """A family's column for the label of each count column, or [] if it lacks one of them."""
    by_label = {label: name for name, label in family.items()}
    return [by_label[x] for x in counts.values()] if by_label.keys() >= {*counts.values()} else []


def _stacked(table: Table, given: Given, axis: str, found: Headings, others: Families) -> Table:
    """Stack the counts that were `found`, offsets that have a column for each, and the `others`.

    `given` gets the names of the new columns.
    """
    named = {table.find(name) for role, names in given.items() if role != axis for name in names}
    name = next(iter(given.get(axis, ())), axis)
    if axis in given and table.find(name) not in (None, *named):
        text = f"There is a count column for each {noun(axis)}, and also the column {name!r}."
        raise InputError(f"{text} Use one form.")
    if len(found) < len(listed := given[response(given)]):
        raise InputError(
            f"{response(given)} names a column twice: {listing(listed)}. List each once."
        )
    own = {response(given): list(found)}
    for role in (*OFFSETS, *ERRORS):
        is_shared = len(given[role]) == 1 < len(found) and table.find(*given[role])
        if len(given[role]) not in (0, 1, len(found)) or (is_shared and role in ERRORS):
            number = "a column" if role in ERRORS else "one column, or one"
            each = f"each of the {len(found)} {'of values' if role in ERRORS else 'count columns'}"
            raise InputError(f"{role} must name {number} for {each}.")
        if len(given[role]) > 1 and all(map(table.find, given[role])):
            own[role] = [table.require(name, role) for name in given[role]]
            if axis in ("time", "age"):  # Headings that name their labels need be in no order.
                for labelled in by_stem(own[role], axis).values():
                    own[role] = _aligned(labelled, found) or own[role]
    used = {name for family in own.values() for name in family}
    families = {stem: family for stem, family in others.items() if used.isdisjoint(family)}
    for role, family in own.items():
        given[role] = [table.free_name(role)]
        families[table.free_name(role)] = family
    if (name := table.free_name(name)) not in given["strata"]:  # Ages that are strata are no axis.
        given[axis] = [name]
    return stack(table, name, list(found.values()), families)


def _parts_of(years: str, counts: list[str], notes: list[str]) -> Headings:
    """The week, month or quarter of each count column, beside a column of `years`."""
    parts = {name: part for name in counts if (part := headings.part_of_year(name))}
    numbers = [number for _, number in parts.values()]
    if len(counts) == 12 and (len(parts) < 12 or not any(kind for kind, _ in parts.values())):
        is_sorted = not parts and counts == sorted(counts, key=str.casefold)
        if not is_sorted and all(counts[n - 1 : n] == [x] for x, (_, n) in parts.items()):
            text = f"The twelve columns from {counts[0]!r} to {counts[-1]!r} were taken in order"
            notes.append(f"{text}, as January to December.")
            return {name: f"M{n}" for n, name in enumerate(counts, 1)}
    if len(parts) < min(len(counts), 12):
        text = (
            f"Beside the years in {years!r}, each count column must be a week, a month or a quarter"
            f", and {listing(repr(x) for x in counts if x not in parts)} may not be. If they are "
            "whole periods, remove that column. Otherwise list the counts in order with"
        )
        raise refusal(text, observed=...)
    if sum(np.diff(numbers) < 0) == 1 and numbers[-1] < numbers[0] and len(numbers) > 2:
        raise InputError(
            f"The columns run from {counts[0]!r} to {counts[-1]!r}, across New Year, so {years!r} "
            "does not give the year of each. Put each calendar year in a row, from its start."
        )
    return {name: name for name in parts}


def _only_family(table: Table, families: Mapping[str, Headings]) -> Headings:
    """The headings that have no stem, or else the one family of several columns."""
    long = {stem: own for stem, own in families.items() if len(own) > 1} or families
    if "" in long or len(long) < 2:
        return long.get("") or next(iter(long.values()), {})
    text = f"Several sets of columns of {table.name} could be the counts: {listing(long)}."
    raise refusal(f"{text} Name the counts with", observed=next(iter(long)))
