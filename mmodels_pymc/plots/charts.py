"""Charts with a form of their own: correlations, surfaces, mixing, scatterplots and log scores."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mmodels_pymc.data.autocorrelation import autocorrelation, neighbour_mean
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots import style
from mmodels_pymc.plots.intervals import draw_intervals
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.labels import joined
from mmodels_pymc.plots.scales import ColourKey, Panel, ValueScale, add_keys
from mmodels_pymc.results.comparison import compare


def draw_correlations(matrix: pd.DataFrame) -> Figure:
    """Colour and print the lower triangle of a matrix of correlations."""
    size, names = len(matrix) - 1, [style.text(name, 20) for name in matrix.columns]
    values = np.where(np.tri(size), matrix.to_numpy()[1:, :-1], np.nan)
    side = 0.45 * size + 1.6
    figure, (ax,) = style.panels([""], (side, side - 0.3))
    key = ColourKey(ValueScale("Correlation"), style.RISK_COLOURS, Normalize(-1, 1), 0)
    ax.imshow(values, key.colours, key.norm)
    for row, column in np.argwhere(~np.isnan(values)):
        value = values[row, column]
        ink = "white" if abs(value) > 0.6 else "black"
        text = style.plain(round(value, 2))
        ax.text(column, row, text, color=ink, ha="center", va="center", fontsize=8)
    ax.set_xticks(range(size), names[:-1], rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(size), names[1:])
    add_keys(figure, [ax], [Panel("", values[~np.isnan(values)], key)])
    return figure


def draw_surface(keyed: KeyedValues) -> Figure:
    """Draw a heat map for each outcome, with a covariate's values across and a row for each lag."""
    column, lag = keyed.other_keys
    values, titles, lags = keyed.values[keyed.statistic], keyed.titles("outcome"), keyed.names(lag)
    panels = [Panel(titles[j], values[..., j].T, key) for j, key in enumerate(keyed.colour_keys())]
    x = np.array(keyed.keys[column])
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], np.arange(len(lags) + 1) - 0.5
    figure, axes = style.panels(titles, (4.4, 3.2), sharey=True)
    for ax, panel in zip(axes, panels, strict=True):
        ax.pcolormesh(*edges, panel.key.paint(panel.values), rasterized=True)
        ax.set_xlabel(style.text(column, 40))
    style.label_positions(axes[0].yaxis, lags, 36)
    axes[0].set_ylabel(lag)
    add_keys(figure, axes, panels)
    return figure


def draw_mixing(draws: np.ndarray, edges: np.ndarray, prior_cdf: np.ndarray, label: str) -> Figure:
    """Stack histograms of draws (column, sample), and draw the prior from its CDF at `edges`."""
    figure, (ax,) = style.panels([""], (4.8, 2.8))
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

    {returns_figure}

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
            "name": table.index,
            "mean": delta,
            "lower": delta - error,
            "upper": delta + error,
            "remark": np.select([~table["converged"], is_rough], ["not converged", "rough"], ""),
        }
    )
    figure = draw_intervals(intervals, "Log score above the best model's (± 2 SE; lower is better)")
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


def _outcome_panels(data: Grid) -> tuple[Figure, list[Axes]]:
    titles = [style.text(outcome, 30) if data.has_outcome else "" for outcome in data.outcomes]
    return style.panels(titles, (3.0, 3.1))


