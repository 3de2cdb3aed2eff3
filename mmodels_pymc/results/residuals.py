"""The kinds of residual that a user may ask to have mapped or tested."""

import numpy as np

from mmodels_pymc.arguments import one_of
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.cautions import tell
from mmodels_pymc.results.predictive import fitted_counts, pearson_residuals

_MOST_ZEROS = 0.05  # The share of zeros above which log residuals have a caution.


def residuals(fit: Result, kind: str, pooled: list[int] | None = None) -> np.ndarray:
    """The residual of each cell; or as (I, J), of the sums over `pooled` periods and all ages."""
    if one_of(kind, "the kind of residual", ("pearson", "log")) == "pearson":
        return pearson_residuals(fit, pooled)
    return _log_residuals(fit, pooled)


def _log_residuals(fit: Result, pooled: list[int] | None) -> np.ndarray:
    """log(y / μ), which is NaN unless the count y is known and positive."""
    data = fit.data
    if data.has_values:
        raise InputError("Log residuals are for counts. For values, use the Pearson residuals.")
    counts, means = data.observed, fitted_counts(fit)
    if pooled is not None:
        known, within = ~np.isnan(counts + means)[:, pooled], other_axes(data, "area", "outcome")
        counts, means = (np.sum(x[:, pooled], within, where=known) for x in (counts, means))
    ratios = ratio(counts, means)
    if (share := np.mean(ratios[~np.isnan(ratios)] == 0)) > _MOST_ZEROS:
        tell(
            f"{share:.0%} of the counts are 0, and have no log residual. Those that remain in "
            "small areas lie above the fit, so a pattern in these residuals may be one of the "
            "areas' sizes. The Pearson residuals keep the zeros."
        )
    return np.log(np.where(ratios > 0, ratios, np.nan))
