"""Interpret the values of a long table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.grid import STANDARDISED
from mmodels_pymc.data.labels import Label, as_labels, one_spelling
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, remedy
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables.counts import read_counts
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.periods import Periods, likely_parts, read_periods
from mmodels_pymc.readers.tables.roles import Roles
from mmodels_pymc.readers.tables.rows import COVARIATE, STRATUM, Rows, axis
from mmodels_pymc.readers.tables.table import Table


def periods_of(
    table: Table, roles: Roles, options: Options, is_list: bool, ledger: Ledger
) -> Periods:
    """Each row's period. Those that cannot be ordered are kept apart, to look for more faults."""
    order, calendar = options.period_order, options.calendar
    if roles.time is None:
        if order is not None:
            text = "period_order needs a column of periods. Name it with"
            raise InputError(remedy(text, time=...))
        if calendar.day_first is not None:
            ledger.notes.append("day_first is not used: the table has no column of periods.")
        return Periods(("all",), np.zeros(len(table.frame), dtype=int))
    column = table.frame[roles.time]
    if order is None and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        order = list(column.cat.categories)
    with ledger.checking():
        texts = table.labels(roles.time)
        return read_periods(texts, roles.time, order, calendar, is_list, ledger.notes)
    if roles.time in (parts := likely_parts(table))[1:]:
        ledger.faults.append(remedy("If the periods are in two columns, use", time=parts))
    labels = table.coded(roles.time)
    return Periods(tuple(labels.categories), labels.codes)


def parse(table: Table, roles: Roles, periods: Periods, options: Options, ledger: Ledger) -> Rows:
    """Read every column. One with a fault is left empty, and the ledger has the refusal."""
    assert roles.observed
    numbers, size = Numbers(table, roles.numeric, options.decimal), len(table.frame)
    lower = upper = np.full(size, np.nan)
    with ledger.checking():
        lower, upper = read_counts(numbers, roles.observed, options.suppressed, ledger)
    columns: dict[str, object] = {
        "area": table.coded(*roles.area),
        "time": axis(periods.positions, periods.labels),
        "outcome": axis(*_outcomes(table, roles, ledger)),
        "lower": lower,
        "upper": upper,
        "cases": (cases := np.where(lower == upper, lower, 0)),
        "row": np.arange(size),
    }
    ledger.found += int(cases.sum())
    for name in roles.strata:
        labels = one_spelling(_labels(table, name, ledger), "strata", ledger.notes)
        columns[STRATUM + name] = axis(*pd.factorize(labels, sort=True))
    for role, name in roles.offsets.items():
        if role == "expected" and options.rates and (roles.age or not table.find(STANDARDISED)):
            ledger.notes.append(f"The column {name} is not used: rates come from the population.")
            continue
        with ledger.checking():
            columns[role] = numbers.amounts(name)
    parts = [*roles.numeric, *roles.strata, *roles.area[: len(roles.area) == 1]]
    parts += [roles.outcome] if roles.outcome and roles.outcome in table.stacked else []
    others = table.frame.columns.difference(parts, sort=False)
    covariates, unusable = read_covariates(numbers, others, roles.keys, ledger.notes)
    calendar = Calendar.of(periods.weeks, options.calendar)
    frame = pd.DataFrame(columns | covariates)
    return Rows(frame, table, roles, unusable, calendar, periods.phantoms)


def _labels(table: Table, name: str, ledger: Ledger) -> np.ndarray:
    with ledger.checking():
        return table.labels(name)
    return np.asarray(table.coded(name), dtype=object)


def _outcomes(table: Table, roles: Roles, ledger: Ledger) -> tuple[np.ndarray, list[Label]]:
    """The outcomes as the table first lists them; or in order, if they are numbers."""
    if roles.outcome is None:
        return np.zeros(len(table.frame), dtype=int), ["all"]
    labels, are_numbers = _labels(table, roles.outcome, ledger), False
    if roles.outcome not in table.stacked:
        labels = one_spelling(labels, "outcomes", ledger.notes)
        are_numbers = all(x.isdecimal() and len(x) < 16 and str(int(x)) == x for x in set(labels))
    rows, outcomes = pd.factorize(labels.astype(int) if are_numbers else labels, sort=are_numbers)
    return rows, outcomes.tolist()


def read_covariates(
    numbers: Numbers, names: Iterable[str], quiet: Iterable[str], notes: list[str]
) -> tuple[dict[str, object], dict[str, str]]:
    """Read columns as numbers or categories. A fault in one matters only if a model asks for it."""
    frame, unusable = numbers.table.frame, {}
    covariates: dict[str, object] = {}
    for name in names:
        try:
            numbers.table.find(name)  # It refuses a name that several columns have.
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                values = as_labels(frame[name])
            elif frame[name].dtype != "geometry":
                values = numbers.covariate(name)
            else:
                continue
        except InputError as error:
            unusable[name] = str(error)
            continue
        if values.dtype != object:
            covariates[COVARIATE + name] = values
            continue
        filled, own = values != "", [] if name in quiet else notes
        values[filled] = one_spelling(values[filled], f"categories of {name!r}", own)
        covariates[COVARIATE + name] = axis(*pd.factorize(np.where(filled, values, np.array(None))))
    return covariates, unusable
