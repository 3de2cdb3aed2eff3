"""Counts drawn from a fit, a block of areas at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from zlib import crc32

import numpy as np
import xarray as xr

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.result import Result, stored_draws
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.results import format_1
from mmodels_pymc.results.families import given_of, likelihood
from mmodels_pymc.results.summaries import draws_last, over_blocks


@dataclass(frozen=True)
class Replicates:
    """A count for each draw in a block of areas. Arrays are cells, and then samples.

    Attributes
    ----------
    stored, given
        What each count was drawn from: its log-risk, and the family's constants and predictors.
    within_ranges
        Each suppressed count drawn again, given its range. NaN in the other cells.
    """

    areas: slice
    stored: np.ndarray
    given: Given
    counts: np.ndarray
    within_ranges: np.ndarray

    def log_probability(
        self, family: Likelihood, cells: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """log P(lower ≤ y ≤ upper) in each draw, as (cell, sample), for a mask of the cells."""
        given = self.given.at(cells)
        eta = family.eta(self.stored[cells], given)
        terms = family.log_probabilities(lower[cells][:, None], upper[cells][:, None], eta, given)
        return reduce(np.logaddexp, terms)


def replicate[T](fit: Result, function: Callable[[Replicates], T], every: int = 1) -> list[T]:
    """Call a function on the replicates of each block, from one draw in `every`."""
    of_block = replicator(fit, every)
    draws = stored_draws(fit).isel(draw=slice(None, None, every))
    size = format_1.BLOCK if format_1.made(fit) else None
    return over_blocks(lambda areas, block: function(of_block(areas, block)), draws, size)


def replicator(fit: Result, every: int = 1) -> Callable[[slice, np.ndarray], Replicates]:
    """What draws the counts of a slice of areas, given its log-risks in one draw in `every`."""
    data, family, kept = fit.data, likelihood(fit), slice(None, None, every)
    ranged = (data.lower < data.upper) & data.in_likelihood
    streams_of = streams(fit)

    def work(areas: slice, draws: np.ndarray) -> Replicates:
        stored, given = draws_last(draws), given_of(fit, areas, kept).map(draws_last)
        given = given.map(lambda x: np.broadcast_to(x, (*stored.shape[:-1], x.shape[-1])))
        counts, within = np.empty(stored.shape), np.full(stored.shape, np.nan)
        for cells, rng in streams_of(areas):
            own = tuple(cells.T)
            counts[own] = family.replicates(rng, stored[own], given.at(own))
            if ranged[areas][own].any():
                own = tuple(cells[ranged[areas][own]].T)
                lower, upper = (bound[areas][own][:, None] for bound in (data.lower, data.upper))
                eta = family.eta(stored[own], given.at(own))
                within[own] = family.draw_between(rng, lower, upper, eta, given.at(own))
        return Replicates(areas, stored, given, counts, within)

    return work


def with_log_risks(fit: Result, data: Grid, log_risk: xr.Variable, **others: xr.Variable) -> Result:
    """A fit's model with other log-risks for other cells, such as those of a forecast."""
    tree = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({likelihood(fit).variable: log_risk, **others})}
    )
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
