"""An interaction, as a field along its last axis for each pattern along its first.

The words here are for time by area. Other pairs of axes are drawn in the same way.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.gaussian import times_along
from mmodels_pymc.inference.reparam.backfitting import THETA, InteractionPilot, can_hold
from mmodels_pymc.inference.reparam.bases import Basis, Evidence, basis_for
from mmodels_pymc.inference.reparam.gaps import Gaps
from mmodels_pymc.inference.reparam.gaussian import Level, gaussian_layer
from mmodels_pymc.inference.reparam.modes import sheared
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.linalg import matrices


def draw_interaction(change: Change, pilot: InteractionPilot) -> None:
    """Give coordinates to an interaction's scale and θ's, its values, and any free slopes."""
    term, layer, (first, last) = pilot.term, pilot.term.layers[0], pilot.term.axes
    effect, (n_patterns, _, n_areas) = change.written.effects[layer.name], pilot.fields.shape
    guess = np.array([smoother.scale for smoother in pilot.smoothers])
    scaling = Scaling(change, layer, guess, n_patterns * n_areas)
    theta = draw_theta(change, term, first, [pilot.theta])
    patterns, in_time = pilot.patterns, np.ones(n_patterns)
    if first in term.dependence and not pilot.is_tuned and n_patterns <= matrices.LONG_SERIES:
        patterns, in_time = _sheared(pilot, theta)
    elif first in term.dependence:
        in_time = pilot.pattern_precisions(theta)
    precision = scaling.precision(in_time)
    in_space = pilot.space.at(draw_theta(change, term, last, [x.theta for x in pilot.smoothers]))

    used = change.design.margin(change.design.used, pilot.dims) > 0
    weight, residual = pilot.pooled(change.pilot.weight, change.pilot.residual)
    gaps, residual = Gaps(pilot, weight, used), residual * used
    weight, score = np.stack(
        [pilot.evidence(mode, gaps.weight, residual)[1:] for mode in range(n_patterns)], axis=1
    )
    precisions, detected = (
        np.tile(x, (n_patterns, 1, 1))
        for x in zip(*((x.precisions, [x.detected]) for x in pilot.smoothers), strict=True)
    )
    evidence = Evidence(*map(scaling.grouped, (pilot.fields, weight, score, precisions, detected)))
    basis, earlier = basis_for(pilot.space, evidence), change.mean_shift(pilot.dims)
    shift = None if earlier is None else scaling.grouped(times_along(pilot.analysis, earlier))
    level = None if layer.centred == (last,) else _level(change, pilot, scaling, basis, shift)
    multiples = [multiple * precision for multiple, _ in in_space]
    x = scaling.ungrouped(gaussian_layer(layer.name, basis, multiples, shift, level=level))

    values = x if pilot.series is None else times_along(patterns, x)
    if gaps.mask.any():
        inverse = scaling.m.inverse if scaling.m else None
        prior = effect.distribution.along_values(scaling.columns(values), inverse)
        move = gaps.move(values, *prior, earlier)
        values += times_along(pilot.patterns @ pilot.analysis, pilot.penalised(move))
    scaling.put(values, n_patterns * (n_areas - pilot.space.order))
    change.drawn(effect.cells, pilot.spread(np.tensordot(pilot.patterns, pilot.fields, 1)))
    if pilot.free_slopes:
        _draw_free_slopes(change, pilot)


def _level(
    change: Change, pilot: InteractionPilot, scaling: Scaling, basis: Basis, shift: Tensor
) -> Level:
    """The evidence on each pattern's mean over areas, once its rivals have their share."""
    target, information = basis.estimated_level(shift), scaling.ungrouped(basis.total)[..., 0]
    for covariance, variance, estimate in _rivals(change, pilot):
        unit = np.diag(pilot.analysis @ covariance @ pilot.analysis.T)
        information = information / (1 + information * unit[:, None] * variance)
        target = target + scaling.grouped((pilot.analysis @ estimate)[..., None])[..., 0]
    return Level(scaling.diagonal(pilot.visible[:, None] * information), target)


def _rivals(
    change: Change, pilot: InteractionPilot
) -> Iterator[tuple[np.ndarray, Tensor, np.ndarray]]:
    """The later terms that can hold a pattern in time: the temporal one, and other interactions.

    Each has a covariance over time, its multiple in each outcome, and an estimate (T, J).
    """
    axis, interactions = pilot.dims[0], change.pilot.interactions
    found = [
        (other.term, other.precision_along(axis), other.mean_along(axis, change.pilot.weight))
        for other in interactions[interactions.index(pilot) + 1 :]
        if can_hold(other.term.layers[0], axis)
    ]
    if main := pilot.temporal:
        found.insert(0, (main.term, main.term.layers[0].sides[axis].dense(THETA), main.smooth))
    for term, precision, estimate in found:
        scale: Tensor = change.written.effects[term.layers[0].name].scale
        variance = (scale**2).sum(axis=0) if scale.ndim == 2 else scale**2
        yield np.linalg.pinv(precision, hermitian=True), variance, estimate.T


def _sheared(pilot: InteractionPilot, theta: Tensor) -> tuple[Tensor, Tensor]:
    """The patterns, sheared until independent at θ, and their precisions.

    Where the counts say little, θ roams, and no fixed patterns would whiten the prior.
    """
    assert pilot.series is not None
    backwards = pilot.patterns[:, ::-1]  # So that a constant one stays.
    patterns, sds = sheared(backwards, pilot.series.dense(theta))
    return patterns[:, ::-1], sds[::-1] ** -2


def _draw_free_slopes(change: Change, pilot: InteractionPilot) -> None:
    """Each area's linear trend (J, I) under RW2, which has a precision of zero."""
    layer = pilot.term.layers[1]
    weight, residual = pilot.pooled(change.pilot.weight, change.pilot.residual)
    seen = pilot.seen(pilot.time, weight, int(pilot.spatial is not None))
    information, score = (weight * seen**2).sum(axis=0), (weight * seen * residual).sum(axis=0)
    shift = (weight * seen / information * change.mean_shift(pilot.dims)).sum(axis=0)
    n_outcomes, effect = len(pilot.slopes), change.written.effects[layer.name]
    evidence = Evidence(
        pilot.slopes[None], information[None], score[None], np.ones((1, n_outcomes, 1))
    )
    basis = Basis(layer.sides[pilot.term.axes[1]], evidence)
    x = gaussian_layer(layer.name, basis, [pt.zeros((1, 1, n_outcomes))], shift[None])
    change.put(effect.columns, x)
    change.drawn(effect.cells, pilot.spread(pilot.time[:, None, None] * pilot.slopes))
