"""A quantity's posterior summaries, its raw value, and its draws."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from mmodels_pymc import resources
from mmodels_pymc.data.columns import key_levels
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import posterior_of
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import Rows
from mmodels_pymc.results.estimates.quantities import Plan, Quantity, Values, evaluate
from mmodels_pymc.results.estimates.sums import Adder
from mmodels_pymc.results.summaries import joined, moments, tails

type Columns = dict[str, np.ndarray]


def planned(quantity: Quantity) -> tuple[Adder, Plan]:
    """Plan a quantity on the fit's draws, and refuse one that has no value in any row."""
    adder = Adder(quantity.pooled.measure.cases())
    plan = quantity.plan(adder, quantity.by, ())
    if plan.present.any():
        return adder, plan
    text = "No cell has the risks and the offsets that this needs."
    if quantity.compared:
        text += (
            f" Each row needs cells at two levels of {quantity.compared[-1]}, and this keeps "
            f"{listing(quantity.by)} apart. Keep fewer keys in by, or choose more cells."
        )
    raise InputError(text)


def by_row(adder: Adder, plan: Plan, find: Callable[[Values], Columns]) -> Columns:
    """Some columns, found from the values of each row. A row that is not present has NaN."""
    parts = evaluate(adder, plan, lambda rows, values: find(values) | {"row": rows})
    if not parts:
        return {}
    found = joined(parts)
    rows, columns = found.pop("row"), {name: np.full(len(plan.rows), np.nan) for name in found}
    for name, values in found.items():
        columns[name][rows] = values
    return columns


def summarise(
    quantity: Quantity, interval: float = 0.95, threshold: float | None = None
) -> tuple[Rows, Columns]:
    """The mean, sd, interval, any `p_exceed`, and median of each row."""
    tails(interval)

    def find(values: Values) -> Columns:
        return summaries_of(
            values if threshold is None else Values(values.samples, threshold), interval
        )

    adder, plan = planned(quantity)
    return plan.rows, by_row(adder, plan, find)


def summaries_of(values: Values, interval: float) -> Columns:
    """The columns of `summarise`, for some rows."""
    found = moments(values.samples, interval)
    median = found.pop("median")
    if values.threshold is not None:
        margin = values.samples - values.threshold
        found["p_exceed"] = np.where(np.isnan(margin[:, 0] + median), np.nan, (margin > 0).mean(1))
    return found | {"median": median} | values.columns


def table(quantity: Quantity, interval: float = 0.95) -> pd.DataFrame:
    """The keys and the summaries of each row."""
    return tabulated(quantity, *summarise(quantity, interval))


def tabulated(quantity: Quantity, rows: Rows, columns: Columns) -> pd.DataFrame:
    """Some columns beside their keys, with the quantity's definition in `attrs`."""
    found = pd.concat([rows.keys(), pd.DataFrame(columns)], axis=1)
    found.attrs["definition"] = quantity.definition
    return found


def raw(quantity: Quantity) -> np.ndarray:
    """The quantity in each row by the counts alone, or NaN where they cannot give it."""
    if not quantity.pooled.measure.is_held_against_counts:
        return np.full(len(quantity.pooled.rows(quantity.by)), np.nan)
    adder = Adder(cases.counts(quantity.fit))
    plan = quantity.plan(adder, quantity.by, ())
    found = by_row(adder, plan, lambda values: {"raw": values.samples[:, 0]})
    values = found.get("raw", np.full(len(plan.rows), np.nan))
    return np.where(np.isfinite(values), values, np.nan)


def with_names(found: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """Put the areas' names beside their codes, if the data have names."""
    data = quantity.data
    if data.names and "area" in found and "name" not in found:
        names = found["area"].map(dict(zip(data.areas, data.names, strict=True)))
        found.insert(list(found).index("area") + 1, "name", names)
    return found


def draws(quantity: Quantity) -> xr.DataArray:
    """Every draw, with a dimension for each key. A combination that does not occur is NaN."""
    (adder, plan), data = planned(quantity), quantity.data
    places, coords = [], {}
    for key in plan.rows.keys():  # noqa: SIM118
        codes, labels = plan.rows.codes(key), key_levels(data, key)[1]
        distinct, own = np.unique(codes % (len(labels) + 1), return_inverse=True)
        coords[key] = pd.Series(labels).reindex(distinct).to_numpy()
        places.append(own)
    shape, n_draws = tuple(map(len, coords.values())), adder.cases.n_samples
    if (needed := 8 * n_draws * math.prod(shape)) > resources.free_memory():
        raise InputError(
            f"The draws by {listing(coords)} need {needed / 1e9:,.1f} GB. Keep fewer keys in by, "
            "choose fewer cells with where, or use table()."
        )
    flat = np.ravel_multi_index(places, shape) if places else np.zeros(1, dtype=int)
    values = np.full((n_draws, math.prod(shape)), np.nan)

    def store(rows: np.ndarray, found: Values) -> None:
        values[:, flat[rows]] = found.samples.T

    evaluate(adder, plan, store)
    sample = {dim: posterior_of(quantity.fit)[dim].to_numpy() for dim in ("chain", "draw")}
    return xr.DataArray(
        values.reshape(*map(len, sample.values()), *shape),
        sample | coords,
        (*sample, *coords),
        name=quantity.pooled.measure.name,
        attrs={"definition": quantity.definition},
    )
