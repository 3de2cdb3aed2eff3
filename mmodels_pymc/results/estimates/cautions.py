"""Reasons to doubt one estimate: it compares unlike things, or the counts contradict it.

Each search returns the text of its caution, or "" if it finds nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import cell_name, coords_of, other_axes
from mmodels_pymc.data.columns import key_levels, outcome_columns
from mmodels_pymc.data.labels import noun
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import counted, in_series, remedy
from mmodels_pymc.results import cautions as of_fit
from mmodels_pymc.results import seasons
from mmodels_pymc.results.estimates import margins, predictive_test, tables
from mmodels_pymc.results.estimates.cells import (
    Selection,
    axes_of,
    eligible_cells,
    latest_periods,
    select_positions,
    with_risks,
)
from mmodels_pymc.results.estimates.comparisons import Comparison, Relative, Trend
from mmodels_pymc.results.estimates.excess import Excess, RelativeExcess
from mmodels_pymc.results.estimates.measures import Attributable
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity
from mmodels_pymc.results.estimates.references import is_own_standard
from mmodels_pymc.results.families import default_scale
from mmodels_pymc.results.terms import term_for, uncrossed

_HALF_A_MONTH = np.pi / 12  # on the circle of the year
_MOST_OMITTED = {"total": 0.01, "other": 0.1}  # The share of a row's offset that may have no risk.


def cautions(quantity: Quantity) -> list[str]:
    """List the fit's cautions that concern a quantity, and then the quantity's own."""
    return [text for _, text in by_cause(quantity)]


def by_cause(quantity: Quantity) -> list[tuple[str, str]]:
    """List a quantity's cautions as (cause, text). Several may have the same cause."""
    fit, axes, cells = quantity.fit, predictive_test.resolved_axes(quantity), quantity.pooled.cells
    outcomes = np.flatnonzero(cells.any(axis=other_axes(fit.data, "outcome"))).tolist()
    found = of_fit.concerning(fit, "estimate")
    for pair in margins.PAIRS:
        # A loaded fit remembers its own cautions, so a margin is tested again only if it failed.
        for cause in of_fit.concerning(fit, " × ".join(pair)) if axes >= set(pair) else ():
            found[cause] = margins.caution(pair, fit, outcomes)
    found |= {
        "crude_rates": _crude_rates(quantity),
        "own_standards": _own_standards(quantity),
        "uneven_cells": _uneven_cells(quantity),
        "moving_cells": _moving_cells(quantity),
        "omitted_cells": _omitted_cells(quantity),
        "uneven_spans": _uneven_spans(quantity),
        "mixed_forecasts": _mixed_forecasts(quantity),
        "other_seasons": _other_seasons(quantity),
        "assumed_away": _assumed_away(quantity),
        "uncertain_baseline": _uncertain_baseline(quantity),
        "predictive_test": predictive_test.caution(quantity),
    }
    pairs = [(cause, text) for cause, text in found.items() if text]
    if scenario := quantity.measure.scenario:
        pairs += [("given", text) for text in scenario.cautions(cells)]
    return pairs + [("measure", text) for text in quantity.cautions(quantity.by, ())]


def of_ranks(quantity: Quantity) -> list[str]:
    """The further cautions on ranks, which compare the areas even if the quantity does not."""
    return [text for _, text in on_comparing_areas(quantity)]


def on_comparing_areas(quantity: Quantity) -> list[tuple[str, str]]:
    """The cause and the text of each caution that comes of comparing a quantity's areas."""
    if "area" in quantity.compared:
        return []
    is_signed = quantity.compared or quantity.scale == "difference"
    relative = Relative(
        quantity, "area", "difference" if is_signed else default_scale(quantity.fit)
    )
    crude = _crude_rates(relative) if quantity.scale == "level" else ""
    found = ("assumed_away", _assumed_away(relative)), ("crude_rates", crude)
    return [(cause, text) for cause, text in found if text]


def _assumed_away(quantity: Quantity) -> str:
    """A caution if a quantity compares two axes at once, and the model has no such interaction."""
    if quantity.pooled.scale == "count" or isinstance(quantity.measure, Excess | Attributable):
        return ""
    compared = axes_of(quantity.data, *quantity.compared)
    for axes in uncrossed(quantity.fit):
        if compared >= set(axes):
            return (
                f"This asks how {' and '.join(axes)} act together, and the model assumes that they "
                "do not. Whatever it shows comes from the weights of the cells, however sure it "
                f"seems. The model has no {term_for(axes)}."
            )
    return ""


