"""Each count's log-likelihood ℓ(η) and its derivatives, in expectation over a normal η.

By Stein's identity, E ℓ⁽ᵏ⁾(μ + σz) = E[ℓ(μ + σz)·Heₖ(z)] / σᵏ for the Hermite polynomial Heₖ. So
Gauss–Hermite quadrature needs only values of ℓ, and a family needs no code for this. The proper
prior of a coefficient is treated as one more count.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander

from mmodels_pymc.inference.laplace.field import LatentField
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.priors.scalar import scipy_form

_LEAST_SD = 1e-3  # With a smaller sd of η, rounding would swamp the derivatives.
_STEP = 1e-5


@cache
def quadrature(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Gauss–Hermite nodes z and weights of N(0, 1), and Heₖ(z) in a row for each k."""
    nodes, weights = hermegauss(size)
    return nodes, weights / weights.sum(), hermevander(nodes, size - 1).T


@dataclass(frozen=True)
class Expectations:
    """The expected log-likelihood ℓ in each row of A.

    Attributes
    ----------
    derivatives : (5, rows)
        E ℓ, and the expectations of its first four derivatives in η.
    remainder
        Σ log E exp(r) over the rows, where r is ℓ less its least-squares quadratic.
    """

    derivatives: np.ndarray
    remainder: float


class ExpectedLogLikelihood:
    """The log-likelihood in each row of a field's A, for η ~ N(mean, variance).

    `predictors` are the family's distributional parameters at each count.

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
        """Return ℓ(η) for an array η (nodes, rows)."""
        values, counts = np.empty(eta.shape), slice(self.n_counts)
        values[:, counts] = self._counts.log_likelihood(eta[:, counts], *predictors)
        for prior, rows in self._priors:
            values[:, rows] = prior.logpdf(eta[:, rows])
        return values

    def _sd_and_n_nodes(self, variance: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the sd of each η, at least 0.001, and the number of nodes for the widest."""
        sd = np.sqrt(variance.clip(_LEAST_SD**2))
        widest = sd[: self.n_counts].max()
        return sd, 5 if widest < 0.4 else 9 if widest < 1.2 else 15

    def expectations(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> Expectations:
        """Return the expectations of ℓ and of its first four derivatives in each row."""
        sd, n_nodes = self._sd_and_n_nodes(variance)
        nodes, weights, hermite = quadrature(n_nodes)
        values = self._evaluate(mean + nodes[:, None] * sd, predictors)
        projections = (hermite[:5] * weights) @ values
        rest = values - (hermite[:3].T * [1, 1, 0.5]) @ projections[:3]
        remainder = np.log(weights @ np.exp(rest.clip(max=nodes[:, None] ** 2 / 2 + 1))).sum()
        for order in range(1, 5):
            projections[order:] /= sd
        projections[0] -= projections[2] * (sd**2 - variance) / 2  # Undo the floor on the sd.
        return Expectations(projections, remainder)

    def hermite_series(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sd σ of each η, and σᵏ·E ℓ⁽ᵏ⁾ in a row for each k below `size`."""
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
