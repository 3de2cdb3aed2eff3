"""What the figures and the report call a fit's risks, regressors and periods."""

import numpy as np

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import listing
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.priors.regression import names_by_outcome
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.plots.style import per_people
from mmodels_pymc.results import terms


def observation_name(data: Grid) -> str:
    """What one observation is called: "count", or "value"."""
    return "value" if data.has_values else "count"


def risk_unit(data: Grid, reference: np.ndarray) -> tuple[str, int]:
    """The name of risks that lie about `reference`, and the factor that they are shown with."""
    if data.has_values:
        return "Value", 1
    if not data.rates or data.has_trials:
        return "Proportion" if data.rates else "Relative risk", 1
    people = per_people(reference)
    name = "Indirectly standardised rate" if data.standardised else "Rate"
    return f"{name} per {people:,}", people


def regressors(fit: Result, outcome: int | None = None) -> list[str]:
    """The covariates and custom terms that the patterns are adjusted for, in an outcome or any."""
    model, cycles = fit.model, terms.cycles(fit)
    lists = [model.covariates, *(x.covariates for x in terms.probabilities(fit) if x.is_identified)]
    names: list[str] = []
    for covariates in lists:
        own = names_by_outcome(covariates)
        is_all = outcome is None or not own
        names += covariates.names if is_all else own.get(str(fit.data.outcomes[outcome or 0]), ())
    names += [
        x.key for name, x in terms.with_design_matrix(fit).items() if x.key and name not in cycles
    ]
    if model.spatial_lag:
        names.append("the spatial lag")
    names += [f"the term {name}" for name, term in terms_of(model).items() if term.is_code]
    return list(dict.fromkeys(names))


def adjusted_for(fit: Result, besides: str = "") -> str:
    """A list in words of "age", if the model has that term, and the `regressors`, `besides` one."""
    names = ["age"] if ("age",) in terms.patterns(fit).values() else []
    return listing(name for name in [*names, *regressors(fit)] if name != besides)


def period_marks(data: Grid) -> np.ndarray:
    """What to add to the label of each period and outcome, (T, J), where it has no counts."""
    seen = data.in_likelihood.any(axis=0)
    is_ahead = np.cumsum(seen[::-1], axis=0)[::-1] == 0
    return np.where(seen, "", np.where(is_ahead, " (forecast)", f" (no {observation_name(data)}s)"))
