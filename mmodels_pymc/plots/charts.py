"""Charts that are not maps: bands over time, intervals, scatterplots and histograms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.plots import style
from mmodels_pymc.results.comparison import compare
from mmodels_pymc.results.result import Result


def draw_trends(
    fit: Result, titles: Sequence[str], bands: Mapping[str, np.ndarray], label: str, in_pyplot: bool
) -> Figure:
    """Draw a line with its band for each outcome.

    `bands` has mean, lower and upper as (panels, T, J).
    """
    data = fit.data
    figure, axes = style.panels(
        titles,
        (6.0, 3.4) if len(titles) == 1 else (3.2, 2.4),
        3,
        in_pyplot,
        sharex=True,
        sharey=True,
    )
    time = np.arange(len(data.periods))
    longest = max(len(str(period)) for period in data.periods)
    ticks = time[:: -(-len(time) * (longest + 2) // (56 if len(titles) == 1 else 28))]
    for n, ax in enumerate(axes):
        for j in range(len(data.outcomes)):
            line = style.line_style(j)
            ax.fill_between(
                time,
                bands["lower"][n, :, j],
                bands["upper"][n, :, j],
                color=line["color"],
                alpha=0.2,
                linewidth=0,
            )
            ax.plot(time, bands["mean"][n, :, j], **line)
        lines = list(ax.lines)
        ax.axhline(1, **style.DOTTED_GUIDE)
        ax.set(yscale="log")
        ax.set_xticks(ticks, [style.text(data.periods[t], 16) for t in ticks])
    style.label_log_axis(axes[0].yaxis, *axes[0].get_ylim())
    figure.supylabel(label, fontsize=10)
    if len(data.outcomes) > 1:
        figure.legend(
            lines,
            [style.text(o, 24) for o in data.outcomes],
            loc="outside lower center",
            ncols=4,
            frameon=False,
        )
    return figure


def draw_intervals(
    table: pd.DataFrame, label: str, guide: float, in_pyplot: bool, log: bool = False
) -> Figure:
    """Draw each row's mean and interval, against a guide line."""
    height = 0.27 * len(table) + 0.7 + 0.17 * label.count("\n")
    figure, (ax,) = style.panels([""], (5.8, height), 1, in_pyplot)
    rows = np.arange(len(table))
    ax.axvline(guide, **style.DOTTED_GUIDE)
    ax.hlines(rows, table["lower"], table["upper"], color=style.LINE_COLOURS[0])
    ax.plot(table["mean"], rows, "o", color=style.LINE_COLOURS[0], markersize=4.5)
    ax.set_yticks(rows, [style.text(name) for name in table["parameter"]])
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=label)
    if log:
        ax.set(xscale="log")
        style.label_log_axis(ax.xaxis, *ax.get_xlim())
    return figure


def draw_mixing(
    draws: np.ndarray, edges: np.ndarray, prior_cdf: np.ndarray, label: str, in_pyplot: bool
) -> Figure:
    """Draw a histogram of the draws on even bins, and the prior from its CDF at their edges."""
    figure, (ax,) = style.panels([""], (4.8, 2.8), 1, in_pyplot)
    width = edges[1] - edges[0]
    ax.stairs(
        np.histogram(draws, edges)[0] / len(draws) / width,
        edges,
        fill=True,
        color=style.LINE_COLOURS[0],
        alpha=0.6,
        label="Posterior",
    )
    ax.plot(
        edges[:-1] + width / 2,
        np.diff(prior_cdf) / width,
        color=style.LINE_COLOURS[1],
        label="Prior",
    )
    ax.set(xlabel=label, ylabel="Density", xlim=edges[[0, -1]])
    ax.legend(frameon=False, loc="upper center")
    return figure


def draw_against_fitted(ax: Any, fitted: np.ndarray, observed: np.ndarray) -> None:
    """Draw counts against their fitted means on square-root axes, with the line of equality."""
    top = 1.08 * np.nanmax(np.r_[fitted, observed])
    ticks = [0, *style.round_ticks(max(top / 30, 1), max(top, 3))[::-2]]
    root = (lambda v: np.sqrt(np.maximum(v, 0)), np.square)
    ax.set_xscale("function", functions=root)
    ax.set_yscale("function", functions=root)
    ax.plot([0, top], [0, top], color=style.GUIDE, linewidth=0.8)
    _scatter(ax, fitted, observed)
    ax.set(
        xticks=ticks,
        yticks=ticks,
        xlim=(0, top),
        ylim=(0, top),
        xlabel="Fitted count",
        ylabel="Observed count",
        box_aspect=1,
    )


def draw_moran(ax: Any, values: np.ndarray, lag: np.ndarray, slope: float, label: str) -> None:
    """Draw values against their neighbours' means, with a line whose slope is Moran's I."""
    middle = np.nanmean(values), np.nanmean(lag)
    ax.axvline(middle[0], **style.DOTTED_GUIDE)
    ax.axhline(middle[1], **style.DOTTED_GUIDE)
    _scatter(ax, values, lag)
    ax.axline(middle, slope=slope, color=style.LINE_COLOURS[1])
    ax.set_title(": ".join(filter(None, [ax.get_title(), f"Moran's I = {slope:.2f}"])), fontsize=10)
    ax.set(xlabel=label, ylabel="Mean of the neighbours")


def _scatter(ax: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Draw points, fainter the more there are."""
    ax.scatter(
        x,
        y,
        s=12,
        alpha=float(np.clip(12 / np.sqrt(x.size), 0.1, 0.9)),
        color=style.LINE_COLOURS[0],
        linewidths=0,
        rasterized=x.size > 2000,
    )


def plot_comparison(fits: Mapping[str, Result]) -> Figure:
    """Draw each fit's log score relative to the best, with two standard errors either side."""
    table = compare(fits)
    names = [
        f"{name}{'' if converged else ' (not converged)'}"
        for name, converged in table["converged"].items()
    ]
    delta, error = table["delta_ls"], 2 * table["delta_ls_se"]
    intervals = pd.DataFrame(
        {"parameter": names, "mean": delta, "lower": delta - error, "upper": delta + error}
    )
    return draw_intervals(
        intervals, "Log score above the best model's (± 2 SE; lower is better)", 0, in_pyplot=True
    )
