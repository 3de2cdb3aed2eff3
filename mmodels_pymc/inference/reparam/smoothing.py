"""Smooth noisy columns with a term's prior, at scales that maximise the marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from mmodels_pymc.model.terms.statement import Field

_TYPICAL_LOG_SCALE, _SPREAD = np.log(0.3), 2.0


def weak_prior(log_scale: float, logit: float = 0.0) -> float:
    """A penalty that keeps every estimate finite."""
    return ((log_scale - _TYPICAL_LOG_SCALE) ** 2 + logit**2) / (2 * _SPREAD**2)


@dataclass
class Smoother:
    """One outcome's share of a term in the pilot fit.

    Its methods take `weight`, the precision of each noisy value, and `score`, each value times
    its weight. Both have the shape (columns, n).

    Attributes
    ----------
    scale, theta : float
        σ and θ.
    noise : float
        The variance of the iid layer, if the term has one.
    detected : bool
        Whether the counts rule out σ = 0.
    """

    field: Field
    scale: float = 0.3
    theta: float = 0.5
    noise: float = 0.0
    detected: bool = False

    @property
    def precisions(self) -> np.ndarray:
        """The multiple of each of the layer's structures in its precision."""
        return np.array(self.field.precision.weights(self.theta, 1 - self.theta)) / self.scale**2

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance of each value, given all the others."""
        diagonals = [structure.diagonal for structure in self.field.precision.structures]
        return 1 / (self.precisions @ diagonals) + self.noise

    def smooth(self, weight: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the posterior means of the layer and its noise, and the log evidence."""
        precision, kept = self.field.precision, 1 / (1 + self.noise * weight)
        prior = self.precisions @ precision.loaded
        factors = [precision.pattern.factorise(prior, row + 1e-8) for row in kept * weight]
        mean = np.array([f.solve(row) for f, row in zip(factors, kept * score, strict=True)])
        fit = np.sum(kept * score * (mean + self.noise * score) + np.log(kept))
        rank = precision.size - precision.order
        log_det = precision.log_det(self.theta) - 2 * rank * np.log(self.scale)
        volume = len(factors) * log_det - sum(f.log_det for f in factors)
        return mean, self.noise * kept * (score - weight * mean), (fit + volume) / 2

    def tune(self, weight: np.ndarray, score: np.ndarray) -> None:
        """Estimate σ, with θ or the noise where the term has them."""

        def loss(log_scale: float, logit: float = 0.0) -> float:
            self._move_to(log_scale, logit)
            return weak_prior(log_scale, logit) - self.smooth(weight, score)[2]

        if self.field.dependence or self.field.unstructured:
            simplex = np.array([[0, 0], [-1, 0], [0, 1.5]]) + [np.log(self.scale), 0]
            options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.1}
            best = minimize(
                lambda x: loss(*x),
                simplex[0],
                method="Nelder-Mead",
                bounds=[(-9, 4), (-8, 8)],
                options=options,
            ).x
        else:
            best = [minimize_scalar(loss, bounds=(-8, 3), options={"xatol": 0.02}).x, 0.0]
        # Shrink the layer tenfold, and let any noise take its variance over.
        self.detected = (
            loss(best[0] - np.log(10) * (not self.field.unstructured), best[1] - 4.6) - loss(*best)
            > 15
        )
        self._move_to(*best)

    def _move_to(self, log_scale: float, logit: float) -> None:
        self.scale, share = np.exp(log_scale), expit(logit)
        self.theta = share
        if self.field.unstructured and self.field.dependence:
            self.noise = self.scale**2 / self.field.unstructured.weights(share, 1 - share)[0]
        elif self.field.unstructured:
            self.scale, self.noise = self.scale * np.sqrt(share), self.scale**2 * (1 - share)
