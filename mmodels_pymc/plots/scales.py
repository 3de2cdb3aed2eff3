"""What a figure's values are, and the colours that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    BoundaryNorm,
    Colormap,
    ListedColormap,
    LogNorm,
    Normalize,
    PowerNorm,
    to_rgba,
)
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mmodels_pymc.plots import style

type Kind = Literal[
    "ratio", "listed", "difference", "residual", "count", "level", "rank", "chance", "category"
]

_ZERO = "#c7dcc3"
_CHANCE_COLOURS = ListedColormap(["#5e3c99", "#b2abd2", "#f7f7f7", "#fdb863", "#e66101"])  # PuOr
_CHANCE_NORM = BoundaryNorm((0, 0.1, 0.2, 0.8, 0.9, 1), _CHANCE_COLOURS.N, clip=True)
_LISTED_COLOURS = ListedColormap(colormaps["Reds"](np.linspace(0.3, 1, 128)))
_CATEGORY_COLOURS = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
DOTS = "...."
MOST_CATEGORIES = len(_CATEGORY_COLOURS)


@dataclass(frozen=True)
class ValueScale:
    """What some values are called, and the scale that suits them.

    Attributes
    ----------
    kind : str
        A "ratio" is on a log scale about a usual value. A "listed" ratio is that of a hot spot, so
        it is above 1, or as a difference above 0, and most cells have none. A "difference" is on a
        linear scale about a usual value, by default 0, and so is a "residual". A "count" starts at
        0, a "level" has no usual value, and a "chance" is a probability.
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

    def label_for(self, statistic: str) -> str:
        """The label, which says so if the `statistic` that is drawn is the median."""
        return f"{self.label}, median" if statistic == "median" else self.label

    @property
    def blank(self) -> str:
        """The colour of a cell with no value."""
        return "#f4f4f4" if self.kind == "listed" else "#bdbdbd"

    @property
    def is_per_outcome(self) -> bool:
        """Whether each outcome needs its own axis, as when the values grow with its cases."""
        return self.is_apart or self.kind in ("count", "difference")


@dataclass(frozen=True, eq=False)
class ColourKey:
    """How values become colours. `centre` is the usual value, if the scale has one."""

    scale: ValueScale
    colours: Colormap
    norm: Normalize
    centre: float | None = None

    @classmethod
    def of(cls, scale: ValueScale, values: np.ndarray, usual: float = np.nan) -> "ColourKey":
        """Fit the colours to some values. Where a few may be extreme, 1% lie beyond the ends."""
        values = values[np.isfinite(values)]
        positive = values[values > 0] if (values > 0).any() else np.array([np.fmax(usual, 1e-9)])
        top = _extent(values)
        match scale.kind:
            case "ratio" if usual > 0:
                spread = max(float(np.exp(_extent(np.log(positive / usual)))), 1.02)
                norm = LogNorm(usual / spread, usual * spread)
                return cls(scale, style.RISK_COLOURS, norm, usual)
            case "ratio":
                norm = LogNorm(positive.min() / 1.01, positive.max() * 1.01)
                return cls(scale, colormaps["viridis"], norm)
            case "listed" if usual == 0:
                return cls(scale, _LISTED_COLOURS, Normalize(0, top or 1))
            case "listed":
                return cls(scale, _LISTED_COLOURS, LogNorm(1, max(top, 1.02)))
            case "difference" if not np.isnan(usual):
                spread = _extent(values - usual) or 1
                ends = usual - spread, usual + spread
                return cls(scale, style.RISK_COLOURS, Normalize(*ends), usual)
            case "residual":
                return cls(scale, style.RISK_COLOURS, Normalize(-3, 3), 0)
            case "count":
                return cls(scale, colormaps["YlGnBu"], PowerNorm(0.5, 0, max(top, 1)))
            case "chance":
                return cls(scale, _CHANCE_COLOURS, _CHANCE_NORM)
            case "category":
                n = len(scale.levels)
                return cls(scale, ListedColormap(_CATEGORY_COLOURS[:n]), Normalize(-0.5, n - 0.5))
        colours = colormaps["viridis_r" if scale.kind == "rank" else "viridis"]
        low, high = (values.min(), values.max()) if values.size else (0, 1)
        return cls(scale, colours, Normalize(low, high if high > low else low + 1))

    def paint(self, values: np.ndarray) -> np.ndarray:
        """The colour of each value."""
        low, high = self.norm.vmin, self.norm.vmax
        colours = self.colours(self.norm(np.nan_to_num(values).clip(low, high)))
        colours[self.is_zero(values)] = to_rgba(_ZERO)
        colours[np.isnan(values)] = to_rgba(self.scale.blank)
        return colours

    def is_zero(self, values: np.ndarray) -> np.ndarray:
        """Which values are zeros on a log scale. In a small area, those do not mean a low risk."""
        return (values == 0) & isinstance(self.norm, LogNorm)