def _disagreement(quantity: Quantity, other: Quantity | None) -> str:
    """Name rows in which `other` has its median outside a quantity's 95% interval, or no value."""
    if other is None:
        return ""
    (rows, own), plan = tables.summarise(quantity), other.planned()
    theirs = tables.medians(plan)
    beyond = np.maximum(own["lower"] - theirs, theirs - own["upper"])
    if (is_outside := beyond > 1e-4 * abs(theirs)).any():
        n = int(np.argmax(np.where(is_outside, beyond, 0)))
        return (
            f"it lies outside the interval in {counted(int(is_outside.sum()), 'row')}: for "
            f"{rows.name(n)} it is {theirs[n]:.3g}, and not {own['median'][n]:.3g}"
        )
    if (is_empty := ~plan.present & ~np.isnan(own["median"])).any():
        return (
            f"it has no value in {counted(int(is_empty.sum()), 'row')}, first for "
            f"{rows.name(int(is_empty.argmax()))}"
        )
    return ""


def _crude_rates(quantity: Quantity) -> str:
    """A caution if standardising for age would move a comparison out of its 95% interval."""
    standardised = quantity.measure.standardised()
    if not (quantity.compared and standardised and quantity.pools_ages):
        return ""
    if any(axes_of(quantity.data, key) == {"age"} for key in (*quantity.by, *quantity.compared)):
        return ""
    if not (found := _disagreement(quantity, _replaced(quantity, Pooled, measure=standardised))):
        return ""
    name, advice = "rates", "use the measure 'smr', or give"
    if quantity.data.has_values:
        name, advice = "means", "give"
    elif _compares_outcomes(quantity):  # Each outcome's smr is against its own rates.
        advice = "give"
    text = (
        f"This compares crude {name}, which also move with the ages of the population. "
        f"Standardised for age, {found}. To compare like with like, {advice}"
    )
    return remedy(text, standard="study")


def _uncertain_baseline(quantity: Quantity) -> str:
    """A caution if the error in a relative excess's denominator would widen its interval by 10%.

    For an excess r, the variance that comes from the baseline's mean would grow by (1 + r)². That
    is at most the part of the predicted count's variance that exceeds the Poisson's.
    """
    if not isinstance(quantity.measure, RelativeExcess):
        return ""
    rows, own = tables.summarise(quantity.pooled)
    poisson = 0 if quantity.data.has_values else ratio(1 / own["baseline"], own["sd"] ** 2)
    widening = np.sqrt(1 + ((1 + own["mean"]) ** 2 - 1) * np.clip(1 - poisson, 0, 1))
    if not (widening > 1.1).any():
        return ""
    n = int(np.nanargmax(widening))
    return (
        "A relative excess takes its baseline as known, which makes the interval of a large one "
        f"too narrow. For {rows.name(n) or 'the total'}, the error in the baseline would widen it "
        f"up to {widening[n]:.1f} times. The interval of the measure 'excess' has no such fault."
    )


def _compares_outcomes(quantity: Quantity) -> bool:
    """Whether a quantity compares the outcomes, or the levels of a column that makes them."""
    return bool({"outcome", *outcome_columns(quantity.data)} & set(quantity.compared))


def _own_standards(quantity: Quantity) -> str:
    """A caution on comparing outcomes whose expected counts each come from their own counts."""
    data = quantity.data
    if not _compares_outcomes(quantity) or (data.rates and not data.standardised):
        return ""
    if quantity.pooled.scale == "count" or data.has_values or not is_own_standard(data):
        return ""
    return (
        "Each outcome's expected counts come from its own cases, so over all cells the outcomes' "
        f"levels are {'their crude rates' if data.rates else '1'}, whatever their ages. To compare "
        "them, read the data with common reference_rates, or with age= and then give standard=."
    )


def _contrasted_on(quantity: Quantity, axis: str) -> list[Selection]:
    """The levels and references of the contrasts whose key varies along one axis alone."""
    return [x for x in quantity.selections if axes_of(quantity.data, x.key) == {axis}]


