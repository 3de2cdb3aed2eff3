"""What the results need to know of a fit's terms, and what it assumes by lacking one."""

from collections.abc import Iterable
from itertools import combinations

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.result import Result, once_per_fit, posterior_of
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.quantities import names
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import all_covariates, terms_of
from mmodels_pymc.model.terms.names import variable_of
from mmodels_pymc.model.terms.statement import Term
from mmodels_pymc.results.estimates.cells import axes_of
from mmodels_pymc.results.families import likelihood


def is_among(name: str, names: Iterable[str]) -> bool:
    """Whether a name is one of some `names`, in any letter case, as a model's columns may be."""
    return name.casefold() in map(str.casefold, names)


@once_per_fit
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


@once_per_fit
def with_design_matrix(fit: Result) -> dict[str, Term]:
    """Return the terms that a design matrix maps to the cells, such as a smooth or a season."""
    terms = terms_of(fit.model)
    return {
        name: statement(fit, name)
        for name in variables(fit)
        if not terms[name].is_code
        and (terms[name].covariates or set(axes(fit, name)) - set(coords_of(fit.data)))
    }


@once_per_fit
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


def groups(fit: Result) -> list[str]:
    """Return the columns whose levels have an effect each in some term."""
    return [column for term in terms_of(fit.model).values() for column in term.categories]


def lagged_columns(fit: Result) -> list[str]:
    """Return the columns that some term reads in earlier periods."""
    return [term.lagged for term in terms_of(fit.model).values() if term.lags]


def categorical_columns(fit: Result) -> list[str]:
    """Return the columns that the model treats as categories, in a regression or a term."""
    return groups(fit) + [
        name
        for each in all_covariates(fit.model)
        for name in each.names
        if name in each.categorical or is_text(covariate_values(fit.data, name))
    ]


def varied_axes(data: Grid) -> list[str]:
    """The axes, besides the outcome, on which several labels have counts."""
    axes = list(coords_of(data))[:-1]
    return [x for x in axes if data.in_likelihood.any(axis=other_axes(data, x)).sum() > 1]


def lacks(fit: Result, axes: tuple[str, ...]) -> bool:
    """Whether the model has no main effect or interaction on exactly these axes."""
    return set(axes) not in map(set, patterns(fit).values())


def term_for(axes: tuple[str, ...]) -> str:
    """Name a term on one or two axes, as in "time term, such as temporal='rw1'"."""
    written = {
        ("area",): "spatial='bym2'",
        ("time",): "temporal='rw1'",
        ("age",): "age='rw1'",
        ("area", "time"): "interaction='II'",
        ("area", "age"): "terms=[Interaction('I', between=('area', 'age'))]",
        ("time", "age"): "terms=[Interaction('II', between=('age', 'time'))]",
    }
    name = " × ".join(sorted(axes, key=["area", "age", "time"].index))
    return f"{name} {'term' if len(axes) == 1 else 'interaction'}, such as {written[axes]}"


def spans(fit: Result, axes: tuple[str, ...]) -> bool:
    """Whether some term varies over all these axes at once, as a cohort does over time and age."""
    return any(term.fewest.keys() >= set(axes) for term in terms_of(fit.model).values())


def uncrossed(fit: Result) -> list[tuple[str, str]]:
    """The pairs of axes whose interaction the model lacks, in every term and covariate."""
    data, own = fit.data, terms_of(fit.model).values()
    if any(term.is_code or term.covariates or term.lags for term in own):
        return []
    crossed = [axes_of(data, column) for column in (*fit.model.covariates.names, *groups(fit))]
    return [
        pair
        for pair in combinations(varied_axes(data), 2)
        if not spans(fit, pair) and not any(axes >= set(pair) for axes in crossed)
    ]
