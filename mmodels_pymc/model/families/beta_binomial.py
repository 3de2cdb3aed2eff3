"""The beta-binomial: each cell's chance is drawn from a beta with mean logit⁻¹η and precision τ."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.arrays import Tensor, exp, gammaln, softplus
from mmodels_pymc.model.families.binomial import Binomial, log_ways
from mmodels_pymc.model.families.overdispersed import Overdispersed, capped


@dataclass(frozen=True, repr=False, kw_only=True)
class BetaBinomial(Overdispersed, Binomial):
    """Cases out of trials, with extra variance. Options: sigma, covariates, spatial_lag."""

    kind = "beta-binomial"
    formula = "BetaBinomial(E, risk, τ), with E the trials, mean μ and precision τ"
    _title = "beta-binomial with precision τ"
    power = -2
    _wider = ()

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        log_tau = capped(extra[0])
        tau, a, b = exp(log_tau), exp(log_tau - softplus(-eta)), exp(log_tau - softplus(eta))
        cases, others = gammaln(count + a) - gammaln(a), gammaln(offset - count + b) - gammaln(b)
        return log_ways(count, offset) + cases + others - gammaln(offset + tau) + gammaln(tau)

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return super()._variance(mean, offset) * (1 + (offset - 1) / (1 + np.exp(extra[0])))

    def _variance_per_spread(self, mean: np.ndarray, offset: np.ndarray) -> np.ndarray | float:
        return (offset - 1) / super()._variance(mean, offset)

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        chance, tau = mean / np.maximum(offset, 1), np.exp(extra[0])
        a, b = (np.maximum(tau * share, 1e-100) for share in (chance, 1 - chance))
        return super()._draw(rng, offset * rng.beta(a, b), offset)
