"""Replicated counts: predictions, and checks of the fit against the counts that were seen."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from mmodels_pymc.data import explore
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.model.families import NegativeBinomial
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import draws_last, exponentiated, joined, tails
from mmodels_pymc.sampling.storage import map_chunks
from mmodels_pymc.structure.simulate import draw_counts

SURPRISE = 0.005  # A check is flagged when so extreme a value is less likely than this.
_CHECK_DRAWS = 1000


def _over_cells[T](fit: Result, function: Callable[..., T], every: int = 1) -> list[T]:
    """Call function(areas, mean, τ, rng) on blocks of areas.

    Means and τ are (areas, T, J, sample).
    """
    posterior = fit._posterior.isel(draw=slice(None, None, every))

    def work(areas: slice, log_risk: np.ndarray) -> T:
        mean, tau = np.exp(draws_last(log_risk)) * fit.data.offset[areas, ..., None], None
        if isinstance(fit.model.family, NegativeBinomial):
            if "dispersion" in posterior:
                tau = np.broadcast_to(posterior["dispersion"].to_numpy().ravel(), mean.shape)
            else:
                tau = np.exp(draws_last(posterior["log_dispersion"][:, :, areas].to_numpy()))
        return function(areas, mean, tau, np.random.default_rng([fit.seed, areas.start]))

    return map_chunks(work, posterior["log_risk"].variable, threads=2)


def predictions(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.predictions`."""
    data = fit.data

    def predict(
        areas: slice, mean: np.ndarray, tau: np.ndarray | None, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        counts = _fill_ranges(data, areas, draw_counts(mean, tau, rng), mean, tau, rng)
        lower, upper = _count_interval(counts, interval)
        return {
            "mean": counts.mean(axis=-1),
            "sd": counts.std(axis=-1, ddof=1),
            "lower": lower,
            "upper": upper,
        }

    return data._table(
        {"observed": data.observed, "expected": data.expected, **joined(_over_cells(fit, predict))}
    )


def _count_interval(counts: np.ndarray, interval: float) -> np.ndarray:
    return np.quantile(np.sort(counts, axis=-1), tails(interval), axis=-1, method="inverted_cdf")


def _fill_ranges(
    data: Data,
    areas: slice,
    counts: np.ndarray,
    mean: np.ndarray,
    tau: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw each suppressed count within its range, by the Gumbel-max trick."""
    ranged = ((data.lower < data.upper) & data.in_likelihood)[areas]
    if not ranged.any():
        return counts
    lower, upper, mean = (
        data.lower[areas][ranged][:, None],
        data.upper[areas][ranged][:, None],
        mean[ranged],
    )
    distribution = (
        stats.poisson(mean)
        if tau is None
        else stats.nbinom(tau[ranged], 1 / (1 + mean / tau[ranged]))
    )
    best, drawn = np.full(mean.shape, -np.inf), lower
    for step in range(int((upper - lower).max()) + 1):
        score = np.where(
            lower + step <= upper,
            distribution.logpmf(lower + step) + rng.gumbel(size=mean.shape),
            -np.inf,
        )
        best, drawn = np.maximum(score, best), np.where(score > best, lower + step, drawn)
    counts[ranged] = drawn
    return counts


def checks(fit: Result) -> pd.DataFrame:
    """See `Fit.checks`."""
    return _once(fit, _checks)


def _once(fit: Result, table: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    if table.__name__ not in fit._memo:
        fit._memo[table.__name__] = table(fit)
    return fit._memo[table.__name__].copy()


def _variance(mean: np.ndarray, tau: np.ndarray | float | None) -> np.ndarray:
    return mean if tau is None else mean + mean**2 / tau


def _checks(fit: Result) -> pd.DataFrame:
    data, sizes = fit.data, fit._posterior.sizes

    def totals(
        areas: slice, mean: np.ndarray, tau: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Sums over the block's cells: (seen or replicated, statistic, J, sample)."""
        used, replicated = data.in_likelihood[areas, ..., None], draw_counts(mean, tau, rng)
        # Leaving suppressed counts out would leave only the larger ones, so they are drawn within
        # their ranges.
        seen = _fill_ranges(
            data,
            areas,
            np.repeat(data.observed[areas, ..., None], mean.shape[-1], axis=-1),
            mean,
            tau,
            rng,
        )
        variance = np.where(used, _variance(mean, tau), 1.0)
        lower, upper = _count_interval(replicated, 0.95)[..., None]
        return np.array(
            [
                [
                    np.sum(x, (0, 1), where=used, dtype=float)
                    for x in (y, (y - mean) ** 2 / variance, y == 0, (lower <= y) & (y <= upper))
                ]
                for y in (seen, replicated)
            ]
        )

    every = max(1, sizes["chain"] * sizes["draw"] // _CHECK_DRAWS)
    seen, replicated = (
        np.sum(_over_cells(fit, totals, every), axis=0)
        / data.in_likelihood.sum(axis=(0, 1))[:, None]
    )
    above, below = ((sign * replicated >= sign * seen).mean(axis=-1) for sign in (1, -1))
    flagged = np.minimum(above, below) < SURPRISE
    flagged[3] = (
        below[3] < SURPRISE
    )  # Intervals from a fit to these same counts cover more than their share.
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
    """The posterior mean of each cell's mean count, (I, T, J)."""
    return exponentiated(fit, "log_risk")["mean"] * fit.data.offset


def pearson_residuals(fit: Result, pooled: list[int] | None = None) -> np.ndarray:
    """(count − mean) / sd under the family, (I, T, J); or (I, J) for sums over `pooled` periods."""
    mean, posterior = fitted_counts(fit), fit._posterior
    tau: np.ndarray | float | None = None
    if isinstance(fit.model.family, NegativeBinomial):
        if "dispersion" in posterior:
            tau = float(posterior["dispersion"].median())
        else:
            log_tau = posterior["log_dispersion"].mean(("chain", "draw"), skipna=False)
            tau = np.exp(log_tau.to_numpy())
    excess, variance = fit.data.observed - mean, _variance(mean, tau)
    if pooled is not None:
        known = ~np.isnan(excess + variance)[:, pooled]
        excess, variance = (np.sum(x[:, pooled], axis=1, where=known) for x in (excess, variance))
    return explore.ratio(excess, np.sqrt(variance))


def residual_autocorrelation(fit: Result) -> pd.DataFrame:
    """See `Fit.residual_autocorrelation`."""
    return _once(fit, _residual_autocorrelation)


def _residual_autocorrelation(fit: Result) -> pd.DataFrame:
    return fit.data._spatial_dependence(pearson_residuals(fit))
