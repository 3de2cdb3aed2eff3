"""Place incidents in the map's polygons."""

from collections.abc import Sequence

import geopandas
import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from mmodels_pymc.errors import InputError, counted, remedy
from mmodels_pymc.readers.maps.polygons import in_degrees

_SIDE = 256  # of the grid that sorts the points, whose cells then fit in 16 bits
_SAMPLE = 5000  # points, to try with their coordinates swapped


def place(
    geometry: geopandas.GeoSeries,
    x: np.ndarray,
    y: np.ndarray,
    crs: object,
    columns: Sequence[str],
    notes: list[str],
) -> np.ndarray:
    """The position of the polygon that holds each point, or -1. `columns` are those of x and y."""
    transformer = _transformer(geometry, crs, notes)

    def holders(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if transformer is not None:
            x, y = transformer.transform(x, y)
        if in_degrees(geometry):  # Longitudes may run from 0 to 360 on one side only.
            west, _, east, _ = geometry.total_bounds
            x = x + 360 * ((x < west) & (x >= -180)) - 360 * ((x > east) & (x <= 360))
        return _holders(geometry.to_numpy(), x, y)

    is_blank, is_origin = ~(np.isfinite(x) & np.isfinite(y)), (x == 0) & (y == 0)
    has_position = ~is_blank & ~is_origin
    if not has_position.any():
        raise InputError(remedy("No incident has a position. Check", coordinates=list(columns)))
    x, y = x[has_position], y[has_position]
    found = holders(x, y)
    outside = np.flatnonzero(found < 0)
    if len(outside) > len(x) / 5:
        sample = np.linspace(0, len(x) - 1, min(len(x), _SAMPLE)).astype(int)
        now, swapped = (found[sample] < 0).mean(), (holders(y[sample], x[sample]) < 0).mean()
        if swapped < now / 2 or 1 - swapped > 10 * (1 - now):
            raise InputError(
                remedy(
                    f"The coordinates seem to be swapped: {1 - now:.0%} of the incidents fall on "
                    f"the map, and {1 - swapped:.0%} do the other way round. Give the longitude or "
                    "easting first, with",
                    coordinates=list(columns)[::-1],
                )
            )
    if len(outside) == len(x):
        code = geometry.crs.to_authority() if geometry.crs and not in_degrees(geometry) else None
        raise InputError(
            remedy(
                f"No incident falls on the map. The first is at ({x[0]:.10g}, {y[0]:.10g}), and "
                "the map runs from ({:.10g}, {:.10g}) to ({:.10g}, {:.10g}). Give the system of "
                "the incidents' coordinates, as in".format(*geometry.total_bounds),
                crs=":".join(code) if code and crs is None else ...,
            )
        )
    fates = {
        "outside the map": len(outside),
        "with no position": int(is_blank.sum()),
        "at (0, 0), which stands for no position": int(is_origin.sum()),
    }
    notes += [f"Left out: {counted(n, 'incident')} {fate}." for fate, n in fates.items() if n]
    if n_swapped := int((holders(y[outside], x[outside]) >= 0).sum()):
        notes.append(
            f"Of the incidents outside the map, {n_swapped:,} would fall on it with the "
            "coordinates swapped."
        )
    positions = np.full(len(has_position), -1, dtype=found.dtype)
    positions[has_position] = found
    return positions


def _transformer(
    geometry: geopandas.GeoSeries, crs: object, notes: list[str]
) -> Transformer | None:
    try:
        source = CRS.from_user_input(4326 if crs is None else crs)
        if geometry.crs is None:
            notes.append(
                "The map has no CRS, so the incidents were taken to be in its coordinates."
            )
        elif not source.equals(geometry.crs, ignore_axis_order=True):
            return Transformer.from_crs(source, geometry.crs, always_xy=True)
    except (CRSError, ProjError) as error:
        raise InputError(
            remedy(
                f"{crs or 'EPSG:4326'!r} is not a coordinate system that converts to the map's. "
                "Give the code of one, as in",
                crs="EPSG:27700",
            )
        ) from error
    return None


def _holders(shapes: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Test each polygon against the points in the cells of its bounding box.

    No point becomes a geometry, which is what takes a spatial join its time and memory. A point on
    a border, or in an overlap, goes to the smallest area and then to the first.
    """
    west, south, east, north = shapely.total_bounds(shapes)

    def cell(values: np.ndarray, low: float, high: float) -> np.ndarray:
        return np.minimum((values - low) * (_SIDE / (high - low)), _SIDE - 1).astype(np.uint16)

    points = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
    cells = cell(y[points], south, north) * _SIDE + cell(x[points], west, east)
    points = points[np.argsort(cells, kind="stable")]
    starts = np.r_[0, np.cumsum(np.bincount(cells, minlength=_SIDE**2))]
    found = np.full(len(x), -1, dtype=np.int32)
    if not len(points):
        return found
    order = np.argsort(shapely.area(shapes), kind="stable")
    parts, owners = shapely.get_parts(shapes[order], return_index=True)
    boxes = shapely.bounds(parts)
    across, up = (
        cell(boxes[:, ::2], west, east).tolist(),
        cell(boxes[:, 1::2], south, north).tolist(),
    )
    for part, owner, (left, right), (low, high) in zip(
        parts, order[owners], across, up, strict=True
    ):
        rows = range(low * _SIDE, high * _SIDE + 1, _SIDE)
        near = np.concatenate([points[starts[n + left] : starts[n + right + 1]] for n in rows])
        near = near[found[near] < 0]
        shapely.prepare(part)
        found[near[shapely.intersects_xy(part, x[near], y[near])]] = owner
    return found
