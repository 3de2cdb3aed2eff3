"""The old way in for `Estimate.plot`, until that calls `estimates.draw_estimate`."""

from matplotlib.figure import Figure

from mmodels_pymc.plots import layouts
from mmodels_pymc.plots.keyed_values import KeyedValues


def draw(keyed: KeyedValues, in_pyplot: bool) -> Figure:
    """See `layouts.draw`."""
    return layouts.draw(keyed)
