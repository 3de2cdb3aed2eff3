"""The data of some periods, of one age group, or of all ages together."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.grid import CELL_ARRAYS, Grid
from mmodels_pymc.data.parts import merged


def with_cells[G: Grid](data: G, change: Callable[[np.ndarray], np.ndarray], **fields: Any) -> G:
    """The data with `change` applied to every array of cells, and with some other `fields`."""
    arrays = {name: change(x) for name in CELL_ARRAYS if (x := getattr(data, name)) is not None}
    covariates = {name: change(x) for name, x in data.covariates.items()}
    labels = {name: change(x) if x.ndim > 1 else x for name, x in data._label_columns.items()}
    fields |= arrays | {"_label_columns": labels, "_stratum_rates": None}
    fields["_sums"] = data._sums and data._sums.moved(change)
    return replace(data, **fields, covariates=covariates, _strata=None, _held_out=None)


def at_age[G: Grid](data: G, position: int) -> G:
    """The data of one age group, with no axis of ages."""
    rate = tuple(data.reference[position].tolist()) if data.rates else None
    return with_cells(data, lambda x: x[:, :, position], ages=(), overall_rate=rate)


def in_periods[G: Grid](data: G, positions: slice) -> G:
    """The data of some periods."""
    return with_cells(data, lambda x: x[:, positions], periods=data.periods[positions])


def latest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each series' last value among the `known`, or else in the last period, as one period."""
    last = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1, keepdims=True)
    return np.take_along_axis(values, last, axis=1)


def summed_over_ages[G: Grid](data: G) -> G:
    """The sums over the age groups, whose risks are relative to the expected counts.

    Where some groups are in the likelihood, every sum is of those alone, so that the counts
    and their offsets cover the same people. Values are averaged, with their weights. A sum over
    several areas is left out.
    """
    if not data.ages:
        return data
    places = np.arange(data.lower[:, :, 0].size).reshape(data.lower[:, :, :1].shape)
    data = merged(data, places)
    counted = data.in_likelihood
    wanted = counted | ~counted.any(axis=2, keepdims=True)
    share = 1.0
    if data.has_values:
        share = data.offset / _sum_over_ages(data.offset, counted)[:, :, None]
    shared = {name: _shared_by_ages(x, data.has_row) for name, x in data.covariates.items()}
    varying = {name: "It differs between age groups." for name in shared if shared[name] is None}
    labels = {
        name: _shared_by_ages(x, data.has_row) if x.ndim > 1 else x
        for name, x in data._label_columns.items()
    }
    people, variance = data.population, data.variance
    return replace(
        data,
        ages=(),
        _held_out=None,
        _sums=None,
        _stratum_rates=None,
        _label_columns={name: x for name, x in labels.items() if x is not None},
        lower=_sum_over_ages(data.lower * share, counted),
        upper=_sum_over_ages(data.upper * share, counted),
        variance=None if variance is None else _sum_over_ages(variance * share**2, counted),
        expected=_sum_over_ages(data.expected, wanted),
        has_row=np.asarray(data.has_row.any(axis=2)),
        population=None if people is None else _sum_over_ages(people, wanted),
        covariates={name: x for name, x in shared.items() if x is not None},
        unusable={**data.unusable, **varying},
        rates=False,
        has_trials=False,
        standardised=False,
        overall_rate=None,
    )


def _sum_over_ages(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Sum over the age groups those of the cells `among` that have a value. NaN if none has."""
    known = among & ~np.isnan(values)
    return np.where(known.any(axis=2), np.sum(values, axis=2, where=known), np.nan)


def _shared_by_ages(values: np.ndarray, has_row: np.ndarray) -> np.ndarray | None:
    """The value that the rows of all age groups share, or None if they differ anywhere."""
    first = np.take_along_axis(values, has_row.argmax(axis=2, keepdims=True), axis=2)
    same = (values == first) | (pd.isna(values) & pd.isna(first))
    return first[:, :, 0] if same[has_row].all() else None
