"""Values between the times at which they are known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.data.timeline import in_years


@dataclass(frozen=True)
class Interpolated:
    """A value for each row, and whether its time lay between the known ones or beyond them."""

    values: pd.Series
    between: np.ndarray
    beyond: np.ndarray


def at_times(
    values: pd.Series, known: tuple[np.ndarray, np.ndarray], wanted: tuple[np.ndarray, np.ndarray]
) -> Interpolated:
    """Look values up by (series, time): numbers along a line, and anything else at its nearest."""
    has = values.notna().to_numpy()
    table, rows = (
        pd.DataFrame({"series": series.astype(int), "time": time.astype(float)})
        for series, time in (known, wanted)
    )
    table = table.assign(at=table["time"], source=table.index)[has].sort_values("time")
    rows = rows.sort_values("time", kind="stable")
    before, after = (
        pd.merge_asof(rows, table, on="time", by="series", direction=direction)
        .set_axis(rows.index)
        .sort_index()
        for direction in ("backward", "forward")
    )
    beyond = (before["at"].isna() != after["at"].isna()).to_numpy()
    before, after = before.fillna(after), after.fillna(before)
    width = (after["at"] - before["at"]).to_numpy()
    share = (wanted[1] - before["at"].to_numpy()) / np.where(width > 0, width, np.inf)
    first, second = (
        values.reset_index(drop=True).reindex(side["source"].fillna(-1).astype(int))
        .reset_index(drop=True)
        for side in (before, after)
    )  # fmt: skip
    is_number = values.dtype.kind == "f"
    found = first + share * (second - first) if is_number else first.where(~(share > 0.5), second)
    return Interpolated(found, width > 0, beyond)


def common_clock(
    periods: Sequence[Label], censuses: Sequence[str], calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """Put the periods of the counts and those of a second table on one scale.

    A period that lies within one of the second table's, as a month does in its year, stands at
    the same time. What cannot be placed is NaN.
    """
    texts = [str(period) for period in periods]
    ours, theirs = _with_century(texts, censuses), _with_century(censuses, texts)
    # Beside weeks, 202401 is a week only if the counts spell one so too.
    other = replace(calendar, step=calendar.step if set(texts) & set(censuses) else "day")
    lines = calendar.read(ours, []), other.read(theirs, [])
    spans, known = (line.spans if line else [] for line in lines)
    if not spans or not known:
        if all(re.fullmatch("-?[0-9]{1,4}", text) for text in (*texts, *censuses)):
            return np.array(texts, dtype=float), np.array(censuses, dtype=float)
        found = match(censuses, texts)
        places = [texts.index(found[text]) if text in found else np.nan for text in censuses]
        return np.arange(len(texts), dtype=float), np.array(places, dtype=float)
    if all(first == last for first, last in known) and len({d.year for d, _ in known}) == len(
        known
    ):
        known = [(date(day.year, 1, 1), date(day.year, 12, 31)) for day, _ in known]
    (start, end), (since, until) = (np.array([*map(in_years, own)]).T for own in (spans, known))
    middle, times = (start + end) / 2, (since + until) / 2
    nearest = abs(middle[:, None] - times).argmin(axis=1)
    within = (since[nearest] <= middle) & (middle < until[nearest])
    within &= end - start <= (until - since)[nearest] + 1e-9
    return np.where(within, times[nearest], middle), times


def _with_century(texts: Sequence[str], others: Sequence[str]) -> list[str]:
    """Years in two digits take the century that brings them nearest to the other table's."""
    years = [int(found[0]) for text in others if (found := re.search("[12][0-9]{3}", text))]
    if not years or not all(re.fullmatch("[0-9]{1,2}", text) for text in texts):
        return list(texts)
    return [str(int(x) + 100 * round((float(np.median(years)) - int(x)) / 100)) for x in texts]
