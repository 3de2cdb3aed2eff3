"""Catch polygons that are not the areas that they seem: namesakes, and layers that overlap."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import counted, listing, option, refusal
from mmodels_pymc.readers.maps.attributes import as_text
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import numbers_the_rows
from mmodels_pymc.readers.maps.polygons import meeting

_SLIVER = 0.05  # The share of the smaller polygon, up to which an overlap is only bad drawing.
_PROBES = (np.mgrid[:4, :4].reshape(2, -1) + 0.5) / 4  # in a bounding box


def refuse_namesakes(
    geometry: pd.Series,
    table: pd.DataFrame,
    map_id: str,
    area_of: np.ndarray,
    geography: Geography,
    repeats: Mapping[str, int],
) -> None:
    """Refuse to join polygons of one label that lie apart and differ in an attribute.

    `geometry`, `table` and `area_of` have a row for each polygon. `repeats` gives the area of each
    label that the counts have twice in one cell.
    """
    if not (found := next(_namesakes(geometry, table, area_of >= 0), None)):
        return
    main, row, name = found
    here, there = as_text(table)[name][[main, row]]
    problem = (
        f"The map has polygons named {geometry.index[row]!r} that lie apart and differ in "
        f"{name!r}: {here!r} and {there!r}. If they are one area, set {option(join_polygons=True)}."
    )
    options = _best_filter(table[[name]], np.array([[main, row]]), area_of, geography)
    if list(options) == ["map_where"] and area_of[row] not in repeats.values():
        raise refusal(f"{problem} If not, keep one with", **options)
    raise refusal(
        f"{problem} If not, that name does not identify an area. Keep a part of the map with "
        f"{option(map_where=...)}, or name the table's columns for both parts with "
        f"{option(area=...)} and the map's with",
        map_id=[name, *map_id.split(",")],
    )


def _namesakes(
    geometry: pd.Series, table: pd.DataFrame, kept: np.ndarray
) -> Iterator[tuple[int, int, str]]:
    """Yield a row of a label's main piece, a row detached from it, and a column where they differ.

    A part that is far off or borders other areas must agree in the columns that group areas, such
    as a state. A part that is both must agree in codes too. So an area's islands pass.
    """
    shapes, labels = geometry.to_numpy(), geometry.index.to_numpy()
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
    tree, drawn = shapely.STRtree(shapes), kept & ~shapely.is_missing(shapes)
    for label in sorted(set(labels[drawn][geometry.index[drawn].duplicated()])):
        rows = np.flatnonzero((labels == label) & drawn)
        piece = Neighbours.from_links(len(rows), meeting(shapes[rows], shapes[rows], 0)).piece
        is_main = piece == np.argmax(np.bincount(piece, shapely.area(shapes[rows])))
        main = shapely.GeometryCollection(shapes[rows[is_main]].tolist())
        width = np.hypot(*np.ptp(np.reshape(main.bounds, (2, 2)), axis=0))
        for row in rows[~is_main]:
            is_far = not shapely.dwithin(shapes[row], main, width)
            is_inland = (labels[tree.query(shapes[row], predicate="intersects")] != label).any()
            if not (is_far or is_inland):
                continue
            for name in names if is_far and is_inland else groupings:
                here, there = set(columns[name][rows[is_main]]), columns[name][row]
                if there and len(here) == 1 and here.isdisjoint((there, "")):
                    yield rows[is_main][0], row, name


def _numbers_the_parts(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a column counts the rows of each label, from 0 or 1."""
    groups = pd.Series(values).groupby(labels)
    return all(numbers_the_rows(sorted(own, key=lambda x: (len(x), x))) for _, own in groups)


def refuse_repeats(repeats: Mapping[str, int], with_namesakes: np.ndarray) -> None:
    """Refuse the labels that the counts repeat in a cell, if the map repeats all of them too."""
    if repeats and set(repeats.values()) <= set(with_namesakes.tolist()):
        raise refusal(
            f"The table has {min(repeats)!r} twice in one cell, and the map has several polygons "
            "of that name, so it may not identify an area. Name columns that do, with",
            area=...,
            map_id=...,
        )


