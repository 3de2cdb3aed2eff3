"""Counts drawn from a fit, a block of areas at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from zlib import crc32

import numpy as np
import xarray as xr

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.parts import merged, part_cells, sums_of
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.pooled import PooledRisks, pooled
from mmodels_pymc.inference.result import Result, is_from_first_release, once_per_fit, stored_draws
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.results.families import given_of, likelihood
from mmodels_pymc.results.summaries import draws_last, threads

_FIRST_RELEASE_BLOCK = 2**21  # Release 0.1.0 had a random stream for each block of so many values.

type _Stream = tuple[np.ndarray, np.random.Generator]


@dataclass(frozen=True)
class Replicates:
    """The posterior predictive draws of a block of areas, as arrays (*cells, sample).

    Attributes
    ----------
    stored, given
        What each count was drawn from: its log-risk, and the family's constants and predictors.
    counts
        A new count for each posterior draw.
    completed
        The real counts, with each interval-censored one drawn between its bounds, and each part
        drawn given its sum. NaN if missing.
    """

    areas: slice
    stored: np.ndarray
    given: Given
    counts: np.ndarray
    completed: np.ndarray

    def log_probability(
        self, family: Likelihood, cells: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """log P(lower ≤ y ≤ upper) in each draw, as (cell, sample), for a mask of the cells."""
        given = self.given.at(cells)
        eta = family.eta(self.stored[cells], given)
        terms = family.log_probabilities(lower[cells][:, None], upper[cells][:, None], eta, given)
        return reduce(np.logaddexp, terms)


def replicate[T](
    fit: Result, function: Callable[[Replicates], T], draws: slice = slice(None)
) -> list[T]:
    """Draw posterior predictive counts by blocks of areas, and list `function` of each block."""
    of_block = replicator(fit, draws)
    size = _FIRST_RELEASE_BLOCK if is_from_first_release(fit) else None
    blocks = storage.slices(len(fit.data.areas), stored_draws(fit)[:, draws, 0].size, size)
    return storage.in_threads(lambda areas: function(of_block(areas)), blocks, threads())


def stored_block(
    fit: Result, areas: slice, draws: slice = slice(None), periods: slice = slice(None)
) -> np.ndarray:
    """Read the log-risks (chain, draw, *cells) of a slice of areas into memory."""
    return storage.read(np.asarray(stored_draws(fit).variable[:, draws, areas, periods]))


def replicator(fit: Result, draws: slice = slice(None)) -> Callable[[slice], Replicates]:
    """Return a function that draws posterior predictive counts for a slice of areas."""
    data, family, streams_of = fit.data, likelihood(fit), streams(fit)
    censored, observed = (data.lower < data.upper) & data.in_likelihood, data.observed
    sums = PooledRisks(stored_draws(fit).variable, data) if part_cells(data).any() else None

    def of_block(areas: slice) -> Replicates:
        """Draw some areas' predictive counts from their log-risks, and impute censored counts."""
        stored = draws_last(stored_block(fit, areas, draws))
        given = given_of(fit, areas, draws).map(draws_last)
        given = given.map(lambda x: np.broadcast_to(x, (*stored.shape[:-1], x.shape[-1])))
        counts = np.empty(stored.shape)
        completed = observed[areas, ..., None].repeat(stored.shape[-1], axis=-1)
        for cells, rng in streams_of(areas):
            own = tuple(cells.T)
            counts[own] = family.replicates(rng, stored[own], given.at(own))
            if censored[areas][own].any():
                own = tuple(cells[censored[areas][own]].T)
                lower, upper = (bound[areas][own][:, None] for bound in (data.lower, data.upper))
                eta = family.eta(stored[own], given.at(own))
                completed[own] = family.draw_between(rng, lower, upper, eta, given.at(own))
        if sums:
            _share_out(fit, sums, areas, draws, completed)
        return Replicates(areas, stored, given, counts, completed)

    return of_block


