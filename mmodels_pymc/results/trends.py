"""Each outcome's change between its first and its last counts: overall, and in the typical area."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.results import seasons, summaries, terms
from mmodels_pymc.results.estimates import predictive_test, tables
from mmodels_pymc.results.estimates.cells import select_positions
from mmodels_pymc.results.estimates.comparisons import Contrast
from mmodels_pymc.results.estimates.measures import Risk
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.families import default_scale, likelihood

type Summary = dict[str, float]


@dataclass(frozen=True)
class OutcomeChange:
    """One outcome's risk in its last periods with counts over that in its first, in like seasons.

    Under the identity link, each ratio below is a difference.

    Attributes
    ----------
    early, late : tuple of int
        The periods' positions. Both are empty if no season has counts in two years.
    typical : dict or None
        The ratio in exp(Γ), the sum of the terms over time alone. Every area weighs the same in
        it, and it is adjusted for the regressors.
    quantity, overall
        The ratio of the risks of all cells with counts at both times, standardised for any ages;
        and its summary. None if there are no such cells.
    is_partial : bool
        Whether some count is left out, for want of its pair.
    caution : str
        That of the predictive test, if the counts contradict the overall ratio.
    """

    outcome: int
    early: tuple[int, ...]
    late: tuple[int, ...]
    typical: Summary | None = None
    quantity: Quantity | None = None
    overall: Summary | None = None
    is_partial: bool = False
    caution: str = ""


def terms_in_time(fit: Result) -> list[str]:
    """The names of the terms that vary over time and no other axis but the outcome."""
    return [name for name, axes in terms.patterns(fit).items() if axes == ("time",)]


def sum_in_time(fit: Result) -> xr.DataArray:
    """The draws of Γ, the sum of the terms over time alone, as (chain, draw, time, outcome)."""
    first, *others = (posterior_of(fit)[name] for name in terms_in_time(fit))
    return sum(others, first)


def changes(fit: Result) -> list[OutcomeChange]:
    """Return each outcome's change in risk from its first periods with counts to its last.

    Like seasons are compared. An outcome needs counts in two periods, and the model a term over
    time alone.
    """
    if not terms_in_time(fit):
        return []
    data, per_year = fit.data, seasons.periods_per_year(fit)
    pattern, found = summaries.draws_last(sum_in_time(fit).to_numpy()), []
    alike: dict[tuple[tuple[int, ...], ...], list[OutcomeChange]] = defaultdict(list)
    for j, seen in enumerate(data.in_likelihood.any(axis=other_axes(data, "time", "outcome")).T):
        if seen.sum() < 2:
            continue
        early, late = seasons.like_periods(seen, per_year)
        change = OutcomeChange(j, tuple(early.tolist()), tuple(late.tolist()))
        if not len(late):
            found.append(change)
            continue
        before, after = pattern[early, j], pattern[late, j]
        if likelihood(fit).is_additive:
            draws = after.mean(axis=0) - before.mean(axis=0)
        else:
            draws = np.exp(after).sum(axis=0) / np.exp(before).sum(axis=0)
        typical = {name: float(x) for name, x in summaries.moments(draws, 0.95).items()}
        paired = data.in_likelihood[:, early][..., j] & data.in_likelihood[:, late][..., j]
        ages = tuple(np.flatnonzero(paired.any(axis=(0, 1))).tolist())
        alike[change.early, change.late, ages].append(replace(change, typical=typical))
    for (_, _, ages), group in alike.items():
        found += _with_overall(fit, group, ages) if ages else group
    return sorted(found, key=lambda change: change.outcome)


def _with_overall(
    fit: Result, group: list[OutcomeChange], ages: tuple[int, ...]
) -> list[OutcomeChange]:
    """Return the `group` of changes, each with its late-to-early ratio of pooled risks added.

    The outcomes have the same periods and `ages`, so one pass serves. Under the identity link the
    ratio is a difference.
    """
    data, counted = fit.data, fit.data.in_likelihood
    early, late = list(group[0].early), list(group[0].late)
    paired = np.zeros_like(counted)
    paired[:, early] = paired[:, late] = counted[:, early] & counted[:, late]
    where = [select_positions(data, "outcome", [change.outcome for change in group])]
    if len(ages) < len(data.ages):
        where.append(select_positions(data, "age", ages))
    pooled = Pooled(Risk(fit).standardised() or Risk(fit), ("outcome",), tuple(where), paired)
    levels = (select_positions(data, "time", periods) for periods in (late, early))
    quantity = Contrast(pooled, "time", default_scale(fit), *levels)
    rows, caution = tables.table(quantity).to_dict("records"), predictive_test.caution(quantity)
    unpaired = (counted & ~paired)[:, early + late].any(axis=other_axes(data, "outcome"))
    return [
        replace(
            change,
            quantity=quantity,
            overall={name: row[name] for name in ("mean", "sd", "lower", "upper", "median")},
            is_partial=bool(unpaired[change.outcome]),
            caution=caution if change is group[0] else "",
        )
        for change, row in zip(group, rows, strict=True)
    ]
