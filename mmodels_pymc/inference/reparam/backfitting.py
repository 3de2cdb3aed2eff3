"""Each term's part in the pilot fit. A term that has none here keeps its literal variables."""

import numpy as np
from scipy.optimize import minimize_scalar

from mmodels_pymc.arrays import Tensor, dot
from mmodels_pymc.inference.reparam.eigenvectors import detrended, joint_basis, without_level
from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.terms.statement import Field, Layer, Matrix, Sigma, Term

THETA = 0.5  # The θ of a series, where the pilot has no better one.
_FROM_BOUNDS = 0.025  # The share of its range by which an estimate of θ stays inside it.


def is_main_effect(term: Term) -> bool:
    """Whether a term is an M-model on one axis of the cells."""
    is_on_axis = len(term.axes) == 1 and bool(term.layers) and not term.loading
    return is_on_axis and isinstance(term.layers[0].scale, Matrix)


def is_interaction(term: Term) -> bool:
    """Whether a term crosses two axes."""
    return len(term.axes) == 2


def is_outer(term: Term, layer: Layer) -> bool:
    """Whether a layer that is neither of those has one side, and one prior for all its columns."""
    is_alike = all(dependence.shared for dependence in term.dependence.values())
    return not layer.scale or (len(layer.sides) == len(term.layers) == 1 and is_alike)


def can_hold(layer: Layer, axis: str) -> bool:
    """Whether an interaction's mean over its other axis is free to vary along this one."""
    is_free = all(axis in axes for axes in layer.zero_sums)
    return len(layer.sides) == 2 and axis in layer.sides and is_free


def is_long(term: Term) -> bool:
    """Whether an interaction is best drawn as a series for each area."""
    (layer, *slopes), (time, area) = term.layers, term.axes
    is_series = time in layer.sides and layer.sides[area].is_diagonal and not slopes
    is_apart = isinstance(layer.scale, Sigma)
    return is_series and is_apart and layer.sides[time].size > matrices.LONG_SERIES


class MainPilot:
    """A main effect. Its `smooth` layer and its `noise` have the shape (J, n)."""

    def __init__(self, term: Term, design: Design) -> None:
        self.term, self.design, (self.axis,) = term, design, term.axes
        precision, *noise = (layer.sides[self.axis] for layer in term.layers)
        field = Field(precision, noise[0] if noise else None, term.dependence.get(self.axis))
        self.smoothers = [Smoother(field) for _ in range(design.size("outcome"))]
        self.smooth, self.noise = np.zeros((2, len(self.smoothers), precision.size))

    def margin(self, cells: Tensor) -> Tensor:
        """Sum cells to the term's (J, n)."""
        return self.design.margin(cells, ["outcome", self.axis])

    def spread(self, values: Tensor) -> Tensor:
        """Lay the term's (J, n) out as cells."""
        return self.design.spread(values, ["outcome", self.axis])

    @property
    def cells(self) -> np.ndarray:
        """The term's share of the predictor."""
        return self.spread(self.smooth + self.noise)

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance of each value, given all the others."""
        return np.array([smoother.local_variance for smoother in self.smoothers])

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the term again, to the residual that it and the other terms leave."""
        scores, weights = self.margin(weight * (residual + self.cells)), self.margin(weight)
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weights[[j]], scores[[j]])
            self.smooth[j], self.noise[j], _ = smoother.smooth(weights[[j]], scores[[j]])
        if not self.design.shared_intercept:  # Else the level would take many sweeps to move there.
            self.smooth -= self.smooth.mean(axis=1, keepdims=True)
            self.noise -= self.noise.mean(axis=1, keepdims=True)


