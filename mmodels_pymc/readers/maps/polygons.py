"""Mend polygons, and find which of them touch."""

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, counted, listing, unknown

_SEAM = 1e-5  # The degrees, about a metre, by which a map that is cut at 180° may stop short.


def shapes_of(frame: geopandas.GeoDataFrame, notes: list[str]) -> geopandas.GeoSeries:
    """The shape in each row, with no CRS if it claims degrees that it cannot have."""
    if frame.active_geometry_name is None:
        raise InputError("The map has no geometry column. Set one with set_geometry.")
    shapes, crs = shapely.force_2d(frame.geometry.to_numpy()), frame.crs
    if crs and crs.is_geographic and (abs(shapely.bounds(shapes)) > [360.1, 90.1] * 2).any():
        notes.append(
            "The map's coordinates cannot be degrees, although its format or its CRS says so. "
            "They were taken as planar."
        )
        crs = None
    return geopandas.GeoSeries(shapes, crs=crs)


def in_degrees(geometry: geopandas.GeoSeries) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return geometry.crs is not None and geometry.crs.is_geographic


def mended(rows: geopandas.GeoSeries, labels: np.ndarray, notes: list[str]) -> geopandas.GeoSeries:
    """Make each row's shape valid. One with no area becomes missing."""
    shapes = rows.to_numpy().copy()
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    flat = ~(shapely.area(shapes) > 0)
    if flat.all():
        raise InputError("The map's areas have no polygons. Give polygons, or a neighbour file.")
    if invalid.any():
        notes.append(f"Invalid polygons were repaired: {listing(sorted(set(labels[invalid])))}.")
    shapes[flat] = None
    return geopandas.GeoSeries(shapes, labels, crs=rows.crs)


def one_shape_each(rows: geopandas.GeoSeries, notes: list[str]) -> geopandas.GeoSeries:
    """Join the rows that share a label."""
    series = rows[~shapely.is_missing(rows.to_numpy())]
    if repeated := sorted(set(series.index[series.index.duplicated()])):
        notes.append(f"Several rows of the map were joined into one area for {listing(repeated)}.")
        joined = geopandas.GeoSeries(
            [series[[label]].union_all() for label in repeated], repeated, crs=rows.crs
        )
        series = pd.concat([series.drop(repeated), joined])
    return series


def meeting(shapes: np.ndarray, others: np.ndarray, tolerance: float) -> np.ndarray:
    """The pairs of a shape and one of the `others` that share a point, within a tolerance."""
    tree = shapely.STRtree(others)
    if tolerance:
        return tree.query(shapes, predicate="dwithin", distance=tolerance).T
    return tree.query(shapes, predicate="intersects").T


def _bordering(
    shapes: np.ndarray, others: np.ndarray, pairs: np.ndarray, tolerance: float
) -> np.ndarray:
    reach = shapely.buffer(others, tolerance) if tolerance else others
    shared = shapely.intersection(shapes[pairs[:, 0]], reach[pairs[:, 1]])
    # Across a corner, the overlap with a grown neighbour is only as large as the tolerance.
    return pairs[shapely.length(shared) > 8 * tolerance]


def touching(
    geometry: geopandas.GeoSeries, contiguity: str, tolerance: float
) -> tuple[Neighbours, np.ndarray]:
    """The neighbours, and the pairs that meet on the plane.

    Queen neighbours share a point, and rook neighbours a border, within a tolerance.
    """
    if contiguity not in ("queen", "rook"):
        raise unknown("contiguity", contiguity, ["queen", "rook"])
    shapes = geometry.to_numpy()
    pairs = meeting(shapes, shapes, tolerance)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    found = [(shapes, pairs, tolerance)]
    gap = max(tolerance, _SEAM)
    if in_degrees(geometry) and np.ptp(geometry.total_bounds[::2]) >= 360 - gap:
        turned = geometry.translate(360).to_numpy()
        found.append((turned, meeting(shapes, turned, gap), gap))
    links = [
        _bordering(shapes, others, own, reach) if contiguity == "rook" else own
        for others, own, reach in found
    ]
    return Neighbours.from_links(len(shapes), np.concatenate(links)), pairs


def with_islands_linked(
    graph: Neighbours, geometry: geopandas.GeoSeries, notes: list[str]
) -> Neighbours:
    """Link each island to the nearest other area."""
    islands = np.flatnonzero(graph.degree == 0)
    if not len(islands) or graph.size < 2:
        return graph
    shapes = (_in_metres(geometry) if in_degrees(geometry) else geometry).to_numpy()
    which, nearest = shapely.STRtree(shapes).query_nearest(
        shapes[islands], exclusive=True, all_matches=False
    )
    links = np.column_stack([islands[which], nearest])
    names = (f"{geometry.index[a]} to {geometry.index[b]}" for a, b in links)
    notes.append(
        f"{counted(len(links), 'island')} got a link to the nearest area: {listing(names)}."
    )
    return Neighbours.from_links(graph.size, np.r_[graph.pairs, links])


def _in_metres(geometry: geopandas.GeoSeries) -> geopandas.GeoSeries:
    """Project to UTM, or about the map's middle where it is too wide or too polar for that."""
    west, south, east, north = geometry.total_bounds
    if east - west < 90 and max(-west, east) <= 180 and south >= -80 and north <= 84:
        return geometry.to_crs(geometry.estimate_utm_crs())
    x, y = shapely.get_coordinates(shapely.centroid(geometry.to_numpy())).T
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
    return geometry.to_crs(f"+proj=aeqd +lon_0={longitude} +lat_0={y.mean()} +datum=WGS84")
