"""The cases in each cell that an estimate adds up: fitted, counted, or replicated.

Each is an array (cell, sample) for a block of areas, so that no more than a block is ever held.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mmodels_pymc.draws import storage
from mmodels_pymc.inference.result import Result, posterior_of, stored_draws
from mmodels_pymc.results.estimates.cells import forecast_cells, that_count, with_risks
from mmodels_pymc.results.families import given_of, likelihood, misses_cases, predictors_of
from mmodels_pymc.results.replicates import Replicates, replicator, streams
from mmodels_pymc.results.summaries import draws_last

_REPLICATES = 500
_MOST_KEPT = 2**24  # values
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True, eq=False)
class Cases:
    """Some kind of cases, in the `cells` that have them, with the offsets that they go with.

    `read` takes a slice of areas and a mask of its cells, and returns (cell, sample). Predicted
    counts have the `observed` ones beside them.
    """

    cells: np.ndarray
    offset: np.ndarray
    n_samples: int
    read: Callable[[slice, np.ndarray], np.ndarray]
    observed: np.ndarray | None = None


def n_draws(fit: Result) -> int:
    """The number of draws in all the chains."""
    return posterior_of(fit).sizes["chain"] * posterior_of(fit).sizes["draw"]


def _log_risk(fit: Result, areas: slice, draws: slice = slice(None)) -> np.ndarray:
    return storage.read(np.asarray(stored_draws(fit).variable[:, draws, areas]))


def _at(draws: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Some cells of a block of draws, as (cell, sample)."""
    draws = np.broadcast_to(draws, (*draws.shape[:2], *cells.shape))
    if cells.all():
        return draws_last(draws).reshape(cells.size, -1)
    return draws_last(draws[:, :, cells])


def means(fit: Result, recorded: bool = False, everywhere: bool = False) -> Cases:
    """E·risk, times the share ε that is recorded if only `recorded` cases are wanted.

    With `everywhere`, a cell that has a risk and no offset gets a negligible one. It then has its
    own risk as a row by itself, and no weight beside others.
    """
    offset, cells, family = fit.data.offset, that_count(fit), likelihood(fit)
    if everywhere:
        offset, cells = np.where(cells, offset, _NEGLIGIBLE), with_risks(fit)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        log_risk = _at(_log_risk(fit, areas), wanted)
        if recorded and (share := family.log_recorded(predictors_of(fit, areas))) is not None:
            log_risk += _at(share, wanted)
        cases = family.risk(log_risk)
        cases *= offset[areas][wanted][:, None]
        return cases

    return Cases(cells, offset, n_draws(fit), read)


def with_future_noise(fit: Result) -> Cases:
    """E·risk, but after the last count a draw from the family with that mean."""
    mean, family, streams_of = means(fit), likelihood(fit), streams(fit)
    noisy = mean.cells & forecast_cells(fit.data)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        if not (noisy[areas] & wanted).any():
            return mean.read(areas, wanted)
        # Every future cell is drawn, so that its numbers do not depend on which others are wanted.
        used = mean.cells[areas]
        cases, places = mean.read(areas, used), np.cumsum(used).reshape(used.shape) - 1
        given = given_of(fit, areas).map(lambda x: _at(x, used))
        for cells, rng in streams_of(areas):
            chosen = places[*cells[noisy[areas][*cells.T]].T]
            own = given.at(chosen)
            counts = family.draw(rng, np.nan_to_num(cases[chosen]), own.map(np.nan_to_num))
            cases[chosen] = np.where(np.isnan(sum(own.values(), cases[chosen])), np.nan, counts)
        return cases[wanted[used]]

    return Cases(mean.cells, mean.offset, mean.n_samples, read)


