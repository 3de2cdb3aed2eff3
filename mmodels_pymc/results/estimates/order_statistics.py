"""A few quantiles of each of many rows, found by counting. It is several times quicker than a sort.

An atlas needs three quantiles of every change between two periods in every area, and of every rank.
The results are exact, and tests hold them to NumPy's and SciPy's.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from mmodels_pymc.native import inlined, kernel

_GUESSES = 10  # A search that needs more is of values far from normal, and goes on by bisection.


def of_comparisons(
    own: np.ndarray,
    other: np.ndarray,
    pairs: tuple[np.ndarray, np.ndarray],
    is_ratio: bool,
    tolerance: float,
    levels: list[float],
) -> tuple[np.ndarray, np.ndarray]:
    """Summarise own[i] / other[j], or own[i] − other[j], for each (i, j) of `pairs`.

    Return the quantiles (level, pair), which are NaN unless all the samples are finite; and the
    shares (2, pair) of samples above and below no difference by over a relative `tolerance`.
    The quantiles are in single precision. The shares are in double, as in an estimate's table.
    """
    own, other = (np.ascontiguousarray(x, dtype=float) for x in (own, other))
    rows, n_samples = np.column_stack(pairs).astype(np.int64), own.shape[1]
    below, share, scores = _positions(levels, n_samples)
    keys = np.empty((len(rows), len(levels), 2), np.int32)
    counts, work = np.empty((len(rows), 3), np.int32), np.empty(n_samples, np.float32)
    limits = np.array([1 + tolerance, 1 - tolerance, tolerance], float)
    bits = work.view(np.int32)
    _compare(own, other, rows, bool(is_ratio), limits, below, scores, work, bits, keys, counts)
    ends = _in_order(keys).view(np.float32).astype(float)
    ends[counts[:, 2] < n_samples] = np.nan
    return _between(ends, share), counts[:, :2].T / n_samples


def of_ranks(values: np.ndarray, top: int, levels: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Summarise the ranks of the rows of float32 `values` in each sample. 1 is the highest.

    Return the quantiles (level, row); and the mean, the sd and the chance of the `top` places, as
    (3, row). Ties get their mean rank, and share their places. The time grows as rows².
    """
    (n_rows, n), (below, share, scores) = values.shape, _positions(levels, values.shape[1])
    doubled, sums = np.empty((n_rows, len(levels), 2), np.int32), np.empty((n_rows, 3))
    nothing, work = np.full(n, np.nan, values.dtype), np.empty(n, np.int32)
    _rank(values, nothing, min(top, n_rows), below, scores, work, doubled, sums)
    total, squares, inside = sums.T  # The first two are whole numbers, so nothing cancels.
    sd = np.sqrt((n * squares - total**2).clip(0) / (n * (n - 1))) / 2
    return _between(doubled / 2, share), np.array([total / (2 * n), sd, inside / n])