def check_overlaps(
    geometry: pd.Series, pairs: np.ndarray, geography: Geography, notes: list[str]
) -> None:
    """Refuse an area that is another layer over the rest, and note any other `pairs` that overlap.

    A town that is drawn on its county, with no hole, is rightly that county's neighbour.
    """
    shapes, labels = geometry.to_numpy(), geometry.index
    size, has_rows = shapely.area(shapes), np.isin(range(len(shapes)), geography.rows)
    small, large, common = _overlapping(shapes, size, pairs)
    is_layer = np.bincount(large, common, len(shapes))[large] > 0.6 * size[large]
    is_layer |= ~has_rows[large] & has_rows[small] & (common > 0.9 * size[small])
    shown = [
        f"{labels[b]} covers {area / size[a]:.0%} of {labels[a]}"
        for a, b, area in zip(small, large, common, strict=True)
    ]
    if is_layer.any():
        nested = np.c_[small, large][is_layer]
        table = geography.attributes.groupby("area").head(1).sort_index()
        options = _best_filter(table, nested, np.arange(len(shapes)), geography)
        if not has_rows[nested].all(axis=1).any() and list(options) != ["map_where"]:
            options = {"drop_empty_areas": True}
        raise refusal(
            f"The map's polygons nest or overlap: {listing(np.array(shown)[is_layer], 3)}. Those "
            "that contain others would become their neighbours. Keep one layer, with",
            **options,
        )
    if shown:
        text = f"Polygons overlap in {counted(len(shown), 'place')}, and were taken as neighbours"
        notes.append(f"{text}: {listing(shown, 3)}.")


def _overlapping(
    shapes: np.ndarray, size: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smaller and larger polygon of each pair that overlaps, and their common area.

    Intersecting is slow, so it is done only where a probe in the smaller falls in the larger.
    """
    small, large = np.take_along_axis(pairs, np.argsort(size[pairs], axis=1), axis=1).T
    box, middle = shapely.bounds(shapes), shapely.get_coordinates(shapely.point_on_surface(shapes))
    x = np.c_[middle[:, 0], box[:, [0]] + (box[:, [2]] - box[:, [0]]) * _PROBES[0]]
    y = np.c_[middle[:, 1], box[:, [1]] + (box[:, [3]] - box[:, [1]]) * _PROBES[1]]
    shapely.prepare(shapes)
    pair, probe = np.nonzero(shapely.contains_xy(shapes[large, None], x[small], y[small]))
    own = small[pair]
    pair = np.unique(pair[shapely.contains_xy(shapes[own], x[own, probe], y[own, probe])])
    shapely.destroy_prepared(shapes)
    small, large = small[pair], large[pair]
    common = shapely.area(shapely.intersection(shapes[small], shapes[large]))
    kept = common > _SLIVER * size[small]
    return small[kept], large[kept], common[kept]


def _best_filter(
    table: pd.DataFrame, pairs: np.ndarray, area_of: np.ndarray, geography: Geography
) -> dict[str, object]:
    """The options that keep most areas with counts, and never both rows of one of the `pairs`.

    They are `map_where`, with `drop_unmatched` if it loses any counts.
    """
    wanted = set(geography.spellings.values())
    where: object = ...
    most, has_rows = min(1, len(wanted) - 1), np.isin(area_of, list(wanted))
    for name, values in as_text(table).items():
        shared = {first for first, second in values[pairs] if first == second}
        for value, n in pd.Series(area_of[has_rows]).groupby(values[has_rows]).nunique().items():
            if n > most and value not in shared:
                where, most = {name: value}, n
    if most < len(wanted):
        return {"map_where": where, "drop_unmatched": True}
    return {"map_where": where}
