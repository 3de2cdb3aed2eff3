"""Counts drawn from a fit, a block of areas at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from zlib import crc32

import numpy as np
import xarray as xr
from scipy import stats

from mmodels_pymc.model.families import NegativeBinomial
from mmodels_pymc.results import first_release
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import draws_last, over_blocks
from mmodels_pymc.structure.simulate import draw_counts


@dataclass(frozen=True)
class Replicates:
    """A count for each draw in a block of areas. Arrays are (areas, T, J, sample).

    Attributes
    ----------
    mean, tau
        What each count was drawn from. τ is None for Poisson counts.
    within_ranges
        Each suppressed count drawn again, given its range. NaN in the other cells.
    """

    areas: slice
    mean: np.ndarray
    tau: np.ndarray | None
    counts: np.ndarray
    within_ranges: np.ndarray


def dispersion(fit: Result) -> xr.DataArray | None:
    """The draws of a negative binomial's τ, or of log τ in each cell if it has a regression."""
    if not isinstance(fit.model.family, NegativeBinomial):
        return None
    return fit._posterior["dispersion" if "dispersion" in fit._posterior else "log_dispersion"]


def replicate[T](fit: Result, function: Callable[[Replicates], T], every: int = 1) -> list[T]:
    """Call a function on the replicates of each block, from one draw in `every`."""
    data, kept, spread = fit.data, {"draw": slice(None, None, every)}, dispersion(fit)
    ranged = (data.lower < data.upper) & data.in_likelihood
    offset, streams = data.offset, _streams(fit)

    def work(areas: slice, log_risk: np.ndarray) -> T:
        mean, tau = np.exp(draws_last(log_risk)) * offset[areas, ..., None], None
        if spread is not None and "area" in spread.dims:
            tau = np.exp(draws_last(spread.isel({**kept, "area": areas}).to_numpy()))
        elif spread is not None:
            tau = np.broadcast_to(spread.isel(kept).to_numpy().ravel(), mean.shape)
        counts, within = np.empty(mean.shape), np.full(mean.shape, np.nan)
        for cells, rng in streams(areas):
            own = tuple(cells.T)
            counts[own] = draw_counts(mean[own], None if tau is None else tau[own], rng)
            if ranged[areas][own].any():
                own = tuple(cells[ranged[areas][own]].T)
                lower, upper = (bound[areas][own][:, None] for bound in (data.lower, data.upper))
                within[own] = _within(
                    lower, upper, mean[own], None if tau is None else tau[own], rng
                )
        return function(Replicates(areas, mean, tau, counts, within))

    return over_blocks(work, fit._posterior["log_risk"].isel(kept))


type _Stream = tuple[np.ndarray, np.random.Generator]


def _streams(fit: Result) -> Callable[[slice], Iterator[_Stream]]:
    """What splits a block's cells into rows of (area, time, outcome), each set with a generator.

    An area's counts have a stream of their own, keyed by its label, so that neither empty rows nor
    the order of the outcomes moves them.
    """
    data, counted = fit.data, fit.data.in_likelihood
    order = np.argsort(np.array(data.outcomes), kind="stable")

    def by_area(areas: slice) -> Iterator[_Stream]:
        for row, label in enumerate(data.areas[areas]):
            for has_count in (True, False):
                time, outcome = np.nonzero(counted[areas][row][:, order] == has_count)
                if len(time):
                    rng = np.random.default_rng([fit.seed, crc32(label.encode()), has_count])
                    yield np.column_stack([np.full_like(time, row), time, order[outcome]]), rng

    def by_block(areas: slice) -> Iterator[_Stream]:
        cells = np.argwhere(np.ones_like(counted[areas]))
        yield cells, np.random.default_rng([fit.seed, areas.start])

    return by_block if first_release.made(fit) else by_area


def _within(
    lower: np.ndarray,
    upper: np.ndarray,
    mean: np.ndarray,
    tau: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw counts (cell, sample) within their ranges, by the Gumbel-max trick."""
    family, shape = (
        (stats.poisson, [mean]) if tau is None else (stats.nbinom, [tau, 1 / (1 + mean / tau)])
    )
    best, drawn = np.full(mean.shape, -np.inf), lower
    for step in range(int((upper - lower).max()) + 1):
        score = np.where(
            lower + step <= upper,
            family.logpmf(lower + step, *shape) + rng.gumbel(size=mean.shape),
            -np.inf,
        )
        best, drawn = np.maximum(score, best), np.where(score > best, lower + step, drawn)
    return drawn
