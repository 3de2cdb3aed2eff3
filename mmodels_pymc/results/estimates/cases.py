"""The cases in each cell, fitted, counted or replicated, and their sums over sets of cells.

Cases are arrays (cell, sample) for a block of areas, so that no more than a block is ever held. A
sum within an area is made when its block is read, and then dropped. A sum across areas is
accumulated over all the blocks first. If the data are values, a cell's "cases" are its value times
its weight E.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import batched, chain
from math import prod

import numpy as np
from scipy import sparse

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.data.parts import merged, part_cells, split_by
from mmodels_pymc.draws import storage
from mmodels_pymc.inference.result import Result, cached, n_draws, stored_draws, thinning
from mmodels_pymc.results.estimates.cells import Rows, eligible_cells, forecast_cells, with_risks
from mmodels_pymc.results.estimates.given import Scenario
from mmodels_pymc.results.families import given_of, likelihood, predictors_of
from mmodels_pymc.results.replicates import replicator, stored_block, streams, with_unseen
from mmodels_pymc.results.summaries import in_cells, threads

_REPLICATES = 500
_MOST_KEPT = 2**24  # values
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True, eq=False)
class Cases:
    """Samples of a number in each of some `cells`, to be added up, with those cells' offsets E.

    `read(areas, mask)` returns (cell, sample) for the masked cells of a slice of areas. Predictions
    of held-out counts have those counts in `observed`. If the numbers are the counts of
    some data that were `merged`, a total that has only some parts of a sum is NaN.
    """

    cells: np.ndarray
    offset: np.ndarray
    n_samples: int
    read: Callable[[slice, np.ndarray], np.ndarray]
    observed: np.ndarray | float = np.nan
    merged: Grid | None = None


def _of_observations(data: Grid, found: Cases) -> Cases:
    """Counts as they are, or values times their weights E, so that Σ / Σ E is their mean."""
    if not data.has_values:
        return found

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return found.read(areas, wanted) * found.offset[areas][wanted][:, None]

    return replace(found, read=read, observed=found.observed * found.offset)


def means(
    fit: Result, recorded: bool = False, everywhere: bool = False, scenario: Scenario | None = None
) -> Cases:
    """The mean count E·risk of each cell in each draw, or E·risk·ε of the `recorded` cases alone.

    With `everywhere`, a cell that has a risk and no offset gets a negligible one. It then has its
    own risk as a row by itself, and no weight beside others. A `scenario` gives other risks.
    """
    offset, cells, family = fit.data.offset, eligible_cells(fit), likelihood(fit)
    if everywhere:
        offset, cells = np.where(cells, offset, _NEGLIGIBLE), with_risks(fit)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        if scenario:
            log_risk = in_cells(scenario.stored(areas), wanted)
        else:  # Log-risks may have to be added up from the terms, so other periods are not read.
            periods = _periods_spanning(wanted)
            log_risk = in_cells(stored_block(fit, areas, periods=periods), wanted[:, periods])
        if recorded and (share := family.log_recorded(predictors_of(fit, areas))) is not None:
            log_risk += in_cells(share, wanted)
        cases = family.risk(log_risk)
        cases *= offset[areas][wanted][:, None]
        return cases

    return Cases(cells, offset, n_draws(fit), read)


def _periods_spanning(cells: np.ndarray) -> slice:
    """The shortest slice of periods that holds all of a mask of cells (area, time, …)."""
    periods = np.unique(np.nonzero(cells)[1])
    if not periods.size:
        return slice(1)
    return slice(periods[0], periods[-1] + 1, max(np.gcd.reduce(np.diff(periods)), 1))


def with_future_noise(fit: Result, scenario: Scenario | None = None) -> Cases:
    """E·risk in each cell, but in forecast periods a count drawn with that mean."""
    mean, family, streams_of = means(fit, scenario=scenario), likelihood(fit), streams(fit)
    noisy = mean.cells & forecast_cells(fit.data)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        if not (noisy[areas] & wanted).any():
            return mean.read(areas, wanted)
        # Every future cell is drawn, so that its numbers do not depend on which others are wanted.
        used = mean.cells[areas]
        cases, places = mean.read(areas, used), np.cumsum(used).reshape(used.shape) - 1
        given = scenario.given(areas) if scenario else given_of(fit, areas)
        given = given.map(lambda x: in_cells(x, used))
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
        block = replicates(areas)
        counts = np.where(np.isnan(block.completed), block.counts, block.completed)
        missed = np.empty(counts.shape)
        for cells, rng in streams_of(areas):
            own, given = (counts[*cells.T], block.stored[*cells.T]), block.given.at(tuple(cells.T))
            count, stored = map(np.nan_to_num, own)
            drawn = family.draw_unrecorded(rng, count, stored, given.map(np.nan_to_num))
            missed[*cells.T] = np.where(np.isnan(sum([*own, *given.values()])), np.nan, drawn)
        return (missed + counts if with_recorded else missed)[wanted]

    return Cases(eligible_cells(fit), data.offset, n_draws(fit), read)


def true_cases(fit: Result, scenario: Scenario | None = None) -> Cases:
    """The recorded and unrecorded cases, times each cell's risk′ / risk in any `scenario`."""
    true, fitted = unrecorded(fit, with_recorded=True), means(fit)
    changed = means(fit, scenario=scenario)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return true.read(areas, wanted) * (changed.read(areas, wanted) / fitted.read(areas, wanted))

    return replace(true, read=read) if scenario else true


