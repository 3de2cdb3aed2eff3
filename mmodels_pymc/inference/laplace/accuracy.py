"""How far the risks' moments may be from the exact ones: by their skewness, and by chance."""

import numpy as np
import xarray as xr
from scipy.special import factorial, softmax

from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.inference.laplace.conditional import Conditional
from mmodels_pymc.inference.laplace.likelihood import AveragedLikelihood, quadrature
from mmodels_pymc.inference.laplace.skewness import moves
from mmodels_pymc.inference.settings import CHAINS, DRAWS

_NODES = 21
_UNRELATED = 0.1  # A count with a smaller correlation adds to the third cumulant alone.
_SHARE = 0.99  # of the risks


@np.errstate(all="ignore")
def skew_errors(
    found: Conditional, likelihood: AveragedLikelihood, cells: np.ndarray
) -> list[float]:
    """The errors of normal draws and of skewed ones, at 99% of some counts, by quadrature.

    An error is that of a risk's mean or of its sd, whichever is larger, as a share of its sd.
    Each is measured along the line on which the field moves with that count's η. That is exact
    where the counts are independent, and where they all share one η.
    """
    z, weights, polynomials = quadrature(_NODES)
    series, sd = _along_lines(found, likelihood, cells), np.sqrt(found.factor.variances[cells])

    def moments(deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        risks = likelihood.risk(found.eta[cells, None] + sd[:, None] * deviations)
        mean = (weights * risks).sum(axis=1, keepdims=True)
        return np.array([mean[:, 0], np.sqrt((weights * (risks - mean) ** 2).sum(axis=1))])

    left = (series / factorial(range(_NODES))) @ polynomials
    exact = moments(z, softmax(np.log(weights) + left, axis=1))
    skewed = z + moves(z, 1.0, series[:, [3]], series[:, [4]], lambda scores: scores)
    gaps = (abs(moments(each, weights) - exact).max(axis=0) for each in (z, skewed))
    return [float(np.quantile(gap / (exact[1] + 1e-9 * exact[0]), _SHARE)) for gap in gaps]


def _along_lines(
    found: Conditional, likelihood: AveragedLikelihood, cells: np.ndarray
) -> np.ndarray:
    """What the quadratics leave of the log-likelihood, given a cell's η, as a Hermite series.

    By Mehler's formula, a count's own term of degree k enters with its correlation to the power k.
    """
    factor = found.factor
    sd, own = likelihood.series(found.eta, factor.variances, found.values.predictors, _NODES)
    series = np.zeros((len(cells), _NODES))
    for row, cell in zip(series, cells, strict=True):
        unit = np.zeros(len(sd))
        unit[cell] = 1 / sd[cell]
        correlations = factor.covariance(unit) / sd
        near = np.flatnonzero(abs(correlations) > _UNRELATED)
        row[3] = (own[3] * correlations) @ np.square(correlations)
        row[4:] = (own[:, near].T * np.vander(correlations[near], _NODES, True)).sum(axis=0)[4:]
    return series


def sd_noise(log_risk: xr.Variable, cells: np.ndarray, threads: int) -> float:
    """The Monte Carlo error in the sd of a risk, as a share of it, at 99% of some cells.

    Half the gap between two halves of the draws is about as large as the error of them all. With
    fewer draws than the default, it is what the default would leave.
    """
    total = log_risk.shape[0] * log_risk.shape[1]

    def gaps(_: slice, block: np.ndarray) -> np.ndarray:
        rows = block.reshape(total, -1)
        risks = np.exp(rows - rows.max(axis=0))
        first, predictors = (half.std(axis=0) for half in np.array_split(risks, 2))
        return abs(first - predictors) / (first + predictors + 1e-30)

    each = np.concatenate(map_chunks(gaps, log_risk, threads))[cells]
    return float(np.quantile(each, _SHARE) * np.sqrt(min(1, total / (CHAINS * DRAWS))))
