"""The dispersion τ, and the regression on it of Morales-Otero and Núñez-Antón (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from mmodels_pymc.arrays import Tensor, where
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.predictors import LOG, Predictor
from mmodels_pymc.model.priors.regression import Covariates, names_by_outcome, read_covariates
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior

_MOST_LOG_TAU = 23.0


def capped(log_tau: Tensor) -> Tensor:
    """log τ, held below log 10¹⁰.

    Beyond that there is no extra variance, and rounding would swamp the log-gammas.
    """
    return where(log_tau < _MOST_LOG_TAU, log_tau, _MOST_LOG_TAU)


@dataclass(frozen=True, repr=False, kw_only=True)
class Overdispersed(Family):
    """A family with a dispersion τ, which may have a regression.

    `sigma` is the prior of the extra spread on the log scale, a standard deviation.
    """

    power: ClassVar[int]  # τ is σ to this power.
    sigma: Prior | PC = Prior("Exponential", lam=1)
    covariates: Covariates | Sequence[str] = field(default=Covariates())
    spatial_lag: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma", scale_prior(self.sigma, "the family's sigma") or Overdispersed.sigma)
        self._set("covariates", covariates := read_covariates(self.covariates))
        if isinstance(self.sigma, Prior) and not self.sigma.proper:
            raise InputError("The family's sigma needs a proper prior, such as PC(1, 0.01).")
        if covariates.by_outcome or names_by_outcome(covariates):
            raise InputError(
                "The dispersion is shared by all outcomes: leave by_outcome off for it."
            )

    def _dispersion(self) -> Predictor:
        """The predictor of τ = σ to the `power`, which all outcomes share."""
        return Predictor(
            "dispersion",
            "τ",
            LOG,
            self.sigma,
            covariates=read_covariates(self.covariates),
            spatial_lag=self.spatial_lag,
            shared=True,
            power=self.power,
        )
