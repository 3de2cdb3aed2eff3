"""Leave-one-out scores by Pareto-smoothed importance sampling, or PSIS (Vehtari et al. 2024).

ArviZ loops over the observations in Python. This does many at once and releases the GIL, and a
test holds it to ArviZ's values.
"""

import numpy as np
from scipy.special import boxcox, logsumexp, softmax

from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.linalg.exponentials import exponentials

_FEWEST_DRAWS = 25  # Fewer have no tail to fit.
_CONSTANT = 1e-6  # The range of a log-likelihood that needs no weights.
_MOST_LOG = 700  # of a product that is safe from overflow and underflow


def psis_loo(draws: np.ndarray, threads: int = 1) -> np.ndarray:
    """Return two rows, log p(yᵢ | y₋ᵢ) and Pareto k, from log-likelihoods (chain, draw, i).

    With weights w = 1 / p(yᵢ | θ), whose largest are smoothed, the first is
    log(Σ w·p(yᵢ | θ) / Σ w) over the draws θ. k is infinite or NaN where no Pareto tail can be
    fitted, and the score is then unreliable.
    """

    def of_block(_: slice, block: np.ndarray) -> np.ndarray:
        return psis_of_rows(np.ascontiguousarray(block.reshape(-1, block.shape[2]).T))

    return np.hstack(map_chunks(of_block, draws, threads))


@np.errstate(all="ignore")
def psis_of_rows(rows: np.ndarray) -> np.ndarray:
    """Return each observation's leave-one-out log density and Pareto k, as two rows, by PSIS.

    `rows` has the log-likelihoods (observation, draw), and is sorted in place.
    """
    rows.sort(axis=1)
    least, total = rows[:, 0].astype(float), rows.shape[1]
    log_weights = least[:, None] - rows  # They descend from 0.
    weights, n_tail = exponentials(log_weights), min(total // 5, int(3 * total**0.5))
    if total < _FEWEST_DRAWS:
        return np.array([least - np.log(weights.mean(axis=1)), np.full(len(rows), np.inf)])

    tail, cutoff = weights[:, n_tail - 1 :: -1], weights[:, [n_tail]]
    k, sigma = _fit_pareto(tail - cutoff)
    k[rows[:, n_tail - 1] == least] = np.inf  # A tail of one value, as when a chain sticks.
    is_constant = rows[:, -1] - least <= _CONSTANT  # As when a count is all but certain.
    k[is_constant] = 0.0
    # The tail becomes the fitted distribution's quantiles, capped at the largest raw weight.
    quantiles = sigma * boxcox(n_tail / np.arange(0.5, n_tail), k) + cutoff
    is_smoothed = np.isfinite(k) & ~is_constant[:, None]
    log_tail = np.where(is_smoothed, np.log(np.minimum(quantiles, 1)), log_weights[:, :n_tail])
    weights[:, :n_tail] = np.exp(log_tail)
    # Outside the tail, each weight times its likelihood is exp(least).
    in_tail = logsumexp(log_tail - log_weights[:, :n_tail], axis=1)
    log_sum = least + np.logaddexp(in_tail, np.log(total - n_tail))
    return np.array([log_sum - np.log(weights.sum(axis=1)), k[:, 0]])


def _fit_pareto(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a generalised Pareto to each ascending row. Return columns of its shape k and scale σ.

    This is the estimate of Zhang and Stephens (2009): the mean of b = −k/σ over a grid, weighted
    by the profile likelihood, in which k = mean log(1 − b·x). A prior worth 10 draws then shrinks
    k towards 0.5. k is NaN if a quarter of the row is tied at its least value.
    """
    n, n_grid = x.shape[1], 30 + int(x.shape[1] ** 0.5)
    quartile = x[:, [int(n / 4 - 0.5)]]
    grid = 1 / x[:, -1:] + (1 - np.sqrt(n_grid / np.arange(0.5, n_grid))) / (3 * quartile)
    shapes = _profile_shapes(x, grid)
    likelihood = softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=1)
    b = (grid * likelihood).sum(axis=1, keepdims=True)
    k = np.log1p(-b * x).mean(axis=1, keepdims=True)
    shrunk = np.where(np.isnan(k), np.inf, (n * k + 5) / (n + 10))
    return np.where(quartile > x[:, :1], shrunk, np.nan), -k / b


def _profile_shapes(x: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return k = mean log(1 − b·x) over each row of x, for each b in that row of the `grid`.

    The logarithms would be most of the cost of PSIS, so one is taken of each product. A very heavy
    tail, whose product is out of range, gets them one by one.
    """
    sums = np.log(np.transpose([(1 - b[:, None] * x).prod(axis=1) for b in grid.T]))
    for point, is_out in enumerate(abs(sums.T) > _MOST_LOG):
        if is_out.any():
            sums[is_out, point] = np.log1p(-grid[is_out, point, None] * x[is_out]).sum(axis=1)
    return sums / x.shape[1]
