"""The data frames in the files of other programs: R, SPSS, SAS, Stata, Arrow and GIS."""

import io
import re
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, match
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.files import Decoder, check_rows, members
from mmodels_pymc.readers.maps.near_labels import near_match
from mmodels_pymc.readers.tables.numbers import MISSING

type Frames = dict[str, pd.DataFrame]

_R = (".rda", ".rdata", ".rds")
_LAYERS = (".shp", ".dbf", ".gpkg", ".geojson", ".fgb")


def frames_in(path: Path, content: bytes, decoder: Decoder, wanted: Collection[str]) -> Frames:
    """Each data frame under its name. There are none if the file is text or a workbook."""
    suffix = path.suffix.lower()
    with warnings.catch_warnings(action="ignore"):
        if content.startswith(b"PAR1"):
            return {"": _parquet(content, path)}
        if content.startswith(b"ARROW1"):
            return {"": pd.read_feather(io.BytesIO(content))}
        if content.startswith(b"<stata_dta>") or suffix == ".dta":
            return {"": _stata(content, path, decoder)}
        if content.startswith((b"$FL2", b"$FL3")) or suffix in (".por", ".sas7bdat", ".xpt"):
            return {"": _spss_or_sas(path, decoder)}
        if suffix in _R or content.startswith((b"RDX2\n", b"RDX3\n")):
            return _r(content, path, decoder, wanted)
        if suffix in _LAYERS or members(path, ".shp", ".gpkg"):
            from mmodels_pymc.readers.layers import read_attributes

            return read_attributes(path, decoder)
    return {}


def _parquet(content: bytes, path: Path) -> pd.DataFrame:
    """The table in a Parquet file, with its geometry if it has one."""
    from pyarrow import parquet

    facts = parquet.read_metadata(io.BytesIO(content))
    check_rows(facts.num_rows, path.name)
    if b"geo" in (facts.metadata or {}):
        import geopandas

        return geopandas.read_parquet(io.BytesIO(content))
    return pd.read_parquet(io.BytesIO(content))


def _stata(content: bytes, path: Path, decoder: Decoder) -> pd.DataFrame:
    """The table in a Stata file, with its dates and its value labels."""
    import pyreadstat

    is_unicode = re.match(rb"<stata_dta><header><release>1(1[89]|2)", content)
    encoding = None if is_unicode else "ISO-8859-1"
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    # Only pandas knows all of Stata's dates, and only pyreadstat each column's format and labels.
    coded, facts = pyreadstat.read_dta(
        io.BytesIO(content), encoding=encoding, user_missing=True, disable_datetime_conversion=True
    )
    for name, form in facts.original_variable_types.items():
        if re.match("%-?tw", form or ""):  # 52 of these make a year, so the last has 8 or 9 days.
            days = pd.date_range(frame[name].min(), frame[name].max())
            starts = days[(days.dayofyear % 7 == 1) & (days.dayofyear < 365)]
            frame[name] = pd.Categorical(frame[name], starts, ordered=True)
    for name, labels in facts.variable_value_labels.items():
        frame[name] = _labelled(frame[name], coded[name], labels, path, decoder)
    return frame if is_unicode else decoder.respelt(frame, path.name)


def _spss_or_sas(path: Path, decoder: Decoder) -> pd.DataFrame:
    """The table in a file of SPSS or SAS, with its value labels."""
    import pyreadstat

    readers: dict[str, Any] = {".sas7bdat": pyreadstat.read_sas7bdat, ".xpt": pyreadstat.read_xport}
    suffix = path.suffix.lower()
    read = partial(readers.get(suffix, pyreadstat.read_sav), encoding=decoder.encoding)
    frame, facts = pyreadstat.read_por(path) if suffix == ".por" else read(path)
    has_codes = facts.variable_value_labels and suffix != ".por"
    coded = read(path, user_missing=True)[0] if has_codes else frame
    for name, labels in facts.variable_value_labels.items():
        frame[name] = _labelled(frame[name], coded[name], labels, path, decoder)
    return frame


