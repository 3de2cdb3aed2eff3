"""Columns whose effect the counts cannot tell from the trend in time.

The year of birth is the period less the age. So a line added to its effect can be taken from the
effects of period and age, and no risk changes. Only the priors share that drift out. The same holds
for a column that itself rises steadily with the period.
"""

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.covariates import complete, is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import levels_of
from mmodels_pymc.inference.result import Result, once_per_fit
from mmodels_pymc.model.priors.regression import names_by_outcome
from mmodels_pymc.results import terms

_MOST_R2 = 0.9  # A variance inflation factor of 10.


@once_per_fit
def confounded_with_trend(fit: Result) -> list[str]:
    """The columns of the model that predict the period within age groups with an R² above 0.9.

    There are none unless the model has a term in time.
    """
    data, covariates = fit.data, fit.model.covariates
    if ("time",) not in terms.patterns(fit).values():
        return []
    found, lists, groups = [], names_by_outcome(covariates), terms.groups(fit)
    for name in dict.fromkeys([*covariates.names, *groups]):
        values = complete(data, name)
        if is_text(values) or name in (*covariates.categorical, *groups):
            regressors = _indicators(data, values, are_shrunk=name not in covariates.names)
        else:
            regressors = values[None]
        outcomes = [
            j
            for j, outcome in enumerate(data.outcomes)
            if not lists or name in (*groups, *lists.get(str(outcome), ()))
        ]
        if len(regressors) and any(_r2(data, regressors, j) > _MOST_R2 for j in outcomes):
            found.append(name)
    return found


def _indicators(data: Grid, values: np.ndarray, are_shrunk: bool) -> np.ndarray:
    """An indicator array for each level of a column, or none if the column differs by area.

    Shrunk effects of sets of periods are passing shocks, which leave the trend identified, so they
    have none either.
    """
    codes = levels_of(values)[0]
    common = codes.max(axis=(0, -1), keepdims=True)
    is_common = (codes == common)[data.in_likelihood].all()
    is_of_time = (codes == codes.max(other_axes(data, "time"), keepdims=True))[
        data.in_likelihood
    ].all()
    if not is_common or (are_shrunk and is_of_time):
        return np.zeros(0)
    return np.array([common == level for level in np.unique(common)], dtype=float)


def _r2(data: Grid, regressors: np.ndarray, j: int) -> float:
    """The partial R² of the period's position on some regressors given age, in outcome j."""
    used = data.in_likelihood[..., j]
    if regressors.shape[1] == 1:  # One area stands for all.
        used = used.any(axis=0, keepdims=True)
    places = np.nonzero(used)
    own = regressors[..., min(j, regressors.shape[-1] - 1)]
    columns = np.column_stack([places[1], *(np.broadcast_to(x, used.shape)[used] for x in own)])
    ages = places[2] if data.ages else np.zeros(len(columns))
    for age in np.unique(ages):
        columns[ages == age] -= columns[ages == age].mean(axis=0)
    time, others = columns[:, 0], columns[:, 1:]
    if not time.any():
        return 0.0
    residual = time - others @ np.linalg.lstsq(others, time)[0]
    return float(1 - residual @ residual / (time @ time))
