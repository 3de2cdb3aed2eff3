"""Polygon maps: reading, labelling, mending, and finding which polygons touch."""

import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.labels import as_labels, match, unmatched
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.errors import InputError, counted, listing, unknown


def read_polygons(path: Path, layer: str | None) -> geopandas.GeoDataFrame:
    """Read any file that geopandas can."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() in (".parquet", ".geoparquet"):
                return geopandas.read_parquet(path)
            if path.suffix.lower() == ".feather":
                return geopandas.read_feather(path)
            source = _shapefile_in(path, layer) if path.suffix.lower() == ".zip" else path
            layers = geopandas.list_layers(source).dropna()["name"].tolist()
            if layer is None and len(layers) > 1:
                raise _several_layers(path, layers)
            frame = geopandas.read_file(source, layer=layer or next(iter(layers), None))
    except InputError:
        raise
    except Exception as error:  # Each driver has its own errors.
        reason = str(error).replace(str(path), path.name).split(";")[0]
        raise InputError(
            f"{path.name} cannot be read as a map ({reason}). Export it again, as GeoPackage if "
            "need be."
        ) from error
    if not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(f"{path.name} has no geometry. Give polygons, or a neighbour file.")
    return frame


def _several_layers(path: Path, layers: list[str]) -> InputError:
    return InputError(
        f"{path.name} has several layers: {listing(layers)}. Choose one with map_layer= "
        "(--map-layer)."
    )


def _shapefile_in(path: Path, layer: str | None) -> str | Path:
    """GDAL does not look into an archive's folders by itself."""
    with zipfile.ZipFile(path) as archive:
        names = [
            Path(n)
            for n in archive.namelist()
            if n.lower().endswith(".shp") and not n.startswith("__MACOSX")
        ]
    chosen = [name for name in names if name.stem == layer] or names
    if len({name.parent for name in chosen}) > 1:
        raise _several_layers(path, [name.stem for name in names])
    return (
        f"zip://{path.resolve()}!{chosen[0].parent.as_posix()}"
        if chosen and chosen[0].parent != Path()
        else path
    )


def label_columns(frame: geopandas.GeoDataFrame) -> dict[str, np.ndarray]:
    """Every column that could identify the areas.

    An index counts, unless it only numbers the rows.
    """
    columns = {
        str(name): as_labels(values) for name, values in frame.items() if values.dtype != "geometry"
    }
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        columns.setdefault(str(frame.index.name or "index"), as_labels(frame.index.to_series()))
    return columns


def identify(
    columns: dict[str, np.ndarray], areas: Sequence[str], map_id: str | None
) -> np.ndarray:
    """The label of each row of the map, from the one column that matches the table's areas."""
    if not columns:
        raise InputError(
            "The map has no column of labels. Add one: areas are never matched by position."
        )
    if map_id is not None:
        name = Table(pd.DataFrame(columns=list(columns)), "The map").require(map_id, "map_id")
        columns = {name: columns[name]}
    matches = {name: match(areas, values) for name, values in columns.items()}
    best = max(matches, key=lambda name: len(matches[name]))
    if lacking := [area for area in areas if area not in matches[best]]:
        advice = (
            "Correct them, or name the map's column with map_id= (--map-id). It has: "
            f"{listing(columns, 20)}."
        )
        raise unmatched(
            lacking,
            set(columns[best]) - set(matches[best].values()) or set(columns[best]),
            f"the map's column {best!r}",
            advice,
        )

    def assignment(name: str) -> list[str | None]:
        area_of = {label: area for area, label in matches[name].items()}
        return [area_of.get(label) for label in columns[name]]

    rivals = [name for name in matches if len(matches[name]) == len(areas)]
    if any(assignment(name) != assignment(best) for name in rivals):
        raise InputError(
            f"The map's columns {listing(map(repr, rivals))} all match the areas, in different "
            "ways. Choose one with map_id= (--map-id)."
        )
    best = max(rivals, key=lambda name: sum(area == label for area, label in matches[name].items()))
    if (columns[best] == "").any():
        raise InputError(
            f"Row {np.argmax(columns[best] == '') + 1} of the map has no value of {best!r}. Label "
            "it, or remove it."
        )
    return columns[best]


def one_shape_each(
    frame: geopandas.GeoDataFrame, labels: np.ndarray, notes: list[str]
) -> geopandas.GeoSeries:
    """A valid polygon for each label."""
    if frame.active_geometry_name is None:
        raise InputError("The map has no geometry column. Set one with set_geometry.")
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    flat = ~(shapely.area(shapes) > 0)
    if lacking := sorted(set(labels) - set(labels[~flat])):
        raise InputError(
            f"These areas of the map have no polygon: {listing(lacking)}. Give polygons, or a "
            "neighbour file."
        )
    if invalid.any():
        notes.append(f"Invalid polygons were repaired: {listing(sorted(set(labels[invalid])))}.")
    series = geopandas.GeoSeries(shapes[~flat], labels[~flat], crs=frame.crs)
    if repeated := sorted(set(series.index[series.index.duplicated()])):
        notes.append(f"Several rows of the map were joined into one area for {listing(repeated)}.")
        joined = geopandas.GeoSeries(
            [series[[label]].union_all() for label in repeated], repeated, crs=frame.crs
        )
        series = pd.concat([series.drop(repeated), joined])
    return series


def touching(geometry: geopandas.GeoSeries, contiguity: str, tolerance: float) -> Neighbours:
    """Queen neighbours share a point, and rook neighbours a border, within a tolerance."""
    if contiguity not in ("queen", "rook"):
        raise unknown("contiguity", contiguity, ["queen", "rook"])
    shapes = geometry.to_numpy()
    within = (
        {"predicate": "dwithin", "distance": tolerance}
        if tolerance
        else {"predicate": "intersects"}
    )
    links = shapely.STRtree(shapes).query(shapes, **within).T
    links = links[links[:, 0] < links[:, 1]]
    if contiguity == "rook":
        reach = shapely.buffer(shapes, tolerance) if tolerance else shapes
        shared = shapely.intersection(shapes[links[:, 0]], reach[links[:, 1]])
        # Across a corner, the overlap with a grown neighbour is only as large as the tolerance.
        links = links[shapely.length(shared) > 8 * tolerance]
    return Neighbours.from_links(len(shapes), links)


def with_islands_linked(
    graph: Neighbours, geometry: geopandas.GeoSeries, notes: list[str]
) -> Neighbours:
    """Link each island to the nearest other area."""
    islands = np.flatnonzero(graph.degree == 0)
    if not len(islands) or graph.size < 2:
        return graph
    is_degrees = geometry.crs is not None and geometry.crs.is_geographic
    shapes = (geometry.to_crs(geometry.estimate_utm_crs()) if is_degrees else geometry).to_numpy()
    which, nearest = shapely.STRtree(shapes).query_nearest(
        shapes[islands], exclusive=True, all_matches=False
    )
    links = np.column_stack([islands[which], nearest])
    names = (f"{geometry.index[a]} to {geometry.index[b]}" for a, b in links)
    notes.append(
        f"{counted(len(links), 'island')} got a link to the nearest area: {listing(names)}."
    )
    return Neighbours.from_links(graph.size, np.r_[graph.pairs, links])
