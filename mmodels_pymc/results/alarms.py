"""Counts of the next periods that are higher than a finished fit's forecast allows."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mmodels_pymc.arguments import number
from mmodels_pymc.data.axes import cell_name, long_table, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.readers.later import LaterCounts, read_later
from mmodels_pymc.results import cautions, forecasts
from mmodels_pymc.results.estimates.cells import eligible_cells
from mmodels_pymc.results.estimates.tables import with_names
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.summaries import over_cells

_LARGEST_COUNT = 2.0**40  # The search for a threshold ends here.


def alarms(fit: Result, counts: object, fdr: float) -> pd.DataFrame:
    """Tabulate each new cell's count, baseline, upper tail probability, alarm and threshold.

    `counts` is a file or a DataFrame, and `fdr` the false discovery rate within each period.
    """
    fdr = number(fdr, "fdr", above=0, below=1)
    if fit.data.has_values:
        raise InputError(
            "Alarms are for counts, and these data are values. Set new values beside the "
            "intervals of forecast()."
        )
    if len(fit.data.periods) < 2:
        raise InputError("Alarms need a fit to several periods, and the data have one.")
    later = read_later(fit.data, counts)
    view = forecasts.ahead(fit, later.lower.shape[1], later.future)
    data, has_count = view.data, ~np.isnan(later.lower)
    has_baseline = eligible_cells(view)
    if not (tested := has_count & has_baseline).any():
        raise InputError("The table has no count for any cell that the fit can forecast.")
    if (beyond := tested & (later.lower > likelihood(fit).greatest(data.offset))).any():
        cell = cell_name(data, np.argwhere(beyond)[0])
        raise InputError(f"The count of {cell} is above its last trials. Give the new trials.")
    listed = has_baseline & tested.any(axis=other_axes(data, "time"), keepdims=True)

    def score(stored: np.ndarray, given: Given, least: np.ndarray) -> list[np.ndarray]:
        tails = _Tails(view, stored, given)
        return [tails.means.mean(axis=-1), tails.at_least(least)]

    baseline, p_values = over_cells(view, listed, score, later.lower)
    levels = np.full(data.shape, np.nan)
    for period in range(len(data.periods)):
        own = tested[:, period]
        levels[:, period][own] = critical_levels(p_values[:, period][own], fdr)
    thresholds = over_cells(
        view, tested, lambda stored, given, x: _Tails(view, stored, given).least_count(x), levels
    )
    observed = np.where(later.lower == later.upper, later.lower, np.nan)
    columns = {"observed": observed, "baseline": baseline, "p_value": p_values}
    table = long_table(data, columns | {"alarm": p_values <= levels, "threshold": thresholds})
    table = with_names(table, data)[listed.ravel()].reset_index(drop=True)
    table = table.astype({"observed": "Int64", "threshold": "Int64"})
    table.attrs["notes"] = later.notes
    cautions.tell(
        *later.warnings,
        *_untested(later, data, listed, has_baseline),
        cautions.long_tailed_risks(view),
        *cautions.cautions(fit, "forecast"),
    )
    return table


def critical_levels(p_values: np.ndarray, fdr: float) -> np.ndarray:
    """For each of m tests, the greatest p-value that would be rejected if the others stayed.

    Benjamini and Hochberg (1995) reject the k least p-values, for the greatest k with
    p₍ₖ₎ ≤ fdr·k/m. A test's level is fdr·k/m for the k that results if its own p-value is 0,
    which moves each smaller p-value up one rank. So it is rejected just if it is within its level.
    """
    order, ranks = np.argsort(p_values), np.arange(1, len(p_values) + 1)
    ordered, limits = p_values[order], fdr * ranks / len(p_values)
    n_rejected = ranks[ordered <= limits].max(initial=0)
    moved_up = np.append(0.0, ordered)[:-1]
    n_with_zero = np.maximum.accumulate(np.where(moved_up <= limits, ranks, 0))
    levels = np.empty(len(p_values))
    levels[order] = limits[np.maximum(n_with_zero, n_rejected) - 1]
    return levels


class _Tails:
    """The posterior predictive distributions of some cells' counts.

    `stored` has their log-risks, and `given` their offsets and the family's other parameters, as
    arrays (cell, sample).
    """

    def __init__(self, fit: Result, stored: np.ndarray, given: Given) -> None:
        self.family, self.given = likelihood(fit), given
        stored = self.family.clipped(stored)
        self.eta, self.means = self.family.eta(stored, given), self.family.mean(stored, given)

    def at_least(self, counts: np.ndarray) -> np.ndarray:
        """P(y ≥ count) for each cell's count: the mean over the draws of the family's exact tail.

        It is NaN for a count that is NaN.
        """
        chances = np.where(counts == 0, 1.0, np.nan)
        own = counts > 0
        tails = self.family.survival(counts[own, None], self.eta[own], self.given.at(own))
        chances[own] = tails.mean(axis=-1)
        return chances

    def least_count(self, levels: np.ndarray) -> np.ndarray:
        """The least count y with P(count ≥ y) ≤ each cell's level, or NaN if there is none.

        The search starts where √y is normal, doubles its steps until it passes y, and then bisects.
        """
        greatest = np.minimum(self.family.greatest(self.given["offset"][:, 0]), _LARGEST_COUNT)
        mean = self.means.mean(axis=-1)
        variance = self.family.variance(self.means, self.given).mean(-1) + self.means.var(-1)
        guess = (mean - ndtri(levels) * np.sqrt(variance) / 2) ** 2 / mean + 1
        low, high = np.zeros(len(levels)), greatest + np.ones(len(levels))
        probe, step = np.nan_to_num(guess).round().clip(1, greatest), 1
        while (is_open := high - low > 1).any():
            is_high = self.at_least(np.where(is_open, probe, np.nan)) <= levels
            high = np.where(is_open & is_high, probe, high)
            low = np.where(is_open & ~is_high, probe, low)
            middle = (low + high) // 2
            probe = np.where(is_high, np.fmax(high - step, middle), np.fmin(low + step, middle))
            step *= 2
        return np.where(high > greatest, np.nan, high)


def _untested(
    later: LaterCounts, data: Grid, listed: np.ndarray, has_baseline: np.ndarray
) -> list[str]:
    """A warning for each kind of cell in which an outbreak could pass unseen.

    The masks are of the cells that are `listed` in the table, and of those with a forecast.
    """
    lower, upper = later.lower, later.upper
    kinds = {
        "no count, and so no alarm": listed & np.isnan(lower),
        "a suppressed count, which is tested at its least value": listed & (lower < upper),
        "a count that has no baseline, and is left out": ~has_baseline & (lower > 0),
    }
    return [
        f"In {counted(int(cells.sum()), 'cell')} there is {text}. The first is "
        f"{cell_name(data, np.argwhere(cells)[0])}."
        for text, cells in kinds.items()
        if cells.any()
    ]
