"""Bases in which a prior and the information in the counts are both diagonal."""

import numpy as np
from scipy import linalg

from mmodels_pymc.linalg.matrices import polynomials


def without_level(precision: np.ndarray) -> np.ndarray:
    """The precision of a vector's contrasts, once its overall level is integrated out."""
    sums = precision.sum(axis=1)
    if sums.sum() <= 1e-9 * np.trace(precision):
        return precision
    return precision - np.outer(sums, sums) / sums.sum()


def detrended(vectors: np.ndarray, weight: np.ndarray, order: int) -> np.ndarray:
    """Take from each column of `vectors` (n, m) its weighted fit by `order` polynomials.

    `weight` has the shape (..., n), and the result (..., n, m).
    """
    trend = polynomials(len(vectors), order)
    weighted = trend.T * weight[..., None, :]
    gram = weighted @ trend + 1e-12 * np.eye(order)
    return vectors - trend @ np.linalg.solve(gram, weighted @ vectors)


def joint_basis(precision: np.ndarray, weight: np.ndarray, order: int, absorbed: int) -> np.ndarray:
    """Columns B with Bᵀ·precision·B = I, in which the information `weight` is diagonal too.

    The columns are orthogonal to the first `order` polynomials. The information is what remains
    after other terms have fitted the first `absorbed` polynomials.
    """
    contrasts = linalg.null_space(polynomials(len(weight), order).T)
    seen = detrended(contrasts, weight, absorbed)
    return contrasts @ linalg.eigh(seen.T * weight @ seen, contrasts.T @ precision @ contrasts)[1]
