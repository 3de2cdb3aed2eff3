"""Figures with a named row for each value: intervals, ranks and surprising counts."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmodels_pymc.data.axes import area_names, coords_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import n_observations, observation_name
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.criteria import BAD_K, is_unreliable
from mmodels_pymc.plots import style
from mmodels_pymc.plots.keyed_values import KeyedValues, constant

_RUNNERS_UP = 5
_MOST_ROWS = 200
_MOST_PANELS = 60


def draw_intervals(
    table: pd.DataFrame, label: str, are_ratios: bool = False, centre: str = "mean"
) -> Figure:
    """Draw one panel with each row's `centre` and interval, about 0, or for ratios about 1."""
    figure, (ax,) = style.panels([""], (5.8, 0.27 * len(table) + 0.7 + 0.17 * label.count("\n")))
    _add_intervals(ax, table, 1 if are_ratios else 0, centre)
    ax.set_xlabel(label)
    style.scale_axis(ax.xaxis, are_ratios)
    return figure


def _add_intervals(ax: Axes, table: pd.DataFrame, guide: float, centre: str) -> None:
    """Draw each row under its `name` and any `remark`. The guide may be NaN, and bounds absent."""
    rows = np.arange(len(table))
    if not np.isnan(guide):
        ax.axvline(guide, **style.DOTTED_GUIDE)
    if "lower" in table:
        ax.hlines(rows, table["lower"], table["upper"], color=style.LINE_COLOURS[0])
    ax.plot(table[centre], rows, "o", color=style.LINE_COLOURS[0], markersize=4.5)
    names = zip(map(style.text, table["name"]), table["remark"], strict=True)
    ax.set_yticks(rows, [f"{name} ({remark})" if remark else name for name, remark in names])
    ax.set(ylim=(len(table) - 0.4, -0.6))


def draw_interval_panels(keyed: KeyedValues, key: str | None) -> Figure:
    """Draw a panel for each outcome, with a row for each label of a key, or else of the outcome."""
    values, statistic, scale = keyed.along(key), keyed.statistic, keyed.scale
    names, titles = keyed.names(key or "outcome"), keyed.titles("outcome")
    if not key:
        values, titles = {name: x.T for name, x in values.items()}, [""]
    size = (5.8 if len(titles) == 1 else 3.8, 0.2 * len(names) + 1.1)
    shares_scale = not scale.is_per_outcome and not np.ptp(values["usual"]) > 0
    figure, axes = style.panels(titles, size, sharex=shares_scale, sharey=True)
    predicted = (~values["counted"] & ~np.isnan(values["mean"])).any(axis=(1, 2))
    for j, ax in enumerate(axes):
        table = pd.DataFrame({name: x[:, 0, j] for name, x in values.items()})
        table = table.assign(name=names, remark=np.where(predicted, "*", ""))
        _add_intervals(ax, table, constant(values["usual"][:, 0, j]), statistic)
    for ax in axes:
        style.scale_axis(ax.xaxis, keyed.is_logarithmic)
    if key and key not in ("area", "time"):
        axes[0].set_ylabel(style.text(key))
    label = scale.label_for(statistic).replace("\n", " ")
    if "lower" in values:
        label += f"\n(with {100 * scale.interval:g}% intervals)"
    figure.supxlabel(f"{label}\n* {scale.marked}" if predicted.any() else label, fontsize=10)
    return style.add_heading(figure, *keyed.titles(*(x for x in keyed.other_keys if x != key)))


def _height(rows: int) -> float:
    """The inches that a list needs. One that is too long is refused."""
    if rows > _MOST_ROWS:
        raise InputError(
            f"A figure cannot list {rows:,} rows. Give a smaller top, or use the table."
        )
    return 0.2 * rows + 0.9


def _annotate(ax: Axes, texts: list[str], title: str = "") -> None:
    """Write a text to the right of each row, and a title beside them."""
    margin = ax.secondary_yaxis("right")
    margin.set_ticks(range(len(texts)), texts, fontsize=9)
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    margin.set_ylabel(title, fontsize=9)


