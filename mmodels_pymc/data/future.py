"""The data with further periods, which have offsets and covariates and no counts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmodels_pymc.data.calendar import following
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.explore import ratio
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.tables.future_table import FutureTable
from mmodels_pymc.data.tables.roles import OFFSETS
from mmodels_pymc.errors import InputError, listing, remedy


def in_periods(data: Data, positions: slice) -> Data:
    """The data of some periods."""
    return _over_time(data, data.periods[positions], lambda x: x[:, positions])


def _over_time(
    data: Data, periods: tuple[Label, ...], change: Callable[[np.ndarray], np.ndarray]
) -> Data:
    return replace(
        data,
        periods=periods,
        _strata=None,
        _held_out=None,
        lower=change(data.lower),
        upper=change(data.upper),
        expected=change(data.expected),
        has_row=change(data.has_row),
        population=None if data.population is None else change(data.population),
        covariates={name: change(x) for name, x in data.covariates.items()},
    )


def latest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each series' last value among the `known`, or else in the last period, as one period."""
    last = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1, keepdims=True)
    return np.take_along_axis(values, last, axis=1)


def extended(data: Data, number: int, future: object, notes: list[str]) -> Data:
    """Add some periods, with what the table `future` says of them. All else goes on as it was.

    A covariate that changes over time and is not in `future` becomes unusable.
    """
    if len(data.periods) < 2:
        raise InputError("A forecast needs several periods, and the data have one.")
    labels, past = following(data.periods, number, data.weeks), len(data.periods)
    table = None if future is None else FutureTable(future, data, labels, number, notes)
    labels = table.periods if table else labels
    labels = labels or tuple(f"{data.periods[-1]} + {n + 1}" for n in range(number))

    def held(values: np.ndarray) -> np.ndarray:
        known = values if values.dtype == bool else is_known(values)
        return np.concatenate([values, latest(values, known).repeat(number, axis=1)], axis=1)

    longer = _over_time(data, (*data.periods, *labels), held)
    longer.lower[:, past:] = longer.upper[:, past:] = np.nan
    _set_offsets(longer, past, table, notes)
    covariates, unusable = dict(longer.covariates), dict(data.unusable)
    for name in (*data.covariates, *data.map_columns):
        values = data._covariate(name)
        try:
            if table and table.has(name):
                given = table.covariate(name, is_text(values))
                covariates[name] = np.concatenate([values, given], axis=1)
            elif (is_known(values) & (values != latest(values, is_known(values)))).any():
                text = "It changes over time, so a forecast needs its next values. Give them with"
                raise InputError(remedy(text, future="future.csv"))
        except InputError as fault:  # It matters only to a model that has the covariate.
            covariates.pop(name, None)
            unusable[name] = str(fault)
    map_columns = {
        name: x for name, x in data.map_columns.items() if name not in covariates | unusable
    }
    return replace(longer, covariates=covariates, unusable=unusable, map_columns=map_columns)


def _set_offsets(data: Data, past: int, table: FutureTable | None, notes: list[str]) -> None:
    """Replace the offsets that were held from the periods before `past`, where there are others."""
    expected, wanted = data.expected[:, past:], data.offset[:, past:] > 0
    people = "trials" if data.has_trials else "population"
    usable = [people] * (data.population is not None)
    usable += ["expected"] * (not data.rates or data.standardised)
    given = {name: table.amounts(name, wanted) for name in usable if table and table.has(name)}
    if table and not given and (idle := [*filter(table.has, OFFSETS)]):
        raise InputError(
            f"The future has the column {idle[0]!r}, and the offset of these data comes from "
            f"{listing(map(repr, usable))}. Give that instead."
        )
    if not given:
        text = f"The offsets are held at their last values. Give the next {usable[0]!r} with"
        notes.append(remedy(text, future="future.csv"))
    if people in given:
        assert data.population is not None
        each = latest(each := ratio(data.expected, data.population), ~np.isnan(each))
        expected[:], data.population[:, past:] = each * given[people], given[people]
    if "expected" in given:
        expected[:] = given["expected"]
