"""What the results need to know of a fit's terms."""

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.inference.result import Result, cached, posterior_of
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.quantities import names
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.terms.statement import Term, variable_of
from mmodels_pymc.results.families import likelihood


def variables(fit: Result) -> dict[str, str]:
    """The posterior's variable for each term. A slope that joined another term has none."""
    fields, found = names(posterior_of(fit), "fields"), {}
    for name, component in fit.model._components().items():
        own = [f"{name}_term"] * component._is_code + [variable_of(name)]
        if held := [variable for variable in own if variable in fields]:
            found[name] = held[0]
    return found


def axes(fit: Result, name: str) -> tuple[str, ...]:
    """The dimensions of a term's values, besides the draws and the outcomes."""
    dims = posterior_of(fit)[variables(fit)[name]].dims[2:]
    return tuple(str(dim) for dim in dims if dim != "outcome")


def statement(fit: Result, name: str) -> Term:
    """The statement of a term that is not the user's code. That of a large map takes a while."""
    component = fit.model._components()[name]
    return cached(
        fit, (statement, name), lambda: component._term(name, setting_of(fit.model, fit.data))
    )


def loaded(fit: Result) -> dict[str, Term]:
    """The terms that reach the cells through a column or a cycle."""
    components = fit.model._components()
    return {
        name: statement(fit, name)
        for name in variables(fit)
        if components[name]._covariates or set(axes(fit, name)) - set(coords_of(fit.data))
    }


def patterns(fit: Result) -> dict[str, tuple[str, ...]]:
    """The axes of each stated term whose values are added to the predictor as they are."""
    components, others = fit.model._components(), loaded(fit)
    return {
        name: axes(fit, name)
        for name in variables(fit)
        if name not in others and not components[name]._is_code
    }


def cycles(fit: Result) -> dict[str, int]:
    """The length of the cycle of each term that repeats."""
    components = fit.model._components().items()
    return {name: component._cycle for name, component in components if component._cycle}


def probabilities(fit: Result) -> list[Predictor]:
    """The family's second predictors that are probabilities."""
    return [each for each in likelihood(fit).predictors if each.link == LOGIT]
