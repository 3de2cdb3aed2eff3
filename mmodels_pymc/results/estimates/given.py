"""A fit's risks at other values of its covariates, with every random effect left as it is.

In each draw η′ = η + (x′ − x)ᵀβ + Σₖ (Bₖ(x′) − Bₖ(x))·uₖ, where Bₖ is the design matrix of a
smooth, a varying coefficient or a group, and uₖ holds that term's values.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.covariates import is_text, level_name
from mmodels_pymc.errors import InputError, in_series
from mmodels_pymc.inference.result import Result, posterior_of, stored_draws
from mmodels_pymc.inference.summands import Summands, index_and_weight
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.priors.regression import Covariates
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.regressors import Column, columns_of
from mmodels_pymc.model.specification import columns_with_own_slopes, terms_of
from mmodels_pymc.model.terms.statement import DesignMatrix
from mmodels_pymc.results import terms
from mmodels_pymc.results.estimates.given_columns import given_columns, moves_the_risk
from mmodels_pymc.results.families import given_of, likelihood
from mmodels_pymc.results.replicates import stored_block


class Scenario:
    """The draws of a fit with some `columns` at other values, computed a block of areas at a time.

    Attributes
    ----------
    changed : ndarray
        A mask of the cells in which any column changes.
    """

    def __init__(self, fit: Result, given: object) -> None:
        """Read the user's argument `given`, and prepare each summand of the change in η."""
        self.fit, self.columns = fit, given_columns(fit, given)
        self.changed = np.any([column.changed for column in self.columns], axis=0)
        self._dims = list(coords_of(fit.data))
        self._regression, self._terms = self._change_in_regression(), self._changes_in_terms()
        self._predictors = {
            each.name: self._change_in_predictor(each)
            for each in likelihood(fit).predictors
            if each.covariates.names and moves_the_risk(fit, each)
        }

    def __str__(self) -> str:
        """Words for the new values, such as "pm10 at 10 and land at farm"."""
        return in_series(column.text for column in self.columns)

    def given(self, areas: slice) -> Given:
        """The family's constants and parameters at the new values, laid out as by `given_of`."""
        found = given_of(self.fit, areas)
        for name, change in self._predictors.items():
            found[name] = found[name] + change.regression(self._place(areas))
        return found

    def stored(self, areas: slice) -> np.ndarray:
        """The log-risks (chain, draw, *cells) at the new values, or for values their η′."""
        family, place = likelihood(self.fit), self._place(areas)
        fitted = stored_block(self.fit, areas).astype(float)
        eta = family.eta(fitted, given_of(self.fit, areas))
        eta = eta + sum(change.total(place) for change in self._terms)
        if self._regression.coefficients:
            eta += self._regression.regression(place)
        return np.where(self.changed[areas], family.stored(eta, self.given(areas)), fitted)

    def _place(self, areas: slice) -> dict[str, slice]:
        """A slice for each dimension of the draws, which selects all the cells of some areas."""
        return dict.fromkeys(map(str, stored_draws(self.fit).dims), slice(None)) | {"area": areas}

    def _change_in_regression(self) -> Summands:
        """The summand (x′ − x)ᵀβ of η′. The spatial lag has a coefficient apart, and no change."""
        model, posterior = self.fit.model, posterior_of(self.fit).variables
        own_slopes = columns_with_own_slopes(model) if len(self.fit.data.outcomes) > 1 else []
        # A fit in format 2 has no contrasts between slopes.
        columns = [x for x in self._coded(model.covariates, own_slopes) if x.variable in posterior]
        names = list(dict.fromkeys(column.variable for column in columns))
        differences = self._differences(columns, model.covariates)
        return Summands({x: posterior[x] for x in names}, differences, [], names)

    def _change_in_predictor(self, predictor: Predictor) -> Summands:
        """The change (x′ − x)ᵀγ in a parameter of the family, on the scale of its link."""
        gamma = posterior_of(self.fit).variables[name := f"{predictor.name}_beta"]
        gamma = xr.Variable(("chain", "draw", "covariate", *gamma.dims[3:]), gamma.to_numpy())
        columns = self._coded(predictor.covariates, [])
        return Summands({name: gamma}, self._differences(columns, predictor.covariates), [], [name])

    def _coded(self, covariates: Covariates, own_slopes: list[str]) -> list[Column]:
        """A regression's columns in the order of its coefficients, without spatial+ or priors.

        Spatial+ changes how β is estimated, and β remains the effect of a unit of the covariate.
        """
        plain = replace(covariates, spatial_plus=())
        return columns_of(
            plain, False, lambda _: Prior("Normal", sigma=1), self.fit.data, [], own_slopes
        )

    def _differences(self, regressors: list[Column], coding: Covariates) -> dict[str, xr.Variable]:
        """x′ − x for each of some regressors, under the name by which `Summands` reads them."""
        changes = [self._difference(regressor, coding) for regressor in regressors]
        stack = np.reshape(changes, (-1, *self.fit.data.shape))
        return {"regressors": xr.Variable(["regressor", *self._dims], stack)}

    def _difference(self, regressor: Column, coding: Covariates) -> np.ndarray:
        """x′ − x in each cell, for a covariate, an indicator or a contrast between slopes."""
        column = next((x for x in self.columns if x.is_among((regressor.covariate or "",))), None)
        if column is None:
            return np.zeros(self.fit.data.shape)
        cells = regressor.cells() & self.fit.data.has_row
        if not is_text(column.old) and regressor.covariate not in coding.categorical:
            weights = 1 if regressor.departures is None else regressor.departures
            return np.where(cells, (column.new - column.old) * weights, 0)
        if (strangers := np.setdiff1d(column.new[cells], column.old[cells])).size:
            raise InputError(
                f"Some outcome has no row with {column.name}={level_name(strangers.tolist()[0])}, "
                "so it has no coefficient for that level."
            )
        level = column.old[regressor.values == 1][0]
        return np.where(cells, (column.new == level) - regressor.values, 0)

    def _changes_in_terms(self) -> list[Summands]:
        """The summand (B(x′) − B(x))·u of η′, for each term that is made from a given column."""
        found = []
        for name, entry in terms_of(self.fit.model).items():
            for column in self.columns:
                if not column.is_among((*entry.covariates, *entry.categories)):
                    continue
                term = terms.statement(self.fit, name)
                assert term.design_matrix and term.design_matrix_at
                new, old = term.design_matrix_at(column.new), term.design_matrix
                both = DesignMatrix(
                    np.concatenate(np.broadcast_arrays(new.index, old.index)),
                    np.concatenate(np.broadcast_arrays(new.weight, -old.weight)),
                )
                extra = index_and_weight(term.variable, both, self._dims)
                sources = {term.variable: posterior_of(self.fit).variables[term.variable]}
                found.append(Summands(sources, extra, [term.variable], []))
        return found
