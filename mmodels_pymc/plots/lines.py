"""Lines along an ordered key with their bands, and a forecast after its past."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmodels_pymc.plots import style
from mmodels_pymc.plots.keyed_values import KeyedValues


def draw_lines(keyed: KeyedValues, key: str, is_number: bool = False) -> Figure:
    """Draw a line for each outcome, in a panel for each combination of the other keys.

    The labels of `key` are evenly spaced, unless each `is_number`. Numbers of cases have a panel
    and a scale to each line.
    """
    values, statistic, scale = keyed.along(key), keyed.statistic, keyed.scale
    others = [other for other in keyed.other_keys if other != key]
    outcomes, titles = keyed.titles("outcome"), keyed.titles(*others)
    is_apart = scale.is_per_outcome and len(outcomes) > 1
    if is_apart:
        titles = keyed.titles(*others, "outcome")
    shares_scale = not scale.is_per_outcome and not (np.ptp(values["usual"], axis=1) > 0).any()
    labels = [] if is_number else keyed.names(key)
    side_by_side = len(outcomes) if is_apart else 1
    figure, axes = _line_panels(titles, labels, side_by_side, shares_scale)
    x = np.array(keyed.keys[key]) if is_number else np.arange(len(keyed.keys[key]))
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
        _scale_vertical_axis(ax, keyed)
    label = "\n".join(fill(line, 40) for line in scale.label_for(statistic).split("\n"))
    if "lower" in values:
        label += f"\n(with a {100 * scale.interval:g}% band)"
    figure.supylabel(label, fontsize=10, multialignment="center")
    if key != "time":
        for ax in axes[-_columns(titles, side_by_side) :]:
            ax.set_xlabel(style.text(key, 70))
    if len(outcomes) > 1 and not is_apart:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    is_marked = (~values["counted"] & ~np.isnan(values["mean"])).any()
    note = f"Thin lines: {scale.marked.lower()}" if is_marked else ""
    return style.add_heading(figure, keyed.sole_outcome, note)


def _columns(titles: Sequence[str], outcomes: int) -> int:
    return outcomes if 1 < outcomes <= 4 else style.columns_for(len(titles))


def _line_panels(
    titles: Sequence[str], labels: Sequence[str], outcomes: int, sharey: bool
) -> tuple[Figure, list[Axes]]:
    """Panels with any `labels` along a shared horizontal axis, in a column for each outcome."""
    columns = _columns(titles, outcomes)
    size = (6.0, 3.4) if len(titles) == 1 else (3.2, 2.4 if len(titles) > columns else 2.9)
    figure, axes = style.panels(titles, size, columns, sharex=True, sharey=sharey)
    if labels:
        style.label_positions(axes[0].xaxis, labels, 56 if len(titles) == 1 else 28)
    return figure, axes


def _line(
    ax: Axes, x: np.ndarray, values: dict[str, np.ndarray], statistic: str, look: dict[str, Any]
) -> Line2D:
    """Draw one line and its band. Where a value is not `counted`, they are thin and pale."""
    middle, counted = values[statistic], values["counted"]
    if "lower" in values:
        lower, upper = values["lower"], values["upper"]
        for shown in (None, counted):  # The band is laid twice where there are counts.
            ax.fill_between(x, lower, upper, shown, color=look["color"], alpha=0.1, linewidth=0)
        beside = np.pad(~np.isnan(middle), 1)
        alone = beside[1:-1] & ~beside[:-2] & ~beside[2:]  # A band needs two points.
        if alone.any():
            ax.vlines(x[alone], lower[alone], upper[alone], color=look["color"], alpha=0.4)
    has_gaps = not counted.all() or np.isnan(middle).any()
    marker = "o" if has_gaps or len(x) <= 24 else ""
    (line,) = ax.plot(x, np.where(counted, middle, np.nan), **look, marker=marker, markersize=2.5)
    if not counted.all():
        ax.plot(x, middle, **look, linewidth=0.5)
    return line


def _scale_vertical_axis(ax: Axes, keyed: KeyedValues) -> None:
    style.scale_axis(ax.yaxis, keyed.is_logarithmic)
    if keyed.scale.kind == "rank":
        ax.locator_params(axis="y", integer=True)
        ax.set_ylim(np.nanmax(keyed.values["upper"]) + 0.5, 0.5)
    elif keyed.scale.kind in ("count", "ratio") and not keyed.is_logarithmic:
        ax.set_ylim(bottom=0)


def draw_forecast(past: KeyedValues, ahead: KeyedValues) -> Figure:
    """Draw the `past` observations and the forecast `ahead`, with a panel for each series."""
    ahead.require_values()
    seen, coming, statistic = past.along("time"), ahead.along("time"), ahead.statistic
    periods, outcomes = past.names("time") + ahead.names("time"), len(ahead.keys["outcome"])
    before, after = np.split(np.arange(len(periods)), [len(seen["mean"])])
    titles = ahead.titles(*ahead.other_keys[:-1], "outcome")
    figure, axes = _line_panels(titles, periods, outcomes, sharey=False)
    look: dict[str, Any] = {"marker": "o", "markersize": 3.5 if len(periods) <= 60 else 1.5}
    colour, entries = style.LINE_COLOURS[0], dict[str, Any]()
    edge = 6 if len(after) == 1 else 0  # The band of one period has no width but its edge.
    name = f"Forecast: {statistic} and {100 * ahead.scale.interval:g}% interval"
    for ax, (n, j) in zip(axes, np.ndindex(coming["mean"].shape[1:]), strict=True):
        counts, low, high = (x[:, n, j] for x in (seen["mean"], coming["lower"], coming["upper"]))
        (entries["Observed"],) = ax.plot(before, counts, color="black", linewidth=0.8, **look)
        (line,) = ax.plot(after, coming[statistic][:, n, j], color=colour, **look)
        entries[name] = ax.fill_between(after, low, high, color=colour, alpha=0.2, lw=edge), line
        if (is_rough := ~seen["counted"][:, n, j] & ~np.isnan(counts)).any():
            (entries[past.scale.marked],) = ax.plot(
                before[is_rough], counts[is_rough], "k", linestyle="", mfc="white", **look
            )
        style.scale_axis(ax.yaxis, is_log=False)
        if ahead.scale.kind == "count":
            ax.set_ylim(bottom=0)
    figure.supylabel(ahead.scale.label, fontsize=10)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_over_baseline(series: KeyedValues, is_held_out: np.ndarray, label: str) -> Figure:
    """Draw each series' `observed` counts over its baseline, and shade the held-out periods."""
    values, statistic = series.along("time"), series.statistic
    titles = series.titles(*(key for key in series.keys if key != "time"))
    size = (7.0, 3.4) if len(titles) == 1 else (4.0, 2.7)
    figure, axes = style.panels(titles, size, sharex=True)
    style.label_positions(axes[0].xaxis, series.names("time"), 64 if len(titles) == 1 else 34)
    x, colour = np.arange(len(is_held_out)), style.LINE_COLOURS[0]
    spans = np.flatnonzero(np.diff(is_held_out, prepend=False, append=False)).reshape(-1, 2)
    name = f"Baseline: {statistic} and {100 * series.scale.interval:g}% prediction interval"
    entries: dict[str, Any] = {}
    for ax, (n, j) in zip(axes, np.ndindex(values["mean"].shape[1:]), strict=True):
        own = {column: array[:, n, j] for column, array in values.items()}
        (entries["Observed"],) = ax.plot(
            x, own["observed"], "k.-", linewidth=0.8, markersize=6 if len(x) <= 60 else 3, zorder=3
        )
        band = ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        entries[name] = band, *ax.plot(x, own[statistic], color=colour)
        for start, end in spans:
            entries["Held out"] = ax.axvspan(start - 0.5, end - 0.5, color="0.92", lw=0, zorder=0)
        style.scale_axis(ax.yaxis, is_log=False)
    figure.supylabel(label, fontsize=10)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    return figure
