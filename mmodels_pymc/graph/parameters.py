"""Single parameters: an unbounded coordinate for the sampler, and the prior on what it stands for.

Every free variable of the graph is flat, and its density is a potential that includes the
Jacobian. That lets a coordinate be centred on the pilot fit, or on another parameter.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logit

from mmodels_pymc.model.priors import PC, POWERS, Prior, as_distribution
from mmodels_pymc.structure.mixing import Mixing, Penalised

MANY_DIMENSIONS = 20  # With as many values behind a scale, its upper tail is light enough to ease.


def coordinates(name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
    """Add free coordinates to the model. Their posterior is meant to lie near zero."""
    return pm.Flat(f"{name}_raw", shape=shape) if all(shape) else pt.zeros(shape)


def hyper_coordinates(
    name: str, shape: tuple[int, ...] = (), exchangeable: bool = False
) -> TensorVariable:
    """Add the coordinates of a hyperparameter, which the sampler will centre and decorrelate.

    Those of `exchangeable` columns can swap places, so they keep their own axes.
    """
    variable = coordinates(name, shape)
    variable.tag.exchangeable = exchangeable
    return variable


def add_density(name: str, *terms: Any) -> None:
    """Add terms to the model's log-density."""
    pm.Potential(f"{name}_density", sum(pt.sum(term) for term in terms))


def log_prior(prior: Prior, value: Any) -> TensorVariable:
    """A prior's log-density inside its support, up to a constant."""
    if prior.distribution in ("Flat", "HalfFlat", "Uniform"):
        return pt.zeros_like(value)
    parameters = {key: np.float64(number) for key, number in prior.parameters}
    if prior.distribution == "TruncatedNormal":
        return pm.logp(pm.Normal.dist(parameters["mu"], parameters["sigma"]), value, warn_rvs=False)
    return pm.logp(getattr(pm, prior.distribution).dist(**parameters), value, warn_rvs=False)


def bounded(raw: Any, lower: float, upper: float) -> tuple[TensorVariable, TensorVariable]:
    """Map the real line onto (lower, upper), and return the value with its log-Jacobian."""
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * pt.sigmoid(raw), -pt.softplus(raw) - pt.softplus(-raw)
    if np.isfinite(lower):
        return lower + pt.exp(raw), raw
    return (upper - pt.exp(raw), raw) if np.isfinite(upper) else (raw, pt.zeros_like(raw))


def eased(name: str, shape: tuple[int, ...], side: int) -> TensorVariable:
    """The logarithm of a scale over its guess, from a coordinate that slows down on one side.

    A scale that may be zero has a long tail below it in the logarithm, and a cliff above it
    on which NUTS diverges. With side 1 the coordinate is linear in the scale there, which turns
    the cliff into a normal tail. Side −1 does the same for a cliff below, and side 0 nothing.
    """
    raw = hyper_coordinates(name, shape)
    if side == 0:
        return raw
    shifted = side * raw + np.log(np.expm1(1))
    log_ratio = pt.log(pt.softplus(shifted))
    add_density(f"{name}_easing", -pt.softplus(-shifted), -log_ratio)
    return side * log_ratio


def standard_deviation(
    name: str, prior: Prior | PC, log_guess: Any, shape: tuple[int, ...] = (), side: int = 0
) -> TensorVariable:
    """A standard deviation whose coordinate is zero near exp(log_guess).

    `side` is as for `eased`.
    """
    distribution = as_distribution(prior)
    power, (lower, upper) = POWERS[distribution.on], distribution.support
    raw = eased(name, shape, side) * (power or 1)
    if power == 0:
        value, jacobian = bounded(raw + log_guess * np.isinf([lower, upper]).all(), lower, upper)
    else:
        lower = max(lower, 0.0)
        width = upper - lower if np.isfinite(upper) else 1.0
        value, jacobian = bounded(raw + power * log_guess - np.log(width), lower, upper)
    add_density(name, log_prior(distribution, value), jacobian)
    return pt.exp(value) if power == 0 else value ** (1 / power)


def mixing_parameters(
    mixing: Mixing, n_columns: int, guesses: list[float]
) -> tuple[TensorVariable, TensorVariable]:
    """θ for each column, and 1 − θ computed without cancellation.

    The coordinates are zero at the typical guess, or as near to it as the prior allows.
    """
    size = 1 if mixing.shared else n_columns
    raw = hyper_coordinates("mixing", (size,), exchangeable=size > 1)
    shares = (np.array(guesses) - mixing.lower) / (mixing.upper - mixing.lower)
    raw = raw + logit(shares.clip(1e-3, 1 - 1e-3)).mean()
    theta, jacobian = bounded(raw, mixing.lower, mixing.upper)
    rest = 1 - mixing.upper + (mixing.upper - mixing.lower) * pt.sigmoid(-raw)
    if isinstance(mixing.prior, Penalised):
        add_density("mixing", mixing.prior.log_density(theta, rest, pt), jacobian)
    else:
        add_density("mixing", log_prior(mixing.prior, theta), jacobian)
    return theta * np.ones(n_columns), rest * np.ones(n_columns)
