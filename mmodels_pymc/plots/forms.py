"""The form that suits a grid's keys: maps, lines, tiles or intervals."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.labels import noun
from mmodels_pymc.data.subsets import summed_over_ages
from mmodels_pymc.plots import style, wording
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.charts import add_intervals, draw_tiles
from mmodels_pymc.plots.lines import draw_lines
from mmodels_pymc.plots.maps import draw_maps
from mmodels_pymc.plots.measures import Key, Measure, Panel

_MOST_PANELS = 24
_MOST_ROWS = 50
_ORDERED = ("time", "age")


def draw(grid: KeyedValues, in_pyplot: bool, few: bool = False) -> Figure:
    """Draw maps of all the areas, lines along time or age, and otherwise tiles or intervals."""
    grid.require_values()
    if has_map(grid):
        return as_maps(grid, in_pyplot, few)
    varying = [key for key in grid.inner if len(grid.keys[key]) > 1]
    along = next((key for key in _ORDERED if key in varying), None)
    if along and grid.measure.kind not in ("listed", "chance"):
        panels = math.prod(len(grid.keys[key]) for key in varying if key != along)
        if panels <= _MOST_PANELS or grid.chosen >= set(varying) - {along}:
            return draw_lines(grid, along, in_pyplot)
    if len(varying) > 1:
        rows = min(varying, key=lambda key: (key != "area", key == "time"))
        return _as_tiles(grid, rows, in_pyplot)
    key = next(iter(varying), None)
    if key and key not in grid.chosen and len(_known(grid, key)) > _MOST_ROWS:
        return _as_curve(grid, key, in_pyplot)
    return _as_intervals(grid, key, in_pyplot)


def has_map(grid: KeyedValues) -> bool:
    """Whether a grid is over all the areas, and they have polygons."""
    is_whole = grid.keys.get("area") == list(grid.data.areas) and "area" not in grid.chosen
    return is_whole and len(grid.data.areas) > 1 and grid.data.geometry is not None


def as_maps(grid: KeyedValues, in_pyplot: bool, few: bool = False) -> Figure:
    """Draw the maps of each outcome: one row of them, if there are several or `few` are wanted."""
    outcomes = grid.titles("outcome")
    most, kept = (5, 5) if few or len(outcomes) > 1 else (30, 20)
    grid, note = _thinned(grid, "area", most, kept)
    others = [key for key in grid.inner if key != "area"]
    values, statistic, keys = grid.along("area"), grid.statistic, _keys(grid)
    titles, marks = grid.titles(*others), _period_marks(grid)
    chance = Key.of(Measure(grid.measure.chance, "chance"), np.ones(1))
    is_paired = bool(grid.measure.chance) and len(titles) == 1
    panels = []
    for j, n in np.ndindex(len(outcomes), len(titles)):
        title = ", ".join(filter(None, [outcomes[j] * (len(outcomes) > 1), titles[n]]))
        title += str(marks[n, j]).replace(" (", "\n(" if len(outcomes) > 1 else " (")
        marked = ~values["counted"][:, n, j] & (marks[n, j] == "")
        panels.append(Panel(title, values[statistic][:, n, j], keys[j], marked))
        if is_paired:
            panels.append(Panel(title, values["p_exceed"][:, n, j], chance, marked))
    in_a_row = len(panels) // len(outcomes)
    has_rows = len(outcomes) > 1 and in_a_row > 1 and (in_a_row <= 7 or keys[0] is not keys[1])
    columns = in_a_row if has_rows else {4: 2, 6: 3}.get(len(panels), 5)
    figure = draw_maps(grid.data, panels, columns, in_pyplot)
    return style.add_heading(figure, outcomes[0] * (len(outcomes) == 1), note)


def _thinned(grid: KeyedValues, first: str, most: int, kept: int) -> tuple[KeyedValues, str]:
    """Cut the keys besides the `first` from over `most` labels to `kept`, and say so.

    Where several are left to us, the last of them is spread out. Time then stands at its last
    period with counts, and any other at its last label.
    """
    free = [key for key in grid.inner if key != first and key not in grid.chosen]
    free = sorted((key for key in free if len(grid.keys[key]) > 1), key=lambda key: key != "time")
    notes = []
    for key in free:
        if math.prod(len(grid.keys[other]) for other in free) <= most:
            break
        length = len(grid.keys[key])
        places = np.arange(length) if grid.measure.kind == "listed" else _known(grid, key)
        spread = places[np.unique(np.linspace(0, len(places) - 1, kept).round()).astype(int)]
        grid = grid.take(key, spread) if key == free[-1] else grid.at_last(key)
        if len(grid.keys[key]) < length:
            notes.append(f"{len(grid.keys[key])} of {length:,} {noun(key)}s")
    return grid, " and ".join(notes)


def _period_marks(grid: KeyedValues) -> np.ndarray:
    """What to add to the title of each map (column, outcome) of a period with no counts."""
    data, marks = grid.data, np.array([""])
    if "time" in grid.keys and grid.keys["outcome"] != [""]:
        times, outcomes = (
            [*map(coords_of(data)[x].index, grid.keys[x])] for x in ("time", "outcome")
        )
        marks = wording.period_marks(summed_over_ages(data))[np.ix_(times, outcomes)]
    values = replace(grid, values=grid.values | {"mark": grid.spread(marks, "time")}).along("area")
    return np.where(np.isnan(values["mean"]).all(axis=0), "", values["mark"][0])


def _keys(grid: KeyedValues) -> list[Key]:
    """Each outcome's colours, which they share unless their sizes or their usual values differ."""
    measure, usual = grid.measure.of(grid.statistic), grid.values["usual"]
    values, outcomes = grid.values[grid.statistic], range(usual.shape[-1])
    if measure.has_sizes or (np.ptp(usual, axis=-1) > 0).any():
        return [Key.of(measure, values[..., j], _constant(usual[..., j])) for j in outcomes]
    return [Key.of(measure, values, _constant(usual))] * len(outcomes)


