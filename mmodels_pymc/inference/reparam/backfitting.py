"""The pilot fit of each term that has a tuned path of its own, and the tests of a term's shape.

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
from mmodels_pymc.model.terms.statement import AxisPrior, Layer, Sigma, Term

THETA = 0.5  # The θ of a series, where the pilot has no better one.
_FROM_BOUNDS = 0.025  # The share of its range by which an estimate of θ stays inside it.
_JOINT_DIVISOR = 4  # The joint block takes terms of up to DENSE_LIMIT over this many values.


def is_main_effect(term: Term) -> bool:
    """Whether a term has one value for each level of one axis of the cells, and a scale."""
    is_on_axis = len(term.axes) == 1 and bool(term.layers) and not term.design_matrix
    return is_on_axis and term.layers[0].scale is not None


def is_interaction(term: Term) -> bool:
    """Whether a term is an interaction of exactly two axes."""
    return len(term.axes) == 2


def is_large(term: Term) -> bool:
    """Whether a term has too many values for the joint block, whose cost grows with their cube."""
    size = prod(factor.size for factor in term.layers[0].factors.values())
    return size > matrices.DENSE_LIMIT // _JOINT_DIVISOR


def is_separable(term: Term) -> bool:
    """Whether a `LargePilot` can fit a term.

    The term must be one layer, with one θ for all its columns, of which each cell takes one value.
    """
    (layer, *others), matrix = term.layers, term.design_matrix
    is_alike = all(dependence.shared for dependence in term.dependence.values())
    is_diagonal = layer.basis is None and (matrix is None or len(matrix.index) == 1)
    return not others and is_alike and is_diagonal


def has_free_mean(layer: Layer, axis: str) -> bool:
    """Whether a layer is on `axis` and one other, and its mean over the other is unconstrained.

    Such an interaction is confounded with a main effect on `axis`.
    """
    is_free = all(axis in axes for axes in layer.zero_sums)
    return len(layer.factors) == 2 and axis in layer.factors and is_free


def is_long(term: Term) -> bool:
    """Whether an interaction is an independent, long series for each area and outcome."""
    (layer, *slopes), (time, area) = term.layers, term.axes
    is_series = time in layer.factors and layer.factors[area].is_diagonal and not slopes
    is_apart = isinstance(layer.scale, Sigma)
    return is_series and is_apart and layer.factors[time].size > matrices.LONG_SERIES


def quadratic_forms(matrix: Tensor, columns: np.ndarray) -> Tensor:
    """Return diag(Bᵀ·matrix·B), for the `columns` B."""
    return (dot(matrix, columns) * columns).sum(axis=0)


class MainPilot:
    """The fit of a main effect: its structured layer `smooth` and iid layer `noise`, (J, n)."""

    def __init__(self, term: Term, design: Design) -> None:
        self.term, self.design, (self.axis,) = term, design, term.axes
        precision, *noise = (layer.factors[self.axis] for layer in term.layers)
        prior = AxisPrior(precision, noise[0] if noise else None, term.dependence.get(self.axis))
        self.smoothers = [Smoother(prior) for _ in range(design.size("outcome"))]
        self.smooth, self.noise = np.zeros((2, len(self.smoothers), precision.size))

    def margin(self, cells: Tensor) -> Tensor:
        """Sum an array of cells over the axes that the term lacks, to the shape (J, n)."""
        return self.design.margin(cells, ["outcome", self.axis])

    def spread(self, values: Tensor) -> Tensor:
        """Return values (J, n) as an array that broadcasts against the cells."""
        return self.design.spread(values, ["outcome", self.axis])

    @property
    def cells(self) -> np.ndarray:
        """The term's part of the predictor η."""
        return self.spread(self.smooth + self.noise)

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (J, n) of each value, given the structured layer's other values."""
        return np.array([smoother.local_variance for smoother in self.smoothers])

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Smooth the term's partial residual by outcome, and leave its mean to the intercept."""
        scores, weights = self.margin(weight * (residual + self.cells)), self.margin(weight)
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weights[[j]], scores[[j]])
            self.smooth[j], self.noise[j], _ = smoother.smooth(weights[[j]], scores[[j]])
        if not self.design.shared_intercept:  # Else the level would take many sweeps to move there.
            self.smooth -= self.smooth.mean(axis=1, keepdims=True)
            self.noise -= self.noise.mean(axis=1, keepdims=True)


