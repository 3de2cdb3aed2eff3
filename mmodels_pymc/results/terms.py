"""What the results need to know of a fit's terms."""

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.inference.result import Result, once_per_fit, posterior_of
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.quantities import names
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import variable_of
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.results.families import likelihood


def variables(fit: Result) -> dict[str, str]:
    """The posterior's variable for each term. A slope that joined another term has none."""
    fields, found = names(posterior_of(fit), "fields"), {}
    for name, term in terms_of(fit.model).items():
        own = [f"{name}_term", name] if term.is_code else [variable_of(name)]
        if held := [variable for variable in own if variable in fields]:
            found[name] = held[0]
    return found


def axes(fit: Result, name: str) -> tuple[str, ...]:
    """The dimensions of a term's values, besides the draws and the outcomes."""
    dims = posterior_of(fit)[variables(fit)[name]].dims[2:]
    return tuple(str(dim) for dim in dims if dim != "outcome")


@once_per_fit
def statement(fit: Result, name: str) -> Term:
    """Return a named term's Gaussian prior on the fit's data, which is slow on a large map.

    The term must not be the user's own code.
    """
    return terms_of(fit.model)[name].statement(setting_of(fit.model, fit.data))


def with_design_matrix(fit: Result) -> dict[str, Term]:
    """Return the terms that a design matrix maps to the cells, such as a smooth or a season."""
    terms = terms_of(fit.model)
    return {
        name: statement(fit, name)
        for name in variables(fit)
        if not terms[name].is_code
        and (terms[name].covariates or set(axes(fit, name)) - set(coords_of(fit.data)))
    }


def patterns(fit: Result) -> dict[str, tuple[str, ...]]:
    """Return the axes of each main effect and interaction, such as ("time",), by its name.

    Custom terms, and those with a design matrix, are left out.
    """
    terms, others = terms_of(fit.model), with_design_matrix(fit)
    return {
        name: axes(fit, name)
        for name in variables(fit)
        if name not in others and not terms[name].is_code
    }


def cycles(fit: Result) -> dict[str, int]:
    """Return the length of the cycle of each term that repeats."""
    return {name: term.cycle for name, term in terms_of(fit.model).items() if term.cycle}


def probabilities(fit: Result) -> list[Predictor]:
    """Return the family's distributional parameters that are probabilities."""
    return [each for each in likelihood(fit).predictors if each.link == LOGIT]
