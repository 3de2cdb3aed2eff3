"""O ~ Binomial(n, p), with logit p = η. The offset is n, and the risk is p."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor, gammaln, softplus
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family

_LEAST = float(np.finfo(np.float32).tiny)  # A log-risk is kept in single precision.


def log_ways(count: Tensor, trials: Tensor) -> Tensor:
    """The logarithm of the binomial coefficient."""
    return gammaln(trials + 1.0) - gammaln(count + 1.0) - gammaln(trials - count + 1.0)


@dataclass(frozen=True, repr=False)
class Binomial(Family):
    """Cases out of a known number of trials."""

    kind = "binomial"
    formula = "Binomial(E, risk), with E the trials and mean μ"
    _title = "binomial"
    _link_name = "logit"
    _ratio_name = "odds ratio"
    _trend_in = " in the odds"
    _wider: ClassVar[tuple[str, ...]] = ("the beta-binomial",)

    def _check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        if not data.has_trials:
            raise InputError(
                f"The {self.kind} family needs the number of trials in each row. Name their "
                "column with trials= (--trials)."
            )
        failures = ((data.upper < data.offset) & data.in_likelihood).any(
            other_axes(data, "outcome")
        )
        if flat_intercept and not failures.all():
            raise InputError(
                "In some outcome every trial may be a case, so a flat intercept has no proper "
                "posterior. Give a proper prior: Intercept(prior=Prior('Normal', sigma=2))."
            )

    def _log_risk(self, eta: Tensor, *extra: Tensor) -> Tensor:
        return -softplus(-eta)

    def _eta(self, log_risk: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return log_risk - np.log(-np.expm1(np.minimum(log_risk, -_LEAST)))

    def _most(self, offset: float) -> float:
        return offset

    def _mean_derivative(self, mean: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return Binomial._variance(self, mean, offset)

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        return log_ways(count, offset) + count * eta - offset * softplus(eta)

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return mean * (1 - mean / np.maximum(offset, 1))

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        return rng.binomial(offset.astype(np.int64), (mean / np.maximum(offset, 1)).clip(0, 1))
