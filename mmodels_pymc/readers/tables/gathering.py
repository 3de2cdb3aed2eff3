"""Gather the counts of short periods into longer ones."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, option, remedy
from mmodels_pymc.readers.tables.periods import gather
from mmodels_pymc.readers.tables.rows import COVARIATE, Rows, axis, groups_of
from mmodels_pymc.readers.tables.selection import Condition


def by_day(rows: Rows) -> Rows:
    """Add up the rows of one day that differ in their time of day."""
    assert rows.roles.time
    moments = rows.table.coded(rows.roles.time)
    if len(moments.categories) <= len(np.unique(rows["time"])):
        return rows
    if groups_of(rows.frame.assign(at=moments), [*rows.keys, "at"]).max() + 1 < len(moments):
        return rows  # The repeats are refused later.
    return _added_up(rows, "day")


def _added_up(rows: Rows, step: str) -> Rows:
    rows = rows.having(rows.frame.drop(columns=f"{COVARIATE}{rows.roles.time}", errors="ignore"))
    numeric = [name for name in rows.covariates if rows.frame[name].dtype.kind == "f"]
    return rows.added_up(f"the rows of one {step}", means=["population", *numeric])


def gathered(rows: Rows, step: str, calendar: Calendar, ledger: Ledger) -> Rows:
    """Counts, expected counts and trials add. Populations and numeric covariates are averaged."""
    periods = gather([str(x) for x in rows.labels("time")], step, calendar, ledger.notes)
    position = periods.positions[rows["time"]]
    rows = rows.assign({"time": axis(position, periods.labels)})
    group = rows.groups()
    if (short := np.bincount(group)[group] < np.bincount(periods.positions)[position]).any():
        text = (
            f"Rows are absent within {counted(len(set(group[short])), step)}, first for "
            f"{rows.describe(int(np.argmax(short)))}, so the sum is in doubt. Use "
            f"{option(absent='missing')} if their counts are not known. If they had no cases, use"
        )
        raise InputError(remedy(text, absent="zero"))
    if len(periods.labels) < len(periods.positions):
        ledger.notes.append(f"Counts were added up in each {step}, and populations averaged.")
    return replace(_added_up(rows, step), calendar=Calendar.of(periods.weeks, calendar))


def chosen_periods(rows: Rows, chosen: list[Condition], ledger: Ledger) -> Rows:
    """Apply the conditions that name gathered periods."""
    for condition in chosen:
        condition = replace(condition, calendar=rows.calendar)
        condition.check([str(label) for label in rows.labels("time")])
        kept = condition.passes(rows.frame["time"].array)
        if not kept.any():
            raise InputError(f"No period is left by {condition}. Relax that.")
        ledger.drop(rows["cases"][~kept].sum(), condition.leaving_out("the periods"))
        rows = rows.having(rows.frame[kept])
        first, last = rows["time"].min(), rows["time"].max()
        span = axis(rows["time"] - first, rows.labels("time")[first : last + 1])
        rows = rows.assign({"time": span})
    return rows
