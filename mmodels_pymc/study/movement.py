"""How far the risks move from one model to another, by the tables in their folders."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.api.data import Data
from mmodels_pymc.plots import style
from mmodels_pymc.plots.scatter import add_points

_COUNTS, _ESTIMATES = ["observed", "expected"], ["median", "lower", "upper", "p_exceed"]


def read_risks(folder: Path, data: Data) -> pd.DataFrame | None:
    """A fit's estimates for the cells with counts, unless its table was damaged or rearranged."""
    with suppress(OSError, ValueError):
        table = pd.read_csv(folder / "risks.csv", usecols=_COUNTS + _ESTIMATES, dtype=float)
        counts = np.column_stack([data.observed.ravel(), data.expected.ravel()])
        if len(table) == len(counts) and np.allclose(table[_COUNTS], counts, equal_nan=True):
            return table.loc[data.in_likelihood.ravel(), _ESTIMATES]
    return None


def change(first: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Each cell's median in the `other` model, as a percentage away from that in the `first`."""
    return 100 * abs(other["median"] / first["median"] - 1)


def summarise(first: pd.DataFrame, other: pd.DataFrame) -> dict[str, float]:
    """The sizes of the changes, and the cells about which the two models disagree."""
    sizes = change(first, other).quantile([0.5, 0.95, 1])
    was_high, is_high = (risks["p_exceed"] > style.HIGH_RISK for risks in (first, other))
    return {
        **dict(zip(("typical", "most", "largest"), sizes, strict=True)),
        "outside": (~other["median"].between(first["lower"], first["upper"])).sum(),
        "kept": (was_high & is_high).sum(),
        "lost": (was_high & ~is_high).sum(),
        "gained": (~was_high & is_high).sum(),
    }


def draw(ratios: Mapping[str, np.ndarray], label: str) -> Figure:
    """Draw each later model's ratios against the first's, with the line of equality."""
    first, *others = ratios
    figure, axes = style.panels([""] * len(others), (2.9, 3.0), 3, in_pyplot=False)
    limits = np.nanmin([*ratios.values()]) / 1.03, np.nanmax([*ratios.values()]) * 1.03
    for ax, name in zip(axes, others, strict=True):
        ax.plot(limits, limits, color=style.GUIDE, linewidth=0.8)
        add_points(ax, ratios[first], ratios[name])
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits, box_aspect=1)
        ax.set(xlabel=fill(first, 30), ylabel=fill(name, 30))
        for axis in (ax.xaxis, ax.yaxis):
            style.label_log_axis(axis, *limits)
    figure.suptitle(label, fontsize=10)
    return figure
