"""Reasons to doubt a fit's numbers."""

import numpy as np

from mmodels_pymc.errors import counted, listing
from mmodels_pymc.results import predictive
from mmodels_pymc.results.result import Result


def cautions(fit: Result) -> list[str]:
    """Reasons to doubt the model, as opposed to the sampler."""
    checks, residuals, found = predictive.checks(fit), predictive.residual_autocorrelation(fit), []
    if len(flagged := checks[checks["flagged"]]):
        names = flagged["check"] + (
            " of " + flagged["outcome"].astype(str) if "outcome" in flagged else ""
        )
        outcomes = set(flagged.get("outcome", fit.data.outcomes))
        found.append(
            f"The model does not reproduce the {listing(names)} in the counts. "
            f"{_worst_cell(fit, outcomes)}{_remedy(fit)}"
        )
    if (residuals["moran_p"] < 0.01 / len(residuals)).any():
        found.append(
            "Neighbouring areas have similar residuals, so some spatial pattern is left "
            "unexplained."
        )
    if fit.criteria.bad_k > 0.05 * fit.data.in_likelihood.sum():
        found.append(f"The log score is unreliable for {counted(fit.criteria.bad_k, 'count')}.")
    return found


def _remedy(fit: Result) -> str:
    """Suggest only what the model lacks and the data allow."""
    options = []
    if fit.model.interaction is None and len(fit.data.periods) > 1:
        options.append("an interaction")
    if fit.model.family.kind == "poisson":
        options.append("the negative binomial")
    return "Check the data" + "".join(f", or try {option}" for option in options) + "."


def _worst_cell(fit: Result, outcomes: set[object]) -> str:
    data = fit.data
    sizes = np.nan_to_num(abs(predictive.pearson_residuals(fit)))
    sizes *= [outcome in outcomes for outcome in data.outcomes]
    if not sizes.any():
        return ""
    cell = np.unravel_index(np.argmax(sizes), sizes.shape)
    return (
        f"The largest residual is for {data._cell_name(cell)}, with {data.observed[cell]:,.0f} "
        f"observed and {predictive.fitted_counts(fit)[cell]:,.1f} fitted. "
    )
