"""Settle the defaults that depend on the data, and refuse what would be improper or undefined."""

from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.errors import InputError, counted, listing
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.priors.effects import Effects, Fixed, Random, Scales, Wishart
from mmodels_pymc.priors.scalar import CAUTIOUS_SCALE, PC, POWERS, VAGUE_SCALE, Prior
from mmodels_pymc.terms.interaction import Interaction
from mmodels_pymc.terms.main_effect import IID, MainEffect, Proper
from mmodels_pymc.terms.temporal import RW1, RW2, Linear


@dataclass(frozen=True)
class _Extent:
    """How many penalised dimensions of a term the counts speak about."""

    name: str
    observed: int
    with_cases: int  # in any outcome
    with_cases_each: int  # in the outcome that has fewest


def resolve[S: Specification](model: S, data: Data) -> tuple[S, list[str]]:
    """Return the model that these data are fitted with, and notes on the defaults chosen."""
    notes: list[str] = []
    model.family._check(data, flat_intercept=not model.intercept.prior.proper)
    model = _settle_default_time(model, data, notes)
    cases = np.nan_to_num(data.lower) > 0
    _check_sizes(model, data)
    _check_flat_trends(model, data, cases)
    n_outcomes = len(data.outcomes)
    shared_intercept = model.intercept.shared and n_outcomes > 1
    has_regression = any(each.has_regression for each in model.family._second_predictors)
    changes: dict[str, object] = {}
    for name, axis in (("spatial", 1), ("temporal", 0)):
        term = getattr(model, name)
        if not isinstance(term, MainEffect):
            continue
        unpenalised = term._unpenalised
        units = cases.any(axis=axis)
        extent = _Extent(
            name,
            int(data.in_likelihood.any(axis=(axis, 2)).sum()) - unpenalised,
            int(units.any(axis=1).sum()) - unpenalised,
            int(units.sum(axis=0).min()) - unpenalised,
        )
        if isinstance(term, Proper) and term.centre is None:
            term = replace(term, centre=not (shared_intercept or has_regression))
        changes[name] = _resolve_main_effect(term, model.effects, extent, n_outcomes, notes)
    if model.interaction:
        changes["interaction"] = _resolve_interaction(model, model.interaction, data, cases, notes)
    return replace(model, **changes), notes  # type: ignore[arg-type]


def span_of(model: Specification, data: Data) -> slice:
    """The periods from the first with a count to the last, or as many as the terms need.

    Constraints, scaling and centring run over these. Other periods only continue the terms, so
    that empty rows change nothing about the periods that were observed.
    """
    first, last = np.flatnonzero(data.in_likelihood.any(axis=(0, 2)))[[0, -1]].tolist()
    stop = min(max(last + 1, first + _fewest_periods(model)), len(data.periods))
    return slice(max(min(first, stop - _fewest_periods(model)), 0), stop)


def _fewest_periods(model: Specification) -> int:
    series = model.temporal, model.interaction and model.interaction._in_time(model.temporal)
    return 3 if any(isinstance(term, RW2) for term in series) else 2 if any(series) else 1


def _settle_default_time[S: Specification](model: S, data: Data, notes: list[str]) -> S:
    """Drop the default terms in time if one period has counts, or else mark them as chosen."""
    is_one = data.in_likelihood.any(axis=(0, 2)).sum() == 1
    changes = {}
    for name in ("temporal", "interaction"):
        term = getattr(model, name)
        if getattr(term, "_by_default", False):
            changes[name] = None if is_one else replace(term, _by_default=False)
        elif term is not None and len(data.periods) == 1:
            raise InputError(
                f"{name}={term.kind!r} needs several periods, and the data have one. "
                f"Name the column of periods with time= (--time), or set {name} to 'none'."
            )
    if changes and is_one and len(data.periods) > 1:
        notes.append(
            "Only one period has counts, so the default terms in time are left out, and nothing "
            "is known about how the other periods differ from it."
        )
    return replace(model, **changes)  # type: ignore[arg-type]


def _check_sizes(model: Specification, data: Data) -> None:
    if len(data.periods) < 3 and _fewest_periods(model) == 3:
        raise InputError("An RW2 needs at least 3 periods, and the data have 2. Use 'rw1'.")
    if len(data.areas) < 2 and (model.spatial or model.interaction):
        raise InputError("The data have one area. Set spatial and interaction to 'none'.")
    needs_map = {
        "the spatial term": model.spatial and not isinstance(model.spatial, IID),
        "the interaction": model.interaction and model.interaction._smooth_in_space,
        "the spatial lag": model._has_lag,
        "spatial+": model.covariates.spatial_plus
        or any(each.covariates.spatial_plus for each in model.family._second_predictors),
    }
    needing = [name for name, needed in needs_map.items() if needed]
    if needing and not len(data.neighbours.pairs):
        raise InputError(
            f"No area has a neighbour, and neighbours are needed for {listing(needing)}. Give a "
            "map with map= (--map); if its polygons do not quite touch, set tolerance= "
            "(--tolerance). Or use spatial='iid'."
        )


