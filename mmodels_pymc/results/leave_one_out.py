"""Leave-one-out scores by Pareto-smoothed importance sampling (Vehtari et al. 2024).

These are ArviZ's definitions, and a test holds them to its values. ArviZ takes one count at a time,
which for a country's counts is slower than the sampling.
"""

import numpy as np
from scipy.special import logsumexp, softmax

_FEWEST_DRAWS = 25


def leave_one_out(draws: np.ndarray) -> np.ndarray:
    """Return rows of scores and of Pareto k, from log-likelihoods (chain, draw, cell)."""
    rows = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    total = rows.shape[1]
    n_tail = int(3 * np.sqrt(total) if total > 225 else total / 5)
    rows.partition(n_tail, axis=1)
    # The weights are 1/likelihood, scaled so that the largest is 1.
    least = rows[:, : n_tail + 1].min(axis=1, keepdims=True)
    body = np.exp(least - rows[:, n_tail:]).sum(axis=1, dtype=float)
    log_tail = np.sort(least.astype(float) - rows[:, : n_tail + 1], axis=1)
    log_cutoff, log_tail = log_tail[:, :1], log_tail[:, 1:]

    log_smoothed, k = log_tail.copy(), np.full(len(rows), np.inf)
    if total >= _FEWEST_DRAWS:
        # With no tail to fit, as when a count is all but certain, the plain weights serve.
        k[:], tailed = 0.0, log_tail[:, -5] < -1e-9
        with np.errstate(all="ignore"):
            k[tailed], log_smoothed[tailed] = _smoothed(log_tail[tailed], log_cutoff[tailed])
    # A weight times its likelihood is 1, unless it was smoothed.
    products = np.logaddexp(np.log(total - n_tail), logsumexp(log_smoothed - log_tail, axis=1))
    return np.array([least[:, 0] + products - np.log(body + np.exp(log_smoothed).sum(axis=1)), k])


def _smoothed(log_tail: np.ndarray, log_cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto k, and the logarithms of the fitted quantiles that replace each ascending tail."""
    n, cutoff = log_tail.shape[1], np.exp(log_cutoff)
    k, scale = _fit_pareto(np.exp(log_tail) - cutoff)
    log_survival = np.log1p(-(np.arange(n) + 0.5) / n)
    quantiles = cutoff + scale * np.expm1(-k * log_survival) / k
    return k[:, 0], np.where(np.isfinite(k), np.minimum(np.log(quantiles), 0), log_tail)


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's (2009) shape and scale for each ascending row, as columns.

    The shape is shrunk a little towards ½, and is NaN if a quarter of the row is tied.
    """
    n = excess.shape[1]
    n_grid, quartile = 30 + int(np.sqrt(n)), excess[:, [int(n / 4 - 0.5)]]
    grid = (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]

    def shape_at(rate: np.ndarray) -> np.ndarray:
        return np.log1p(-rate[:, None] * excess).mean(axis=1)

    shapes = np.column_stack([shape_at(rate) for rate in grid.T])
    rate = (grid * softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=1)).sum(axis=1)
    shape = shape_at(rate)
    k = np.where(np.isnan(shape), np.inf, (n * shape + 5) / (n + 10))
    return np.where(quartile > excess[:, :1], k[:, None], np.nan), (-shape / rate)[:, None]
