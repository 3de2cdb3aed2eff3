"""Running totals, and the new cases that they imply."""

import numpy as np

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, option, remedy
from mmodels_pymc.readers.tables.rows import Rows


def _in_series(rows: Rows) -> tuple[Rows, np.ndarray]:
    """The rows with each series in the order of time, and whether each row starts one."""
    series = rows.groups("time")
    order = np.lexsort((rows["time"], series))
    return rows.having(rows.frame.iloc[order]), np.diff(series[order], prepend=-1) != 0


def new_cases(rows: Rows, from_zero: bool, absent_is_zero: bool, ledger: Ledger) -> Rows:
    """Take each total from the next. A fall is kept for now, since longer periods may absorb it."""
    if rows.roles.time is None:
        raise InputError(remedy("Running totals need periods. Name their column with", time=...))
    rows, starts = _in_series(rows)
    lower, upper = (np.where(starts, 0, np.roll(rows[bound], 1)) for bound in ("lower", "upper"))
    lower, upper = rows["lower"] - upper, rows["upper"] - lower
    lower = np.where((lower < 0) & (upper >= 0), 0, lower)
    after_gap = ~starts & (np.diff(rows["time"], prepend=0) > 1) & (not absent_is_zero)
    unknown = after_gap | (starts & (not from_zero))
    lower[unknown] = upper[unknown] = np.nan
    cases = np.where(lower == upper, lower, 0)

    latest = rows.frame["cases"].where(rows["lower"] == rows["upper"])
    final = latest.groupby(np.cumsum(starts)).last().sum()
    ledger.skip(
        rows["cases"].sum() - final,
        "what the running totals repeat",
        "The first count of each series holds every case up to then." if from_zero else "",
    )
    if lost := final - cases.sum():
        ledger.drop(lost, "the rises next to a running total that is absent, left out or not exact")
    return rows.assign({"lower": lower, "upper": upper, "cases": cases})


def refuse_falls(rows: Rows) -> None:
    """Refuse a running total that falls, as one does when it is revised."""
    if (falls := rows["lower"] < 0).any():
        first = int(np.argmax(falls))
        raise InputError(
            remedy(
                f"The running total falls in {counted(int(falls.sum()), 'row')}: by "
                f"{-rows['upper'][first]:,.0f} for {rows.describe(first)}. If the counts are new "
                f"cases, leave out {option(cumulative=True)}. If they were revised, empty the "
                "wrong one, or take longer periods, as with",
                step="month",
            )
        )


def note_running_totals(rows: Rows, notes: list[str]) -> None:
    """Note counts that keep rising, over more steps than chance or a trend would explain."""
    rows, starts = _in_series(rows.having(rows.frame[rows["lower"] == rows["upper"]]))
    counts, n_periods = rows["lower"], len(np.unique(rows["time"]))
    steps = np.diff(counts, prepend=0)[~starts]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    doubles = counts[np.roll(starts, -1)].sum() >= 2 * counts[starts].sum()
    if rises >= 8 and falls <= rises / 50 and n_periods >= (3 if doubles else 4):
        sign = "Hardly any count falls" if falls else "No count ever falls"
        text = f"{sign} from one period to the next. If these are running totals, use"
        notes.append(remedy(text, cumulative=True))
