"""The cases in each cell that an estimate adds up: fitted, counted, or replicated.

Each is an array (cell, sample) for a block of areas, so that no more than a block is ever held.
If the data are values, a cell's "cases" are its value times its weight E.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.inference.result import Result, n_draws, stored_draws, thinning
from mmodels_pymc.results.estimates.cells import forecast_cells, that_count, with_risks
from mmodels_pymc.results.families import given_of, likelihood, misses_cases, predictors_of
from mmodels_pymc.results.replicates import replicator, stored_block, streams, with_unseen
from mmodels_pymc.results.summaries import draws_last

_REPLICATES = 500
_MOST_KEPT = 2**24  # values
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True, eq=False)
class Cases:
    """Samples of a number in each of some `cells`, to be added up, with those cells' offsets E.

    `read(areas, mask)` returns (cell, sample) for the masked cells of a slice of areas. Predictions
    of held-out counts have those counts in `observed`.
    """

    cells: np.ndarray
    offset: np.ndarray
    n_samples: int
    read: Callable[[slice, np.ndarray], np.ndarray]
    observed: np.ndarray | None = None


def _in_cells(draws: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Pick the masked cells from draws (chain, draw, *cells), as (cell, sample)."""
    draws = np.broadcast_to(draws, (*draws.shape[:2], *cells.shape))
    if cells.all():
        return draws_last(draws).reshape(cells.size, -1)
    return draws_last(draws[:, :, cells])


def _of_observations(data: Grid, found: Cases) -> Cases:
    """Counts as they are, or values times their weights E, so that Σ / Σ E is their mean."""
    if not data.has_values:
        return found

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return found.read(areas, wanted) * found.offset[areas][wanted][:, None]

    observed = None if found.observed is None else found.observed * found.offset
    return replace(found, read=read, observed=observed)


def means(fit: Result, recorded: bool = False, everywhere: bool = False) -> Cases:
    """The mean count E·risk of each cell in each draw, or E·risk·ε of the `recorded` cases alone.

    With `everywhere`, a cell that has a risk and no offset gets a negligible one. It then has its
    own risk as a row by itself, and no weight beside others.
    """
    offset, cells, family = fit.data.offset, that_count(fit), likelihood(fit)
    if everywhere:
        offset, cells = np.where(cells, offset, _NEGLIGIBLE), with_risks(fit)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        log_risk = _in_cells(stored_block(fit, areas), wanted)
        if recorded and (share := family.log_recorded(predictors_of(fit, areas))) is not None:
            log_risk += _in_cells(share, wanted)
        cases = family.risk(log_risk)
        cases *= offset[areas][wanted][:, None]
        return cases

    return Cases(cells, offset, n_draws(fit), read)


def with_future_noise(fit: Result) -> Cases:
    """E·risk in each cell, but in forecast periods a count drawn with that mean."""
    mean, family, streams_of = means(fit), likelihood(fit), streams(fit)
    noisy = mean.cells & forecast_cells(fit.data)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        if not (noisy[areas] & wanted).any():
            return mean.read(areas, wanted)
        # Every future cell is drawn, so that its numbers do not depend on which others are wanted.
        used = mean.cells[areas]
        cases, places = mean.read(areas, used), np.cumsum(used).reshape(used.shape) - 1
        given = given_of(fit, areas).map(lambda x: _in_cells(x, used))
        for cells, rng in streams_of(areas):
            chosen = places[*cells[noisy[areas][*cells.T]].T]
            own = given.at(chosen)
            counts = family.draw(rng, np.nan_to_num(cases[chosen]), own.map(np.nan_to_num))
            cases[chosen] = np.where(np.isnan(sum(own.values(), cases[chosen])), np.nan, counts)
        return cases[wanted[used]]

    return Cases(mean.cells, mean.offset, mean.n_samples, read)


