"""Read the layers of a GIS file: a map's polygons, or the attributes that hold a table."""

import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas
import pandas as pd
import pyogrio

from mmodels_pymc.errors import InputError, listing, refusal
from mmodels_pymc.readers.files import Decoder, check_rows, members

WITHOUT_LAYERS = (".parquet", ".geoparquet", ".feather")


def read_polygons(path: Path, layer: str | None, decoder: Decoder) -> geopandas.GeoDataFrame:
    """Read the one layer with geometry, or that named `layer`, of any file that geopandas knows."""
    if (suffix := path.suffix.lower()) in (".rda", ".rdata", ".rds"):
        raise InputError(
            f"{path.name} is a file of R, whose maps are not read. In R, save the map with "
            'sf::st_write(map, "map.gpkg").'
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix in WITHOUT_LAYERS:
                read = geopandas.read_feather if suffix == ".feather" else geopandas.read_parquet
                return read(path)
            with _layers(path) as layers:
                names = [name for name, (*_, kind) in layers.items() if kind]
                if not names:
                    raise InputError(f"{path.name} has no geometry. Give polygons, or neighbours.")
                chosen = [x for x in names if layer is None or x.casefold() == layer.casefold()]
                if len(chosen) != 1:
                    has = "several layers:" if chosen else f"no layer {layer!r}, only"
                    text = f"{path.name} has {has} {listing(names)}. Choose one, as with"
                    raise refusal(text, map_layer=names[0])
                return _read(*layers[chosen[0]][:2], decoder, has_shapes=True)
    except InputError:
        raise
    except Exception as error:  # Each driver has its own errors.
        reason = str(error).replace(str(path), path.name).split(";")[0]
        raise InputError(
            f"{path.name} cannot be read as a map ({reason}). Export it again, as GeoPackage if "
            "need be."
        ) from error


def read_attributes(path: Path, decoder: Decoder) -> dict[str, pd.DataFrame]:
    """The attributes of each layer, with its geometry if that is points."""
    with _layers(path) as layers:
        return {
            name: _read(file, layer, decoder, has_shapes=str(kind).startswith("Point"))
            for name, (file, layer, kind) in layers.items()
        }


@contextmanager
def _layers(path: Path) -> Iterator[dict[str, tuple[Path, str, str | None]]]:
    """The file, name and kind of geometry of each layer, under a name of its own.

    GDAL does not look into an archive's folders, and pyogrio takes a path with ! or ; for a URL.
    Those files are read from a copy.
    """
    with TemporaryDirectory() as temporary:
        folder, files = Path(temporary), [path]
        if inside := members(path, ".shp") or members(path, ".gpkg"):
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folder)
            files = [folder / name for name in inside]
        elif re.search("[!;]", str(path)):
            for part in path.parent.iterdir():
                if part.stem == path.stem and part.is_file():
                    shutil.copyfile(part, folder / re.sub("[!;]", "_", part.name))
            files = [folder / re.sub("[!;]", "_", path.name)]
        layers = {}
        for file in files:
            for name, kind in pyogrio.list_layers(file):
                layers[f"{file.parent.name}/{name}" if name in layers else name] = file, name, kind
        yield layers


def _read(file: Path, layer: str, decoder: Decoder, has_shapes: bool) -> pd.DataFrame:
    """Read one layer. The `decoder` spells the text of a shapefile that declares no code page."""
    encoding = None
    if file.suffix.lower() in (".shp", ".dbf"):
        has_page = any(file.with_suffix(x).exists() for x in (".cpg", ".CPG"))
        facts = pyogrio.read_info(file, layer)
        check_rows(facts["features"], file.name)
        if not has_page and (decoder.encoding or facts["encoding"] != "UTF-8"):
            encoding = "ISO-8859-1"
    frame = pyogrio.read_dataframe(file, layer, encoding, read_geometry=has_shapes)
    return decoder.respelt(frame, file.name) if encoding else frame
