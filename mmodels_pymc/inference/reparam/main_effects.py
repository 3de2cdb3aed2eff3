"""An M-model on one axis. The term Φ M is what is sampled, and Φ follows from it."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam.backfitting import MainPilot
from mmodels_pymc.inference.reparam.bases import Evidence, basis_for
from mmodels_pymc.inference.reparam.covariance import Factored
from mmodels_pymc.inference.reparam.gaussian import Level, gaussian_layer
from mmodels_pymc.inference.reparam.modes import Noise
from mmodels_pymc.inference.reparam.parameters import add_jacobian
from mmodels_pymc.inference.reparam.scales import draw_m, draw_theta
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.terms.statement import Layer, Matrix


def draw_main_effect(change: Change, pilot: MainPilot) -> None:
    """Give coordinates to a main effect's θ, its M, and its smooth layer and any iid one."""
    term, smoothers = pilot.term, pilot.smoothers
    theta = draw_theta(change, term, pilot.axis, [smoother.theta for smoother in smoothers])
    variance = np.array([smoother.noise for smoother in smoothers])
    guesses = np.array([smoother.scale for smoother in smoothers]), np.sqrt(variance)
    ms: dict[object, Factored] = {}
    for layer, guess in zip(term.layers, guesses, strict=False):
        if isinstance(layer.scale, Matrix) and layer.scale not in ms:
            rows = _felt_precision(pilot, theta) ** 0.5 if np.ndim(theta) == 1 else None
            size = layer.sides[pilot.axis].size
            ms[layer.scale] = draw_m(change, layer.scale, guess, rows, size)

    weight = pilot.margin(change.pilot.weight)[:, None]
    score = pilot.margin(change.pilot.weight * change.pilot.residual)[:, None]
    smooth = Evidence(
        pilot.smooth[:, None],
        weight / (1 + variance[:, None, None] * weight),
        score,
        np.array([[smoother.precisions] for smoother in smoothers]),
        detected=np.array([[[smoother.detected]] for smoother in smoothers]),
    )
    first, *others = term.layers
    noise = None
    for layer in others:
        ((multiple, _),) = layer.sides[pilot.axis].at(theta)
        noise = Noise(ms[layer.scale].precision(multiple), ms[layer.scale].loading, variance)
    _draw_layer(change, pilot, first, ms[first.scale], theta, smooth, noise)
    for layer in others:
        rough = Evidence(pilot.noise[:, None], weight, score, 1 / variance[:, None, None])
        _draw_layer(change, pilot, layer, ms[layer.scale], theta, rough, None)


def _felt_precision(pilot: MainPilot, theta: Tensor) -> Tensor:
    """Each column's precision in the patterns that the counts show, over that at the pilot."""
    sides = [layer.sides[pilot.axis] for layer in pilot.term.layers]
    logs = []
    for j, smoother in enumerate(pilot.smoothers):
        variance = total = 0.0
        for side, field in zip(sides, (pilot.smooth[j], pilot.noise[j]), strict=False):
            squares = [field @ each.times(field) + 1e-30 for each in side.structures]
            now, then = (
                sum(w * square for (w, _), square in zip(side.at(x), squares, strict=True))
                for x in (theta, smoother.theta)
            )
            variance, total = variance + then * (then / now), total + then
        logs.append(pt.log(total / variance))
    return pt.exp(sum(logs) / len(logs))


def _draw_layer(
    change: Change,
    pilot: MainPilot,
    layer: Layer,
    m: Factored,
    theta: Tensor,
    evidence: Evidence,
    noise: Noise | None,
) -> None:
    precision, effect = layer.sides[pilot.axis], change.written.effects[layer.name]
    is_whole = isinstance(m.loading, np.ndarray)
    is_first = layer is pilot.term.layers[0]
    basis = basis_for(precision, evidence, pilot.smoothers if is_whole and is_first else None)
    if (shift := change.mean_shift(["outcome", pilot.axis])) is not None:
        shift = shift[:, None]
    level = None
    if change.design.shared_intercept and is_whole and not layer.centred:
        # The intercept takes the outcomes' common level, and leaves their differences here.
        total = basis.total.ravel()
        information = np.diag(total) - np.outer(total, total) / total.sum()
        level = Level(information[..., None], basis.estimated_level(shift))
    precisions = [m.precision(weight)[..., None] for weight, _ in precision.at(theta)]
    x = gaussian_layer(
        layer.name, basis, precisions, shift, m.loading, noise, level, columns=(m, theta)
    )[:, 0]

    change.put(effect.columns, pt.dot(m.inverse.T, x))
    add_jacobian(f"{layer.name}_columns", -(precision.size - precision.order) * m.log_det)
    if is_whole:  # There is no need to multiply back by M.
        change.put(effect.values, x)
    change.drawn(effect.cells, pilot.spread(evidence.field[:, 0]))
