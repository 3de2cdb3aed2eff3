"""The parameter θ of a precision, such as Leroux's λ: its range, and its PC prior."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from mmodels_pymc.arrays import Tensor, log, sqrt, where
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg.spectrum import Spectrum
from mmodels_pymc.model.priors.scalar import PC, Prior, scipy_form


@dataclass(frozen=True)
class Distance:
    """d(θ) = √(2 KLD) from the term at θ = 0, where KLD = ½ Σ (r − 1 − log r) over the modes.

    A mode's variance ratio is r = (1 + θ (e − 1))^power, for each e of the spectrum.
    """

    spectrum: Spectrum
    power: int

    def with_slope(self, theta: Tensor, rest: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distance d(θ) from the base model, and its derivative. `rest` is 1 − θ."""
        values, counts = self.spectrum.values, self.spectrum.counts
        theta, rest = theta[..., None], rest[..., None]
        base = rest + theta * values
        growth = values - 1 if self.power == 1 else (1 - values) / base  # (r − 1)/θ
        excess = theta * growth
        # (r − 1 − log r)/(r − 1)² cancels near r = 1, where its series takes over.
        small = abs(excess) < 1e-4
        direct = (excess - self.power * log(base)) / where(small, 1.0, excess) ** 2
        curve = where(small, 1 / 2 - excess / 3 + excess**2 / 4, direct)
        per_theta = sqrt((counts * growth**2 * curve).sum(axis=-1))
        rise = (counts * growth * self.power * (values - 1) / base).sum(axis=-1)
        return theta[..., 0] * per_theta, rise / (2 * per_theta)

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

    def log_density(self, theta: Tensor, rest: Tensor) -> Tensor:
        """Return the log-density of the PC prior at θ, where `rest` is 1 − θ."""
        distance, slope = self.distance.with_slope(theta, rest)
        return log(slope) - self.rate * distance - np.log(self._mass(self.distance(1)))

    def quantile(self, probability: float) -> float:
        """Return the θ that the PC prior falls below with some probability."""
        return brentq(lambda theta: self.cdf(theta) - probability, 0, 1, xtol=1e-14)


@dataclass(frozen=True)
class Dependence:
    """The prior of θ, the interval that it lies in, and whether all columns share it.

    A fit names θ by its term and its `label`, such as "rho". With `by_column`, it also reports the
    θ of each column, even if they share one.
    """

    label: str
    prior: Prior | Penalised
    lower: float
    upper: float
    shared: bool = True
    by_column: bool = False

    @classmethod
    def within(cls, label: str, prior: Prior | Penalised, least: float) -> "Dependence":
        """Return a `Dependence` whose θ has this prior, restricted to (least, 1)."""
        if isinstance(prior, Penalised):
            return cls(label, prior, 0.0, 1.0)
        lower, upper = max(prior.support[0], least), min(prior.support[1], 1.0)
        if lower >= upper:
            raise InputError(
                f"The {label} parameter lies in ({least:.3g}, 1), outside its prior {prior}."
            )
        return cls(label, prior, lower, upper)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The prior probability that θ is at most each value."""
        if isinstance(self.prior, Penalised):
            return np.array([self.prior.cdf(theta) for theta in values])
        points = np.r_[self.lower, self.upper, values]
        lower, upper, *own = scipy_form(self.prior).cdf(points) if self.prior.proper else points
        return (np.array(own) - lower) / (upper - lower)


def penalised(statement: PC, distance: Distance, is_default: bool) -> Penalised:
    """Return the PC prior with P(θ ≤ u) = alpha. If no such default exists, its rate is zero."""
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
        """Return P(θ ≤ u) − alpha under the PC prior with this rate."""
        return Penalised(distance, rate).cdf(statement.u) - statement.alpha

    return Penalised(distance, brentq(excess, 1e-12 * untruncated, 2 * untruncated, xtol=1e-14))