def _uneven_cells(quantity: Quantity) -> str:
    """A caution if the areas, periods or outcomes in a table do not pool the same cells."""
    data, pooled = quantity.data, quantity.pooled
    chosen = pooled.listed & pooled.among
    has_value = ~np.isnan(data.offset) & with_risks(quantity.fit)
    kept = [key for key in quantity.by if key != "outcome"]
    shown = [axes_of(data, key) for key in (*kept, *quantity.compared)]
    # What `relative` compares stays a key, and is pooled in its reference.
    apart = {key for key in quantity.by if key not in quantity.compared}
    if pooled.scale != "count" and not pooled.measure.standardised():
        apart.add("age")  # The measure allows for the ages that a row has.
    for axis in ("time", "area", "outcome"):
        over = [other for other in coords_of(data) if other not in (axis, *apart)]
        if axis == "area" and "time" in quantity.compared and "area" not in quantity.compared:
            over = [other for other in over if other != "time"]
        if {axis} not in shown or not over:
            continue
        levels = [each.cells for each in _contrasted_on(quantity, axis)]
        cells = chosen & np.any(levels, axis=0) if levels else chosen
        known, position = cells & has_value, list(coords_of(data)).index
        has_level = known.any(axis=tuple(map(position, over)), keepdims=True)
        gaps = cells & ~known & has_level & known.any(axis=position(axis), keepdims=True)
        if gaps.any():
            return (
                f"The {noun(axis)}s here do not pool the same cells, since "
                f"{counted(int(gaps.sum()), 'cell')} had no row or no offset, first for "
                f"{cell_name(data, np.argwhere(gaps)[0])}. That alone can make a difference. Add "
                f"those rows with an empty {observation_name(quantity.fit.data)}, or choose "
                "complete "
                f"{in_series(f'{noun(x)}s' for x in over if len(coords_of(data)[x]) > 1)} "
                "with where."
            )
    return ""


def _moving_cells(quantity: Quantity) -> str:
    """A caution if periods are compared, and between them an area enters, leaves or changes a row.

    A column of groups may be reissued, and areas may be held out from different periods.
    """
    data, pooled = quantity.data, quantity.pooled
    keys = dict.fromkeys((*quantity.by, *quantity.compared))
    in_time = [key for key in keys if axes_of(data, key) == {"time"}]
    if not set(in_time) & set(quantity.compared) or ("area" in quantity.by and not data.ages):
        return ""
    levels = [each.cells for each in _contrasted_on(quantity, "time")]
    cells = pooled.cells & np.any(levels, axis=0) if levels else pooled.cells
    periods = cells.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    known = periods & pooled.among & eligible_cells(quantity.fit)
    if pooled.measure.is_of_held_out:  # It has its own caution on the cells with no count.
        known &= pooled.measure.cells | data.in_likelihood
    row = pooled.rows(tuple(key for key in keys if key not in in_time)).of_cell
    highest = np.where(known, row, -1).max(axis=1, keepdims=True)
    if not (moved := known & (row != highest)).any():
        return ""
    n_areas = int(moved.any(axis=other_axes(data, "area")).sum())
    return (
        f"The periods here do not pool the same cells, since {counted(n_areas, 'area')} entered, "
        f"left or changed a group: see {cell_name(data, np.argwhere(moved)[0])}. That alone can "
        "make a difference. Use groups that stay the same, or choose the other areas with where."
    )


def _omitted_cells(quantity: Quantity) -> str:
    """A caution if a row has a value, and yet much of its offset is in cells with no risk."""
    pooled, offset = quantity.pooled, quantity.data.offset
    if pooled.measure.is_of_held_out or not (omitted := quantity.omitted).any():
        return ""
    rows = pooled.rows(pooled.by)
    lost, kept = rows.total(offset, omitted), rows.total(offset, pooled.cells)
    shares = np.where(kept > 0, ratio(lost, lost + kept), 0)
    if shares.max() <= _MOST_OMITTED["total" if pooled.scale == "count" else "other"]:
        return ""
    n = int(shares.argmax())
    return (
        "Cells that lack a covariate or its earlier values have no estimate, and are left out. For "
        f"{rows.name(n)} they are {shares[n]:.0%} of it, first "
        f"{cell_name(quantity.data, np.argwhere(omitted & (rows.of_cell == n))[0])}. Supply those "
        "values, or choose the other cells with where."
    )


