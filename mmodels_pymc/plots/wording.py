"""What the figures and the report call a fit's risks, periods and offset."""

import numpy as np

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.errors import listing
from mmodels_pymc.plots.style import per_people
from mmodels_pymc.results.result import Result


def risk_unit(data: Data, reference: np.ndarray) -> tuple[str, int]:
    """The name of risks that lie about `reference`, and the factor that they are shown with."""
    if not data.rates or data.has_trials:
        return "Proportion" if data.rates else "Relative risk", 1
    people = per_people(reference)
    return (
        f"{'Indirectly standardised rate' if data.standardised else 'Rate'} per {people:,}",
        people,
    )


def adjusted_for(fit: Result) -> str:
    """The regressors that a term's pattern leaves out, if there are any."""
    own = (f"the term {term.name}" for term in fit.model.terms)
    return listing(
        [*fit.model.covariates.names, *["the spatial lag"] * fit.model.spatial_lag, *own]
    )


def period_marks(data: Data) -> np.ndarray:
    """What to add to the label of each period and outcome, (T, J), where it has no counts."""
    seen = data.in_likelihood.any(axis=0)
    is_ahead = np.cumsum(seen[::-1], axis=0)[::-1] == 0
    return np.where(seen, "", np.where(is_ahead, " (forecast)", " (no counts)"))


def offset(data: Data) -> str:
    """How the expected counts relate to a population, if the data have one."""
    if data.population is None or data.has_trials:
        return ""
    if data.rates and data.standardised:
        return (
            "Rates are indirectly standardised: an area's cases over those expected of its "
            "population, times the overall rate."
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
