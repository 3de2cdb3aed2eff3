"""Counts drawn from a fit, a block of areas at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zlib import crc32

import numpy as np
import xarray as xr

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.families import Family
from mmodels_pymc.results import format_1
from mmodels_pymc.results.families import second_predictors
from mmodels_pymc.results.summaries import draws_last, over_blocks


@dataclass(frozen=True)
class Replicates:
    """A count for each draw in a block of areas. Arrays are cells, and then samples.

    Attributes
    ----------
    log_risk, offset, extra
        What each count was drawn from. `extra` has the family's second predictors.
    within_ranges
        Each suppressed count drawn again, given its range. NaN in the other cells.
    """

    areas: slice
    log_risk: np.ndarray
    offset: np.ndarray
    extra: list[np.ndarray]
    counts: np.ndarray
    within_ranges: np.ndarray


def replicate[T](fit: Result, function: Callable[[Replicates], T], every: int = 1) -> list[T]:
    """Call a function on the replicates of each block, from one draw in `every`."""
    of_block = replicator(fit, every)
    draws = posterior_of(fit)["log_risk"].isel(draw=slice(None, None, every))
    size = format_1.BLOCK if format_1.made(fit) else None
    return over_blocks(lambda areas, block: function(of_block(areas, block)), draws, size)


def replicator(fit: Result, every: int = 1) -> Callable[[slice, np.ndarray], Replicates]:
    """What draws the counts of a slice of areas, given its log-risks in one draw in `every`."""
    data, family, kept = fit.data, fit.model.family, slice(None, None, every)
    ranged = (data.lower < data.upper) & data.in_likelihood
    offsets, streams_of = data.offset, streams(fit)

    def work(areas: slice, draws: np.ndarray) -> Replicates:
        log_risk = draws_last(draws)
        chosen = second_predictors(fit, areas, kept)
        extra = [np.broadcast_to(draws_last(x), log_risk.shape) for x in chosen]
        arguments = log_risk, offsets[areas, ..., None], *extra
        counts, within = np.empty(log_risk.shape), np.full(log_risk.shape, np.nan)
        for cells, rng in streams_of(areas):
            own = tuple(cells.T)
            counts[own] = family._counts(rng, *(x[own] for x in arguments))
            if ranged[areas][own].any():
                own = tuple(cells[ranged[areas][own]].T)
                lower, upper = (bound[areas][own][:, None] for bound in (data.lower, data.upper))
                within[own] = _within(family, rng, lower, upper, *(x[own] for x in arguments))
        return Replicates(areas, log_risk, arguments[1], extra, counts, within)

    return work


def with_log_risks(fit: Result, data: Grid, log_risk: xr.Variable, **others: xr.Variable) -> Result:
    """A fit's model with other log-risks for other cells, such as those of a forecast."""
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"log_risk": log_risk, **others})})
    facts = fit.criteria, fit.diagnostics, fit.notes, fit.seed, fit.seconds, fit.versions
    return Result(fit.model, data, tree, *facts)


type _Stream = tuple[np.ndarray, np.random.Generator]


def streams(fit: Result, purpose: int = 0) -> Callable[[slice], Iterator[_Stream]]:
    """What splits a block's cells into rows of their positions, each set with a generator.

    An area's counts have a stream of their own, keyed by its label, so that neither empty rows nor
    the order of the outcomes moves them. Streams of different purposes are independent.
    """
    data, counted = fit.data, fit.data.in_likelihood
    order = np.argsort(np.array(data.outcomes), kind="stable")

    def by_area(areas: slice) -> Iterator[_Stream]:
        for row, label in enumerate(data.areas[areas]):
            for has_count in (True, False):
                *others, outcome = np.nonzero(counted[areas][row][..., order] == has_count)
                if len(outcome):
                    key = [fit.seed, crc32(label.encode()), has_count + 2 * purpose]
                    rng = np.random.default_rng(key)
                    rows = np.full_like(outcome, row)
                    yield np.column_stack([rows, *others, order[outcome]]), rng

    def by_block(areas: slice) -> Iterator[_Stream]:
        cells = np.argwhere(np.ones_like(counted[areas]))
        yield cells, np.random.default_rng([fit.seed, areas.start])

    return by_block if format_1.made(fit) else by_area


def log_probabilities(
    family: Family, lower: np.ndarray, upper: np.ndarray, log_risk: np.ndarray, *rest: np.ndarray
) -> Iterator[np.ndarray]:
    """That of the least count in each range, then of the next, and −∞ beyond the greatest."""
    eta = family._eta(log_risk, *rest[1:])
    for step in range(int((upper - lower).max(initial=0)) + 1):
        inside = family._log_probability(np.minimum(lower + step, upper), eta, *rest)
        yield np.where(lower + step <= upper, inside, -np.inf)


def _within(
    family: Family,
    rng: np.random.Generator,
    lower: np.ndarray,
    upper: np.ndarray,
    *rest: np.ndarray,
) -> np.ndarray:
    """Draw counts (cell, sample) within their ranges, by the Gumbel-max trick."""
    best, drawn = np.full(rest[0].shape, -np.inf), lower
    for step, log_probability in enumerate(log_probabilities(family, lower, upper, *rest)):
        score = log_probability + rng.gumbel(size=best.shape)
        best, drawn = np.maximum(score, best), np.where(score > best, lower + step, drawn)
    return drawn
