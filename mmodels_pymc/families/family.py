"""What every family provides. The rest of the package knows families only through this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.priors.regression import Covariates
from mmodels_pymc.priors.scalar import PC, Prior
from mmodels_pymc.values import Value


@dataclass(frozen=True)
class SecondPredictor:
    """A positive parameter of a family, whose logarithm may have a regression of its own.

    Attributes
    ----------
    sigma, power
        At the covariates' means the parameter is σ to this power, where σ is the spread that it
        adds to the predictor and has the prior `sigma`.
    prior_of : function
        The prior of each coefficient, from its covariate's name.
    """

    name: str
    sigma: Prior | PC
    power: int
    covariates: Covariates
    spatial_lag: bool
    prior_of: Callable[[str], Prior]

    @property
    def has_regression(self) -> bool:
        """Whether the parameter varies between cells."""
        return bool(self.covariates.names) or self.spatial_lag


@dataclass(frozen=True, repr=False)
class Family(Value):
    """The distribution of a count, given the predictor η and the offset E. The link is the log.

    The mean is always E·risk. In each method `extra` stands for the logarithm of each second
    predictor. A method on tensors takes NumPy arrays too.
    """

    formula: ClassVar[str]
    _link_name: ClassVar[str] = "log"
    _ratio_name: ClassVar[str] = "rate ratio"  # What exp(β) is.
    _trend_in: ClassVar[str] = ""  # What a term multiplies, if that is not the risk.
    _wider: ClassVar[tuple[str, ...]] = ()  # What to suggest if the counts vary more than this.

    @property
    def _second_predictors(self) -> tuple[SecondPredictor, ...]:
        return ()

    def _describe(self) -> dict[str, list[str]]:
        """Each symbol of the family's own, with what defines it."""
        return {}

    def _check(self, data: Data, flat_intercept: bool) -> None:
        """Refuse data that the family cannot describe."""

    def _log_risk(self, eta: Tensor) -> Tensor:
        return eta

    def _eta(self, log_risk: np.ndarray) -> np.ndarray:
        """The inverse of `_log_risk`."""
        return log_risk

    def _mean_derivative(self, mean: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The derivative of the mean in η. The working weight is its square over the variance."""
        return mean

    def _noise(self, *extra: Tensor) -> Tensor | None:
        """The sd of an independent normal effect in each cell's η, if the family has one."""
        return None

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        raise NotImplementedError

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        """Draw counts. No argument holds a NaN."""
        raise NotImplementedError

    def _counts(
        self, rng: np.random.Generator, log_risk: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        """Draw counts, with NaN where an argument has it."""
        mean = offset * np.exp(np.minimum(log_risk, 100))
        known = (np.nan_to_num(x) for x in (mean, offset, *extra))
        return np.where(np.isnan(sum(extra, mean)), np.nan, self._draw(rng, *known))
