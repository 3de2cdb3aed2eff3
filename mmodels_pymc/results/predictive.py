"""Predictions, and checks of the fit against the counts that were seen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import long_table, other_axes
from mmodels_pymc.data.explore import spatial_dependence_table
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.result import Result, once_per_fit, thinning
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.results.estimates.tables import cell_risks
from mmodels_pymc.results.families import constants_of, likelihood, neutral_given, predictors_of
from mmodels_pymc.results.replicates import Replicates, replicate
from mmodels_pymc.results.summaries import joined, over_cells, tails

_LEVEL = 0.005  # A check is flagged when so extreme a value is less likely than this.
_CHECK_DRAWS = 1000


def observed_columns(data: Grid) -> dict[str, np.ndarray]:
    """Each cell's `observed` and `expected` counts, or its value and any `standard_error`."""
    if not data.has_values:
        return {"observed": data.observed, "expected": data.expected}
    if data.variance is None:
        return {"observed": data.observed}
    errors = np.sqrt(np.where(data.in_likelihood, data.variance, np.nan))
    return {"observed": data.observed, "standard_error": errors}


def predictions(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate each cell's posterior predictive count, given any bounds or sum that it has."""
    data = fit.data
    censored = np.isnan(data.observed) & data.in_likelihood
    tails(interval)

    def predict(block: Replicates) -> dict[str, np.ndarray]:
        """Summarise a block of areas' predictive counts, censored ones within their bounds."""
        return of_counts(
            np.where(censored[block.areas, ..., None], block.completed, block.counts), interval
        )

    return long_table(data, observed_columns(data) | joined(replicate(fit, predict)))


def of_counts(counts: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """The mean, sd, interval and median along the last axis. Each quantile is one of the counts."""
    levels = [*tails(interval), 0.5]
    lower, upper, median = np.quantile(np.sort(counts), levels, axis=-1, method="inverted_cdf")
    moments = {"mean": counts.mean(axis=-1), "sd": counts.std(axis=-1, ddof=1)}
    return moments | {"lower": lower, "upper": upper, "median": median}


@dataclass(frozen=True)
class Check:
    """One row of `Fit.checks`. `worst` says in words where the counts depart most from the fit."""

    outcome: int
    check: str
    observed: float
    replicated: float
    lower: float
    upper: float
    p_value: float
    flagged: bool
    worst: str = ""


@once_per_fit
def checks(fit: Result) -> list[Check]:
    """List the posterior predictive checks of each outcome's counts.

    The statistics are the means over the cells of y, of (y − μ)²/Var y, of being zero, and of lying
    within the 95% predictive interval. Values have no check of zeros, and their residuals are on
    the scale of the link.
    """
    data, family = fit.data, likelihood(fit)
    counted, cells = data.in_likelihood, other_axes(data, "outcome")
    names, scale = ["mean", "dispersion", "zeros", "coverage"], family.residual_scale
    if data.has_values:
        names.remove("zeros")

    def totals(block: Replicates) -> list[list[np.ndarray]]:
        """Sum each check's statistic over a block's cells, for observed and replicated counts.

        The result is indexed (observed or replicated, statistic, outcome, sample).
        """
        mean, used = family.mean(block.stored, block.given), counted[block.areas, ..., None]
        variance = np.where(used, family.residual_variance(mean, block.given), 1.0)
        found = of_counts(block.counts, 0.95)
        statistics = {
            "mean": lambda y: y,
            "dispersion": lambda y: (scale(y) - scale(mean)) ** 2 / variance,
            "zeros": lambda y: y == 0,
            "coverage": lambda y: (
                (found["lower"][..., None] <= y) & (y <= found["upper"][..., None])
            ),
        }
        return [
            [np.sum(statistics[name](y), cells, where=used, dtype=float) for name in names]
            # Leaving censored counts out would leave only the larger ones.
            for y in (block.completed, block.counts)
        ]

    sums = np.sum(replicate(fit, totals, thinning(fit, _CHECK_DRAWS)), axis=0)
    seen, replicated = sums / counted.sum(cells)[:, None]
    above, below = ((sign * replicated >= sign * seen).mean(axis=-1) for sign in (1, -1))
    flagged = np.minimum(above, below) < _LEVEL
    # Intervals from a fit to these same counts cover more than their share.
    flagged[-1] = below[-1] < _LEVEL
    lower, upper = np.quantile(replicated, tails(0.95), axis=-1)
    numbers = seen.mean(axis=-1), replicated.mean(axis=-1), lower, upper, (1 + above - below) / 2
    return [
        Check(j, name, *(x[n, j] for x in (*numbers, flagged)))
        for j in range(len(data.outcomes))
        for n, name in enumerate(names)
    ]


def fitted_counts(fit: Result) -> np.ndarray:
    """The posterior mean of each cell's mean recorded count, or of its underlying value."""
    risks = cell_risks(fit, recorded=True)["mean"]
    return risks if fit.data.has_values else risks * fit.data.offset


def typical_given(fit: Result) -> Given:
    """The family's constants in each cell, with typical values of its other parameters.

    Those are posterior means on the link's scale if they vary by area, and otherwise medians.
    """
    typical = predictors_of(fit).map(
        lambda x: x.mean((0, 1)) if x.shape[2] > 1 else np.log(np.median(np.exp(x), (0, 1)))
    )
    return Given(constants_of(fit) | typical)


@once_per_fit
def structural_zeros(fit: Result) -> np.ndarray | None:
    """The probability that each count is a structural zero, if the family has such zeros.

    For a count that may be 0 that is the posterior mean of π / P(lower ≤ y ≤ upper).
    """
    data, family = fit.data, likelihood(fit)
    if family.log_structural(neutral_given(fit)) is None:
        return None

    def chance(log_risk: np.ndarray, given: Given, upper: np.ndarray) -> np.ndarray:
        eta, upper = family.eta(log_risk, given), upper[:, None]
        each = family.log_probabilities(np.zeros(upper.shape), upper, eta, given)
        return np.exp(family.log_structural(given) - logsumexp([*each], 0)).mean(axis=-1)

    chances = over_cells(fit, data.in_likelihood & (data.lower == 0), chance, data.upper)
    return np.where(data.in_likelihood & (data.lower > 0), 0.0, chances)


def pearson_residuals(fit: Result, pooled: list[int] | None = None) -> np.ndarray:
    """(y − μ) / √Var y in each cell; or as (I, J), for sums over `pooled` periods and all ages.

    A value and its μ are first put on the scale of the link.
    """
    data, family, mean = fit.data, likelihood(fit), fitted_counts(fit)
    variance = family.residual_variance(mean, typical_given(fit))
    excess = family.residual_scale(data.observed) - family.residual_scale(mean)
    if pooled is not None:
        known, within = ~np.isnan(excess + variance)[:, pooled], other_axes(data, "area", "outcome")
        excess, variance = (np.sum(x[:, pooled], within, where=known) for x in (excess, variance))
    return ratio(excess, np.sqrt(variance))


@once_per_fit
def residual_autocorrelation(fit: Result) -> pd.DataFrame:
    """Tabulate Moran's I and Geary's C of the Pearson residuals, for each map of the areas."""
    return spatial_dependence_table(fit.data, pearson_residuals(fit))
