"""The data of some periods, of one age group, or of all ages together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmodels_pymc.data import explore
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label


def at_age[G: Grid](data: G, position: int) -> G:
    """The data of one age group, with no axis of ages."""
    return replace(
        data,
        ages=(),
        _held_out=None,
        lower=data.lower[:, :, position],
        upper=data.upper[:, :, position],
        expected=data.expected[:, :, position],
        has_row=data.has_row[:, :, position],
        population=None if data.population is None else data.population[:, :, position],
        variance=None if data.variance is None else data.variance[:, :, position],
        covariates={name: x[:, :, position] for name, x in data.covariates.items()},
        overall_rate=tuple(data.reference[position].tolist()) if data.rates else None,
    )


def summed_over_ages[G: Grid](data: G) -> G:
    """The sums over the age groups, whose risks are relative to the expected counts.

    Where some groups are in the likelihood, every sum is of those alone, so that the counts
    and their offsets cover the same people.
    """
    if not data.ages:
        return data
    counted = data.in_likelihood
    wanted = counted | ~counted.any(axis=2, keepdims=True)
    shared = {name: explore.shared_by_ages(x, data.has_row) for name, x in data.covariates.items()}
    varying = {name: "It differs between age groups." for name in shared if shared[name] is None}
    people = data.population
    return replace(
        data,
        ages=(),
        _held_out=None,
        lower=explore.sum_over_ages(data.lower, counted),
        upper=explore.sum_over_ages(data.upper, counted),
        expected=explore.sum_over_ages(data.expected, wanted),
        has_row=np.asarray(data.has_row.any(axis=2)),
        population=None if people is None else explore.sum_over_ages(people, wanted),
        covariates={name: x for name, x in shared.items() if x is not None},
        unusable={**data.unusable, **varying},
        rates=False,
        has_trials=False,
        standardised=False,
        overall_rate=None,
    )


def in_periods(data: Grid, positions: slice) -> Grid:
    """The data of some periods."""
    return over_periods(data, data.periods[positions], lambda x: x[:, positions])


def over_periods(
    data: Grid, periods: tuple[Label, ...], change: Callable[[np.ndarray], np.ndarray]
) -> Grid:
    """The data on other periods, with `change` applied to every array of cells."""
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
        variance=None if data.variance is None else change(data.variance),
        covariates={name: change(x) for name, x in data.covariates.items()},
    )


def latest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each series' last value among the `known`, or else in the last period, as one period."""
    last = values.shape[1] - 1 - known[:, ::-1].argmax(axis=1, keepdims=True)
    return np.take_along_axis(values, last, axis=1)
