"""A normal approximation q(u) of the latent field given the hyperparameters, and their evidence.

Newton's method replaces each count's log-likelihood ℓ by a quadratic b·η − w·η²/2. Here that is
fitted in expectation over q, and not at the mode:

    w = −E ℓ″(η),    b = E ℓ′(η) + w·E η

The fixed point maximises the evidence lower bound (ELBO) over all normal distributions. So each
step has the variational correction of the mean (Van Niekerk and others, 2023), and corrects the
variance too. A step costs one sparse factorisation and its selected inverse.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander

from mmodels_pymc.inference.laplace.factor import ConstrainedGaussian
from mmodels_pymc.inference.laplace.field import LatentField
from mmodels_pymc.inference.laplace.hyperparameters import HyperValues
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.priors.scalar import scipy_form

_LEAST_SD = 1e-3  # With a smaller sd of η, rounding would swamp the derivatives.
_STEP = 1e-5
_MOST_STEPS = 80

type Quadratics = np.ndarray  # (2, rows of A): the scores b and the weights w.


@cache
def quadrature(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Gauss–Hermite nodes z and weights of N(0, 1), and Heₖ(z) in a row for each k."""
    nodes, weights = hermegauss(size)
    return nodes, weights / weights.sum(), hermevander(nodes, size - 1).T


