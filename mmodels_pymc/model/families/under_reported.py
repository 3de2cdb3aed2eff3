"""Each case is recorded with probability ε (Stoner, Economou and da Silva 2019).

Thinning a Poisson, or a mixture of Poissons, only multiplies its mean by ε.
"""

from collections.abc import Sequence

import numpy as np

from mmodels_pymc.arrays import Tensor, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.families.modified import PLAIN_FAMILIES, Modified, ModifiedLikelihood
from mmodels_pymc.model.families.poisson import PoissonLikelihood
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.families.zero_inflated import ZeroInflated
from mmodels_pymc.model.priors.regression import read_covariates
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior
from mmodels_pymc.values import read_by


class UnderReportedLikelihood(ModifiedLikelihood):
    """p(y | η) = p_inner(y | η + log ε)."""

    title = "Each case was recorded with probability ε"
    sources = (Source.STONER_2019,)
    mean_formula = f"{Likelihood.mean_formula} · ε"

    def check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse values, a covariate of both risk and reporting, or area effects in one area."""
        super().check(data, flat_intercept, covariates)
        for name in self.probability.covariates.names:
            own = covariate_values(data, name)[data.in_likelihood]
            if any(
                np.array_equal(own, covariate_values(data, x)[data.in_likelihood])
                for x in covariates
            ):
                raise InputError(
                    f"The covariate {name!r} is in the regressions of both the risk and the "
                    "reporting, so its two effects cannot be told apart. Keep it in one."
                )
        if self.probability.area_sigma and len(data.areas) < 2:
            raise InputError("The data have one area, so the reporting takes no sigma.")

    def log_recorded(self, given: Given) -> Tensor:
        """Return log ε, the log of the probability that a case is recorded."""
        return -softplus(-given["reporting"])

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log p(y) of a recorded count: the inner family's, at η + log ε."""
        return self.inner.log_probability(y, eta + self.log_recorded(given), given)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(recorded count ≥ y): the inner family's, at η + log ε."""
        return self.inner.survival(y, eta + self.log_recorded(given), given)

    def share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> np.ndarray | float:
        """Return roughly the chance that a count between two bounds is no structural zero.

        It is the inner family's at η + log ε, where ε is the share of cases that are recorded.
        """
        return self.inner.share_informative(lower, upper, eta + self.log_recorded(given), given)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return the variance of a recorded count: the inner family's, at the recorded mean."""
        return self.inner.variance(mean, given)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a recorded count from the inner family, for each mean of the recorded count."""
        return self.inner.draw(rng, mean, given)

    def log_structural(self, given: Given) -> np.ndarray | None:
        """Return the inner family's log-probability of a structural zero, or None without any."""
        return self.inner.log_structural(given)

    def draw_unrecorded(
        self, rng: np.random.Generator, count: np.ndarray, stored: np.ndarray, given: Given
    ) -> np.ndarray:
        """Draw the number of cases that were missed, from Poisson(λ·(1 − ε)/ε).

        ε is the share that is recorded, and λ a draw of the recorded cases' Poisson mean given
        `count`.
        """
        mean = self.mean(self.clipped(stored), given)
        recorded = self.inner.draw_intensity(rng, count, mean, given)
        return PoissonLikelihood().draw(rng, recorded * np.exp(-given["reporting"]), given)


class UnderReported(Modified):
    """Counts that miss some of the cases: each is recorded with probability ε.

    The risk is that of a case, recorded or not. The counts cannot tell the level of ε, so the true
    risks are only as good as the prior that you give it.

    Parameters
    ----------
    family : {"poisson", "negative-binomial", "normal-poisson"} or family, default "poisson"
        That of the true counts. It may be zero-inflated.
    covariates : list of str or Covariates, optional
        Columns for a regression on logit ε. None of them may be a covariate of the risk too.
        Coefficients are N(0, 1) on standardised covariates by default.
    intercept : Prior
        The prior of each outcome's logit ε, at the covariates' means. It must be given.
    sigma : Prior or PC, optional
        Give each area an effect ~ N(0, σ²) on logit ε, with this prior on σ.

    Examples
    --------
    About three cases in four are recorded, since logit 0.75 is 1.1:

    >>> import mmodels_pymc as mm
    >>> family = mm.UnderReported(intercept=mm.Prior("Normal", mu=1.1, sigma=0.3))
    >>> mm.Model(family=family).family
    UnderReported(intercept=Prior('Normal', mu=1.1, sigma=0.3))
    """

    kind = "under-reported"
    _sources = UnderReportedLikelihood.sources
    _takes = (*PLAIN_FAMILIES, ZeroInflated)
    sigma: Prior | PC | None = read_by(scale_prior, default=None, proper=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intercept is None:
            raise InputError(
                "The counts cannot tell what share of the cases is recorded, so the under-reported "
                "family needs a prior for its logit. For about 70% to 95%, give "
                "intercept=Prior('Normal', mu=2, sigma=0.5)."
            )

    def _likelihood(self) -> Likelihood:
        """Return the inner family's likelihood, thinned by a reporting probability ε."""
        assert self.intercept is not None
        probability = Predictor(
            "reporting",
            "ε",
            LOGIT,
            self.intercept,
            covariates=read_covariates(self.covariates),
            area_sigma=self.sigma,
            meaning="the chance that a case is recorded",
            is_identified=False,
        )
        return UnderReportedLikelihood(self._inner, probability)
