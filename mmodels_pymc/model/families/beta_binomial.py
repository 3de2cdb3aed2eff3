"""The beta-binomial: each cell's chance is drawn from a beta with mean logit⁻¹η and precision τ."""

import numpy as np

from mmodels_pymc.arrays import Tensor, exp, gammaln, sigmoid
from mmodels_pymc.model.families.binomial import Binomial, BinomialLikelihood, log_choose
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.families.overdispersed import Overdispersed, capped


class BetaBinomialLikelihood(BinomialLikelihood):
    """p(y) = C(n, y)·B(y + a, n − y + b)/B(a, b), with a = τ·p and b = τ·(1 − p)."""

    kind, title, wider = "beta-binomial", "beta-binomial with precision τ", ()
    formula = "BetaBinomial(E, risk, τ), with E the trials, mean μ and precision τ"

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log C(n, y) + log B(y + a, n − y + b) − log B(a, b), for n trials.

        a = τ·p and b = τ·(1 − p), with p = logit⁻¹η and the precision τ.
        """
        trials, tau = given["offset"], exp(capped(given["dispersion"]))
        a, b = tau * sigmoid(eta), tau * sigmoid(-eta)
        cases, others = gammaln(y + a) - gammaln(a), gammaln(trials - y + b) - gammaln(b)
        return log_choose(y, trials) + cases + others - gammaln(trials + tau) + gammaln(tau)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(count ≥ y) as p(y) + p(y + 1) + …, until the terms are negligible.

        They follow from p(k + 1)/p(k) = (n − k)·(k + a) / ((k + 1)·(n − k − 1 + b)).
        """
        n, tau = given["offset"], np.exp(capped(given["dispersion"]))
        a, b = tau * sigmoid(eta), tau * sigmoid(-eta)
        k, log_term = y, self.log_probability(y, eta, given)
        total, goes_on = np.exp(log_term), True
        while np.any(goes_on):
            left = np.maximum(n - k, 0)
            factor = left * (k + a) / ((k + 1) * (np.maximum(left - 1, 0) + b))
            with np.errstate(divide="ignore"):  # Beyond n.
                k, log_term = k + 1, log_term + np.log(factor)
            total = total + (term := np.exp(log_term))
            goes_on = (factor > 1) | (term > 1e-12 * total)
        return np.minimum(total, 1)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var(y) = μ·(1 − μ/n)·(1 + (n − 1)/(1 + τ)), for n trials and the mean μ."""
        inflation = 1 + (given["offset"] - 1) / (1 + np.exp(given["dispersion"]))
        return super().variance(mean, given) * inflation

    def variance_per_spread(self, mean: np.ndarray, given: Given) -> np.ndarray | float:
        """Return (n − 1)/(μ·(1 − μ/n)): the working response's extra variance per unit of 1/τ."""
        return (given["offset"] - 1) / super().variance(mean, given)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a beta-binomial count for each mean: a chance from the beta, then a binomial."""
        chance, tau = mean / np.maximum(given["offset"], 1), np.exp(given["dispersion"])
        a, b = (np.maximum(tau * share, 1e-100) for share in (chance, 1 - chance))
        return super().draw(rng, given["offset"] * rng.beta(a, b), given)


class BetaBinomial(Overdispersed, Binomial):
    """Cases out of trials, with extra variance. Options: sigma, covariates, spatial_lag."""

    kind = "beta-binomial"
    _distribution = BetaBinomialLikelihood
    power = -2
