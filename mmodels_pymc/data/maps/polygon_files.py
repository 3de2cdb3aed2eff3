"""Read a file of polygons."""

import warnings
import zipfile
from pathlib import Path

import geopandas

from mmodels_pymc.errors import InputError, listing, remedy

WITHOUT_LAYERS = (".parquet", ".geoparquet", ".feather")


def read_polygons(path: Path, layer: str | None) -> geopandas.GeoDataFrame:
    """Read any file that geopandas can."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if (suffix := path.suffix.lower()) in WITHOUT_LAYERS:
                read = geopandas.read_feather if suffix == ".feather" else geopandas.read_parquet
                return read(path)
            source = _shapefile_in(path, layer) if suffix == ".zip" else path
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
        remedy(
            f"{path.name} has several layers: {listing(layers)}. Choose one, as with",
            map_layer=layers[0],
        )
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
