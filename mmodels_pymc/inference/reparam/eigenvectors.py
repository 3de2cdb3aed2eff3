"""Bases in which a prior precision and the Fisher information are both diagonal."""

import numpy as np
from scipy import linalg

from mmodels_pymc.linalg.matrices import polynomials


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
