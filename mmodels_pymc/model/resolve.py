"""Settle the defaults that depend on the data, and refuse what would be improper or undefined."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.model.families import family_for
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.specification import OWN_PLACES, Specification
from mmodels_pymc.model.terms.component import UNITS, Setting, partition
from mmodels_pymc.model.terms.interaction import Interaction
from mmodels_pymc.model.terms.main_effect import PLACES, OnAxis
from mmodels_pymc.model.terms.spatial import ICAR


def resolve[S: Specification](model: S, data: Grid) -> tuple[S, list[str]]:
    """Return the model that these data are fitted with, and notes on the defaults chosen."""
    notes: list[str] = []
    model = replace(_with_linear_parts(model, data), family=family_for(model.family, data, notes))
    likelihood_of(model.family).check(
        data, not model.intercept.prior.proper, model.covariates.names
    )
    model = _in_their_places(_settle_defaults(model, data, notes))
    _check_sizes(model, data)
    _check_map(model, data)
    _check_intercepts(model, data)
    setting = setting_of(model, data)
    terms = {name: term._resolved(name, setting) for name, term in model._components().items()}
    _check_told_apart(model, setting)
    changes: dict[str, Any] = {name: terms.pop(name) for name in OWN_PLACES if name in terms}
    return replace(model, **changes, terms=tuple(terms.values())), notes + setting.notes


def setting_of(model: Specification, data: Grid) -> Setting:
    """What the model's terms are told."""
    has_regression = any(
        each.shared and each.has_regression for each in likelihood_of(model.family).predictors
    )
    centre = not (has_regression or (model.intercept.shared and len(data.outcomes) > 1))
    return Setting(data, model.effects, model._main_effects, _span(model, data), centre)


def _span(model: Specification, data: Grid) -> slice:
    """The periods from the first with a count to the last, or as many as the terms need.

    Constraints, scaling and centring run over these. Other periods only continue the terms, so
    that empty rows change nothing about the periods that were observed.
    """
    fewest = max((each.get("time", 1) for each in _fewest(model).values()), default=1)
    first, last = np.flatnonzero(data.in_likelihood.any(other_axes(data, "time")))[[0, -1]].tolist()
    stop = min(max(last + 1, first + fewest), len(data.periods))
    return slice(max(min(first, stop - fewest), 0), stop)


def _fewest(model: Specification) -> dict[str, dict[str, int]]:
    """The least length that each term needs of each of its axes."""
    terms = model._components().items()
    return {name: term._fewest(name, model._main_effects) for name, term in terms}


def _with_linear_parts[S: Specification](model: S, data: Grid) -> S:
    """Give the regression the columns whose smooth or varying effects the terms describe."""
    names = [name for term in model.terms for name in term._covariates]
    covariates = model.covariates
    altered = {
        name.casefold() for name in (*covariates.categorical, *dict(covariates.spatial_plus))
    }
    for name in (name for name in names if name.casefold() in altered):
        raise InputError(
            f"{name!r} has a smooth or a varying coefficient, so it cannot also be categorical or "
            "under spatial+. Leave one out."
        )
    return replace(model, covariates=covariates._with(names, data.outcomes)) if names else model


def _settle_defaults[S: Specification](model: S, data: Grid, notes: list[str]) -> S:
    """Drop each default term that has one level of an axis, and mark the others as chosen."""
    levels = {axis: len(labels) for axis, labels in coords_of(data).items()}
    levels["time"] = int(data.in_likelihood.any(other_axes(data, "time")).sum())
    changes: dict[str, Any] = {}
    if model.spatial == ICAR() and levels["area"] == 1:  # `to_dict` writes this default out.
        changes["spatial"] = None
    for name in OWN_PLACES:
        term = getattr(model, name)
        # Without ages the default for age stays as it is, so that such models read as they did.
        if getattr(term, "_by_default", False) and (name != "age" or data.ages):
            has_room = all(levels[axis] > 1 for axis in term._fewest(name, model._main_effects))
            changes[name] = replace(term, _by_default=False) if has_room else None
    if {"temporal", "interaction"} & changes.keys() and levels["time"] == 1 < len(data.periods):
        notes.append(
            "Only one period has counts, so the default terms in time are left out, and nothing "
            "is known about how the other periods differ from it."
        )
    return replace(model, **changes)


