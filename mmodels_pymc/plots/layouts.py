"""Choose the layout that suits some values' keys: maps, lines, tiles or intervals."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from mmodels_pymc.plots import style
from mmodels_pymc.plots.intervals import draw_interval_panels
from mmodels_pymc.plots.keyed_values import KeyedValues
from mmodels_pymc.plots.lines import draw_lines
from mmodels_pymc.plots.maps import draw_maps
from mmodels_pymc.plots.scales import Panel, add_keys

_MOST_PANELS = 24
_MOST_ROWS = 50  # of intervals
_MOST_NAMED = 100  # rows of tiles
_ORDERED = ("time", "age")


def draw(keyed: KeyedValues, few: bool = False) -> Figure:
    """Draw maps of all the areas, lines along time or age, and otherwise tiles or intervals."""
    keyed.require_values()
    if has_map(keyed):
        return draw_maps(keyed, few)
    varying = [key for key in keyed.other_keys if len(keyed.keys[key]) > 1]
    along = next((key for key in _ORDERED if key in varying), None)
    if along and keyed.scale.kind not in ("listed", "chance"):
        panels = math.prod(len(keyed.keys[key]) for key in varying if key != along)
        if panels <= _MOST_PANELS or keyed.chosen >= set(varying) - {along}:
            return draw_lines(keyed, along)
    if len(varying) > 1:
        rows = min(varying, key=lambda key: (key != "area", key == "time"))
        return _as_tiles(keyed, rows)
    key = next(iter(varying), None)
    if key and key not in keyed.chosen and len(keyed.known(key)) > _MOST_ROWS:
        return _as_curve(keyed, key)
    return draw_interval_panels(_in_order(keyed, key)[0] if key else keyed, key)


def has_map(keyed: KeyedValues) -> bool:
    """Whether the values are for all the areas, and they have polygons."""
    is_whole = keyed.keys.get("area") == list(keyed.data.areas) and "area" not in keyed.chosen
    return is_whole and len(keyed.data.areas) > 1 and keyed.data.geometry is not None


def _in_order(keyed: KeyedValues, key: str) -> tuple[KeyedValues, str]:
    """Drop a key's labels that have no value, and put the highest first unless it has an order.

    Also return the key's title for an axis.
    """
    if key in _ORDERED or key in keyed.chosen:
        return keyed, key
    values, known = keyed.along(key)[keyed.statistic], keyed.known(key)
    if key != "area" and len(known) <= _MOST_ROWS:
        return keyed.take(key, known), key
    level = (np.nansum if keyed.scale.kind == "listed" else np.nanmean)(values[known], axis=(1, 2))
    return keyed.take(key, known[np.argsort(-level, kind="stable")]), f"{key}, highest first"


def _as_tiles(keyed: KeyedValues, down: str) -> Figure:
    """A heat map for each outcome, with the key `down` in its rows and the others across."""
    note = ""
    if sum(len(keyed.keys[key]) > 1 for key in keyed.other_keys) > 2:
        keyed, note = keyed.thinned(down, _MOST_PANELS, _MOST_PANELS)
    keyed, name = _in_order(keyed, down)
    others = [key for key in keyed.other_keys if key != down]
    across = [key for key in others if len(keyed.keys[key]) > 1]
    rows, titles = keyed.names(down), keyed.titles("outcome")
    columns = keyed.names(across[0]) if len(across) == 1 else keyed.titles(*across)
    values = keyed.along(down)[keyed.statistic]
    panels = [Panel(titles[j], values[..., j], key) for j, key in enumerate(keyed.colour_keys())]
    named = len(rows) if len(rows) <= _MOST_NAMED else _MOST_NAMED // 2
    figure, axes = style.panels(titles, (4.4, max(0.14 * named + 0.8, 2.0)), sharey=True)
    for ax, panel in zip(axes, panels, strict=True):
        ax.imshow(panel.key.paint(panel.values), aspect="auto", interpolation="nearest")
        style.label_positions(ax.xaxis, columns, 36)
        style.label_positions(ax.yaxis, rows, named * (2 + max(map(len, rows))))
        ax.tick_params(axis="y", labelsize=8)
        ax.set_xlabel(", ".join(across))
    axes[0].set_ylabel(name)
    add_keys(figure, axes, panels)
    (fixed,) = keyed.titles(*(key for key in others if key not in across))
    return style.add_heading(figure, f"{fixed} ({note})" if note else fixed)


def _as_curve(keyed: KeyedValues, key: str) -> Figure:
    """Draw a line along a key with too many labels to name: in their order, or sorted by value."""
    if key in _ORDERED or not any(isinstance(label, str) for label in keyed.keys[key]):
        return draw_lines(keyed, key, is_number=key not in _ORDERED)
    axis, name = keyed.other_keys.index(key), f"Each {key}, from the lowest value to the highest"
    order = keyed.values[keyed.statistic].argsort(axis)
    places = list(range(1, len(keyed.keys[key]) + 1))
    ranked = replace(
        keyed,
        keys={
            name if x == key else x: places if x == key else own for x, own in keyed.keys.items()
        },
        values={column: np.take_along_axis(x, order, axis) for column, x in keyed.values.items()},
    )
    return draw_lines(ranked, name, is_number=True)
