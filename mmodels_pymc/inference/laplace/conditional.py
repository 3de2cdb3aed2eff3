"""A normal approximation q(u) of the latent field given the hyperparameters, and their evidence.

Newton's method replaces each count's log-likelihood ℓ by a quadratic b·η − w·η²/2. Here that is
fitted in expectation over q, and not at the mode:

    w = −E ℓ″(η),    b = E ℓ′(η) + w·E η

The fixed point maximises the evidence lower bound (ELBO) over all normal distributions. So each
step has the variational correction of the mean (Van Niekerk and others, 2023), and corrects the
variance too. A step costs one sparse factorisation and its selected inverse.
"""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.laplace.factor import ConstrainedGaussian
from mmodels_pymc.inference.laplace.hyperparameters import HyperValues
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.inference.laplace.likelihood import Expectations, ExpectedLogLikelihood

_MOST_STEPS = 80

type Quadratics = np.ndarray  # (2, rows of A): the scores b and the weights w.


@dataclass(frozen=True)
class FieldApproximation:
    """The normal distribution q(u) that some `quadratics` give, and how well it fits.

    Attributes
    ----------
    u, eta, variance
        The mean of the unknowns, and the mean and the variance of each η.
    elbo
        The evidence lower bound on log p(y, hyperparameters), up to a constant.
    updated, gain
        The quadratics of the next Newton step, and the rise in the ELBO that it predicts.
    """

    values: HyperValues
    quadratics: Quadratics
    gaussian: ConstrainedGaussian
    u: np.ndarray
    eta: np.ndarray
    variance: np.ndarray
    expected: Expectations
    elbo: float
    updated: Quadratics
    gain: float

    @property
    def log_evidence(self) -> float:
        """log p(y, hyperparameters): the ELBO, the next step's gain, and each count's skewness."""
        return self.elbo + self.gain + self.expected.remainder

    @property
    def slopes(self) -> np.ndarray:
        """b − w·η, the derivative of each quadratic at the mean of its η."""
        return self.quadratics[0] - self.quadratics[1] * self.eta


@dataclass(frozen=True)
class Newton:
    """Finds a `FieldApproximation` for given values of the hyperparameters."""

    layout: Layout
    likelihood: ExpectedLogLikelihood

    def initial_quadratics(self, values: HyperValues) -> Quadratics:
        """Return Taylor expansions at the crude risks, with weights that keep a step below 2."""
        eta = self.likelihood.start
        expected = self.likelihood.expectations(eta, 0 * eta, values.predictors)
        _, slope, curvature, *_ = expected.derivatives
        weights = np.maximum(-curvature, abs(slope) / 2 + 1e-6)
        return np.array([slope + weights * eta, weights])

    def step(
        self, values: HyperValues, quadratics: Quadratics, variance: np.ndarray | None = None
    ) -> FieldApproximation | None:
        """Factorise H for some quadratics and return q(u), or None if H is not definite.

        The `variance` of η at nearby hyperparameters may stand in for its own, which saves about
        half of the work.
        """
        try:
            gaussian = ConstrainedGaussian(self.layout, values.scalars, quadratics[1])
        except np.linalg.LinAlgError:
            return None
        return self.assess(values, quadratics, gaussian, variance)

    @np.errstate(all="ignore")
    def assess(
        self,
        values: HyperValues,
        quadratics: Quadratics,
        gaussian: ConstrainedGaussian,
        variance: np.ndarray | None = None,
    ) -> FieldApproximation | None:
        """Return q(u) with its ELBO and next step, from a factorised H. None if they overflow.

        ELBO = log prior + Σ E ℓ + (wᵀVar η − uᵀQu − log|H|) / 2, where uᵀQu = (b − w·η)ᵀη.
        """
        scores, weights = quadratics
        eta = gaussian.design @ (u := gaussian.mean(scores))
        variance = gaussian.variances if variance is None else variance
        expected = self.likelihood.expectations(eta, variance, values.predictors)
        value, slope, curvature, *_ = expected.derivatives
        slopes = scores - weights * eta
        elbo = value.sum() + (weights @ variance - slopes @ eta - gaussian.log_det) / 2
        elbo += values.log_prior
        residual = slope - slopes
        gain = residual @ gaussian.covariance_times(residual) / 2
        gain += np.sum((variance * (weights + curvature)) ** 2) / 4
        if not np.isfinite(elbo + gain) or variance.min() < 0:
            return None
        updated = np.array([slope - curvature * eta, -curvature])
        parts = gaussian, u, eta, variance, expected, elbo, updated, gain
        return FieldApproximation(values, quadratics, *parts)

    def refine(
        self, found: FieldApproximation | None, tolerance: float
    ) -> FieldApproximation | None:
        """Take damped Newton steps until the next would gain under `tolerance`. None on failure."""
        damping = 1.0
        for _ in range(_MOST_STEPS):
            if found is None or found.gain < tolerance:
                return found
            change = found.updated - found.quadratics
            trial = self.step(found.values, found.quadratics + damping * change)
            if trial and (trial.elbo > found.elbo or trial.gain < found.gain / 2):
                damping = min(1.0, damping * (1.5 if trial.gain < found.gain else 0.7))
                found = trial
            elif (damping := damping / 2) < 1e-4:
                break
        return None

    def solve(
        self, values: HyperValues, guess: Quadratics | None, tolerance: float
    ) -> FieldApproximation | None:
        """Return the converged q(u), from a guess or else from the crude risks. None on failure."""
        found = None if guess is None else self.refine(self.step(values, guess), tolerance)
        return found or self.refine(self.step(values, self.initial_quadratics(values)), tolerance)
