"""What the results need to know of a fit's family."""

from typing import Literal

import xarray as xr

from mmodels_pymc.draws.lazy import read_block
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result, once_per_fit, posterior_of, stored_draws
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.families.predictors import Predictor


def likelihood(fit: Result) -> Likelihood:
    """The distribution of a fit's observations."""
    return likelihood_of(fit.model.family)


@once_per_fit
def constants_of(fit: Result) -> Given:
    """The offset, and any other known constant of the family, as arrays of cells."""
    return likelihood(fit).constants(fit.data.lower, fit.data.offset, fit.data.variance)


def block_of(
    fit: Result, areas: slice = slice(None), draws: slice = slice(None)
) -> dict[str, slice]:
    """A slice for each dimension of the log-risks, which selects some areas and draws."""
    everything = dict.fromkeys(map(str, stored_draws(fit).dims), slice(None))
    return everything | {"area": areas, "draw": draws}


def predictors_of(fit: Result, areas: slice = slice(None), draws: slice = slice(None)) -> Given:
    """The draws of the family's parameters besides η, such as a dispersion, in some areas.

    Each is on the scale of its link, and broadcasts against (chain, draw, *cells).
    """
    variables, place = posterior_of(fit).variables, block_of(fit, areas, draws)
    return Given(
        (each.name, each.linear(read_block(variables[each.variable], place)))
        for each in likelihood(fit).predictors
    )


def coefficients_of(fit: Result, predictor: Predictor) -> xr.Variable:
    """The draws of the coefficients of a parameter of the family, with the dimensions of `beta`."""
    draws = posterior_of(fit).variables[f"{predictor.name}_beta"]
    return xr.Variable(("chain", "draw", "covariate", *draws.dims[3:]), draws.to_numpy())


def given_of(fit: Result, areas: slice = slice(None), draws: slice = slice(None)) -> Given:
    """Return the offset and the draws of the family's parameters besides η, in some areas.

    Any other known constant is included. All broadcast against (chain, draw, *cells).
    """
    constants = constants_of(fit).map(lambda cells: cells[None, None, areas])
    return Given(constants | predictors_of(fit, areas, draws))


def neutral_given(fit: Result) -> Given:
    """Return an offset of 1, and 0 for each of the family's parameters besides η.

    They are placeholders, for calls whose answer does not depend on them.
    """
    return Given({each.name: 0.0 for each in likelihood(fit).predictors}, offset=1.0)


def misses_cases(fit: Result) -> bool:
    """Whether the family is of under-reported counts, in which some cases go unrecorded."""
    return likelihood(fit).log_recorded(neutral_given(fit)) is not None


def cases_name(fit: Result) -> str:
    """What a fit's cases are called: "true cases" if the counts are under-reported."""
    return "true cases" if misses_cases(fit) else "cases"


def require_missed_cases(fit: Result, option: str) -> None:
    """Refuse an option that is for under-reported counts alone."""
    if not misses_cases(fit):
        raise InputError(
            f"{option} is for under-reported counts, and the {fit.model.family.kind} family takes "
            "every case as recorded. Leave it out, or fit with family=UnderReported(...)."
        )


def default_scale(fit: Result) -> Literal["difference", "ratio"]:
    """How risks are compared by default: by "difference" if terms add to them, else by "ratio"."""
    return "difference" if likelihood(fit).is_additive else "ratio"


def require_counts(fit: Result, what: str) -> None:
    """Refuse something that has no meaning for data that are values."""
    if fit.data.has_values:
        raise InputError(
            f"{what} is for counts, and these data are values, which do not add up to cases. "
            "Estimate their mean with estimate('value'), and compare it with relative()."
        )
