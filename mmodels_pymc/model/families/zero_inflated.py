"""With probability π a count is zero, and otherwise it follows a family (Lambert 1992)."""

import numpy as np
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.families.modified import Modified, ModifiedLikelihood
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.priors.regression import read_covariates
from mmodels_pymc.model.priors.scalar import Prior

_UNIFORM_CHANCE = Prior("Logistic", mu=0, s=1)


class ZeroInflatedLikelihood(ModifiedLikelihood):
    """p(y) = π·[y = 0] + (1 − π)·p_inner(y). The risk is (1 − π)·exp(η)."""

    title = "Any count could instead be a structural zero, with probability π"
    sources = (Source.LAMBERT_1992,)

    def __init__(self, inner: Likelihood, probability: Predictor) -> None:
        super().__init__(inner, probability)
        others = inner.formula.replace("μ", "λ")
        self.formula = f"0 with probability π, else {others}; μ = (1 − π)·λ"
        self.predictor_name = "log(risk / (1 − π))"
        self.wider = ("the zero-inflated negative binomial",) if inner.wider else ()

    def stored(self, eta: Tensor, given: Given) -> Tensor:
        """Return the log-risk that a fit keeps, η + log(1 − π), where π is P(structural zero)."""
        return eta - softplus(given["zero"])

    def eta(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """Return η = log-risk − log(1 − π), from the `stored` log-risk. π is P(structural zero)."""
        return stored + softplus(given["zero"])

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log(π·[y = 0] + (1 − π)·p_inner(y | η)), where π is P(structural zero)."""
        own, logit = self.inner.log_probability(y, eta, given), given["zero"]
        return own - softplus(logit) + (y < 0.5) * softplus(logit - own)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(count ≥ y) = (1 − π)·P_inner(count ≥ y), for y ≥ 1."""
        return expit(-given["zero"]) * self.inner.survival(y, eta, given)

    def share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> np.ndarray | float:
        """Return roughly the chance that a count between two bounds is no structural zero.

        It is 1 if `lower` > 0. Otherwise its odds are (1 − π)·p_inner(y) : π, at the y within the
        bounds that is nearest the inner mean.
        """
        likeliest = np.minimum(upper, np.floor(given["offset"] * np.exp(eta)))
        own = self.inner.log_probability(likeliest, eta, given)
        return np.where(lower == 0, expit(own - given["zero"]), 1.0)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return Var(y) = (1 − π)·Var_inner + μ²·π/(1 − π), with the inner mean μ/(1 − π)."""
        kept = expit(-given["zero"])
        return kept * self.inner.variance(mean / kept, given) + mean**2 * np.exp(given["zero"])

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw 0 with probability π, and else an inner family's count of mean μ/(1 − π)."""
        kept = expit(-given["zero"])
        # At π = 1 the mean is zero too.
        counts = self.inner.draw(rng, mean / np.where(kept, kept, 1), given)
        return counts * (rng.uniform(size=counts.shape) < kept)

    def log_structural(self, given: Given) -> np.ndarray:
        """Return log π, the log of the probability of a structural zero."""
        return -softplus(-given["zero"])

    def draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, given: Given
    ) -> np.ndarray:
        """Draw the Poisson's mean, which is 0 for a structural zero.

        A count of 0 is not structural with the odds (1 − π)·p_inner(0) : π.
        """
        own = np.maximum(mean * (1 + np.exp(given["zero"])), np.finfo(float).tiny)
        log_zero = self.inner.log_probability(0.0, np.log(own), Given(given, offset=1.0))
        at_risk = (count > 0) | (rng.uniform(size=own.shape) < expit(log_zero - given["zero"]))
        return at_risk * self.inner.draw_intensity(rng, count, own, given)


class ZeroInflated(Modified):
    """Counts with more zeros than a family allows.

    With probability π a count is zero for a cause of its own, such as a place with no clinic.
    Otherwise it follows the family. The risk is the mean over both kinds, (1 − π)·exp(η), where η
    is the predictor. Zeros that come from small expected counts need no such family.

    Parameters
    ----------
    family : {"poisson", "negative-binomial", "normal-poisson"} or family, default "poisson"
        That of the other counts.
    covariates : list of str or Covariates, optional
        Columns for a regression on logit π. Coefficients are N(0, 1) on standardised covariates by
        default.
    intercept : Prior, optional
        The prior of each outcome's logit π, at the covariates' means. By default π is uniform.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(family=mm.ZeroInflated("negative-binomial")).family
    ZeroInflated(family=NegativeBinomial())
    """

    kind = "zero-inflated"
    _sources = ZeroInflatedLikelihood.sources

    def _likelihood(self) -> Likelihood:
        """Return the inner family's likelihood, mixed with zeros of probability π."""
        prior, covariates = self.intercept or _UNIFORM_CHANCE, read_covariates(self.covariates)
        meaning = "the chance of a zero that is not due to the risk"
        probability = Predictor("zero", "π", LOGIT, prior, covariates, meaning=meaning)
        return ZeroInflatedLikelihood(self._inner, probability)