class TwoWayPilot:
    """The fit of an interaction of two axes, which are called time and area here.

    Its own arrays have the `dims` (T, J, I).

    Attributes
    ----------
    temporal, spatial : MainPilot or None
        The main effects on the two axes, where they are drawn after the interaction.
    layers : list
        The term's layers that this fits. Any other belongs to the joint block.
    """

    values: np.ndarray
    smoothers: list[Smoother]

    def __init__(self, term: Term, design: Design, main_effects: list[MainPilot]) -> None:
        self.term, self.design, self.dims = term, design, (term.axes[0], "outcome", term.axes[1])
        self.temporal, self.spatial = map({each.axis: each for each in main_effects}.get, term.axes)
        self.layers = [x for x in term.layers if x.trend in (None, term.axes[0])]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return values (T, J, I) as an array that broadcasts against the cells."""
        return self.design.spread(values, self.dims)

    @property
    def cells(self) -> np.ndarray:
        """The term's part of the predictor η."""
        return self.spread(self.values)

    def mean_along(self, axis: str, weight: np.ndarray) -> np.ndarray:
        """Return the interaction's weighted mean (J, n) at each level of an axis."""
        total, weights = (
            self.design.margin(x, ["outcome", axis]) for x in (weight * self.cells, weight)
        )
        return total / (weights + 1e-12)

    def precision_of_mean(self, axis: str) -> np.ndarray:
        """Return the prior precision along `axis` of the mean over the other axis, at σ = 1."""
        factors = self.term.layers[0].factors
        (other,) = (side for name, side in factors.items() if name != axis)
        total = sum(weight * each.row_sums.sum() for weight, each in other.at(THETA))
        return total * factors[axis].dense(THETA)

    def pooled(self, weight: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ weight and the weighted mean of `cells`, over any axis that the term lacks."""
        if self.dims == self.design.axes:
            return weight, cells
        total = self.design.margin(weight, self.dims)
        return total, self.design.margin(weight * cells, self.dims) / (total + 1e-12)


class SeriesPilot(TwoWayPilot):
    """The fit of a long interaction, whose `values` are smoothed over time in each area."""

    def __init__(self, term: Term, design: Design, main_effects: list[MainPilot]) -> None:
        super().__init__(term, design, main_effects)
        self.values = np.zeros([design.size(dim) for dim in self.dims])
        self.series, self.space = term.layers[0].factors.values()
        prior = AxisPrior(self.series, dependence=term.dependence.get(term.axes[0]))
        self.smoothers = [Smoother(prior, scale=0.1) for _ in range(design.size("outcome"))]

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (T, J, 1) of each value, given the rest of its series."""
        return np.transpose([smoother.local_variance for smoother in self.smoothers])[..., None]

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Smooth each area's partial residual over time, and leave the means to main effects."""
        weight, residual = self.pooled(weight, residual)
        score = weight * (residual + self.values)
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weight[:, j].T, score[:, j].T)
            self.values[:, j] = smoother.smooth(weight[:, j].T, score[:, j].T)[0].T
        self.values -= self.values.mean(axis=0) * self.series.order
        if self.temporal:
            self.values -= self.values.mean(axis=2, keepdims=True)

    def covariance_with_sum(self, weight: np.ndarray) -> np.ndarray:
        """Return (P + W)⁻¹1: each value's posterior covariance with the sum of its series."""
        ones = np.ones(weight[:, 0].T.shape)
        columns = [x.smooth(weight[:, j].T, ones)[0].T for j, x in enumerate(self.smoothers)]
        return np.stack(columns, axis=1)


