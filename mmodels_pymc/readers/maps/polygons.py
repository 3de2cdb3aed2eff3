"""Repair polygons, and find which of them are contiguous."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, counted, listing, unknown

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

_SEAM = 1e-5  # The degrees, about a metre, by which a map that is cut at 180° may stop short.


def shapes_of(frame: GeoDataFrame, notes: list[str]) -> GeoSeries:
    """The shape in each row, with no CRS if it claims degrees that it cannot have."""
    if frame.active_geometry_name is None:
        raise InputError("The map has no geometry column. Set one with set_geometry.")
    shapes = frame.geometry.force_2d() if frame.has_z.any() else frame.geometry
    if in_degrees(shapes) and (abs(shapes.total_bounds) > [360.1, 90.1] * 2).any():
        notes.append(
            "The map's coordinates cannot be degrees, although its format or its CRS says so. "
            "They were taken as planar."
        )
        return shapes.set_crs(None, allow_override=True)
    return shapes


def in_degrees(geometry: GeoSeries) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return geometry.crs is not None and geometry.crs.is_geographic


def repaired(rows: GeoSeries, labels: np.ndarray, notes: list[str]) -> GeoSeries:
    """Each row's shape made valid, indexed by its label. One with no area becomes missing."""
    shapes = rows.to_numpy().copy()
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    shapes[~(shapely.area(shapes) > 0)] = None
    if shapely.is_missing(shapes).all():
        raise InputError("The map's areas have no polygons. Give polygons, or a neighbour file.")
    if invalid.any():
        notes.append(f"Invalid polygons were repaired: {listing(sorted(set(labels[invalid])))}.")
    return type(rows)(shapes, labels, crs=rows.crs)


def dissolved(rows: GeoSeries, notes: list[str]) -> GeoSeries:
    """One shape for each label: the union of the rows that have it."""
    rows = rows.dropna()
    shapes = rows[~rows.index.duplicated()].copy()
    if repeated := sorted(set(rows.index[rows.index.duplicated()])):
        notes.append(f"Several rows of the map were joined into one area for {listing(repeated)}.")
        shapes.loc[repeated] = [rows[[label]].union_all() for label in repeated]
    return shapes


def meeting(shapes: np.ndarray, others: np.ndarray, tolerance: float) -> np.ndarray:
    """The positions (shape, other) of the pairs that share a point, within a tolerance."""
    predicate = "dwithin" if tolerance else "intersects"
    return shapely.STRtree(others).query(shapes, predicate, distance=tolerance or None).T


def contiguity_graph(
    geometry: GeoSeries, contiguity: str, tolerance: float
) -> tuple[Neighbours, np.ndarray]:
    """The neighbours, also across the 180th meridian; and the pairs that meet on the plane.

    Queen neighbours share a point, and rook neighbours a border, within a tolerance.
    """
    if contiguity not in ("queen", "rook"):
        raise unknown("contiguity", contiguity, ["queen", "rook"])
    shapes = geometry.to_numpy()

    def contiguous(pairs: np.ndarray, others: np.ndarray, gap: float) -> np.ndarray:
        if contiguity == "queen":
            return pairs
        grown = shapely.buffer(others, gap) if gap else others
        shared = shapely.intersection(shapes[pairs[:, 0]], grown[pairs[:, 1]])
        # Across a corner, the overlap with a grown neighbour is only as large as the gap.
        return pairs[shapely.length(shared) > 8 * gap]

    pairs = meeting(shapes, shapes, tolerance)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    links, seam = contiguous(pairs, shapes, tolerance), max(tolerance, _SEAM)
    if in_degrees(geometry) and np.ptp(geometry.total_bounds[::2]) >= 360 - seam:
        turned = geometry.translate(360).to_numpy()
        links = np.r_[links, contiguous(meeting(shapes, turned, seam), turned, seam)]
    return Neighbours.from_links(len(shapes), links), pairs


def with_islands_linked(graph: Neighbours, geometry: GeoSeries, notes: list[str]) -> Neighbours:
    """The graph with a link from each island to the nearest other area."""
    islands = np.flatnonzero(graph.degree == 0)
    if not len(islands) or graph.size < 2:
        return graph
    shapes = (_in_metres(geometry) if in_degrees(geometry) else geometry).to_numpy()
    tree = shapely.STRtree(shapes)
    which, nearest = tree.query_nearest(shapes[islands], exclusive=True, all_matches=False)
    links = np.column_stack([islands[which], nearest])
    names = listing(f"{geometry.index[a]} to {geometry.index[b]}" for a, b in links)
    notes.append(f"{counted(len(links), 'island')} got a link to the nearest area: {names}.")
    return Neighbours.from_links(graph.size, np.r_[graph.pairs, links])


def _in_metres(geometry: GeoSeries) -> GeoSeries:
    """Project to UTM, or about the map's middle where it is too wide or too polar for that."""
    west, south, east, north = geometry.total_bounds
    if east - west < 90 and max(-west, east) <= 180 and south >= -80 and north <= 84:
        return geometry.to_crs(geometry.estimate_utm_crs())
    x, y = shapely.get_coordinates(shapely.centroid(geometry.to_numpy())).T
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(x)).mean()))
    return geometry.to_crs(f"+proj=aeqd +lon_0={longitude} +lat_0={y.mean()} +datum=WGS84")
