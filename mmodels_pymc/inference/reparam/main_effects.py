"""The last parts of η to be drawn: the main effects, and then the intercepts and linear trends.

A main effect is an M-model on one axis. The term Φ M is what is drawn, and Φ follows from it.
"""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam.backfitting import MainPilot
from mmodels_pymc.inference.reparam.bases import PilotEstimate
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.gaussian import basis_for, draw_columns
from mmodels_pymc.inference.reparam.modes import Conditions, Noise
from mmodels_pymc.inference.reparam.parameters import add_jacobian, free_variable
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.scales import Scaling, draw_scales, draw_theta


def draw_hyperparameters(main: MainPilot, change: Change) -> tuple[Tensor, list[Scaling]]:
    """Draw and return a main effect's θ, and the M or σ of each of its layers."""
    term, smoother = main.term, main.smoother
    theta = draw_theta(change, term, main.axis, smoother.theta)
    estimates = (smoother.scale, main.smooth), (smoother.noise**0.5, main.noise)
    estimated = dict(zip(term.layers, estimates, strict=False))
    return theta, draw_scales(change, term, estimated, smoother.theta)


def draw_main_effect(main: MainPilot, change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw a main effect's θ, its M or σ, its structured layer, and then any iid layer."""
    term, smoother, variance = main.term, main.smoother, main.smoother.noise
    theta, scalings = draw_hyperparameters(main, change)

    weight, score = main.margin(pilot.weight), main.margin(pilot.weight * pilot.residual)
    for later in pilot.main_effects[pilot.main_effects.index(main) + 1 :]:
        if later.axis == main.axis:  # It is integrated out as if its values were independent.
            weight = weight / (1 + later.local_variance * weight)
    arrays = main.smooth, weight / (1 + variance[:, None] * weight), score
    estimates = [PilotEstimate.of(smoother, lambda x: x.swapaxes(0, 1), *(x[None] for x in arrays))]
    noise = None
    if len(term.layers) > 1:
        of_noise = main.noise, weight, score, 1 / variance[:, None]
        estimates.append(PilotEstimate(*(x[:, None] for x in of_noise)))
        ((multiple, _),) = term.layers[1].factors[main.axis].at(theta)
        noise = Noise(scalings[1].column_precision(multiple), scalings[1].to_outcomes, variance)

    for layer, scaling, own in zip(term.layers, scalings, estimates, strict=True):
        factor, is_full_rank = layer.factors[main.axis], scaling.rank == len(variance)
        is_first = layer is term.layers[0]
        shifts = change.gain is not None and main.cells.shape == change.design.shape
        basis = basis_for(factor, own, smoother if is_full_rank and is_first else None, shifts)
        level = None
        if change.design.shared_intercept and is_full_rank and not layer.centred:
            # The intercept takes the outcomes' common level, and leaves their differences here.
            total = basis.total.ravel()
            level = (np.diag(total) - np.outer(total, total) / total.sum())[..., None], 0.0
        precisions = [scaling.column_precision(w)[..., None] for w, _ in factor.at(theta)]
        shift = earlier.mean(main.dims)[:, None]
        given = Conditions(precisions, shift, scaling.m, theta, noise if is_first else None)
        # An iid layer, if there is one, takes up any change in the weights.
        if change.gain is not None and is_full_rank and not given.noise:
            given = replace(given, gain=change.gain[:, None, None])
        columns = draw_columns(layer.name, basis, given, level)[:, 0]
        scaling.put(layer, columns, factor.size - factor.order)
        cells = change.written.layers[layer.name].cells
        earlier = earlier.plus(cells, main.spread(own.field[:, 0]))
    return earlier


def draw_trends(change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw the intercepts and linear trends from N(pilot's − H⁻¹XᵀWs, H⁻¹), where H = XᵀWX.

    X is their design matrix, and s the shift by every other part of η.
    """
    design, written, information = change.design, change.written, pilot.trend_information
    solver = np.linalg.solve(information, pilot.trends.reshape(len(information), -1))
    mean = pilot.trend - pt.dot(solver, earlier.weighted_sum(pilot.trend_dims).ravel())
    root = np.linalg.cholesky(np.linalg.inv(information))
    steps = pt.dot(root, free_variable("intercept", pilot.trend.shape))
    if change.gain is not None:
        shares = np.array([design.margin(x**2, ["outcome"]) for x in pilot.trends])
        gain = pt.dot(change.gain[None], (shares / shares.sum(axis=1, keepdims=True)).T)[0]
        add_jacobian("intercept", -pt.log(gain) / 2)
        steps /= pt.sqrt(gain)
    values = mean + steps
    n_intercepts = len(design.intercepts)
    centring = (written.centring + np.zeros(design.size("outcome")))[:n_intercepts]
    change.put(written.intercept, values[:n_intercepts] - centring)
    change.put_in_turn(written.slopes.values(), values[n_intercepts:])
    cells = pt.dot((values - pilot.trend)[None], design.trends.reshape(len(pilot.trend), -1))
    return earlier.plus(cells.reshape(design.trends.shape[1:]))
