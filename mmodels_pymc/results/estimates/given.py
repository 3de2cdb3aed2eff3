"""A fit's risks at other values of its covariates, with every random effect left as it is.

In each draw η′ = η + (x′ − x)ᵀβ + Σₖ (Bₖ(x′) − Bₖ(x))·uₖ, where Bₖ is the design matrix of a
smooth, a varying coefficient, a group or a lagged term, and uₖ holds that term's values.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.columns import covariate_values, key_name
from mmodels_pymc.data.covariates import is_known, is_text, level_name
from mmodels_pymc.data.lags import lag_name, lagged
from mmodels_pymc.errors import InputError, counted, in_series, listing, unknown
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.inference.summands import Summands, index_and_weight
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.priors.regression import Covariates
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.regressors import Column, columns_of
from mmodels_pymc.model.specification import columns_with_own_slopes, has_lag, terms_of
from mmodels_pymc.model.terms.statement import DesignMatrix
from mmodels_pymc.results import terms
from mmodels_pymc.results.families import (
    block_of,
    coefficients_of,
    given_of,
    likelihood,
    neutral_given,
)
from mmodels_pymc.results.replicates import stored_block
from mmodels_pymc.results.terms import is_among

_MARGIN = 0.1  # A value is far outside the data if it is beyond them by this share of their range.


@dataclass(frozen=True, eq=False)
class GivenColumn:
    """A column's `old` and `new` values as arrays of cells, and a sentence's words for the new."""

    name: str
    old: np.ndarray
    new: np.ndarray
    is_categorical: bool
    text: str

    @property
    def changed(self) -> np.ndarray:
        """A mask of the cells whose value changes."""
        return is_known(self.old) & (self.new != self.old)


class Scenario:
    """The draws of a fit with some `columns` at other values, computed a block of areas at a time.

    Attributes
    ----------
    changed : ndarray
        A mask of the cells in which any column changes, at any lag that the model has.
    """

    def __init__(self, fit: Result, given: object) -> None:
        """Read `given`, a dict from a column to a number, a level or a function of the column."""
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                f"given must be a dict of covariates, such as {{'x': 0}}, not {given!r}."
            )
        self.fit = fit
        self.columns = [_column(fit, _name_in_risk(fit, key), x) for key, x in given.items()]
        if len({column.name for column in self.columns}) < len(self.columns):
            raise InputError(f"given names a column twice, among {listing(given)}. Keep one.")
        self._moved = [*self.columns, *(x for own in self.columns for x in _lags_of(fit, own))]
        self.changed = np.any([column.changed for column in self._moved], axis=0)
        model, posterior = fit.model, posterior_of(fit).variables
        own_slopes = columns_with_own_slopes(model) if len(fit.data.outcomes) > 1 else []
        self._regression = self._change_in_regression(model.covariates, posterior, own_slopes)
        self._terms = self._changes_in_terms()
        self._predictors = {
            x.name: self._change_in_regression(x.covariates, {"beta": coefficients_of(fit, x)}, [])
            for x in likelihood(fit).predictors
            if x.covariates.names and _moves_the_risk(fit, x)
        }

    def __str__(self) -> str:
        """Words for the new values, such as "pm10 at 10 and land at farm"."""
        return in_series(column.text for column in self.columns)

    def given(self, areas: slice) -> Given:
        """The family's constants and parameters at the new values, laid out as by `given_of`."""
        found = given_of(self.fit, areas)
        for name, change in self._predictors.items():
            found[name] = found[name] + change.regression(block_of(self.fit, areas))
        return found

    def stored(self, areas: slice) -> np.ndarray:
        """The log-risks (chain, draw, *cells) at the new values, or for values their η′."""
        family, place = likelihood(self.fit), block_of(self.fit, areas)
        fitted = stored_block(self.fit, areas).astype(float)
        eta = family.eta(fitted, given_of(self.fit, areas))
        eta = eta + sum(change.total(place) for change in self._terms)
        if self._regression.coefficients:
            eta += self._regression.regression(place)
        return np.where(self.changed[areas], family.stored(eta, self.given(areas)), fitted)

    def cautions(self, cells: np.ndarray) -> list[str]:
        """List the reasons to doubt the risks in some `cells` at the new values."""
        return [text for column in self.columns for text in _cautions(self.fit, column, cells)]

    def _change_in_regression(
        self, covariates: Covariates, coefficients: Mapping[Any, xr.Variable], own_slopes: list[str]
    ) -> Summands:
        """The summand (x′ − x)ᵀβ of η′, or of a parameter of the family on the scale of its link.

        Spatial+ changes how β is estimated, and β remains the effect of a unit of the covariate.
        The spatial lag has a coefficient apart, and no change.
        """
        data, plain = self.fit.data, replace(covariates, spatial_plus=())
        columns = columns_of(plain, False, lambda _: Prior("Normal", sigma=1), data, [], own_slopes)
        # A fit in format 2 has no contrasts between slopes.
        columns = [column for column in columns if column.variable in coefficients]
        changes = np.reshape([self._difference(x, covariates) for x in columns], (-1, *data.shape))
        extra = {"regressors": xr.Variable(["regressor", *coords_of(data)], changes)}
        return Summands(coefficients, extra, [], [*dict.fromkeys(x.variable for x in columns)])

    def _difference(self, regressor: Column, coding: Covariates) -> np.ndarray:
        """x′ − x in each cell, for a covariate, an indicator or a contrast between slopes."""
        column = next(
            (x for x in self._moved if is_among(x.name, [regressor.covariate or ""])), None
        )
        if column is None:
            return np.zeros(self.fit.data.shape)
        cells = regressor.cells() & self.fit.data.has_row
        if not is_text(column.old) and regressor.covariate not in coding.categorical:
            weights = 1 if regressor.departures is None else regressor.departures
            return np.where(cells, (column.new - column.old) * weights, 0)
        if (unseen := np.setdiff1d(column.new[cells], column.old[cells])).size:
            raise InputError(
                f"Some outcome has no row with {column.name}={level_name(unseen.tolist()[0])}, "
                "so it has no coefficient for that level."
            )
        level = column.old[regressor.values == 1][0]
        return np.where(cells, (column.new == level) - regressor.values, 0)

    def _changes_in_terms(self) -> list[Summands]:
        """The summand (B(x′) − B(x))·u of η′, for each term that is made from a given column."""
        found = []
        for name, entry in terms_of(self.fit.model).items():
            for column in self.columns:
                read = (*entry.covariates, *entry.categories, entry.lagged)
                if not is_among(column.name, read) or name not in terms.variables(self.fit):
                    continue
                term = terms.statement(self.fit, name)
                assert term.design_matrix and term.design_matrix_at
                new, old = term.design_matrix_at(column.new), term.design_matrix
                both = DesignMatrix(
                    np.concatenate(np.broadcast_arrays(new.index, old.index)),
                    np.concatenate(np.broadcast_arrays(new.weight, -old.weight)),
                )
                extra = index_and_weight(term.variable, both, [*coords_of(self.fit.data)])
                sources = {term.variable: posterior_of(self.fit).variables[term.variable]}
                found.append(Summands(sources, extra, [term.variable], []))
        return found


