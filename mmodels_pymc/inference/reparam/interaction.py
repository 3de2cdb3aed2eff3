"""Layers that are drawn as a field along their last axis for each pattern along the others.

Those are the interactions of two axes, which are called time and area here, and the large layers.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, mixed
from mmodels_pymc.graph.gaussian import times_along
from mmodels_pymc.inference.reparam.backfitting import (
    InteractionPilot,
    LargePilot,
    quadratic_forms,
    unflattened,
)
from mmodels_pymc.inference.reparam.bases import Basis, PilotEstimate
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.confounding import gain_of_area_means, given_main_effect
from mmodels_pymc.inference.reparam.gaps import Gaps
from mmodels_pymc.inference.reparam.gaussian import Level, basis_for, draw_columns
from mmodels_pymc.inference.reparam.modes import Conditions, inverse_roots, outer_squares, sheared
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta, outcome_covariance
from mmodels_pymc.inference.reparam.shapes import has_free_mean
from mmodels_pymc.inference.reparam.smoothing import THETA
from mmodels_pymc.linalg import matrices


def draw_interaction(fit: InteractionPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a two-way interaction's σ or M, its θ's, its values, and any unpenalised slopes."""
    term, layer, (first, last) = fit.term, fit.term.layers[0], fit.term.axes
    n_patterns, _, n_areas = fit.fields.shape
    scaling = Scaling(change, layer.scale, fit.smoother.scale, n_patterns * n_areas)
    theta = draw_theta(change, term, first, fit.theta)
    patterns, in_time = fit.patterns, np.ones(n_patterns)
    if fit.series and first in term.dependence:
        if fit.is_tuned or n_patterns > matrices.LONG_SERIES:
            in_time = quadratic_forms(fit.series.dense(theta), patterns)
        else:
            # With weak data θ covers its whole range, and no fixed patterns would whiten the prior.
            # They are sheared from the last, so that a constant pattern stays as it is.
            backwards, sds = sheared(patterns[:, ::-1], fit.series.dense(theta))
            patterns, in_time = backwards[:, ::-1], sds[::-1] ** -2
    precision = scaling.group_precision(in_time)
    in_space = fit.space.at(draw_theta(change, term, last, fit.smoother.theta))

    used, shift = fit.margin(change.design.used) > 0, earlier.mean(fit.dims)
    weight, residual = fit.pooled(pilot.weight, pilot.residual)
    gaps = Gaps(fit, weight, used)
    arrays = fit.fields, *fit.likelihood_of_fields(gaps.weight, residual * used)
    basis = basis_for(fit.space, PilotEstimate.of(fit.smoother, scaling.grouped, *arrays))
    level = None if layer.centred == (last,) else _level(fit, change, pilot, scaling, basis)
    in_patterns = scaling.grouped(times_along(fit.analysis, shift))
    precisions = [multiple * precision for multiple, _ in in_space]
    gain = _information_gain(fit, change, pilot, scaling)
    given = Conditions(precisions, in_patterns, scaling.m, gain=gain)
    fields = scaling.ungrouped(draw_columns(layer.name, basis, given, level))

    values = fields if fit.series is None else times_along(patterns, fields)
    if not scaling.m:
        values = given_main_effect(values, fit, change, pilot, earlier)
    if gaps.mask.any():
        inverse = scaling.m.inverse if scaling.m else None
        columns = values if inverse is None else mixed(inverse.T, values)
        slopes = change.written.layers[layer.name].distribution.along_values(columns, inverse)
        values += gaps.correction(values, *slopes, shift, change.gain)
    scaling.put(layer, values, n_patterns * (n_areas - fit.space.order))
    at_pilot = fit.spread(np.tensordot(fit.patterns, fit.fields, 1))
    earlier = earlier.plus(change.written.layers[layer.name].cells, at_pilot)
    return _draw_free_slopes(fit, change, pilot, earlier) if fit.free_slopes else earlier


