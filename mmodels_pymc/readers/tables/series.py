"""The counts as series in time: difference running totals, and aggregate short periods."""

import re
from dataclasses import replace

import numpy as np

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.slices import Condition
from mmodels_pymc.errors import InputError, counted, option, refusal, remedy
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.periods import gather
from mmodels_pymc.readers.tables.rows import CountRows, Covariate
from mmodels_pymc.readers.tables.table import categorical, groups_of


def _in_series(rows: CountRows) -> tuple[CountRows, np.ndarray]:
    """The rows with each series in the order of time, and whether each row starts a series."""
    series = rows.groups("time")
    order = np.lexsort((rows["time"], series))
    return rows.keep(order), np.diff(series[order], prepend=-1) != 0


def new_cases(rows: CountRows, left_out: set[str], reading: Reading) -> CountRows:
    """New cases y(t) = Y(t) − Y(t − 1). A negative one is kept: longer periods may absorb it.

    The totals Y start from zero, unless an earlier period was `left_out`, or may have been, as
    in a later table.
    """
    if rows.table.time is None:
        raise refusal("Running totals need periods. Name their column with", time=...)
    gone = [label for label in left_out if re.search("[0-9]", label)]
    line = reading.calendar.if_clear([*gone, *rows.table.levels(rows.table.time)])
    from_zero = not gone or (line is not None and min(line.places[len(gone) :]) == min(line.places))
    from_zero = from_zero and not reading.is_later
    rows, starts = _in_series(rows)
    lower, upper = (np.where(starts, 0, np.roll(rows[bound], 1)) for bound in ("lower", "upper"))
    lower, upper = rows["lower"] - upper, rows["upper"] - lower
    lower = np.where((lower < 0) & (upper >= 0), 0, lower)
    after_gap = (np.diff(rows["time"], prepend=0) > 1) & (max(reading.absent or [1]) != 0)
    unknown = np.where(starts, not from_zero, after_gap)
    lower[unknown] = upper[unknown] = np.nan
    cases = np.where(lower == upper, lower, 0)

    exact = rows.frame["cases"].where(rows["lower"] == rows["upper"])
    final = exact.groupby(np.cumsum(starts)).last().sum()
    more = "The first count of each series holds every case up to then." if from_zero else ""
    reading.ledger.skip(rows["cases"].sum() - final, "what the running totals repeat", more)
    if lost := final - cases.sum():
        what = "the rises next to a running total that is absent, left out or not exact"
        reading.ledger.drop(lost, what)
    return rows.assign({"lower": lower, "upper": upper, "cases": cases})


def refuse_falls(rows: CountRows) -> None:
    """Refuse a running total that falls, as one does when it is revised."""
    if len(falls := np.flatnonzero(rows["lower"] < 0)):
        text = (
            f"The running total falls in {counted(len(falls), 'row')}: by "
            f"{-rows['upper'][falls[0]]:,.0f} for {rows.describe(falls[0])}. If the counts are new "
            f"cases, leave out {option(cumulative=True)}. If they were revised, empty the wrong one"
        )
        raise refusal(f"{text}, or take longer periods, as with", step="month")


def note_running_totals(rows: CountRows, notes: list[str]) -> None:
    """Note counts that keep rising, over more steps than chance or a trend would explain."""
    rows = rows.having(rows.frame[[*rows.keys, "lower"]][rows["lower"] == rows["upper"]])
    rows, starts = _in_series(rows)
    counts, n_periods = rows["lower"], len(np.unique(rows["time"]))
    steps = np.diff(counts, prepend=0)[~starts]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    doubles = counts[np.roll(starts, -1)].sum() >= 2 * counts[starts].sum()
    if rises >= 8 and falls <= rises / 50 and n_periods >= (3 if doubles else 4):
        sign = "Hardly any count falls" if falls else "No count ever falls"
        text = f"{sign} from one period to the next. If these are running totals, use"
        notes.append(remedy(text, cumulative=True))


def by_day(rows: CountRows) -> CountRows:
    """Add up the rows of one day that differ in their time of day."""
    moments = rows.table.coded(rows.table.time or "")
    if len(moments.categories) <= len(np.unique(rows["time"])):
        return rows
    if groups_of(rows.frame.assign(at=moments), [*rows.keys, "at"]).max() + 1 < len(moments):
        return rows  # The repeats are refused later.
    return _added_up(rows, "day")


def _added_up(rows: CountRows, step: str) -> CountRows:
    """Add counts, expected counts and trials in each period; average the other numbers."""
    rows = rows.having(rows.frame.drop(columns=[Covariate(rows.heading("time"))], errors="ignore"))
    numeric = [name for name in rows.covariates if rows.frame[name].dtype.kind == "f"]
    return rows.added_up(f"the rows of one {step}", means=["population", *numeric])


def gathered(rows: CountRows, step: str, reading: Reading) -> CountRows:
    """The rows added up in each week, month or other `step`, of which none may lack a row."""
    periods = gather([*map(str, rows.labels("time"))], reading)
    if rows.table.has_values and len(periods.labels) < len(periods.positions):
        text = f"{option(step=step)} would join several periods, and values cannot be added up."
        raise InputError(f"{text} Give one value for each {step}, or leave the option out.")
    position = periods.positions[rows["time"]]
    rows = rows.assign({"time": categorical(position, periods.labels)})
    group = rows.groups()
    if (short := np.bincount(group)[group] < np.bincount(periods.positions)[position]).any():
        text = (
            f"Rows are absent within {counted(len(set(group[short])), step)}, first for "
            f"{rows.describe(int(np.argmax(short)))}, so the sum is in doubt. Use "
            f"{option(absent='missing')} if their counts are not known. If they had no cases, use"
        )
        raise refusal(text, absent="zero")
    if len(periods.labels) < len(periods.positions):
        reading.is_gathered = True
        reading.notes.append(f"Counts were added up in each {step}, and populations averaged.")
    return replace(_added_up(rows, step), calendar=Calendar.of(periods.weeks, reading.calendar))


def chosen_periods(rows: CountRows, condition: Condition, reading: Reading) -> CountRows:
    """The rows that meet a condition on the gathered periods, with the axis cut to their span."""
    condition = replace(condition, calendar=rows.calendar)
    condition.check([*map(str, rows.labels("time"))])
    if not (kept := condition.passes(rows.frame["time"].array)).any():
        raise InputError(f"No period is left by {condition}. Relax that.")
    reading.ledger.drop(rows["cases"][~kept].sum(), condition.leaving_out("the periods"))
    first, last = rows["time"][kept].min(), rows["time"][kept].max()
    return rows.keep(kept).relabelled("time", rows.labels("time")[first : last + 1])
