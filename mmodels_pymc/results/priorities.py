"""Where to look first: hot spots, and the counts that surprise."""

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.results import summaries
from mmodels_pymc.results.predictive import raised_groups
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import (
    draws_last,
    joined,
    moments,
    over_blocks,
    with_chance,
)


def hotspots(fit: Result, fdr: float, joint: bool, interval: float) -> pd.DataFrame:
    """See `Fit.hotspots`."""
    fdr = number(fdr, "fdr", above=0, below=1)
    table = _in_every_outcome(fit, interval) if joint else summaries.risks(fit, interval, None)
    raised = np.broadcast_to(raised_groups(fit), fit.data.shape)
    table = table[~np.ravel(raised.any(axis=-1) if joint else raised)]
    table = table.drop(columns=["observed", "expected"], errors="ignore").dropna(subset="p_exceed")
    table = table.sort_values("p_exceed", ascending=False, kind="stable", ignore_index=True)
    false_share = np.cumsum(1 - table["p_exceed"].to_numpy()) / np.arange(1, len(table) + 1)
    return table[false_share <= fdr]


def _in_every_outcome(fit: Result, interval: float) -> pd.DataFrame:
    """The least of the outcomes' risks, each over its usual value."""
    data, usual = fit.data, np.log(fit.data.reference)

    def summarise(areas: slice, log_risk: np.ndarray) -> dict[str, np.ndarray]:
        least = np.exp(draws_last((log_risk - usual).min(axis=-1)))
        return with_chance(moments(least, interval), least > 1)

    parts = over_blocks(summarise, fit._posterior["log_risk"])
    return data._table(joined(parts), list(data._coords)[:-1])
