"""What the data lack in each cell, and how a reader is told of it."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.data.observations import Observations, observation_name
from mmodels_pymc.errors import counted
from mmodels_pymc.inference.result import Result, once_per_fit
from mmodels_pymc.results.estimates.cells import eligible_cells, forecast_cells
from mmodels_pymc.results.families import misses_cases


@dataclass(frozen=True)
class Gap:
    """One way in which some `cells` lack an exact observation of their own.

    Attributes
    ----------
    state
        What completes "The count is".
    consequence
        A sentence on what that means for an estimate.
    is_unseen
        Whether the fit had nothing at all from those cells, so that it predicts them.
    """

    name: str
    cells: np.ndarray
    state: str
    consequence: str
    is_unseen: bool


def own_bounds(data: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of each cell's own observation. NaN where it has none, or is part of a sum."""
    seen, bounds = Observations.of(data), np.full((2, data.lower.size), np.nan)
    is_single = np.diff(seen.matrix.indptr) == 1
    bounds[:, seen.cells[is_single]] = seen.lower[is_single], seen.upper[is_single]
    return bounds[0].reshape(data.shape), bounds[1].reshape(data.shape)


@once_per_fit
def gaps(fit: Result) -> list[Gap]:
    """The kinds of gap that a fit's data have. No cell is in two of them."""
    return _gaps_among(fit.data, eligible_cells(fit))


def _gaps_among(data: Grid, eligible: np.ndarray) -> list[Gap]:
    lower, upper = own_bounds(data)
    is_seen = np.zeros(data.shape, dtype=bool)
    is_seen.flat[Observations.of(data).matrix.indices] = True
    bounds, unseen = held_out_bounds(data), eligible & ~is_seen
    is_held = unseen & (False if bounds is None else ~np.isnan(bounds[0]))
    # A period has come if its outcome has held-out counts in it or after it.
    has_held = is_held.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    has_come = np.logical_or.accumulate(has_held[:, ::-1], axis=1)[:, ::-1]
    is_ahead = unseen & ~has_come & forecast_cells(data)
    leans = "Such an estimate leans more on the rest of the data."
    predicted = "Such an estimate is the model’s prediction."
    kinds = [
        Gap("suppressed", lower < upper, "suppressed (only a range is known)", leans, False),
        Gap("in a total", is_seen & np.isnan(lower), "known only as part of a total", leans, False),
        Gap("no data", unseen & ~is_held & ~is_ahead, "missing", predicted, True),
        Gap("held out", is_held, "held out, to compare with a forecast", predicted, True),
        Gap("forecast", is_ahead, "yet to come", "Such an estimate is a forecast.", True),
    ]
    return [gap for gap in kinds if gap.cells.any()]


def notes(fit: Result) -> list[str]:
    """A sentence on each thing that a fit's data lack."""
    found = notes_on(fit.data, eligible_cells(fit))
    if misses_cases(fit):
        found.append("Some cases go unrecorded. The model assumes how many: the data cannot tell.")
    return found


def notes_on(data: Grid, eligible: np.ndarray) -> list[str]:
    """A sentence on each kind of gap among the `eligible` cells, and on the cells that are not."""
    found, kinds, seen = [], _gaps_among(data, eligible), observation_name(data)
    total = int(eligible.sum()) - sum(int(x.cells.sum()) for x in kinds if x.name == "forecast")
    for gap in kinds:
        if gap.name == "forecast":
            first = np.flatnonzero(gap.cells.any(axis=other_axes(data, "time")))[0]
            is_whole = not data.in_likelihood[:, first:].any()
            which = "Estimates" if is_whole else "Some estimates"
            found.append(f"{which} from {data.periods[first]} on are forecasts.")
            continue
        number = int(gap.cells.sum())
        share = f" ({number / total:.0%})" if 0.01 <= number / total <= 0.99 else ""
        verb = "is" if number == 1 else "are"
        found.append(f"{number:,} of the {total:,} {seen}s{share} {verb} {gap.state}.")
    is_empty = ~eligible.any(axis=other_axes(data, "area"))
    if is_empty.any():
        found.append(f"There is no estimate for {counted(int(is_empty.sum()), 'area')}.")
    # A cell with nobody in it has an offset of 0, and lacks nothing.
    if absent := int(np.isnan(data.offset)[~is_empty].sum()):
        found.append(f"The table lacks {counted(absent, 'row')}, or what an estimate needs there.")
    if omitted := int((~eligible & (data.offset > 0))[~is_empty].sum()):
        found.append(
            f"There is no estimate for {counted(omitted, 'row')}, for want of a factor that the "
            "model uses, or of its earlier values."
        )
    return found