def _labelled(
    values: pd.Series, coded: pd.Series, labels: Mapping[float, str], path: Path, decoder: Decoder
) -> pd.Series:
    """A column with its categories and missing codes as their labels.

    `coded` is the same column with the codes of missing values, which are NaN in `values`.
    The decoder's labels tell whether a column of areas should keep its codes.
    """
    codes, kept = set(values.dropna()), set[float]()
    own = {code: label for code, label in labels.items() if code in codes}
    bare = codes - own.keys()
    are_categories = len(bare) < len(own) and own.get(0, "x").casefold() not in MISSING
    if values.name.casefold() in map(str.casefold, decoder.area or ["area"]):
        kept = set(own) if _goes_by_codes(own, set(decoder.labels())) else kept
    elif values.dtype.kind in "iuf" and bare and not are_categories:
        # In a column of amounts a label is a remark, unless it states a range or marks a code
        # beyond the amounts.
        kept = {x for x in own if 0 <= x < max(bare) and not re.search("[0-9]", own[x])}
    if kept:
        shown = listing((f"{as_label(x)} for {own[x]!r}" for x in sorted(kept)), 3)
        decoder.notes.append(f"In {path.name}, {values.name!r} keeps its numbers: {shown}.")
    texts = coded.map({x: text for x, text in labels.items() if x not in kept})
    texts = texts.astype(object).where(texts.notna(), values)
    return texts.astype("category") if own and not kept and path.suffix.lower() == ".dta" else texts


def _goes_by_codes(labels: Mapping[float, str], on_map: set[str]) -> bool:
    """Whether two areas share a label, or the map has the codes and few of the labels."""
    names, codes = set(labels.values()), [as_label(code) for code in labels]
    n_named = len(near_match(names, on_map))
    return len(names) < len(codes) or len(match(codes, on_map)) > 2 * n_named


def _r(content: bytes, path: Path, decoder: Decoder, wanted: Collection[str]) -> Frames:
    """Each data frame in a file of R, under its name."""
    import rdata

    usual = rdata.conversion.DEFAULT_CLASS_MAP

    def dates(days: object, _: Mapping[str, object]) -> np.ndarray:
        return pd.to_datetime(np.ma.filled(np.ma.array(days, float), np.nan), unit="D").to_numpy()

    def moments(seconds: object, attributes: Mapping[str, object]) -> object:
        zone = str(np.ravel(np.asarray(attributes.get("tzone", "")))[0])
        times = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
        return times.tz_convert(zone).tz_localize(None).array if zone else times.array

    def integers(bits: object, _: Mapping[str, object]) -> object:
        values = np.asarray(bits, float).view(np.int64)
        return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)

    def table(columns: Any, attributes: Mapping[str, object]) -> object:
        """A column that is a list, as the geometry of sf is, holds no counts."""
        if isinstance(columns, dict):
            columns = {name: x for name, x in columns.items() if not isinstance(x, list | dict)}
        frame = usual["data.frame"](columns, attributes)
        for name, times in frame.select_dtypes("datetimetz").items():
            frame[name] = times.dt.tz_localize(None)
            if name.casefold() in wanted and (times > times.dt.normalize()).any():
                decoder.notes.append(
                    f"The times of {name!r} in {path.name} have no zone, and were taken as UTC. R "
                    "shows them in local time, where some may fall in another period. In R, "
                    "replace the column by its format(), and save it again."
                )
        return frame

    own: Any = {"Date": dates, "POSIXct": moments, "integer64": integers, "data.frame": table}
    is_rds = path.suffix.lower() == ".rds"
    parsed = rdata.parser.parse_data(content, extension=".rds" if is_rds else ".rda")
    encoding = parsed.extra.encoding
    if encoding in (None, "UTF-8", "ANSI_X3.4-1968"):  # R may hold any bytes under these.
        encoding = decoder.encoding or "utf-8"
    found = rdata.conversion.convert(parsed, {**usual, **own}, default_encoding=encoding)
    objects = found if isinstance(found, dict) else {"": found}
    # One of R's older spatial objects has its table in the slot `data`.
    held = [(str(name), own) for name, x in objects.items() for own in (getattr(x, "data", x), x)]
    frames = {name: x for name, x in held if isinstance(x, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save the table as one.")
    return frames
