"""Gaussian smoothing under a term's prior, and the eigenvectors in which it is diagonal.

The scales are estimated by marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.model.terms.statement import AxisPrior

_TYPICAL_LOG_SCALE, _SPREAD = np.log(0.3), 2.0
_DETECTION = 15  # The log-likelihood ratio that rules out a layer a tenth of the size.


def _penalty(log_scale: float, logit: float = 0.0) -> float:
    """Return minus a weak normal log-prior of log σ and logit θ, which keeps estimates finite."""
    return ((log_scale - _TYPICAL_LOG_SCALE) ** 2 + logit**2) / (2 * _SPREAD**2)


@dataclass
class Smoother:
    """The model y ~ N(x + e, 1/W) for one outcome, with x ~ N(0, σ²P(θ)⁺) and iid noise e.

    Its methods take the `weight` W and the `score` Wy, each of the shape (columns, n). The columns
    are independent, and share the parameters.

    Attributes
    ----------
    scale, theta : float
        σ and θ.
    noise : float
        The variance of e, which is zero unless the term has an iid layer.
    detected : bool
        Whether the data rule out σ = 0.
    """

    prior: AxisPrior
    scale: float = 0.3
    theta: float = 0.5
    noise: float = 0.0
    detected: bool = False

    @property
    def precisions(self) -> np.ndarray:
        """The multiple of each structure matrix in the prior precision P(θ)/σ²."""
        return np.array(self.prior.precision.weights(self.theta, 1 - self.theta)) / self.scale**2

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (n,) of each x + e, given x elsewhere."""
        diagonals = [structure.diagonal for structure in self.prior.precision.structures]
        return 1 / (self.precisions @ diagonals) + self.noise

    def smooth(self, weight: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the posterior means of x and of e, and the log marginal likelihood."""
        precision, kept = self.prior.precision, 1 / (1 + self.noise * weight)
        prior = self.precisions @ precision.loaded
        factors = [precision.pattern.factorise(prior, row + 1e-8) for row in kept * weight]
        mean = np.array([f.solve(row) for f, row in zip(factors, kept * score, strict=True)])
        fit = np.sum(kept * score * (mean + self.noise * score) + np.log(kept))
        rank = precision.size - precision.order
        log_det = precision.log_det(self.theta) - 2 * rank * np.log(self.scale)
        volume = len(factors) * log_det - sum(f.log_det for f in factors)
        return mean, self.noise * kept * (score - weight * mean), (fit + volume) / 2

    def tune(self, weight: np.ndarray, score: np.ndarray) -> None:
        """Estimate σ, and any θ or noise, by marginal likelihood, and set `detected`."""

        def loss(log_scale: float, logit: float = 0.0) -> float:
            self._set_parameters(log_scale, logit)
            return _penalty(log_scale, logit) - self.smooth(weight, score)[2]

        if self.prior.dependence or self.prior.unstructured:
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
        log_scale = best[0] if self.prior.unstructured else best[0] - np.log(10)
        self.detected = loss(log_scale, best[1] - 4.6) - loss(*best) > _DETECTION
        self._set_parameters(*best)

    def _set_parameters(self, log_scale: float, logit: float) -> None:
        """Set σ, θ and the noise from the optimiser's point. Under BYM, θ splits the variance."""
        self.scale, share = np.exp(log_scale), expit(logit)
        self.theta = share
        if self.prior.unstructured and self.prior.dependence:
            self.noise = self.scale**2 / self.prior.unstructured.weights(share, 1 - share)[0]
        elif self.prior.unstructured:
            self.scale, self.noise = self.scale * np.sqrt(share), self.scale**2 * (1 - share)


def without_level(precision: np.ndarray) -> np.ndarray:
    """Return P − P11ᵀP / 1ᵀP1: the precision of a vector once its mean is integrated out."""
    sums = precision.sum(axis=1)
    if sums.sum() <= 1e-9 * np.trace(precision):
        return precision
    return precision - np.outer(sums, sums) / sums.sum()


def detrended(vectors: np.ndarray, weight: np.ndarray, order: int) -> np.ndarray:
    """Return the residuals of the columns (n, m) after weighted regression on `order` polynomials.

    The polynomials are the constant and then the line. `weight` has the shape (..., n), and the
    result (..., n, m).
    """
    trend = polynomials(len(vectors), order)
    weighted = trend.T * weight[..., None, :]
    gram = weighted @ trend + 1e-12 * np.eye(order)
    return vectors - trend @ np.linalg.solve(gram, weighted @ vectors)


def contrasts(size: int, order: int) -> np.ndarray:
    """Return an orthonormal basis (size, size − order) orthogonal to `order` polynomials."""
    return linalg.null_space(polynomials(size, order).T)


def generalised_eigenvectors(
    precision: np.ndarray, weight: np.ndarray, order: int, absorbed: int
) -> np.ndarray:
    """Return columns B with BᵀPB = I for the `precision` P, and with a diagonal information BᵀWB.

    The columns are orthogonal to the first `order` polynomials. W is diag(weight), less what other
    terms take by fitting the first `absorbed` polynomials.
    """
    free = contrasts(len(weight), order)
    residuals = detrended(free, weight, absorbed)
    return free @ linalg.eigh(residuals.T * weight @ residuals, free.T @ precision @ free)[1]