def _extent(values: np.ndarray) -> float:
    """The 99th percentile of |values|, or 0 if there are none."""
    return float(np.quantile(abs(values), 0.99)) if values.size else 0


@dataclass(frozen=True)
class Panel:
    """Some values to colour, and which of them to mark as doubtful."""

    title: str
    values: np.ndarray
    key: ColourKey
    marked: np.ndarray | bool = False


def _add_legend(figure: Figure, panels: Sequence[Panel], hatch: str) -> None:
    scale = panels[0].key.scale
    entries = [
        ("No cases", _ZERO, "", [x.key.is_zero(x.values) for x in panels]),
        (scale.missing, scale.blank, hatch, [np.isnan(x.values) for x in panels]),
        (scale.marked, "none", DOTS, [x.marked & ~np.isnan(x.values) for x in panels]),
    ]
    handles = [
        Patch(facecolor=colour, edgecolor="#333333", hatch=pattern, label=label)
        for label, colour, pattern, cells in entries
        if np.any(cells)
    ]
    if handles:
        columns = 3 if figure.get_figwidth() > 8 else 1
        figure.legend(handles=handles, loc="outside lower right", frameon=False, ncols=columns)


def add_keys(
    figure: Figure, axes: Sequence[Axes], panels: Sequence[Panel], hatch: str = ""
) -> None:
    """Add a colour bar for each `ColourKey`, and a legend for the colours that are on no bar.

    A bar is pointed at an end that some values lie beyond. `hatch` is that of cells with no value.
    """
    for key in dict.fromkeys(panel.key for panel in panels):
        own = [n for n, panel in enumerate(panels) if panel.key is key]
        values = np.array([panels[n].values for n in own])
        values = values[~key.is_zero(values)]
        beyond = (values < key.norm.vmin).any(), (values > key.norm.vmax).any()
        places = [place for n in own if (place := axes[n].get_subplotspec())]
        rows = len({place.rowspan.start for place in places}) / places[0].get_gridspec().nrows
        height, label = rows * figure.get_figheight(), key.scale.label
        bar = figure.colorbar(
            ScalarMappable(key.norm, key.colours),
            ax=[axes[n] for n in own],
            label="\n".join(fill(line, max(int(11 * height), 22)) for line in label.split("\n")),
            extend=("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]],
            shrink=min(0.85, 3.5 / height),
            aspect=18,
        )
        if isinstance(key.norm, LogNorm):
            style.label_log_axis(bar.ax.yaxis, *bar.ax.get_ylim())
        elif levels := key.scale.levels:
            bar.set_ticks(range(len(levels)), labels=[style.text(x, 20) for x in levels])
        else:
            bar.ax.yaxis.set_major_formatter(style.plain)
        if key.centre is not None:
            bar.ax.axhline(key.centre, color="black", linewidth=0.8)
    _add_legend(figure, panels, hatch)
