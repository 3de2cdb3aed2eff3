"""Rescale priors to another unit. Under the identity link, η is in the unit of the values."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors.effects import Effects, Fixed, Wishart
from mmodels_pymc.model.priors.scalar import DISTRIBUTIONS, PC, POWERS, Prior
from mmodels_pymc.values import is_default

_LOCATIONS = {"mu", "lower", "upper", ("Cauchy", "alpha")}
_RATES = {"lam", ("Gamma", "beta")}
_SHAPES = {"nu", "alpha"}


def rescaled(prior: Any, factor: float) -> Any:
    """Return the prior of factor·x, given that of x: a coefficient, an sd or a matrix M."""
    if factor == 1 or prior is None:
        return prior
    if isinstance(prior, Prior):
        return _rescaled_distribution(prior, factor)
    if isinstance(prior, PC):
        return PC(prior.u * factor, prior.alpha)
    if isinstance(prior, Fixed):
        return Fixed(prior.sd and prior.sd * factor)
    if isinstance(prior, Wishart):
        scale = np.multiply(prior.scale, factor ** (-2 if prior.inverse else 2))
        return replace(prior, scale=scale.tolist())
    return replace(prior, sigma=rescaled(prior.sigma, factor))


def with_default_in(unit: float, prior: Effects) -> Effects:
    """Return a prior on M or σ, multiplied by `unit` if its size is a default."""
    is_plain_wishart = isinstance(prior, Wishart) and prior.scale == Wishart().scale
    if is_plain_wishart or is_default(getattr(prior, "sigma", None)):
        return rescaled(prior, unit)
    return prior


def _rescaled_distribution(prior: Prior, factor: float) -> Prior:
    """Return the prior of factor·x. One that is on xᵖ gains factorᵖ, and one on log x a shift."""
    name, power, changed = prior.distribution, POWERS.get(prior.on, 1), {}
    support = DISTRIBUTIONS[name][0]
    if np.isfinite(support[1]) or (power == 0 and np.isfinite(support[0])):
        raise InputError(
            f"The prior {prior} suits no parameter that is in the unit of the values. Use one that "
            "a change of unit keeps in its family, such as a normal, a gamma or a uniform."
        )
    multiple, shift = (factor**power, 0.0) if power else (1.0, log(factor))
    if name == "LogNormal":
        multiple, shift = 1.0, log(multiple)
    for key, value in prior.parameters:
        keys = {key, (name, key)}
        if keys & _LOCATIONS:
            changed[key] = value * multiple + shift
        elif keys & _RATES:
            changed[key] = value / multiple
        else:
            changed[key] = value if keys & _SHAPES else value * multiple
    return Prior(name, on=prior.on, **changed)
