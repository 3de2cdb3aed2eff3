"""The lagged term of the dense model, written by sums over lags and by covariances.

The package states that prior by its precision. Every count here must have all its lags.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from validation import literal


def earlier(x: np.ndarray, lag: int) -> np.ndarray:
    """An array of cells, moved `lag` periods on."""
    moved = np.roll(x, lag, axis=1)
    moved[:, :lag] = np.nan
    return moved


def listed_columns(term: Any) -> dict[str, int]:
    """The covariates that a list of lags stands for, with the lag of each."""
    is_list = term.kind == "lagged" and not isinstance(term.lags, int)
    return {f"{term.column}:lag {lag}": lag for lag in term.lags} if is_list else {}


def with_listed_lags(model: Any, data: Any) -> Any:
    """The data with a covariate for each lag in a list."""
    columns = {
        name: earlier(data.covariates[term.column], lag)
        for term in model.terms
        for name, lag in listed_columns(term).items()
    }
    return replace(data, covariates={**data.covariates, **columns}) if columns else data


def _splines(lower: float, upper: float, segments: int, x: np.ndarray) -> np.ndarray:
    """Cubic B-splines, which go on as lines beyond their ends."""
    knots = lower + (upper - lower) * np.arange(-3, segments + 4) / segments
    splines, inside = BSpline(knots, np.eye(segments + 3), 3), x.clip(lower, upper)
    return splines(inside) + (x - inside)[..., None] * splines.derivative()(inside)


def _in_value(choice: Any, seen: np.ndarray) -> tuple[Any, np.ndarray]:
    """The basis in the value, and the covariance of its coefficients."""
    if choice.linear:
        return lambda x: (x[..., None] - seen.mean()) / seen.std(), np.eye(1)
    n, lower, upper = choice.segments, seen.min(), seen.max()
    at_seen = _splines(lower, upper, n, seen)
    greville = lower + (upper - lower) * np.arange(-1, n + 2) / n  # The coefficients of x itself.
    rest = np.eye(n + 3) - np.vander(greville, 2) @ np.linalg.lstsq(np.vander(seen, 2), at_seen)[0]
    bend = rest @ literal.walk(n + 3, 2, False) @ rest.T
    bend /= literal.geometric_mean(np.sum(at_seen @ bend * at_seen, axis=1))
    less_first = np.eye(n + 3)[1:] - np.eye(n + 3)[0]
    covariance = less_first @ (bend + np.outer(greville, greville) / seen.var()) @ less_first.T
    return lambda x: _splines(lower, upper, n, x)[..., 1:], covariance


def cross_basis(choice: Any, data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The design matrix (*cells, n), and the covariance of the n coefficients at σ = 1."""
    used, lags = data.in_likelihood, np.arange(choice.lags + 1)
    history = [earlier(data.covariates[choice.column], lag) for lag in lags]
    in_value, of_value = _in_value(choice, np.concatenate([x[used] for x in history]))
    in_lag = np.eye(len(lags))
    if len(lags) > 13:
        in_lag = _splines(1, len(lags) ** 0.5, 6, (1 + lags) ** 0.5)
    to_end = np.arange(in_lag.shape[1], 0, -1)
    of_lag = np.outer(to_end, to_end) ** 0.5 * 0.7 ** abs(to_end[:, None] - to_end)
    of_lag = of_lag / np.sum(in_lag @ of_lag @ in_lag.T)
    matrix = sum(in_value(x)[..., None] * row for x, row in zip(history, in_lag, strict=True))
    matrix = matrix.reshape(*data.shape, -1)
    return matrix - matrix[used].mean(axis=0), np.kron(of_value, of_lag)