def _positions(levels: list[float], n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The whole and fractional place of each quantile, and a normal score for each count 0…n."""
    below, share = np.divmod(np.array(levels) * (n - 1), 1)
    return below.astype(np.int64), share, _normal_scores(n)


@lru_cache(maxsize=1)
def _normal_scores(n: int) -> np.ndarray:
    return ndtri((np.arange(n + 1) + 0.5) / (n + 1))


def _between(ends: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolate between neighbouring order statistics (row, level, 2), to give (level, row)."""
    return (ends[..., 0] + share * (ends[..., 1] - ends[..., 0])).T


@inlined
def _in_order(bits: np.ndarray) -> np.ndarray:
    """Turn the bits of float32 into integers that are in the floats' order, or back again."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


@kernel
def _compare(
    own: np.ndarray,
    other: np.ndarray,
    rows: np.ndarray,
    is_ratio: bool,
    limits: np.ndarray,
    below: np.ndarray,
    scores: np.ndarray,
    sizes: np.ndarray,
    bits: np.ndarray,
    keys: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `keys` with order statistics, and `counts` with the samples above, below and finite.

    `sizes` is room for one comparison, and `bits` is the same memory as integers.
    """
    for r in range(len(rows)):
        x, y = own[rows[r, 0]], other[rows[r, 1]]
        over, under, tolerance = limits[0], limits[1], limits[2]
        n_over = n_under = n_finite = np.int32(0)  # Narrow counts fill a vector with twice as many.
        for s in range(len(sizes)):
            if is_ratio:
                size = x[s] / y[s]
            else:
                size, over = x[s] - y[s], tolerance * abs(y[s])
                under = -over
            sizes[s] = size
            n_over, n_under = np.int32(n_over + (size > over)), np.int32(n_under + (size < under))
            n_finite = np.int32(n_finite + (abs(sizes[s]) < np.float32(np.inf)))
        counts[r, 0], counts[r, 1], counts[r, 2] = n_over, n_under, n_finite
        for s in range(len(bits)):
            bits[s] = _in_order(bits[s])
        _select(bits, below, scores, keys[r])


@inlined
def _tally(other: float, own: float) -> np.int32:
    """Count a greater value in the high half of an integer, and an equal one in the low half."""
    return np.int32(2**16 if other > own else int(other == own))


@kernel
def _rank(
    values: np.ndarray,
    nothing: np.ndarray,
    top: int,
    below: np.ndarray,
    scores: np.ndarray,
    work: np.ndarray,
    doubled: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `doubled` with order statistics of d = 2·rank, and `sums` with Σd, Σd² and top places.

    With g values greater than a row's, and e equal to it with its own, d = 2g + e + 1.
    `nothing` is a row of NaN.
    """
    for r in range(len(values)):
        own = values[r]
        for s in range(len(work)):
            work[s] = 0
        # Two rows at a time, which halves the loads and stores. An odd one out is paired with NaN.
        for row in range(0, len(values), 2):
            first, second = values[row], values[row + 1] if row + 1 < len(values) else nothing
            for s in range(len(work)):
                work[s] = np.int32(work[s] + _tally(first[s], own[s]) + _tally(second[s], own[s]))
        total = squares = inside = 0.0
        for s in range(len(work)):
            greater, equal = work[s] >> 16, work[s] & 0xFFFF
            work[s] = d = 2 * greater + equal + 1
            total, squares = total + d, squares + d * d
            inside += min(max(top - greater, 0), equal) / equal
        sums[r, 0], sums[r, 1], sums[r, 2] = total, squares, inside
        _select(work, below, scores, doubled[r])


@inlined
def _select(keys: np.ndarray, below: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the order statistics k and k + 1 of int32 `keys`, for each k in `below`.

    It narrows a bracket (low, high] around the k-th until just k + 1 keys are at most `high`, or
    the rest are tied. Each guess interpolates on the normal `scores` of the counts at the two ends.
    """
    least = most = keys[0]
    for s in range(len(keys)):
        least, most = min(least, keys[s]), max(most, keys[s])
    for level in range(len(below)):
        wanted, guesses = below[level] + 1, 0
        low, high, n_low, n_high = np.int64(least) - 1, np.int64(most), 0, len(keys)
        while n_high > wanted and high - low > 1:
            share, guesses = 0.5, guesses + 1
            if guesses <= _GUESSES:
                share = (scores[wanted] - scores[n_low]) / (scores[n_high] - scores[n_low])
            guess = np.int32(min(max(low + int(share * (high - low)), low + 1), high - 1))
            count = np.int32(0)
            for s in range(len(keys)):
                count = np.int32(count + (keys[s] <= guess))
            if count >= wanted:
                high, n_high = np.int64(guess), int(count)
            else:
                low, n_low = np.int64(guess), int(count)
        limit, left, right = np.int32(high), least, most
        for s in range(len(keys)):
            left = max(left, keys[s] if keys[s] <= limit else least)
            right = min(right, keys[s] if keys[s] > limit else most)
        out[level, 0], out[level, 1] = left, right if n_high == wanted else left
