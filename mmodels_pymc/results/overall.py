"""The risk of many cells together, and how each area stands against it."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.explore import ratio
from mmodels_pymc.results.aggregates import totals
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import draws_last, over_blocks

ROUNDING = 1e-5  # Log-risks are single precision, so closer ones than this are equal.


def overall_risk(fit: Result, cells: np.ndarray) -> np.ndarray:
    """Each outcome's risk over some cells with counts, weighted by their offsets: (J, sample)."""
    data, sizes = fit.data, fit._posterior.sizes
    cases = np.zeros((len(data.outcomes), sizes["chain"] * sizes["draw"]))
    totals(fit, np.where(cells, np.arange(len(cases)), -1), cases.__setitem__)
    return ratio(cases, np.sum(data.offset, data._besides("outcome"), where=cells)[:, None])


def latest_periods(data: Data) -> np.ndarray:
    """The position of each outcome's last period with counts."""
    seen = data.in_likelihood.any(axis=data._besides("time", "outcome"))
    return len(data.periods) - 1 - seen[::-1].argmax(axis=0)


@dataclass(frozen=True)
class Standing:
    """The areas that have a count in each outcome's latest period, against them all together.

    Attributes
    ----------
    counted : (I, J)
    level : (J, sample)
        Their overall risk.
    p_above, p_highest : (I, J)
        The probabilities that an area's risk exceeds that level, and that it is the highest.
    """

    counted: np.ndarray
    level: np.ndarray
    p_above: np.ndarray
    p_highest: np.ndarray


def standing(fit: Result) -> Standing:
    """Compare the areas with each other, draw by draw, in a fit or a view that has no ages."""
    return fit._once(standing, lambda: _standing(fit))


def _standing(fit: Result) -> Standing:
    data, latest = fit.data, latest_periods(fit.data)
    outcomes = np.arange(len(latest))
    cells = data.in_likelihood & (np.arange(len(data.periods))[:, None] == latest)
    counted, level = cells.any(axis=1), overall_risk(fit, cells)

    def compare(areas: slice, log_risk: np.ndarray) -> tuple[np.ndarray, ...]:
        own = draws_last(log_risk[:, :, :, latest, outcomes])
        own[~counted[areas]] = -np.inf
        above = (own > np.log(level) + ROUNDING).mean(axis=-1)
        return above, own.max(axis=0), areas.start + own.argmax(axis=0)

    parts = over_blocks(compare, fit._posterior["log_risk"])
    above, tops, places = zip(*parts, strict=True)
    highest = np.take_along_axis(np.array(places), np.argmax(tops, axis=0)[None], axis=0)[0]
    times = np.column_stack([np.bincount(row, minlength=len(counted)) for row in highest])
    return Standing(counted, level, np.concatenate(above), times / level.shape[1])
