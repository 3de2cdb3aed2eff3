"""Keep some rows and drop others: `where` and `exclude`."""

import re
from dataclasses import dataclass, field

import numpy as np

from mmodels_pymc.data.slices import Condition
from mmodels_pymc.errors import InputError, counted, listing, nearest, refusal
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.counts import cases_in
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.table import Table, agrees

_STEP = r"[0-9]{4}(-(W[0-9]{2}|Q[1-4]|[0-9]{2}))?"
_GATHERED = re.compile(rf"{_STEP}|({_STEP})?\.\.({_STEP})?")


@dataclass
class RowChoice:
    """The conditions, and what they leave out of the study, whose rows are then not absent."""

    on_rows: list[Condition] = field(default_factory=list)
    on_gathered: list[Condition] = field(default_factory=list)  # Periods that `step` will make.
    areas: set[str] = field(default_factory=set)
    other_areas: bool = False  # Only some areas were kept, so those never seen are out too.
    periods: set[str] = field(default_factory=set)
    has_holes: bool = False  # Some of these periods may lie between periods that stay.


def checked(table: CountTable, second: Table | None, reading: Reading) -> RowChoice:
    """Sort the conditions, and refuse a column or a value that neither table has."""
    selection = RowChoice()
    for condition in reading.conditions:
        columns, values = table.columns_for(condition.column), condition.values
        may_be_gathered = reading.step and all(map(_GATHERED.fullmatch, values))
        is_on_time = may_be_gathered and columns == [table.time]
        if is_on_time and not table.frame[table.time].astype(str).isin(values).any():
            selection.on_gathered.append(condition)
            continue
        selection.on_rows.append(condition)
        with reading.ledger.checking():
            labels, others = table.levels(*columns) if columns else [], []
            if second and (column := second.find(condition.column)):
                others = [] if columns and condition.keeps else second.levels(column)
            if not labels and not others:
                close = nearest(condition.column, table.frame.columns) or table.frame.columns[0]
                text = f"{table.lacks(condition.column)} Name one of them, as in"
                raise refusal(text, **{condition.option: {close: values}})
            if not reading.is_later:
                condition.check(labels or others, others)
    reading.ledger.refuse_faults()
    return selection


def selected(table: CountTable, selection: RowChoice, reading: Reading) -> CountTable:
    """The rows that meet the conditions. `selection` gets the areas and periods that are out."""
    if not selection.on_rows:
        return table
    kept, ledger = np.ones(len(table.frame), dtype=bool), reading.ledger
    cases = cases_in(table, table.observed, reading.suppressed)
    for condition in selection.on_rows:
        if not (columns := table.columns_for(condition.column)):
            continue
        passes = condition.passes(labels := table.coded(*columns))
        gone, kept = kept & ~passes, kept & passes
        ledger.drop(ledger.add(cases[gone]), condition.leaving_out(counted(gone.sum(), "row")))
        if {table.outcome, *table.strata}.intersection(columns) or passes.all():
            continue
        # A column describes the areas if it has one value for each, as their state does. Among a
        # few incidents, or where each has its own moment, any column may seem to.
        least = 5 if table.is_list and columns not in (table.area, [table.time]) else 1
        for key in filter(None, [table.area, [table.time] if table.time else []]):
            own = table.coded(*key)
            if len(own) < least * len(own.categories) or not agrees(labels.codes, own.codes):
                continue
            if key == table.area:
                selection.areas.update(own[~passes].unique())
                selection.other_areas |= condition.keeps
            else:
                selection.periods.update(own[~passes].unique())
                # One range leaves no hole, unless it is cut from the middle.
                ends = condition.values[0].split("..") if len(condition.values) == 1 else []
                selection.has_holes |= len(ends) != 2 or (all(ends) and not condition.keeps)
            break
    if not kept.any():
        text = f"No row of {table.name} is left by {listing(selection.on_rows)}."
        raise InputError(f"{text} Relax that.")
    return table.keep(kept)
