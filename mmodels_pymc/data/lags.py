"""A column's values in earlier periods, and the counts that lack them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import bdtrc

from mmodels_pymc.data.axes import cell_name, other_axes
from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.columns import covariate_values, key_name
from mmodels_pymc.data.covariates import is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.parts import merged, with_other_parts, without_cells
from mmodels_pymc.errors import InputError, counted

_LEAST_CHANCE = 1e-4  # The p-value below which `_refuse_lost_zeros` refuses a column.


def lag_name(column: str, lag: int) -> str:
    """Return the name of the covariate that holds a column's value `lag` periods earlier."""
    return f"{column}:lag {lag}"


def lagged(data: Grid, values: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Return x[t − l] for each lag l, as (lags, *cells), with NaN where there is no such period.

    Dated periods may have gaps, as the summers of several years do. No lag reaches across one.
    """
    places = _places(data.periods, data.weeks)
    wanted = places - np.array(lags)[:, None]
    earlier = np.where(np.isin(wanted, places), places.searchsorted(wanted), -1)
    padded = np.full((len(values), len(places) + 1, *values.shape[2:]), np.nan)
    padded[:, :-1] = values
    return np.moveaxis(padded[:, earlier], 1, 0)


@lru_cache(maxsize=4)
def _places(periods: tuple[Label, ...], weeks: str | None) -> np.ndarray:
    """Return each period's distance from the first, in units of the median gap between periods."""
    if len(periods) == 1 or (years := years_of(periods, weeks)) is None:
        return np.arange(len(periods))
    steps = abs(np.diff(years))
    return np.r_[0, np.rint(steps / np.median(steps)).clip(1).cumsum()]


def with_lags[G: Grid](data: G, column: str, lags: Sequence[int], as_covariates: bool) -> G:
    """Return the data without the cells that lack a lag of a column, and with a note of any counts.

    Those cells keep their covariates, for later cells' lags. With `as_covariates`, each lag becomes
    a covariate. Doing this twice changes nothing more.
    """
    values, word = _shared_values(data, column), observation_name(data)
    _refuse_lost_zeros(data, column, values)
    stack = lagged(data, values, lags)
    lacking = np.isnan(stack).any(axis=0)
    kept = without_cells(data, lacking).in_likelihood
    lost = merged(data).in_likelihood & ~kept
    cells = other_axes(data, "outcome")
    if (is_emptied := lost.any(cells) & ~kept.any(cells)).any():
        whose = f" of {data.outcomes[is_emptied.argmax()]!r}" if data.has_outcome else ""
        raise InputError(
            f"No {word}{whose} has {column!r} at every lag up to {max(lags)}, and the data have "
            f"{counted(len(data.periods), 'period')}. Take fewer lags, or add rows for earlier "
            f"periods with the column and no {word}."
        )
    notes, aside = data.notes, held_out_bounds(data)
    if lost.any():
        notes += (
            f"Left out for want of {column} at some lag up to {max(lags)}: "
            f"{counted(int(lost.sum()), word)}, first for {cell_name(data, np.argwhere(lost)[0])}. "
            f"Rows with that column and no {word} can supply the lags.",
        )
    if aside is not None:
        aside = np.where(with_other_parts(data, lacking), np.nan, aside)
    columns = {key_name(data, column): values}
    if as_covariates:
        columns |= {lag_name(column, lag): x for lag, x in zip(lags, stack, strict=True)}
    return replace(
        without_cells(_with_columns(data, columns), lacking),
        has_row=data.has_row & ~lacking,
        notes=notes,
        _held_out=aside,
    )


def _refuse_lost_zeros(data: Grid, column: str, values: np.ndarray) -> None:
    """Refuse a column whose missing values fall on zero counts too often, by a binomial test.

    Series in which the column is always missing are left out of the test, since they are dropped
    whatever their counts.
    """
    is_missing, is_zero = np.isnan(values), data.lower == 0
    used = data.in_likelihood & ~is_missing.all(axis=1, keepdims=True)
    blind = used & is_missing
    if data.has_values or not (n_zeros := int((blind & is_zero).sum())):
        return
    if bdtrc(n_zeros - 1, int(blind.sum()), is_zero[used].mean()) < _LEAST_CHANCE:
        raise InputError(
            f"{column!r} is missing mostly where the count is 0 or may be: in "
            f"{counted(n_zeros, 'such cell')}, first for "
            f"{cell_name(data, np.argwhere(blind & is_zero)[0])}. Leaving those out would raise "
            "the risks and bias the effect. If their rows were absent, add them with that column."
        )


def for_forecast[G: Grid](
    data: Grid, longer: G, column: str, lags: Sequence[int], notes: list[str]
) -> G:
    """Return the `longer` data of a forecast, or refuse them if they lack the column's next values.

    A forecast of no more periods than the least lag needs none.
    """
    name, past = key_name(data, column), len(data.periods)
    needed = slice(past, len(longer.periods) - min(lags))
    if name in longer.unusable and needed.stop <= past:
        values = np.full(longer.shape, np.nan)
        values[:, :past] = covariate_values(data, name)
        longer = _with_columns(longer, {name: values})
    values, absent = _shared_values(longer, name), np.zeros(longer.shape, dtype=bool)
    absent[:, needed] = (np.isnan(values) & longer.has_row)[:, needed]
    if absent.any():
        raise InputError(
            f"The future lacks {column!r} in {counted(int(absent.sum()), 'cell')}, first for "
            f"{cell_name(longer, np.argwhere(absent)[0])}. Fill those in."
        )
    lacking = (np.isnan(lagged(longer, values, lags)).any(axis=0) & longer.has_row)[:, past:]
    if lacking.any():
        notes.append(
            f"There is no forecast for {counted(int(lacking.sum()), 'cell')}, since {column} is "
            "missing in some of the last periods."
        )
    return longer


def _shared_values(data: Grid, column: str) -> np.ndarray:
    """Return a numeric column as an array of cells.

    If it never differs between age groups, or between outcomes, a value that one of them has
    fills in for those that lack it.
    """
    values = covariate_values(data, column)
    if is_text(values):
        raise InputError(
            f"Lags need numbers, and {column!r} holds categories. Code it as 0 and 1, and give "
            "linear=True."
        )
    for axis in range(2, values.ndim):
        low, high = (end.reduce(values, axis, keepdims=True) for end in (np.fmin, np.fmax))
        if np.array_equal(low, high, equal_nan=True):
            values = high
    return np.broadcast_to(values, data.shape).astype(float)


def _with_columns[G: Grid](data: G, columns: dict[str, np.ndarray]) -> G:
    """Return the data with these covariates, in place of any columns of the same names."""
    return replace(
        data,
        covariates={**data.covariates, **columns},
        unusable={name: x for name, x in data.unusable.items() if name not in columns},
        map_columns={name: x for name, x in data.map_columns.items() if name not in columns},
    )
