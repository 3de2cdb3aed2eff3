"""Choropleth maps in panels."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.subsets import summed_over_ages
from mmodels_pymc.plots import style
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.labels import joined
from mmodels_pymc.plots.outlines import outlines
from mmodels_pymc.plots.scales import DOTS, ColourKey, Panel, ValueScale, add_keys


def draw_maps(keyed: KeyedValues, few: bool = False) -> Figure:
    """Draw the maps of each outcome: one row of them, if there are several or `few` are wanted.

    Where an outcome has one map, that of any `p_exceed` stands beside it.
    """
    outcomes = keyed.titles("outcome")
    most, kept = (5, 5) if few or len(outcomes) > 1 else (30, 20)
    keyed, note = keyed.thinned("area", most, kept)
    values, statistic, keys = keyed.along("area"), keyed.statistic, keyed.colour_keys()
    titles = keyed.titles(*(key for key in keyed.other_keys if key != "area"))
    chance = ColourKey.of(ValueScale(keyed.scale.chance, "chance"), np.ones(1))
    marks, panels = _period_marks(keyed), []
    for j, n in np.ndindex(len(outcomes), len(titles)):
        title = titles[n] + marks[n, j]
        if len(outcomes) > 1:
            title = joined(outcomes[j], titles[n]) + str(marks[n, j]).replace(" (", "\n(")
        marked = ~values["counted"][:, n, j] & (marks[n, j] == "")
        panels.append(Panel(title, values[statistic][:, n, j], keys[j], marked))
        if keyed.scale.chance and len(titles) == 1:
            panels.append(Panel(title, values["p_exceed"][:, n, j], chance, marked))
    in_a_row = len(panels) // len(outcomes)
    has_rows = len(outcomes) > 1 and in_a_row > 1 and (in_a_row <= 7 or keys[0] is not keys[1])
    columns = in_a_row if has_rows else {4: 2, 6: 3}.get(len(panels), 5)
    return style.add_heading(_choropleths(keyed.data, panels, columns), keyed.sole_outcome, note)


def _period_marks(keyed: KeyedValues) -> np.ndarray:
    """What to add to the title of each map (column, outcome) of a period with no counts."""
    data, marks = keyed.data, np.array([""])
    if "time" in keyed.keys and keyed.keys["outcome"] != [""]:
        times = [data.periods.index(x) for x in keyed.keys["time"]]
        outcomes = [data.outcomes.index(x) for x in keyed.keys["outcome"]]
        seen = summed_over_ages(data).in_likelihood.any(axis=0)
        is_ahead = np.cumsum(seen[::-1], axis=0)[::-1] == 0
        marks = np.select([seen, is_ahead], ["", " (forecast)"], f" (no {observation_name(data)}s)")
        marks = marks[np.ix_(times, outcomes)]
    values = keyed.with_columns(mark=keyed.repeated(marks, "time")).along("area")
    return np.where(np.isnan(values["mean"]).all(axis=0), "", values["mark"][0])


def _choropleths(data: Grid, panels: Sequence[Panel], columns: int) -> Figure:
    """Draw each panel's values over the areas. Hatch those with none, and dot the marked ones."""
    rings, (width, height) = outlines(data)
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in area)) for area in rings]
    columns = min(columns, len(panels))
    side = min(4.5 if len(panels) <= 2 else 3.6, 10 / columns)
    keys_in_a_row = len({panel.key for panel in panels[:columns]})
    size = (
        max(side * width / max(width, height), 1.5) + 1.1 * (keys_in_a_row - 1) / columns,
        max(side * height / max(width, height), 1.0) + 0.3,
    )
    figure, axes = style.panels([panel.title for panel in panels], size, columns)
    border, scale = 0.25 if len(paths) < 1000 else 0.0, panels[0].key.scale
    hatch = "" if scale.kind == "listed" else "////"

    def add_areas(ax: Axes, areas: np.ndarray, **look: Any) -> None:
        drawn = PathCollection(list(compress(paths, areas)), rasterized=not border, **look)
        ax.add_collection(drawn, autolim=False)

    for ax, panel in zip(axes, panels, strict=True):
        known = np.isfinite(panel.values)
        colours = panel.key.paint(panel.values[known])
        edges = "#555555" if border else colours
        add_areas(ax, known, facecolors=colours, edgecolors=edges, linewidths=border or 0.1)
        marks = (~known, scale.blank, hatch), (known & panel.marked, "none", DOTS)
        for areas, fill, pattern in marks:
            if areas.any():
                ink = "#333333" if pattern else "#999999"
                add_areas(
                    ax, areas, facecolors=fill, edgecolors=ink, linewidths=border, hatch=pattern
                )
        ax.set(xlim=(-20, width + 20), ylim=(-20, height + 20), aspect="equal")
        ax.set_axis_off()
    add_keys(figure, axes, panels, hatch)
    return figure
