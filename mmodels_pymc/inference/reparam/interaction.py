"""Layers that are drawn as a field along their last axis for each pattern along the others.

Those are the interactions of two axes, which are called time and area here, and the large layers.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, mixed
from mmodels_pymc.graph.gaussian import times_along
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.reparam.backfitting import (
    THETA,
    InteractionPilot,
    LargePilot,
    has_free_mean,
    quadratic_forms,
)
from mmodels_pymc.inference.reparam.bases import Basis, Evidence
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.gaps import Gaps
from mmodels_pymc.inference.reparam.gaussian import Level, basis_for, draw_columns
from mmodels_pymc.inference.reparam.modes import Conditions, sheared
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta, outcome_variances
from mmodels_pymc.linalg import matrices


def draw_interaction(fit: InteractionPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a two-way interaction's σ or M, its θ's, its values, and any unpenalised slopes."""
    term, layer, (first, last) = fit.term, fit.term.layers[0], fit.term.axes
    n_patterns, _, n_areas = fit.fields.shape
    guess = np.array([smoother.scale for smoother in fit.smoothers])
    scaling = Scaling(change, layer.scale, guess, n_patterns * n_areas)
    theta = draw_theta(change, term, first, [fit.theta])
    patterns, in_time = fit.patterns, np.ones(n_patterns)
    if first in term.dependence and not fit.is_tuned and n_patterns <= matrices.LONG_SERIES:
        patterns, in_time = _sheared_patterns(fit, theta)
    elif first in term.dependence:
        in_time = fit.pattern_precisions(theta)
    precision = scaling.group_precision(in_time)
    in_space = fit.space.at(draw_theta(change, term, last, [x.theta for x in fit.smoothers]))

    used = change.design.margin(change.design.used, fit.dims) > 0
    weight, residual = fit.pooled(pilot.weight, pilot.residual)
    gaps, residual = Gaps(fit, weight, used), residual * used
    information, score = np.stack(
        [fit.evidence(pattern, gaps.weight, residual)[1:] for pattern in range(n_patterns)], axis=1
    )
    basis = basis_for(fit.space, _evidence(fit, scaling, information, score))
    if (shift := earlier.mean(fit.dims)) is not None:
        shift = scaling.grouped(times_along(fit.analysis, shift))
    level = None
    if layer.centred != (last,):
        level = _level(fit, scaling, basis, shift, _confounded_terms(fit, change, pilot))
    given = Conditions([multiple * precision for multiple, _ in in_space], shift, scaling.m)
    fields = scaling.ungrouped(draw_columns(layer.name, basis, given, level))

    values = fields if fit.series is None else times_along(patterns, fields)
    if gaps.mask.any():
        inverse = scaling.m.inverse if scaling.m else None
        columns = values if inverse is None else mixed(inverse.T, values)
        slopes = change.written.layers[layer.name].distribution.along_values(columns, inverse)
        values += gaps.correction(values, *slopes, earlier.mean(fit.dims))
    scaling.put(layer, values, n_patterns * (n_areas - fit.space.order))
    at_pilot = fit.spread(np.tensordot(fit.patterns, fit.fields, 1))
    earlier = earlier.plus(change.written.layers[layer.name].cells, at_pilot)
    return _draw_free_slopes(fit, change, pilot, earlier) if fit.free_slopes else earlier


