"""Skew the normal draws of the latent field by a Cornish–Fisher expansion, and check the result."""

from collections.abc import Callable

import numpy as np
from scipy.special import factorial, softmax

from mmodels_pymc.inference.laplace.conditional import (
    ExpectedLogLikelihood,
    FieldApproximation,
    quadrature,
)
from mmodels_pymc.inference.laplace.diagnostics import SHARE_CHECKED
from mmodels_pymc.linalg.tiles import SIDE

NEGLIGIBLE = 0.02  # A correction below this share of an sd is not made.
_NODES = 21
_UNRELATED = 0.1  # A count with a smaller correlation adds to the third cumulant alone.


def cornish_fisher(
    eta: np.ndarray,
    variance: np.ndarray | float,
    third: np.ndarray,
    fourth: np.ndarray,
    covariance_times: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the s for which η + Σs is skewed like the posterior, for a deviation η ~ N(0, Σ).

    With v = diag Σ, and the log-likelihoods' `third` and `fourth` derivatives t and f:

        s₁ = t·(η² − v)/6,    s = s₁ + t·η·(Σs₁)/2 + f·η·(η² − 3v)/24

    s₁ gives η its third cumulants exactly to first order. In the second term, 2/3 would give the
    variance to second order and 5/12 the fourth cumulant, so it takes 1/2. The mean of s is zero.
    """
    square = eta * eta
    first = third * (square - variance) / 6
    second = third * eta * covariance_times(first) / 2
    return first + second + fourth * eta * (square - 3 * variance) / 24


def skewed(found: FieldApproximation, deviations: np.ndarray) -> np.ndarray:
    """Return normal deviations of the latent field, skewed by a Cornish–Fisher correction.

    The correction of each row is H⁻¹Aᵀs, which meets the constraints, as H⁻¹ does.
    """
    gaussian, (*_, third, fourth) = found.gaussian, found.derivatives
    corrections = []
    for block in _in_blocks(deviations):
        eta = np.ascontiguousarray((gaussian.design @ block.T).T)
        scores = cornish_fisher(
            eta, found.variance, third, fourth, lambda x: gaussian.covariance_times(x.T).T
        )
        corrections.append(gaussian.mean(scores.T).T)
    return deviations + np.concatenate(corrections)[: len(deviations)]


def _in_blocks(rows: np.ndarray) -> np.ndarray:
    """Return an array as blocks of SIDE rows, to solve for at once. The last wraps round."""
    n_blocks = -(-len(rows) // SIDE)
    return np.resize(rows, (n_blocks, SIDE, *rows.shape[1:]))


@np.errstate(all="ignore")
def skew_errors(
    found: FieldApproximation, likelihood: ExpectedLogLikelihood, counts: np.ndarray
) -> list[float]:
    """Return the errors of normal draws and of skewed ones, as 99% quantiles over some counts.

    An error is that of a risk's mean or of its sd, whichever is larger, as a share of its sd. The
    reference is quadrature along the line E[u | ηᵢ]. That is exact where the counts are
    independent, and where they all share one η.
    """
    z, weights, hermite = quadrature(_NODES)
    series = _series_along_lines(found, likelihood, counts)
    sd = np.sqrt(found.gaussian.variances[counts])

    def mean_and_sd(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean and sd of each risk, over standardised deviations of its η."""
        risks = likelihood.risk(found.eta[counts, None] + sd[:, None] * deviations)
        mean = (weights * risks).sum(axis=1, keepdims=True)
        return np.array([mean[:, 0], np.sqrt((weights * (risks - mean) ** 2).sum(axis=1))])

    log_ratios = (series / factorial(range(_NODES))) @ hermite
    exact = mean_and_sd(z, softmax(np.log(weights) + log_ratios, axis=1))
    corrected = z + cornish_fisher(z, 1.0, series[:, [3]], series[:, [4]], lambda scores: scores)
    gaps = (abs(mean_and_sd(each, weights) - exact).max(axis=0) for each in (z, corrected))
    unit = exact[1] + 1e-9 * abs(exact[0])
    return [float(np.quantile(gap / unit, SHARE_CHECKED)) for gap in gaps]


def _series_along_lines(
    found: FieldApproximation, likelihood: ExpectedLogLikelihood, counts: np.ndarray
) -> np.ndarray:
    """Return Hermite series (counts, degree) of E[log-likelihood less its quadratics | ηᵢ].

    By Mehler's formula, count j's own term of degree k enters times Corr(ηᵢ, ηⱼ)ᵏ.
    """
    gaussian, predictors = found.gaussian, found.values.predictors
    sd, own = likelihood.hermite_series(found.eta, gaussian.variances, predictors, _NODES)
    series = []
    for block in _in_blocks(counts):
        units = np.zeros((len(sd), SIDE))
        units[block, range(SIDE)] = 1 / sd[block]
        for correlations in gaussian.covariance_times(units).T / sd:
            near = np.flatnonzero(abs(correlations) > _UNRELATED)
            higher = (own[:, near].T * np.vander(correlations[near], _NODES, True)).sum(axis=0)
            series.append([0, 0, 0, (own[3] * correlations) @ np.square(correlations), *higher[4:]])
    return np.array(series[: len(counts)])
