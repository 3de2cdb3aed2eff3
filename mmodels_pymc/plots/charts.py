"""Charts: tiles, intervals and histograms."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mmodels_pymc.docstrings import documented
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots import style
from mmodels_pymc.plots.measures import Key, Measure, Panel, add_keys, add_legend
from mmodels_pymc.results.comparison import compare

_MOST_NAMED = 100  # rows of tiles


def draw_tiles(
    panels: Sequence[Panel],
    rows: tuple[str, Sequence[str]],
    columns: tuple[str, Sequence[str]],
    in_pyplot: bool,
) -> Figure:
    """Colour each panel's values (row, column). Each of those axes has a name and labels."""
    named = len(rows[1]) if len(rows[1]) <= _MOST_NAMED else _MOST_NAMED // 2
    height = max(0.14 * named + 0.8, 2.0)
    figure, axes = style.panels(
        [x.title for x in panels], (4.4, height), style.columns_for(panels), in_pyplot, sharey=True
    )
    for ax, panel in zip(axes, panels, strict=True):
        ax.imshow(panel.key.paint(panel.values), aspect="auto", interpolation="nearest")
        style.name_places(ax.xaxis, columns[1], 36)
        style.name_places(ax.yaxis, rows[1], named * (2 + max(map(len, rows[1]))))
        ax.tick_params(axis="y", labelsize=8)
        ax.set_xlabel(columns[0])
    axes[0].set_ylabel(rows[0])
    add_keys(figure, axes, panels)
    add_legend(figure, panels)
    return figure


def draw_correlations(matrix: pd.DataFrame, in_pyplot: bool) -> Figure:
    """Colour and print the lower triangle of a matrix of correlations."""
    size, names = len(matrix) - 1, [style.text(name, 20) for name in matrix.columns]
    values = np.where(np.tri(size), matrix.to_numpy()[1:, :-1], np.nan)
    side = 0.45 * size + 1.6
    figure, (ax,) = style.panels([""], (side, side - 0.3), 1, in_pyplot)
    key = Key(Measure("Correlation"), style.RISK_COLOURS, Normalize(-1, 1), 0)
    ax.imshow(values, key.colours, key.scale)
    for row, column in np.argwhere(~np.isnan(values)):
        value = values[row, column]
        ink = "white" if abs(value) > 0.6 else "black"
        text = style.plain(round(value, 2))
        ax.text(column, row, text, color=ink, ha="center", va="center", fontsize=8)
    ax.set_xticks(range(size), names[:-1], rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(size), names[1:])
    add_keys(figure, [ax], [Panel("", values, key)])
    return figure


def draw_intervals(
    table: pd.DataFrame,
    label: str,
    guide: float,
    in_pyplot: bool,
    log: bool = False,
    centre: str = "mean",
) -> Figure:
    """Draw each row's centre and interval against a guide line, with its name and any `remark`."""
    height = 0.27 * len(table) + 0.7 + 0.17 * label.count("\n")
    figure, (ax,) = style.panels([""], (5.8, height), 1, in_pyplot)
    add_intervals(ax, table, guide, centre)
    ax.set_xlabel(label)
    style.scale_axis(ax.xaxis, log)
    return figure


def add_intervals(ax: Any, table: pd.DataFrame, guide: float, centre: str) -> None:
    """Draw one panel of `draw_intervals`. The `guide` may be NaN, and the table may lack bounds."""
    rows = np.arange(len(table))
    if not np.isnan(guide):
        ax.axvline(guide, **style.DOTTED_GUIDE)
    if "lower" in table:
        ax.hlines(rows, table["lower"], table["upper"], color=style.LINE_COLOURS[0])
    ax.plot(table[centre], rows, "o", color=style.LINE_COLOURS[0], markersize=4.5)
    names = zip(table["parameter"], table["remark"], strict=True)
    ax.set_yticks(
        rows, [style.text(name) + f" ({remark})" * bool(remark) for name, remark in names]
    )
    ax.set(ylim=(len(table) - 0.4, -0.6))


def draw_mixing(
    draws: np.ndarray, edges: np.ndarray, prior_cdf: np.ndarray, label: str, in_pyplot: bool
) -> Figure:
    """Stack histograms of draws (column, sample), and draw the prior from its CDF at `edges`."""
    figure, (ax,) = style.panels([""], (4.8, 2.8), 1, in_pyplot)
    width = edges[1] - edges[0]
    heights = np.array([np.histogram(column, edges)[0] for column in draws]) / draws.size / width
    shades = np.linspace(0.9, 0.3, len(draws)) if len(draws) > 1 else [0.6]
    for n, (top, shade) in enumerate(zip(heights.cumsum(axis=0), shades, strict=True)):
        ax.stairs(
            top,
            edges,
            baseline=top - heights[n],
            fill=True,
            color=style.LINE_COLOURS[0],
            alpha=shade,
            linewidth=0,
            label=f"Column {n}: mean {draws[n].mean():.2f}" if len(draws) > 1 else "Posterior",
        )
    ax.plot(
        edges[:-1] + width / 2,
        np.diff(prior_cdf) / width,
        color=style.LINE_COLOURS[1],
        label="Prior",
    )
    ax.set(xlabel=label, ylabel="Density", xlim=edges[[0, -1]])
    ax.legend(frameon=False, loc="upper center", fontsize=9, ncols=1 + len(draws) // 6)
    return figure


@documented
def plot_comparison(fits: Mapping[str, Result]) -> Figure:
    """Draw each fit's log score relative to the best, with two standard errors either side.

    Where `compare` gives no difference, the row says why.

    Parameters
    ----------
    fits : dict of Fit
        Fits to the same counts, by the names that the figure should show.

    Returns
    -------
    {figure}

    Examples
    --------
    {two_fits}
    >>> figure = mm.plot_comparison(fits)
    """
    table = compare(fits)
    delta, error = table["delta_ls"], 2 * table["delta_ls_se"]
    is_rough = delta.notna() & (table["caution"] != "")
    intervals = pd.DataFrame(
        {
            "parameter": table.index,
            "mean": delta,
            "lower": delta - error,
            "upper": delta + error,
            "remark": np.select([~table["converged"], is_rough], ["not converged", "rough"], ""),
        }
    )
    figure = draw_intervals(
        intervals, "Log score above the best model's (± 2 SE; lower is better)", 0, in_pyplot=True
    )
    (ax,) = figure.axes
    for row, caution in enumerate(table["caution"]):
        if np.isnan(delta.iloc[row]):
            ax.annotate(
                fill(caution, 50),
                (0.02, row),
                xycoords=("axes fraction", "data"),
                verticalalignment="center",
                fontsize=7,
                bbox={"facecolor": "white", "linewidth": 0, "pad": 0},
            )
    return figure
