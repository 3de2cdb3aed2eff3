"""A look at the counts before any model. Arrays have the shape (I, T, J), or (I, T, A, J)."""

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import whole
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.autocorrelation import autocorrelation
from mmodels_pymc.data.axes import coords_of, long_table, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.parts import merged, part_cells
from mmodels_pymc.data.rates import Counts

_FEWEST_PAIRS = 3  # Two points are always on a line.


def spread(values: np.ndarray) -> dict[str, np.ndarray]:
    """The extremes, quartiles, mean, sd and sd/mean along the first axis, skipping NaN."""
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
    """For each pair of outcomes, the spread of the correlations of their ratios counts/expected.

    The spatial pattern has a correlation in each period, and the temporal one in each area.
    """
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


def imputed_counts(data: Grid) -> np.ndarray:
    """The counts, with each censored one at its mean given its bounds and its period's rate.

    Leaving them out instead would keep a small area only when its count is high.
    """
    counts = Counts(data.lower, data.upper, data.offset, data.has_trials)
    values, is_censored = data.observed.copy(), (data.lower < data.upper) & (data.offset > 0)
    for cell in np.argwhere(is_censored.any(axis=0)):
        areas, period = is_censored[:, *cell], counts[:, *cell]
        values[areas, *cell] = period[areas].within_ranges(period.rate())[0]
    return values


def crude_totals(data: Grid) -> np.ndarray:
    """What each cell adds to a crude rate's numerator: its count, or its value times its weight."""
    return data.lower * data.offset if data.has_values else imputed_counts(data)


def spatial_dependence_table(
    data: Grid, values: np.ndarray, permutations: int = 0, seed: int | None = None
) -> pd.DataFrame:
    """Moran's I and Geary's C of an array of cells, for each period, age group and outcome."""
    maps = values.reshape(len(values), -1).T
    test = whole(permutations, "permutations", 0), seed if seed is None else whole(seed, "seed", 0)
    frame = pd.DataFrame([autocorrelation(column, data.neighbours, *test) for column in maps])
    columns = {str(name): column.to_numpy() for name, column in frame.items()}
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
    in_sums, data = part_cells(data).sum(axis=cells), merged(data)
    expected = np.sum(data.expected, axis=cells, where=data.in_likelihood)
    columns = {
        "observed": np.nansum(data.observed, axis=cells).astype(np.int64),
        "expected": [f"{total:.2f}" for total in expected],
        "missing": np.isnan(data.lower).sum(axis=cells),
        "suppressed": (data.lower < data.upper).sum(axis=cells),
    }
    if in_sums.any():
        columns["in sums"] = in_sums
    if data.has_values:
        means = [f"{mean:.6g}" for mean in np.nanmean(data.lower, axis=cells)]
        columns = {
            "values": (~np.isnan(data.lower)).sum(cells),
            "mean": means,
            "missing": columns["missing"],
        }
    totals = pd.DataFrame(columns, index=[str(outcome) for outcome in data.outcomes])
    return "\n".join([*lines, "", totals.sort_index().to_string()])


def _ends(labels: Sequence[str]) -> Sequence[str]:
    """The labels, or for a long list its first three and its last."""
    return labels if len(labels) < 6 else [*labels[:3], "...", labels[-1]]