def baseline(fit: Result) -> Cases:
    """A posterior predictive count in each cell, beside its real count, held out or fitted."""
    data, seen, bounds = fit.data, merged(fit.data), held_out_bounds(fit.data)
    assert bounds is not None
    replicates = replicator(with_unseen(fit, bounds[0]))
    lower, upper = np.fmax(bounds, [seen.lower, seen.upper])

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return replicates(areas).counts[wanted]

    cells = eligible_cells(fit) & ~np.isnan(lower)
    observed = np.where(lower == upper, lower, np.nan)
    return _of_observations(data, Cases(cells, data.offset, n_draws(fit), read, observed))


def counts(fit: Result) -> Cases:
    """The observed counts, as one sample. A censored one is NaN, and so is any sum that has it."""
    data, observed = fit.data, merged(fit.data).observed
    found = Cases(data.in_likelihood, data.offset, 1, lambda a, cells: observed[a][cells][:, None])
    return _of_observations(data, replace(found, merged=data))


def counts_and_replicates(fit: Result) -> tuple[Cases, int]:
    """Return n samples of the real counts followed by about 500 replicates of them; and n.

    Exact counts need one sample. Censored ones are drawn between their bounds for each replicate,
    since leaving them out would leave only the larger counts.
    """
    data, kept = fit.data, thinning(fit, _REPLICATES)
    n_replicates = prod(stored_draws(fit)[:, kept].shape[:2])
    n_seen = n_replicates if (data.lower < data.upper).any() or part_cells(data).any() else 1
    n, replicates = n_seen + n_replicates, replicator(fit, kept)

    def draw(areas: slice) -> np.ndarray:
        block = replicates(areas)
        return np.concatenate([block.completed[..., :n_seen], block.counts], axis=-1)

    def drawn(areas: slice) -> np.ndarray:
        if data.lower.size * n > _MOST_KEPT:
            return draw(areas)
        # Every estimate is tested on the same replicates, so they are kept if they are few.
        return cached(fit, (counts_and_replicates, areas), lambda: draw(areas))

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
            seen = replicates(areas).completed[wanted]
        fitted = mean.read(areas, wanted)
        if data.has_values:
            fitted /= data.offset[areas][wanted][:, None]
        return scale(seen) - scale(fitted)

    return Cases(data.in_likelihood, data.offset, mean.n_samples, read)


