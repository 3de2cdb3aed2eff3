"""Predictions, and checks of the fit against the counts that were seen."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import long_table, other_axes
from mmodels_pymc.data.explore import spatial_dependence_table
from mmodels_pymc.inference.result import Result, cached, posterior_of, stored_draws
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.results.estimates.cell_risks import cell_risks
from mmodels_pymc.results.families import (
    constants_of,
    given_of,
    likelihood,
    neutral_given,
    predictors_of,
)
from mmodels_pymc.results.replicates import Replicates, replicate
from mmodels_pymc.results.summaries import draws_last, joined, over_blocks, tails

SURPRISE = 0.005  # A check is flagged when so extreme a value is less likely than this.
_CHECK_DRAWS = 1000


def predictions(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.predictions`."""
    data = fit.data
    tails(interval)

    def predict(block: Replicates) -> dict[str, np.ndarray]:
        counts = np.where(np.isnan(block.within_ranges), block.counts, block.within_ranges)
        return of_counts(counts, interval)

    return long_table(
        data,
        {"observed": data.observed, "expected": data.expected, **joined(replicate(fit, predict))},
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
    return cached(fit, _checks, lambda: _checks(fit)).copy()


def _checks(fit: Result) -> pd.DataFrame:
    data, sizes = fit.data, posterior_of(fit).sizes
    counted, observed, cells = data.in_likelihood, data.observed, other_axes(data, "outcome")

    def totals(block: Replicates) -> np.ndarray:
        """Sums over the block's cells: (seen or replicated, statistic, J, sample)."""
        mean = likelihood(fit).mean(block.stored, block.given)
        replicated = block.counts
        used, exact = (x[block.areas, ..., None] for x in (counted, observed))
        # Leaving suppressed counts out would leave only the larger ones.
        seen = np.where(np.isnan(exact), block.within_ranges, exact)
        variance = np.where(used, likelihood(fit).variance(mean, block.given), 1.0)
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
    return cell_risks(fit, recorded=True)["mean"] * fit.data.offset


def fitted_moments(fit: Result) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's fitted count, and the family's variance about that mean."""
    mean = fitted_counts(fit)
    typical = predictors_of(fit).map(
        lambda x: x.mean((0, 1)) if x.shape[2] > 1 else np.log(np.median(np.exp(x), (0, 1)))
    )
    return mean, likelihood(fit).variance(mean, Given(constants_of(fit) | typical))


def structural_zeros(fit: Result) -> np.ndarray | None:
    """The probability that each count is a structural zero, if the family has such zeros.

    For a count that may be 0 that is the posterior mean of π / P(the count, or its range).
    """
    data, family = fit.data, likelihood(fit)
    if family.log_structural(neutral_given(fit)) is None:
        return None
    may_be_zero = data.in_likelihood & (data.lower == 0)
    otherwise = np.where(data.in_likelihood, 0.0, np.nan)

    def find(areas: slice, log_risk: np.ndarray) -> np.ndarray:
        chances, own = otherwise[areas], may_be_zero[areas]

        def chosen(draws: np.ndarray) -> np.ndarray:
            return draws_last(np.broadcast_to(draws, log_risk.shape)[:, :, own])

        given = given_of(fit, areas).map(chosen)
        lower, upper = (x[areas][own][:, None] for x in (data.lower, data.upper))
        each = family.log_probabilities(lower, upper, family.eta(chosen(log_risk), given), given)
        chances[own] = np.exp(family.log_structural(given) - logsumexp([*each], 0)).mean(axis=-1)
        return chances

    draws = stored_draws(fit)
    return cached(fit, structural_zeros, lambda: np.concatenate(over_blocks(find, draws)))


def pearson_residuals(fit: Result, pooled: list[int] | None = None) -> np.ndarray:
    """(count − mean) / sd in each cell; or (I, J), for sums over `pooled` periods and all ages."""
    data, (mean, variance) = fit.data, fitted_moments(fit)
    excess = data.observed - mean
    if pooled is not None:
        known, within = ~np.isnan(excess + variance)[:, pooled], other_axes(data, "area", "outcome")
        excess, variance = (np.sum(x[:, pooled], within, where=known) for x in (excess, variance))
    return ratio(excess, np.sqrt(variance))


def residual_autocorrelation(fit: Result) -> pd.DataFrame:
    """See `Fit.residual_autocorrelation`."""
    return cached(
        fit,
        residual_autocorrelation,
        lambda: spatial_dependence_table(fit.data, pearson_residuals(fit)),
    ).copy()
