"""Settle the defaults that depend on the data, and refuse what would be improper or undefined."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.lags import with_lags
from mmodels_pymc.data.observations import has_signal, observation_name
from mmodels_pymc.errors import InputError, listing, refusal
from mmodels_pymc.model.families import family_for
from mmodels_pymc.model.families.family import likelihood_of, unit_of
from mmodels_pymc.model.priors.regression import VAGUE_COEFFICIENT, with_names
from mmodels_pymc.model.priors.units import rescaled
from mmodels_pymc.model.specification import Specification, all_covariates, has_lag, terms_of
from mmodels_pymc.model.terms.catalogue import slot_for
from mmodels_pymc.model.terms.component import MAIN_SLOTS, SLOTS, UNITS, Setting
from mmodels_pymc.model.terms.interaction import axes_of
from mmodels_pymc.model.terms.spatial import ICAR
from mmodels_pymc.values import is_default


def resolve[S: Specification](model: S, data: Grid) -> tuple[S, list[str]]:
    """Return the model that these data are fitted with, and notes on the defaults chosen."""
    notes, data = list[str](), with_lags_of(model, data)
    model = replace(_with_linear_parts(model, data), family=family_for(model.family, data, notes))
    likelihood_of(model.family).check(
        data, not model.intercept.prior.proper, model.covariates.names
    )
    if data.has_values and has_lag(model):
        raise InputError(
            "The spatial lag is a crude rate of counts, and these data are values. Leave it out, "
            "and use a spatial term, such as spatial='lcar'."
        )
    model = _with_coefficients_in_unit(_settle_slots(model, data, notes))
    _check_sizes(model, data)
    _check_map(model, data)
    _check_intercepts(model, data)
    setting = setting_of(model, data)
    resolved = [(term.slot, term.resolved(setting)) for term in terms_of(model).values()]
    if model.terms:
        _check_told_apart(model, setting)
    if any(each.is_residual for each in likelihood_of(model.family).predictors):
        _check_residual(model, setting)
    slots: dict[str, Any] = {slot: term for slot, term in resolved if slot}
    further = tuple(term for slot, term in resolved if not slot)
    return replace(model, **slots, terms=further), notes + setting.notes


def with_lags_of[G: Grid](model: Specification, data: G) -> G:
    """Return the data with the lags that a model's terms need, less the counts that lack them."""
    for term in terms_of(model).values():
        if term.lags:
            data = with_lags(data, term.lagged, term.lags, as_covariates=bool(term.covariates))
    return data


def setting_of(model: Specification, data: Grid) -> Setting:
    """Return the data, with the span of periods and the default centring that the terms share."""
    has_regression = any(
        each.shared and each.has_regression for each in likelihood_of(model.family).predictors
    )
    centre = not (has_regression or (model.intercept.shared and len(data.outcomes) > 1))
    return Setting(data, _span(model, data), centre)


def _span(model: Specification, data: Grid) -> slice:
    """The periods from the first with a count to the last, or as many as the terms need.

    Constraints, scaling and centring run over these. Other periods only continue the terms, so
    that empty rows change nothing about the periods that were observed.
    """
    fewest = max((term.fewest.get("time", 1) for term in terms_of(model).values()), default=1)
    first, last = np.flatnonzero(data.in_likelihood.any(other_axes(data, "time")))[[0, -1]].tolist()
    stop = min(max(last + 1, first + fewest), len(data.periods))
    return slice(max(min(first, stop - fewest), 0), stop)


def _with_linear_parts[S: Specification](model: S, data: Grid) -> S:
    """Return the model with each smooth or varying term's column added to its covariates."""
    names = [name for term in terms_of(model).values() for name in term.covariates]
    covariates = model.covariates
    altered = {
        name.casefold() for name in (*covariates.categorical, *dict(covariates.spatial_plus))
    }
    if both := [name for name in names if name.casefold() in altered]:
        raise InputError(
            f"{both[0]!r} has a smooth or a varying coefficient, so it cannot also be categorical "
            "or under spatial+. Leave one out."
        )
    if not names:
        return model
    return replace(model, covariates=with_names(covariates, names, data.outcomes))


def _with_coefficients_in_unit[S: Specification](model: S) -> S:
    """Return the model with the default prior of its coefficients in the family's unit."""
    if not model.covariates.names or model.covariates.prior != VAGUE_COEFFICIENT:
        return model
    prior = rescaled(VAGUE_COEFFICIENT, unit_of(model.family))
    return replace(model, covariates=replace(model.covariates, prior=prior))