def draw_leaders(keyed: KeyedValues, top: int) -> Figure:
    """Draw the ranks of the `top` areas by `p_top` and of the next few, in a panel for each map."""
    keyed.require_values()
    maps = []
    for j in range(len(keyed.keys["outcome"])):
        own = keyed.take("outcome", [j])
        own = own.at_last("time") if "time" in own.keys and "time" not in own.chosen else own
        values, titles = own.along("area"), own.titles("outcome", *own.other_keys[1:])
        maps += [(x, {k: v[:, n, 0] for k, v in values.items()}) for n, x in enumerate(titles)]
    maps = [(title, columns) for title, columns in maps if not np.isnan(columns["mean"]).all()]
    if len(maps) > _MOST_PANELS:
        raise InputError(f"That is {len(maps)} lists. Choose fewer with outcome=, time= or age=.")
    names = keyed.names("area")
    rows = min(top + _RUNNERS_UP, len(names))
    size = (5.8 if len(maps) == 1 else 4.4, _height(rows))
    figure, axes = style.panels([x for x, _ in maps], size)
    is_predicted = False
    for ax, (_, columns) in zip(axes, maps, strict=True):
        table = pd.DataFrame(columns).assign(name=names).dropna(subset="mean")
        table = table.sort_values(["p_top", "mean"], ascending=[False, True]).head(rows)
        table["remark"] = np.where(table["counted"], "", "*")
        is_predicted |= not table["counted"].all()
        _add_intervals(ax, table, top + 0.5 if top < len(names) else np.nan, "mean")
        style.scale_axis(ax.xaxis, table["upper"].max() > 10 * rows)
        _annotate(ax, [f"{p:.2f}" for p in table["p_top"]], f"P(among the top {top})")
    label = keyed.scale.label.replace("\n", " ")
    label += f"\n(mean and {100 * keyed.scale.interval:g}% interval)"
    figure.supxlabel(f"{label}\n* {keyed.scale.marked}" if is_predicted else label, fontsize=10)
    return figure


def draw_surprises(data: Grid, table: pd.DataFrame) -> Figure:
    """Draw each count's leave-one-out tail probability, beside its cell and its size."""
    figure, (ax,) = style.panels([""], (8.0, _height(len(table)) + 0.3))
    rows = np.arange(len(table))
    powers = np.log10(table["tail_probability"].to_numpy().clip(1e-300))
    is_rough, is_improbable = is_unreliable(table["pareto_k"].to_numpy()), table["improbable"]
    colours = np.where(is_improbable, style.LINE_COLOURS[1], style.LINE_COLOURS[0]).tolist()
    ax.hlines(rows, powers, 0, colors=colours, linewidth=0.8)
    fills = np.where(is_rough, "white", colours)
    ax.scatter(powers, rows, 25, facecolors=fills, edgecolors=colours, zorder=3)

    names = table[[key for key in coords_of(data) if key in table]].astype(str)
    if "area" in names:
        shown = dict(zip(data.areas, area_names(data), strict=True))
        names["area"] = [shown.get(area, area) for area in names["area"]]
    ax.set_yticks(rows, [", ".join(style.text(x, 22) for x in row) for row in names.to_numpy()])
    if data.has_values:
        pairs = zip(table["observed"], table["fitted"], strict=True)
        _annotate(ax, [f"{y:,.4g} observed, {fitted:,.4g} fitted" for y, fitted in pairs])
    else:
        _annotate(ax, list(map(_observed_and_expected, table["observed"], table["expected"])))
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.xaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$" if power else "1")
    ax.set(xlim=(0, min(1.05 * powers.min(), -1)), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel(f"Chance of a {observation_name(data)} so far out, given all the others")
    verdict = (
        "Orange: too improbable for chance" if is_improbable.any() else "Chance explains them all"
    )
    return style.add_heading(
        figure,
        f"{verdict}, among {n_observations(data):,} {observation_name(data)}s",
        f"Hollow: rough, with a Pareto k above {BAD_K}" if is_rough.any() else "",
    )


def _observed_and_expected(observed: float, expected: float) -> str:
    count = "suppressed" if np.isnan(observed) else f"{observed:,.0f} observed"
    return f"{count}, {expected:,.1f} expected"