class Crossing:
    """An interaction. Its own arrays have the `dims` (T, J, I), in the words of time by area.

    Attributes
    ----------
    temporal, spatial
        The main effects on the two axes, if there are any.
    layers
        Those that it fits.
    """

    values: np.ndarray
    smoothers: list[Smoother]

    def __init__(self, term: Term, design: Design, main_effects: list[MainPilot]) -> None:
        self.term, self.design, self.dims = term, design, (term.axes[0], "outcome", term.axes[1])
        self.temporal, self.spatial = map({each.axis: each for each in main_effects}.get, term.axes)
        self.layers = [x for x in term.layers if x.trend in (None, term.axes[0])]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Lay its own array out as cells."""
        return self.design.spread(values, self.dims)

    @property
    def cells(self) -> np.ndarray:
        """The term's share of the predictor."""
        return self.spread(self.values)

    def mean_along(self, axis: str, weight: np.ndarray) -> np.ndarray:
        """Its weighted mean (J, n) over all other axes."""
        total, weights = (
            self.design.margin(x, ["outcome", axis]) for x in (weight * self.cells, weight)
        )
        return total / (weights + 1e-12)

    def precision_along(self, axis: str) -> np.ndarray:
        """The prior precision of its mean over its other axis, at σ = 1."""
        sides = self.term.layers[0].sides
        (other,) = (side for name, side in sides.items() if name != axis)
        total = sum(weight * each.row_sums.sum() for weight, each in other.at(THETA))
        return total * sides[axis].dense(THETA)

    def pooled(self, weight: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total weight and the weighted mean of cells, over any axis that it lacks."""
        if self.dims == self.design.axes:
            return weight, cells
        total = self.design.margin(weight, self.dims)
        return total, self.design.margin(weight * cells, self.dims) / (total + 1e-12)


class SeriesPilot(Crossing):
    """A long interaction, whose `values` are smoothed over time in each area and outcome."""

    def __init__(self, term: Term, design: Design, main_effects: list[MainPilot]) -> None:
        super().__init__(term, design, main_effects)
        self.values = np.zeros([design.size(dim) for dim in self.dims])
        self.series, self.space = term.layers[0].sides.values()
        field = Field(self.series, dependence=term.dependence.get(term.axes[0]))
        self.smoothers = [Smoother(field, scale=0.1) for _ in range(design.size("outcome"))]

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance of each value, given all the others."""
        return np.transpose([smoother.local_variance for smoother in self.smoothers])[..., None]

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the term again, and leave to the main effects what they can absorb."""
        weight, residual = self.pooled(weight, residual)
        score = weight * (residual + self.values)
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weight[:, j].T, score[:, j].T)
            self.values[:, j] = smoother.smooth(weight[:, j].T, score[:, j].T)[0].T
        self.values -= self.values.mean(axis=0) * self.series.order
        self.values -= self.values.mean(axis=2, keepdims=True) * bool(self.temporal)

    def response_to_ones(self, weight: np.ndarray) -> np.ndarray:
        """The posterior covariance of each cell with the sum of its series."""
        ones = np.ones(weight[:, 0].T.shape)
        columns = [x.smooth(weight[:, j].T, ones)[0].T for j, x in enumerate(self.smoothers)]
        return np.stack(columns, axis=1)


class InteractionPilot(Crossing):
    """An interaction: `patterns` (T, L) times `fields` (L, J, I), and any free `slopes`.

    Attributes
    ----------
    series, space
        The precisions on the two axes. A linear interaction has no series.
    analysis : (L, T)
        The left inverse of `patterns`.
    """

    def __init__(
        self, term: Term, design: Design, main_effects: list[MainPilot], weight: np.ndarray
    ) -> None:
        super().__init__(term, design, main_effects)
        n_periods, n_outcomes, n_areas = (weight := design.margin(weight, self.dims)).shape
        sides = term.layers[0].sides
        self.series, self.space = sides.get(term.axes[0]), sides[term.axes[1]]
        self.free_slopes, self.time = len(self.layers) > 1, polynomials(n_periods, 2)[:, 1]
        self.is_tuned = False  # Whether the counts have chosen the θ of the series.
        self.theta, self._shape = THETA, weight.sum(axis=(1, 2))
        self.patterns, self.analysis = self._patterns()
        field = Field(self.space, dependence=term.dependence.get(term.axes[1]))
        self.smoothers = [Smoother(field, scale=0.1) for _ in range(n_outcomes)]
        self.fields = np.zeros((self.patterns.shape[1], n_outcomes, n_areas))
        self.slopes = np.zeros((n_outcomes, n_areas))

    @property
    def is_whole(self) -> bool:
        """Whether the patterns span each area's mean unaided, as they may if it has no rival."""
        return self.is_tuned and self.spatial is None

    @property
    def has_constant(self) -> bool:
        """Whether the last pattern is a constant."""
        return self.series is not None and self.series.order == 0 and not self.is_whole

    @property
    def absorbed(self) -> int:
        """How many polynomials in each area are left to other terms or patterns."""
        return 2 if self.free_slopes else int(self.spatial is not None or self.has_constant)

    def _patterns(self) -> tuple[np.ndarray, np.ndarray]:
        if self.series is None:
            return self.time[:, None], self.time[None] / (self.time @ self.time)
        precision, order = self.series.dense(self.theta), max(self.series.order, 1)
        if self.is_whole:
            patterns = joint_basis(precision, self._shape, 0, 0)
            return patterns, patterns.T @ precision
        patterns = joint_basis(without_level(precision), self._shape, order, self.absorbed)
        if self.has_constant:  # The prior keeps the last pattern apart from the others too.
            others = patterns - precision.sum(axis=0) @ patterns / precision.sum()
            patterns = np.column_stack([others, np.full(len(others), precision.sum() ** -0.5)])
        return patterns, patterns.T @ precision

    @property
    def visible(self) -> np.ndarray:
        """The share (L,) of each pattern that the intercept cannot absorb."""
        if self.is_whole:
            rest = detrended(self.patterns, self._shape, 1)
            return self._shape @ rest**2 / (self._shape @ self.patterns**2)
        return np.r_[np.ones(self.patterns.shape[1] - 1), not self.has_constant]

    def pattern_precisions(self, theta: Tensor) -> Tensor:
        """Each pattern's precision at some θ of the series. At the pilot's they are 1."""
        assert self.series is not None
        return (dot(self.series.dense(theta), self.patterns) * self.patterns).sum(axis=0)

    def _tune_series(self, weights: np.ndarray, scores: np.ndarray, dependence: Dependence) -> None:
        """Estimate the series's θ, and make the patterns again for it."""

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
        """The patterns and the slopes together."""
        return np.tensordot(self.patterns, self.fields, 1) + self.time[:, None, None] * self.slopes

    @property
    def local_variance(self) -> np.ndarray:
        """The prior variance of each value, given all the others."""
        in_space = np.array([smoother.local_variance for smoother in self.smoothers])
        if self.series is None:
            return 0 * in_space[None]
        return in_space / self.series.diagonal(self.theta)[:, None, None]

    def penalised(self, values: Tensor) -> Tensor:
        """Values (T, J, I), less their part in any direction that `space` leaves unpenalised."""
        for line in polynomials(self.space.size, self.space.order).T:
            values = values - (values * line).sum(axis=-1, keepdims=True) * (line / (line @ line))
        return values

    def seen(self, pattern: np.ndarray, weight: np.ndarray, absorbed: int) -> np.ndarray:
        """What other terms leave of a pattern in each area, (T, J, I)."""
        return detrended(pattern[:, None], weight.transpose(1, 2, 0), absorbed)[..., 0].transpose(
            2, 0, 1
        )

    def evidence(
        self, mode: int, weight: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return a pattern as `seen`, and the residual's weight and score (J, I) for its field."""
        is_constant = self.has_constant and mode == len(self.fields) - 1
        seen = self.seen(self.patterns[:, mode], weight, 0 if is_constant else self.absorbed)
        information = (weight * seen**2).sum(axis=0)
        if is_constant and self.spatial:  # The spatial term takes its share of each area's mean.
            kept = 1 / (1 + self.spatial.local_variance * weight.sum(axis=0))
            return seen * kept, information * kept, (weight * seen * residual).sum(axis=0)
        return seen, information, (weight * seen * residual).sum(axis=0)

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the term again, one pattern after another."""
        modes, (weight, residual) = range(len(self.fields)), self.pooled(weight, residual)
        if self.free_slopes:
            seen = self.seen(self.time, weight, int(self.spatial is not None))
            step = (weight * seen * residual).sum(axis=0) / ((weight * seen**2).sum(axis=0) + 1e-8)
            self.slopes += step
            residual = residual - seen * step
        if tune:
            evidence = np.array([self.evidence(mode, weight, residual)[1:] for mode in modes])
            weights, scores = evidence[:, 0], evidence[:, 1] + evidence[:, 0] * self.fields
            for j, smoother in enumerate(self.smoothers):
                smoother.tune(weights[:, j], scores[:, j])
            dependence = self.term.dependence.get(self.dims[0])
            if dependence and any(smoother.detected for smoother in self.smoothers):
                self._tune_series(weights, scores, dependence)
        for mode in modes:
            seen, weights, scores = self.evidence(mode, weight, residual)
            old = self.fields[mode].copy()
            scores = scores + weights * old
            for j, smoother in enumerate(self.smoothers):
                self.fields[mode, j] = smoother.smooth(weights[[j]], scores[[j]])[0]
            residual = residual - seen * (self.fields[mode] - old)
