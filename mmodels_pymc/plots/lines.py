"""Lines along an ordered key, with their bands."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.plots import style
from mmodels_pymc.plots.cells import KeyedValues


def draw_lines(grid: KeyedValues, key: str, in_pyplot: bool, is_number: bool = False) -> Figure:
    """Draw a line for each outcome, in a panel for each combination of the other keys.

    The labels of `key` are evenly spaced, unless each `is_number`. Numbers of cases have a panel
    and a scale to each line.
    """
    values, statistic, measure = grid.along(key), grid.statistic, grid.measure
    others = [other for other in grid.inner if other != key]
    outcomes, titles = grid.titles("outcome"), grid.titles(*others)
    is_apart = measure.has_sizes and len(outcomes) > 1
    if is_apart:
        titles = grid.titles(*others, "outcome")
    shares_scale = not measure.has_sizes and not (np.ptp(values["usual"], axis=1) > 0).any()
    figure, axes = line_panels(titles, len(outcomes) if is_apart else 1, in_pyplot, shares_scale)
    x = np.array(grid.keys[key]) if is_number else np.arange(len(grid.keys[key]))
    lines = {}
    for n, j in np.ndindex(values["mean"].shape[1:]):
        ax = axes[n * len(outcomes) + j if is_apart else n]
        own = {name: array[:, n, j] for name, array in values.items()}
        lines[outcomes[j]] = _line(ax, x, own, statistic, style.line_style(j))
        if np.ptp(own["usual"]) == 0:
            is_shared = np.ptp(values["usual"][0, n]) == 0
            colour = style.GUIDE if is_shared else style.line_style(j)["color"]
            ax.axhline(own["usual"][0], **style.DOTTED_GUIDE | {"color": colour})
    for ax in axes:
        if not is_number:
            name_along(ax, grid.names(key), len(axes))
        _scale(ax, grid)
    label = "\n".join(fill(line, 40) for line in measure.of(statistic).label.split("\n"))
    band = f"\n(with a {100 * measure.interval:g}% band)" * ("lower" in values)
    figure.supylabel(label + band, fontsize=10, multialignment="center")
    if key != "time":
        for ax in axes[-axes[0].get_gridspec().ncols :]:
            ax.set_xlabel(style.text(key, 70))
    if len(outcomes) > 1 and not is_apart:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    is_marked = (~values["counted"] & ~np.isnan(values["mean"])).any()
    return style.add_heading(
        figure,
        outcomes[0] * (len(outcomes) == 1),
        f"Thin lines: {measure.marked.lower()}" * bool(is_marked),
    )


def line_panels(
    titles: Sequence[str], outcomes: int, in_pyplot: bool, sharey: bool
) -> tuple[Figure, list[Any]]:
    """Panels that share their horizontal axis, with a column for each of a few `outcomes`."""
    columns = outcomes if 1 < outcomes <= 4 else style.columns_for(titles)
    size = (6.0, 3.4) if len(titles) == 1 else (3.2, 2.4 if len(titles) > columns else 2.9)
    return style.panels(titles, size, columns, in_pyplot, sharex=True, sharey=sharey)


def name_along(ax: Any, labels: Sequence[str], panels: int) -> None:
    """Label the horizontal axis of one of so many `line_panels`."""
    style.name_places(ax.xaxis, labels, 56 if panels == 1 else 28)


def _line(
    ax: Any, x: np.ndarray, values: dict[str, np.ndarray], statistic: str, look: dict[str, Any]
) -> Any:
    """Where a value is not `counted`, the line is thin and its band pale."""
    middle, counted = values[statistic], values["counted"]
    if "lower" in values:
        for shown in (None, counted):
            bounds = values["lower"], values["upper"]
            ax.fill_between(x, *bounds, shown, color=look["color"], alpha=0.1, linewidth=0)
        beside = np.pad(~np.isnan(middle), 1)
        alone = beside[1:-1] & ~beside[:-2] & ~beside[2:]  # A band needs two points.
        if alone.any():
            ax.vlines(x[alone], *(end[alone] for end in bounds), color=look["color"], alpha=0.4)
    has_gaps = not counted.all() or np.isnan(middle).any()
    marker = "o" if has_gaps or len(x) <= 24 else ""
    (line,) = ax.plot(x, np.where(counted, middle, np.nan), **look, marker=marker, markersize=2.5)
    if not counted.all():
        ax.plot(x, middle, **look, linewidth=0.5)
    return line


def _scale(ax: Any, grid: KeyedValues) -> None:
    style.scale_axis(ax.yaxis, grid.is_logarithmic)
    if grid.measure.kind == "rank":
        ax.locator_params(axis="y", integer=True)
        ax.set_ylim(np.nanmax(grid.values["upper"]) + 0.5, 0.5)
    elif grid.measure.kind in ("count", "ratio") and not grid.is_logarithmic:
        ax.set_ylim(bottom=0)
