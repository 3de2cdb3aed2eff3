"""Leave-one-out scores, by ArviZ's Pareto-smoothed importance sampling."""

from functools import cache
from inspect import getattr_static
from threading import Event
from types import FunctionType
from typing import Any

import numpy as np
from scipy.special import log_softmax, logsumexp

from mmodels_pymc.draws.storage import map_chunks

_FEWEST_DRAWS = 25  # Fewer have no tail to fit.
_CONSTANT = 1e-6  # The range of a log-likelihood that needs no weights.


def leave_one_out(draws: np.ndarray, stop: Event | None = None) -> np.ndarray:
    """Rows of scores and of Pareto k, from log-likelihoods (chain, draw, cell).

    k is infinite or NaN where no Pareto tail can be fitted, and the score is then unreliable.
    ArviZ loops in Python, so more threads would only queue for the GIL.
    """
    return np.hstack(map_chunks(lambda _, block: _smoothed(block), draws, stop=stop))


def _smoothed(draws: np.ndarray) -> np.ndarray:
    # ArviZ sorts the weights, which is quickest if they come in order: the least likelihood last.
    rows = np.negative(draws.reshape(-1, draws.shape[2]).T, order="C")
    rows.sort(axis=1)
    rows, total = np.negative(rows, dtype=float), rows.shape[1]
    if total < _FEWEST_DRAWS:
        return np.array([np.log(total) - logsumexp(-rows, axis=1), np.full(len(rows), np.inf)])
    weights, k = np.full(rows.shape, -np.log(total)), np.zeros(len(rows))
    # Where the likelihood barely varies, as when a count is all but certain, equal weights serve.
    varies = rows[:, 0] - rows[:, -1] > _CONSTANT
    # ArviZ refuses a tail of one value, as when a chain sticks. Its tail is no shorter than this.
    is_stuck = varies & (rows[:, -min(total // 5, int(3 * total**0.5))] == rows[:, -1])
    weights[is_stuck], k[is_stuck] = log_softmax(-rows[is_stuck], axis=1), np.inf
    if (tailed := varies & ~is_stuck).any():
        weights[tailed], k[tailed] = _arviz().psislw(rows[tailed])
    least = rows[:, -1:]
    return np.array([least[:, 0] + np.log(np.exp(weights + rows - least).sum(axis=1)), k])


@cache
def _arviz() -> Any:
    """ArviZ's statistics, running ArviZ's own code with a lighter `logsumexp`.

    It calls SciPy's twice for each cell, whose generality costs more than all the rest. ArviZ
    itself is left as it is, and so are these methods in a version that has them in another form.
    """
    from arviz_stats.base import array_stats

    cls, methods = type(array_stats), dict[str, object]()
    for name in ("_ps_tail", "_gpdfit"):
        own = getattr(cls, name, None)
        if isinstance(own, FunctionType) and own.__globals__.get("logsumexp") is logsumexp:
            names = own.__globals__ | {"logsumexp": _log_sum_exp}
            copy = FunctionType(own.__code__, names, name, own.__defaults__, own.__closure__)
            copy.__kwdefaults__ = own.__kwdefaults__
            is_static = isinstance(getattr_static(cls, name), staticmethod)
            methods[name] = staticmethod(copy) if is_static else copy
    return type(cls.__name__, (cls,), methods)()


def _log_sum_exp(values: np.ndarray, *more: Any, **options: Any) -> Any:
    if more or options or not np.isfinite(top := values.max()):
        return logsumexp(values, *more, **options)
    return top + np.log(np.exp(values - top).sum())
