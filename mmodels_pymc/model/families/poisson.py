"""O ~ Poisson(E·risk), as in section 2 of Vicente, Goicoa and Ugarte (2020)."""

from dataclasses import field
from typing import ClassVar

import numpy as np
from scipy.special import gammainc

from mmodels_pymc.arrays import Tensor, exp, gammaln, log
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.likelihood import Given, Likelihood

_MOST_MEAN = 1e12  # Vague priors give means that no generator can draw from.


class PoissonLikelihood(Likelihood):
    """log p(y) = y·log μ − μ − log y!, with μ = E·exp(η)."""

    title, adds_up, is_log_linear = "Poisson", True, True
    formula = "Poisson(μ)"
    wider: tuple[str, ...] = ("the negative binomial",)

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return y·log μ − μ − log y!, with μ = E·exp(η) for the offset E."""
        log_mean = eta + log(given["offset"])
        return y * log_mean - exp(log_mean) - gammaln(y + 1.0)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(count ≥ y) for a Poisson count of mean E·exp(η), with the offset E."""
        return gammainc(y, given["offset"] * np.exp(eta))

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return the Poisson variance, which is the mean itself."""
        return mean

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a Poisson count for each mean, which is first capped at 10¹²."""
        return rng.poisson(mean.clip(0, _MOST_MEAN))


class Poisson(Family):
    """Counts with variance equal to their mean."""

    kind = "poisson"
    _distribution: ClassVar[type[Likelihood]] = PoissonLikelihood
    _by_default: bool = field(default=False, repr=False, compare=False)
