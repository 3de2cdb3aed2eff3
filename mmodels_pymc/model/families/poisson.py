"""O ~ Poisson(E·risk), as in section 2 of Vicente, Goicoa and Ugarte (2020)."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor, exp, gammaln, log
from mmodels_pymc.model.families.family import Family

_MOST_MEAN = 1e12  # Vague priors give means that no generator can draw from.


@dataclass(frozen=True, repr=False)
class Poisson(Family):
    """Counts with variance equal to their mean."""

    kind = "poisson"
    formula = "Poisson(μ)"
    _title = "Poisson"
    _wider: ClassVar[tuple[str, ...]] = ("the negative binomial",)
    _by_default: bool = field(default=False, repr=False, compare=False, kw_only=True)

    def _log_probability(
        self, count: Tensor, eta: Tensor, offset: Tensor, *extra: Tensor
    ) -> Tensor:
        log_mean = eta + log(offset)
        return count * log_mean - exp(log_mean) - gammaln(count + 1.0)

    def _variance(self, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return mean

    def _draw(
        self, rng: np.random.Generator, mean: np.ndarray, offset: np.ndarray, *extra: np.ndarray
    ) -> np.ndarray:
        return rng.poisson(mean.clip(0, _MOST_MEAN))
