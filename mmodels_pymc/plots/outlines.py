"""A map's polygons as light outlines, in coordinates that keep its shape."""

from typing import Any

import numpy as np
import shapely

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError

SIZE = 4000  # The length of the map's longer side, in the outlines' units.


def outlines(data: Grid, size: int = SIZE) -> tuple[list[list[np.ndarray]], np.ndarray]:
    """Return each area's rings as whole coordinates, y upwards, and the map's width and height."""
    if data.geometry is None:
        raise InputError("These data have no polygons to draw. Read them with a map of polygons.")
    shapes = data.geometry.to_numpy()
    if data.geometry.crs is not None and data.geometry.crs.is_geographic:
        shapes = shapely.transform(shapes, _equal_area(shapely.get_coordinates(shapes)))
    bounds = shapely.total_bounds(shapes).reshape(2, 2)
    unit = np.ptp(bounds, axis=0).max() / size
    shapes = shapely.transform(shapes, lambda xy: (xy - bounds[0]) / unit)
    shapes = shapely.orient_polygons(shapely.simplify(shapes, 1.5))
    rings = [
        [
            shapely.get_coordinates(ring).round().astype(int)
            for ring in shapely.get_rings(shapely.get_parts(shape))
        ]
        for shape in shapes
    ]
    return rings, np.ceil(np.ptp(bounds, axis=0) / unit).astype(int)


def _equal_area(points: np.ndarray) -> Any:
    """Lambert's azimuthal projection about the map's middle, which may straddle the date line."""
    from pyproj import Proj

    longitude = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 0])).mean()))
    project = Proj(proj="laea", lon_0=longitude, lat_0=points[:, 1].mean())
    return lambda xy: np.column_stack(project(*xy.T))
