"""What the results need to know of a fit's family."""

import numpy as np

from mmodels_pymc.errors import InputError
from mmodels_pymc.results.result import Result
from mmodels_pymc.sampling.derived import laid_out


def second_predictors(
    fit: Result, areas: slice = slice(None), draws: slice = slice(None)
) -> list[np.ndarray]:
    """The family's second predictors, each to broadcast against the same block of `log_risk`."""
    place = dict.fromkeys(map(str, fit._posterior["log_risk"].dims), slice(None))
    place |= {"area": areas, "draw": draws}
    return [
        each.linear(laid_out(fit._posterior.variables[each.variable], place))
        for each in fit.model.family._second_predictors
    ]


def misses_cases(fit: Result) -> bool:
    """Whether the family has cases that are not recorded."""
    family = fit.model.family
    return family._log_recorded(*np.zeros(len(family._second_predictors))) is not None


def require_missed_cases(fit: Result, option: str) -> None:
    """Refuse an option that is for under-reported counts alone."""
    if not misses_cases(fit):
        raise InputError(
            f"{option} is for under-reported counts, and the {fit.model.family.kind} family takes "
            "every case as recorded. Leave it out, or fit with family=UnderReported(...)."
        )
