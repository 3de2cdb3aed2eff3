"""Covariates as a design matrix: coded, checked, centred and scaled."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert

from mmodels_pymc.arrays import Tensor, dot
from mmodels_pymc.data.autocorrelation import neighbour_mean
from mmodels_pymc.data.covariates import (
    check_levels,
    complete,
    is_text,
    level_name,
    refuse_collinear,
)
from mmodels_pymc.data.explore import imputed_counts
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import has_signal
from mmodels_pymc.errors import InputError, counted, listing, unknown
from mmodels_pymc.linalg.spatial_plus import deconfound
from mmodels_pymc.model.priors.regression import (
    CONTRASTS,
    LAG,
    SLOPE_DEPARTURE,
    Covariates,
    names_by_outcome,
)
from mmodels_pymc.model.priors.scalar import Prior


@dataclass(frozen=True)
class Column:
    """One regressor in the user's units and the data's layout, with NaN where a cell has no value.

    If it is for one `outcome`, at that position, it is zero in the others. Its coefficient is
    part of a `variable`. For a contrast between slopes, `departures` is what a coefficient of 1
    adds to each outcome's slope.
    """

    label: str
    values: np.ndarray
    prior: Prior
    outcome: int | None = None
    variable: str = "beta"
    departures: np.ndarray | None = None
    covariate: str | None = None  # The name of the table's column that it was coded from.

    def cells(self) -> np.ndarray:
        """Return a mask of the cells of the column's outcome, or of all cells if it has none."""
        own = np.arange(self.values.shape[-1]) == self.outcome
        return np.broadcast_to(own | (self.outcome is None), self.values.shape)


def columns_of(
    covariates: Covariates,
    lag: bool | str,
    prior_of: Callable[[str], Prior],
    data: Grid,
    notes: list[str],
    own_slopes: Collection[str] = (),
) -> list[Column]:
    """Return a regression's columns: the coded covariates, contrasts and any spatial lag.

    A covariate in `own_slopes` gains contrasts, by which its slope differs between outcomes.
    """
    if LAG in covariates.names and lag:
        raise InputError(f"A covariate named {LAG!r} clashes with the spatial lag. Rename it.")
    outcomes, lists = [str(outcome) for outcome in data.outcomes], names_by_outcome(covariates)
    if absent := lists.keys() - set(outcomes):
        raise unknown("outcome in covariates:", min(absent), outcomes)
    columns = []
    for name in covariates.names:
        if not lists:
            columns += _coded(name, covariates, prior_of(name), data, notes)
        for outcome in (outcome for outcome, names in lists.items() if name in names):
            own = np.arange(len(outcomes)) == (j := outcomes.index(outcome))
            rows = replace(data, has_row=data.has_row & own)
            for x in _coded(name, covariates, prior_of(name), rows, notes):
                label = f"{x.label}, {outcome}" if len(own) > 1 else x.label
                columns.append(
                    replace(x, label=label, values=np.where(own, x.values, 0), outcome=j)
                )
    columns += [x for own in columns if own.label in own_slopes for x in _contrasts(own, data)]
    if lag:
        columns.append(Column(LAG, _spatial_lag(lag, data, notes), prior_of(LAG), variable=LAG))
    return columns


def _contrasts(column: Column, data: Grid) -> list[Column]:
    """The J − 1 regressors H[k,j]·(x − x̄)/sd(x), by which the outcomes' slopes depart from β.

    The rows of the Helmert matrix H are orthonormal and sum to zero. So β is the slopes' mean, and
    independent normal priors on the coefficients treat all outcomes alike.
    """
    seen = column.values[data.in_likelihood]
    places = np.argsort(np.argsort(data.outcomes, kind="stable"))
    return [
        Column(
            column.label,
            (column.values - seen.mean()) * row,
            SLOPE_DEPARTURE,
            variable=CONTRASTS,
            departures=row,
            covariate=column.covariate,
        )
        for row in helmert(len(places))[:, places] / seen.std()
    ]


