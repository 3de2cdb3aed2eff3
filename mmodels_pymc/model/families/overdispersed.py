"""The dispersion τ, and the regression on it of Morales-Otero and Núñez-Antón (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from mmodels_pymc.arrays import Tensor, where
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.predictors import Dispersion, SecondPredictor
from mmodels_pymc.model.priors.regression import Covariates, read_covariates
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_prior

_MOST_LOG_TAU = 23.0


def capped(log_tau: Tensor) -> Tensor:
    """Beyond τ = 10¹⁰ there is no extra variance, and rounding would swamp the log-gammas."""
    return where(log_tau < _MOST_LOG_TAU, log_tau, _MOST_LOG_TAU)


@dataclass(frozen=True, repr=False, kw_only=True)
class Overdispersed(Family):
    """A family with a dispersion τ, which may have a regression.

    `sigma` is the prior of the extra spread on the log scale, a standard deviation.
    """

    power: ClassVar[int]  # τ is the spread to this power.
    _symbol: ClassVar[str] = "τ"
    sigma: Prior | PC = Prior("Exponential", lam=1)
    covariates: Covariates | Sequence[str] = field(default=Covariates())
    spatial_lag: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("sigma", scale_prior(self.sigma, "the family's sigma") or Overdispersed.sigma)
        self._set("covariates", covariates := read_covariates(self.covariates))
        if isinstance(self.sigma, Prior) and not self.sigma.proper:
            raise InputError("The family's sigma needs a proper prior, such as PC(1, 0.01).")
        if covariates.by_outcome or covariates._outcomes:
            raise InputError(
                "The dispersion is shared by all outcomes: leave by_outcome off for it."
            )

    @property
    def _dispersion(self) -> Dispersion:
        options = read_covariates(self.covariates), self.spatial_lag
        return Dispersion("dispersion", *options, sigma=self.sigma, power=self.power)

    @property
    def _second_predictors(self) -> tuple[SecondPredictor, ...]:
        return (self._dispersion,)

    def _describe(self) -> dict[str, list[str]]:
        return {self._symbol: self._dispersion.describe()}

    def _in_words(self) -> list[str]:
        return [*super()._in_words(), *self._dispersion.in_words()]
