"""The mixing parameter θ of a term: its range, and the penalised-complexity prior on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors import PC, Prior
from mmodels_pymc.model.spatial import Mixed
from mmodels_pymc.structure.spectrum import Spectrum


@dataclass(frozen=True)
class Distance:
    """d(θ) = √(2 KLD) from the term at θ = 0, where KLD = ½ Σ (r − 1 − log r) over the modes.

    A mode's variance ratio is r = (1 + θ (e − 1))^power, for each e of the spectrum.
    """

    spectrum: Spectrum
    power: int

    def with_slope(self, theta: Any, rest: Any, xp: Any = np) -> tuple[Any, Any]:
        """Return d and dd/dθ. `rest` is 1 − θ, and `xp` is NumPy or pytensor.tensor."""
        values, counts = self.spectrum.values, self.spectrum.counts
        theta, rest = theta[..., None], rest[..., None]
        base = rest + theta * values
        growth = values - 1 if self.power == 1 else (1 - values) / base  # (r − 1)/θ
        excess = theta * growth
        # (r − 1 − log r)/(r − 1)² cancels near r = 1, where its series takes over.
        small = abs(excess) < 1e-4
        direct = (excess - self.power * xp.log(base)) / xp.where(small, 1.0, excess) ** 2
        curve = xp.where(small, 1 / 2 - excess / 3 + excess**2 / 4, direct)
        per_theta = xp.sqrt((counts * growth**2 * curve).sum(axis=-1))
        pull = (counts * growth * self.power * (values - 1) / base).sum(axis=-1)
        return theta[..., 0] * per_theta, pull / (2 * per_theta)

    def __call__(self, theta: float) -> float:
        """The distance at θ."""
        if theta == 1 and self.spectrum.values.min() == 0:
            return np.inf
        return float(self.with_slope(np.array(theta), np.array(1.0 - theta))[0])


@dataclass(frozen=True)
class Penalised:
    """An exponential prior on the distance, truncated at d(1). A rate of zero makes it uniform."""

    distance: Distance
    rate: float

    def _mass(self, distance: float) -> float:
        """∫ exp(−rate·d) from 0 to a distance."""
        return 1 / self.rate if np.isinf(distance) else distance * exprel(-self.rate * distance)

    def cdf(self, theta: float) -> float:
        """The probability of θ or less."""
        return self._mass(self.distance(theta)) / self._mass(self.distance(1))

    def log_density(self, theta: Any, rest: Any, xp: Any = np) -> Any:
        """The log-density at θ, with the arguments of `Distance.with_slope`."""
        distance, slope = self.distance.with_slope(theta, rest, xp)
        return xp.log(slope) - self.rate * distance - np.log(self._mass(self.distance(1)))

    def quantile(self, probability: float) -> float:
        """The inverse of `cdf`."""
        return brentq(lambda theta: self.cdf(theta) - probability, 0, 1, xtol=1e-14)


@dataclass(frozen=True)
class Mixing:
    """The prior of θ, the interval that it lies in, and whether all columns share it."""

    prior: Prior | Penalised
    lower: float
    upper: float
    shared: bool

    @property
    def is_stand_in(self) -> bool:
        """Whether the default PC prior does not exist on this map, and its limit stands in."""
        return isinstance(self.prior, Penalised) and self.prior.rate == 0


def settle_mixing(term: Mixed, distance: Distance, least: float) -> Mixing:
    """Fit a term's prior, or its default, to a θ that lies in (least, 1)."""
    prior, shared = term.mixing, term.shared_mixing
    chosen = prior or term._default_mixing or Prior("Uniform", lower=least, upper=1)
    if isinstance(chosen, PC):
        return Mixing(_penalised(chosen, distance, is_default=prior is None), 0.0, 1.0, shared)
    lower, upper = max(chosen.support[0], least), min(chosen.support[1], 1.0)
    if lower >= upper:
        raise InputError(
            f"The mixing parameter lies in ({least:.3g}, 1), outside its prior {chosen}."
        )
    return Mixing(chosen, lower, upper, shared)


def _penalised(statement: PC, distance: Distance, is_default: bool) -> Penalised:
    if np.allclose(distance.spectrum.values, 1):
        raise InputError(
            "On this map the mixing parameter changes nothing, so it has no PC prior. "
            "Use mixing=Prior('Uniform'), or a term without one."
        )
    bound = distance(statement.u) / distance(1)
    if statement.alpha <= bound:
        if is_default:
            return Penalised(distance, 0.0)
        raise InputError(
            f"No PC prior on this map has P(θ ≤ {statement.u:g}) = {statement.alpha:g}. "
            f"That probability must exceed {bound:.4f}: raise alpha, or lower u."
        )
    untruncated = -np.log1p(-statement.alpha) / distance(statement.u)

    def excess(rate: float) -> float:
        return Penalised(distance, rate).cdf(statement.u) - statement.alpha

    return Penalised(distance, brentq(excess, 1e-12 * untruncated, 2 * untruncated, xtol=1e-14))