def unrecorded(fit: Result, with_recorded: bool = False) -> Cases:
    """A draw of each cell's unrecorded cases given its count, plus that count if asked.

    A count that is censored or missing is drawn first.
    """
    data, family = fit.data, likelihood(fit)
    replicates, streams_of = replicator(fit), streams(fit, purpose=1)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        block = replicates(areas, stored_block(fit, areas))
        counts = np.where(np.isnan(block.completed), block.counts, block.completed)
        missed = np.empty(counts.shape)
        for cells, rng in streams_of(areas):
            own, given = (counts[*cells.T], block.stored[*cells.T]), block.given.at(tuple(cells.T))
            count, stored = map(np.nan_to_num, own)
            drawn = family.draw_unrecorded(rng, count, stored, given.map(np.nan_to_num))
            missed[*cells.T] = np.where(np.isnan(sum([*own, *given.values()])), np.nan, drawn)
        return (missed + counts if with_recorded else missed)[wanted]

    return Cases(that_count(fit), data.offset, n_draws(fit), read)


def occurred(fit: Result) -> Cases:
    """The true cases of under-reported counts, and for any other family `with_future_noise`."""
    return unrecorded(fit, with_recorded=True) if misses_cases(fit) else with_future_noise(fit)


def baseline(fit: Result) -> Cases:
    """A posterior predictive count in each held-out cell, beside the count that was held out."""
    data = fit.data
    bounds = held_out_bounds(data)
    assert bounds is not None
    (lower, upper), replicates = bounds, replicator(with_unseen(fit, bounds[0]))

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return replicates(areas, stored_block(fit, areas)).counts[wanted]

    cells, observed = that_count(fit) & ~np.isnan(lower), np.where(lower == upper, lower, np.nan)
    return _of_observations(data, Cases(cells, data.offset, n_draws(fit), read, observed))


def counts(fit: Result) -> Cases:
    """The observed counts, as one sample. A censored one is NaN, and so is any sum that has it."""
    data, observed = fit.data, fit.data.observed
    found = Cases(data.in_likelihood, data.offset, 1, lambda a, cells: observed[a][cells][:, None])
    return _of_observations(data, found)


def counts_and_replicates(fit: Result) -> tuple[Cases, int]:
    """Return n samples of the real counts followed by about 500 replicates of them; and n.

    Exact counts need one sample. Censored ones are drawn between their bounds for each replicate,
    since leaving them out would leave only the larger counts.
    """
    data, kept = fit.data, thinning(fit, _REPLICATES)
    n_replicates = prod(stored_draws(fit)[:, kept].shape[:2])
    n_seen = n_replicates if (data.lower < data.upper).any() else 1
    n, replicates = n_seen + n_replicates, replicator(fit, kept)

    # A reference takes a pass of its own, so the replicates are kept for the next if they are few.
    @lru_cache(maxsize=None if data.lower.size * n <= _MOST_KEPT else 0)
    def drawn(areas: slice) -> np.ndarray:
        block = replicates(areas, stored_block(fit, areas, kept))
        return np.concatenate([block.completed[..., :n_seen], block.counts], axis=-1)

    found = Cases(data.in_likelihood, data.offset, n, lambda areas, cells: drawn(areas)[cells])
    return _of_observations(data, found), n_seen


def residuals(fit: Result) -> Cases:
    """h(y) − h(μ) for each observation y in each draw, with h the family's `residual_scale`.

    A censored count is drawn between its bounds.
    """
    data, mean, observed = fit.data, means(fit, recorded=True), fit.data.observed
    replicates, scale = replicator(fit), likelihood(fit).residual_scale

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        seen = observed[areas][wanted][:, None]
        if np.isnan(seen).any():
            seen = replicates(areas, stored_block(fit, areas)).completed[wanted]
        fitted = mean.read(areas, wanted)
        if data.has_values:
            fitted /= data.offset[areas][wanted][:, None]
        return scale(seen) - scale(fitted)

    return Cases(data.in_likelihood, data.offset, mean.n_samples, read)
