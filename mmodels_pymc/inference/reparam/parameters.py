"""Free variables, and the transforms from them to scales, mixing parameters and coefficients."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.regressors import Regression

MANY_DIMENSIONS = 20  # With as many values behind a scale, its upper tail is light.
_SEARCH_RADIUS = 8  # How far from zero the mode of a free hyperparameter is sought.
_BEND = 5  # Beyond this, a stretched logit is quadratic in its free variable.


def free_variable(name: str, shape: tuple[int, ...] = ()) -> Tensor:
    """Add an unconstrained variable z with a flat density to the PyMC model, and return it."""
    if not all(shape):
        return pt.zeros(shape)
    variable = pm.Flat(f"{name}_raw", shape=shape)
    variable.tag.is_free = True
    return variable


def free_hyperparameter(
    name: str, shape: tuple[int, ...] = (), exchangeable: bool = False
) -> Tensor:
    """Add and return a free variable that is marked as a hyperparameter.

    Before sampling, those are centred on their marginal mode and whitened. Those of `exchangeable`
    columns are only centred, since the columns can swap places.
    """
    variable = free_variable(name, shape)
    variable.tag.exchangeable, variable.tag.search_radius = exchangeable, _SEARCH_RADIUS
    return variable


def keep_near_pilot(name: str) -> None:
    """Confine the search for a hyperparameter's mode to where the pilot's weights still hold."""
    pm.modelcontext(None)[f"{name}_raw"].tag.search_radius = 0.5


def add_jacobian(name: str, *terms: Tensor) -> None:
    """Add the sum of `terms` to the model's log-density: log-Jacobians, and auxiliary densities."""
    pm.Potential(f"{name}_jacobian", pt.add(*(pt.sum(term) for term in terms), 0.0))


def bounded(raw: Tensor, lower: float, upper: float) -> tuple[Tensor, Tensor]:
    """Map the real line onto (lower, upper), and return the value with its log-Jacobian."""
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * pt.sigmoid(raw), -pt.softplus(raw) - pt.softplus(-raw)
    if np.isfinite(lower):
        return lower + pt.exp(raw), raw
    return (upper - pt.exp(raw), raw) if np.isfinite(upper) else (raw, pt.zeros_like(raw))


def log_scale_ratio(
    name: str, shape: tuple[int, ...], cliff: int, together: bool = False
) -> Tensor:
    """Draw and return log(σ/σ₀), for a scale σ with the guess σ₀, from a free hyperparameter z.

    If σ may be zero, log σ has a long lower tail, and above it the density falls off a cliff on
    which NUTS diverges. With `cliff` 1, σ/σ₀ is about softplus(z): linear in z above σ₀, which
    turns the cliff into a normal tail. −1 does the same for a cliff below, and with 0 the result
    is z. The scales of one M go to zero `together`, so their lower tails are stretched as one.
    """
    raw = free_hyperparameter(name, shape)
    if cliff == 0:
        return raw
    shifted = cliff * raw + np.log(np.expm1(1))
    log_ratio = pt.log(pt.softplus(shifted))
    add_jacobian(f"{name}_softplus", -pt.softplus(-shifted), -log_ratio)
    if cliff == -1:
        return -log_ratio
    size = pt.log(pt.mean(pt.softplus(shifted) ** 2)) / 2 if together else log_ratio
    below = pt.softplus(-size)  # The lower tail is made normal, like that of θ.
    add_jacobian(f"{name}_stretch", pt.log1p(2 * below * pt.sigmoid(-size) / _BEND))
    return log_ratio - below**2 / _BEND


def scale_parameter(
    name: str, prior: Scale, log_guess: Tensor, shape: tuple[int, ...] = (), cliff: int = 0
) -> Tensor:
    """Draw and return a standard deviation σ, or the power of σ that `prior` is a density of.

    The free variable is zero near σ = exp(log_guess). `cliff` is as for `log_scale_ratio`.
    """
    on, (lower, upper) = prior.on, prior.bounds
    raw = log_scale_ratio(name, shape, cliff) * (on or 1)
    if on == 0:
        subject, jacobian = bounded(raw + log_guess * np.isinf([lower, upper]).all(), lower, upper)
        add_jacobian(name, jacobian, prior.power * subject)
    else:
        width = upper - lower if np.isfinite(upper) else 1.0
        subject, jacobian = bounded(raw + on * log_guess - np.log(width), lower, upper)
        add_jacobian(name, jacobian, (prior.power / on - 1) * pt.log(subject))
    return prior.value_of(subject)


def dependence_parameter(
    name: str, dependence: Dependence, shape: tuple[int, ...], guesses: np.ndarray | float
) -> tuple[Tensor, Tensor]:
    """Draw and return θ, with 1 − θ computed without cancellation.

    The free variables are zero at the mean logit of the `guesses`, kept inside the prior's bounds.
    Where the data allow θ at a bound, its logit has an exponential tail. So the logit is written as
    z·√(1 + z²/25), and the tail of z is normal.
    """
    lower, upper = dependence.lower, dependence.upper
    z = free_hyperparameter(name, shape, exchangeable=bool(np.prod(shape) > 1))
    z += logit(np.clip((guesses - lower) / (upper - lower), 0.01, 0.99)).mean()
    square = (z / _BEND) ** 2
    stretched = z * pt.sqrt(1 + square)
    theta, jacobian = bounded(stretched, lower, upper)
    add_jacobian(name, jacobian, pt.log1p(2 * square) - pt.log1p(square) / 2)
    return theta, 1 - upper + (upper - lower) * pt.sigmoid(-stretched)


def constrained_coefficients(
    name: str, regression: Regression, values: Tensor, guess: np.ndarray, sd: np.ndarray
) -> Tensor:
    """Return a regression's coefficients in the user's units, from unbounded standardised `values`.

    A coefficient with a bounded prior is mapped into its bounds, and the log-Jacobian is added.
    `guess` and `sd` are the values' approximate posterior means and standard deviations.
    """
    parts = []
    for n, column in enumerate(regression.columns):
        own = slice(n * regression.sets, (n + 1) * regression.sets)
        unit = 1.0 if column.prior.on else regression.scales[own]
        value, (lower, upper) = values[own] / unit, column.prior.support
        if np.isfinite([lower, upper]).any():
            value, jacobian = _into_bounds(value, guess[own] / unit, sd[own] / unit, lower, upper)
            add_jacobian(f"{name}_{n}", jacobian)
        parts.append(value * unit)
    return pt.concatenate(parts) / regression.scales


def _into_bounds(
    value: Tensor, guess: np.ndarray, sd: np.ndarray, lower: float, upper: float
) -> tuple[Tensor, Tensor]:
    """Map a value into (lower, upper), and return it with its log-Jacobian up to a constant.

    Near a `guess` that is over one `sd` inside the bounds, the map is close to the identity. Any
    other guess is mapped to one sd inside.
    """
    if np.isfinite([lower, upper]).all():
        width = upper - lower
        margin = np.minimum(sd / width, 0.5)
        share = np.clip((guess - lower) / width, margin, 1 - margin)
        slope = np.maximum(width * share * (1 - share), sd)
        return bounded(logit(share) + (value - guess) / slope, lower, upper)
    sign, bound = (1, lower) if np.isfinite(lower) else (-1, upper)
    distance = np.maximum(sign * (guess - bound), sd)
    return bounded(np.log(distance) + sign * (value - guess) / distance, lower, upper)
