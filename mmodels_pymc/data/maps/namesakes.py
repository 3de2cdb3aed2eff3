"""Tell different places that share a name from the parts of one area."""

from collections import Counter
from collections.abc import Mapping

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.maps.attributes import as_text
from mmodels_pymc.data.maps.matching import TableAreas, numbers_the_rows
from mmodels_pymc.data.maps.polygons import meeting
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, option, remedy


def refuse(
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
