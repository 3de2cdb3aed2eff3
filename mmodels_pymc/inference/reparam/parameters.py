"""Single parameters, each from an unbounded coordinate that is zero near the pilot's value."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.model.priors.dependence import Dependence

MANY_DIMENSIONS = 20  # With as many values behind a scale, its upper tail is light.
_REACH = 8  # How far from zero the sampler looks for the centre of a coordinate.
_BEND = 5  # Beyond this, a stretched logit is quadratic in its coordinate.


def coordinates(name: str, shape: tuple[int, ...] = ()) -> Tensor:
    """Add free coordinates to the model. Their posterior is meant to lie near zero."""
    if not all(shape):
        return pt.zeros(shape)
    variable = pm.Flat(f"{name}_raw", shape=shape)
    variable.tag.coordinate = True
    return variable


def hyper_coordinates(name: str, shape: tuple[int, ...] = (), exchangeable: bool = False) -> Tensor:
    """Add the coordinates of a hyperparameter, which the sampler will centre and decorrelate.

    Those of `exchangeable` columns can swap places, so they keep their own axes.
    """
    variable = coordinates(name, shape)
    variable.tag.exchangeable, variable.tag.reach = exchangeable, _REACH
    return variable


def keep_near_pilot(name: str) -> None:
    """Keep the search for a hyperparameter's centre to where the pilot's weights still hold."""
    pm.modelcontext(None)[f"{name}_raw"].tag.reach = 0.5


def add_jacobian(name: str, *terms: Tensor) -> None:
    """Add a log-Jacobian, with the normalised density of any auxiliary coordinates."""
    pm.Potential(f"{name}_jacobian", pt.add(*(pt.sum(term) for term in terms), 0.0))


def stretched(name: str, raw: Tensor) -> Tensor:
    """A logit that grows with the square of a large coordinate, as that of a probit does.

    Where the counts allow a bound, the logit has an exponential tail. The coordinate's is normal.
    """
    square = (raw / _BEND) ** 2
    add_jacobian(f"{name}_stretch", pt.log1p(2 * square) - pt.log1p(square) / 2)
    return raw * pt.sqrt(1 + square)


def bounded(raw: Tensor, lower: float, upper: float) -> tuple[Tensor, Tensor]:
    """Map the real line onto (lower, upper), and return the value with its log-Jacobian."""
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * pt.sigmoid(raw), -pt.softplus(raw) - pt.softplus(-raw)
    if np.isfinite(lower):
        return lower + pt.exp(raw), raw
    return (upper - pt.exp(raw), raw) if np.isfinite(upper) else (raw, pt.zeros_like(raw))


def log_ratio_coordinate(
    name: str, shape: tuple[int, ...], side: int, together: bool = False
) -> Tensor:
    """The logarithm of a scale over its guess, from a coordinate that slows down on one side.

    A scale that may be zero has a long tail below it in the logarithm, and a cliff above it
    on which NUTS diverges. With side 1 the coordinate is linear in the scale there, which turns
    the cliff into a normal tail. Side −1 does the same for a cliff below, and side 0 nothing.
    Those of one M go to zero `together`.
    """
    raw = hyper_coordinates(name, shape)
    if side == 0:
        return raw
    shifted = side * raw + np.log(np.expm1(1))
    log_ratio = pt.log(pt.softplus(shifted))
    add_jacobian(f"{name}_softplus", -pt.softplus(-shifted), -log_ratio)
    if side == -1:
        return -log_ratio
    size = pt.log(pt.mean(pt.softplus(shifted) ** 2)) / 2 if together else log_ratio
    below = pt.softplus(-size)  # The lower tail is made normal, as in `stretched`.
    add_jacobian(f"{name}_stretch", pt.log1p(2 * below * pt.sigmoid(-size) / _BEND))
    return log_ratio - below**2 / _BEND


def scale_parameter(
    name: str, prior: Scale, log_guess: Tensor, shape: tuple[int, ...] = (), side: int = 0
) -> Tensor:
    """A standard deviation, or its power, whose coordinate is zero near σ = exp(log_guess).

    `side` is as for `log_ratio_coordinate`.
    """
    on, (lower, upper) = prior.on, prior.bounds
    raw = log_ratio_coordinate(name, shape, side) * (on or 1)
    if on == 0:
        subject, jacobian = bounded(raw + log_guess * np.isinf([lower, upper]).all(), lower, upper)
        add_jacobian(name, jacobian, prior.power * subject)
    else:
        width = upper - lower if np.isfinite(upper) else 1.0
        subject, jacobian = bounded(raw + on * log_guess - np.log(width), lower, upper)
        add_jacobian(name, jacobian, (prior.power / on - 1) * pt.log(subject))
    return prior.value_of(subject)


def dependence_parameter(
    name: str, dependence: Dependence, shape: tuple[int, ...], guesses: list[float]
) -> tuple[Tensor, Tensor]:
    """θ, and 1 − θ computed without cancellation.

    The coordinates are zero at the typical guess, or as near to it as the prior allows.
    """
    lower, upper = dependence.lower, dependence.upper
    raw = hyper_coordinates(name, shape, exchangeable=bool(np.prod(shape) > 1))
    shares = (np.array(guesses) - lower) / (upper - lower)
    raw = stretched(name, raw + logit(shares.clip(0.01, 0.99)).mean())
    theta, jacobian = bounded(raw, lower, upper)
    add_jacobian(name, jacobian)
    return theta, 1 - upper + (upper - lower) * pt.sigmoid(-raw)
