"""Place incidents in the map's polygons."""

from collections.abc import Sequence

import geopandas
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from mmodels_pymc.errors import counted, refusal
from mmodels_pymc.readers.maps.polygons import in_degrees

_SAMPLE = 5000  # points, to try with their coordinates swapped


def place(
    geometry: geopandas.GeoSeries,
    x: np.ndarray,
    y: np.ndarray,
    crs: object,
    columns: Sequence[str],
    notes: list[str],
) -> np.ndarray:
    """The position of the polygon that holds each point, or -1. `columns` name x and y."""
    transformer = _transformer(geometry, crs, notes)
    west, south, east, north = geometry.total_bounds

    def locate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if transformer is not None:
            x, y = transformer.transform(x, y)
        if in_degrees(geometry):  # Longitudes may run from 0 to 360 on one side only.
            x = np.select(
                [(x < west) & (x >= -180), (x > east) & (x <= 360)], [x + 360, x - 360], x
            )
        return _containing(geometry.to_numpy(), x, y)

    is_blank, is_origin = ~(np.isfinite(x) & np.isfinite(y)), (x == 0) & (y == 0)
    has_position = ~is_blank & ~is_origin
    if not has_position.any():
        raise refusal("No incident has a position. Check", coordinates=list(columns))
    x, y, positions = x[has_position], y[has_position], np.full(len(x), -1, dtype=np.int32)
    found = positions[has_position] = locate(x, y)
    outside = np.flatnonzero(found < 0)
    if len(outside) > len(x) / 5:
        sample = np.linspace(0, len(x) - 1, min(len(x), _SAMPLE)).astype(int)
        now, swapped = (found[sample] < 0).mean(), (locate(y[sample], x[sample]) < 0).mean()
        if swapped < now / 2 or 1 - swapped > 10 * (1 - now):
            raise refusal(
                f"The coordinates seem to be swapped: {1 - now:.0%} of the incidents fall on the "
                f"map, and {1 - swapped:.0%} do the other way round. Give the longitude or easting "
                "first, with",
                coordinates=list(columns)[::-1],
            )
    if len(outside) == len(x):
        code = geometry.crs.to_authority() if geometry.crs and not in_degrees(geometry) else None
        raise refusal(
            f"No incident falls on the map. The first is at ({x[0]:.10g}, {y[0]:.10g}), and the "
            f"map runs from ({west:.10g}, {south:.10g}) to ({east:.10g}, {north:.10g}). Give the "
            "system of the incidents' coordinates, as in",
            crs=":".join(code) if code and crs is None else ...,
        )
    fates = {
        "outside the map": len(outside),
        "with no position": int(is_blank.sum()),
        "at (0, 0), which stands for no position": int(is_origin.sum()),
    }
    notes += [f"Left out: {counted(n, 'incident')} {fate}." for fate, n in fates.items() if n]
    if n_swapped := int((locate(y[outside], x[outside]) >= 0).sum()):
        notes.append(
            f"Of the incidents outside the map, {n_swapped:,} would fall on it with the "
            "coordinates swapped."
        )
    return positions


def _transformer(
    geometry: geopandas.GeoSeries, crs: object, notes: list[str]
) -> Transformer | None:
    """The conversion from the points' `crs`, by default degrees, to the map's, if one is needed."""
    try:
        source = CRS.from_user_input(4326 if crs is None else crs)
        if geometry.crs and not source.equals(geometry.crs, ignore_axis_order=True):
            return Transformer.from_crs(source, geometry.crs, always_xy=True)
    except (CRSError, ProjError) as error:
        text = f"{crs or 'EPSG:4326'!r} is not a coordinate system that converts to the map's."
        raise refusal(f"{text} Give the code of one, as in", crs="EPSG:27700") from error
    if geometry.crs is None:
        notes.append("The map has no CRS, so the incidents were taken to be in its coordinates.")
    return None


def _containing(shapes: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The position of the shape that holds each point, or -1. Of several, it is the smallest.

    The points are sorted by x, and each polygon is tested against those in its bounding box. No
    point becomes a geometry, which is what takes a spatial join its time and memory.
    """
    points, by_size = np.argsort(x), np.argsort(shapely.area(shapes), kind="stable")
    x, y, found = x[points], y[points], np.full(len(x), -1, dtype=np.int32)
    parts, owners = shapely.get_parts(shapes[by_size], return_index=True)
    west, south, east, north = shapely.bounds(parts).T
    starts, stops = np.searchsorted(x, west), np.searchsorted(x, east, side="right")
    for n in np.flatnonzero(starts < stops)[::-1]:  # A smaller shape overwrites a larger.
        strip = y[starts[n] : stops[n]]
        near = starts[n] + np.flatnonzero((strip >= south[n]) & (strip <= north[n]))
        shapely.prepare(parts[n])
        found[points[near[shapely.intersects_xy(parts[n], x[near], y[near])]]] = by_size[owners[n]]
    return found