class InteractionPilot(TwoWayPilot):
    """The fit of an interaction as `patterns` (T, L) in time, times `fields` (L, J, I) over areas.

    The patterns are generalised eigenvectors, so the fields are independent under the prior and
    nearly so under the likelihood.

    Attributes
    ----------
    series, space : Precision
        The Kronecker factors of the two axes. A linear interaction has no `series`.
    analysis : (L, T)
        The left inverse of `patterns`.
    slopes : (J, I)
        Each area's linear trend, if RW2 leaves it unpenalised.
    """

    def __init__(
        self, term: Term, design: Design, main_effects: list[MainPilot], weight: np.ndarray
    ) -> None:
        super().__init__(term, design, main_effects)
        n_periods, n_outcomes, n_areas = (weight := design.margin(weight, self.dims)).shape
        factors = term.layers[0].factors
        self.series, self.space = factors.get(term.axes[0]), factors[term.axes[1]]
        self.free_slopes, self.time = len(self.layers) > 1, polynomials(n_periods, 2)[:, 1]
        self.is_tuned = False  # Whether the counts have chosen the θ of the series.
        self.theta, self._weight_by_period = THETA, weight.sum(axis=(1, 2))
        self.patterns, self.analysis = self._patterns()
        prior = AxisPrior(self.space, dependence=term.dependence.get(term.axes[1]))
        self.smoothers = [Smoother(prior, scale=0.1) for _ in range(n_outcomes)]
        self.fields = np.zeros((self.patterns.shape[1], n_outcomes, n_areas))
        self.slopes = np.zeros((n_outcomes, n_areas))

    @property
    def spans_the_mean(self) -> bool:
        """Whether the patterns are eigenvectors of the whole series, with no constant set apart.

        That is so when θ has been estimated and no spatial term absorbs each area's mean.
        """
        return self.is_tuned and self.spatial is None

    @property
    def has_constant(self) -> bool:
        """Whether the last pattern is constant over time."""
        return self.series is not None and self.series.order == 0 and not self.spans_the_mean

    @property
    def absorbed(self) -> int:
        """The number of polynomials in time that other terms or patterns fit in each area."""
        return 2 if self.free_slopes else int(self.spatial is not None or self.has_constant)

    def _patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the patterns (T, L) at the present θ, and their left inverse (L, T)."""
        if self.series is None:
            return self.time[:, None], self.time[None] / (self.time @ self.time)
        precision, order = self.series.dense(self.theta), max(self.series.order, 1)
        if self.spans_the_mean:
            patterns = generalised_eigenvectors(precision, self._weight_by_period, 0, 0)
            return patterns, patterns.T @ precision
        patterns = generalised_eigenvectors(
            without_level(precision), self._weight_by_period, order, self.absorbed
        )
        if self.has_constant:  # The prior keeps the last pattern apart from the others too.
            others = patterns - precision.sum(axis=0) @ patterns / precision.sum()
            patterns = np.column_stack([others, np.full(len(others), precision.sum() ** -0.5)])
        return patterns, patterns.T @ precision

    @property
    def identified_share(self) -> np.ndarray:
        """The share (L,) of each pattern's information that the intercept does not absorb."""
        if self.spans_the_mean:
            rest = detrended(self.patterns, self._weight_by_period, 1)
            return self._weight_by_period @ rest**2 / (self._weight_by_period @ self.patterns**2)
        return np.r_[np.ones(self.patterns.shape[1] - 1), not self.has_constant]

    def pattern_precisions(self, theta: Tensor) -> Tensor:
        """Return each pattern's prior precision at a θ of the series. It is 1 at the pilot's θ."""
        assert self.series is not None
        return quadratic_forms(self.series.dense(theta), self.patterns)

    def _tune_series(self, weights: np.ndarray, scores: np.ndarray, dependence: Dependence) -> None:
        """Estimate the θ of the series by marginal likelihood, and remake the patterns for it."""

        def loss(theta: float) -> float:
            precisions = self.pattern_precisions(theta)[:, None]
            return -sum(
                smoother.smooth(weights[:, j] / precisions, scores[:, j] / precisions**0.5)[2]
                for j, smoother in enumerate(self.smoothers)
            )

        margin = _FROM_BOUNDS * (dependence.upper - dependence.lower)
        bounds = dependence.lower + margin, dependence.upper - margin
        self.theta = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.02}).x
        values, self.is_tuned = np.tensordot(self.patterns, self.fields, 1), True
        self.patterns, self.analysis = self._patterns()
        self.fields = np.tensordot(self.analysis, values, 1)

    @property
    def values(self) -> np.ndarray:  # type: ignore[override]
        """The fitted interaction (T, J, I): the patterns times their fields, plus the slopes."""
        return np.tensordot(self.patterns, self.fields, 1) + self.time[:, None, None] * self.slopes

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance (T, J, I) of each value, given all the others."""
        in_space = np.array([smoother.local_variance for smoother in self.smoothers])
        if self.series is None:
            return 0 * in_space[None]
        return in_space / self.series.diagonal(self.theta)[:, None, None]

    def residual_pattern(
        self, pattern: np.ndarray, weight: np.ndarray, absorbed: int
    ) -> np.ndarray:
        """Return a pattern (T,) less its weighted fit by `absorbed` polynomials, as (T, J, I)."""
        return detrended(pattern[:, None], weight.transpose(1, 2, 0), absorbed)[..., 0].transpose(
            2, 0, 1
        )

    def evidence(
        self, pattern: int, weight: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the regressor (T, J, I) of one pattern's field, and its information and score.

        The regressor p is what other terms leave of the pattern. The information Σₜ W·p² and the
        score Σₜ W·p·residual have the shape (J, I).
        """
        is_constant = self.has_constant and pattern == len(self.fields) - 1
        left = self.residual_pattern(
            self.patterns[:, pattern], weight, 0 if is_constant else self.absorbed
        )
        information = (weight * left**2).sum(axis=0)
        if is_constant and self.spatial:  # The spatial term takes its share of each area's mean.
            kept = 1 / (1 + self.spatial.local_variance * weight.sum(axis=0))
            return left * kept, information * kept, (weight * left * residual).sum(axis=0)
        return left, information, (weight * left * residual).sum(axis=0)

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Refit any slopes, and then smooth each pattern's field over the areas in turn."""
        numbers, (weight, residual) = range(len(self.fields)), self.pooled(weight, residual)
        if self.free_slopes:
            left = self.residual_pattern(self.time, weight, int(self.spatial is not None))
            step = (weight * left * residual).sum(axis=0) / ((weight * left**2).sum(axis=0) + 1e-8)
            self.slopes += step
            residual = residual - left * step
        if tune:
            evidence = np.array(
                [self.evidence(pattern, weight, residual)[1:] for pattern in numbers]
            )
            weights, scores = evidence[:, 0], evidence[:, 1] + evidence[:, 0] * self.fields
            for j, smoother in enumerate(self.smoothers):
                smoother.tune(weights[:, j], scores[:, j])
            dependence = self.term.dependence.get(self.dims[0])
            if dependence and any(smoother.detected for smoother in self.smoothers):
                self._tune_series(weights, scores, dependence)
        for pattern in numbers:
            left, weights, scores = self.evidence(pattern, weight, residual)
            old = self.fields[pattern].copy()
            scores = scores + weights * old
            for j, smoother in enumerate(self.smoothers):
                self.fields[pattern, j] = smoother.smooth(weights[[j]], scores[[j]])[0]
            residual = residual - left * (self.fields[pattern] - old)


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

    def in_layer_layout(self, rows: Tensor, n_rows: int) -> Tensor:
        """Rearrange flat values (n_rows, N) as (N / n, n_rows, n), for a last axis of size n."""
        return rows.reshape((n_rows, -1, self.sizes[-1])).transpose(1, 0, 2)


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
        prior = AxisPrior(self.factor, dependence=term.dependence.get(self.axis))
        self.smoothers = [Smoother(prior) for _ in range(design.size("outcome"))]
        self.fields = np.zeros((self.patterns.shape[1], len(self.smoothers), self.factor.size))

    @property
    def cells(self) -> np.ndarray:
        """The layer's part of the predictor η."""
        return self.to_cells(np.tensordot(self.patterns, self.fields, 1).transpose(1, 0, 2))

    def by_value(self, sums: Tensor) -> Tensor:
        """Return a vector over the columns of `matrix` in the layout (N / n, J, n)."""
        shape = len(self.smoothers), len(self.patterns), self.factor.size
        return sums.reshape(shape).transpose(1, 0, 2)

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
        return self.by_value(cells.ravel() @ self.matrix)

    def refit(
        self, weight: np.ndarray, residual: np.ndarray, main_effects: list[MainPilot], tune: bool
    ) -> None:
        """Smooth each pattern's field in turn, and leave the fields' means to other terms."""
        information = self.summed(self.weighted_regressor(weight, main_effects)).clip(0)
        weights, score = (
            np.tensordot(self.patterns.T**2, information, 1),
            self.summed(weight * residual),
        )
        if tune:
            scores = np.tensordot(self.patterns.T, score, 1) + weights * self.fields
            for j, smoother in enumerate(self.smoothers):
                smoother.tune(weights[:, j], scores[:, j])
        for pattern, own, field in zip(self.patterns.T, weights, self.fields, strict=True):
            old, scores = field.copy(), np.tensordot(pattern, score, 1) + own * field
            for j, smoother in enumerate(self.smoothers):
                field[j] = smoother.smooth(own[[j]], scores[[j]])[0]
            score = score - information * pattern[:, None, None] * (field - old)
        self.fields -= self.fields.mean(axis=-1, keepdims=True)
