"""A family's dispersion, its noise, and its probabilities."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, complement
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.graph.predictors import level_prior
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    bounded,
    coordinates,
    hyper_coordinates,
    keep_near_pilot,
    scale_parameter,
)
from mmodels_pymc.inference.reparam.regression import coefficients
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.regressors import Regression

_TYPICAL_SPREAD = 0.3  # of the areas' logits


def draw_dispersion(change: Change, predictor: Predictor, regression: Regression) -> None:
    """Give coordinates to a dispersion, and to the regression on it."""
    design, name = change.design, predictor.name
    side, prior = int(design.used.sum() >= MANY_DIMENSIONS), Scale(predictor.prior, predictor.power)
    change.put(
        change.sites[name].value,
        scale_parameter(name, prior, np.log(change.pilot.spread), side=side),
    )
    if change.pilot.own_variance.any():  # With no spread, such a term would seem to fit perfectly.
        keep_near_pilot(name)
    if regression.columns:
        draw_regression(change, name, regression, is_hyper=False)


def draw_regression(change: Change, name: str, regression: Regression, is_hyper: bool) -> None:
    """The sampler finds the centre and the scale of a hyperparameter's coordinates by itself."""
    flat = change.design.within(regression.matrix)[:, change.design.used]
    information = np.eye(len(flat)) + (not is_hyper) * flat @ flat.T / 8
    raw = (hyper_coordinates if is_hyper else coordinates)(f"{name}_beta", (len(flat),))
    gamma = coefficients(f"{name}_beta", regression, np.zeros(len(flat)), information, raw)
    change.put(change.sites[f"{name}_beta"].value, gamma)


def draw_probabilities(change: Change) -> None:
    """Give coordinates to each probability, and note how far they move the counts' means."""
    design, pilot = change.design, change.pilot
    for predictor, regression in design.predictors:
        if predictor.name in pilot.logits:
            draw_probability(change, predictor, regression, np.ravel(pilot.logits[predictor.name]))
    if (recorded := design.likelihood.log_recorded(change.written.predictors)) is not None:
        change.drawn(recorded, np.full(design.shape, design.likelihood.log_recorded(pilot.given)))


def draw_probability(
    change: Change, predictor: Predictor, regression: Regression, guess: np.ndarray
) -> None:
    """Give coordinates to a probability whose logit is near `guess`, and to what it varies with."""
    name, support = predictor.level_name, level_prior(predictor).prior.support
    raw = hyper_coordinates(name, guess.shape)
    logit, jacobian = bounded(raw + guess * np.isinf(support).all(), *support)
    add_jacobian(name, jacobian, -pt.softplus(logit) - pt.softplus(-logit))
    change.put(chance := change.sites[name].value, pt.sigmoid(logit))
    change.put(complement(chance), pt.sigmoid(-logit))
    if regression.columns:
        draw_regression(change, predictor.name, regression, is_hyper=True)
    if predictor.area_sigma:
        _draw_areas(change, predictor, pt.sigmoid(-logit))


def _draw_areas(change: Change, predictor: Predictor, slope: Tensor) -> None:
    """Each area's effect on the logit, which moves its log-mean `slope` (J,) times as far."""
    name, pilot, dims = predictor.name, change.pilot, ["outcome", "area"]
    assert predictor.area_sigma is not None
    guess, prior = (
        np.full(change.design.size("outcome"), np.log(_TYPICAL_SPREAD)),
        Scale(predictor.area_sigma),
    )
    sigma = scale_parameter(f"sigma_{name}", prior, guess, guess.shape, side=1)
    change.put(change.sites[f"sigma_{name}"].value, sigma)
    weight = change.design.margin(pilot.weight, dims)
    score = change.design.margin(pilot.weight * pilot.residual, dims)
    # A spatial term absorbs most of it, and then leaves only its own prior's say.
    for main in (main for main in pilot.main_effects if main.axis == "area"):
        weight = weight / (1 + weight * main.local_variance)
    precision = (sigma**-2)[:, None] + slope[:, None] ** 2 * weight
    z = coordinates(f"{name}_areas", weight.shape)
    values = slope[:, None] * score / precision + z / pt.sqrt(precision)
    change.put(change.sites[f"U_{name}"].value, values)
    add_jacobian(f"{name}_areas", -pt.log(precision) / 2)


def draw_noise(change: Change) -> None:
    """The family's noise, relative to its conditional posterior in each cell."""
    pilot, site, design = change.pilot, change.sites["noise"], change.design
    precision = site.distribution.parameters[0] ** -2 + pilot.cell_weight
    residual = pilot.response - design.within(change.written.smooth)
    if (recorded := design.likelihood.log_recorded(change.written.predictors)) is not None:
        residual -= design.within(recorded) - design.likelihood.log_recorded(pilot.given)
    z = coordinates("noise", np.shape(pilot.response))
    change.put(site.value, pilot.cell_weight * residual / precision + z / pt.sqrt(precision))
    add_jacobian("noise", -pt.log(precision) / 2)