def _share_out(fit: Result, pool: PooledRisks, areas: slice, draws: slice, out: np.ndarray) -> None:
    """Draw some areas' parts into `out`: multinomial given their sum, in proportion to their means.

    Each sum has its own generator, so that its parts add up whichever blocks they are drawn in.
    """
    data, sums, block = fit.data, pool.sums, range(len(fit.data.areas))[areas]
    for number, means in zip(*pool.of_areas(areas, (slice(None), draws)), strict=True):
        lower, upper = sums.lower[number], sums.upper[number]
        if np.isnan(lower):
            continue
        cells, means = pool.parts(number), means.reshape(-1, means.shape[-1])
        axes = filter(None, (data.areas, data.periods, data.ages, data.outcomes))
        name = "\0".join(str(labels[x[0]]) for labels, x in zip(axes, cells, strict=True))
        rng, total = np.random.default_rng([fit.seed, *name.encode()]), means.sum(axis=1)
        if lower < upper:
            lower = likelihood(fit).draw_between(
                rng, lower, upper, np.log(total), Given(offset=1.0)
            )
        drawn = rng.multinomial(lower.astype(int), means / total[:, None]).T
        inside = (block.start <= cells[0]) & (cells[0] < block.stop)
        out[cells[0][inside] - block.start, *(x[inside] for x in cells[1:])] = drawn[inside]


def by_observation(fit: Result) -> Result:
    """A view of a fit's log-risks and scores on its `merged` data, where each sum is one cell."""
    return fit if sums_of(fit.data) is None else _with_sums_merged(fit)


@once_per_fit
def _with_sums_merged(fit: Result) -> Result:
    view = with_stored_draws(fit, merged(fit.data), pooled(stored_draws(fit).variable, fit.data))
    if "leave_one_out" in fit.tree:
        view.tree["leave_one_out"] = fit.tree["leave_one_out"].to_dataset()
    return view


def with_unseen(fit: Result, unseen: np.ndarray) -> Result:
    """A fit whose replicates in some held-out cells have the sampling errors of `unseen` there.

    The variance of a value on the scale of its link depends on the value. Counts need no change.
    """
    if not fit.data.has_values:
        return fit
    values = np.where(np.isnan(unseen), fit.data.lower, unseen)
    return replace(fit, data=replace(fit.data, lower=values, upper=values))


def with_stored_draws(
    fit: Result, data: Grid, log_risk: xr.Variable, **others: xr.Variable
) -> Result:
    """A copy of a fit with other data, whose posterior is `log_risk` and the `others` alone."""
    tree = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({likelihood(fit).variable: log_risk, **others})}
    )
    return replace(fit, data=data, tree=tree)


def streams(fit: Result, purpose: int = 0) -> Callable[[slice], Iterator[_Stream]]:
    """Return a function that splits the cells of some areas into sets, each with a generator.

    A set is an array (cell, axis) of positions in the block. Each area has one for its cells with
    counts and one for the rest, seeded by its label, so that neither empty rows nor the order of
    the outcomes changes a draw. Streams of different purposes are independent.
    """
    data, counted = fit.data, fit.data.in_likelihood
    order = np.argsort(np.array(data.outcomes), kind="stable")

    def by_area(areas: slice) -> Iterator[_Stream]:
        """Yield each area's cells with counts, and those without, each with its own generator."""
        for row, label in enumerate(data.areas[areas]):
            for has_count in (True, False):
                *others, outcome = np.nonzero(counted[areas][row][..., order] == has_count)
                if len(outcome):
                    key = [fit.seed, crc32(label.encode()), has_count + 2 * purpose]
                    rng = np.random.default_rng(key)
                    rows = np.full_like(outcome, row)
                    yield np.column_stack([rows, *others, order[outcome]]), rng

    def by_block(areas: slice) -> Iterator[_Stream]:
        """Yield all of a block's cells with one generator, seeded as release 0.1.0 did."""
        cells = np.argwhere(np.ones_like(counted[areas]))
        yield cells, np.random.default_rng([fit.seed, areas.start])

    return by_block if is_from_first_release(fit) else by_area