def draw_large_layer(fit: LargePilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a large layer's σ or M, its θ's and its values, with only the information's diagonal.

    Each field's level is left to the later terms, and is drawn from its prior.
    """
    term, layer = fit.term, fit.layer
    scaling = Scaling(change, layer.scale, fit.smoother.scale, fit.fields[:, 0].size)
    of_patterns: Tensor = np.ones(1)
    for (axis, factor), patterns in zip(layer.factors.items(), fit.axis_patterns, strict=False):
        own = quadratic_forms(factor.dense(draw_theta(change, term, axis)), patterns)
        of_patterns = (of_patterns[:, None] * own).reshape((-1,))
    theta = draw_theta(change, term, fit.axis, fit.smoother.theta)
    precisions = [scaling.group_precision(w * of_patterns) for w, _ in fit.factor.at(theta)]

    weight = pilot.own_weight if fit is pilot.cell_layer else pilot.marginal_weight
    weighted = fit.weighted_regressor(weight, pilot.main_effects)
    information = np.tensordot(fit.patterns.T**2, fit.summed(weighted).clip(0), 1)
    score = np.tensordot(fit.patterns.T, fit.summed(pilot.weight * pilot.residual), 1)
    estimate = PilotEstimate.of(fit.smoother, scaling.grouped, fit.fields, information, score)
    basis = basis_for(fit.factor, estimate)
    sums = unflattened(earlier.times(fit.matrix.T * weighted.ravel()), *fit.fields.shape[1:])
    shift = scaling.grouped(times_along(fit.patterns.T, sums) / (information + 1e-12))
    columns = draw_columns(layer.name, basis, Conditions(precisions, shift, scaling.m))
    values = times_along(fit.patterns, scaling.ungrouped(columns))
    if fit.is_iid_in_cells:
        values = unflattened(values, scaling.rank, fit.sizes[-1])
    scaling.put(layer, values, len(fit.fields) * (fit.factor.size - fit.factor.order))
    return earlier.plus(change.written.layers[layer.name].cells, fit.cells)


def _information_gain(
    fit: InteractionPilot, change: Change, pilot: Pilot, scaling: Scaling
) -> Tensor | None:
    """Return the counts' Fisher information on an interaction, as a multiple of the pilot fit's.

    It changes with a residual σ, and with the scale of a spatial term that competes for each area's
    mean. The layout is (K, G, 1). Return None if neither applies, or if M is not of full rank.
    """
    if scaling.rank != scaling.n_outcomes:
        return None
    gain = gain_of_area_means(fit, change, pilot)
    if change.gain is not None:
        of_residual = change.gain[:, None] * np.ones((len(fit.fields), 1, 1))
        gain = of_residual if gain is None else gain * of_residual
    return None if gain is None else scaling.grouped(gain)


def _level(
    fit: InteractionPilot, change: Change, pilot: Pilot, scaling: Scaling, basis: Basis
) -> Level:
    """Return the likelihood of each field's level, with the confounded terms integrated out.

    Those are the temporal main effect, and the means over areas of later interactions with time.
    """
    axis, confounded = fit.dims[0], []
    if main := fit.temporal:
        confounded.append((main.term.layers[0], main.smooth, main.smoother.precision.dense(THETA)))
    for other in pilot.interactions[pilot.interactions.index(fit) + 1 :]:
        if has_free_mean(other.term.layers[0], axis):
            confounded.append((other.term.layers[0], *other.mean_along(axis, pilot.weight)))
    total = scaling.ungrouped(basis.total)[..., 0]
    identity, absorbed = np.eye(total.shape[1])[..., None], np.zeros(total.shape)
    weighted = total.T if change.gain is None else total.T * change.gain[:, None]
    information, covariance = identity * weighted, identity / weighted
    for layer, estimate, precision in confounded:
        unit = np.diag(fit.analysis @ np.linalg.pinv(precision, hermitian=True) @ fit.analysis.T)
        covariance = covariance + outcome_covariance(change, layer)[..., None] * unit
        absorbed += fit.analysis @ estimate.T
    if confounded:
        information = outer_squares(inverse_roots(covariance, *total.T.shape))
    return fit.identified_share * information, scaling.grouped(absorbed[..., None])


def _draw_free_slopes(fit: InteractionPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw each area's linear trend (J, I), whose prior is flat in an interaction with RW2."""
    layer, n_outcomes = fit.term.layers[1], len(fit.slopes)
    weight, residual = fit.pooled(pilot.weight, pilot.residual)
    time, information, score = fit.likelihood_of_field(None, weight, residual)
    shift = (weight * time / information * earlier.mean(fit.dims)).sum(axis=0)
    arrays = fit.slopes, information, score, np.ones((n_outcomes, 1))
    basis = Basis(layer.factors[fit.term.axes[1]], PilotEstimate(*(x[None] for x in arrays)))
    given = Conditions([pt.zeros((1, 1, n_outcomes))], shift[None])
    written = change.written.layers[layer.name]
    change.put(written.columns, draw_columns(layer.name, basis, given))
    return earlier.plus(written.cells, fit.spread(fit.time[:, None, None] * fit.slopes))