def _periods_in(quantity: Quantity, level: Selection) -> np.ndarray:
    """The positions of the periods in which a quantity has cells at one level of a contrast."""
    cells = level.cells & quantity.pooled.cells
    return np.flatnonzero(cells.any(axis=other_axes(quantity.data, "time")))


def _uneven_spans(quantity: Quantity) -> str:
    """A caution on a contrast of the cases in spans of different lengths."""
    levels = _contrasted_on(quantity, "time")[:2]
    lengths = [len(_periods_in(quantity, level)) for level in levels]
    if not quantity.pooled.is_total or len(set(lengths)) < 2:
        return ""
    return (
        f"This sets the cases of {counted(lengths[0], 'period')} against those of {lengths[1]}. "
        f"For a change, contrast equal spans, or the measure {quantity.measure.per_head!r}."
    )


def _mixed_forecasts(quantity: Quantity) -> str:
    """A caution if one value mixes periods that have counts with periods that are forecast."""
    data, measure = quantity.data, quantity.measure
    if not quantity.has_forecasts:
        return ""
    ahead, reference = quantity.pooled.forecasts, measure.reference
    if reference is None or reference.cells is None or not (reference.cells & ahead).any():
        if "time" in quantity.by and "time" not in quantity.compared:
            return ""
        rows, cells = quantity.pooled.rows(quantity.by), quantity.pooled.cells
        levels = [cells & level.cells for level in _contrasted_on(quantity, "time")] or [cells]
        if "time" not in quantity.by and not any(
            (rows.total(ahead, level) * rows.total(~ahead, level)).any() for level in levels
        ):
            return ""
    seen = observation_name(quantity.fit.data)
    text = f"This mixes forecast periods with those that have {seen}s. To leave them out, give"
    return remedy(text, where={"time": f"..{data.periods[latest_periods(data).min()]}"})


def _direction(quantity: Quantity, level: Selection, cycle: float) -> complex:
    """The circular mean of exp(2πi·t/cycle) over a level's periods t. Whole years give 0."""
    return complex(np.exp(2j * np.pi * _periods_in(quantity, level) / cycle).mean())


def _other_seasons(quantity: Quantity) -> str:
    """A caution if the seasons move a trend, or a contrast is of different seasons."""
    levels = _contrasted_on(quantity, "time")[:2]
    in_time = [key for key in quantity.compared if axes_of(quantity.data, key) == {"time"}]
    if not in_time:
        return ""
    if (cycle := seasons.periods_per_year(quantity.fit)) == 1:
        return ""
    advice = "For a change, contrast whole years, or the same seasons of two years."
    if levels and np.isfinite(cycle):
        first, second = (_direction(quantity, level, cycle) for level in levels)
        if abs(first - second) > _HALF_A_MONTH:
            return (
                f"The periods of {levels[0]} and of {levels[1]} are different parts of the year, "
                f"so this holds any seasonal difference too. {advice}"
            )
    elif in_time != ["time"] and np.isfinite(cycle):
        key, size = in_time[0], len(key_levels(quantity.data, in_time[0])[1])
        each = [select_positions(quantity.data, key, [n]) for n in range(size)]
        used = [level for level in each if len(_periods_in(quantity, level))]
        partial = [x for x in used if abs(_direction(quantity, x, cycle)) > _HALF_A_MONTH]
        if 0 < len(partial) < len(used):  # If all are partial, the user is comparing seasons.
            return (
                f"The periods of {partial[0]} are only a part of the year, unlike the others, so "
                f"this holds any seasonal difference too. {advice}"
            )
    if found := _disagreement(quantity, _replaced(quantity, Trend, cycle=cycle)):
        return f"The seasons move this trend, or may. Between like seasons, {found}. {advice}"
    return ""


def _replaced(quantity: Quantity, kind: type[Pooled | Trend], **fields: Any) -> Quantity | None:
    """Copy a quantity with new fields in its part of one `kind`. None if it has no such part."""
    if isinstance(quantity, kind):
        return replace(quantity, **fields)
    if isinstance(quantity, Comparison) and (inner := _replaced(quantity.inner, kind, **fields)):
        return replace(quantity, inner=inner)
    return None