def _coded(
    name: str, covariates: Covariates, prior: Prior, data: Grid, notes: list[str]
) -> list[Column]:
    """Return a covariate's regressors: its values after any spatial+, or its indicators."""
    values, k = complete(data, name), dict(covariates.spatial_plus).get(name)
    if not is_text(values) and name not in covariates.categorical:
        values = values if k is None else _spatial_plus(name, values, k, data, notes)
        return [Column(name, values, prior, covariate=name)]
    if k is not None:
        raise InputError(f"spatial+ needs a numeric covariate, and {name!r} is categorical.")
    return [replace(x, covariate=name) for x in _indicators(name, values, prior, data, notes)]


def _indicators(
    name: str, values: np.ndarray, prior: Prior, data: Grid, notes: list[str]
) -> list[Column]:
    """A column for each level but the first in sorted order, which is the reference."""
    levels = np.unique(values[data.has_row])
    check_levels(name, len(levels))
    labels = [*map(level_name, levels)]
    for level, label in zip(levels, labels, strict=True):
        if (
            not prior.proper
            and not has_signal(data, own := values == level)[own & data.has_row].any()
        ):
            raise InputError(
                f"{name}={label} has no cases, so its coefficient needs a proper prior."
            )
    notes.append(f"The reference category of {name} is {labels[0]}.")
    return [
        Column(f"{name}={label}", np.where(data.has_row, values == level, np.nan), prior)
        for level, label in zip(levels[1:], labels[1:], strict=True)
    ]


def _spatial_plus(
    name: str, values: np.ndarray, k: int | str, data: Grid, notes: list[str]
) -> np.ndarray:
    """Return a covariate less its part in the map's k smoothest eigenvectors, in each period."""
    maps = values.reshape(len(values), -1).copy()
    present = ~np.isnan(maps)
    areas, used = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
    block = np.ix_(areas, used)
    if not present[block].all():
        raise InputError(
            f"spatial+ needs {name!r} for the same areas in every period and outcome. "
            "Add the absent rows, with an empty count."
        )
    graph, counted_in = data.neighbours.among(areas), data.in_likelihood.any(axis=0).ravel()[used]
    if not counted_in.all():  # Maps that have no counts do not choose k.
        k = deconfound(name, maps[block][:, counted_in], graph, k)[1]
    maps[block], removed = deconfound(name, maps[block], graph, k)
    notes.append(f"Spatial+ removed {counted(removed, 'eigenvector')} from {name}.")
    return maps.reshape(values.shape)


