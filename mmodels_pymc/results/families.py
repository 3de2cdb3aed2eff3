"""What the results need to know of a fit's family."""

from mmodels_pymc.draws.lazy import laid_out
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result, cached, posterior_of, stored_draws
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given, Likelihood


def likelihood(fit: Result) -> Likelihood:
    """The distribution of a fit's observations."""
    return likelihood_of(fit.model.family)


def constants_of(fit: Result) -> Given:
    """The offset, and any other known constant of the family, as arrays of cells."""
    data = fit.data
    return cached(
        fit, constants_of, lambda: likelihood(fit).constants(data.lower, data.offset, data.variance)
    )


def predictors_of(fit: Result, areas: slice = slice(None), draws: slice = slice(None)) -> Given:
    """The draws of the family's predictors, each to broadcast against that block of log-risks."""
    place = dict.fromkeys(map(str, stored_draws(fit).dims), slice(None))
    place |= {"area": areas, "draw": draws}
    return Given(
        (each.name, each.linear(laid_out(posterior_of(fit).variables[each.variable], place)))
        for each in likelihood(fit).predictors
    )


def given_of(fit: Result, areas: slice = slice(None), draws: slice = slice(None)) -> Given:
    """The family's constants and predictors, each to broadcast against that block of log-risks."""
    constants = constants_of(fit).map(lambda cells: cells[None, None, areas])
    return Given(constants | predictors_of(fit, areas, draws))


def neutral_given(fit: Result) -> Given:
    """An offset of 1 and predictors of 0, for questions whose answer does not depend on them."""
    return Given({each.name: 0.0 for each in likelihood(fit).predictors}, offset=1.0)


def misses_cases(fit: Result) -> bool:
    """Whether the family has cases that are not recorded."""
    return likelihood(fit).log_recorded(neutral_given(fit)) is not None


def require_missed_cases(fit: Result, option: str) -> None:
    """Refuse an option that is for under-reported counts alone."""
    if not misses_cases(fit):
        raise InputError(
            f"{option} is for under-reported counts, and the {fit.model.family.kind} family takes "
            "every case as recorded. Leave it out, or fit with family=UnderReported(...)."
        )
