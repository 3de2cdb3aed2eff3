"""The data frames in the files of other programs: R, SPSS, SAS, Stata, Arrow and GIS."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from mmodels_pymc.data.files import check_rows
from mmodels_pymc.errors import InputError

type Frames = dict[str, pd.DataFrame]

_R = (".rda", ".rdata", ".rds")
_LAYERS = (".shp", ".dbf", ".gpkg", ".geojson", ".fgb")


def frames_in(path: Path, content: bytes, encoding: str | None) -> Frames:
    """Each data frame under its name. There are none if the file is text or a workbook."""
    suffix = path.suffix.lower()
    with warnings.catch_warnings(action="ignore"):
        if content.startswith(b"PAR1"):
            return {"": _parquet(content, path)}
        if content.startswith(b"ARROW1"):
            return {"": pd.read_feather(io.BytesIO(content))}
        if content.startswith(b"<stata_dta>") or suffix == ".dta":
            return {"": pd.read_stata(io.BytesIO(content), order_categoricals=False)}
        if content.startswith((b"$FL2", b"$FL3")) or suffix in (".por", ".sas7bdat", ".xpt"):
            return {"": _spss_or_sas(path, encoding)}
        if suffix in _R or content.startswith((b"RDX2\n", b"RDX3\n")):
            return _r(content, path, encoding)
        if suffix in _LAYERS:
            return _layers(str(path), path, encoding)
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            return {
                title: frame
                for name in names
                if name.lower().endswith((".shp", ".gpkg"))
                for title, frame in _layers(
                    f"zip://{path.resolve()}!{name}", path, encoding
                ).items()
            }
    return {}


def _parquet(content: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    facts = parquet.read_metadata(io.BytesIO(content))
    check_rows(facts.num_rows, path.name)
    if b"geo" in (facts.metadata or {}):
        import geopandas

        return geopandas.read_parquet(io.BytesIO(content))
    return pd.read_parquet(io.BytesIO(content))


def _spss_or_sas(path: Path, encoding: str | None) -> pd.DataFrame:
    """Values are given by their labels, as those of a Stata file are."""
    import pyreadstat

    suffix = path.suffix.lower()
    if suffix == ".sas7bdat":
        frame, facts = pyreadstat.read_sas7bdat(path, encoding=encoding)
    elif suffix == ".xpt":
        frame, facts = pyreadstat.read_xport(path, encoding=encoding)
    elif suffix == ".por":
        frame, facts = pyreadstat.read_por(path)
    else:
        frame, facts = pyreadstat.read_sav(path, encoding=encoding)
    frame = pd.DataFrame(frame)
    for name, labels in facts.variable_value_labels.items():
        frame[name] = frame[name].astype(object).replace(labels)
    return frame


def _r(content: bytes, path: Path, encoding: str | None) -> Frames:
    import rdata

    def dates(days: object, _: Mapping[str, object]) -> np.ndarray:
        return pd.to_datetime(np.ma.filled(np.ma.array(days, float), np.nan), unit="D").to_numpy()

    def moments(seconds: object, attributes: Mapping[str, object]) -> np.ndarray:
        zone = str(np.ravel(np.asarray(attributes.get("tzone", "")))[0]) or "UTC"
        times = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
        return times.tz_convert(zone).tz_localize(None).to_numpy()

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": moments}
    parsed = rdata.parser.parse_data(content, extension=".rds" if _is_rds(path) else ".rda")
    found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    # One of R's older spatial objects has its table in the slot `data`.
    frames = {str(name): getattr(x, "data", x) for name, x in objects.items()}
    frames |= {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    frames = {name: x for name, x in frames.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save the table as one.")
    return frames


def _is_rds(path: Path) -> bool:
    return path.suffix.lower() == ".rds"


def _layers(source: str, path: Path, encoding: str | None) -> Frames:
    """The attributes of each layer, with its geometry if that is points."""
    import pyogrio

    frames = {}
    for layer, kind in pyogrio.list_layers(source):
        check_rows(pyogrio.read_info(source, layer)["features"], path.name)
        is_points = (kind or "").startswith("Point")
        frames[layer] = pyogrio.read_dataframe(source, layer, encoding, read_geometry=is_points)
    return frames
