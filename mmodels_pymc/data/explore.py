"""A look at the counts before any model. Arrays have the shape (I, T, J), or (I, T, A, J)."""

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.autocorrelation import autocorrelation
from mmodels_pymc.data.axes import coords_of, long_table, other_axes
from mmodels_pymc.data.censored import Counts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.neighbours import Neighbours

_FEWEST_PAIRS = 3  # Two points are always on a line.


def filled(counts: Counts) -> np.ndarray:
    """Put each suppressed count at its mean, given its range and the rate of its period and age.

    Leaving them out instead would keep a small area only when its count is high.
    """
    values = np.where(counts.lower == counts.upper, counts.lower, np.nan)
    is_range = (counts.lower < counts.upper) & (counts.size > 0)
    for cell in np.argwhere(is_range.any(axis=0)):
        areas, period = is_range[:, *cell], counts[:, *cell]
        values[areas, *cell] = period[areas].within_ranges(period.rate())[0]
    return values


def sum_over_ages(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Add up those of some cells that have a value. NaN where there is none."""
    known = among & ~np.isnan(values)
    return np.where(known.any(axis=2), np.sum(values, axis=2, where=known), np.nan)


def shared_by_ages(values: np.ndarray, has_row: np.ndarray) -> np.ndarray | None:
    """The value that the rows of all age groups share, or None if they differ anywhere."""
    first = np.take_along_axis(values, has_row.argmax(axis=2, keepdims=True), axis=2)
    same = (values == first) | (pd.isna(values) & pd.isna(first))
    return first[:, :, 0] if same[has_row].all() else None


def spread(values: np.ndarray) -> dict[str, np.ndarray]:
    """Summarise along the first axis, skipping NaN."""
    with warnings.catch_warnings(action="ignore"):  # A slice with no values is NaN.
        least, q1, median, q3, most = np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1], axis=0)
        mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
        return {
            "min": least,
            "q1": q1,
            "median": median,
            "mean": mean,
            "q3": q3,
            "max": most,
            "sd": sd,
            "cv": sd / mean,
        }


def correlations(
    counts: np.ndarray, expected: np.ndarray, is_exact: np.ndarray, outcomes: Sequence[Label]
) -> pd.DataFrame:
    """See `Data.crude_correlations`."""
    ratios, rows = ratio(counts, expected), []
    known = ~np.isnan(ratios)
    for a, b in combinations(range(len(outcomes)), 2):
        both = known[..., a] & known[..., b]
        exact = both & is_exact[..., a] & is_exact[..., b]
        for pattern, along in (("spatial", 0), ("temporal", 1)):
            if known.any(axis=(1 - along, 2)).sum() < _FEWEST_PAIRS:
                continue
            first, second = (pd.DataFrame(np.moveaxis(ratios[..., j], along, 0)) for j in (a, b))
            pooled = ratio(*(np.sum(x, axis=1 - along, where=known) for x in (counts, expected)))
            with warnings.catch_warnings(action="ignore"):  # A constant series has no correlation.
                each = first.corrwith(second).where(exact.sum(axis=along) >= _FEWEST_PAIRS)
                figures = {
                    **spread(each.to_numpy()),
                    "pooled": pd.DataFrame(pooled).corr(min_periods=_FEWEST_PAIRS).loc[a, b],
                }
            rows.append(
                {"outcomes": f"{outcomes[a]}, {outcomes[b]}", "pattern": pattern, **figures}
            )
    return pd.DataFrame(rows)


def spatial_dependence(values: np.ndarray, graph: Neighbours) -> dict[str, np.ndarray]:
    """Moran's I and Geary's C of each map along the first axis."""
    maps = values.reshape(len(values), -1).T
    frame = pd.DataFrame([autocorrelation(column, graph) for column in maps])
    return {str(name): column.to_numpy() for name, column in frame.items()}


def imputed_counts(data: Grid) -> np.ndarray:
    """The counts, with each suppressed one at its mean given its range."""
    return filled(Counts(data.lower, data.upper, data.offset, data.has_trials))


def spatial_dependence_table(data: Grid, values: np.ndarray) -> pd.DataFrame:
    """Tabulate Moran's I and Geary's C of values that have the data's shape."""
    columns = spatial_dependence(values, data.neighbours)
    return long_table(data, columns, list(coords_of(data))[1:])


def overview(data: Grid) -> str:
    """Count what the data hold. The text does not depend on the order of the rows."""
    graph = data.neighbours
    span = f" ({data.periods[0]} to {data.periods[-1]})" if len(data.periods) > 1 else ""
    facts: dict[str, object] = {"areas": len(data.areas), "periods": f"{len(data.periods)}{span}"}
    if data.ages:
        facts["age groups"] = f"{len(data.ages)} ({', '.join(_ends(data.ages))})"
    facts["outcomes"] = len(data.outcomes)
    if data.has_area:
        facts["neighbour pairs"] = len(graph.pairs)
        if (weights := graph.weights) is not None and len(weights):
            facts["weights"] = f"{weights.min():g} to {weights.max():g}, mean {weights.mean():g}"
        facts |= {"pieces": graph.n_pieces, "islands": (graph.degree == 0).sum()}
    lines = [f"{name + ':':<17}{value}" for name, value in facts.items()]
    cells = other_axes(data, "outcome")
    expected = np.sum(data.expected, axis=cells, where=data.in_likelihood)
    totals = pd.DataFrame(
        {
            "observed": np.nansum(data.observed, axis=cells).astype(np.int64),
            "expected": [f"{total:.2f}" for total in expected],
            "missing": np.isnan(data.lower).sum(axis=cells),
            "suppressed": (data.lower < data.upper).sum(axis=cells),
        },
        index=[str(outcome) for outcome in data.outcomes],
    )
    return "\n".join([*lines, "", totals.sort_index().to_string()])


def _ends(labels: Sequence[str]) -> Sequence[str]:
    return labels if len(labels) < 6 else [*labels[:3], "...", labels[-1]]
