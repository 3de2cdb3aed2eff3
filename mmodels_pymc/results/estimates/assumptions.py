"""What a model assumes by having no term on some axes, and the term that would free it."""

from itertools import combinations

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.results import terms
from mmodels_pymc.results.estimates.cells import axes_of


def varied_axes(data: Grid) -> list[str]:
    """The axes, besides the outcome, on which several labels have counts."""
    axes = list(coords_of(data))[:-1]
    return [x for x in axes if data.in_likelihood.any(axis=other_axes(data, x)).sum() > 1]


def lacks(fit: Result, axes: tuple[str, ...]) -> bool:
    """Whether the model has no main effect or interaction on exactly these axes."""
    return set(axes) not in map(set, terms.patterns(fit).values())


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
    if any(term.is_code or term.covariates for term in own):
        return []
    groups = (column for term in own for column in term.categories)
    crossed = [axes_of(data, column) for column in (*fit.model.covariates.names, *groups)]
    return [
        pair
        for pair in combinations(varied_axes(data), 2)
        if not spans(fit, pair) and not any(axes >= set(pair) for axes in crossed)
    ]
