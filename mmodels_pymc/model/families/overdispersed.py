"""The dispersion τ, and the regression on it of Morales-Otero and Núñez-Antón (2021)."""

from collections.abc import Sequence
from typing import ClassVar

from mmodels_pymc.arrays import Tensor, where
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.likelihood import Likelihood
from mmodels_pymc.model.families.predictors import LOG, Predictor
from mmodels_pymc.model.priors.regression import (
    Covariates,
    names_by_outcome,
    read_covariates,
    read_lag,
)
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior
from mmodels_pymc.values import read_by

_MOST_LOG_TAU = 23.0


def capped(log_tau: Tensor) -> Tensor:
    """log τ, held below log 10¹⁰.

    Beyond that there is no extra variance, and rounding would swamp the log-gammas.
    """
    return where(log_tau < _MOST_LOG_TAU, log_tau, _MOST_LOG_TAU)


def _shared_covariates(value: object, name: str) -> Covariates:
    """Read the covariates of a dispersion, or refuse any that differ between outcomes."""
    covariates = read_covariates(value)
    if covariates.by_outcome or names_by_outcome(covariates):
        raise InputError("The dispersion is shared by all outcomes: leave by_outcome off for it.")
    return covariates


class Overdispersed(Family):
    """A family with a dispersion τ, which may have a regression.

    `sigma` is the prior of the extra spread on the log scale, a standard deviation.
    """

    power: ClassVar[int]  # τ is σ to this power.
    sigma: Prior | PC = read_by(scale_prior, default=Prior("Exponential", lam=1), proper=True)
    covariates: Covariates | Sequence[str] = read_by(_shared_covariates, default=Covariates())
    spatial_lag: bool | str = read_by(read_lag, default=False)

    def _likelihood(self) -> Likelihood:
        """Return the distribution with the predictor of τ, which all outcomes share."""
        regression = read_covariates(self.covariates), self.spatial_lag
        return self._distribution(
            Predictor(
                "dispersion", "τ", LOG, self.sigma, *regression, shared=True, power=self.power
            )
        )