def _lags_of(fit: Result, column: GivenColumn) -> Iterator[GivenColumn]:
    """Yield a column's old and new values at each lag at which some term reads it."""
    for term in terms_of(fit.model).values():
        if is_among(column.name, [term.lagged]):
            old, new = (lagged(fit.data, x, term.lags) for x in (column.old, column.new))
            for n, lag in enumerate(term.lags):
                yield replace(column, name=lag_name(term.lagged, lag), old=old[n], new=new[n])


def _moves_the_risk(fit: Result, predictor: Predictor) -> bool:
    """Whether a parameter of the family is part of the risk, as the chance of an extra zero is."""
    stored, neutral = likelihood(fit).stored, neutral_given(fit)
    return bool(stored(0.0, neutral) != stored(0.0, Given(neutral | {predictor.name: 1.0})))


def _name_in_risk(fit: Result, key: object) -> str:
    """Return the data's spelling of a column. Refuse one that the risk does not depend on."""
    name, predictors = key_name(fit.data, key), likelihood(fit).predictors
    in_risk = [*fit.model.covariates.names, *terms.groups(fit), *terms.lagged_columns(fit)]
    in_risk += [
        x for each in predictors if _moves_the_risk(fit, each) for x in each.covariates.names
    ]
    if is_among(name, in_risk):
        return name
    for each in predictors:
        if is_among(name, each.covariates.names):
            raise InputError(
                f"The model has {name!r} only in the regression of its {each.name} parameter "
                f"{each.symbol}, which is no part of the risk. So given cannot change it."
            )
    fitted = "fitted value" if fit.data.has_values else "risk"
    raise InputError(
        f"The model has no covariate {name!r}, so it says nothing of the {fitted} at other values "
        f"of it. It has: {listing(dict.fromkeys(in_risk)) or 'none'}. Add it, and fit again."
    )


