"""Give a normal draw of the latent field its skewness, by the expansion of Cornish and Fisher."""

from collections.abc import Callable

import numpy as np

from mmodels_pymc.inference.laplace.conditional import Conditional

NEGLIGIBLE = 0.02  # A smaller correction is not made.


def moves(
    eta: np.ndarray,
    variance: np.ndarray | float,
    third: np.ndarray,
    fourth: np.ndarray,
    covariance: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The scores that move a deviation of η, when its `covariance` multiplies them.

    `third` and `fourth` are derivatives of the log-likelihoods. The first move gives η its third
    cumulants exactly to first order. Of the second, 2/3 would give the variance to second order and
    5/12 the fourth cumulant, so it takes a share between them. Both have a mean of zero.
    """
    square = eta * eta
    first = third * (square - variance) / 6
    second = third * eta * covariance(first) / 2
    return first + second + fourth * eta * (square - 3 * variance) / 24


def skewed(found: Conditional, deviation: np.ndarray) -> np.ndarray:
    """Move a normal deviation of the unknowns, in the span of H⁻¹Aᵀ, so the constraints hold."""
    factor, (*_, third, fourth) = found.factor, found.averages.derivatives
    eta = factor.predictor(deviation)
    return deviation + factor.mean(moves(eta, found.variance, third, fourth, factor.covariance))
