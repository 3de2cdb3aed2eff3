"""The counts that the other counts predict worst, by their leave-one-out tail probability.

A fit has p(y | the other counts), which is small for any large count. The tail is that times Mills'
ratio, which is a posterior mean:

    P(Y ≥ y | the others) = p(y | the others) · E[P(Y ≥ y | η) / p(y | η)]

Where a count has a high leverage on its own η, the draws miss the values that dominate this mean.
There the count is taken as normal, with the variance of the family plus that of η given the others.
So is every value, on the scale of its link.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri, log_ndtr, logsumexp

from mmodels_pymc.arguments import whole
from mmodels_pymc.data.axes import labels_at, long_table
from mmodels_pymc.data.observations import n_observations
from mmodels_pymc.inference.result import Result, n_draws, once_per_fit, stored_draws, thinning
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.results.families import given_of, likelihood
from mmodels_pymc.results.predictive import observed_columns
from mmodels_pymc.results.replicates import by_observation
from mmodels_pymc.results.summaries import over_blocks, over_cells

FALSE_ALARMS = 0.05  # At most this share of well-modelled data sets has a count that is improbable.
_DRAWS = 400  # for each mean of Mills' ratio
_NODES = 30  # from each end of a tail
_MOST_LEVERAGE = 0.7  # Beyond it, the normal approximation is the better one.
_SHORTLIST = 200  # The normal approximation picks so many counts, and three for each that is asked.


def left_out(fit: Result, name: str) -> np.ndarray:
    """The leave-one-out "elpd" or "pareto_k" of each cell, with NaN where there is no count."""
    scores, cells = fit.tree["leave_one_out"], np.full(fit.data.shape, np.nan)
    cells.flat[scores["cell"].to_numpy()] = scores[name].to_numpy()
    return cells


def tail_bounds(fit: Result) -> np.ndarray:
    """(y + 1)·p(y | the other counts): a cheap bound on each cell's tail probability, or ∞.

    Below the mode, P(Y ≤ y) ≤ (y + 1) p(y). Above it, the same bounds P(Y ≥ y) in any tail that
    falls at least as fast as 1/y².

    A density bounds no tail, so for values this is the normal approximation to the tail itself.
    """
    fit = by_observation(fit)
    if fit.data.has_values:
        return np.nan_to_num(np.exp(_normal_tails(fit)), nan=np.inf)
    return np.nan_to_num(np.exp(left_out(fit, "elpd")) * (fit.data.upper + 1), nan=np.inf)


def improbable_counts(fit: Result) -> np.ndarray:
    """A mask of the counts that the others make very improbable, by Bonferroni's test.

    One wrong count also makes those before and after it look odd, so a series has only its worst.
    """
    bounds, is_worst = tail_bounds(fit), np.zeros(fit.data.shape, dtype=bool)
    np.put_along_axis(is_worst, bounds.argmin(axis=1, keepdims=True), True, axis=1)
    return is_worst & (2 * bounds < FALSE_ALARMS / n_observations(fit.data))


def surprises(fit: Result, top: int) -> pd.DataFrame:
    """Tabulate the `top` counts with the least leave-one-out tail probability, least first."""
    fit = by_observation(fit)
    data, top = fit.data, whole(top, "top", least=1)
    elpd, moments = left_out(fit, "elpd"), _moments(fit)
    log_tail, is_high = _normal_tails(fit), data.lower > moments.mean

    counted = np.flatnonzero(data.in_likelihood)
    listed = counted[np.argsort(log_tail.flat[counted], kind="stable")[: _SHORTLIST + 3 * top]]
    is_normal = (moments.leverage > _MOST_LEVERAGE) & (data.observed > 0) & fit.criteria.integrated
    summed = np.zeros(data.shape, dtype=bool)
    summed.flat[listed] = False if data.has_values else ~is_normal.flat[listed]
    below, above = _log_mills_ratios(fit, summed)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_tail = np.where(is_high, log_tail, np.logaddexp(log_tail, np.log(moments.extra_zeros)))
    log_tail[summed], is_high[summed] = elpd[summed] + np.minimum(below, above), above < below

    table = long_table(
        data,
        {
            **observed_columns(data),
            "log_probability": elpd,
            "pareto_k": left_out(fit, "pareto_k"),
            "improbable": improbable_counts(fit),
            "fitted": moments.mean * (1 - moments.extra_zeros),
            "direction": np.where(is_high, "high", "low"),
            "tail_probability": np.exp(np.minimum(log_tail, 0)),
        },
    )
    cells = listed[np.argsort(log_tail.flat[listed], kind="stable")[:top]]
    labels = {axis: x for axis, x in labels_at(data, cells).items() if axis in table}
    return table.iloc[cells].reset_index(drop=True).assign(**labels)


@dataclass(frozen=True)
class _Moments:
    """The mean and variance of each cell's count at the posterior mean, if no structural zero.

    Attributes
    ----------
    information
        W = (dμ/dη)² / variance.
    spread
        The posterior variance of η, with any chance of being recorded.
    leverage
        W·Var(η | y): the share of the precision of η that is due to the cell's own count.
    extra_zeros
        The chance of a zero that is not due to the risk.
    """

    mean: np.ndarray
    variance: np.ndarray
    information: np.ndarray
    spread: np.ndarray
    leverage: np.ndarray
    extra_zeros: np.ndarray


@once_per_fit
def _moments(fit: Result) -> _Moments:
    """Compute the `_Moments` of every count, in one pass over the draws."""
    family, plain = likelihood(fit), likelihood(fit).base
    offsets = np.where(fit.data.in_likelihood, fit.data.offset, np.nan)

    def of_block(areas: slice, log_risk: np.ndarray) -> np.ndarray:
        offset = offsets[areas]
        given = Given(given_of(fit, areas), offset=offset[None, None]).map(
            lambda x: x.astype(float)
        )
        log_zeros = family.log_structural(given)
        zeros = np.broadcast_to(0.0 if log_zeros is None else np.exp(log_zeros), log_risk.shape)
        stored = log_risk.astype(float)
        means = family.mean(stored, given) / (1 - zeros)
        if not fit.data.has_values:
            stored = np.log(means / offset)  # That of a recorded count that is no structural zero.
        mean = np.where(np.isnan(offset), np.nan, means.mean(axis=(0, 1)))
        typical = given.map(lambda x: np.median(x, axis=(0, 1)))
        variance = plain.residual_variance(mean, typical)
        information = plain.mean_derivative(mean, typical) ** 2 / plain.variance(mean, typical)
        spread = plain.eta(stored, given).var(axis=(0, 1))
        leverage = information * spread
        return np.array([mean, variance, information, spread, leverage, zeros.mean(axis=(0, 1))])

    return _Moments(*np.concatenate(over_blocks(of_block, stored_draws(fit)), axis=1))


def _normal_tails(fit: Result) -> np.ndarray:
    """Return each count's log leave-one-out tail probability, by a normal approximation.

    It is log Φ(−|z|), where z gives a normal count of variance V·(1 + W/κ) the density exp(elpd). V
    is the family's variance, and W the count's information about η.

    κ is the precision of η given the other counts: 1/spread − W. That difference is mostly Monte
    Carlo error as the leverage nears 1, so it is shrunk towards the outcome's typical κ. If most
    cells have so high a leverage, the typical κ is that which gives z² its median under the normal.
    """
    data, moments, elpd = fit.data, _moments(fit), left_out(fit, "elpd")
    if data.has_values:  # The density of g(y), which is that of y times dy/dg.
        seen = np.where(data.in_likelihood, data.lower, np.nan)
        elpd = elpd + np.log(likelihood(fit).link.slope(seen))
    weight, log_kept = moments.information, np.log1p(-moments.extra_zeros)
    alone = -2 * (elpd - log_kept) - np.log(2 * np.pi * moments.variance)
    own, typical = 1 / moments.spread - weight, np.ones(elpd.shape[-1])
    implied = weight / np.expm1((alone - chdtri(1, 0.5)).clip(0.01, 100))
    for j in np.flatnonzero(~np.isnan(alone).reshape(-1, len(typical)).all(axis=0)):
        counted, is_precise = ~np.isnan(alone[..., j]), moments.leverage[..., j] < _MOST_LEVERAGE
        are_most_precise = 2 * is_precise.sum() >= counted.sum()
        typical[j] = np.median(
            own[..., j][is_precise] if are_most_precise else implied[..., j][counted]
        )
    # A variance has a relative error of √(2/n) from n independent draws; a quarter count as such.
    error = np.sqrt(8 / n_draws(fit)) / moments.spread
    reliability = 1 / (1 + (error / (typical / 2)) ** 2)
    precision = reliability * np.maximum(own, 0) + (1 - reliability) * typical
    squares = np.maximum(alone - np.log1p(weight / precision), 0)
    log_tail = log_kept + log_ndtr(-np.sqrt(squares))
    return log_tail if data.has_values else np.maximum(log_tail, elpd)


def _log_mills_ratios(fit: Result, cells: np.ndarray) -> np.ndarray:
    """log E[P(Y ≤ y | η) / p(y | η)] in some cells, and the same for P(Y ≥ y | η): (2, cells)."""
    family, bounds = likelihood(fit), (fit.data.lower, fit.data.upper)

    def of_counts(stored: np.ndarray, given: Given, *bounds: np.ndarray) -> np.ndarray:
        found = [
            _log_mills_of_count(family, lower, upper, stored[n, :, None], given.at((n, ..., None)))
            for n, (lower, upper) in enumerate(zip(*bounds, strict=True))
        ]
        return np.reshape(found, (-1, 2)).T

    return over_cells(fit, cells, of_counts, *bounds, draws=thinning(fit, _DRAWS))[:, cells]


def _log_mills_of_count(
    family: Likelihood, lower: float, upper: float, log_risk: np.ndarray, given: Given
) -> list[float]:
    """Return log E[P(Y ≤ y | η) / p(y | η)] and the same for P(Y ≥ y | η), for one count.

    The count y lies from `lower` to `upper`. The mean is over its cell's draws, (sample, 1).
    """
    eta, offset = family.eta(log_risk, given), given["offset"].flat[0]
    given = Given(given, offset=offset)

    def log_probability(first: float, last: float) -> np.ndarray:
        """Return log P(first ≤ Y ≤ last | η) in each draw, by the trapezoid rule."""
        counts, weights = _nodes(first, last)
        terms = family.log_probability(counts, eta, given)
        return np.asarray(logsumexp(terms + np.log(weights), axis=1))

    far = np.ceil(100 * (upper + np.median(family.mean(log_risk, given)) + 1))
    own = log_probability(lower, upper)
    below = log_probability(0, lower - 1) if lower > 0 else -np.inf
    most = min(family.greatest(offset), far)
    above = log_probability(upper + 1, most) if upper < most else -np.inf
    return [logsumexp(np.logaddexp(x, own) - own) - np.log(len(own)) for x in (below, above)]


def _nodes(first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and trapezoid weights for a sum over the integers from `first` to `last`.

    The nodes are dense at both ends, and their gaps grow geometrically towards the middle.
    """
    steps = np.round(np.geomspace(1, (last - first) / 2 + 1, _NODES) - 1)
    counts = np.unique(np.r_[first + steps, last - steps])
    gaps = np.r_[1, np.diff(counts), 1]
    return counts, (gaps[:-1] + gaps[1:]) / 2
