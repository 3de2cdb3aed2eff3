"""Scores of predictions of held-out counts (Gneiting and Raftery 2007). Lower is better."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from mmodels_pymc import cluster
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.folds import Fold
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.parts import sums_of
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.inference.result import Result, posterior_of, stored_draws
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.results.cautions import tell
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.predictive import of_counts
from mmodels_pymc.results.replicates import (
    Replicates,
    by_observation,
    replicate,
    with_stored_draws,
    with_unseen,
)
from mmodels_pymc.results.summaries import joined

INTERVAL = 0.95
SCORES = ("log_score", "crps", "interval_score", "coverage", "mae")


def table(
    plan: list[Fold], fit: Callable[[Grid], Result], scheduler: cluster.Scheduler | None
) -> pd.DataFrame:
    """Fit each fold, and tabulate the mean scores of the model and of the naive prediction.

    The rows are by horizon in time, or by distance from the areas that were kept.
    """
    cells = pd.concat(
        cluster.mapped(scheduler, lambda fold: _scored(fold, fit(fold.training)), plan)
    )
    if hidden := sum(int((fold.lower < fold.upper).sum()) for fold in plan):
        tell(
            f"{counted(hidden, 'held-out count')} cannot be scored, being suppressed. The rest are "
            "the larger ones, so their intervals may cover less often than they should."
        )
    if cells.empty:
        raise InputError("No count that was held out is known exactly, so none can be scored.")
    columns = {"counts": ("mae", "size"), **{name: (name, "mean") for name in SCORES}}
    groups = cells.groupby([plan[0].key, "forecast"])
    return groups.agg(**columns, converged=("converged", "all")).reset_index()


def _scored(fold: Fold, fit: Result) -> pd.DataFrame:
    """Score a fold's exact held-out counts: a row for each, by the model and by the naive rate."""
    data = fit.data
    rate, truth = ratio(fold.naive_cases, fold.naive_offset), fold.lower
    known = (truth == fold.upper) & (data.offset > 0) & ~np.isnan(rate)
    views = map(by_observation, (fit, _naive(fold, fit)))
    own, naive = (scores(each, np.where(known, truth, np.nan)) for each in views)
    means = rate if data.has_values else rate * data.offset
    if sums := sums_of(data):
        means = np.where(sums.of_cell < 0, means, sums.in_cells(sums.total(means)))
    naive["mae"] = abs(means - truth)[known]
    shared = {
        fold.key: np.broadcast_to(fold.steps, known.shape)[known],
        "converged": fit.diagnostics.converged,
    }
    return pd.concat(
        pd.DataFrame(columns | shared | {"forecast": name})
        for name, columns in (("model", own), ("naive", naive))
    )


def _naive(fold: Fold, fit: Result) -> Result:
    """A stand-in fit whose counts are Poisson or binomial about the fold's crude rates.

    At least half a case in each rate keeps a rate of 0 from ruling any count out. Values are
    normal about their crude means, with their known variances or the fit's residual σ.
    """
    data, like = fit.data, stored_draws(fit)
    cases, model = fold.naive_cases, fit.model
    if not data.has_values:
        most = fold.naive_offset - 0.5 if data.has_trials else np.inf
        cases = np.minimum(np.maximum(cases, 0.5), most)
        model = Specification(family="binomial" if data.has_trials else "poisson")
    plain = replace(fit, model=model)
    stored = likelihood(plain).from_risk(ratio(cases, fold.naive_offset))
    names = (each.variable for each in likelihood(plain).predictors)
    others = {name: posterior_of(fit).variables[name] for name in names}
    draws = xr.Variable(like.dims, np.broadcast_to(stored, like.shape))
    return with_stored_draws(plain, data, draws, **others)


def scores(fit: Result, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Score the posterior predictive distribution in each cell whose `truth` is not NaN.

    Return the log score, the CRPS, the 95% interval's score and coverage, and the absolute error of
    the median.
    """

    def score(block: Replicates) -> dict[str, np.ndarray]:
        """Return the five predictive scores of each held-out count in a block of areas."""
        known = ~np.isnan(truth[block.areas])
        count, drawn = truth[block.areas][known], np.sort(block.counts[known], axis=-1)
        logs = block.log_probability(likelihood(fit), known, *[truth[block.areas]] * 2)
        found, size = of_counts(drawn, INTERVAL), drawn.shape[-1]
        outside = np.maximum(found["lower"] - count, count - found["upper"]).clip(0)
        half_gap = drawn @ (2 * np.arange(size) - size + 1) / size**2  # ½ E|X − X′|
        return {
            "log_score": np.log(size) - logsumexp(logs, axis=-1),
            "crps": abs(drawn - count[:, None]).mean(axis=-1) - half_gap,
            "interval_score": found["upper"] - found["lower"] + 2 * outside / (1 - INTERVAL),
            "coverage": outside == 0,
            "mae": abs(found["median"] - count),
        }

    return joined(replicate(with_unseen(fit, truth), score))
