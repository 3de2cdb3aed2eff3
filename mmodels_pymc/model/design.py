"""A model on its data: the cells, the regression and the list of terms, as plain arrays."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mmodels_pymc.arrays import Tensor, static_shape
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import Observations
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.priors.regression import CONTRASTS, prior_of
from mmodels_pymc.model.priors.units import rescaled
from mmodels_pymc.model.regressors import Regression, check_restricted, columns_of, standardise
from mmodels_pymc.model.resolve import setting_of, with_lags_of
from mmodels_pymc.model.specification import (
    Specification,
    columns_with_own_slopes,
    slope_departure,
    terms_of,
)
from mmodels_pymc.model.terms.component import Setting
from mmodels_pymc.model.terms.statement import Term


class Design:
    """All that the equations need of a resolved model.

    An array of cells has the layout `axes`, which keeps the long axis contiguous. Its length on
    an axis may be 1, to broadcast. Other code reaches an axis by name, through the methods here.

    Attributes
    ----------
    data : Grid
        The data as they are fitted, which is without any counts that lack their lags.
    order : array
        The data's outcomes as they stand here. They are sorted unless `sort` is off, so that the
        draws do not depend on the order of the table's rows.
    unit : float
        What every random variable, and η, is measured in. It is the sd of any values that the
        terms add to, so that no fit depends on their unit; or `in_own_unit`, 1. The priors of
        `terms` and `regression`, and `intercept_prior`, are in it.
    span : slice
        The periods over which the terms are defined. `used`, `lower`, `upper`, `constants` and
        `shape` cover only these.
    observations : Observations
        What the likelihood is of: one for each cell with a count, and one for each sum.
    used, lower, upper, constants : arrays of cells
        For approximations: the cells that are part of an observation, their shares of its bounds,
        and the family's constants, such as the offset.
    share : array of cells
        Each cell's share in the offset of its observation, or 0. It is below 1 only in a sum.
    position_of_cells : array
        For each flat position in the data's arrays, that in an array of cells over the span.
    predictors : list
        The family's distributional parameters, each with its regression.
    informed : array of cells
        The areas that have a count.
    defined : array of cells
        Those that have every covariate, over all periods.
    trends : (F, cells)
        The regressors of the intercepts, followed by those of any slopes.
    """

    def __init__(
        self, model: Specification, data: Grid, sort: bool = True, in_own_unit: bool = False
    ) -> None:
        data = with_lags_of(model, data)
        self.model, self.likelihood, self.data = model, likelihood_of(model.family), data
        if not in_own_unit:
            self.likelihood = self.likelihood.standardised(data)
        self.unit = self.likelihood.unit
        self.intercept_prior = rescaled(model.intercept.prior, 1 / self.unit)
        self.axes = ("time", "age", "outcome", "area") if data.ages else ("time", "outcome", "area")
        n_outcomes, setting = len(data.outcomes), setting_of(model, data)
        self.order = np.argsort(data.outcomes, kind="stable") if sort else np.arange(n_outcomes)
        self.span = setting.span
        self._lay_out(Observations.of(data))
        self.informed = self.spread(self.margin(self.used, ["area"]) > 0, ["area"])

        self.terms = [_rescaled_term(term, 1 / self.unit) for term in _stated(model, setting)]
        self.notes = [note for term in self.terms for note in term.notes]
        self.shared_intercept = model.intercept.shared and n_outcomes > 1
        each = np.array([self.spread(row, ["outcome"]) for row in np.eye(n_outcomes)])
        sloped = [term.axes[0] for term in self.terms if term.slope]
        ones = np.ones_like(sum(map(self.position, ["time", *sloped])))
        constants = {False: each, True: each.sum(0, keepdims=True)}  # By whether they are shared.
        self.intercepts = constants[self.shared_intercept] * ones
        slopes = [each * self.position(axis) * ones for axis in sloped]
        self.trends = np.concatenate([self.intercepts, *slopes])

        covariates, lag = model.covariates, model.spatial_lag
        own_slopes = columns_with_own_slopes(model) if n_outcomes > 1 else []
        priors = partial(prior_of, covariates)
        columns = columns_of(covariates, lag, priors, data, self.notes, own_slopes)
        for n, column in enumerate(columns):
            prior = slope_departure(model) if column.variable == CONTRASTS else column.prior
            columns[n] = replace(column, prior=rescaled(prior, 1 / self.unit))
        regression_on = partial(standardise, self.arrange, self.arrange(data.in_likelihood))
        self.regression = regression_on(columns, covariates, self.shared_intercept, self.trends)
        if covariates.restricted:
            check_restricted(columns, data)
        self.predictors: list[tuple[Predictor, Regression]] = []
        for own in self.likelihood.predictors:
            if own.covariates.restricted:
                raise InputError(f"restricted is for the model's covariates, not the {own.name}'s.")
            columns = columns_of(own.covariates, own.spatial_lag, own.prior_of, data, self.notes)
            regression = regression_on(columns, own.covariates, own.shared, constants[own.shared])
            self.predictors.append((own, regression))
        self.defined = self.regression.defined.copy()
        for predictor, regression in self.predictors:
            self.defined &= regression.defined | predictor.shared
        for matrix in filter(None, (term.design_matrix for term in self.terms)):
            self.defined &= self.arrange(matrix.defined)

    def _lay_out(self, observations: Observations) -> None:
        """Store each cell's count bounds, offset and mask of use, in the design's layout."""
        if observations.has_sums and not self.likelihood.adds_up:
            raise InputError(
                f"Some counts are sums of cells, and a sum of {self.model.family.kind} counts is "
                "not in that family. Use the Poisson."
            )

        def on_cells(values: np.ndarray) -> np.ndarray:
            """Return a flat array of the data's cells in the design's layout, cut to its span."""
            return self.within(self.arrange(values.reshape(self.data.shape)))

        self.observations, places = observations, on_cells(np.arange(self.data.lower.size))
        self.position_of_cells = np.full(self.data.lower.size, -1)
        self.position_of_cells[places.ravel()] = np.arange(places.size)
        offset = on_cells(observations.matrix.sum(axis=0))
        self.used, self.shape = offset > 0, offset.shape
        self.share = on_cells(observations.shares().sum(axis=0))
        self.lower, self.upper = (
            on_cells(observations.apportioned(x)) for x in (observations.lower, observations.upper)
        )
        if (variance := observations.variance) is not None:
            variance = on_cells(observations.apportioned(variance))
        constants = self.likelihood.constants(self.lower, offset, variance)
        self.constants = constants.map(lambda x: np.where(self.used, x, 1.0))

    def places(self, axes: Sequence[str]) -> tuple[int, ...]:
        """Return the NumPy axis numbers of named axes, such as "area", in an array of cells."""
        return tuple(self.axes.index(axis) for axis in axes)

    def size(self, axis: str) -> int:
        """The length of an axis. That of time is the span's."""
        return self.shape[self.axes.index(axis)]

    def position(self, axis: str) -> np.ndarray:
        """Return each cell's position along an axis, less the middle of the axis or of the span."""
        first = self.span.start if axis == "time" else 0
        places = np.arange(len(coords_of(self.data)[axis])) - first - (self.size(axis) - 1) / 2
        return self.spread(places, [axis])

    def within(self, cells: Tensor) -> Tensor:
        """Return an array of cells, or a stack of them, cut to the periods in `span`."""
        place = cells.ndim - len(self.axes) + self.axes.index("time")
        length = static_shape(cells)[place]
        if length == 1 or self.span == slice(0, len(self.data.periods)):
            return cells
        return cells[(*[slice(None)] * place, self.span)]

    def spread(self, values: Tensor, dims: Sequence[str]) -> Tensor:
        """Return values with the dimensions `dims`, reshaped to broadcast against the cells."""
        ordered = values.transpose([dims.index(axis) for axis in self.axes if axis in dims])
        return ordered[tuple(slice(None) if axis in dims else None for axis in self.axes)]

    def margin(self, cells: Tensor, dims: Sequence[str]) -> Tensor:
        """Sum cells over the other axes, to leave the dimensions `dims`."""
        kept = [axis for axis in self.axes if axis in dims]
        others = self.places([axis for axis in self.axes if axis not in dims])
        summed = cells.sum(axis=others) if others else cells
        return summed.transpose([kept.index(axis) for axis in dims])

    def arrange(self, values: Tensor) -> Tensor:
        """Return an array in the data's layout as an array of cells, in this order of outcomes."""
        dims = list(coords_of(self.data))
        cells = self.spread(self._outcomes_in(self.order, values, dims), dims)
        return np.ascontiguousarray(cells) if isinstance(cells, np.ndarray) else cells

    def restore(self, values: Tensor, dims: Sequence[str]) -> Tensor:
        """Put the outcomes, if they are among `dims`, back in the data's order."""
        return self._outcomes_in(np.argsort(self.order), values, dims)

    def _outcomes_in(self, order: np.ndarray, values: Tensor, dims: Sequence[str]) -> Tensor:
        """Return values with the dimensions `dims`, with their outcomes taken in some order."""
        if "outcome" not in dims or (np.diff(order) > 0).all():
            return values
        place = dims.index("outcome")
        if static_shape(values)[place] == 1:
            return values
        return values[(*[slice(None)] * place, order)]


def _rescaled_term(term: Term, factor: float) -> Term:
    """Return the prior of a term times a factor."""
    layers = (
        replace(x, scale=x.scale and replace(x.scale, prior=rescaled(x.scale.prior, factor)))
        for x in term.layers
    )
    return replace(term, layers=tuple(layers), slope=rescaled(term.slope, factor))


def _stated(model: Specification, setting: Setting) -> list[Term]:
    """Return each of the model's terms as a `Term`: its Gaussian prior on these data.

    A linear trend becomes the slope of any earlier term on the same axis.
    """
    terms: list[Term] = []
    for entry in terms_of(model).values():
        term = entry.statement(setting)
        hosts = [n for n, x in enumerate(terms) if x.axes == term.axes and not x.design_matrix]
        if term.slope and not term.layers and hosts:
            terms[hosts[0]] = replace(terms[hosts[0]], slope=term.slope)
        elif term.layers or term.slope or term.function:  # Else it is all in the regression.
            terms.append(term)
    return terms
