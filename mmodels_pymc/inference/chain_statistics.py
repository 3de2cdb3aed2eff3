"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021) for many quantities at once.

ArviZ loops in Python, which for every cell of a map takes longer than the sampling, and importing
it takes a tenth of a small fit. So we have a kernel, which a test holds to its values.
"""

import numpy as np
from scipy.special import ndtri

from mmodels_pymc.native import inlined, kernel

TAILS = (0.05, 0.95)
# In shorter chains, a tail's autocorrelations may add up to exactly 0, and rounding then decides.
_FEWEST_DRAWS = 100


def parameter_statistics(draws: np.ndarray) -> np.ndarray:
    """Return ArviZ's R-hat, bulk ESS and tail ESS, as rows, for draws (chain, draw, ...).

    The kernel gives them unless there is one chain, or the chains are short or of odd length.
    """
    n_chains, length = draws.shape[:2]
    if n_chains == 1 or length % 2 or length < _FEWEST_DRAWS:
        return arviz_statistics(draws)
    return chain_statistics(draws)


def arviz_statistics(draws: np.ndarray) -> np.ndarray:
    """Return rows of R-hat, bulk ESS and tail ESS for draws (chain, draw, ...), by ArviZ."""
    from arviz_stats.base import array_stats

    rows = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0).astype(float)
    moving = np.ptp(rows, axis=(1, 2)) > 1e-12 * abs(rows).max(axis=(1, 2))
    result = np.full((3, len(rows)), np.nan)
    if moving.any():
        rows = rows[moving]
        half = rows.shape[2] // 2  # ArviZ wants two chains for R-hat, so one is given in halves.
        chains = (
            rows if len(draws) > 1 else np.concatenate([rows[..., :half], rows[..., -half:]], 1)
        )
        result[:, moving] = (
            array_stats.rhat(chains),
            array_stats.ess(rows),
            array_stats.ess(rows, method="tail", prob=TAILS),
        )
    return result


def chain_statistics(draws: np.ndarray) -> np.ndarray:
    """Return rows of R-hat, bulk ESS and tail ESS for draws (chain, draw, ...).

    Each quantity has a column. One that is constant, or undefined, gets NaN.
    """
    n_chains, half = draws.shape[0], draws.shape[1] // 2
    kept = draws if draws.shape[1] == 2 * half else np.delete(draws, half, axis=1)
    total = 2 * half * n_chains
    rows = np.ascontiguousarray(kept.reshape(total, -1).T)
    normal_scores = ndtri((np.arange(2, 2 * total + 1) / 2 - 3 / 8) / (total + 1 / 4))
    result = np.full((3, len(rows)), np.nan)
    _statistics(rows.astype(float), _orders(rows), normal_scores, half, result)
    return result


def _orders(rows: np.ndarray) -> np.ndarray:
    """Return the argsort of each row. For float32 it is done as a sort, which is much quicker."""
    if rows.dtype != np.float32 or not np.isfinite(rows).all():
        return np.argsort(rows, axis=1)
    # A float32 leaves the last 29 bits of a float64 free to carry its position.
    keys = rows.astype(float).view(np.int64)
    keys |= np.arange(rows.shape[1])
    keys.view(float).sort(axis=1)
    return keys & (2**29 - 1)


@kernel
def _statistics(
    rows: np.ndarray, orders: np.ndarray, normal_scores: np.ndarray, half: int, result: np.ndarray
) -> None:
    """Fill the three rows of `result` with R-hat, bulk ESS and tail ESS of each quantity.

    Each of the `rows` is one quantity's half-chains of length `half`, end to end. `orders` is their
    argsort, and `normal_scores` has the normal quantile of each rank and half-rank.
    """
    total = rows.shape[1]
    work, ordered, distances = np.empty(total), np.empty(total), np.empty(total)
    chains, by_distance = work.reshape(total // half, half), np.empty(total, dtype=np.int64)
    for r in range(len(rows)):
        values, order = rows[r], orders[r]
        for i in range(total):
            ordered[i] = values[np.uint64(order[i])]
        if not ordered[-1] - ordered[0] > 1e-12 * abs(ordered[-1]):
            continue
        _normalise(ordered, order, normal_scores, work)
        result[0, r], result[1, r] = _r_hat_and_ess(chains, True)

        _fold(ordered, order, distances, by_distance)
        _normalise(distances, by_distance, normal_scores, work)
        result[0, r] = max(result[0, r], _r_hat_and_ess(chains, False)[0])

        result[2, r] = np.inf
        for tail in TAILS:
            quantile = ordered[int(tail * (total - 1))]
            for i in range(total):
                work[i] = values[i] <= quantile
            result[2, r] = min(result[2, r], _r_hat_and_ess(chains, True)[1])


@inlined
def _fold(
    ordered: np.ndarray, order: np.ndarray, distances: np.ndarray, by_distance: np.ndarray
) -> None:
    """Sort the distances |x − median| of `ordered` values, whose draws have the indices `order`.

    This fills `distances`, and `by_distance` with their draws' indices. The two halves are merged
    from the middle outwards and from the ends inwards. Each step of a merge depends on the one
    before, so the processor does two merges side by side in about the time of one.
    """
    half = len(ordered) // 2
    median = (ordered[half - 1] + ordered[half]) / 2
    below, above, low, high = half - 1, half, 0, 2 * half - 1
    for i in range(half):
        is_below = median - ordered[np.uint64(below)] <= ordered[np.uint64(above)] - median
        is_low = median - ordered[np.uint64(low)] > ordered[np.uint64(high)] - median
        by_distance[i] = above + is_below * (below - above)
        by_distance[np.uint64(2 * half - 1 - i)] = high + is_low * (low - high)
        below, above = below - is_below, above + 1 - is_below
        low, high = low + is_low, high - 1 + is_low
    for i in range(2 * half):
        place = np.uint64(by_distance[i])
        distances[i], by_distance[i] = abs(ordered[place] - median), order[place]


@inlined
def _normalise(
    ordered: np.ndarray, order: np.ndarray, normal_scores: np.ndarray, out: np.ndarray
) -> None:
    """Set out[order] to the normal scores of `ordered` values. Ties share their mean rank."""
    for i in range(len(order)):
        out[np.uint64(order[i])] = normal_scores[2 * i]
    first = 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and ordered[np.uint64(last + 1)] == ordered[np.uint64(last)]:
            last += 1
        if last > first:
            for i in range(first, last + 1):
                out[order[i]] = normal_scores[first + last]
        first = last + 1


@inlined
def _autocovariance(chains: np.ndarray, lag: int) -> float:
    """Return the mean over centred chains of Σₜ x[t]·x[t + lag] / length."""
    total = 0.0
    for c in range(len(chains)):
        early, late = chains[c], chains[c, lag:]
        for i in range(len(late)):
            total += early[i] * late[i]
    return total / chains.size


@inlined
def _r_hat_and_ess(chains: np.ndarray, with_ess: bool) -> tuple[float, float]:
    """Return R-hat and ESS of half-chains (chain, draw), which are centred in place.

    R-hat² is the pooled variance over the variance within chains. ESS is draws / (1 + 2 Σ ρₜ),
    with the autocorrelations ρ cut off by Geyer's initial monotone sequence.
    """
    n_chains, length = chains.shape
    sum_of_means, sum_of_squares = 0.0, 0.0
    for c in range(n_chains):
        chain, mean = chains[c], 0.0
        for i in range(length):
            mean += chain[i]
        mean /= length
        for i in range(length):
            chain[i] -= mean
        sum_of_means, sum_of_squares = sum_of_means + mean, sum_of_squares + mean * mean
    within = _autocovariance(chains, 0) * length / (length - 1)
    pooled = within * (length - 1) / length + (sum_of_squares - sum_of_means**2 / n_chains) / (
        n_chains - 1
    )
    if not pooled > 1e-14:
        return 1.0, float(chains.size)
    r_hat = np.sqrt(pooled / within)
    if not with_ess:
        return r_hat, np.nan

    even, odd = 1.0, 1 - (within - _autocovariance(chains, 1)) / pooled
    total, smallest, lag = 0.0, np.inf, 1
    while lag < length - 3 and even + odd > 0:
        smallest = min(smallest, even + odd)
        total += smallest
        even = 1 - (within - _autocovariance(chains, lag + 1)) / pooled
        odd = 1 - (within - _autocovariance(chains, lag + 2)) / pooled
        lag += 2
    time = 2 * total - 1 + (even if even > 0 or even + odd >= 0 else 0.0)
    return r_hat, chains.size / max(time, 1 / np.log10(chains.size))
