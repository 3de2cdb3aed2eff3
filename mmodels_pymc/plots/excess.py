"""Held-out counts over their baseline, and the running total of their excess."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.plots import layouts, style
from mmodels_pymc.plots.estimates import keyed_estimate
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.results.estimates import excess, tables
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.families import misses_cases

_MOST_SERIES = 24


def draw_excess(
    quantity: Quantity,
    table: pd.DataFrame,
    interval: float,
    cumulative: bool,
    only: Mapping[str, object],
) -> Figure:
    """Draw the `table` of an excess, or its running total, in the rows that `only` chooses.

    An excess over time in a few series is drawn as the counts over their baseline.
    """
    if cumulative:
        keyed = keyed_estimate(quantity, excess.running_total(quantity, interval), interval)
        scale = replace(keyed.scale, label=f"Cumulative {quantity.pooled.measure.label}")
        return layouts.draw(replace(keyed, scale=scale).only(**only))
    keyed = keyed_estimate(quantity, table, interval).only(**only)
    n_series = math.prod(len(keyed.keys[key]) for key in keyed.other_keys if key != "time")
    is_plain = quantity.pooled.measure.name == excess.Excess.name and not quantity.compared
    is_in_time = "time" in keyed.keys and only.get("time") is None
    if not (is_plain and is_in_time) or layouts.has_map(keyed) or n_series > _MOST_SERIES:
        return layouts.draw(keyed)
    keyed.require_values()
    baseline = tables.table(excess.baseline_of(quantity.pooled), interval)
    series = KeyedValues.of_table(quantity.data, keyed.scale, baseline).only(**only)
    for key in series.keys:
        series = series.take(key, _span(series.known(key), key))
    periods = np.isin(series.keys["time"], table["time"])
    return _draw_over_baseline(series, periods, _name_of_counts(quantity))


def _span(known: np.ndarray, key: str) -> np.ndarray:
    """The positions to show along a key: those that are `known`, and in time any between them."""
    return np.arange(known[0], known[-1] + 1) if key == "time" else known


def _name_of_counts(quantity: Quantity) -> str:
    """What an axis calls the observations, with any cells that `where` chose but the periods."""
    name = "Recorded cases" if misses_cases(quantity.fit) else "Cases"
    if quantity.data.has_values:
        name = "Value"
    chosen = [str(each) for each in quantity.pooled.where if each.key != "time"]
    return style.text(style.joined(name, *chosen), 60)


def _draw_over_baseline(series: KeyedValues, is_held_out: np.ndarray, label: str) -> Figure:
    """Draw each series' `observed` counts over its baseline, and shade the held-out periods."""
    values, statistic = series.along("time"), series.statistic
    titles = series.titles(*(key for key in series.keys if key != "time"))
    size = (7.0, 3.4) if len(titles) == 1 else (4.0, 2.7)
    figure, axes = style.panels(titles, size, sharex=True)
    style.label_positions(axes[0].xaxis, series.names("time"), 64 if len(titles) == 1 else 34)
    x, colour = np.arange(len(is_held_out)), style.LINE_COLOURS[0]
    starts, ends = (
        np.flatnonzero(np.diff(is_held_out, prepend=False, append=False)).reshape(-1, 2).T
    )
    name = f"Baseline: {statistic} and {100 * series.scale.interval:g}% prediction interval"
    entries: dict[str, Any] = {}
    for ax, (n, j) in zip(axes, np.ndindex(values["mean"].shape[1:]), strict=True):
        own = {column: array[:, n, j] for column, array in values.items()}
        (entries["Observed"],) = ax.plot(
            x, own["observed"], "k.-", linewidth=0.8, markersize=6 if len(x) <= 60 else 3, zorder=3
        )
        band = ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        entries[name] = band, *ax.plot(x, own[statistic], color=colour)
        for start, end in zip(starts, ends, strict=True):
            entries["Held out"] = ax.axvspan(start - 0.5, end - 0.5, color="0.92", lw=0, zorder=0)
        style.scale_axis(ax.yaxis, is_log=False)
    figure.supylabel(label, fontsize=10)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    return figure
