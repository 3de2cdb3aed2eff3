"""Which periods can be compared without mistaking the season for a trend."""

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.calendar.cycles import periods_in_year
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.results import terms

_CYCLES = (4, 12, 13, 26, 52, 365)


def periods_per_year(fit: Result) -> float:
    """How many periods make a year: 1 unless they are parts of years, ∞ if no part recurs.

    A longer cycle that the model has takes the place of the year.
    """
    per_year = periods_in_year(fit.data.periods, fit.data.weeks) or _fitted_cycle(fit)
    return max([per_year, *terms.cycles(fit).values()])


def are_modelled(fit: Result) -> bool:
    """Whether a term takes the seasons of the year out of the trend."""
    return max(terms.cycles(fit).values(), default=0) > 0.95 * periods_per_year(fit)


def _fitted_cycle(fit: Result) -> int:
    """For periods that are only numbered: the lag at which the temporal pattern repeats, or 1.

    Values a cycle apart are far closer than those half a cycle apart, which no trend brings about.
    """
    if "temporal" not in posterior_of(fit):
        return 1
    seen = np.flatnonzero(fit.data.in_likelihood.any(axis=other_axes(fit.data, "time")))
    means = posterior_of(fit)["temporal"].mean(("chain", "draw")).to_numpy()
    pattern = means[seen[0] : seen[-1] + 1]

    def spread(lag: int) -> float:
        """Return the variance of the temporal term's differences at a lag, summed over outcomes."""
        return (pattern[lag:] - pattern[:-lag]).var(axis=0).sum()

    possible = (lag for lag in _CYCLES if len(pattern) >= lag + max(lag, 8))
    return next((lag for lag in possible if 4 * spread(lag) < spread(lag // 2)), 1)


def like_periods(counted: np.ndarray, per_year: float) -> tuple[np.ndarray, np.ndarray]:
    """The positions of early periods with counts, and of those a whole number of years later.

    The later ones lie in the last year with counts. The earlier ones are the earliest that pair
    with as many of them as any do. Both are empty if no season has counts twice.
    """
    seen = np.flatnonzero(counted)
    best = seen[:0], seen[:0]
    last_year = seen[seen > seen[-1] - min(per_year, len(counted)) + 0.5]
    for years in range(1, int((len(counted) - 0.5) / per_year) + 1):
        shift = round(years * per_year)
        later = last_year[np.isin(last_year - shift, seen)]
        if len(later) >= len(best[1]):
            best = later - shift, later
    return best
