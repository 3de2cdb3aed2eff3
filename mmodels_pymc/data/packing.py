"""`Data` as plain facts and numeric arrays, which is how a fit file holds it."""

from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.grid import CELL_ARRAYS, Grid
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.rates import StratumRates
from mmodels_pymc.data.sums import Sums

_DIMS = {"area": "i", "time": "t", "age": "a", "outcome": "j"}

_COLUMNS = ("covariates", "map_columns", "label_columns")
_FACTS = ("areas", "periods", "outcomes", "notes", "has_time", "has_outcome", "rates")
# The field for each fact that is written only if it is set, so that other data keep their digest.
_OF_RATES = ("overall_rate", "standardised", "has_trials", "has_reference_rates")
_OPTIONAL = {name: name for name in ("names", "ages", "weeks", "has_values", *_OF_RATES)}
_OPTIONAL |= {key: f"_{key}" for key in ("reading", "outcome_columns", "level_orders")}
_OPTIONAL |= {key: f"_{key}" for key in ("is_gathered", "partial_periods")}


def pack(data: Grid) -> tuple[dict[str, Any], xr.Dataset]:
    """Split data into plain facts and numeric arrays. Labels never become names in the file."""
    facts: dict[str, Any] = {name: getattr(data, name) for name in _FACTS}
    facts |= {"unusable": dict(data.unusable), "covariates": []}
    facts |= {key: value for key, name in _OPTIONAL.items() if (value := getattr(data, name))}
    if not data.has_area:
        facts["has_area"] = False
    grid = tuple(_DIMS[dim] for dim in coords_of(data))
    arrays: dict[str, Any] = {
        name: (grid, x) for name in CELL_ARRAYS if (x := getattr(data, name)) is not None
    }
    if data._held_out is not None:
        arrays["held_out"] = ("bound", *grid), data._held_out
    if sums := data._sums:
        facts["sums"] = sums.names
        arrays["sum_of_cell"], arrays["sum_name"] = (grid, sums.of_cell), ("sum", sums.name_of)
        arrays["sum_bounds"] = ("bound", "sum"), np.array([sums.lower, sums.upper])
    if strata := data._stratum_rates:
        facts["strata"] = {"columns": strata.columns, "levels": strata.levels}
        dims = ("i", *grid[2:], "stratum")
        arrays["stratum_sizes"] = dims, strata.sizes[:, 0]
        if strata.rates is not None:
            arrays["stratum_rates"] = dims, strata.rates[:, 0]
    arrays["pairs"] = "pair_end", data.neighbours.pairs.ravel()
    if data.neighbours.weights is not None:
        arrays["weights"] = "pair", data.neighbours.weights
    groups = data.covariates, data.map_columns, data._label_columns
    for kind, columns in zip(_COLUMNS, groups, strict=True):
        for n, (name, values) in enumerate(columns.items()):
            levels = None
            if values.dtype.kind in "OU":
                levels, codes = np.unique(values.astype(str), return_inverse=True)
                values = codes.reshape(values.shape)
            facts.setdefault(kind, []).append([name, None if levels is None else levels.tolist()])
            arrays[f"{kind[:-1]}_{n}"] = grid[: values.ndim], values
    if data.geometry is not None:
        shapes = data.geometry.to_wkb().tolist()
        facts["crs"] = data.geometry.crs.to_wkt() if data.geometry.crs else None
        arrays["shapes"] = "byte", np.frombuffer(b"".join(shapes), dtype=np.uint8)
        arrays["shape_ends"] = "i", np.cumsum([len(shape) for shape in shapes])
    return facts, xr.Dataset(arrays)


def unpack[G: Grid](cls: type[G], facts: dict[str, Any], stored: xr.Dataset) -> G:
    """The inverse of `pack`."""
    arrays = {name: variable.to_numpy() for name, variable in stored.items()}
    covariates, map_columns, label_columns = (
        {
            name: arrays[f"{kind[:-1]}_{n}"]
            if levels is None
            else np.array(levels, dtype=object)[arrays[f"{kind[:-1]}_{n}"]]
            for n, (name, levels) in enumerate(facts.get(kind, ()))
        }
        for kind in _COLUMNS
    )
    geometry = None
    if "shapes" in arrays:
        from geopandas import GeoSeries

        shapes = [part.tobytes() for part in np.split(arrays["shapes"], arrays["shape_ends"][:-1])]
        geometry = GeoSeries.from_wkb(shapes, index=facts["areas"], crs=facts["crs"])
    values: dict[str, Any] = {name: arrays.get(name) for name in CELL_ARRAYS}
    if "reading" not in facts:
        facts = _gathering_in_format_2(facts["notes"]) | facts
    for key in facts.keys() & {*_FACTS, *_OPTIONAL, "has_area", "unusable"}:
        own = facts[key]
        values[_OPTIONAL.get(key, key)] = tuple(own) if isinstance(own, list) else own
    strata = None
    if kept := facts.get("strata"):
        strata = StratumRates(
            tuple(kept["columns"]),
            tuple(map(tuple, kept["levels"])),
            arrays["stratum_sizes"][:, None],
            arrays["stratum_rates"][:, None] if "stratum_rates" in arrays else None,
        )
    if "sums" in facts:
        (lower, upper), names = arrays["sum_bounds"], tuple(map(tuple, facts["sums"]))
        values["_sums"] = Sums(arrays["sum_of_cell"], lower, upper, names, arrays["sum_name"])
    graph = Neighbours(len(facts["areas"]), arrays["pairs"].reshape(-1, 2), arrays.get("weights"))
    return cls(
        **values,
        neighbours=graph,
        covariates=covariates,
        map_columns=map_columns,
        geometry=geometry,
        _held_out=arrays.get("held_out"),
        _stratum_rates=strata,
        _label_columns=label_columns,
    )


def _gathering_in_format_2(notes: list[str]) -> dict[str, Any]:
    """What `step` did to the periods, which format 2 records only in the words of its notes."""
    ends = (
        note.partition("may be incomplete, with counts that are too low: ")[2] for note in notes
    )
    return {
        "is_gathered": any(note.startswith("Counts were added up in each ") for note in notes),
        "partial_periods": [label for text in ends if text for label in text[:-1].split(", ")],
    }
