"""A surface in a covariate's value and its lag, as a heat map."""

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.plots import style
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.scales import Panel, add_keys


def draw_surface(keyed: KeyedValues) -> Figure:
    """Draw a panel for each outcome, with the values across and a row for each lag."""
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
