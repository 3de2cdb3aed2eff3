"""The counts that the other counts predict worst."""

import pandas as pd

from mmodels_pymc.arguments import whole
from mmodels_pymc.results.cautions import improbable_counts
from mmodels_pymc.results.predictive import left_out
from mmodels_pymc.results.result import Result


def surprises(fit: Result, top: int) -> pd.DataFrame:
    """See `Fit.surprises`."""
    data, top = fit.data, whole(top, "top", least=1)
    columns = {"observed": data.observed, "expected": data.expected}
    columns |= {"log_probability": left_out(fit, "elpd"), "pareto_k": left_out(fit, "pareto_k")}
    table = data._table(columns | {"improbable": improbable_counts(fit)})
    return (
        table[data.in_likelihood.ravel()].nsmallest(top, "log_probability").reset_index(drop=True)
    )