@dataclass(frozen=True)
class Block:
    """The `cases` (cell, sample) in the `wanted` cells of a slice of areas."""

    areas: slice
    wanted: np.ndarray
    cases: np.ndarray

    def sums(self, groups: np.ndarray, weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Σ weight·cases over the block's cells in each `chosen` group, as (group, sample)."""
        own = groups[self.areas][self.wanted]
        order = np.argsort(own, kind="stable")
        first, last = (np.searchsorted(own[order], chosen, side) for side in ("left", "right"))
        starts = np.concatenate([[0], np.cumsum(sizes := last - first)])
        cells = order[np.arange(starts[-1]) + np.repeat(first - starts[:-1], sizes)]
        factors = weights[self.areas][self.wanted][cells]
        if (sizes == 1).all():  # There is nothing to add up.
            found = self.cases[cells].astype(float, copy=False)
            return found if (factors == 1).all() else found * factors[:, None]
        return sparse.csr_array((factors, cells, starts), (len(chosen), len(own))) @ self.cases


class Adder:
    """Computes several sums of the same `Cases`, reading each block of draws once for all."""

    def __init__(self, cases: Cases) -> None:
        self.cases, cells = cases, cases.cells
        self._blocks = storage.slices(len(cells), cells[0].size * cases.n_samples)
        self._wanted = {by_area: np.zeros(cells.shape, dtype=bool) for by_area in (False, True)}
        self._pooled: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._kept: dict[slice, Block] = {}

    def sums(
        self, groups: np.ndarray, n_groups: int, by_area: bool, weights: np.ndarray | float = 1.0
    ) -> Callable[..., np.ndarray]:
        """Register Σ weight·cases over the cells of each group. Those of group −1 are left out.

        Return a function of some groups and a `Block`, which gives their sums (group, sample).
        `by_area` promises that each group lies within one area, and so within the block. Other sums
        need no block, and are ready after `pool`.
        """
        each = np.broadcast_to(weights, groups.shape)
        if self.cases.merged:
            each = np.where(split_by(self.cases.merged, groups, each), np.nan, each)
        self._wanted[by_area] |= groups >= 0
        if by_area:
            return lambda chosen, block: block.sums(groups, each, chosen)
        totals = np.zeros((n_groups, self.cases.n_samples))
        self._pooled.append((groups, each, totals))
        return lambda chosen, block=None: totals[chosen]

    def pool(self) -> None:
        """Accumulate the sums across areas that are not yet made, in one pass over the blocks."""

        def work(areas: slice) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
            block, parts = self._read(areas, by_area=False), []
            if keeps:
                self._kept[areas] = block
            for groups, weights, totals in self._pooled:
                chosen = np.setdiff1d(groups[areas], -1)
                parts.append((totals, chosen, block.sums(groups, weights, chosen)))
            return parts

        # If the sums within areas need the same cases, and those are few, they are not read again.
        across, n_threads = self._wanted[False], threads()
        keeps = (across == self._wanted[True]).all()
        keeps &= across.sum() * self.cases.n_samples <= _MOST_KEPT
        blocks = [areas for areas in self._blocks if across[areas].any()]
        # The blocks are added in their order, so the rounding is the same on any number of cores.
        for batch in batched(blocks, 2 * n_threads):
            for totals, chosen, sums in chain(*storage.in_threads(work, batch, n_threads)):
                totals[chosen] += sums
        self._wanted[False], self._pooled = np.zeros_like(across), []

    def run[T](
        self, chosen: np.ndarray, rows: Rows, finish: Callable[[np.ndarray, Block | None], T]
    ) -> list[T]:
        """Compute the sums, and list `finish(part, block)` for parts of the `chosen` rows.

        If the rows keep the areas apart, a part is those of one block. Otherwise there is one part,
        with no block.
        """
        self.pool()
        if "area" not in rows.by:
            return [finish(chosen, None)] if len(chosen) else []
        areas = rows.codes("area")[chosen]
        order = np.argsort(areas, kind="stable")
        chosen, areas = chosen[order], areas[order]

        def work(part: slice) -> list[T]:
            own = chosen[slice(*np.searchsorted(areas, [part.start, part.stop]))]
            if not len(own):
                return []
            return [finish(own, self._kept.pop(part, None) or self._read(part, by_area=True))]

        return [*chain(*storage.in_threads(work, self._blocks, threads()))]

    def _read(self, areas: slice, by_area: bool) -> Block:
        """Read the cases of a slice of areas that the sums `by_area`, or the others, need."""
        wanted = self._wanted[by_area][areas]
        return Block(areas, wanted, self.cases.read(areas, wanted))
