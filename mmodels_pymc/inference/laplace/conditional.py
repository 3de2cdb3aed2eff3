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

    def _at_nodes(
        self, mean: np.ndarray, sd: np.ndarray, predictors: np.ndarray, n_nodes: int
    ) -> np.ndarray:
        """Return ℓ(mean + sd·z) at each Gauss–Hermite node z, as (nodes, rows of A)."""
        eta, counts = mean + quadrature(n_nodes)[0][:, None] * sd, slice(self.n_counts)
        values = np.empty(eta.shape)
        values[:, counts] = self._counts.log_likelihood(eta[:, counts], *predictors)
        for prior, rows in self._priors:
            values[:, rows] = prior.logpdf(eta[:, rows])
        return values

    def expectations(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the expected log-likelihood ℓ and its first four derivatives, and a remainder.

        The expectations, (5, rows), are over η ~ N(mean, variance), by Gauss–Hermite quadrature.
        The remainder is Σ log E exp(r) over the rows, where r is ℓ less its best quadratic.
        """
        sd = np.sqrt(variance.clip(_LEAST_SD**2))
        widest = sd[: self.n_counts].max()
        nodes, weights, hermite = quadrature(5 if widest < 0.4 else 9 if widest < 1.2 else 15)
        values = self._at_nodes(mean, sd, predictors, len(nodes))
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
        sd, (_, weights, hermite) = np.sqrt(variance.clip(_LEAST_SD**2)), quadrature(size)
        return sd, (hermite * weights) @ self._at_nodes(mean, sd, predictors, size)

    def gradient_in_predictors(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> np.ndarray:
        """Return E ∂ℓ/∂ψ for each distributional parameter ψ and count, by central differences."""
        gradient = np.empty(predictors.shape)
        for row, step in zip(gradient, _STEP * np.eye(len(predictors))[..., None], strict=True):
            above, below = (
                self.expectations(mean, variance, predictors + x)[0] for x in (step, -step)
            )
            row[:] = (above - below)[0, : self.n_counts] / (2 * _STEP)
        return gradient


class FieldApproximation:
    """The normal distribution q(u) that some `quadratics` give, and how well it fits.

    `gaussian` has its factorised precision H = Q + AᵀWA.

    Attributes
    ----------
    u, eta, variance
        The mean of the unknowns, and the mean and the variance of each η.
    derivatives : (5, rows)
        E ℓ, and the expectations of its first four derivatives.
    elbo
        The lower bound on log p(y, hyperparameters), up to a constant. It is
        log prior + Σ E ℓ + (wᵀVar η − uᵀQu − log|H|) / 2, where uᵀQu = (b − w·η)ᵀη.
    updated, gain
        The quadratics of the next Newton step, and the rise in the ELBO that it predicts.
    log_evidence
        The ELBO, plus that gain and the correction for each count's skewness.
    """

    def __init__(
        self,
        likelihood: ExpectedLogLikelihood,
        values: HyperValues,
        quadratics: Quadratics,
        gaussian: ConstrainedGaussian,
        variance: np.ndarray,
    ) -> None:
        self.values, self.quadratics, self.gaussian = values, quadratics, gaussian
        scores, weights = quadratics
        self.u, self.variance = gaussian.mean(scores), variance
        self.eta = eta = gaussian.design @ self.u
        self.derivatives, remainder = likelihood.expectations(eta, variance, values.predictors)
        value, slope, curvature, *_ = self.derivatives
        slopes = scores - weights * eta
        self.elbo = value.sum() + (weights @ variance - slopes @ eta - gaussian.log_det) / 2
        self.elbo += values.log_prior
        self.gain = gaussian.variance_of(slope - slopes) / 2
        self.gain += np.sum((variance * (weights + curvature)) ** 2) / 4
        self.updated = np.array([slope - curvature * eta, -curvature])
        self.log_evidence = self.elbo + self.gain + remainder


@dataclass(frozen=True)
class Newton:
    """Finds a `FieldApproximation` for given values of the hyperparameters."""

    layout: Layout
    likelihood: ExpectedLogLikelihood

    @np.errstate(all="ignore")
    def step(
        self,
        values: HyperValues,
        quadratics: Quadratics,
        variance: np.ndarray | None = None,
        gaussian: ConstrainedGaussian | None = None,
    ) -> FieldApproximation | None:
        """Return the latent field's normal approximation for some quadratic log-likelihoods.

        The result is None if the precision H is not definite, or on overflow. The `variance` of η
        at nearby hyperparameters may stand in for its own, which saves about half of the work.
        `gaussian` is the factor of H, if that has been made already.
        """
        try:
            gaussian = gaussian or ConstrainedGaussian(self.layout, values.scalars, quadratics[1])
        except np.linalg.LinAlgError:
            return None
        variance = gaussian.variances if variance is None else variance
        found = FieldApproximation(self.likelihood, values, quadratics, gaussian, variance)
        return found if np.isfinite(found.elbo + found.gain) and variance.min() >= 0 else None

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

        Newton's method starts from `guess`. Failing that, it starts from Taylor expansions at the
        crude risks, with w raised to keep a step in η below 2. None means failure.
        """
        if guess is not None and (found := self.refine(self.step(values, guess), tolerance)):
            return found
        eta = self.likelihood.start
        (_, slope, curvature, *_), _ = self.likelihood.expectations(eta, 0 * eta, values.predictors)
        weights = np.maximum(-curvature, abs(slope) / 2 + 1e-6)
        return self.refine(self.step(values, np.array([slope + weights * eta, weights])), tolerance)
