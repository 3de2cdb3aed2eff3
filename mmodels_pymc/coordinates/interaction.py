"""An interaction, as a field over areas for each pattern in time and each outcome."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.coordinates.backfitting import THETA, InteractionPilot
from mmodels_pymc.coordinates.bases import Basis, Evidence, basis_for
from mmodels_pymc.coordinates.gaps import Gaps
from mmodels_pymc.coordinates.gaussian import Level, gaussian_layer
from mmodels_pymc.coordinates.main_effects import draw_theta
from mmodels_pymc.coordinates.parameters import MANY_DIMENSIONS, scale_parameter
from mmodels_pymc.coordinates.shifts import Change
from mmodels_pymc.coordinates.smoothing import Smoother
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.graph.gaussian import times_along
from mmodels_pymc.terms.statement import Sigma, Term


def draw_sigma(change: Change, term: Term, smoothers: list[Smoother], size: int) -> Tensor:
    """Give coordinates to the σ of an interaction with `size` values in each outcome."""
    layer, guess = term.layers[0], np.log([smoother.scale for smoother in smoothers])
    assert isinstance(layer.scale, Sigma)
    guess = np.asarray(guess.mean()) if layer.scale.shared else guess
    prior, side = Scale(layer.scale.prior), int(size >= MANY_DIMENSIONS)
    sigma = scale_parameter(f"sigma_{layer.name}", prior, guess, guess.shape, side)
    change.put(change.written.effects[layer.name].scale, sigma)
    return sigma


def draw_interaction(change: Change, pilot: InteractionPilot) -> None:
    """Give coordinates to an interaction's σ and θ, its values, and any free slopes."""
    term, layer, used = pilot.term, pilot.term.layers[0], change.design.used
    effect, (n_patterns, n_outcomes, n_areas) = (
        change.written.effects[layer.name],
        pilot.fields.shape,
    )
    groups = (1, n_patterns * n_outcomes, n_areas)

    sigma = draw_sigma(change, term, pilot.smoothers, n_patterns * n_areas)
    theta = draw_theta(change, term, term.axes[0], [THETA])
    in_time: Tensor = np.ones(n_patterns)  # Each pattern's precision, which is 1 where θ is THETA.
    if pilot.series is not None and term.dependence:
        in_time = (pt.dot(pilot.series.dense(theta), pilot.patterns) * pilot.patterns).sum(axis=0)
    precision = (in_time[:, None] / (sigma * np.ones(n_outcomes)) ** 2).reshape((1, 1, -1))

    gaps, residual = Gaps(pilot, change.pilot.weight, used), change.pilot.residual * used
    weight, score = np.stack(
        [pilot.evidence(mode, gaps.weight, residual)[1:] for mode in range(n_patterns)], axis=1
    )
    evidence = Evidence(
        pilot.fields.reshape(groups),
        weight.reshape(groups),
        score.reshape(groups),
        np.tile([smoother.precisions for smoother in pilot.smoothers], (1, n_patterns, 1)),
        np.tile([[smoother.detected] for smoother in pilot.smoothers], (1, n_patterns, 1)),
    )
    basis, earlier = basis_for(pilot.space, evidence), change.shift()
    shift = None if earlier is None else times_along(pilot.analysis, earlier).reshape(groups)
    level = None if layer.centred == term.axes[1:] else _level(change, pilot, basis, shift)
    x = gaussian_layer(layer.name, basis, [precision], shift, level=level).reshape(
        pilot.fields.shape
    )

    values = x if pilot.series is None else times_along(pilot.patterns, x)
    if gaps.mask.any():
        move = gaps.move(values, effect.distribution, earlier)
        move -= move.mean(axis=-1, keepdims=True) * pilot.space.order
        values += times_along(pilot.patterns @ pilot.analysis, move)
    change.put(effect.columns, values)
    change.drawn(effect.cells, np.tensordot(pilot.patterns, pilot.fields, 1))
    if pilot.free_slopes:
        _draw_free_slopes(change, pilot)


def _level(change: Change, pilot: InteractionPilot, basis: Basis, shift: Tensor) -> Level:
    """The evidence on each pattern's mean over areas, once the temporal term has its share."""
    target, information = basis.estimated_level(shift), basis.total.reshape(pilot.fields.shape[:2])
    if temporal := pilot.temporal:
        layer = temporal.term.layers[0]
        covariance = np.linalg.pinv(layer.sides[temporal.axis].dense(THETA), hermitian=True)
        m: Tensor = change.written.effects[layer.name].scale
        unit = np.diag(pilot.analysis @ covariance @ pilot.analysis.T)
        information = information / (1 + information * unit[:, None] * (m**2).sum(axis=0))
        target = target + (pilot.analysis @ temporal.smooth.T).reshape(1, -1)
    visible = np.ones((len(pilot.fields), 1))
    visible[-1] = not pilot.has_constant
    return Level((visible * information).reshape((1, 1, -1)), target)


def _draw_free_slopes(change: Change, pilot: InteractionPilot) -> None:
    """Each area's linear trend (J, I) under RW2, which has a precision of zero."""
    layer, weight = pilot.term.layers[1], change.pilot.weight
    seen = pilot.seen(pilot.time, weight, int(pilot.spatial is not None))
    information = (weight * seen**2).sum(axis=0)
    score = (weight * seen * change.pilot.residual).sum(axis=0)
    shift = (weight * seen / information * change.shift()).sum(axis=0)
    n_outcomes, effect = len(pilot.slopes), change.written.effects[layer.name]
    evidence = Evidence(
        pilot.slopes[None], information[None], score[None], np.ones((1, n_outcomes, 1))
    )
    basis = Basis(layer.sides[pilot.term.axes[1]], evidence)
    x = gaussian_layer(layer.name, basis, [pt.zeros((1, 1, n_outcomes))], shift[None])
    change.put(effect.columns, x)
    change.drawn(effect.cells, pilot.time[:, None, None] * pilot.slopes)
