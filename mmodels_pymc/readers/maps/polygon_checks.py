"""Catch polygons that are not the areas that they seem: namesakes, and layers that overlap."""

from collections import Counter
from collections.abc import Mapping

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, counted, listing, option, remedy
from mmodels_pymc.readers.maps.attributes import as_text
from mmodels_pymc.readers.maps.matching import TableAreas, numbers_the_rows
from mmodels_pymc.readers.maps.polygons import meeting

_SLIVER = 0.05  # The share of the smaller polygon, up to which an overlap is only bad drawing.
_PROBES = (np.mgrid[:4, :4].reshape(2, -1) + 0.5) / 4  # in a bounding box


def refuse_namesakes(
    geometry: geopandas.GeoSeries,
    table: pd.DataFrame,
    map_id: str,
    area_of: np.ndarray,
    areas: TableAreas,
    spellings: Mapping[str, int],
) -> None:
    """Refuse to join polygons of one label that lie apart and differ in an attribute.

    A part that is far off or borders other areas must agree in the columns that group areas, such
    as a state. A part that is both must agree in codes too. So an area's islands pass.
    """
    shapes, labels = geometry.to_numpy(), geometry.index.to_numpy()
    repeated = sorted(x for x, n in Counter(labels[area_of >= 0].tolist()).items() if n > 1)
    if not repeated:
        return
    columns = {
        name: values
        for name, values in as_text(table).items()
        if not (table[name].dtype.kind == "f" and (table[name] % 1 > 0).any())
        and not numbers_the_rows(values)
        and not _numbers_the_parts(values, labels)
    }
    n_values = {name: len(set(values)) for name, values in columns.items()}
    names = sorted(columns, key=n_values.__getitem__)
    most = min(max(3, len(set(labels)) / 2), len(set(labels)))
    groupings = [name for name in names if n_values[name] <= most]
    tree = shapely.STRtree(shapes)
    for label in repeated:
        rows = np.flatnonzero((labels == label) & ~shapely.is_missing(shapes))
        if len(rows) < 2:
            continue
        piece = Neighbours.from_links(len(rows), meeting(shapes[rows], shapes[rows], 0)).piece
        is_main = piece == np.argmax(np.bincount(piece, shapely.area(shapes[rows])))
        main = shapely.GeometryCollection(shapes[rows[is_main]].tolist())
        width = np.hypot(*np.ptp(np.reshape(main.bounds, (2, 2)), axis=0))
        for row in rows[~is_main]:
            is_far = not shapely.dwithin(shapes[row], main, width)
            is_inland = (labels[tree.query(shapes[row], predicate="intersects")] != label).any()
            for name in names if is_far and is_inland else groupings if is_far or is_inland else ():
                here, there = set(columns[name][rows[is_main]]), columns[name][row]
                if there and len(here) == 1 and here.isdisjoint((there, "")):
                    problem = (
                        f"The map has polygons named {label!r} that lie apart and differ in "
                        f"{name!r}: {min(here)!r} and {there!r}. If they are one area, set "
                        f"{option(join_polygons=True)}."
                    )
                    matched = np.isin(area_of, list(spellings.values()))
                    has_both = any(
                        areas.is_repeated(x) for x, n in spellings.items() if n == area_of[row]
                    )
                    wanted = None if has_both else _fullest(columns[name][matched], labels[matched])
                    raise _refusal(problem, name, map_id, wanted)


def refuse_repeats(
    labels: pd.Index, area_of: np.ndarray, areas: TableAreas, spellings: Mapping[str, int]
) -> None:
    """Blame the name, if the labels that the table repeats are all ones that the map repeats."""
    twice = set(area_of[labels.duplicated()].tolist())
    repeated = [label for label in spellings if twice and areas.is_repeated(label)]
    if repeated and all(spellings[label] in twice for label in repeated):
        raise InputError(
            remedy(
                f"The table has {repeated[0]!r} twice in one cell, and the map has several "
                "polygons of that name, so it may not identify an area. Name columns that do, with",
                area=...,
                map_id=...,
            )
        )


def _numbers_the_parts(values: np.ndarray, labels: np.ndarray) -> bool:
    return all(
        numbers_the_rows(sorted(own, key=lambda x: (len(x), x)))
        for _, own in pd.Series(values).groupby(labels)
    )


