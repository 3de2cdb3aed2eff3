"""Hold one answer against the truth, and judge the scores of many data sets."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

STATED = 0.95  # Of an interval's coverage, and of the true rows in a list of hot spots.
# The chance that a right package misses anywhere in the study, shared among its tests.
LEVEL = 0.01


class Score(NamedTuple):
    """The share of an answer's rows that are right in one data set, and the share that it states.

    `is_exact` says that more would be wrong too. It is not so of whole numbers, or of lists.
    """

    right: float
    stated: float = STATED
    is_exact: bool = False
    rows: int = 1


def beside(table: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """The rows that the table answers or that have a true value, with that value as `truth`."""
    keys = list(truth.index.names)
    table, truth = table[table["mean"].notna()].assign(all="all"), truth.dropna()
    true_keys = truth.index if len(keys) > 1 else zip(truth.index)
    left = dict(zip(true_keys, truth, strict=True))
    own = [left.pop(row, np.nan) for row in zip(*(table[key] for key in keys), strict=True)]
    rows = table.assign(truth=own)
    if not left:
        return rows
    lacking = pd.DataFrame(list(left), columns=keys).assign(truth=left.values())
    return pd.concat([rows, lacking], ignore_index=True)


def coverage(table: pd.DataFrame, truth: pd.Series) -> Score:
    """The share of intervals that hold the truth. A row that is lacking, or invented, does not."""
    rows = beside(table, truth)
    rounding = 1e-6 * rows["truth"].abs()  # Draws are single precision.
    covers = rows["truth"].between(rows["lower"] - rounding, rows["upper"] + rounding)
    is_exact = not (rows["truth"] == rows["truth"].round()).any()
    return Score(covers.mean(), is_exact=is_exact, rows=len(rows))


def rank_coverage(table: pd.DataFrame, truth: pd.Series) -> Score:
    """The share of ranks' intervals that hold the true rank, among the areas that are ranked."""
    rows = beside(table, truth).dropna(subset="mean")
    others = rows.groupby([key for key in truth.index.names if key != "area"])["truth"]
    best, worst = (others.rank(method, ascending=False) for method in ("min", "max"))
    return Score(((rows["lower"] <= worst) & (best <= rows["upper"])).mean(), rows=len(rows))


def true_discoveries(table: pd.DataFrame, belongs: pd.Series, stated: float = STATED) -> Score:
    """One less the share of a list's rows that are false, which is 0 in an empty list."""
    if table.empty:
        return Score(1, stated, rows=0)
    rows = beside(table, belongs).dropna(subset="mean")
    return Score(rows["truth"].eq(True).mean(), stated, rows=len(rows))


def raw_agrees(table: pd.DataFrame, from_counts: pd.Series) -> bool:
    """Whether `raw` is the measure of the counts, wherever both are finite."""
    rows = beside(table, from_counts)[["raw", "truth"]].replace([np.inf, -np.inf], np.nan).dropna()
    return bool(np.allclose(rows["raw"], rows["truth"], rtol=1e-5, atol=1e-12))


def by_data_set(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean of each data set's scores. Its rows are correlated, so it is one observation."""
    return scores.groupby(["truth", "number"]).agg(
        {"right": "mean", "stated": "mean", "rows": "sum"}
    )


def chance_of_so_few(scores: pd.DataFrame) -> float:
    """A p-value for the data sets' shares being below those stated.

    A t-test suits shares of many rows. Shares of one row are 0 or 1, and then Hoeffding's bound,
    exp(−n·KL), which holds for any variable between 0 and 1, is the sharper. Taking the lesser of
    the two doubles it.
    """
    sets = by_data_set(scores)
    found, stated = sets["right"].mean(), sets["stated"].mean()
    if found >= stated:
        return 1.0
    divergence = special.rel_entr([found, 1 - found], [stated, 1 - stated]).sum()
    return 2 * min(np.exp(-len(sets) * divergence), stats.t.cdf(_t(sets), len(sets) - 1))


def chance_of_so_many(scores: pd.DataFrame) -> float:
    """A p-value for the shares being above those stated, as they are if intervals are too wide."""
    sets = by_data_set(scores)
    return stats.t.sf(_t(sets), len(sets) - 1)


def _t(sets: pd.DataFrame) -> float:
    """The mean gap from the stated share, over its standard error.

    Data sets may agree by chance, so the error is at least that of independent rows.
    """
    gaps, stated = sets["right"] - sets["stated"], sets["stated"].mean()
    least = np.sqrt(stated * (1 - stated) / max(sets["rows"].sum(), 1))
    return gaps.mean() / max(gaps.sem(), least)
