"""O ~ Binomial(n, p), with logit p = η. The offset is n, and the risk is p."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy.special import betainc, expit

from mmodels_pymc.arrays import Tensor, gammaln, softplus
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.likelihood import Given, Likelihood

_LEAST = float(np.finfo(np.float32).tiny)  # A log-risk is kept in single precision.


def log_choose(count: Tensor, trials: Tensor) -> Tensor:
    """Return log C(n, y) = log n! − log y! − log (n − y)!, for y cases in n trials."""
    return gammaln(trials + 1.0) - gammaln(count + 1.0) - gammaln(trials - count + 1.0)


class BinomialLikelihood(Likelihood):
    """log p(y) = log C(n, y) + y·η − n·log(1 + exp η)."""

    kind = title = "binomial"
    formula = "Binomial(E, risk), with E the trials and mean μ"
    predictor_name, ratio_name, linear_in = "logit risk", "odds ratio", "odds"
    wider: tuple[str, ...] = ("the beta-binomial",)

    def check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse data with no trials, or a flat intercept where every trial may be a case."""
        super().check(data, flat_intercept, covariates)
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

    def stored(self, eta: Tensor, given: Given) -> Tensor:
        """Return the log-risk that a fit keeps: log p, for the probability p = logit⁻¹η."""
        return -softplus(-eta)

    def eta(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """Return η = logit p, from the log p that a fit keeps as `stored`."""
        return stored - np.log(-np.expm1(np.minimum(stored, -_LEAST)))

    def greatest[T: (float, np.ndarray)](self, offset: T) -> T | float:
        """Return the greatest possible count: the number of trials, which is the offset."""
        return offset

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """Return log C(n, y) + y·η − n·log(1 + exp η), for y cases in n trials."""
        trials = given["offset"]
        return log_choose(y, trials) + y * eta - trials * softplus(eta)

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """Return P(count ≥ y) for n trials with the probability logit⁻¹η."""
        return betainc(y, given["offset"] - y + 1, expit(eta))

    def mean_derivative(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return dμ/dη = μ·(1 − μ/n), for n trials under the logit link."""
        return mean * (1 - mean / np.maximum(given["offset"], 1))

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Return the binomial variance μ·(1 − μ/n), for n trials and the mean μ."""
        return self.mean_derivative(mean, given)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw a count from Binomial(n, μ/n) for each mean μ, with n trials."""
        trials = given["offset"]
        return rng.binomial(trials.astype(np.int64), (mean / np.maximum(trials, 1)).clip(0, 1))


class Binomial(Family):
    """Cases out of a known number of trials."""

    kind = "binomial"
    _distribution: ClassVar[type[Likelihood]] = BinomialLikelihood