def _fullest(values: np.ndarray, labels: np.ndarray) -> str | None:
    """The value whose rows have all the labels, if there is one."""
    n_labels = pd.Series(labels).groupby(values).nunique()
    return str(n_labels.idxmax()) if len(labels) and n_labels.max() == len(set(labels)) else None


def _refusal(problem: str, column: str, map_id: str, wanted: str | None) -> InputError:
    if wanted is not None:
        return InputError(remedy(f"{problem} If not, keep one with", map_where={column: wanted}))
    return InputError(
        remedy(
            f"{problem} If not, that name does not identify an area. Keep a part of the map with "
            f"{option(map_where=...)}, or name the table's columns for both parts with "
            f"{option(area=...)} and the map's with",
            map_id=[column, *map_id.split(",")],
        )
    )


def check_overlaps(
    geometry: geopandas.GeoSeries,
    meeting: np.ndarray,
    has_rows: np.ndarray,
    table: pd.DataFrame,
    notes: list[str],
) -> None:
    """Refuse a polygon that is another layer over the areas, and note any other overlap.

    A town that is drawn on its county, with no hole, is rightly that county's neighbour.
    """
    shapes, labels = geometry.to_numpy(), geometry.index
    size = shapely.area(shapes)
    small, large, common = _overlapping(shapes, size, meeting)
    if not len(small):
        return
    is_layer = np.bincount(large, common, len(shapes))[large] > 0.6 * size[large]
    is_layer |= ~has_rows[large] & has_rows[small] & (common > 0.9 * size[small])
    shown = [
        f"{labels[b]} covers {area / size[a]:.0%} of {labels[a]}"
        for a, b, area in zip(small, large, common, strict=True)
    ]
    if not is_layer.any():
        notes.append(
            f"Polygons overlap in {counted(len(small), 'place')}, and were taken as neighbours: "
            f"{listing(shown, 3)}."
        )
        return
    problem = (
        f"The map's polygons nest or overlap: {listing(np.array(shown)[is_layer], 3)}. Those that "
        "contain others would become their neighbours."
    )
    small, large = small[is_layer], large[is_layer]
    options = _one_layer(table, small, large, has_rows)
    if not (has_rows[small] & has_rows[large]).any() and len(options) != 1:
        options = {"drop_empty_areas": True}
    if not options:
        options = {"map_where": ..., "drop_unmatched": True}
    raise InputError(remedy(f"{problem} Keep one layer, with", **options))


def _overlapping(
    shapes: np.ndarray, size: np.ndarray, meeting: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smaller and larger polygon of each pair that overlaps, and their common area.

    Intersecting is slow, so it is done only where a probe in the smaller falls in the larger.
    """
    small, large = np.take_along_axis(meeting, np.argsort(size[meeting], axis=1), axis=1).T
    box, middle = shapely.bounds(shapes), shapely.get_coordinates(shapely.point_on_surface(shapes))
    x, y = (
        np.c_[middle[:, n], box[:, [n]] + (box[:, [n + 2]] - box[:, [n]]) * _PROBES[n]]
        for n in (0, 1)
    )
    shapely.prepare(shapes)
    pair, probe = np.nonzero(shapely.contains_xy(shapes[large, None], x[small], y[small]))
    own = small[pair]
    pair = np.unique(pair[shapely.contains_xy(shapes[own], x[own, probe], y[own, probe])])
    shapely.destroy_prepared(shapes)
    small, large = small[pair], large[pair]
    common = shapely.area(shapely.intersection(shapes[small], shapes[large]))
    kept = common > _SLIVER * size[small]
    return small[kept], large[kept], common[kept]


def _one_layer(
    table: pd.DataFrame, small: np.ndarray, large: np.ndarray, has_rows: np.ndarray
) -> dict[str, object]:
    """The options that keep the most areas of the table, and none that overlap."""
    options: dict[str, object] = {}
    most = min(1, has_rows.sum() - 1)
    for name, values in as_text(table).items():
        mixed = set(values[small][values[small] == values[large]])
        for value, n in zip(*np.unique(values[has_rows], return_counts=True), strict=True):
            if n > most and value not in mixed:
                options, most = {"map_where": {name: value}}, n
    return options | {"drop_unmatched": True} if options and most < has_rows.sum() else options
