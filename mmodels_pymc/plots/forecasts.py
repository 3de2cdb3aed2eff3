"""The past counts, and their forecast with its band."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.inference.result import Result
from mmodels_pymc.plots import style
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.crude import pooled
from mmodels_pymc.plots.lines import line_panels, name_along
from mmodels_pymc.plots.measures import Measure
from mmodels_pymc.results import forecasts
from mmodels_pymc.results.estimates.cells import that_count
from mmodels_pymc.results.families import misses_cases


def draw_forecast(
    fit: Result, view: Result, interval: float, areas: Any, in_pyplot: bool
) -> Figure:
    """Draw the counts of a fit and of a `view` ahead, in chosen areas or in all together."""
    data = fit.data
    measure = Measure("Recorded cases" if misses_cases(fit) else "Cases", "count", interval)
    if areas is None:
        # The past is of the same areas and ages as the forecast, or the two would not meet.
        among = that_count(view).any(axis=1, keepdims=True)
        past = pooled(data, ["time"], measure, among=among)
        ahead = KeyedValues.of_table(view.data, measure, forecasts.total_over_areas(view, interval))
        is_partial = bool((data.in_likelihood & ~among).any())
        whose = "Only what has a forecast" if is_partial else "All areas" * (len(data.areas) > 1)
    else:
        past = pooled(data, None, measure).only(areas=areas)
        ahead = KeyedValues.of(
            view.data, measure, ["area", "time"], forecasts.totals_over_ages(view, interval)
        )
        ahead, whose = ahead.only(areas=areas), ""
    ahead.require_values()
    heading = ", ".join(filter(None, [whose, "all ages" * bool(data.ages)])).capitalize()
    return style.add_heading(_draw(past, ahead, in_pyplot), heading)


def _draw(past: KeyedValues, ahead: KeyedValues, in_pyplot: bool) -> Figure:
    seen, coming, statistic = past.along("time"), ahead.along("time"), ahead.statistic
    periods, outcomes = past.names("time") + ahead.names("time"), len(ahead.keys["outcome"])
    before, after = np.split(np.arange(len(periods)), [len(seen["mean"])])
    figure, axes = line_panels(
        ahead.titles(*ahead.inner[:-1], "outcome"), outcomes, in_pyplot, False
    )
    look: dict[str, Any] = {"marker": "o", "markersize": 3.5 if len(periods) <= 60 else 1.5}
    colour, entries = style.LINE_COLOURS[0], {}
    for ax, (n, j) in zip(axes, np.ndindex(coming["mean"].shape[1:]), strict=True):
        counts, bounds = seen["mean"][:, n, j], [coming[x][:, n, j] for x in ("lower", "upper")]
        (entries["Observed"],) = ax.plot(before, counts, color="black", linewidth=0.8, **look)
        (line,) = ax.plot(after, coming[statistic][:, n, j], color=colour, **look)
        band = ax.fill_between(
            after, *bounds, color=colour, alpha=0.2, linewidth=6 * (len(after) == 1)
        )
        entries[f"Forecast: {statistic} and {100 * ahead.measure.interval:g}% interval"] = (
            band,
            line,
        )
        if (is_rough := ~seen["counted"][:, n, j] & ~np.isnan(counts)).any():
            (entries[past.measure.marked],) = ax.plot(
                before[is_rough], counts[is_rough], "k", linestyle="", mfc="white", **look
            )
        name_along(ax, periods, len(axes))
        style.scale_axis(ax.yaxis, is_log=False)
        ax.set_ylim(bottom=0)
    figure.supylabel(ahead.measure.label, fontsize=10)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=2, frameon=False)
    return figure
