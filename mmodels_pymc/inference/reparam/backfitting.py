"""The pilot fit of each term that has a tuned path of its own.

Each `refit` takes the working weights W and the working residual y − η as arrays of cells, and
smooths the term's partial residual. With `tune` it first estimates the term's σ and θ.
"""

from functools import reduce
from math import prod

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from mmodels_pymc.arrays import Tensor, dot
from mmodels_pymc.inference.reparam.smoothing import (
    THETA,
    Smoother,
    detrended,
    generalised_eigenvectors,
    without_level,
)
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.layer_operator import LayerOperator, weighted_gather
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.terms.statement import Layer, Term

_FROM_BOUNDS = 0.025  # The share of its range by which an estimate of θ stays inside it.


def quadratic_forms(matrix: Tensor, columns: np.ndarray) -> Tensor:
    """Return diag(Bᵀ·matrix·B), for the `columns` B."""
    return (dot(matrix, columns) * columns).sum(axis=0)


class AxesPilot:
    """The fit of a term whose `values` lie on the axes `dims` of the cells."""

    term: Term
    design: Design
    dims: tuple[str, ...]
    values: np.ndarray
    smoother: Smoother

    def spread(self, values: Tensor) -> Tensor:
        """Return values on the term's axes as an array that broadcasts against the cells."""
        return self.design.spread(values, self.dims)

    def margin(self, cells: Tensor) -> Tensor:
        """Sum an array of cells over the axes that the term lacks."""
        return self.design.margin(cells, self.dims)

    @property
    def cells(self) -> np.ndarray:
        """The term's part of the predictor η."""
        return self.spread(self.values)

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance of each value, given the structured layer's other values."""
        return self.smoother.local_variance


class MainPilot(AxesPilot):
    """A rough posterior mode of a main effect with n levels, in each of J outcomes.

    Attributes
    ----------
    smooth, noise : (J, n)
        The structured part, such as a CAR or a random walk, and any iid part, as in BYM.
    values : (J, n)
        Their sum x.
    prior_gradient : (J, n)
        −∂ log p(x)/∂x at the last refit. At the mode, it equals the likelihood's score.
    """

    def __init__(self, term: Term, design: Design) -> None:
        self.term, self.design, (self.axis,) = term, design, term.axes
        self.dims, scale = ("outcome", self.axis), np.full(design.size("outcome"), 0.3)
        precision, *iid = (layer.factors[self.axis] for layer in term.layers)
        self.smoother = Smoother(precision, scale, term.dependence.get(self.axis), *iid)
        self.values = self.smooth = self.noise = np.zeros((len(scale), precision.size))
        self.prior_gradient = np.zeros(self.values.shape)

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Smooth the term's partial residual by outcome, and leave its mean to the intercept."""
        score, weight = self.margin(weight * (residual + self.cells)), self.margin(weight)
        if tune:
            self.smoother.tune(weight[None], score[None])
        (self.smooth,) = self.smoother.smooth(weight[None], score[None])
        variance = self.smoother.noise[:, None]
        self.noise = variance * (score - weight * self.smooth) / (1 + variance * weight)
        self.prior_gradient = score - weight * (self.smooth + self.noise)
        if not self.design.shared_intercept:  # Else the level would take many sweeps to move there.
            self.smooth -= self.smooth.mean(axis=1, keepdims=True)
            self.noise -= self.noise.mean(axis=1, keepdims=True)
        self.values = self.smooth + self.noise


