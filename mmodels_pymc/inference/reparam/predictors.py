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
from mmodels_pymc.inference.reparam.pilot import Pilot, WorkingLikelihood
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.regressors import Regression

_TYPICAL_AREA_SD = 0.3  # On the logit scale.


def draw_probabilities(change: Change, pilot: Pilot, earlier: Shift) -> Shift:
    """Draw the family's probabilities. A reporting probability shifts the counts' log-means."""
    design = change.design
    for predictor, regression in design.predictors:
        if predictor.name in pilot.logits:
            logit = draw_predictor(change, predictor, regression, pilot, for_nuts=True)
            if predictor.area_sigma:
                _draw_area_effects(change, pilot, predictor, pt.sigmoid(-logit))
    if (recorded := design.likelihood.log_recorded(change.written.predictors)) is None:
        return earlier
    at_pilot = np.full(design.shape, design.likelihood.log_recorded(pilot.given))
    return earlier.plus(recorded, at_pilot)


def draw_overdispersion(change: Change, pilot: Pilot) -> None:
    """Draw any dispersion of the family, the regression on it, and any iid noise in each cell."""
    for predictor, regression in change.design.predictors:
        if predictor.name not in pilot.logits:
            draw_predictor(change, predictor, regression, pilot, for_nuts=True)
            # With no dispersion, a term with a value in each cell would seem to fit perfectly.
            if pilot.cell_layer or pilot.cell_variance.any():
                keep_near_pilot(predictor.name)
    if "noise" in change.sites:
        _draw_noise(change, pilot)


def information_gain(change: Change, pilot: Pilot) -> Tensor | None:
    """Return the ratio (σ₀/σ)² of each outcome's working weights to the pilot's.

    σ is the residual standard deviation, and σ₀ its pilot estimate. Return None if there is no σ.
    """
    for predictor, _ in change.design.predictors:
        if predictor.is_residual:
            return (pilot.spread / change.sites[predictor.name].value) ** 2
    return None


def draw_predictor(
    change: Change,
    predictor: Predictor,
    regression: Regression,
    guess: WorkingLikelihood,
    for_nuts: bool,
) -> Tensor:
    """Draw a probability or a dispersion near its `guess`, and any regression on it.

    Return the probability's logit, or the dispersion. `for_nuts`, a dispersion's upper tail is made
    normal, and its coefficients are whitened by a rough information of 1/8 from each cell. All the
    other variables are hyperparameters, which are whitened later.
    """
    name, used = predictor.name, change.design.used
    if is_probability := name in guess.logits:
        level, support = predictor.level_name, level_prior(predictor).prior.support
        centre = np.ravel(guess.logits[name]) * np.isinf(support).all()
        value, jacobian = bounded(free_hyperparameter(level, centre.shape) + centre, *support)
        add_jacobian(level, jacobian, -pt.softplus(value) - pt.softplus(-value))
        change.put(chance := change.sites[level].value, pt.sigmoid(value))
        change.put(complement(chance), pt.sigmoid(-value))
    else:
        cliff = int(for_nuts and used.sum() >= MANY_DIMENSIONS)
        prior = Scale(predictor.prior, predictor.power)
        value = scale_parameter(name, prior, np.log(guess.spread), np.shape(guess.spread), cliff)
        change.put(change.sites[name].value, value)
    if regression.columns:
        name, flat = f"{name}_beta", change.design.within(regression.matrix)[:, used]
        if is_probability or not for_nuts:
            z, covariance = free_hyperparameter(name, (len(flat),)), np.eye(len(flat))
        else:
            z = free_variable(name, (len(flat),))
            covariance = np.linalg.inv(np.eye(len(flat)) + flat @ flat.T / 8)
        values, sd = pt.dot(np.linalg.cholesky(covariance), z), np.sqrt(np.diag(covariance))
        gamma = constrained_coefficients(name, regression, values, np.zeros(len(flat)), sd)
        change.put(change.sites[name].value, gamma)
    return value


def _draw_area_effects(change: Change, pilot: Pilot, predictor: Predictor, slope: Tensor) -> None:
    """Draw each area's effect on a probability's logit, and their σ, by a normal approximation.

    `slope` (J,) is the derivative of a count's log-mean with respect to that logit.
    """
    name, dims = predictor.name, ["outcome", "area"]
    assert predictor.area_sigma is not None
    guess = np.full(change.design.size("outcome"), np.log(_TYPICAL_AREA_SD))
    prior = Scale(predictor.area_sigma)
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
