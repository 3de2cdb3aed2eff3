"""The last parts of η to be drawn: the main effects, and then the intercepts and linear trends.

A main effect is an M-model on one axis. The term Φ M is what is drawn, and Φ follows from it.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.inference.reparam.backfitting import MainPilot
from mmodels_pymc.inference.reparam.bases import Evidence
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.gaussian import Level, basis_for, draw_columns
from mmodels_pymc.inference.reparam.modes import Conditions, Noise
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling, draw_scales, draw_theta
from mmodels_pymc.model.terms.statement import Layer


def draw_main_effect(main: MainPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a main effect's θ, its M or σ, its structured layer, and then any iid layer."""
    term, smoothers = main.term, main.smoothers
    thetas = [smoother.theta for smoother in smoothers]
    theta = draw_theta(change, term, main.axis, thetas)
    variance = np.array([smoother.noise for smoother in smoothers])
    estimates = (np.array([x.scale for x in smoothers]), main.smooth), (variance**0.5, main.noise)
    scalings = draw_scales(change, term, dict(zip(term.layers, estimates, strict=False)), thetas)

    weight = main.margin(pilot.weight)[:, None]
    for later in pilot.main_effects[pilot.main_effects.index(main) + 1 :]:
        if later.axis == main.axis:  # It is integrated out as if its values were independent.
            weight = weight / (1 + later.local_variance[:, None] * weight)
    score = main.margin(pilot.weight * pilot.residual)[:, None]

    def draw_layer(
        layer: Layer, scaling: Scaling, evidence: Evidence, noise: Noise | None, earlier: Shift
    ) -> Shift:
        factor, is_full_rank = layer.factors[main.axis], scaling.rank == len(smoothers)
        is_first = layer is term.layers[0]
        basis = basis_for(factor, evidence, smoothers if is_full_rank and is_first else None)
        if (shift := earlier.mean(["outcome", main.axis])) is not None:
            shift = shift[:, None]
        level = None
        if change.design.shared_intercept and is_full_rank and not layer.centred:
            # The intercept takes the outcomes' common level, and leaves their differences here.
            total = basis.total.ravel()
            information = np.diag(total) - np.outer(total, total) / total.sum()
            level = Level(information[..., None], basis.estimated_level(shift))
        precisions = [scaling.column_precision(w)[..., None] for w, _ in factor.at(theta)]
        given = Conditions(precisions, shift, scaling.m, theta, noise)
        columns = draw_columns(layer.name, basis, given, level)[:, 0]
        scaling.put(layer, columns, factor.size - factor.order)
        cells = change.written.layers[layer.name].cells
        return earlier.plus(cells, main.spread(evidence.field[:, 0]))

    structured = Evidence(
        main.smooth[:, None],
        weight / (1 + variance[:, None, None] * weight),
        score,
        np.array([[smoother.precisions] for smoother in smoothers]),
        detected=np.array([[[smoother.detected]] for smoother in smoothers]),
    )
    if len(term.layers) == 1:
        return draw_layer(term.layers[0], scalings[0], structured, None, earlier)
    ((multiple, _),) = term.layers[1].factors[main.axis].at(theta)
    noise = Noise(scalings[1].column_precision(multiple), scalings[1].to_outcomes, variance)
    earlier = draw_layer(term.layers[0], scalings[0], structured, noise, earlier)
    iid = Evidence(main.noise[:, None], weight, score, 1 / variance[:, None, None])
    return draw_layer(term.layers[1], scalings[1], iid, None, earlier)


def draw_trends(change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw the intercepts and linear trends from N(pilot's − H⁻¹XᵀWs, H⁻¹), where H = XᵀWX.

    X is their design matrix, and s the shift by every other part of η.
    """
    design, written, information = change.design, change.written, pilot.trend_information
    solver = np.linalg.solve(information, pilot.trends.reshape(len(information), -1))
    mean = pilot.trend - pt.dot(solver, earlier.weighted_sum(pilot.trend_dims).ravel())
    root = np.linalg.cholesky(np.linalg.inv(information))
    values = mean + pt.dot(root, free_variable("intercept", pilot.trend.shape))
    n_intercepts = len(design.intercepts)
    centring = (written.centring + np.zeros(design.size("outcome")))[:n_intercepts]
    change.put(written.intercept, values[:n_intercepts] - centring)
    change.put_in_turn(written.slopes.values(), values[n_intercepts:])
    cells = pt.dot((values - pilot.trend)[None], design.trends.reshape(len(pilot.trend), -1))
    return earlier.plus(cells.reshape(design.trends.shape[1:]))
