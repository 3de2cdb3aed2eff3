"""Gather the counts of short periods into longer ones."""

import numpy as np

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.tables.periods import gather
from mmodels_pymc.data.tables.rows import COVARIATE, Rows, axis
from mmodels_pymc.data.tables.selection import Condition
from mmodels_pymc.errors import InputError, counted, option, remedy


def gathered(rows: Rows, step: str, day_first: bool | None, ledger: Ledger) -> Rows:
    """Counts, expected counts and trials add. Populations and numeric covariates are averaged."""
    periods = gather([str(x) for x in rows.labels("time")], step, day_first, ledger.notes)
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
    rows = rows.having(rows.frame.drop(columns=f"{COVARIATE}{rows.roles.time}", errors="ignore"))
    numeric = [name for name in rows.covariates if rows.frame[name].dtype.kind == "f"]
    ledger.notes.append(f"Counts were added up in each {step}, and populations averaged.")
    return rows.added_up(f"the rows of one {step}", means=["population", *numeric])


def chosen_periods(rows: Rows, chosen: list[Condition], ledger: Ledger) -> Rows:
    """Apply the conditions that name gathered periods."""
    for condition in chosen:
        if condition.lacking(labels := [str(label) for label in rows.labels("time")]):
            raise condition.unknown(labels)
        kept = condition.passes(rows.frame["time"].array)
        if not kept.any():
            raise InputError(f"No period is left by {condition}. Relax that.")
        ledger.drop(rows["cases"][~kept].sum(), f"periods by {condition}")
        rows = rows.having(rows.frame[kept])
        first, last = rows["time"].min(), rows["time"].max()
        span = axis(rows["time"] - first, rows.labels("time")[first : last + 1])
        rows = rows.assign({"time": span})
    return rows
