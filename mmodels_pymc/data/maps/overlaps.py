"""Catch polygons that nest or overlap, as those of several levels or years in one file do."""

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.maps.attributes import as_text
from mmodels_pymc.errors import InputError, counted, listing, remedy

_SLIVER = 0.05  # The share of the smaller polygon, up to which an overlap is only bad drawing.
_PROBES = (np.mgrid[:4, :4].reshape(2, -1) + 0.5) / 4  # in a bounding box


def check(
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
