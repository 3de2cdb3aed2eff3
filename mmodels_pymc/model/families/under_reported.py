"""Each case is recorded with probability ε (Stoner, Economou and da Silva 2019).

Thinning a Poisson, or a mixture of Poissons, only multiplies its mean by ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mmodels_pymc.arrays import Tensor, softplus
from mmodels_pymc.citations import Source
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.modified import Modified
from mmodels_pymc.model.families.poisson import Poisson
from mmodels_pymc.model.families.predictors import Probability
from mmodels_pymc.model.families.zero_inflated import ZeroInflated
from mmodels_pymc.model.priors.regression import read_covariates
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior


@documented
@dataclass(frozen=True, repr=False)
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

    References
    ----------
    {sources}

    Examples
    --------
    About three cases in four are recorded, since logit 0.75 is 1.1:

    >>> import mmodels_pymc as mm
    >>> family = mm.UnderReported(intercept=mm.Prior("Normal", mu=1.1, sigma=0.3))
    >>> mm.Model(family=family).family
    UnderReported(intercept=Prior('Normal', mu=1.1, sigma=0.3))
    """

    kind = "under-reported"
    _title = "Each case was recorded with probability ε"
    _sources = (Source.STONER_2019,)
    _symbol = "ε"
    _takes = (*Modified._takes, ZeroInflated)
    sigma: Prior | PC | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma", scale_prior(self.sigma, "the sigma of the reporting"))
        if self.intercept is None:
            raise InputError(
                "The counts cannot tell what share of the cases is recorded, so the under-reported "
                "family needs a prior for its logit. For about 70% to 95%, give "
                "intercept=Prior('Normal', mu=2, sigma=0.5)."
            )
        if isinstance(self.sigma, Prior) and not self.sigma.proper:
            raise InputError(
                "The sigma of the reporting needs a proper prior, such as PC(1, 0.01)."
            )

    @property
    def formula(self) -> str:  # type: ignore[override]
        """The distribution of a recorded count, as a model prints it.

        Returns
        -------
        str
            In it, μ is the mean of the recorded count.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.UnderReported(intercept=mm.Prior("Normal", mu=1.1, sigma=0.3)).formula
        'Poisson(μ)'
        """
        return self._inner.formula

    @property
    def _mean_formula(self) -> str:
        return f"{super()._mean_formula} · ε"

    @property
    def _predictor_name(self) -> str:
        return self._inner._predictor_name

    @property
    def _wider(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._inner._wider

    @property
    def _probability(self) -> Probability:
        assert self.intercept is not None
        return Probability(
            "reporting",
            read_covariates(self.covariates),
            intercept=self.intercept,
            sigma=self.sigma,
            meaning="the chance that a case is recorded",
            is_identified=False,
        )

    def _check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        super()._check(data, flat_intercept, covariates)
        for name in self._probability.covariates.names:
            own = covariate_values(data, name)[data.in_likelihood]
            if any(
                np.array_equal(own, covariate_values(data, x)[data.in_likelihood])
                for x in covariates
            ):
                raise InputError(
                    f"The covariate {name!r} is in the regressions of both the risk and the "
                    "reporting, so its two effects cannot be told apart. Keep it in one."
                )
        if self.sigma and len(data.areas) < 2:
            raise InputError("The data have one area, so the reporting takes no sigma.")

    def _log_recorded(self, *extra: Tensor) -> Tensor:
        return -softplus(-extra[-1])

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        recorded = eta + self._log_recorded(*extra)
        return self._inner._log_probability(count, recorded, offset, *extra[:-1])

    def _share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray | float:
        recorded = eta + self._log_recorded(*rest)
        return self._inner._share_informative(lower, upper, recorded, *rest[:-1])

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return self._inner._variance(mean, offset, *extra[:-1])

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        return self._inner._draw(rng, mean, offset, *extra[:-1])

    def _log_structural(self, *extra: np.ndarray) -> np.ndarray | None:
        return self._inner._log_structural(*extra[:-1])

    def _draw_unrecorded(
        self, rng: np.random.Generator, count: np.ndarray, log_risk: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray:
        """Poisson(λ·(1 − ε)/ε), where λ is the intensity of the recorded cases given the count."""
        offset, *inner, logit = rest
        mean = self._mean(np.minimum(log_risk, 100), *rest)
        recorded = self._inner._draw_intensity(rng, count, mean, *inner)
        return Poisson()._draw(rng, recorded * np.exp(-logit), offset)
