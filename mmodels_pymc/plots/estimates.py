"""The tables of estimates, effects and forecasts as values to draw, with their labels."""

import math
from collections.abc import Mapping
from dataclasses import replace
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import in_series
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.plots import layouts, style
from mmodels_pymc.plots.charts import draw_surface
from mmodels_pymc.plots.crude import pooled_counts
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.labels import effect_label, joined, per_people
from mmodels_pymc.plots.lines import draw_forecast, draw_lines, draw_over_baseline
from mmodels_pymc.plots.scales import Kind, ValueScale
from mmodels_pymc.results import forecasts, terms
from mmodels_pymc.results.effects import Effect
from mmodels_pymc.results.estimates import excess, tables
from mmodels_pymc.results.estimates.cells import eligible_cells, in_all
from mmodels_pymc.results.estimates.comparisons import Relative
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.estimates.shorthands import overall_level
from mmodels_pymc.results.families import default_scale, misses_cases

_MOST_SERIES = 24
_KINDS: dict[str, Kind] = {
    "duration": "level",
    "count": "count",
    "difference": "difference",
    "ratio": "ratio",
}


def has_own_levels(data: Grid) -> bool:
    """Whether the outcomes are different people, each standardised to their own crude rate."""
    if not data.standardised or data.population is None or not np.ptp(data.reference):
        return False
    return bool((abs(data.population - data.population[..., :1]) > 0).any())


def _rate_multiplier(quantity: Quantity) -> int:
    """The N of "per N people", for a rate or a difference of rates. Otherwise 1."""
    data, pooled = quantity.data, quantity.pooled
    is_rate = pooled.scale == "level" and data.rates and not (data.has_trials or data.has_values)
    if not (is_rate and quantity.has_unit):
        return 1
    levels = overall_level(pooled, by_age=False)
    return per_people(levels[levels > 0])


def _label(quantity: Quantity, people: int) -> str:
    """What an axis calls a quantity that is shown per so many `people`, in a few lines."""
    pooled = quantity.pooled
    own = pooled.label if people == 1 else f"{pooled.label} per {people:,}"
    lines, remarks = quantity.label.replace(pooled.label, own, 1).split("\n"), []
    if quantity.qualifier and quantity.qualifier not in own:
        comma = "," if lines[0].endswith(",") else ""
        lines[0] = f"{lines[0].rstrip(',')}, {quantity.qualifier.removeprefix('directly ')}{comma}"
    if misses_cases(quantity.fit) and "cases" not in own:
        remarks.append("true cases")
    if pooled.where:
        remarks.append(in_series(pooled.where))
    if remarks:
        lines.append(f"({'; '.join(remarks)})")
    text = "\n".join(style.text(line, 120) for line in lines)
    return text[0].upper() + text[1:]


def keyed_estimate(
    quantity: Quantity, table: pd.DataFrame, interval: float, chance: str = ""
) -> KeyedValues:
    """Lay out a quantity's table, about its usual value and in the unit of its label.

    `chance` is the label of the table's `p_exceed`.
    """
    data, pooled, people = quantity.data, quantity.pooled, _rate_multiplier(quantity)
    if not chance and "p_exceed" in table:
        chance = f"Probability that it is above {1 if quantity.scale == 'ratio' else 0}"
    is_level = quantity.scale == "level"
    kind = _KINDS.get(quantity.scale, default_scale(quantity.fit))
    if isinstance(quantity, Relative) and quantity.inner.scale == "count" and kind == "ratio":
        kind, chance = "level", ""  # These are shares, which have no usual value.
    is_apart = is_level and has_own_levels(data)
    scale = ValueScale(_label(quantity, people), kind, interval, chance, is_apart=is_apart)
    counted = data.in_likelihood | pooled.measure.is_of_held_out
    keyed = KeyedValues.of_table(data, scale, table).counting(counted & pooled.cells)
    if is_level:
        keyed = keyed.about(overall_level(pooled, "age" in quantity.by), people)
    else:
        keyed = keyed.times(people)
    on_axes = [selection for selection in pooled.where if selection.key in coords_of(data)]
    chosen = in_all(data, on_axes) & pooled.measure.cells
    for axis in keyed.whole_axes:
        kept = chosen.any(axis=other_axes(data, axis))
        if not kept.all():
            keyed = keyed.choosing(axis, np.flatnonzero(kept))
    return keyed


