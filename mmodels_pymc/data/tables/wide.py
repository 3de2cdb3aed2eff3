"""Stack a table that has a column of counts for each period, or for each outcome."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.files import check_rows
from mmodels_pymc.data.labels import says_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.tables.counts import cases_in
from mmodels_pymc.data.tables.roles import OFFSETS, Given, split_names
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.data.tables.timeline import period_columns
from mmodels_pymc.errors import InputError, counted, listing, remedy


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


def long_form(table: Table, given: Given, wide: bool, ledger: Ledger) -> tuple[Table, Given]:
    """The table with one column of counts, and the names of its parts then."""
    given = {role: split_names(table, names) for role, names in given.items()}
    named = {table.find(name) for names in given.values() for name in names}
    counts = [table.find(name) or "" for name in given["observed"]]
    families: dict[str, list[str]] = {}
    if wide:
        periods, families = _periods(table, given, ledger)
        counts, labels = list(periods), list(periods.values())
    elif len(counts) < 2 or not all(counts):
        return table, given
    else:
        labels = counts
        if any(len(family) == len(counts) for family in period_columns(counts).values()):
            text = (
                f"The count columns {listing(counts, 3)} are named like periods, and were read as "
                "outcomes. If they are periods, use"
            )
            ledger.notes.append(remedy(text, wide="time"))
    axis = "time" if wide else "outcome"
    if rival := given[axis] or {table.find(axis)} - named - {None}:
        raise InputError(
            f"There is a count column for each {'period' if wide else axis}, and also the column "
            f"{next(iter(rival))!r}. Use one form."
        )
    if len(set(counts)) < len(counts):
        raise InputError(f"observed names a column twice: {listing(counts)}. List each once.")
    own = {"observed": counts}
    for role in OFFSETS:
        if len(given[role]) not in (0, 1, len(counts)):
            raise InputError(
                f"{role} must name one column, or one for each of the {len(counts)} count columns."
            )
        if len(given[role]) > 1 and all(map(table.find, given[role])):
            own[role] = [table.require(name, role) for name in given[role]]
    used = {name for family in own.values() for name in family}
    families = {stem: family for stem, family in families.items() if used.isdisjoint(family)}
    names = {role: table.free_name(role) for role in (axis, *own)}
    families |= {names[role]: family for role, family in own.items()}
    given |= {role: [name] for role, name in names.items()}
    return stack(table, names[axis], labels, families), given


def _periods(
    table: Table, given: Given, ledger: Ledger
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The count columns with their periods; and each other family that has the same periods."""
    taken = {table.find(x) for role, names in given.items() if role != "observed" for x in names}
    families = period_columns([name for name in table.frame.columns if name not in taken])
    names = given["observed"]
    if len(names) == 1 and not table.find(names[0]) and stem_of(names[0]) in families:
        periods = families[stem_of(names[0])]
    elif names:
        counts = [table.require(name, "observed") for name in names]
        whole = [own for own in period_columns(counts).values() if len(own) == len(counts)]
        periods = whole[0] if whole else {name: name for name in counts}
    else:
        offsets = {*OFFSETS, *(stem_of(name) for role in OFFSETS for name in given[role])}
        periods = _only_family(table, {x: own for x, own in families.items() if x not in offsets})
        for name in filter(says_total, set(table.frame.columns) - taken - set(periods)):
            cases = cases_in(table, name).sum()
            ledger.found += int(cases)
            ledger.skip(cases, f"the column {name!r}, which is no period")
    others = {
        stem: [by_period[label] for label in periods.values()]
        for stem, own in families.items()
        if stem and not table.find(stem) and periods.keys().isdisjoint(own)
        if (by_period := {label: name for name, label in own.items()}).keys()
        >= set(periods.values())
    }
    used = {*periods, *taken, *(name for family in others.values() for name in family)}
    unused = [x for x in table.frame.columns if x not in used and re.search("(19|20)[0-9]{2}", x)]
    ledger.notes.append(
        f"{counted(len(periods), 'column')} of counts became periods: {listing(periods, 4)}."
        + f" These did not, though they name a year: {listing(unused, 4)}." * bool(unused)
    )
    return periods, others


def stem_of(name: str) -> str:
    """A user's name for a family of columns as `period_columns` has it: "pop" for "Pop_"."""
    return name.casefold().rstrip("-_. ")


def _only_family(table: Table, families: Mapping[str, dict[str, str]]) -> dict[str, str]:
    """Plain periods, or else the one family of several columns."""
    long = {stem: own for stem, own in families.items() if len(own) > 1} or families
    if "" in long or len(long) == 1:
        return long.get("") or next(iter(long.values()))
    problem = (
        f"Several sets of columns of {table.name} are named like periods: {listing(long)}."
        if long
        else f"No column of {table.name} is named like a period: {listing(table.frame, 20)}."
    )
    raise InputError(remedy(f"{problem} Name the counts with", observed=next(iter(long), ...)))