def _check_flat_trends(model: Specification, data: Data, cases: np.ndarray) -> None:
    periods_with_cases = cases.any(axis=0).sum(axis=0)
    for outcome, n_periods in zip(data.outcomes, periods_with_cases, strict=True):
        subject = f"The outcome {outcome!r} has" if data.has_outcome else "The data have"
        borrows = model.intercept.shared and cases.any()
        if n_periods == 0 and not model.intercept.prior.proper and not borrows:
            raise InputError(
                f"{subject} no cases, so a flat intercept has no proper posterior. Leave it out, "
                "or give a proper prior: Intercept(prior=Prior('Normal', sigma=2))."
            )
        if isinstance(model.temporal, Linear) and not model.temporal.slope.proper and n_periods < 2:
            raise InputError(
                f"{subject} cases in fewer than two periods, so a flat slope has no proper "
                "posterior. Give the temporal term a proper prior: slope=Prior('Normal', sigma=1)."
            )


def _resolve_main_effect(
    term: MainEffect, default: Effects, extent: _Extent, n_outcomes: int, notes: list[str]
) -> MainEffect:
    if (term.rank or 1) > n_outcomes:
        raise InputError(
            f"rank={term.rank} exceeds the {counted(n_outcomes, 'outcome')}. Lower it."
        )
    priors = term._priors_on_m(default)
    for effects in priors:
        _check_effects(effects, extent, term.rank or n_outcomes, n_outcomes)
    if priors[0] == Random():
        sigma = _default_scale(extent.name, extent.observed, n_outcomes, notes)
        return replace(term, effects=Random(sigma))
    if priors[0] == Random(term._default_sigma):
        return replace(term, effects=priors[0])
    return term


def _default_scale(name: str, dimensions: int, n_outcomes: int, notes: list[str]) -> Prior | PC:
    if dimensions > 2 * n_outcomes + 1:
        return VAGUE_SCALE
    notes.append(
        f"The {name} term has only {counted(max(dimensions, 0), 'penalised dimension')}, so its σ "
        "has the prior P(σ > 1) = 0.01 in place of the uniform."
    )
    return CAUTIOUS_SCALE


def _check_effects(effects: Effects, extent: _Extent, rank: int, n_outcomes: int) -> None:
    if rank < n_outcomes and isinstance(effects, Wishart | Scales):
        raise InputError(
            f"The {extent.name} term has rank {rank}, and a Wishart prior or a prior on sigma "
            "describes a covariance of full rank. Use effects='random' or 'fixed', or drop rank."
        )
    if isinstance(effects, Wishart):
        if effects.df is not None and effects.df <= n_outcomes - 1:
            raise InputError(
                f"The Wishart's df is {effects.df:g}. It must exceed {n_outcomes - 1}."
            )
        if isinstance(effects.scale, tuple) and len(effects.scale) != n_outcomes:
            raise InputError(f"The Wishart's scale must be {n_outcomes} × {n_outcomes}.")
    elif isinstance(effects, Fixed):
        needed = rank + n_outcomes
        if effects.sd is None and (extent.with_cases < needed or extent.with_cases_each <= rank):
            raise InputError(
                f"Flat fixed effects give the {extent.name} term an improper posterior: it needs "
                f"{needed} penalised dimensions with cases, {rank + 1} of them in each outcome, "
                f"and has {max(extent.with_cases, 0)} and {max(extent.with_cases_each, 0)}. "
                "Use effects='random' (--effects random), or Fixed(sd=1)."
            )
    else:
        # One cell of M says too little about the σ of random effects for a flat prior.
        is_random = isinstance(effects, Random)
        informative = min(extent.with_cases_each, rank * n_outcomes if is_random else np.inf)
        _check_flat_scale(effects.sigma, extent.name, informative)


def _check_flat_scale(prior: Prior | PC | None, name: str, dimensions: float) -> None:
    if isinstance(prior, Prior) and not prior.proper and dimensions <= POWERS[prior.on]:
        raise InputError(
            f"The prior {prior} gives the {name} term's σ an improper posterior, because too few "
            "values inform it. Use a proper prior, such as PC(1, 0.01)."
        )


def _resolve_interaction(
    model: Specification, term: Interaction, data: Data, cases: np.ndarray, notes: list[str]
) -> Interaction:
    order = {RW1: 1, RW2: 2}.get(type(term._in_time(model.temporal)), 0)
    free_slopes = order == 2
    if free_slopes and (short := (cases.sum(axis=1) < 2).any(axis=1)).any():
        raise InputError(
            f"Under RW2, Type {term.type} leaves each area's linear trend unpenalised, which needs "
            "cases in two periods for every area and outcome. These areas lack them: "
            f"{listing(np.array(data.areas)[short])}. Use temporal='rw1' (--temporal rw1)."
        )

    def dimensions(cells: np.ndarray) -> int:
        n_areas, n_periods = cells.any(axis=(1, 2)).sum(), cells.any(axis=(0, 2)).sum()
        if term.type == "linear":
            return int(n_areas - 1)
        in_time = n_periods - order
        return int((n_areas - term._smooth_in_space) * in_time - (term.type == "I"))

    each = [dimensions(cases[:, :, [j]]) for j in range(cases.shape[2])]
    _check_flat_scale(term.sigma, "interaction", sum(each) if term.shared_sigma else min(each))
    if term.sigma or term.time:
        return replace(term, sigma=term._sigma)
    sigma = _default_scale("interaction", dimensions(data.in_likelihood), cases.shape[2], notes)
    return replace(term, sigma=sigma)