def draw_estimate(
    quantity: Quantity,
    table: pd.DataFrame,
    interval: float,
    cumulative: bool,
    only: Mapping[str, object],
) -> Figure:
    """Draw a quantity's `table`, or its running total, in the rows that `only` chooses.

    An excess over time in a few series is drawn as the counts over their baseline.
    """
    if cumulative:
        keyed = keyed_estimate(quantity, excess.running_total(quantity, interval), interval)
        scale = replace(keyed.scale, label=f"Cumulative {quantity.measure.label}")
        return layouts.draw(replace(keyed, scale=scale).only(**only))
    keyed = keyed_estimate(quantity, table, interval).only(**only)
    n_series = math.prod(len(keyed.keys[key]) for key in keyed.other_keys if key != "time")
    is_excess = quantity.measure.name == excess.Excess.name and not quantity.compared
    is_in_time = "time" in keyed.keys and only.get("time") is None
    if not (is_excess and is_in_time) or layouts.has_map(keyed) or n_series > _MOST_SERIES:
        return layouts.draw(keyed)
    keyed.require_values()
    baseline = tables.table(excess.baseline_of(quantity.pooled), interval)
    series = KeyedValues.of_table(quantity.data, keyed.scale, baseline).only(**only)
    for key in series.keys:
        known = series.known(key)
        series = series.take(key, range(known[0], known[-1] + 1) if key == "time" else known)
    chosen = [str(each) for each in quantity.pooled.where if each.key != "time"]
    label = style.text(joined(_observations_label(quantity.fit), *chosen), 60)
    return draw_over_baseline(series, np.isin(series.keys["time"], table["time"]), label)


def _observations_label(fit: Result) -> str:
    """What an axis calls a fit's observations."""
    return "Value" if fit.data.has_values else "Recorded cases" if misses_cases(fit) else "Cases"


def draw_effect(fit: Result, effect: Effect) -> Figure:
    """Draw a smooth, a season or the cohorts as a curve, and otherwise what suits the keys."""
    term, label = effect.term, fill(style.text(effect_label(fit, effect), 120), 28)
    scale = ValueScale(label, "level" if effect.meaning else default_scale(fit))
    keyed = KeyedValues.of(fit.data, scale, effect.keys, effect.values)
    if term and term.surface and "lag" in effect.keys:
        return draw_surface(keyed)
    if term and term.key and not terms_of(fit.model)[term.name].categories:
        return draw_lines(keyed, term.key, is_number=effect.name not in terms.cycles(fit))
    return layouts.draw(keyed, few=True)


def draw_totals_ahead(fit: Result, view: Result, interval: float, areas: object) -> Figure:
    """Draw the counts of a fit and of its forecast `view`, in chosen areas or in all together."""
    data, whose, by_area = fit.data, [], areas is not None
    kind: Kind = "level" if data.has_values else "count"
    scale = ValueScale(_observations_label(fit), kind, interval)
    # The past is of the same areas and ages as the forecast, or the two would not meet.
    among = eligible_cells(view).any(axis=1, keepdims=True) | by_area
    weights = data.offset if data.has_values else None
    keys = ["area", "time"] if by_area else ["time"]
    past = pooled_counts(data, None if by_area else keys, scale, weights, among)
    ahead = KeyedValues.of(view.data, scale, keys, forecasts.totals(view, interval, by_area))
    if (data.in_likelihood & ~among).any():
        whose.append("only what has a forecast")
    elif len(data.areas) > 1 and not by_area:
        whose.append("all areas")
    if data.ages:
        whose.append("all ages")
    figure = draw_forecast(past.only(areas=areas), ahead.only(areas=areas))
    return style.add_heading(figure, ", ".join(whose).capitalize())
