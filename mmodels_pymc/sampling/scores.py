"""Leave-one-out scores, by ArviZ's Pareto-smoothed importance sampling."""

from threading import Event

import numpy as np
from scipy.special import logsumexp

from mmodels_pymc.sampling.storage import map_chunks

_FEWEST_DRAWS = 25  # Fewer have no tail to fit.


def leave_one_out(draws: np.ndarray, stop: Event | None = None) -> np.ndarray:
    """Rows of scores and of Pareto k, from log-likelihoods (chain, draw, cell).

    ArviZ loops in Python, so more threads would only queue for the GIL.
    """
    return np.hstack(map_chunks(lambda _, block: _smoothed(block), draws, stop=stop))


def _smoothed(draws: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    rows = np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T)
    rows.sort(axis=1)
    rows, total = rows.astype(float), rows.shape[1]
    if total < _FEWEST_DRAWS:
        return np.array([np.log(total) - logsumexp(-rows, axis=1), np.full(len(rows), np.inf)])
    weights, k = np.full(rows.shape, -np.log(total)), np.zeros(len(rows))
    # With no tail to fit, as when a count is all but certain, the plain weights serve.
    if (tailed := rows[:, 4] - rows[:, 0] > 1e-9).any():
        weights[tailed], k[tailed] = array_stats.psislw(rows[tailed])
    least = rows[:, :1]
    return np.array([least[:, 0] + np.log(np.exp(weights + rows - least).sum(axis=1)), k])
