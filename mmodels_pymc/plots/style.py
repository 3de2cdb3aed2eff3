"""The colours, ticks, headings and grids of panels that all figures share."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from mmodels_pymc.plots.labels import joined

# ColorBrewer's diverging scheme and Okabe and Ito's palette, both safe for colour-blind readers.
RISK_COLOURS = mpl.colormaps["RdBu_r"]
LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GUIDE = "#666666"
DOTTED_GUIDE: dict[str, Any] = {"color": GUIDE, "linewidth": 0.8, "linestyle": ":"}


def text(label: object, most: int = 44) -> str:
    """A user's label for matplotlib, which would read text between dollar signs as a formula."""
    shown = str(label)
    return (shown if len(shown) <= most else shown[: most - 1] + "…").replace("$", r"\$")


def line_style(n: int) -> dict[str, Any]:
    """The colour of the n-th line, and a dash pattern once the colours run out."""
    return {
        "color": LINE_COLOURS[n % len(LINE_COLOURS)],
        "linestyle": ("-", "--", ":")[n // len(LINE_COLOURS) % 3],
    }


def round_ticks(lower: float, upper: float, is_linear: bool = False) -> list[float]:
    """At most seven round numbers between two bounds, about evenly spaced on their scale."""
    if is_linear or upper < 3.5 * lower:
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(lower, upper)
        return [float(tick) for tick in ticks if lower <= tick <= upper]
    decades = range(math.floor(math.log10(lower)), math.ceil(math.log10(upper)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        found = [
            x for power in decades for step in steps if lower <= (x := step * 10.0**power) <= upper
        ]
        if len(found) <= 7:
            break
    return found[:: math.ceil(len(found) / 7)]


def label_log_axis(axis: Axis, lower: float, upper: float) -> None:
    """Give a log axis round ticks in plain notation."""
    axis.set_major_locator(FixedLocator(round_ticks(lower, upper)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(plain)


def scale_axis(axis: Axis, is_log: bool) -> None:
    """Put an axis that has its data on the log scale or not, with a few plain ticks."""
    if is_log:
        axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
        label_log_axis(axis, *axis.get_view_interval())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(plain)


def plain(value: float, _place: object = None) -> str:
    """A tick's number, with no exponent unless it is tiny or huge."""
    return f"{round(value, 12) + 0:,.10g}".replace("-", "−")


def label_positions(axis: Axis, labels: Sequence[str], room: int) -> None:
    """Label the positions 0, 1, … of an axis, skipping evenly to fit in `room` characters."""
    longest = max(len(str(label)) for label in labels)
    ticks = np.arange(len(labels))[:: -(-len(labels) * (longest + 2) // room)]
    axis.set_ticks(ticks, [text(labels[n], 16) for n in ticks])


def add_heading(figure: Figure, *lines: str) -> Figure:
    """Put some lines above a figure's panels, and above any heading that it has."""
    if heading := joined(*lines, figure.get_suptitle(), by="\n"):
        figure.suptitle(heading, fontsize=10)
        figure.set_figheight(figure.get_figheight() + 0.17 * sum(map(bool, lines)))
    return figure


def add_legend(figure: Figure, ax: Axes, title: str | None = None) -> None:
    """Name the lines of one panel, beneath all the panels."""
    handles, labels = ax.get_legend_handles_labels()
    columns = max(int(11 * figure.get_figwidth() / (8 + max(map(len, labels), default=0))), 1)
    options: dict[str, Any] = {"ncols": columns, "title": title, "frameon": False, "fontsize": 9}
    figure.legend(handles, labels, loc="outside lower center", **options)
    rows = math.ceil(len(labels) / columns) + bool(title)
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)


def columns_for(panels: int) -> int:
    """How many of so many panels stand in a row, by default."""
    return 2 if panels == 4 else 3 if panels <= 9 else 4


def panels(
    titles: Sequence[str], size: tuple[float, float], columns: int | None = None, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A new figure, and for each title a panel of `size` inches, with `columns` in a row."""
    from matplotlib import pyplot

    columns = min(columns or columns_for(len(titles)), len(titles))
    rows = math.ceil(len(titles) / columns)
    inches = columns * size[0] + 0.9, rows * size[1] + 0.5
    figure = pyplot.figure(figsize=inches, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for n in range(len(titles), len(axes)):
        axes[n].remove()
        axes[n - columns].tick_params(labelbottom=True)
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(title, fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes[: len(titles)]
