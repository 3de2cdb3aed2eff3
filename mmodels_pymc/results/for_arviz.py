"""A fit in the forms that ArviZ's own functions take."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import counted
from mmodels_pymc.inference.criteria import BAD_K, is_unreliable
from mmodels_pymc.inference.psis import psis_loo
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.results.cautions import tell
from mmodels_pymc.results.replicates import Replicates, by_observation, replicate

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData


def loo(fit: Result) -> "ELPDData":
    """ArviZ's PSIS-LOO of the fit's log-likelihood, with the draws taken as independent."""
    import arviz_stats

    likelihood = fit.tree["log_likelihood"].to_dataset().astype(float)
    groups = {"posterior": posterior_of(fit), "log_likelihood": likelihood}
    return arviz_stats.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=1.0)


def tree(fit: Result) -> xr.DataTree:
    """Copy a fit's tree for ArviZ, with posterior predictive counts and log p(y | each draw).

    That log-likelihood replaces the fit's own, which has each cell's latent value integrated out.
    Warn if PSIS on it is unreliable.
    """
    view = by_observation(fit)
    data, template = view.data, fit.tree["log_likelihood"].to_dataset()["observed"]
    family = likelihood_of(fit.model.family)

    def by_count(block: Replicates) -> tuple[np.ndarray, ...]:
        """Return a block's log-likelihoods, replicated counts, and observed counts.

        A censored observed count is one draw between its bounds.
        """
        used = data.in_likelihood[block.areas]
        lower, upper = data.lower[block.areas], data.upper[block.areas]
        completed = block.completed[used][:, 0]
        return block.log_probability(family, used, lower, upper), block.counts[used], completed

    likelihood, counts, completed = map(
        np.concatenate, zip(*replicate(view, by_count), strict=True)
    )
    likelihood, counts = (
        x.T.reshape(template.shape) for x in (likelihood, counts.astype(family.dtype))
    )
    k = psis_loo(likelihood)[1]
    bad = int(is_unreliable(k).sum())
    note = (
        f"PSIS on this log-likelihood is unreliable for {counted(bad, observation_name(fit.data))} "
        f"of {len(k):,}, whose pareto_k in constant_data is above {BAD_K} or NaN. Compare models "
        "with fit.loo()."
    )
    if bad:
        tell(note)

    result = fit.tree.copy()
    del result["leave_one_out"]
    result["posterior_predictive"] = template.copy(data=counts).to_dataset()
    result["log_likelihood"] = template.copy(data=likelihood).to_dataset().assign_attrs(note=note)
    result["constant_data/pareto_k"] = template["cell"].copy(data=k)
    result["observed_data/observed"] = (
        fit.tree["observed_data"].to_dataset()["observed"].copy(data=completed.astype(family.dtype))
    )
    if (data.lower < data.upper).any():
        result["observed_data"].attrs["note"] = "Each suppressed count is one draw from its range."
    return result
