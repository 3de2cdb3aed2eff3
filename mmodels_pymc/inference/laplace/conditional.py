"""The latent field given the hyperparameters, and the evidence for those.

Newton's method replaces each count's log-likelihood by a quadratic in its η. Here the quadratic is
fitted over the spread of η, and not at its mode. That builds the variational correction of the mean
(Van Niekerk and others, 2023) into each step, and corrects the variance with it.
"""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.laplace.factor import Factor
from mmodels_pymc.inference.laplace.hyperparameters import Values
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.inference.laplace.likelihood import AveragedLikelihood, Averages

_MOST_STEPS = 80


@dataclass(frozen=True)
class Quadratics:
    """scores·η − weights·η²/2 in each row."""

    scores: np.ndarray
    weights: np.ndarray

    def as_type(self, dtype: type) -> "Quadratics":
        """The same in another precision."""
        return Quadratics(self.scores.astype(dtype), self.weights.astype(dtype))

    def towards(self, other: "Quadratics", share: float) -> "Quadratics":
        """Go some of the way to others."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Quadratics(*(own + share * (new - own) for own, new in pairs))


@dataclass(frozen=True)
class Conditional:
    """The normal distribution that some `quadratics` give, and how well it fits.

    Attributes
    ----------
    u, eta, variance
        The mean of the unknowns, and the mean and variance of η.
    bound
        The variational lower bound on the log-density of the counts and the hyperparameters.
    better, gain
        The quadratics of the next step, and how far it would raise the bound.
    """

    values: Values
    quadratics: Quadratics
    factor: Factor
    u: np.ndarray
    eta: np.ndarray
    variance: np.ndarray
    averages: Averages
    bound: float
    better: Quadratics
    gain: float

    @property
    def log_evidence(self) -> float:
        """The bound, with what the next step and each count's own skewness would add."""
        return self.bound + self.gain + self.averages.remainder

    @property
    def pulls(self) -> np.ndarray:
        """The slope of each quadratic at the mean."""
        return self.quadratics.scores - self.quadratics.weights * self.eta


@dataclass(frozen=True)
class Newton:
    """Finds a field's `Conditional`."""

    layout: Layout
    likelihood: AveragedLikelihood

    def first(self, values: Values) -> Quadratics:
        """Quadratics at the crude risks."""
        eta = self.likelihood.start
        _, slope, curvature, *_ = self.likelihood.averages(
            eta, 0 * eta, values.predictors
        ).derivatives
        weights = np.maximum(-curvature, abs(slope) / 2 + 1e-6)
        return Quadratics(slope + weights * eta, weights)

    def step(
        self, values: Values, quadratics: Quadratics, variance: np.ndarray | None = None
    ) -> Conditional | None:
        """The distribution that some quadratics give, if there is one.

        The `variance` of η at nearby hyperparameters may stand in for its own, which saves about
        half of the work.
        """
        try:
            factor = Factor(self.layout, values.factors, quadratics.weights)
        except np.linalg.LinAlgError:
            return None
        return self.assess(values, quadratics, factor, variance)

    @np.errstate(all="ignore")
    def assess(
        self,
        values: Values,
        quadratics: Quadratics,
        factor: Factor,
        variance: np.ndarray | None = None,
    ) -> Conditional | None:
        """As `step`, with the factor at hand."""
        scores, weights = quadratics.scores, quadratics.weights
        eta = factor.predictor(u := factor.mean(scores))
        variance = factor.variances if variance is None else variance
        averages = self.likelihood.averages(eta, variance, values.predictors)
        value, slope, curvature, *_ = averages.derivatives
        pulls = scores - weights * eta
        bound = value.sum() + (weights @ variance - pulls @ eta - factor.log_det) / 2
        bound += float(values.log_prior)
        unmet = slope - pulls
        gain = unmet @ factor.covariance(unmet) / 2
        gain += np.sum((variance * (weights + curvature)) ** 2) / 4
        if not np.isfinite(bound + gain) or variance.min() < 0:
            return None
        better = Quadratics(slope - curvature * eta, -curvature)
        parts = factor, u, eta, variance, averages, bound, better, gain
        return Conditional(values, quadratics, *parts)

    def refine(self, found: Conditional | None, tolerance: float) -> Conditional | None:
        """Take steps until the next would gain less than `tolerance`. One that loses is halved."""
        share = 1.0
        for _ in range(_MOST_STEPS):
            if found is None or found.gain < tolerance:
                return found
            trial = self.step(found.values, found.quadratics.towards(found.better, share))
            if trial and (trial.bound > found.bound or trial.gain < found.gain / 2):
                found, share = trial, min(1.0, share * (1.5 if trial.gain < found.gain else 0.7))
            elif (share := share / 2) < 1e-4:
                break
        return None

    def settle(
        self, values: Values, guess: Quadratics | None, tolerance: float
    ) -> Conditional | None:
        """Refine a guess, or failing that start from the crude risks."""
        found = guess and self.refine(self.step(values, guess), tolerance)
        return found or self.refine(self.step(values, self.first(values)), tolerance)
