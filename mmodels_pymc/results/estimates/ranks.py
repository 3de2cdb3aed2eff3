"""Each area's place among all, draw by draw."""

from tempfile import SpooledTemporaryFile
from threading import Lock

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import whole
from mmodels_pymc.draws import storage
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import n_draws
from mmodels_pymc.results.estimates import order_statistics, tables
from mmodels_pymc.results.estimates.cells import Rows, without
from mmodels_pymc.results.estimates.hotspots import is_structural_zero
from mmodels_pymc.results.estimates.quantities import Plan, Quantity, Values
from mmodels_pymc.results.summaries import joined, moments, tails, threads

_MOST_IN_MEMORY = 2**27  # bytes
_MOST_IN_PAIRS = 200  # areas. Up to here, comparing every pair is quicker than sorting.
_COLUMNS = "mean", "sd", "lower", "upper", "p_top", "median"


def ranks(
    quantity: Quantity, top: int, interval: float, plan: Plan | None = None
) -> tuple[Rows, tables.Columns]:
    """Return a quantity's rows, and summaries of their ranks among the areas. 1 is the highest.

    Areas are ranked in each draw, within each combination of the other keys, which is one map.
    A caller that has a `plan` of the quantity can so share its pass over the draws.
    """
    data, top = quantity.data, whole(top, "top", least=1)
    tails(interval)
    if len(data.areas) < 2:
        raise InputError("The data have one area, so there is nothing to rank.")
    if "area" not in quantity.by:
        raise InputError("Ranks are of areas, so by must keep 'area'.")
    plan = plan or tables.planned(quantity)
    maps = plan.rows.at_first(quantity.pooled.rows(without(data, quantity.by, "area")).of_cell)
    ranked = np.flatnonzero(plan.present & ~is_structural_zero(quantity, plan.rows))
    # The draws come by area, so they are first copied to a file, in which each map lies together.
    ranked = ranked[np.lexsort((plan.rows.codes("area")[ranked], maps[ranked]))]
    place, n_samples, lock = np.full(len(maps), -1), n_draws(quantity.fit), Lock()
    place[ranked] = np.arange(len(ranked))
    columns = {name: np.full(len(maps), np.nan) for name in _COLUMNS}

    def copy(rows: np.ndarray, values: Values) -> None:
        with lock:
            for n, samples in zip(place[rows], values.samples.astype(np.float32), strict=True):
                if n >= 0:
                    scratch.seek(4 * n_samples * int(n))
                    scratch.write(samples.data)

    def summarise(rows: np.ndarray) -> None:
        values = np.empty((len(rows), n_samples), np.float32)
        with lock:
            scratch.seek(4 * n_samples * int(place[rows[0]]))
            scratch.readinto(values.data)
        known = ~np.isnan(values).any(axis=1)
        if known.any():
            found = _summarise_ranks(values if known.all() else values[known], top, interval)
            for name, column in columns.items():
                column[rows[known]] = found[name]

    with SpooledTemporaryFile(_MOST_IN_MEMORY) as scratch:
        plan.map(copy)
        each_map = np.split(ranked, np.flatnonzero(np.diff(maps[ranked])) + 1)
        storage.in_threads(summarise, filter(len, each_map), threads())
    return plan.rows, columns


def table(quantity: Quantity, top: int, interval: float) -> pd.DataFrame:
    """Tabulate the posterior of each area's rank, and `p_top`, its chance of the `top` places."""
    found, text = tables.tabulated(quantity, *ranks(quantity, top, interval)), quantity.definition
    found.attrs["definition"] = (
        f"The rank among the areas, where 1 is the highest, of {text[0].lower()}{text[1:]}"
    )
    return found


def _summarise_ranks(values: np.ndarray, top: int, interval: float) -> dict[str, np.ndarray]:
    """The `moments` and `p_top` of the ranks of values (area, sample), which may be overwritten."""
    if len(values) <= _MOST_IN_PAIRS:
        quantiles, others = order_statistics.of_ranks(values, top, [*tails(interval), 0.5])
        names = "lower", "upper", "median", "mean", "sd", "p_top"
        return dict(zip(names, [*quantiles, *others], strict=True))
    (n_areas, n_samples), inside = values.shape, np.zeros(len(values))
    for samples in storage.slices(n_samples, n_areas):
        places, among = _mid_ranks(np.subtract(0, values[:, samples].T, order="C"), top)
        values[:, samples], inside = places.T, inside + among
    ordered = (np.sort(values[areas]).astype(float) for areas in storage.slices(n_areas, n_samples))
    parts = [moments(each, interval, is_sorted=True) for each in ordered]
    return joined(parts) | {"p_top": inside / n_samples}


def _mid_ranks(values: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending ranks within each row, and each column's count of `top` places.

    Tied values get their mean rank, and share their places evenly. Ties are few, so they are
    corrected afterwards.
    """
    (ordered, order), size = _sorted(values), values.shape[1]
    repeats = np.pad(ordered[:, 1:] == ordered[:, :-1], [(0, 0), (1, 0)]).ravel()
    tied = np.flatnonzero(repeats | np.roll(repeats, -1))
    run = np.cumsum(~repeats[tied]) - 1
    first, length = (tied[~repeats[tied]] % size)[run], np.bincount(run)[run]
    places = np.empty_like(values)
    np.put_along_axis(places, order, np.arange(1, size + 1, dtype=values.dtype), axis=1)
    places[tied // size, order.flat[tied]] = first + (length + 1) / 2
    shared = ((top - first) / length).clip(0, 1) - (tied % size < top)
    among = np.bincount(order[:, :top].ravel(), minlength=size)
    return places, among + np.bincount(order.flat[tied], shared, size)


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each row of float32. Return integers that tie as its values do, and the `argsort`.

    One sort, with the column in the low bits, takes half the time of `sort` and `argsort`.
    """
    bits = values.view(np.int32)
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64) << 32
    keys |= np.arange(values.shape[1])
    keys.sort()
    return keys >> 32, keys & 0xFFFFFFFF
