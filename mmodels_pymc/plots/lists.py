"""Short lists in order: the areas that rank highest, and the counts that surprise most."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.data.axes import area_names, coords_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.criteria import BAD_K, is_unreliable
from mmodels_pymc.plots import style
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.charts import add_intervals

_RUNNERS_UP = 5
_MOST_ROWS = 200
_MOST_PANELS = 60


def _height(rows: int) -> float:
    if rows > _MOST_ROWS:
        raise InputError(
            f"A figure cannot list {rows:,} rows. Give a smaller top, or use the table."
        )
    return 0.2 * rows + 0.9


def _annotate(ax: Any, texts: list[str]) -> Any:
    """Write a text to the right of each row."""
    margin = ax.secondary_yaxis("right")
    margin.set_ticks(range(len(texts)), texts, fontsize=9)
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    return margin


def draw_leaders(grid: KeyedValues, top: int, in_pyplot: bool) -> Figure:
    """Draw the ranks of the `top` areas by `p_top` and of the next few, in a panel for each map."""
    grid.require_values()
    maps = []
    for j in range(len(grid.keys["outcome"])):
        own = grid.take("outcome", [j])
        own = own.at_last("time") if "time" in own.keys and "time" not in own.chosen else own
        values, titles = own.along("area"), own.titles("outcome", *own.inner[1:])
        maps += [(x, {k: v[:, n, 0] for k, v in values.items()}) for n, x in enumerate(titles)]
    maps = [(title, columns) for title, columns in maps if not np.isnan(columns["mean"]).all()]
    if len(maps) > _MOST_PANELS:
        raise InputError(f"That is {len(maps)} lists. Choose fewer with outcome=, time= or age=.")
    names = grid.names("area")
    rows = min(top + _RUNNERS_UP, len(names))
    size = (5.8 if len(maps) == 1 else 4.4, _height(rows))
    figure, axes = style.panels([x for x, _ in maps], size, style.columns_for(maps), in_pyplot)
    is_predicted = False
    for ax, (_, columns) in zip(axes, maps, strict=True):
        table = pd.DataFrame(columns).assign(parameter=names).dropna(subset="mean")
        table = table.sort_values(["p_top", "mean"], ascending=[False, True]).head(rows)
        table["remark"] = np.where(table["counted"], "", "*")
        is_predicted |= not table["counted"].all()
        add_intervals(ax, table, top + 0.5 if top < len(names) else np.nan, "mean")
        style.scale_axis(ax.xaxis, table["upper"].max() > 10 * rows)
        chances = _annotate(ax, [f"{p:.2f}" for p in table["p_top"]])
        chances.set_ylabel(f"P(among the top {top})", fontsize=9)
    label = grid.measure.label.replace("\n", " ")
    label += f"\n(mean and {100 * grid.measure.interval:g}% interval)"
    figure.supxlabel(label + f"\n* {grid.measure.marked}" * is_predicted, fontsize=10)
    return figure


def draw_surprises(data: Grid, table: pd.DataFrame, in_pyplot: bool) -> Figure:
    """Draw each count's leave-one-out tail probability, beside its cell and its size."""
    figure, (ax,) = style.panels([""], (8.0, _height(len(table)) + 0.3), 1, in_pyplot)
    rows, powers = (
        np.arange(len(table)),
        np.log10(table["tail_probability"].to_numpy().clip(1e-300)),
    )
    is_rough, is_improbable = (
        is_unreliable(table["pareto_k"].to_numpy()),
        table["improbable"].to_numpy(),
    )
    colours = np.where(is_improbable, style.LINE_COLOURS[1], style.LINE_COLOURS[0])
    ax.hlines(rows, powers, 0, colors=colours, linewidth=0.8)
    fills = np.where(is_rough, "white", colours)
    ax.scatter(powers, rows, 25, facecolors=fills, edgecolors=colours, zorder=3)

    names = table[[key for key in coords_of(data) if key in table]].astype(str)
    if "area" in names:
        names["area"] = names["area"].map(dict(zip(data.areas, area_names(data), strict=True)))
    ax.set_yticks(rows, [", ".join(style.text(x, 22) for x in row) for row in names.to_numpy()])
    _annotate(ax, list(map(_size, table["observed"], table["expected"])))
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.xaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$" if power else "1")
    ax.set(xlim=(0, min(1.05 * powers.min(), -1)), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel("Chance of a count so far out, given all the others")
    verdict = (
        "Orange: too improbable for chance" if is_improbable.any() else "Chance explains them all"
    )
    return style.add_heading(
        figure,
        f"{verdict}, among {data.in_likelihood.sum():,} counts",
        f"Hollow: rough, with a Pareto k above {BAD_K}" * bool(is_rough.any()),
    )


def _size(observed: float, expected: float) -> str:
    count = "suppressed" if np.isnan(observed) else f"{observed:,.0f} observed"
    return f"{count}, {expected:,.1f} expected"