class TwoWayPilot(AxesPilot):
    """The fit of an interaction of two axes, which are called time and area here.

    Its own arrays have the `dims` (T, J, I). The smoother is along the axis `smoothed`.

    Attributes
    ----------
    series, space : Precision
        The Kronecker factors of the two axes. A linear interaction has no `series`.
    temporal, spatial : MainPilot or None
        The main effects on the two axes, where they are drawn after the interaction.
    layers : list
        The term's layers that this fits. Any other belongs to the joint block.
    """

    def __init__(self, term: Term, design: Design, mains: list[MainPilot], smoothed: str) -> None:
        (first, last), factors = term.axes, term.layers[0].factors
        self.term, self.design, self.dims = term, design, (first, "outcome", last)
        self.series, self.space = factors.get(first), factors[last]
        self.temporal, self.spatial = map({each.axis: each for each in mains}.get, term.axes)
        self.layers = [x for x in term.layers if x.trend in (None, first)]
        self.values = np.zeros([design.size(dim) for dim in self.dims])
        scale = np.full(design.size("outcome"), 0.1)
        self.smoother = Smoother(factors[smoothed], scale, term.dependence.get(smoothed))

    def mean_along(self, axis: str, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted mean (J, n) at each level of an axis, and its prior precision.

        That precision, (n, n), is at σ = 1.
        """
        factors, dims = self.term.layers[0].factors, ["outcome", axis]
        total, weights = (self.design.margin(x, dims) for x in (weight * self.cells, weight))
        (other,) = (factor for name, factor in factors.items() if name != axis)
        multiple = sum(w * structure.row_sums.sum() for w, structure in other.at(THETA))
        return total / (weights + 1e-12), multiple * factors[axis].dense(THETA)

    def pooled(self, weight: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ weight and the weighted mean of `cells`, over any axis that the term lacks."""
        if self.dims == self.design.axes:
            return weight, cells
        total = self.margin(weight)
        return total, self.margin(weight * cells) / (total + 1e-12)


class SeriesPilot(TwoWayPilot):
    """The fit of a long interaction, whose `values` are smoothed over time in each area."""

    series: Precision

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (T, J, 1) of each value, given the rest of its series."""
        return self.smoother.local_variance.T[..., None]

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Smooth each area's partial residual over time, and leave the means to main effects."""
        weight, residual = self.pooled(weight, residual)
        score = weight * (residual + self.values)
        if tune:
            self.smoother.tune(weight.T, score.T)
        self.values[:] = self.smoother.smooth(weight.T, score.T).T
        self.values -= self.values.mean(axis=0) * self.series.order
        if self.temporal:
            self.values -= self.values.mean(axis=2, keepdims=True)


class InteractionPilot(TwoWayPilot):
    """The fit of an interaction as `patterns` (T, L) in time, times `fields` (L, J, I) over areas.

    That is δₜⱼᵢ = Σₗ patterns[t, l]·fields[l, j, i]: a pattern is a basis vector in time, and its
    field is the map of its coefficients. The patterns are generalised eigenvectors, so the fields
    are independent under the prior and nearly so under the likelihood.

    Attributes
    ----------
    analysis : (L, T)
        The left inverse of `patterns`.
    has_constant : bool
        Whether the last pattern is constant, so that its field is each area's mean.
    identified_share : (L,)
        The share of each pattern's information that the intercept does not absorb.
    slopes : (J, I)
        Each area's linear trend, if RW2 leaves it unpenalised.
    theta, is_tuned
        The θ of the series, and whether the counts have chosen it.
    """

    def __init__(
        self, term: Term, design: Design, mains: list[MainPilot], weight: np.ndarray
    ) -> None:
        super().__init__(term, design, mains, term.axes[1])
        self.free_slopes, self.time = len(self.layers) > 1, polynomials(len(self.values), 2)[:, 1]
        self.theta, self.is_tuned, self.slopes = THETA, False, np.zeros(self.values.shape[1:])
        self._weight_by_period = self.margin(weight).sum(axis=(1, 2))
        self._make_patterns()

    def _make_patterns(self) -> None:
        """Make the patterns for the present θ, and write the `values` in them."""
        series, weight = self.series, self._weight_by_period
        # With θ estimated, and no spatial term to absorb each area's mean, the patterns are the
        # eigenvectors of the whole series. Otherwise a proper prior has a constant last pattern.
        is_whole = self.is_tuned and self.spatial is None
        self.has_constant = series is not None and series.order == 0 and not is_whole
        # Other terms or patterns fit this many polynomials in time in each area.
        self._absorbed = 2 if self.free_slopes else int(bool(self.spatial) or self.has_constant)
        if series is None:
            patterns, analysis = self.time[:, None], self.time[None] / (self.time @ self.time)
        elif is_whole:
            patterns = generalised_eigenvectors(series.dense(self.theta), weight, 0, 0)
            analysis = patterns.T @ series.dense(self.theta)
        else:
            precision, order = series.dense(self.theta), max(series.order, 1)
            patterns = generalised_eigenvectors(
                without_level(precision), weight, order, self._absorbed
            )
            if self.has_constant:  # The prior keeps the last pattern apart from the others too.
                others = patterns - precision.sum(axis=0) @ patterns / precision.sum()
                patterns = np.column_stack([others, np.full(len(others), precision.sum() ** -0.5)])
            analysis = patterns.T @ precision
        self.identified_share = np.r_[np.ones(len(analysis) - 1), not self.has_constant]
        if is_whole:
            rest = detrended(patterns, weight, 1)
            self.identified_share = weight @ rest**2 / (weight @ patterns**2)
        self.patterns, self.analysis = patterns, analysis
        self.fields = np.tensordot(analysis, self.values, 1)

    def _tune_series(self, weights: np.ndarray, scores: np.ndarray, dependence: Dependence) -> None:
        """Estimate the θ of the series by marginal likelihood, and remake the patterns for it."""

        def loss(theta: float) -> float:
            """Return minus the log marginal likelihood, with each field at unit precision."""
            assert self.series is not None
            precisions = quadratic_forms(self.series.dense(theta), self.patterns)[:, None, None]
            scaled = weights / precisions, scores / precisions**0.5
            return -sum(self.smoother.fit(j, *scaled)[1] for j in range(weights.shape[1]))

        margin = _FROM_BOUNDS * (dependence.upper - dependence.lower)
        bounds = dependence.lower + margin, dependence.upper - margin
        self.theta = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.02}).x
        self.values, self.is_tuned = np.tensordot(self.patterns, self.fields, 1), True
        self._make_patterns()

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (T, J, I) of each value, given all the others."""
        in_time = self.series.diagonal(self.theta) if self.series else np.full(1, np.inf)
        return self.smoother.local_variance / in_time[:, None, None]

    def likelihood_of_field(
        self, number: int | None, weight: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the regressor (T, J, I) of one pattern's field, and its information and score.

        With no `number`, the field is that of the free slopes. The regressor p is the pattern, less
        its weighted fit by the polynomials that other terms absorb. The information Σₜ W·p² and the
        score Σₜ W·p·residual have the shape (J, I).
        """
        is_constant = self.has_constant and number == len(self.fields) - 1
        pattern, absorbed = self.time, int(self.spatial is not None)
        if number is not None:
            pattern, absorbed = self.patterns[:, number], 0 if is_constant else self._absorbed
        left = detrended(pattern[:, None], weight.transpose(1, 2, 0), absorbed)
        left = left[..., 0].transpose(2, 0, 1)
        information, score = (weight * left**2).sum(axis=0), (weight * left * residual).sum(axis=0)
        if is_constant and self.spatial:  # The spatial term takes its share of each area's mean.
            kept = 1 / (1 + self.spatial.local_variance * weight.sum(axis=0))
            # It takes that share of any score that it has yet to fit, too, or the step overshoots.
            score = kept * score + (1 - kept) * pattern[0] * self.spatial.prior_gradient
            return left * kept, information * kept, score
        return left, information, score

    def likelihood_of_fields(self, weight: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return the information and the score of all the patterns' fields, (2, L, J, I)."""
        numbers = range(len(self.fields))
        return np.stack(
            [self.likelihood_of_field(number, weight, residual)[1:] for number in numbers], axis=1
        )

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Refit any slopes, and then smooth each pattern's field over the areas in turn."""
        weight, residual = self.pooled(weight, residual)
        if self.free_slopes:
            left, information, score = self.likelihood_of_field(None, weight, residual)
            step = score / (information + 1e-8)
            self.slopes, residual = self.slopes + step, residual - left * step
        if tune:
            weights, scores = self.likelihood_of_fields(weight, residual)
            self.smoother.tune(weights, scores := scores + weights * self.fields)
            dependence = self.term.dependence.get(self.dims[0])
            if dependence and self.smoother.detected.any():
                self._tune_series(weights, scores, dependence)
        for number, field in enumerate(self.fields):
            left, information, score = self.likelihood_of_field(number, weight, residual)
            (new,) = self.smoother.smooth(information[None], (score + information * field)[None])
            residual, field[:] = residual - left * (new - field), new
        self.values = np.tensordot(self.patterns, self.fields, 1)
        self.values += self.time[:, None, None] * self.slopes


class FlatLayer:
    """A layer of any shape, with each outcome's N values flattened in the order of its factors.

    Attributes
    ----------
    sizes : list
        The size of each Kronecker factor. Their product is N.
    matrix : sparse (cells, J·N)
        The design matrix of all the outcomes' values.
    """

    def __init__(self, term: Term, layer: Layer, design: Design) -> None:
        self.term, self.layer, self.design = term, layer, design
        self.operator = LayerOperator(design, layer)
        self.sizes = [factor.size for factor in layer.factors.values()]
        n_outcomes, size = design.size("outcome"), prod(self.sizes)
        self._starts = design.spread(size * np.arange(n_outcomes), ["outcome"])
        own = self.operator.matrix().tocoo()
        columns = own.col + np.broadcast_to(self._starts, design.shape).ravel()[own.row]
        shape = own.shape[0], n_outcomes * size
        self.matrix = sparse.csr_array((own.data, (own.row, columns)), shape)

    def to_cells(self, values: np.ndarray) -> np.ndarray:
        """Return matrix·values for values (J, N), as an array that broadcasts against the cells."""
        index, weight = self.operator.entries()
        return weighted_gather(values.ravel(), index + self._starts, weight)


def unflattened(rows: Tensor, n_rows: int, n: int) -> Tensor:
    """Rearrange a layer's flat values (n_rows, N) as (N / n, n_rows, n), for a last axis of n."""
    return rows.reshape((n_rows, -1, n)).transpose(1, 0, 2)


class LargePilot(FlatLayer):
    """The fit of a large layer as `patterns` on its leading axes, times `fields` on its last.

    Attributes
    ----------
    axis_patterns : list of arrays
        The generalised eigenvectors on each leading axis.
    patterns : (N / n, L)
        Their Kronecker product. With one axis, it is the number 1.
    axis, factor
        The last axis, and its Kronecker factor, of size n.
    is_iid_in_cells : bool
        Whether the layer is iid over all the cells. Its axes are then flattened into one.
    fields : (L, J, n)
        The estimates.
    """

    def __init__(self, term: Term, design: Design, weight: np.ndarray) -> None:
        super().__init__(term, term.layers[0], design)
        *leading, (self.axis, self.factor) = self.layer.factors.items()
        is_iid = all(factor.is_diagonal for factor in self.layer.factors.values())
        self.is_iid_in_cells = is_iid and len(self.sizes) == len(design.axes) - 1
        if self.is_iid_in_cells:
            leading, self.factor = [], Precision((matrices.identity(prod(self.sizes)),))
        information = (weight.ravel() @ self.matrix.power(2)).reshape(-1, *self.sizes).sum(axis=0)
        self.axis_patterns = []
        for place, (_, factor) in enumerate(leading):
            margin = np.moveaxis(information, place, 0).reshape(factor.size, -1).sum(axis=1)
            self.axis_patterns.append(
                generalised_eigenvectors(factor.dense(THETA), margin, factor.order, 0)
            )
        self.patterns = reduce(np.kron, [np.ones((1, 1)), *self.axis_patterns])
        scale = np.full(design.size("outcome"), 0.3)
        self.smoother = Smoother(self.factor, scale, term.dependence.get(self.axis))
        self.fields = np.zeros((self.patterns.shape[1], len(scale), self.factor.size))

    @property
    def cells(self) -> np.ndarray:
        """The layer's part of the predictor η."""
        return self.to_cells(np.tensordot(self.patterns, self.fields, 1).transpose(1, 0, 2))

    def weighted_regressor(self, weight: np.ndarray, main_effects: list[MainPilot]) -> np.ndarray:
        """Return W·(a − â) in each cell, where a is the cell's entry in the design matrix.

        â is the ridge regression of a on any main effect that has the same levels as the layer.
        """
        (index,), (regressor,) = self.operator.entries()
        for main in main_effects:
            if index.size == index.shape[self.design.axes.index(main.axis)] > 1:
                precision = main.margin(weight) + 1 / main.local_variance
                regressor = regressor - main.spread(main.margin(weight * regressor) / precision)
        return weight * regressor

    def summed(self, cells: np.ndarray) -> np.ndarray:
        """Return Aᵀ·cells for the design matrix A, in the layout (N / n, J, n)."""
        return unflattened(cells.ravel() @ self.matrix, *self.fields.shape[1:])

    def refit(
        self, weight: np.ndarray, residual: np.ndarray, main_effects: list[MainPilot], tune: bool
    ) -> None:
        """Smooth each pattern's field in turn, and leave the fields' means to other terms."""
        information = self.summed(self.weighted_regressor(weight, main_effects)).clip(0)
        weights = np.tensordot(self.patterns.T**2, information, 1)
        score = self.summed(weight * residual)
        if tune:
            scores = np.tensordot(self.patterns.T, score, 1) + weights * self.fields
            self.smoother.tune(weights, scores)
        for pattern, own, field in zip(self.patterns.T, weights, self.fields, strict=True):
            scores = np.tensordot(pattern, score, 1) + own * field
            (new,) = self.smoother.smooth(own[None], scores[None])
            score, field[:] = score - information * pattern[:, None, None] * (new - field), new
        self.fields -= self.fields.mean(axis=-1, keepdims=True)