def _in_their_places[S: Specification](model: S) -> S:
    """An entry of `terms` becomes its axis's main effect, or the interaction, if there is none."""
    changes: dict[str, Any] = {}
    rest = []
    for term in model.terms:
        place = None
        if isinstance(term, OnAxis):
            place = next(name for name, axis in PLACES.items() if axis == term.over)
        elif isinstance(term, Interaction) and set(term._pair) == {"area", "time"}:
            place = "interaction"
        if place and place not in {*changes, *model._components()}:
            changes[place] = term
        else:
            rest.append(term)
    return replace(model, **changes, terms=tuple(rest))


def _check_sizes(model: Specification, data: Grid) -> None:
    for name, needs in _fewest(model).items():
        term, is_placed = model._components()[name], name in OWN_PLACES
        subject = f"{name}={term.kind!r}" if is_placed else f"The term {name}"
        without = f"set {name} to 'none'" if is_placed else "leave the term out"
        for axis, fewest in needs.items():
            length, units = len(coords_of(data).get(axis, [None])), f"{UNITS[axis]}s"
            if length == 1 and axis == "area":
                raise InputError(f"The data have one area, and {subject} needs several: {without}.")
            if length == 1:
                raise InputError(
                    f"{subject} needs several {units}, and the data have one. Name the column of "
                    f"{units} with {axis}= (--{axis}), or {without}."
                )
            if length < fewest:
                raise InputError(
                    f"An RW2 needs at least {fewest} {units}, and the data have {length}. "
                    "Use 'rw1'."
                )


def needing_map(model: Specification) -> list[str]:
    """The parts of a model that use the neighbours."""
    regressions = [
        model.covariates,
        *(x.covariates for x in likelihood_of(model.family).predictors),
    ]
    return [
        *(
            "the interaction" if name == "interaction" else f"the {name} term"
            for name, term in model._components().items()
            if term._needs_map
        ),
        *["the spatial lag"] * model._has_lag,
        *["spatial+"] * any(each.spatial_plus for each in regressions),
    ]


def _check_map(model: Specification, data: Grid) -> None:
    if (needing := needing_map(model)) and not len(data.neighbours.pairs):
        raise InputError(
            f"No area has a neighbour, and neighbours are needed for {listing(needing)}. Give a "
            "map with map= (--map); if its polygons do not quite touch, set tolerance= "
            "(--tolerance). Or use spatial='iid'."
        )


def _check_intercepts(model: Specification, data: Grid) -> None:
    has_cases = has_signal(data).any(other_axes(data, "outcome"))
    if model.intercept.prior.proper or (model.intercept.shared and has_cases.any()):
        return
    for outcome in (data.outcomes[j] for j in np.flatnonzero(~has_cases)):
        subject = f"The outcome {outcome!r} has" if data.has_outcome else "The data have"
        raise InputError(
            f"{subject} no cases, so a flat intercept has no proper posterior. Leave it out, "
            "or give a proper prior: Intercept(prior=Prior('Normal', sigma=2))."
        )


def _check_told_apart(model: Specification, setting: Setting) -> None:
    """Refuse an entry of `terms` that repeats another term, or a categorical covariate."""
    owners: dict[Hashable, str] = {}
    for name in model.covariates.names if model.terms else ():
        if (
            is_text(values := covariate_values(setting.data, name))
            or name in model.covariates.categorical
        ):
            owners[partition(values, setting)] = f"the covariate {name!r}"
    for name, term in model._components().items():
        for pattern in term._patterns(name, setting):
            if (other := owners.setdefault(pattern, name)) != name and name not in OWN_PLACES:
                remedy = f", for example with {other}='none'" * (other in OWN_PLACES)
                raise InputError(
                    f"In this model, {other} and {name} describe the same pattern, so they "
                    f"cannot be told apart. Leave one out{remedy}."
                )
