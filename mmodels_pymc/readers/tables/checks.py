"""Refuse rows that clash with each other, and counts that their offsets cannot carry."""

import re

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, is_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, option, remedy
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers
from mmodels_pymc.readers.tables.periods import likely_parts
from mmodels_pymc.readers.tables.roles import likely
from mmodels_pymc.readers.tables.rows import Rows, groups_of
from mmodels_pymc.readers.tables.table import Table

_STRATA = r"sex|gender|age|race|ethnic|idade|edad|alter"
_AGE = r"(?<![a-z])(?:age(?!n)|idade|edad|alter)"  # Not in "village" or "cidade".
SURELY_STRATA = rf"(?<![a-z])(?:sex|gender|race|ethnic)|{_AGE}"


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The earliest row whose key has come before, after the row that had it first."""
    repeated = pd.Index(keys).duplicated()
    second = int(np.argmax(repeated))
    return (int(np.argmax(keys == keys[second])), second) if repeated.any() else None


def telling_apart(table: Table, keys: np.ndarray, skip: list[str]) -> list[str]:
    """The columns in which rows with one key differ: those with few values first."""
    pair = first_repeat(keys) or ()
    names = table.frame.columns[~table.frame.columns.duplicated(keep=False)].difference(skip, False)
    names = [x for x in names if len(set(map(as_label, table.frame[x].iloc[list(pair)]))) > 1]
    return sorted(names, key=lambda name: len(table.coded(name).categories))


def refuse_duplicates(rows: Rows, keys: np.ndarray) -> None:
    """Refuse two rows with the same key, and offer the option that would tell them apart."""
    if (pair := first_repeat(keys)) is None:
        return
    table, roles = rows.table.keep(rows["row"]), rows.roles
    shown = roles.keys[not roles.has_area :]
    cell = ", ".join(f"{name} {table.frame[name].iloc[pair[1]]}" for name in shown)
    more = len(keys) - len(np.unique(keys)) - 1
    problem = (
        f"Duplicate cell: {cell} is in {table.unit} {table.frame.index[pair[0]]} and again in "
        f"{table.where(pair[1])}{f', with {counted(more, "more repeat")}' if more else ''}."
    )
    if not (differing := telling_apart(table, keys, [*roles.numeric, *roles.keys])):
        text = f"{problem} Remove one. If rows are to be added up, and absent ones are zero, use"
        raise InputError(remedy(text, observed=roles.observed, incidents=True))
    problem += f" They differ in {listing(map(repr, differing), 4)}."
    name = differing[0]
    if set(parts := likely_parts(table)) & set(differing) and roles.time in (None, *parts):
        raise InputError(remedy(f"{problem} Name the periods with", time=parts))
    if roles.time is None and (column := likely(table, "time")) in differing:
        raise InputError(remedy(f"{problem} Name the periods with", time=column))
    levels = table.coded(name)
    kinds = pd.Series(levels.codes).groupby(rows["area"]).nunique()
    if (kinds == 1).mean() >= 0.5:  # Most areas have one value, as they have one state.
        text = f"{problem} If those are two areas of one name, label them with"
        raise InputError(remedy(text, area=[name, *roles.area]))
    strata, value = [*roles.summed, name], levels[pair[0]]
    if any(map(is_total, levels.categories)) or pd.Series([name]).str.contains(_STRATA, False)[0]:
        value = next(filter(is_total, levels.categories), value)
        if roles.age is None and re.search(_AGE, name, re.IGNORECASE):
            problem += f" For rates by age, use {option(age=name)}."
        text = f"{problem} Keep one with {option(where={name: value})} or standardise with"
        raise InputError(remedy(text, strata=strata))
    uses = {"time": name if roles.time is None else None, "strata": strata}
    uses |= {"outcome": name if roles.outcome is None else None}
    offers = " or ".join(option(**{role: x}) for role, x in uses.items() if x)
    raise InputError(remedy(f"{problem} Use {offers} or keep one with", where={name: value}))


def check_offsets(rows: Rows, rates: bool, ledger: Ledger, source: str | None = None) -> None:
    """Check the offset of each row that has a count. `source` may have supplied it."""
    rows = rows.having(rows.frame[rows["row"] >= 0])
    least = rows["lower"]
    for role in rows.offsets[: 2 if rates else 1]:
        values = rows[role]
        faults = {
            "is missing, and the row has a count.": np.isnan(values) & ~np.isnan(least),
            "is zero, and the row has a positive count.": (values == 0) & (least > 0),
            "is not a whole number of trials.": (values % 1 > 0) & (role == "trials"),
            "is fewer trials than the row has cases.": (least > values) & (role == "trials"),
        }
        for problem, wrong in faults.items():
            if wrong.any():
                ledger.faults.append(_fault(rows, role, wrong, problem, source))


def _fault(rows: Rows, role: str, wrong: np.ndarray, problem: str, source: str | None) -> str:
    first, table = int(np.argmax(wrong)), rows.table.keep(rows["row"])
    advice = "Correct it, or empty the count."
    if blamed := _level_to_blame(rows, wrong, role):
        advice = remedy("Correct it, or leave such rows out with", exclude=blamed)
    if source or role not in rows.roles.offsets:
        others = f" (and {counted(more, 'other row')})" if (more := int(wrong.sum()) - 1) else ""
        return f"In {source}, the {role} of {rows.describe(first)}{others} {problem} {advice}"
    name = rows.roles.offsets[role]
    if (
        np.isnan(rows[role][first])
        and as_label(table.frame[name].iloc[first]).lower() not in MISSING
    ):
        problem = "is not a number."
    if "missing" in problem and not blamed and role == "population":
        advice = remedy("Fill it in, or give a second table with", population_table=...)
    return str(Numbers(table, [], None).fault(name, wrong, f"{problem} {advice}"))


def _level_to_blame(rows: Rows, wrong: np.ndarray, role: str) -> dict[str, list[str]] | None:
    """The few levels of one key, such as an unknown age, that have no offset in any row."""
    for key in reversed(rows.keys):
        group = groups_of(rows.frame, [key])
        among = np.isin(group, group[wrong])
        if not among.all() and not (rows[role][among] > 0).any() and len(set(group[wrong])) <= 5:
            return {rows.heading(key): [str(x) for x in rows.frame[key][wrong].unique()]}
    return None
