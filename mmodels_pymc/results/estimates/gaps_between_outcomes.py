"""Whether the gap between one outcome and the others follows a covariate, in large counts.

A coefficient that the outcomes share cancels in that gap. Where counts are large, the random terms
follow them so closely that the residuals cannot show a wrong coefficient, and the gap still does.
"""

from itertools import product

import numpy as np
from scipy.special import ndtri, stdtr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.explore import imputed_counts
from mmodels_pymc.data.grid import Grid

_LARGE = 20
# The least t is still this much too large if the errors lie between the cases that it covers.
_INFLATION = 1.25


def normal_scores(data: Grid, x: np.ndarray) -> np.ndarray:
    """For each outcome, a normal score of the slope on x of its log ratio to the other outcomes.

    The counts are added over the axes on which x is constant. On each other axis the errors may be
    independent or a random walk, so the slope is found in both levels and differences between
    neighbours, and the least significant stands. The score is 0 where this cannot be done.
    """
    used, axes = np.asarray(data.in_likelihood.all(axis=-1)), list(coords_of(data))[:-1]
    nothing = np.zeros(len(data.outcomes))
    if not used.any() or np.ptp(x[used], axis=-1).any():
        return nothing
    x = np.where(used, x[..., 0], np.nan)
    flat = tuple(
        n for n in range(x.ndim) if not (np.fmax.reduce(x, n) > np.fmin.reduce(x, n)).any()
    )
    cases, offset = (
        np.sum(each, flat, where=used[..., None], keepdims=True)
        for each in (imputed_counts(data), data.offset)
    )
    others = offset - cases if data.has_trials else offset
    least = np.minimum(cases, others) if data.has_trials else cases
    is_large = (least >= _LARGE).all(axis=-1, keepdims=True)
    logs = np.log(np.divide(cases, others, out=np.full(cases.shape, np.nan), where=is_large))
    x = np.fmax.reduce(x, flat, keepdims=True)[..., None]
    columns = np.concatenate([logs - logs.mean(axis=-1, keepdims=True), x], axis=-1)
    varied = [n for n in range(len(axes)) if n not in flat]
    scores = []
    for choice in product([False, True], repeat=len(varied)):
        own = columns
        for n in np.compress(choice, varied):
            steps = np.arange(own.shape[n] - 1)
            first, second = data.neighbours.pairs.T if axes[n] == "area" else (steps, steps + 1)
            own = own.take(first, n) - own.take(second, n)
        if own.size:
            scores.append(_slope_scores(own, int(is_large.sum()), has_level=not any(choice)))
    is_agreed = np.ptp(np.sign(scores), axis=0) == 0
    return is_agreed * np.sign(scores[0]) * np.min(np.abs(scores), axis=0) / _INFLATION


def _slope_scores(columns: np.ndarray, n_cells: int, has_level: bool) -> np.ndarray:
    """Regress each column on the last, and return each slope's t statistic as a normal score.

    The regression has an intercept if `has_level`, and at most `n_cells` − 2 degrees of freedom.
    """
    columns = columns.reshape(-1, columns.shape[-1])
    columns = columns[~np.isnan(columns).any(axis=1)]
    freedom = min(len(columns), n_cells) - 2
    if freedom < 1:
        return np.zeros(columns.shape[1] - 1)
    if has_level:
        columns = columns - columns.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-9)
    r = (columns[:, -1] @ columns / (sizes * sizes[-1]))[:-1]
    t = abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-12))
    return -np.sign(r) * ndtri(np.maximum(stdtr(freedom, -t), 1e-300))
