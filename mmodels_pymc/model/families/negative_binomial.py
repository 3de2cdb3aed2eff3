"""The negative binomial, a gamma mixture of Poissons (Morales-Otero and Núñez-Antón 2021)."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.arrays import Tensor, exp, gammaln, log, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.docstrings import documented
from mmodels_pymc.model.families.overdispersed import Overdispersed, capped
from mmodels_pymc.model.families.poisson import Poisson


@documented
@dataclass(frozen=True, repr=False, kw_only=True)
class NegativeBinomial(Overdispersed):
    """Counts that vary more than Poisson ones: with mean μ, the variance is μ + μ²/τ.

    A fit calls τ `dispersion`. The larger it is, the nearer the counts are to Poisson. The extra
    noise is no part of the risk. With the defaults, write `family="negative-binomial"`.

    Parameters
    ----------
    sigma : Prior or PC, optional
        The prior of 1/√τ, which is about the extra standard deviation on the log scale. The default
        is Exponential(1).
    {dispersion_regression}

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(family=mm.NegativeBinomial(sigma=mm.PC(0.5, 0.01))).family
    NegativeBinomial(sigma=PC(u=0.5, alpha=0.01))
    """

    kind = "negative-binomial"
    formula = "NegativeBinomial(μ, τ), variance μ + μ²/τ"
    _title = "negative binomial with mean μ and variance μ + μ²/τ"
    _sources = (Source.MORALES_OTERO_2021,)
    power = -2

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        log_tau = capped(extra[0])
        tau, log_odds = exp(log_tau), eta + log(offset) - log_tau
        ways = gammaln(count + tau) - gammaln(tau) - gammaln(count + 1.0)
        return ways + count * log_odds - (count + tau) * softplus(log_odds)

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return mean + mean**2 * np.exp(-extra[0])

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        tau = np.broadcast_to(np.exp(extra[0]), mean.shape)
        return Poisson()._draw(rng, mean * rng.standard_gamma(tau) / tau, offset)

    def _draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        """μ·g, where g given the count y is Gamma(τ + y, τ + μ)."""
        tau = np.exp(extra[0])
        return mean * rng.standard_gamma(tau + count) / (tau + mean)
