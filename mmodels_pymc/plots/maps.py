"""Choropleth maps in panels."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.plots import style
from mmodels_pymc.plots.measures import DOTS, Panel, add_keys, add_legend
from mmodels_pymc.plots.outlines import outlines


def draw_maps(data: Grid, panels: Sequence[Panel], columns: int, in_pyplot: bool) -> Figure:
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
    figure, axes = style.panels([panel.title for panel in panels], size, columns, in_pyplot)
    border, measure = 0.25 if len(paths) < 1000 else 0.0, panels[0].key.measure
    hatch = "" if measure.kind == "listed" else "////"
    for ax, panel in zip(axes, panels, strict=True):
        known = np.isfinite(panel.values)
        colours = panel.key.paint(panel.values[known])
        ax.add_collection(
            PathCollection(
                list(compress(paths, known)),
                facecolors=colours,
                edgecolors="#555555" if border else colours,
                linewidths=border or 0.1,
                rasterized=not border,
            ),
            autolim=False,
        )
        marks = (~known, measure.blank, hatch), (known & panel.marked, "none", DOTS)
        for mask, fill, pattern in marks:
            if mask.any():
                marked = PathCollection(
                    list(compress(paths, mask)),
                    facecolors=fill,
                    edgecolors="#333333" if pattern else "#999999",
                    linewidths=border,
                    hatch=pattern,
                    rasterized=not border,
                )
                ax.add_collection(marked, autolim=False)
        ax.set(xlim=(-20, width + 20), ylim=(-20, height + 20), aspect="equal")
        ax.set_axis_off()
    add_keys(figure, axes, panels)
    add_legend(figure, panels, hatch)
    return figure
