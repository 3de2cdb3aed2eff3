"""Counts that are known only as sums, for the dense model and the small studies."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mmodels_pymc.data.sums import Sums
from validation import literal


def with_sums(data: Any) -> Any:
    """A small study in which some counts are only sums, of bounds as well as of exact counts.

    In the first two periods, the first three areas are one, and so are the last two. In the last
    period, any first two age groups are one in every area.
    """
    area, period, *others = np.indices(data.shape)
    last, age = len(data.areas) - 1, others[0] if data.ages else 2
    is_whole = (period < 2) & ((area < 3) | (area >= last - 1))
    is_band = (period == len(data.periods) - 1) & (age < 2)
    area = np.where(is_whole, np.where(area < 3, 0, last), area)
    others[0] = np.where(is_band, 0, others[0])
    first, is_part = np.ravel_multi_index([area, period, *others], data.shape), is_whole | is_band
    of_cell = np.full(data.shape, -1)
    of_cell[is_part] = np.unique(first[is_part], return_inverse=True)[1]
    bounds = [np.bincount(of_cell[is_part], x[is_part]) for x in (data.lower, data.upper)]
    sums = Sums(of_cell, *bounds, (("", ""),), np.zeros(len(bounds[0]), dtype=int))
    lower, upper = np.where(is_part, np.nan, [data.lower, data.upper])
    return replace(data, lower=lower, upper=upper, _sums=sums)


def log_likelihood(data: Any, log_risk: np.ndarray) -> np.ndarray:
    """The Poisson log-probability of each sum in its first cell, with 0 in all other cells."""
    found, means = np.zeros(data.shape), data.offset * np.exp(log_risk)
    for number, bounds in enumerate(zip(data._sums.lower, data._sums.upper, strict=True)):
        if not np.isnan(bounds[0]):
            parts = data._sums.of_cell == number
            found.flat[parts.argmax()] = literal.in_ranges(
                *bounds, stats.poisson(means[parts].sum())
            )
    return found
