"""The negative binomial, a gamma mixture of Poissons (Morales-Otero and Núñez-Antón 2021)."""

import numpy as np
from scipy.special import betainc, expit

from mmodels_pymc.arrays import Tensor, exp, gammaln, log, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.families.overdispersed import Overdispersed, capped
from mmodels_pymc.model.families.poisson import PoissonLikelihood


class NegativeBinomialLikelihood(Likelihood):
    """y ~ Poisson(μ·g), with g ~ Gamma(τ, τ) integrated out."""

    title = "negative binomial with mean μ and variance μ + μ²/τ"
    formula = "NegativeBinomial(μ, τ), variance μ + μ²/τ"
    sources = (Source.MORALES_OTERO_2021,)

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return the negative binomial log p(y), with mean μ = E·exp(η) and variance μ + μ²/τ."""
        log_tau = capped(given["dispersion"])
        tau, log_odds = exp(log_tau), eta + log(given["offset"]) - log_tau
        log_coefficient = gammaln(y + tau) - gammaln(tau) - gammaln(y + 1.0)
        return log_coefficient + y * log_odds - (y + tau) * softplus(log_odds)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(count ≥ y): the regularised incomplete beta function I(y, τ) at μ/(μ + τ)."""
        log_tau = capped(given["dispersion"])
        return betainc(y, np.exp(log_tau), expit(eta + np.log(given["offset"]) - log_tau))

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var(y) = μ + μ²/τ, for the mean μ and the dispersion τ."""
        return mean + mean**2 * np.exp(-given["dispersion"])

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a count from Poisson(μ·g) for each mean μ, with g ~ Gamma(τ, τ)."""
        tau = np.broadcast_to(np.exp(given["dispersion"]), mean.shape)
        return PoissonLikelihood().draw(rng, mean * rng.standard_gamma(tau) / tau, given)

    def draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, given: Given
    ) -> np.ndarray:
        """Draw μ·g, where g given the count y is Gamma(τ + y, τ + μ)."""
        tau = np.exp(given["dispersion"])
        return mean * rng.standard_gamma(tau + count) / (tau + mean)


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

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(family=mm.NegativeBinomial(sigma=mm.PC(0.5, 0.01))).family
    NegativeBinomial(sigma=PC(u=0.5, alpha=0.01))
    """

    kind = "negative-binomial"
    _distribution = NegativeBinomialLikelihood
    _sources = NegativeBinomialLikelihood.sources
    power = -2
