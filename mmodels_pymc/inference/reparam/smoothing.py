"""Gaussian smoothing under a term's prior, and the eigenvectors in which it is diagonal.

The scales are estimated by marginal likelihood.
"""

import numpy as np
from scipy import linalg
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.dependence import Dependence

THETA = 0.5  # The θ of a precision, where the pilot has no better one.
_TYPICAL_LOG_SCALE, _SPREAD = np.log(0.3), 2.0
_DETECTION = 15  # The log-likelihood ratio that rules out a layer a tenth of the size.


class Smoother:
    """The model y ~ N(x + e, 1/W) in each outcome, with x ~ N(0, σ²P(θ)⁺) and iid noise e.

    P is the `precision`, and `dependence` the prior of any θ. There is noise only if the term has
    an `unstructured` layer. The methods take the `weight` W and the `score` Wy, each (L, J, n). An
    outcome's L columns are independent, and share its parameters.

    Attributes
    ----------
    scale, theta, noise : (J,)
        σ, θ, and the variance of e.
    detected : (J,) of bool
        Whether the data rule out σ = 0.
    """

    def __init__(
        self,
        precision: Precision,
        scale: np.ndarray,
        dependence: Dependence | None = None,
        unstructured: Precision | None = None,
    ) -> None:
        self.precision, self.dependence, self.unstructured = precision, dependence, unstructured
        self.scale, self.theta = scale, np.full(len(scale), THETA)
        self.noise, self.detected = np.zeros(len(scale)), np.zeros(len(scale), dtype=bool)

    @property
    def precisions(self) -> np.ndarray:
        """The multiple (J, S) of each structure matrix in the prior precision P(θ)/σ²."""
        return np.transpose([w / self.scale**2 for w, _ in self.precision.at(self.theta)])

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (J, n) of each x + e, given x elsewhere."""
        diagonals = [structure.diagonal for structure in self.precision.structures]
        return 1 / (self.precisions @ diagonals) + self.noise[:, None]

    def smooth(self, weight: np.ndarray, score: np.ndarray) -> np.ndarray:
        """Return the posterior mean of x, (L, J, n)."""
        return np.stack([self.fit(j, weight, score)[0] for j in range(len(self.scale))], axis=1)

    def fit(self, j: int, weight: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the posterior mean of x in outcome j, and its log marginal likelihood."""
        precision, weight, score = self.precision, weight[:, j], score[:, j]
        prior, kept = self.precisions[j] @ precision.loaded, 1 / (1 + self.noise[j] * weight)
        factors = [precision.pattern.factorise(prior, row + 1e-8) for row in kept * weight]
        mean = np.array([f.solve(row) for f, row in zip(factors, kept * score, strict=True)])
        fit = np.sum(kept * score * (mean + self.noise[j] * score) + np.log(kept))
        rank = precision.size - precision.order
        log_det = precision.log_det(self.theta[j]) - 2 * rank * np.log(self.scale[j])
        return mean, (fit + len(factors) * log_det - sum(f.log_det for f in factors)) / 2

    def tune(self, weight: np.ndarray, score: np.ndarray) -> None:
        """Estimate each σ, and any θ or noise, by marginal likelihood, and set `detected`."""

        def loss(point: np.ndarray, j: int) -> float:
            """Return minus the log-posterior of (log σ, logit θ). Its prior keeps them finite."""
            self._set_parameters(j, *point)
            penalty = ((point[0] - _TYPICAL_LOG_SCALE) ** 2 + point[1] ** 2) / (2 * _SPREAD**2)
            return penalty - self.fit(j, weight, score)[1]

        for j in range(len(self.scale)):
            if self.dependence or self.unstructured:
                simplex = np.array([[0, 0], [-1, 0], [0, 1.5]]) + [np.log(self.scale[j]), 0]
                options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 0.1}
                box = [(-9, 4), (-8, 8)]
                best = minimize(
                    loss, simplex[0], (j,), "Nelder-Mead", bounds=box, options=options
                ).x
            else:
                least = -8.0
                if self.precision.order == 2 and is_long_series(self.precision):
                    most = most_precision(self.precision, weight[0, j])
                    least = min(-float(np.log(most)) / 2, 0.0)
                search = {"bounds": (least, 3), "args": (j,), "options": {"xatol": 0.02}}
                best = np.r_[minimize_scalar(lambda x, j: loss(np.r_[x, 0], j), **search).x, 0]
            # Shrink the layer tenfold, and let any noise take its variance over.
            shrunk = best - [0 if self.unstructured else np.log(10), 4.6]
            self.detected[j] = loss(shrunk, j) - loss(best, j) > _DETECTION
            self._set_parameters(j, *best)

    def _set_parameters(self, j: int, log_scale: float, logit: float) -> None:
        """Set outcome j's σ, θ and noise from the optimiser's point. BYM's θ splits σ²."""
        scale, share = np.exp(log_scale), expit(logit)
        self.scale[j], self.theta[j] = scale, share
        if self.unstructured and self.dependence:
            self.noise[j] = scale**2 / self.unstructured.weights(share, 1 - share)[0]
        elif self.unstructured:
            self.scale[j], self.noise[j] = scale * np.sqrt(share), scale**2 * (1 - share)


def is_long_series(precision: Precision) -> bool:
    """Whether a precision is that of a series too long for a dense basis to be the quicker."""
    return bool(precision.recursion(THETA)[0]) and precision.size > 2 * matrices.DENSE_LIMIT


def most_precision(precision: Precision, weight: np.ndarray) -> np.ndarray:
    """Return the 1/σ² at which rounding P/σ² + W changes W by about 0.2%, for each row of W."""
    return 2e13 * (weight.mean(axis=-1) + 1e-8) / precision.diagonal(THETA).max()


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
