"""Each count's log-likelihood, averaged over a normal distribution of its η.

Gauss–Hermite quadrature gives the averages of its derivatives too, from its values alone. So a
family needs no code for this. The proper prior of a coefficient is treated as one more count.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander

from mmodels_pymc.inference.laplace.field import Field
from mmodels_pymc.model.families.likelihood import Given

_LEAST_SD = 1e-3  # Over a narrower spread, rounding would swamp the derivatives.
_STEP = 1e-5


@cache
def quadrature(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, their weights, and the Hermite polynomials there, by degree."""
    nodes, weights = hermegauss(size)
    return nodes, weights / weights.sum(), hermevander(nodes, size - 1).T


@dataclass(frozen=True)
class Averages:
    """Those of each row's log-likelihood.

    Attributes
    ----------
    derivatives : (5, rows)
        Its value, and its first four derivatives in η.
    remainder
        The sum over the rows of log E exp(r), where r is what the best quadratic leaves of it.
    """

    derivatives: np.ndarray
    remainder: float


class AveragedLikelihood:
    """The log-likelihood in each row of a field's A."""

    def __init__(self, field: Field) -> None:
        self._counts, self.n_counts = field.counts, len(field.counts.cells)
        self._priors = [
            (prior._scipy(), self.n_counts + np.flatnonzero([x == prior for x in field.priors]))
            for prior in dict.fromkeys(field.priors)
        ]
        design, pick = field.design, field.counts.pick
        self._family = design.likelihood.base
        cases, offset = (design.lower + design.upper) / 2, design.constants["offset"]
        overall = (design.margin(cases, ["outcome"]) + 0.5) / design.margin(
            offset * design.used + 1e-300, ["outcome"]
        )
        offset = offset + 0.5 / design.spread(overall, ["outcome"])
        self.start = np.r_[
            self._family.rough_eta(pick(cases), pick(offset)),
            [prior._scipy().median() for prior in field.priors],
        ]

    def risk(self, eta: np.ndarray) -> np.ndarray:
        """That at η, but for any extra zeros."""
        return self._family.risk(self._family.stored(eta, Given()))

    def _at(self, eta: np.ndarray, predictors: np.ndarray) -> np.ndarray:
        values = np.empty(eta.shape)
        values[:, : self.n_counts] = self._counts.log_likelihood(
            eta[:, : self.n_counts], *predictors
        )
        for prior, rows in self._priors:
            values[:, rows] = prior.logpdf(eta[:, rows])
        return values

    def _nodes(self, variance: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        sd = np.sqrt(variance.clip(_LEAST_SD**2))
        widest = sd[: self.n_counts].max()
        return sd, quadrature(5 if widest < 0.4 else 9 if widest < 1.2 else 15)

    def averages(self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray) -> Averages:
        """Over η ~ N(mean, variance), given the family's second predictors."""
        sd, (nodes, weights, polynomials) = self._nodes(variance)
        values = self._at(mean + nodes[:, None] * sd, predictors)
        projections = (polynomials[:5] * weights) @ values
        left = values - (polynomials[:3].T * [1, 1, 0.5]) @ projections[:3]
        remainder = np.log(weights @ np.exp(left.clip(max=nodes[:, None] ** 2 / 2 + 1))).sum()
        for order in range(1, 5):
            projections[order:] /= sd
        projections[0] -= projections[2] * (sd**2 - variance) / 2
        return Averages(projections, remainder)

    def series(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sd of η, and the averages of `size` derivatives in its standardised value."""
        sd, (nodes, weights, polynomials) = self._nodes(variance)[0], quadrature(size)
        return sd, (polynomials * weights) @ self._at(mean + nodes[:, None] * sd, predictors)

    def by_second(
        self, mean: np.ndarray, variance: np.ndarray, predictors: np.ndarray
    ) -> np.ndarray:
        """The average derivative in each second predictor."""
        sd, (nodes, weights, _) = self._nodes(variance)
        eta, found = mean + nodes[:, None] * sd, np.empty(predictors.shape)
        for row, step in zip(found, _STEP * np.eye(len(predictors))[..., None], strict=True):
            rise = self._at(eta, predictors + step) - self._at(eta, predictors - step)
            row[:] = weights @ rise[:, : self.n_counts] / (2 * _STEP)
        return found