def draw_large_layer(fit: LargePilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a large layer's σ or M, its θ's and its values, with only the information's diagonal.

    Each field's level is left to the later terms, and is drawn from its prior.
    """
    term, layer = fit.term, fit.layer
    guess = np.array([smoother.scale for smoother in fit.smoothers])
    scaling = Scaling(change, layer.scale, guess, fit.fields[:, 0].size)
    of_patterns: Tensor = np.ones(1)
    for (axis, factor), patterns in zip(layer.factors.items(), fit.axis_patterns, strict=False):
        own = quadratic_forms(factor.dense(draw_theta(change, term, axis, [THETA])), patterns)
        of_patterns = (of_patterns[:, None] * own).reshape((-1,))
    theta = draw_theta(change, term, fit.axis, [smoother.theta for smoother in fit.smoothers])
    precisions = [scaling.group_precision(w * of_patterns) for w, _ in fit.factor.at(theta)]

    weight = pilot.own_weight if fit is pilot.cell_layer else pilot.marginal_weight
    weighted = fit.weighted_regressor(weight, pilot.main_effects)
    information = np.tensordot(fit.patterns.T**2, fit.summed(weighted).clip(0), 1)
    score = np.tensordot(fit.patterns.T, fit.summed(pilot.weight * pilot.residual), 1)
    basis = basis_for(fit.factor, _evidence(fit, scaling, information, score))
    if (shift := earlier.mean(change.design.axes)) is not None:
        sums = fit.by_value(SparseMap.product(fit.matrix.T)((weighted * shift).reshape((1, -1))))
        shift = scaling.grouped(times_along(fit.patterns.T, sums) / (information + 1e-12))
    columns = draw_columns(layer.name, basis, Conditions(precisions, shift, scaling.m))
    values = times_along(fit.patterns, scaling.ungrouped(columns))
    if fit.is_iid_in_cells:
        values = fit.in_layer_layout(values, scaling.rank)
    scaling.put(layer, values, len(fit.fields) * (fit.factor.size - fit.factor.order))
    return earlier.plus(change.written.layers[layer.name].cells, fit.cells)


def _evidence(
    fit: InteractionPilot | LargePilot, scaling: Scaling, information: np.ndarray, score: np.ndarray
) -> Evidence:
    """Return the `Evidence` on a fit's fields, from their information and score (L, J, n)."""
    repeats = len(fit.fields), 1, 1
    precisions = np.tile([smoother.precisions for smoother in fit.smoothers], repeats)
    detected = np.tile([[smoother.detected] for smoother in fit.smoothers], repeats)
    return Evidence(*map(scaling.grouped, (fit.fields, information, score, precisions, detected)))


# A term's covariance over time (T, T), the multiple of it in each outcome, and its estimate (T, J).
type Confounded = tuple[np.ndarray, Tensor, np.ndarray]


def _confounded_terms(fit: InteractionPilot, change: Change, pilot: Pilot) -> Iterator[Confounded]:
    """Yield the later terms that are confounded with an interaction's mean over areas.

    They are the temporal main effect, and the means of later interactions with time.
    """
    axis = fit.dims[0]
    if main := fit.temporal:
        layer = main.term.layers[0]
        covariance = np.linalg.pinv(layer.factors[axis].dense(THETA), hermitian=True)
        yield covariance, outcome_variances(change, layer), main.smooth.T
    for other in pilot.interactions[pilot.interactions.index(fit) + 1 :]:
        if has_free_mean(layer := other.term.layers[0], axis):
            covariance = np.linalg.pinv(other.precision_of_mean(axis), hermitian=True)
            estimate = other.mean_along(axis, pilot.weight).T
            yield covariance, outcome_variances(change, layer), estimate


def _level(
    fit: InteractionPilot,
    scaling: Scaling,
    basis: Basis,
    shift: Tensor | None,
    confounded: Iterator[Confounded],
) -> Level:
    """Return the likelihood of each field's level, with the `confounded` terms integrated out."""
    target, information = basis.estimated_level(shift), scaling.ungrouped(basis.total)[..., 0]
    for covariance, variance, estimate in confounded:
        unit = np.diag(fit.analysis @ covariance @ fit.analysis.T)
        information = information / (1 + information * unit[:, None] * variance)
        target = target + scaling.grouped((fit.analysis @ estimate)[..., None])[..., 0]
    return Level(scaling.diagonal(fit.identified_share[:, None] * information), target)


def _sheared_patterns(fit: InteractionPilot, theta: Tensor) -> tuple[Tensor, Tensor]:
    """Return the patterns in time, sheared to be independent at θ, and their prior precisions.

    With weak data θ covers its whole range, and no fixed patterns would whiten the prior.
    """
    assert fit.series is not None
    backwards = fit.patterns[:, ::-1]  # So that a constant pattern stays as it is.
    patterns, sds = sheared(backwards, fit.series.dense(theta))
    return patterns[:, ::-1], sds[::-1] ** -2


def _draw_free_slopes(fit: InteractionPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw each area's linear trend (J, I), whose prior is flat in an interaction with RW2."""
    layer = fit.term.layers[1]
    weight, residual = fit.pooled(pilot.weight, pilot.residual)
    time = fit.residual_pattern(fit.time, weight, int(fit.spatial is not None))
    information, score = (weight * time**2).sum(axis=0), (weight * time * residual).sum(axis=0)
    shift = (weight * time / information * earlier.mean(fit.dims)).sum(axis=0)
    n_outcomes, written = len(fit.slopes), change.written.layers[layer.name]
    evidence = Evidence(
        fit.slopes[None], information[None], score[None], np.ones((1, n_outcomes, 1))
    )
    basis = Basis(layer.factors[fit.term.axes[1]], evidence)
    given = Conditions([pt.zeros((1, 1, n_outcomes))], shift[None])
    change.put(written.columns, draw_columns(layer.name, basis, given))
    return earlier.plus(written.cells, fit.spread(fit.time[:, None, None] * fit.slopes))
