"""A quantity's posterior summaries, its raw value, and its draws."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from mmodels_pymc import resources
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.columns import key_levels
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import Result, cached, n_draws, posterior_of
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import Rows, keys_of
from mmodels_pymc.results.estimates.measures import Risk
from mmodels_pymc.results.estimates.quantities import Columns, Plan, Pooled, Quantity, Values
from mmodels_pymc.results.estimates.references import usual
from mmodels_pymc.results.families import misses_cases
from mmodels_pymc.results.summaries import moments, tails


def planned(quantity: Quantity) -> Plan:
    """Plan a quantity on the fit's draws, and refuse one that has no value in any row."""
    plan = quantity.planned()
    if plan.present.any():
        return plan
    text = "No cell has the risks and the offsets that this needs."
    if quantity.compared:
        text += (
            f" Each row needs cells at two levels of {quantity.compared[-1]}, and this keeps "
            f"{listing(quantity.by)} apart. Keep fewer keys in by, or choose more cells."
        )
    raise InputError(text)


def medians(plan: Plan) -> np.ndarray:
    """The median of each row's samples, or NaN if the row has no value."""
    return plan.columns(lambda _, values: {"median": np.median(values.samples, axis=1)})["median"]


def summarise(
    quantity: Quantity, interval: float = 0.95, threshold: float | None = None
) -> tuple[Rows, Columns]:
    """Return a quantity's rows, and their `moments` with any columns of the measure's own.

    `p_exceed` is of `threshold`, or else of the quantity's own. A row with no value has NaN.
    """

    def of_chunk(rows: np.ndarray, values: Values) -> Columns:
        limit = values.threshold if threshold is None else threshold
        return moments(values.samples, interval, limit) | values.columns

    if (key := (*tails(interval), threshold)) not in quantity.summaries:
        plan = planned(quantity)
        quantity.summaries[key] = plan.rows, plan.columns(of_chunk)
    rows, columns = quantity.summaries[key]
    return rows, dict(columns)


def table(quantity: Quantity, interval: float = 0.95) -> pd.DataFrame:
    """Tabulate a quantity: the keys and the posterior summaries of each row."""
    return tabulated(quantity, *summarise(quantity, interval))


def tabulated(quantity: Quantity, rows: Rows, columns: Columns) -> pd.DataFrame:
    """Put columns beside their rows' keys in a table, with the definition in its `attrs`."""
    found = pd.concat([rows.keys(), pd.DataFrame(columns)], axis=1)
    found.attrs["definition"] = quantity.definition
    return found


def raw(quantity: Quantity) -> np.ndarray:
    """Compute each row's value from the observed counts alone, or NaN where they cannot give it."""
    if not quantity.measure.has_raw_value:
        return np.full(len(quantity.pooled.rows(quantity.by)), np.nan)
    values = medians(quantity.planned(cases.counts(quantity.fit)))
    return np.where(np.isfinite(values), values, np.nan)


def with_names(found: pd.DataFrame, data: Grid) -> pd.DataFrame:
    """Put the areas' names beside their codes, if the data have names."""
    if data.names and "area" in found and "name" not in found:
        names = found["area"].map(dict(zip(data.areas, data.names, strict=True)))
        found.insert(list(found).index("area") + 1, "name", names)
    return found


def draws(quantity: Quantity) -> xr.DataArray:
    """Every draw of a quantity, with a dimension for each key, and NaN for absent combinations."""
    plan, data = planned(quantity), quantity.data
    places, coords = [], {}
    for key in plan.rows.keys():  # noqa: SIM118
        codes, labels = plan.rows.codes(key), key_levels(data, key)[1]
        distinct, own = np.unique(codes % (len(labels) + 1), return_inverse=True)
        coords[key] = pd.Series(labels).reindex(distinct).to_numpy()
        places.append(own)
    shape, n_samples = tuple(map(len, coords.values())), n_draws(quantity.fit)
    if (needed := 8 * n_samples * math.prod(shape)) > resources.free_memory():
        raise InputError(
            f"The draws by {listing(coords)} need {needed / 1e9:,.1f} GB. Keep fewer keys in by, "
            "choose fewer cells with where, or use table()."
        )
    flat = np.ravel_multi_index(places, shape) if places else np.zeros(1, dtype=int)
    values = np.full((n_samples, math.prod(shape)), np.nan)

    def store(rows: np.ndarray, found: Values) -> None:
        values[:, flat[rows]] = found.samples.T

    plan.map(store)
    sample = {dim: posterior_of(quantity.fit)[dim].to_numpy() for dim in ("chain", "draw")}
    return xr.DataArray(
        values.reshape(*map(len, sample.values()), *shape),
        sample | coords,
        (*sample, *coords),
        name=quantity.measure.name,
        attrs={"definition": quantity.definition},
    )


def every_cell(fit: Result, recorded: bool = False) -> Pooled:
    """The quantity whose rows are the risks of the single cells, even those with no offset."""
    recorded = recorded and misses_cases(fit)
    reference = usual(fit, by_age=True, recorded=recorded)
    measure = Risk(fit, recorded=recorded, everywhere=True, reference=reference)
    return Pooled(measure, keys_of(fit.data, None, *coords_of(fit.data)))


def cell_risks(
    fit: Result, interval: float = 0.95, threshold: float | None = None, recorded: bool = False
) -> Columns:
    """The posterior summaries of each cell's risk, as arrays of cells by name, such as "mean"."""

    def make() -> Columns:
        columns = summarise(every_cell(fit, recorded), interval, threshold)[1]
        return {name: values.reshape(fit.data.shape) for name, values in columns.items()}

    key = cell_risks, *tails(interval), threshold, recorded and misses_cases(fit)
    return dict(cached(fit, key, make))
