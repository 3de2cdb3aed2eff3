"""What the results need to know of a fit's family."""

import numpy as np

from mmodels_pymc.draws.lazy import laid_out
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result, posterior_of


def second_predictors(
    fit: Result, areas: slice = slice(None), draws: slice = slice(None)
) -> list[np.ndarray]:
    """The family's second predictors, each to broadcast against the same block of `log_risk`."""
    place = dict.fromkeys(map(str, posterior_of(fit)["log_risk"].dims), slice(None))
    place |= {"area": areas, "draw": draws}
    return [
        each.linear(laid_out(posterior_of(fit).variables[each.variable], place))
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
