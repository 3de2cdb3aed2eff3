"""Refuse duplicate rows, and offsets that are missing or impossible for their counts."""

import re

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, is_total
from mmodels_pymc.errors import InputError, counted, listing, option, refusal, remedy
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.headings import likely_parts
from mmodels_pymc.readers.tables.numbers import MISSING
from mmodels_pymc.readers.tables.roles import likely
from mmodels_pymc.readers.tables.rows import CountRows
from mmodels_pymc.readers.tables.table import first_repeat

_STRATA = r"sex|gender|age|race|ethnic|idade|edad|alter"
_AGE = r"(?<![a-z])(?:age(?!n)|idade|edad|alter)"  # Not in "village" or "cidade".
SURELY_STRATA = rf"(?<![a-z])(?:sex|gender|race|ethnic)|{_AGE}"


def refuse_duplicates(rows: CountRows, keys: np.ndarray) -> None:
    """Refuse two rows with the same key, and offer the option that would tell them apart."""
    if not (pair := first_repeat(keys)):
        return
    table, more = rows.table.keep(rows["row"]), len(keys) - len(np.unique(keys)) - 1
    shown = table.keys if table.has_area else table.keys[1:]
    cell = ", ".join(f"{name} {table.frame[name].iloc[pair[1]]}" for name in shown)
    problem = (
        f"Duplicate cell: {cell} is in {table.unit} {table.frame.index[pair[0]]} and again in "
        f"{table.where(pair[1])}{f', with {counted(more, "more repeat")}' if more else ''}."
    )
    if not (differing := table.differences(pair, [*table.numeric, *table.keys])):
        if table.has_values:
            raise InputError(f"{problem} Remove one.")
        text = f"{problem} Remove one. If rows are to be added up, and absent ones are zero, use"
        raise refusal(text, observed=table.observed, incidents=True)
    problem += f" They differ in {listing(map(repr, differing), 4)}."
    if set(parts := likely_parts(table)) & set(differing) and table.time in (None, *parts):
        raise refusal(f"{problem} Name the periods with", time=parts)
    if table.time is None and (column := likely(table.frame, "time")) in differing:
        raise refusal(f"{problem} Name the periods with", time=column)
    levels = table.coded(name := differing[0])
    kinds = pd.Series(levels.codes).groupby(rows["area"]).nunique()
    if (kinds == 1).mean() >= 0.5:  # Most areas have one value, as they have one state.
        text = f"{problem} If those are two areas of one name, label them with"
        raise refusal(text, area=[name, *table.area])
    strata, totals = [*table.summed, name], [*filter(is_total, levels.categories)]
    where = {name: totals[0] if totals else levels[pair[0]]}
    is_age = table.age is None and re.search(_AGE, name, re.IGNORECASE)
    if table.has_values:  # They cannot be added up over strata.
        role = "age" if is_age else None if table.outcome else "outcome"
        offer = f"Use {option(**{role: name})} or keep" if role else "Keep"
        raise refusal(f"{problem} {offer} one with", where=where)
    if totals or re.search(_STRATA, name, re.IGNORECASE):
        if is_age:
            problem += f" For rates by age, use {option(age=name)}."
        text = f"{problem} Keep one with {option(where=where)} or standardise with"
        raise refusal(text, strata=strata)
    uses = {
        "time": not table.time and name,
        "strata": strata,
        "outcome": not table.outcome and name,
    }
    offers = " or ".join(option(**{role: x}) for role, x in uses.items() if x)
    raise refusal(f"{problem} Use {offers} or keep one with", where=where)


def check_offsets(rows: CountRows, reading: Reading, source: str | None = None) -> None:
    """Give the ledger the faults in the offsets of the rows. `source` may have supplied those."""
    rows = rows.keep(rows["row"] >= 0)
    for role in rows.offsets[: 2 if reading.rates else 1]:
        values, least = rows[role], rows["lower"]
        faults = {
            "is missing, and the row has a count.": np.isnan(values) & ~np.isnan(least),
            "is zero, and the row has a positive count.": (values == 0) & (least > 0),
            "is not a whole number of trials.": (values % 1 > 0) & (role == "trials"),
            "is fewer trials than the row has cases.": (least > values) & (role == "trials"),
        }
        if rows.table.has_values:
            faults = {"is not positive, and the row has a value.": ~(values > 0) & ~np.isnan(least)}
        for problem, wrong in faults.items():
            if wrong.any():
                reading.ledger.faults.append(_fault(rows, role, wrong, problem, source))


def _fault(rows: CountRows, role: str, wrong: np.ndarray, problem: str, source: str | None) -> str:
    """The message for the first `wrong` offset, with the likeliest remedy."""
    first, table = int(np.argmax(wrong)), rows.table.keep(rows["row"])
    advice = f"Correct it, or empty the {'value' if table.has_values else 'count'}."
    name = None if source else table.offsets.get(role)
    if name and np.isnan(rows[role][first]):
        if as_label(table.frame[name].iloc[first]).lower() not in MISSING:
            problem = "is not a number."
        elif role == "population":
            advice = remedy("Fill it in, or give a second table with", population_table=...)
    for key in rows.keys:  # A few levels, such as an unknown age, may have no offset in any row.
        among, levels = np.isin(rows[key], rows[key][wrong]), rows.frame[key][wrong].unique()
        if not among.all() and not (rows[role][among] > 0).any() and len(levels) <= 5:
            blamed = {rows.heading(key): [*map(str, levels)]}
            advice = remedy("Correct it, or leave such rows out with", exclude=blamed)
    if name:
        return str(table.fault(name, wrong, f"{problem} {advice}"))
    others = f" (and {counted(more, 'other row')})" if (more := int(wrong.sum()) - 1) else ""
    return f"In {source}, the {role} of {rows.describe(first)}{others} {problem} {advice}"