def draw_against_fitted(data: Grid, fitted: np.ndarray, observed: np.ndarray, name: str) -> Figure:
    """Draw each cell's two values with the line of equality. Counts have square-root axes."""
    figure, axes = _outcome_panels(data)
    root = (lambda v: np.sqrt(np.maximum(v, 0)), np.square)
    for j, ax in enumerate(axes):
        known = ~np.isnan(fitted + observed)[..., j]
        x, y = fitted[..., j][known], observed[..., j][known]
        if data.has_values:
            both = np.r_[x, y]
            low, top = both.min() - 0.05 * np.ptp(both), both.max() + 0.05 * np.ptp(both)
            ticks = style.round_ticks(low, top, is_linear=True)
        else:
            low, top = 0, 1.08 * (np.max(np.r_[x, y], initial=0) or 1)
            ticks = [0, *style.round_ticks(top / 30, top)[::-2]]
            ax.set_xscale("function", functions=root)
            ax.set_yscale("function", functions=root)
        ax.plot([low, top], [low, top], color=style.GUIDE, linewidth=0.8)
        add_points(ax, x, y)
        ax.set(xticks=ticks, yticks=ticks, xlim=(low, top), ylim=(low, top), box_aspect=1)
        ax.xaxis.set_major_formatter(style.plain)
        ax.yaxis.set_major_formatter(style.plain)
        caveat = ", if not suppressed" if (data.lower < data.upper)[..., j].any() else ""
        ax.set(xlabel=f"Fitted {name}", ylabel=f"Observed {name}{caveat}")
    return figure


def draw_variances(data: Grid, fitted: np.ndarray, variance: np.ndarray) -> Figure:
    """Draw each (y − μ)² against μ on log axes, with binned means of it and of Var y."""
    figure, axes = _outcome_panels(data)
    cells = np.array([fitted, (data.observed - fitted) ** 2, variance])
    for j, ax in enumerate(axes):
        own = cells[..., j][:, (cells[..., j] > 0).all(axis=0)]
        if not own.size:
            continue
        own = own[:, np.argsort(own[0])]
        groups = np.array_split(own, np.clip(own.shape[1] // 10, 1, 12), axis=1)
        mean, square, stated = np.transpose([group.mean(axis=1) for group in groups])
        add_points(ax, own[0], own[1])
        ax.plot(own[0], own[0], color=style.GUIDE, linewidth=0.8, label="Variance = mean")
        ax.plot(mean, square, "o-", color=style.LINE_COLOURS[1], label="Mean of the squares")
        ax.plot(mean, stated, "x--", color="black", linewidth=1, label="The family's variance")
        caveat = ", if not suppressed" if (data.lower < data.upper)[..., j].any() else ""
        ax.set(xlabel="Fitted mean", ylabel=f"Squared residual{caveat}")
        ax.set(xscale="log", yscale="log")
        ax.set_ylim(bottom=min(own[0, 0], square.min(), stated.min()) / 100)  # Some are all but 0.
        for axis in (ax.xaxis, ax.yaxis):
            style.label_log_axis(axis, *axis.get_view_interval())
        if len(ticks := ax.get_xticks()) > 4:  # Large counts need the room.
            ax.set_xticks(ticks[::2])
    style.add_legend(figure, axes[0])
    return figure


def draw_moran(
    data: Grid,
    periods: Sequence[int],
    values: np.ndarray,
    label: str,
    suppressed: str,
) -> Figure:
    """Draw values (area, outcome) against their neighbours' means, with Moran's I as a slope.

    `suppressed` says what became of any suppressed counts in the `periods`.
    """
    slopes = [autocorrelation(own, data.neighbours)["moran_i"] for own in values.T]
    if np.isnan(slopes).any():
        raise InputError(
            f"Moran's I needs at least four areas that have a {observation_name(data)} and a "
            "neighbour with one."
        )
    if (data.lower < data.upper)[:, periods].any():
        label += f"\n(suppressed counts {suppressed})"
    figure, axes = _outcome_panels(data)
    for ax, own, slope in zip(axes, values.T, slopes, strict=True):
        lag = neighbour_mean(own, data.neighbours)
        middle = np.nanmean(own), np.nanmean(lag)
        ax.axvline(middle[0], **style.DOTTED_GUIDE)
        ax.axhline(middle[1], **style.DOTTED_GUIDE)
        add_points(ax, own, lag)
        ax.axline(middle, slope=slope, color=style.LINE_COLOURS[1])
        ax.set_title(joined(ax.get_title(), f"Moran's I = {slope:.2f}", by=": "), fontsize=10)
        ax.set(xlabel=label, ylabel="Mean of the neighbours")
    return figure


def add_points(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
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