def _spatial_lag(kind: bool | str, data: Grid, notes: list[str]) -> np.ndarray:
    """The mean crude rate of each cell's neighbours: per 1,000 people, or per expected case.

    For the `kind` "counts" it is their mean count: Wy, in equation 5 of Morales-Otero and
    Núñez-Antón (2021).
    """
    base = data.expected if data.population is None else data.population / 1000
    if is_raw := kind == "counts":
        base = 1.0 * (base > 0)
    counts = imputed_counts(data)  # Leaving suppressed counts out would keep only the high ones.
    known = ~np.isnan(counts) & (base > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        lag = neighbour_mean(np.where(known, counts / base, np.nan), data.neighbours)
        overall = np.sum(counts, axis=0, where=known) / np.sum(base, axis=0, where=known)
    if (isolated := np.isnan(lag) & data.in_likelihood).any():
        if np.isnan(overall)[isolated.any(axis=0)].any():
            raise InputError("The spatial lag needs a count in every period and outcome.")
        notes.append(
            f"For {counted(int(isolated.sum()), 'cell')} no neighbour has a count, so the spatial "
            f"lag there is the overall {'mean' if is_raw else 'rate'} of the same period and "
            "outcome."
        )
    return np.where(np.isnan(lag), overall, lag)


@dataclass(frozen=True)
class Regression:
    """Standardised regressors. Coefficient p belongs to `columns[p // sets]`.

    Attributes
    ----------
    matrix : (P, cells)
        The regressors, centred within each intercept's cells and divided by `scales`.
    means : (P, J)
        What was subtracted from each in each outcome, on that scale.
    defined : array of cells
        Those that have every regressor.
    sets : int
        1, or J where each outcome has its own coefficients.
    """

    columns: list[Column]
    matrix: np.ndarray
    scales: np.ndarray
    means: np.ndarray
    defined: np.ndarray
    sets: int

    def combine(self, coefficients: Tensor) -> Tensor:
        """The regressors times their standardised coefficients, in each cell."""
        flat = self.matrix.reshape(len(self.matrix), -1)
        return dot(coefficients[None], flat).reshape(self.matrix.shape[1:])


def standardise(
    arrange: Callable[[np.ndarray], np.ndarray],
    used: np.ndarray,
    columns: list[Column],
    covariates: Covariates,
    shared_intercept: bool,
    trends: np.ndarray,
) -> Regression:
    """Centre and scale the columns over the `used` cells, or refuse constant or collinear ones.

    The outcomes are the last axis but one. `trends` (F, cells) holds the intercepts and slopes.
    """
    n_outcomes = used.shape[-2]
    masks = np.eye(n_outcomes)[..., None] if covariates.by_outcome else np.ones((1, 1, 1))
    rows, scales, means, defined = [], [], [], np.ones(used.shape, dtype=bool)
    for column in columns:
        values = arrange(column.values)
        defined &= ~np.isnan(values)
        own = values[used & arrange(column.cells())]
        if column.variable == CONTRASTS:
            scale = 1.0
        elif not own.size or (scale := own.std()) <= 1e-12 * abs(own).max():
            raise InputError(
                f"The covariate {column.label!r} is constant over the cells that are fitted, so it "
                "cannot be told from the intercept. Leave it out."
            )
        for mask in masks:
            row = np.nan_to_num(values) * mask / scale
            axes = None if shared_intercept else (*range(used.ndim - 2), -1)
            total, number = np.sum(row, axes, where=used), np.maximum(used.sum(axes), 1)
            mean = np.broadcast_to(total / number, n_outcomes)
            rows.append(np.where(np.isnan(values), 0, row - mean[:, None]))
            scales.append(scale)
            means.append(mean)
    matrix = np.reshape(rows, (len(rows), *used.shape))
    if columns:
        known = np.broadcast_to(trends, (len(trends), *used.shape))[:, used]
        # A contrast that the counts cannot tell keeps its prior.
        each = [column for column in columns for _ in masks]
        tested = [p for p, column in enumerate(each) if column.variable != CONTRASTS]
        refuse_collinear(matrix[:, used][tested], known, [each[p].label for p in tested])
    return Regression(
        columns, matrix, np.array(scales), np.reshape(means, (-1, n_outcomes)), defined, len(masks)
    )


def check_restricted(columns: list[Column], data: Grid) -> None:
    """Refuse restricted coefficients, unless each outcome's own cells determine them."""
    if not any(column.variable == "beta" for column in columns):
        raise InputError("restricted=True needs covariates. Name some, or leave it out.")
    for j, outcome in enumerate(data.outcomes):
        own, used = projected_on(columns, j), data.in_likelihood[..., j]
        matrix = np.reshape([x.values[..., j][used] for x in own], (len(own), used.sum()))
        sizes = abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
        if np.linalg.matrix_rank(np.vstack([np.ones(used.sum()), matrix / sizes])) <= len(own):
            raise InputError(
                f"Restricted coefficients are found in each outcome, and in {outcome!r} one of "
                f"{listing(repr(x.label) for x in own)} is constant, or collinear with the others. "
                "Leave it out, or give each outcome its own list of covariates."
            )


def projected_on(columns: list[Column], outcome: int) -> list[Column]:
    """Return the regressors of an outcome's restricted regression: its covariates, and any lag."""
    return [x for x in columns if x.variable != CONTRASTS and x.outcome in (None, outcome)]