def _constant(values: np.ndarray) -> float:
    return float(values.flat[0]) if np.ptp(values) == 0 else np.nan


def _known(grid: KeyedValues, key: str) -> np.ndarray:
    """The positions along a key that have any value."""
    return np.flatnonzero(~np.isnan(grid.along(key)["mean"]).all(axis=(1, 2)))


def _in_order(grid: KeyedValues, key: str) -> tuple[KeyedValues, str]:
    """Drop the labels that have no value, and put the highest first, unless they have an order."""
    if key in _ORDERED or key in grid.chosen:
        return grid, key
    values, known = grid.along(key)[grid.statistic], _known(grid, key)
    if key != "area" and len(known) <= _MOST_ROWS:
        return grid.take(key, known), key
    level = (np.nansum if grid.measure.kind == "listed" else np.nanmean)(values[known], axis=(1, 2))
    return grid.take(key, known[np.argsort(-level, kind="stable")]), f"{key}, highest first"


def _as_tiles(grid: KeyedValues, first: str, in_pyplot: bool) -> Figure:
    several = sum(len(grid.keys[key]) > 1 for key in grid.inner) > 2
    grid, note = _thinned(grid, first, 24, 24) if several else (grid, "")
    grid, name = _in_order(grid, first)
    others = [key for key in grid.inner if key != first]
    across = [key for key in others if len(grid.keys[key]) > 1]
    columns = grid.names(across[0]) if len(across) == 1 else grid.titles(*across)
    values = grid.along(first)[grid.statistic]
    panels = [
        Panel(title, values[..., j], key)
        for j, (title, key) in enumerate(zip(grid.titles("outcome"), _keys(grid), strict=True))
    ]
    figure = draw_tiles(panels, (name, grid.names(first)), (", ".join(across), columns), in_pyplot)
    (fixed,) = grid.titles(*(key for key in others if key not in across))
    return style.add_heading(figure, fixed + f" ({note})" * bool(note))


def _as_intervals(grid: KeyedValues, key: str | None, in_pyplot: bool) -> Figure:
    """A panel for each outcome, with a row for each label."""
    grid = _in_order(grid, key)[0] if key else grid
    values, statistic, measure = grid.along(key), grid.statistic, grid.measure
    names, titles = grid.names(key or "outcome"), grid.titles("outcome")
    if not key:  # The outcomes are the rows.
        values, titles = {name: x.T for name, x in values.items()}, [""]
    size = (5.8 if len(titles) == 1 else 3.8, 0.2 * len(names) + 1.1)
    shares_scale = not measure.has_sizes and not np.ptp(values["usual"]) > 0
    figure, axes = style.panels(
        titles, size, style.columns_for(titles), in_pyplot, sharex=shares_scale, sharey=True
    )
    predicted = (~values["counted"] & ~np.isnan(values["mean"])).any(axis=(1, 2))
    for j, ax in enumerate(axes):
        table = pd.DataFrame({name: x[:, 0, j] for name, x in values.items()})
        table = table.assign(parameter=names, remark=np.where(predicted, "*", ""))
        add_intervals(ax, table, _constant(table["usual"].to_numpy()), statistic)
    for ax in axes:
        style.scale_axis(ax.xaxis, grid.is_logarithmic)
    axes[0].set_ylabel(style.text(key) if key and key not in ("area", "time") else "")
    label = measure.of(statistic).label.replace("\n", " ")
    label += f"\n(with {100 * measure.interval:g}% intervals)" * ("lower" in values)
    figure.supxlabel(label + f"\n* {measure.marked}" * bool(predicted.any()), fontsize=10)
    return style.add_heading(figure, *grid.titles(*(x for x in grid.inner if x != key)))


def _as_curve(grid: KeyedValues, key: str, in_pyplot: bool) -> Figure:
    """Labels that are too many to name stand in their own order, or else in that of the values."""
    if key in _ORDERED or not any(isinstance(label, str) for label in grid.keys[key]):
        return draw_lines(grid, key, in_pyplot, is_number=key not in _ORDERED)
    axis, name = grid.inner.index(key), f"Each {key}, from the lowest value to the highest"
    order = grid.values[grid.statistic].argsort(axis)
    places = list(range(1, len(grid.keys[key]) + 1))
    ranked = replace(
        grid,
        keys={name if x == key else x: places if x == key else own for x, own in grid.keys.items()},
        values={column: np.take_along_axis(x, order, axis) for column, x in grid.values.items()},
    )
    return draw_lines(ranked, name, in_pyplot, is_number=True)
