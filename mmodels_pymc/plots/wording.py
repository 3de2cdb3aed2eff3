"""What the figures and the report call a fit's risks, periods and offset."""

import numpy as np

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import listing
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots.style import per_people
from mmodels_pymc.results import terms
from mmodels_pymc.results.families import likelihood


def risk_unit(data: Grid, reference: np.ndarray) -> tuple[str, int]:
    """The name of risks that lie about `reference`, and the factor that they are shown with."""
    if not data.rates or data.has_trials:
        return "Proportion" if data.rates else "Relative risk", 1
    people = per_people(reference)
    return (
        f"{'Indirectly standardised rate' if data.standardised else 'Rate'} per {people:,}",
        people,
    )


def multiplied(fit: Result) -> str:
    """What a term or a coefficient is a factor on."""
    return likelihood(fit).linear_in


def regressors(fit: Result, outcome: int | None = None) -> list[str]:
    """The columns and the user's terms that a pattern leaves out, in one outcome or in any."""
    model, cycles = fit.model, terms.cycles(fit)
    lists = [model.covariates, *(x.covariates for x in terms.probabilities(fit) if x.is_identified)]
    names: list[str] = []
    for covariates in lists:
        own = dict(covariates._outcomes)
        is_all = outcome is None or not own
        names += covariates.names if is_all else own.get(str(fit.data.outcomes[outcome or 0]), ())
    names += [x.key for name, x in terms.loaded(fit).items() if x.key and name not in cycles]
    names += ["the spatial lag"] * model.spatial_lag
    names += [f"the term {name}" for name, term in model._components().items() if term._is_code]
    return list(dict.fromkeys(names))


def adjusted_for(fit: Result, outcome: int | None = None, age: bool = True) -> str:
    """The regressors that a term's pattern leaves out, and `age` if the model has a term in it."""
    has_age = age and ("age",) in terms.patterns(fit).values()
    return listing([*["age"] * has_age, *regressors(fit, outcome)])


def period_marks(data: Grid) -> np.ndarray:
    """What to add to the label of each period and outcome, (T, J), where it has no counts."""
    seen = data.in_likelihood.any(axis=0)
    is_ahead = np.cumsum(seen[::-1], axis=0)[::-1] == 0
    return np.where(seen, "", np.where(is_ahead, " (forecast)", " (no counts)"))


def offset(data: Grid, usual: str) -> str:
    """How the expected counts relate to a population, if there is one. See `Scene.usual`."""
    if data.ages:
        return (
            f"An area’s estimate over all ages is its cases divided by "
            f"{usual if data.rates else 'those expected'}, so it is standardised for age. "
            "Where only some age groups have counts, it is of those alone."
        ) * data.has_area
    if data.population is None or data.has_trials:
        return ""
    if data.rates and data.standardised:
        return (
            "Rates are indirectly standardised: an area's cases over those expected of its "
            f"population, times {usual}."
        )
    used = data.in_likelihood & (data.population > 0)
    expected, people = (np.sum(x, (0, 1), where=used) for x in (data.expected, data.population))
    rates = expected / np.maximum(people, np.finfo(float).tiny)
    if not np.allclose(data.expected[used], (data.population * rates)[used], rtol=1e-6):
        return (
            "Expected counts are the table's own if it gave them, and otherwise the population "
            "times the rate of each stratum, or the reference rate."
        )
    # Expected counts from elsewhere may also be in proportion, but add up to another total.
    least, most = (np.sum(x, (0, 1), where=used) for x in (data.lower, data.upper))
    is_own = np.all((least * (1 - 1e-6) <= expected) & (expected <= most * (1 + 1e-6)))
    per = per_people(rates)
    names = [f"{outcome}: " * data.has_outcome for outcome in data.outcomes]
    each = (f"{name}{rate * per:,.4g}" for name, rate in zip(names, rates, strict=True))
    return (
        "Expected counts are the population times "
        f"{'the rate over all areas and periods' if is_own else 'one rate'} "
        f"({listing(each)} per {per:,})."
    )