class ExpectedLogLikelihood:
    """The log-likelihood in each row of a field's A, for η ~ N(mean, variance).

    By Stein's identity, E ℓ⁽ᵏ⁾(μ + σz) = E[ℓ(μ + σz)·Heₖ(z)] / σᵏ for the Hermite polynomial Heₖ.
    So Gauss–Hermite quadrature needs only values of ℓ, and a family needs no code for this. The
    proper prior of a coefficient is treated as one more count. `predictors` are the family's
    distributional parameters at each count.

    Attributes
    ----------
    start
        An η for each row to start from: the crude risk, shrunk towards its outcome's.
    """

    def __init__(self, field: LatentField) -> None:
        self._counts, self.n_counts = field.counts, len(field.counts.cells)
        self._priors = [
            (scipy_form(prior), self.n_counts + np.flatnonzero([x == prior for x in field.priors]))
            for prior in dict.fromkeys(field.priors)
        ]
        design, pick = field.design, field.counts.pick
        self._family = design.likelihood.base
        cases, offset = (design.lower + design.upper) / 2, design.constants["offset"]
        exposure = design.margin(offset * design.used + 1e-300, ["outcome"])
        overall = (design.margin(abs(cases), ["outcome"]) + 0.5) / exposure
        offset = offset + 0.5 / design.spread(overall, ["outcome"])
        self.start = np.r_[
            self._family.rough_eta(pick(cases), pick(offset)),
            [scipy_form(prior).median() for prior in field.priors],
        ]

    def risk(self, eta: np.ndarray) -> np.ndarray:
        """Return the inverse link of η: the risk, before any zero inflation."""
        return self._family.risk(self._family.stored(eta, Given()))

    def _evaluate(self, eta: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        """Return each count's log-likelihood, then each coefficient's log-prior, at η.

        η is (quadrature nodes, rows), and `predictors` are the family's other parameters.
        """
        values, counts = np.empty(eta.shape), slice(self.n_counts)
        values[:, counts] = self._counts.log_likelihood(eta[:, counts], *predictors)
        for prior, rows in self._priors:
            values[:, rows] = prior.logpdf(eta[:, rows])
        return values

    def _sd_and_n_nodes(self, variance: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the sd of each η, at least 0.001, and how many quadrature nodes to use."""
        sd = np.sqrt(variance.clip(_LEAST_SD**2))
        widest = sd[: self.n_counts].max()
        return sd, 5 if widest < 0.4 else 9 if widest < 1.2 else 15

    def expectations(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the expected log-likelihood ℓ and its first four derivatives, and a remainder.

        The expectations, (5, rows), are over η ~ N(mean, variance), by Gauss–Hermite quadrature.
        The remainder is Σ log E exp(r) over the rows, where r is ℓ less its best quadratic.
        """
        sd, n_nodes = self._sd_and_n_nodes(variance)
        nodes, weights, hermite = quadrature(n_nodes)
        values = self._evaluate(mean + nodes[:, None] * sd, predictors)
        projections = (hermite[:5] * weights) @ values
        rest = values - (hermite[:3].T * [1, 1, 0.5]) @ projections[:3]
        remainder = np.log(weights @ np.exp(rest.clip(max=nodes[:, None] ** 2 / 2 + 1))).sum()
        for order in range(1, 5):
            projections[order:] /= sd
        projections[0] -= projections[2] * (sd**2 - variance) / 2  # Undo the floor on the sd.
        return projections, remainder

    def hermite_series(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sd σ of each η, and the Hermite coefficients of its log-likelihood ℓ.

        Row k is σᵏ·E ℓ⁽ᵏ⁾ for η ~ N(mean, variance), for each k below `size`.
        """
        sd, (nodes, weights, hermite) = self._sd_and_n_nodes(variance)[0], quadrature(size)
        return sd, (hermite * weights) @ self._evaluate(mean + nodes[:, None] * sd, predictors)

    def gradient_in_predictors(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> np.ndarray:
        """Return E ∂ℓ/∂ψ for each distributional parameter ψ and count, by central differences."""
        sd, n_nodes = self._sd_and_n_nodes(variance)
        nodes, weights, _ = quadrature(n_nodes)
        eta, gradient = mean + nodes[:, None] * sd, np.empty(predictors.shape)
        for row, step in zip(gradient, _STEP * np.eye(len(predictors))[..., None], strict=True):
            rise = self._evaluate(eta, predictors + step) - self._evaluate(eta, predictors - step)
            row[:] = weights @ rise[:, : self.n_counts] / (2 * _STEP)
        return gradient


@dataclass(frozen=True)
class FieldApproximation:
    """The normal distribution q(u) that some `quadratics` give, and how well it fits.

    Attributes
    ----------
    u, eta, variance
        The mean of the unknowns, and the mean and the variance of each η.
    derivatives : (5, rows)
        E ℓ, and the expectations of its first four derivatives.
    elbo, log_evidence
        The lower bound on log p(y, hyperparameters), up to a constant, and that bound plus the next
        step's gain and the correction for each count's skewness.
    updated, gain
        The quadratics of the next Newton step, and the rise in the ELBO that it predicts.
    """

    values: HyperValues
    quadratics: Quadratics
    gaussian: ConstrainedGaussian
    u: np.ndarray
    eta: np.ndarray
    variance: np.ndarray
    derivatives: np.ndarray
    elbo: float
    log_evidence: float
    updated: Quadratics
    gain: float


@dataclass(frozen=True)
class Newton:
    """Finds a `FieldApproximation` for given values of the hyperparameters."""

    layout: Layout
    likelihood: ExpectedLogLikelihood

    def initial_quadratics(self, values: HyperValues) -> Quadratics:
        """Return the first quadratic approximations b·η − w·η²/2 of the log-likelihoods.

        They are Taylor expansions at the crude risks, with w raised to keep a step in η below 2.
        """
        eta = self.likelihood.start
        derivatives, _ = self.likelihood.expectations(eta, 0 * eta, values.predictors)
        _, slope, curvature, *_ = derivatives
        weights = np.maximum(-curvature, abs(slope) / 2 + 1e-6)
        return np.array([slope + weights * eta, weights])

    def step(
        self, values: HyperValues, quadratics: Quadratics, variance: np.ndarray | None = None
    ) -> FieldApproximation | None:
        """Return the latent field's normal approximation for some quadratic log-likelihoods.

        `quadratics` has the b and w of b·η − w·η²/2 for each count. The result is None if the
        precision H = Q + AᵀWA is not definite.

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
        """Return the latent field's normal approximation with its ELBO and next Newton step.

        `gaussian` has the factorised precision H. The result is None on overflow.

        ELBO = log prior + Σ E ℓ + (wᵀVar η − uᵀQu − log|H|) / 2, where uᵀQu = (b − w·η)ᵀη.
        """
        scores, weights = quadratics
        eta = gaussian.design @ (u := gaussian.mean(scores))
        variance = gaussian.variances if variance is None else variance
        derivatives, remainder = self.likelihood.expectations(eta, variance, values.predictors)
        value, slope, curvature, *_ = derivatives
        slopes = scores - weights * eta
        elbo = value.sum() + (weights @ variance - slopes @ eta - gaussian.log_det) / 2
        elbo += values.log_prior
        residual = slope - slopes
        gain = residual @ gaussian.covariance_times(residual) / 2
        gain += np.sum((variance * (weights + curvature)) ** 2) / 4
        if not np.isfinite(elbo + gain) or variance.min() < 0:
            return None
        updated = np.array([slope - curvature * eta, -curvature])
        parts = (
            gaussian,
            u,
            eta,
            variance,
            derivatives,
            elbo,
            elbo + gain + remainder,
            updated,
            gain,
        )
        return FieldApproximation(values, quadratics, *parts)

    def refine(
        self, found: FieldApproximation | None, tolerance: float
    ) -> FieldApproximation | None:
        """Improve the latent field's normal approximation by damped Newton steps.

        Return it once the next step would raise the ELBO by less than `tolerance`, or None on
        failure.
        """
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
        """Return the converged normal approximation of the latent field given hyperparameters.

        Newton's method starts from `guess`, or else from the crude risks. None means failure.
        """
        found = None if guess is None else self.refine(self.step(values, guess), tolerance)
        return found or self.refine(self.step(values, self.initial_quadratics(values)), tolerance)
