"""The family's own variables: its probabilities, its dispersion, and its iid noise."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, complement
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.graph.predictors import level_prior
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    bounded,
    constrained_coefficients,
    free_hyperparameter,
    free_variable,
    keep_near_pilot,
    scale_parameter,
)
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.regressors import Regression

_TYPICAL_AREA_SD = 0.3  # On the logit scale.


def draw_probabilities(change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw the family's probabilities. A reporting probability shifts the counts' log-means."""
    design = change.design
    for predictor, regression in design.predictors:
        if predictor.name in pilot.logits:
            guess = np.ravel(pilot.logits[predictor.name])
            logit = draw_probability(change, predictor, regression, guess)
            if predictor.area_sigma:
                _draw_area_effects(change, pilot, predictor, pt.sigmoid(-logit))
    if (recorded := design.likelihood.log_recorded(change.written.predictors)) is None:
        return earlier
    at_pilot = np.full(design.shape, design.likelihood.log_recorded(pilot.given))
    return earlier.plus(recorded, at_pilot)


def draw_overdispersion(change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw any dispersion of the family, the regression on it, and any iid noise in each cell."""
    for predictor, regression in change.design.predictors:
        if (name := predictor.name) in pilot.logits:
            continue
        cliff = int(change.design.used.sum() >= MANY_DIMENSIONS)
        prior = Scale(predictor.prior, predictor.power)
        dispersion = scale_parameter(name, prior, np.log(pilot.spread), cliff=cliff)
        change.put(change.sites[name].value, dispersion)
        # With no dispersion, a term with a value in each cell would seem to fit perfectly.
        if pilot.cell_layer or pilot.cell_variance.any():
            keep_near_pilot(name)
        if regression.columns:
            draw_regression(change, name, regression, is_hyper=False)
    if "noise" in change.sites:
        _draw_noise(change, pilot)
    return earlier


def draw_regression(change: Change, name: str, regression: Regression, is_hyper: bool) -> None:
    """Draw the coefficients of the regression on the family's parameter `name`.

    With `is_hyper`, they are centred and whitened with the hyperparameters before sampling.
    Otherwise they are whitened here, by a rough information of 1/8 from each cell.
    """
    flat = change.design.within(regression.matrix)[:, change.design.used]
    name, covariance = f"{name}_beta", np.eye(len(flat))
    if is_hyper:
        z = free_hyperparameter(name, (len(flat),))
    else:
        z = free_variable(name, (len(flat),))
        covariance = np.linalg.inv(np.eye(len(flat)) + flat @ flat.T / 8)
    values, sd = pt.dot(np.linalg.cholesky(covariance), z), np.sqrt(np.diag(covariance))
    gamma = constrained_coefficients(name, regression, values, np.zeros(len(flat)), sd)
    change.put(change.sites[name].value, gamma)


def draw_probability(
    change: Change, predictor: Predictor, regression: Regression, guess: np.ndarray
) -> Tensor:
    """Draw a probability with a logit near `guess`, and any regression on it. Return the logit."""
    name, support = predictor.level_name, level_prior(predictor).prior.support
    raw = free_hyperparameter(name, guess.shape)
    logit, jacobian = bounded(raw + guess * np.isinf(support).all(), *support)
    add_jacobian(name, jacobian, -pt.softplus(logit) - pt.softplus(-logit))
    change.put(chance := change.sites[name].value, pt.sigmoid(logit))
    change.put(complement(chance), pt.sigmoid(-logit))
    if regression.columns:
        draw_regression(change, predictor.name, regression, is_hyper=True)
    return logit


def _draw_area_effects(change: Change, pilot: Pilot, predictor: Predictor, slope: Tensor) -> None:
    """Draw each area's effect on a probability's logit, and their σ, by a normal approximation.

    `slope` (J,) is the derivative of a count's log-mean with respect to that logit.
    """
    name, dims = predictor.name, ["outcome", "area"]
    assert predictor.area_sigma is not None
    guess, prior = (
        np.full(change.design.size("outcome"), np.log(_TYPICAL_AREA_SD)),
        Scale(predictor.area_sigma),
    )
    sigma = scale_parameter(f"sigma_{name}", prior, guess, guess.shape, cliff=1)
    change.put(change.sites[f"sigma_{name}"].value, sigma)
    weight = change.design.margin(pilot.weight, dims)
    score = change.design.margin(pilot.weight * pilot.residual, dims)
    # A spatial term is confounded with the effects, so it is integrated out.
    for main in (main for main in pilot.main_effects if main.axis == "area"):
        weight = weight / (1 + weight * main.local_variance)
    precision = (sigma**-2)[:, None] + slope[:, None] ** 2 * weight
    z = free_variable(f"{name}_areas", weight.shape)
    values = slope[:, None] * score / precision + z / pt.sqrt(precision)
    change.put(change.sites[f"U_{name}"].value, values)
    add_jacobian(f"{name}_areas", -pt.log(precision) / 2)


def _draw_noise(change: Change, pilot: Pilot) -> None:
    """Draw the family's iid noise in each cell from its normal approximation, given all of η."""
    site, design = change.sites["noise"], change.design
    precision = site.distribution.parameters[0] ** -2 + pilot.cell_weight
    residual = pilot.response - design.within(change.written.smooth)
    if (recorded := design.likelihood.log_recorded(change.written.predictors)) is not None:
        residual -= design.within(recorded) - design.likelihood.log_recorded(pilot.given)
    z = free_variable("noise", np.shape(pilot.response))
    change.put(site.value, pilot.cell_weight * residual / precision + z / pt.sqrt(precision))
    add_jacobian("noise", -pt.log(precision) / 2)
