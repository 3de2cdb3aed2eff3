"""Predictions, and checks of the fit against the counts that were seen."""

import numpy as np
import pandas as pd

from mmodels_pymc.data import explore
from mmodels_pymc.results import views
from mmodels_pymc.results.replicates import Replicates, replicate
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import exponentiated, joined, tails

SURPRISE = 0.005  # A check is flagged when so extreme a value is less likely than this.
_CHECK_DRAWS = 1000


def predictions(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.predictions`."""
    data = fit.data
    tails(interval)

    def predict(block: Replicates) -> dict[str, np.ndarray]:
        counts = np.where(np.isnan(block.within_ranges), block.counts, block.within_ranges)
        return of_counts(counts, interval)

    return data._table(
        {"observed": data.observed, "expected": data.expected, **joined(replicate(fit, predict))}
    )


def of_counts(counts: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """Summarise counts along their last axis. The bounds and the median are counts too."""
    lower, upper, median = _count_quantiles(counts, [*tails(interval), 0.5])
    moments = {"mean": counts.mean(axis=-1), "sd": counts.std(axis=-1, ddof=1)}
    return moments | {"lower": lower, "upper": upper, "median": median}


def _count_quantiles(counts: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.quantile(np.sort(counts, axis=-1), levels, axis=-1, method="inverted_cdf")


def checks(fit: Result) -> pd.DataFrame:
    """See `Fit.checks`."""
    return fit._once(_checks, lambda: _checks(fit)).copy()


def _checks(fit: Result) -> pd.DataFrame:
    data, sizes = fit.data, fit._posterior.sizes
    counted, observed, cells = data.in_likelihood, data.observed, data._besides("outcome")

    def totals(block: Replicates) -> np.ndarray:
        """Sums over the block's cells: (seen or replicated, statistic, J, sample)."""
        mean = fit.model.family._mean(block.log_risk, block.offset, *block.extra)
        replicated = block.counts
        used, exact = (x[block.areas, ..., None] for x in (counted, observed))
        # Leaving suppressed counts out would leave only the larger ones.
        seen = np.where(np.isnan(exact), block.within_ranges, exact)
        variance = np.where(used, fit.model.family._variance(mean, block.offset, *block.extra), 1.0)
        lower, upper = _count_quantiles(replicated, tails(0.95))[..., None]
        return np.array(
            [
                [
                    np.sum(x, cells, where=used, dtype=float)
                    for x in (y, (y - mean) ** 2 / variance, y == 0, (lower <= y) & (y <= upper))
                ]
                for y in (seen, replicated)
            ]
        )

    every = max(1, sizes["chain"] * sizes["draw"] // _CHECK_DRAWS)
    seen, replicated = np.sum(replicate(fit, totals, every), 0) / counted.sum(cells)[:, None]
    above, below = ((sign * replicated >= sign * seen).mean(axis=-1) for sign in (1, -1))
    flagged = np.minimum(above, below) < SURPRISE
    # Intervals from a fit to these same counts cover more than their share.
    flagged[3] = below[3] < SURPRISE
    lower, upper = np.quantile(replicated, tails(0.95), axis=-1)
    columns = {
        "observed": seen.mean(axis=-1),
        "replicated": replicated.mean(axis=-1),
        "lower": lower,
        "upper": upper,
        "p_value": (1 + above - below) / 2,
        "flagged": flagged,
    }
    index = pd.MultiIndex.from_product(
        [data.outcomes, ["mean", "dispersion", "zeros", "coverage"]], names=["outcome", "check"]
    )
    table = pd.DataFrame(
        {name: values.T.ravel() for name, values in columns.items()}, index
    ).reset_index()
    return table.drop(columns=[] if data.has_outcome else "outcome")


def fitted_counts(fit: Result) -> np.ndarray:
    """The posterior mean of each cell's mean recorded count."""
    return exponentiated(views.recorded(fit), "log_risk")["mean"] * fit.data.offset


def raised_groups(fit: Result) -> np.ndarray:
    """The age groups (A, J) to which smoothing gives far more cases than were seen or usual.

    Every area's rate in such a group may exceed the usual one, whatever its own counts.
    """
    data = fit.data
    if not data.ages:
        return np.zeros(data.shape[2:], dtype=bool)
    fitted, seen, usual = (
        np.sum(x, axis=(0, 1), where=data.in_likelihood)
        for x in (fitted_counts(fit), data._filled, data.offset * data.reference)
    )
    return fitted > 1.5 * np.maximum(seen, usual)


def pearson_residuals(fit: Result, pooled: list[int] | None = None) -> np.ndarray:
    """(count − mean) / sd in each cell; or (I, J), for sums over `pooled` periods and all ages."""
    data, mean = fit.data, fitted_counts(fit)
    extra = (
        x.mean(axis=(0, 1)) if x.shape[2] > 1 else np.log(np.median(np.exp(x), axis=(0, 1)))
        for x in views.second_predictors(fit)
    )
    excess, variance = data.observed - mean, fit.model.family._variance(mean, data.offset, *extra)
    if pooled is not None:
        known, within = ~np.isnan(excess + variance)[:, pooled], data._besides("area", "outcome")
        excess, variance = (np.sum(x[:, pooled], within, where=known) for x in (excess, variance))
    return explore.ratio(excess, np.sqrt(variance))


def tail_bounds(fit: Result) -> np.ndarray:
    """A bound on the chance of a count as far out as each, given all the others.

    The leave-one-out score is log p(y). Below the mode, P(Y ≤ y) ≤ (y + 1) p(y). Above it, the
    same bounds P(Y ≥ y) in any tail that falls at least as fast as 1/y².
    """
    return np.exp(left_out(fit, "elpd")) * (fit.data.upper + 1)


def left_out(fit: Result, name: str) -> np.ndarray:
    """One of leave-one-out's results in each cell, with NaN where there is no count."""
    scores, cells = fit.tree["leave_one_out"], np.full(fit.data.shape, np.nan)
    cells.flat[scores["cell"].to_numpy()] = scores[name].to_numpy()
    return cells


def residual_autocorrelation(fit: Result) -> pd.DataFrame:
    """See `Fit.residual_autocorrelation`."""
    return fit._once(
        residual_autocorrelation, lambda: fit.data._spatial_dependence(pearson_residuals(fit))
    ).copy()