def _column(fit: Result, name: str, value: object) -> GivenColumn:
    """Set a column to a value, or to a function of itself, in every cell that has the column."""
    old = covariate_values(fit.data, name)
    is_categorical = is_among(name, terms.categorical_columns(fit))
    is_read = fit.data.has_row | is_among(name, terms.lagged_columns(fit))
    known, new = is_known(old) & is_read, old.copy()
    values = np.asarray(value(pd.Series(old[known], name=name)) if callable(value) else value)
    if values.shape not in ((), old[known].shape) or (values.ndim and not callable(value)):
        raise InputError(
            f"given takes one value for {name!r}, or a function that returns one for each of the "
            f"column's {int(known.sum()):,} values. It got {values.size:,}."
        )
    values = values.astype(str) if is_text(old) else _numbers(name, values)
    if is_categorical and (unseen := np.setdiff1d(values, old[known])).size:
        levels = map(level_name, np.unique(old[known]).tolist())
        raise unknown(f"level of {name}", level_name(unseen.tolist()[0]), [*levels])
    new[known] = values
    if len(distinct := np.unique(values)) == 1:
        text = f"{name} at {level_name(distinct.tolist()[0])}"
    else:
        text = f"{name} changed in {counted(int((new != old)[known].sum()), 'cell')}"
        if not is_categorical:
            text += f", from a mean over all of {old[known].mean():.4g} to {values.mean():.4g}"
    return GivenColumn(name, old, new, is_categorical, text)


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    """Read the values for a numeric column, which a flag gives as text, as finite numbers."""
    numbers = pd.to_numeric(pd.Series(values.ravel()), errors="coerce").to_numpy(float)
    if not (is_finite := np.isfinite(numbers)).all():
        wrong = values.ravel().tolist()[is_finite.argmin()]
        raise InputError(f"The column {name!r} holds numbers, so it cannot be given {wrong!r}.")
    return numbers.reshape(values.shape)


def _cautions(fit: Result, column: GivenColumn, cells: np.ndarray) -> list[str]:
    """List the reasons to doubt the risks in some `cells` at a column's new values."""
    name, model, found = column.name, fit.model, []
    if not column.is_categorical:
        each = [*_lags_of(fit, column)] or [column]
        seen = np.concatenate([x.old[fit.data.in_likelihood] for x in each])
        new = np.concatenate([x.new[cells & x.changed] for x in each])
        beyond = np.maximum(seen.min() - new, new - seen.max())
        if (beyond > _MARGIN * np.ptp(seen)).any():
            found.append(
                f"This sets {name} to {new[beyond.argmax()]:.4g}, and the fit has seen it only "
                f"from {seen.min():.4g} to {seen.max():.4g}. The answer extends a straight line "
                "that far, and its interval does not allow for a bend."
            )
    if is_among(name, dict(model.covariates.spatial_plus)):
        found.append(
            f"Under spatial+, the coefficient of {name} comes from its local variation alone. This "
            "applies it to the whole change, of which the broad pattern is a part."
        )
    found += [
        f"The regression of the {each.name} parameter {each.symbol} has {name} too. That parameter "
        "stays as it was fitted, and only the risk follows the new values."
        for each in likelihood(fit).predictors
        if is_among(name, each.covariates.names) and not _moves_the_risk(fit, each)
    ]
    found += [
        f"The term {term.name} is your own code, and stays as fitted even if it reads {name}."
        for term in terms_of(model).values()
        if term.is_code
    ]
    if has_lag(model):
        found.append(
            f"The spatial lag stays at the neighbours' real counts, so this leaves out what a "
            f"change in {name} would do through them."
        )
    return found
