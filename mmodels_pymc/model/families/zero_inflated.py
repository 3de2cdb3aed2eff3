"""With probability π a count is zero, and otherwise it follows a family (Lambert 1992)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.docstrings import documented
from mmodels_pymc.model.families.modified import Modified
from mmodels_pymc.model.families.predictors import Probability
from mmodels_pymc.model.priors.regression import read_covariates
from mmodels_pymc.model.priors.scalar import Prior

_UNIFORM_CHANCE = Prior("Logistic", mu=0, s=1)


@documented
@dataclass(frozen=True, repr=False)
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

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(family=mm.ZeroInflated("negative-binomial")).family
    ZeroInflated(family=NegativeBinomial())
    """

    kind = "zero-inflated"
    _title = "Any count could instead be a structural zero, with probability π"
    _sources = (Source.LAMBERT_1992,)
    _symbol = "π"

    @property
    def formula(self) -> str:  # type: ignore[override]
        """The distribution of a count, as a model prints it.

        Returns
        -------
        str
            In it, μ is the mean over both kinds of count.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.ZeroInflated().formula
        '0 with probability π, else Poisson(λ); μ = (1 − π)·λ'
        """
        return f"0 with probability π, else {self._inner.formula.replace('μ', 'λ')}; μ = (1 − π)·λ"

    @property
    def _predictor_name(self) -> str:
        return "log(risk / (1 − π))"

    @property
    def _wider(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("the zero-inflated negative binomial",) * bool(self._inner._wider)

    @property
    def _probability(self) -> Probability:
        return Probability(
            "zero",
            read_covariates(self.covariates),
            intercept=self.intercept or _UNIFORM_CHANCE,
            meaning="the chance of a zero that is not due to the risk",
        )

    def _log_risk(self, eta: Tensor, *extra: Tensor) -> Tensor:
        return eta - softplus(extra[-1])

    def _eta(self, log_risk: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return log_risk + softplus(extra[-1])

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        own = self._inner._log_probability(count, eta, offset, *extra[:-1])
        return own - softplus(extra[-1]) + (count < 0.5) * softplus(extra[-1] - own)

    def _share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray | float:
        offset, *extra, logit = rest
        likeliest = np.minimum(upper, np.floor(offset * np.exp(eta)))
        own = self._inner._log_probability(likeliest, eta, offset, *extra)
        return np.where(lower == 0, expit(own - logit), 1.0)

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        kept = expit(-extra[-1])
        within = kept * self._inner._variance(mean / kept, offset, *extra[:-1])
        return within + mean**2 * np.exp(extra[-1])

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        kept = expit(-extra[-1])
        # At π = 1 the mean is zero too.
        counts = self._inner._draw(rng, mean / np.where(kept, kept, 1), offset, *extra[:-1])
        return counts * (rng.uniform(size=counts.shape) < kept)

    def _log_structural(self, *extra: np.ndarray) -> np.ndarray:
        return -softplus(-extra[-1])

    def _draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        """0 for a structural zero, against which a count of 0 has the odds (1 − π)·P(0) : π."""
        *inner, logit = extra
        own = np.maximum(mean * (1 + np.exp(logit)), np.finfo(float).tiny)
        log_odds = self._inner._log_probability(0.0, np.log(own), 1.0, *inner) - logit
        is_open = (count > 0) | (rng.uniform(size=own.shape) < expit(log_odds))
        return is_open * self._inner._draw_intensity(rng, count, own, *inner)
