"""What a figure's values are, and the colours that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mmodels_pymc.plots import style

type Kind = Literal[
    "ratio", "listed", "difference", "residual", "count", "level", "rank", "chance", "category"
]

_ZERO = "#c7dcc3"
_LISTED_COLOURS = ListedColormap(colormaps["Reds"](np.linspace(0.3, 1, 128)))
_CATEGORY_COLOURS = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
DOTS = "...."
MOST_CATEGORIES = len(_CATEGORY_COLOURS)


@dataclass(frozen=True)
class Measure:
    """What some values are called, and the scale that suits them.

    Attributes
    ----------
    kind : str
        A "ratio" is on a log scale about a usual value, and so is a "listed" one, which only a
        few cells have. A "difference" and a "residual" lie about 0, and a "count" starts there.
    chance : str
        The name of `p_exceed`, if it is to be mapped beside the values.
    missing, marked : str
        What to say of a cell with no value, and of one that is not `counted`.
    levels : tuple of str
        The names of a "category", whose values are 0, 1, …
    is_apart : bool
        Whether the outcomes' levels cannot be compared, whatever the kind.
    """

    label: str
    kind: Kind = "ratio"
    interval: float = 0.95
    chance: str = ""
    missing: str = "No estimate"
    marked: str = "No count, so predicted"
    levels: tuple[str, ...] = ()
    is_apart: bool = False

    def of(self, statistic: str) -> "Measure":
        """The same, with a label that says so if it is the median which is drawn."""
        return replace(self, label=self.label + ", median" * (statistic == "median"))

    @property
    def blank(self) -> str:
        """The colour of a cell with no value."""
        return "#f4f4f4" if self.kind == "listed" else style.MISSING

    @property
    def has_sizes(self) -> bool:
        """Whether outcomes share no scale, as when the values grow with the number of cases."""
        return self.is_apart or self.kind in ("count", "difference")


@dataclass(frozen=True, eq=False)
class Key:
    """How values become colours. `centre` is the usual value, if the scale has one."""

    measure: Measure
    colours: Colormap
    scale: Normalize
    centre: float | None = None

    @classmethod
    def of(cls, measure: Measure, values: np.ndarray, usual: float = np.nan) -> "Key":
        """One scale for all the values. Where a few may be extreme, it leaves out 1% of them."""
        values = values[np.isfinite(values)]
        positive = values[values > 0] if (values > 0).any() else np.array([np.fmax(usual, 1e-9)])
        top = float(np.quantile(abs(values), 0.99)) if values.size else 0
        match measure.kind:
            case "ratio" if usual > 0:
                return cls(measure, style.RISK_COLOURS, style.risk_scale(positive, usual), usual)
            case "ratio":
                scale = LogNorm(positive.min() / 1.01, positive.max() * 1.01)
                return cls(measure, colormaps["viridis"], scale)
            case "listed":
                return cls(measure, _LISTED_COLOURS, LogNorm(1, max(top, 1.02)))
            case "difference" | "residual":
                top = 3 if measure.kind == "residual" else top or 1
                return cls(measure, style.RISK_COLOURS, Normalize(-top, top), 0)
            case "count":
                return cls(measure, colormaps["YlGnBu"], PowerNorm(0.5, 0, max(top, 1)))
            case "chance":
                return cls(measure, style.EXCEEDANCE_COLOURS, style.EXCEEDANCE_SCALE)
            case "category":
                n = len(measure.levels)
                return cls(measure, ListedColormap(_CATEGORY_COLOURS[:n]), Normalize(-0.5, n - 0.5))
        colours = colormaps["viridis_r" if measure.kind == "rank" else "viridis"]
        low, high = (values.min(), values.max()) if values.size else (0, 1)
        return cls(measure, colours, Normalize(low, high if high > low else low + 1))

    def paint(self, values: np.ndarray) -> np.ndarray:
        """The colour of each value."""
        low, high = self.scale.vmin, self.scale.vmax
        colours = self.colours(self.scale(np.nan_to_num(values).clip(low, high)))
        colours[self.is_zero(values)] = to_rgba(_ZERO)
        colours[np.isnan(values)] = to_rgba(self.measure.blank)
        return colours

    def is_zero(self, values: np.ndarray) -> np.ndarray:
        """Which values are zeros on a log scale. In a small area, those do not mean a low risk."""
        return (values == 0) & isinstance(self.scale, LogNorm)


@dataclass(frozen=True)
class Panel:
    """Some values to colour, and which of them to mark as doubtful."""

    title: str
    values: np.ndarray
    key: Key
    marked: np.ndarray | bool = False


def add_legend(figure: Figure, panels: Sequence[Panel], hatch: str = "") -> None:
    """Explain the colours that are on no scale, with the `hatch` of cells that have no value."""
    measure = panels[0].key.measure
    entries = [
        ("No cases", _ZERO, "", [x.key.is_zero(x.values) for x in panels]),
        (measure.missing, measure.blank, hatch, [np.isnan(x.values) for x in panels]),
        (measure.marked, "none", DOTS, [x.marked & ~np.isnan(x.values) for x in panels]),
    ]
    handles = [
        Patch(facecolor=colour, edgecolor="#333333", hatch=pattern, label=label)
        for label, colour, pattern, cells in entries
        if np.any(cells)
    ]
    if handles:
        columns = 3 if figure.get_figwidth() > 8 else 1
        figure.legend(handles=handles, loc="outside lower right", frameon=False, ncols=columns)


def add_keys(figure: Figure, axes: Sequence[Any], panels: Sequence[Panel]) -> None:
    """Give the panels of each key a colour bar, pointed at an end that some values lie beyond."""
    for key in dict.fromkeys(panel.key for panel in panels):
        own = [n for n, panel in enumerate(panels) if panel.key is key]
        values = np.array([panels[n].values for n in own])
        values = values[~key.is_zero(values)]
        beyond = (values < key.scale.vmin).any(), (values > key.scale.vmax).any()
        places = [axes[n].get_subplotspec() for n in own]
        rows = len({place.rowspan.start for place in places}) / places[0].get_gridspec().nrows
        height, label = rows * figure.get_figheight(), key.measure.label
        bar = figure.colorbar(
            ScalarMappable(key.scale, key.colours),
            ax=[axes[n] for n in own],
            label="\n".join(fill(line, max(int(11 * height), 22)) for line in label.split("\n")),
            extend=("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]],
            shrink=min(0.85, 3.5 / height),
            aspect=18,
        )
        if isinstance(key.scale, LogNorm):
            style.label_log_axis(bar.ax.yaxis, *bar.ax.get_ylim())
        elif levels := key.measure.levels:
            bar.set_ticks(range(len(levels)), labels=[style.text(x, 20) for x in levels])
        else:
            bar.ax.yaxis.set_major_formatter(style.plain)
        if key.centre is not None:
            bar.ax.axhline(key.centre, color="black", linewidth=0.8)