def _settle_slots[S: Specification](model: S, data: Grid, notes: list[str]) -> S:
    """Return the model without any default term whose axis has only one level in the data.

    An entry of `terms` then moves to the argument that it suits (`spatial`, `temporal`, `age` or
    `interaction`) if that is empty, and takes the argument's name.
    """
    levels = {axis: len(labels) for axis, labels in coords_of(data).items()}
    levels["time"] = int(data.in_likelihood.any(other_axes(data, "time")).sum())
    changes: dict[str, Any] = {}
    if model.spatial == ICAR() and levels["area"] == 1:  # `to_dict` writes this default out.
        changes["spatial"] = None
    for slot in SLOTS:
        # Without ages the default for age stays as it is, so that such models read as they did.
        if is_default(term := getattr(model, slot)) and (slot != "age" or data.ages):
            axes = [MAIN_SLOTS[slot]] if slot in MAIN_SLOTS else axes_of(term)
            has_room = all(levels[axis] > 1 for axis in axes)
            changes[slot] = replace(term, _by_default=False) if has_room else None
    if {"temporal", "interaction"} & changes.keys() and levels["time"] == 1 < len(data.periods):
        notes.append(
            f"Only one period has {observation_name(data)}s, so the default terms in time are left "
            "out, and nothing is known about how the other periods differ from it."
        )
    filled, further = {term.slot for term in terms_of(replace(model, **changes)).values()}, []
    for term in model.terms:
        if (own := slot_for(term)) and own not in filled:
            changes[own] = term
            filled.add(own)
        else:
            further.append(term)
    return replace(model, **changes, terms=tuple(further))


def _check_sizes(model: Specification, data: Grid) -> None:
    """Refuse a term on an axis that has too few levels for it."""
    for name, term in terms_of(model).items():
        subject = f"{name}={term.component.kind!r}" if name in SLOTS else f"The term {name}"
        without = f"set {name} to 'none'" if name in SLOTS else "leave the term out"
        for axis, fewest in term.fewest.items():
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
    """Return the words for each part of a model that uses the neighbours."""
    parts = [
        "the interaction" if name == "interaction" else f"the {name} term"
        for name, term in terms_of(model).items()
        if term.needs_map
    ]
    if has_lag(model):
        parts.append("the spatial lag")
    if any(covariates.spatial_plus for covariates in all_covariates(model)):
        parts.append("spatial+")
    return parts


def _check_map(model: Specification, data: Grid) -> None:
    """Refuse a model that needs neighbours, if no area has one."""
    if (needing := needing_map(model)) and not len(data.neighbours.pairs):
        raise InputError(
            f"No area has a neighbour, and neighbours are needed for {listing(needing)}. Give a "
            "map with map= (--map); if its polygons do not quite touch, set tolerance= "
            "(--tolerance). Or use spatial='iid'."
        )


def _check_intercepts(model: Specification, data: Grid) -> None:
    """Refuse a flat intercept for an outcome that has no cases."""
    has_cases = has_signal(data).any(other_axes(data, "outcome"))
    if model.intercept.prior.proper or (model.intercept.shared and has_cases.any()):
        return
    if not has_cases.all():
        outcome = data.outcomes[int(np.argmin(has_cases))]
        subject = f"The outcome {outcome!r} has" if data.has_outcome else "The data have"
        raise InputError(
            f"{subject} no cases, so a flat intercept has no proper posterior. Leave it out, "
            "or give a proper prior: Intercept(prior=Prior('Normal', sigma=2))."
        )


def _check_residual(model: Specification, setting: Setting) -> None:
    """Refuse a term that has an iid value in each cell, beside a residual σ."""
    cells = setting.partition(setting.places(*UNITS))
    for name, term in terms_of(model).items():
        if cells in term.patterns(setting):
            raise refusal(
                f"The {name} term has an iid value in each cell, which cannot be told from the "
                "residual of values with no standard errors. Leave that term out or choose one "
                "with no iid part, such as an iCAR or a Type II. Or name the standard errors with",
                standard_error="se",
            )


def _check_told_apart(model: Specification, setting: Setting) -> None:
    """Refuse an entry of `terms` that is confounded with a term or a categorical covariate."""
    owners: dict[Hashable, str] = {}
    for name in model.covariates.names:
        values = covariate_values(setting.data, name)
        if is_text(values) or name in model.covariates.categorical:
            owners[setting.partition(values)] = f"the covariate {name!r}"
    for name, term in terms_of(model).items():
        if 0 in term.lags and term.lagged.casefold() in map(str.casefold, model.covariates.names):
            raise InputError(
                f"{name} has {term.lagged!r} at lag 0, and so has a covariate or another term, so "
                "they cannot be told apart. Leave one out."
            )
        for pattern in term.claims(setting):
            if (other := owners.setdefault(pattern, name)) != name and name not in SLOTS:
                remedy = f", for example with {other}='none'" if other in SLOTS else ""
                raise InputError(
                    f"In this model, {other} and {name} describe the same pattern, so they "
                    f"cannot be told apart. Leave one out{remedy}."
                )
