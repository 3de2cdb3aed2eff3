"""Scatterplots with a panel for each outcome: observed against fitted, and Moran's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.data.autocorrelation import autocorrelation, neighbour_mean
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.plots import style


def _outcome_panels(data: Grid, in_pyplot: bool) -> tuple[Figure, list[Any]]:
    titles = [style.text(outcome, 30) if data.has_outcome else "" for outcome in data.outcomes]
    return style.panels(titles, (3.0, 3.1), style.columns_for(titles), in_pyplot)


def draw_against_fitted(
    data: Grid, fitted: np.ndarray, observed: np.ndarray, name: str, in_pyplot: bool
) -> Figure:
    """Draw each cell's two values on square-root axes, with the line of equality."""
    figure, axes = _outcome_panels(data, in_pyplot)
    root = (lambda v: np.sqrt(np.maximum(v, 0)), np.square)
    for j, ax in enumerate(axes):
        known = ~np.isnan(fitted + observed)[..., j]
        x, y = fitted[..., j][known], observed[..., j][known]
        top = 1.08 * (np.max(np.r_[x, y], initial=0) or 1)
        ticks = [0, *style.round_ticks(top / 30, top)[::-2]]
        ax.set_xscale("function", functions=root)
        ax.set_yscale("function", functions=root)
        ax.plot([0, top], [0, top], color=style.GUIDE, linewidth=0.8)
        add_points(ax, x, y)
        ax.set(xticks=ticks, yticks=ticks, xlim=(0, top), ylim=(0, top), box_aspect=1)
        ax.xaxis.set_major_formatter(style.plain)
        ax.yaxis.set_major_formatter(style.plain)
        caveat = ", if not suppressed" * bool((data.lower < data.upper)[..., j].any())
        ax.set(xlabel=f"Fitted {name}", ylabel=f"Observed {name}{caveat}")
    return figure


def draw_moran(
    data: Grid,
    periods: Sequence[int],
    values: np.ndarray,
    label: str,
    suppressed: str,
    in_pyplot: bool,
) -> Figure:
    """Draw values (I, J) against their neighbours' means, with a line whose slope is Moran's I.

    `suppressed` says what became of any suppressed counts in the `periods`.
    """
    slopes = [autocorrelation(own, data.neighbours)["moran_i"] for own in values.T]
    if np.isnan(slopes).any():
        raise InputError(
            "Moran's I needs at least four areas that have a count and a neighbour with one."
        )
    if (data.lower < data.upper)[:, periods].any():
        label += f"\n(suppressed counts {suppressed})"
    figure, axes = _outcome_panels(data, in_pyplot)
    for ax, own, slope in zip(axes, values.T, slopes, strict=True):
        lag = neighbour_mean(own, data.neighbours)
        middle = np.nanmean(own), np.nanmean(lag)
        ax.axvline(middle[0], **style.DOTTED_GUIDE)
        ax.axhline(middle[1], **style.DOTTED_GUIDE)
        add_points(ax, own, lag)
        ax.axline(middle, slope=slope, color=style.LINE_COLOURS[1])
        title = ": ".join(filter(None, [ax.get_title(), f"Moran's I = {slope:.2f}"]))
        ax.set_title(title, fontsize=10)
        ax.set(xlabel=label, ylabel="Mean of the neighbours")
    return figure


def add_points(ax: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Draw points, fainter the more there are."""
    ax.scatter(
        x,
        y,
        s=12,
        alpha=float(np.clip(12 / np.sqrt(max(x.size, 1)), 0.1, 0.9)),
        color=style.LINE_COLOURS[0],
        linewidths=0,
        rasterized=x.size > 2000,
    )
