"""Read the numbers back from a figure."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def bars(figure):
    return [ax._colorbar for ax in figure.axes if hasattr(ax, "_colorbar")]


def assert_coloured(ax, bar, values):
    """The areas or the tiles that have a value have the colour which the bar gives it."""
    values = np.asarray(values, float)
    known = ~np.isnan(values)
    drawn = ax.images[0].get_array()[known] if ax.images else ax.collections[0].get_facecolor()
    assert known.any()
    np.testing.assert_allclose(drawn, bar.cmap(bar.norm(values[known])), atol=0.02)


def band(ax, n=0):
    """The least and the greatest height of the n-th filled band, at each place."""
    points = np.vstack([path.vertices for path in ax.collections[n].get_paths()])
    heights = [points[points[:, 0] == x, 1] for x in np.unique(points[:, 0])]
    return np.array([[y.min(), y.max()] for y in heights])


def rows(ax):
    """The name of each row of intervals, and its lower end, centre and upper end."""
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    return names(ax), np.column_stack([ends[:, 0], ax.lines[-1].get_xdata(), ends[:, 1]])


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def assert_fits(figure):
    """Something is drawn, and none of it lies outside the figure."""
    FigureCanvasAgg(figure).draw()
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.y0 >= 0
    assert box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
    assert any(ax.has_data() for ax in figure.axes)
