"""What every family provides. The rest of the package knows families only through this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.citations import cite
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.model.families.predictors import SecondPredictor
from mmodels_pymc.values import Value


@dataclass(frozen=True, repr=False)
class Family(Value):
    """The distribution of a count, given the predictor η and the offset E. The link is the log.

    The mean is E·risk, times the share of the cases that are recorded. In each method `extra`
    stands for the second predictors. A method on tensors takes NumPy arrays too.
    """

    formula: ClassVar[str]
    _title: ClassVar[str]  # What completes "Each count was".
    _link_name: ClassVar[str] = "log"
    _ratio_name: ClassVar[str] = "rate ratio"  # What exp(β) is.
    _trend_in: ClassVar[str] = ""  # What a term multiplies, if that is not the risk.
    _wider: ClassVar[tuple[str, ...]] = ()  # What to suggest if the counts vary more than this.

    @property
    def _second_predictors(self) -> tuple[SecondPredictor, ...]:
        return ()

    @property
    def _unmodified(self) -> "Family":
        """The family without any extra zeros or lost cases."""
        return self

    @property
    def _mean_formula(self) -> str:
        return "E[i,t,j] · risk[i,t,j]"

    @property
    def _predictor_name(self) -> str:
        """What η is."""
        return f"{self._link_name} risk"

    def _describe(self) -> dict[str, list[str]]:
        """Each symbol of the family's own, with what defines it."""
        return {}

    def _in_words(self) -> list[str]:
        """What a methods paragraph says of it."""
        return [f"Each count was {self._title}{cite(*self._sources)}."]

    def _check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse data that the family cannot describe, or `covariates` of the risk."""

    def _log_risk(self, eta: Tensor, *extra: Tensor) -> Tensor:
        return eta

    def _eta(self, log_risk: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        """The inverse of `_log_risk`."""
        return log_risk

    def _log_recorded(self, *extra: Tensor) -> Tensor | None:
        """The log of the share of the cases that are recorded, unless all are."""
        return None

    def _log_structural(self, *extra: np.ndarray) -> np.ndarray | None:
        """The log of the probability of a structural zero, if there are any."""
        return None

    def _draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        """For a mixture of Poissons, draw the mean of the one that gave a count."""
        return mean

    def _draw_unrecorded(
        self, rng: np.random.Generator, count: np.ndarray, log_risk: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray:
        """Draw the cases that were missed, given the count. `rest` is the offset and `extra`."""
        return np.zeros_like(log_risk)

    def _most(self, offset: float) -> float:
        """The greatest count that is possible."""
        return np.inf

    def _mean(self, log_risk: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        """The mean of the recorded count."""
        recorded = self._log_recorded(*extra)
        return offset * np.exp(log_risk if recorded is None else log_risk + recorded)

    def _share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray | float:
        """Roughly the chance that a count in a range came from the unmodified family.

        `rest` is the offset and the second predictors.
        """
        return 1.0

    def _variance_per_spread(self, mean: np.ndarray, offset: np.ndarray) -> np.ndarray | float:
        """The variance that a dispersion adds to η, over the square of its `sigma`."""
        return 1.0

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
        mean = self._mean(np.minimum(log_risk, 100), offset, *extra)
        known = (np.nan_to_num(x) for x in (mean, offset, *extra))
        is_unknown = reduce(np.logical_or, map(np.isnan, (mean, *extra)))
        return np.where(is_unknown, np.nan, self._draw(rng, *known))