def unrecorded(fit: Result, with_recorded: bool = False) -> Cases:
    """A draw of the cases that were missed, given the count, and perhaps with that count added.

    A count that is suppressed or missing is drawn first.
    """
    data, family = fit.data, likelihood(fit)
    replicates, streams_of = replicator(fit), streams(fit, purpose=1)
    observed = data.observed

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        block = replicates(areas, _log_risk(fit, areas))
        counts = _as_seen(block, observed)
        counts = np.where(np.isnan(counts), block.counts, counts)
        missed = np.empty(counts.shape)
        for cells, rng in streams_of(areas):
            own, given = (counts[*cells.T], block.stored[*cells.T]), block.given.at(tuple(cells.T))
            count, stored = map(np.nan_to_num, own)
            drawn = family.draw_unrecorded(rng, count, stored, given.map(np.nan_to_num))
            missed[*cells.T] = np.where(np.isnan(sum([*own, *given.values()])), np.nan, drawn)
        return (missed + counts if with_recorded else missed)[wanted]

    return Cases(that_count(fit), data.offset, n_draws(fit), read)


def occurred(fit: Result) -> Cases:
    """What the measure "cases" adds up."""
    return unrecorded(fit, with_recorded=True) if misses_cases(fit) else with_future_noise(fit)


def baseline(fit: Result) -> Cases:
    """A count drawn from the fit in each cell that was held out."""
    data, replicates = fit.data, replicator(fit)
    assert data._held_out is not None
    lower, upper = data._held_out

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return replicates(areas, _log_risk(fit, areas)).counts[wanted]

    cells, observed = that_count(fit) & ~np.isnan(lower), np.where(lower == upper, lower, np.nan)
    return Cases(cells, data.offset, n_draws(fit), read, observed)


def counts(fit: Result) -> Cases:
    """The counts, as one sample. A suppressed one is NaN, and so is any sum that has it."""
    data, observed = fit.data, fit.data.observed
    return Cases(data.in_likelihood, data.offset, 1, lambda a, cells: observed[a][cells][:, None])


def _as_seen(block: Replicates, observed: np.ndarray) -> np.ndarray:
    """The counts of a block, with each suppressed one drawn within its range."""
    exact = observed[block.areas, ..., None]
    return np.where(np.isnan(exact), block.within_ranges, exact)


def counts_and_replicates(fit: Result) -> tuple[Cases, int]:
    """Samples of the counts, then as many replicates as there are draws in use; and the first n.

    Exact counts need one sample. Suppressed ones are drawn within their ranges, since leaving
    them out would leave only the larger counts.
    """
    data, every = fit.data, max(1, n_draws(fit) // _REPLICATES)
    kept, observed = slice(None, None, every), data.observed
    n_replicates = posterior_of(fit).sizes["chain"] * len(
        range(posterior_of(fit).sizes["draw"])[kept]
    )
    n_seen = n_replicates if (data.lower < data.upper).any() else 1
    replicates = replicator(fit, every)

    # A reference takes a pass of its own, so the replicates are kept for the next if they are few.
    @lru_cache(maxsize=None if observed.size * (n_seen + n_replicates) <= _MOST_KEPT else 0)
    def drawn(areas: slice) -> np.ndarray:
        block = replicates(areas, _log_risk(fit, areas, kept))
        return np.concatenate([_as_seen(block, observed)[..., :n_seen], block.counts], axis=-1)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return drawn(areas)[wanted]

    return Cases(data.in_likelihood, data.offset, n_seen + n_replicates, read), n_seen


def residuals(fit: Result) -> Cases:
    """Each count less its mean, in every draw. A suppressed count is drawn within its range."""
    data, mean, observed = fit.data, means(fit, recorded=True), fit.data.observed
    replicates = replicator(fit)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        seen = observed[areas][wanted][:, None]
        if np.isnan(seen).any():
            seen = _as_seen(replicates(areas, _log_risk(fit, areas)), observed)[wanted]
        return seen - mean.read(areas, wanted)

    return Cases(data.in_likelihood, data.offset, mean.n_samples, read)
