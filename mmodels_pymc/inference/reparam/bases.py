"""Bases: linear maps B from modes to areas or periods that make prior and counts near diagonal.

Arrays have the shape (K, G, n): K columns that the prior couples, G independent groups of
them, and n areas or modes.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.reparam.directions import Directions
from mmodels_pymc.inference.reparam.eigenvectors import detrended, joint_basis, without_level
from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.factor import Factor
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import Tiles

MOST_PRODUCTS = 150_000  # Of tiles, in a factor that is made at every step: a few milliseconds.
_LONGER = 4  # A series keeps to eigenvectors for longer: beside an interaction, a factor is poor.
_NEARLY_INTRINSIC = 0.9  # From this θ up, the shape of a precision hardly changes.
_LEEWAY = 9  # A field that may be zero gets the basis of one with this many times its variance.


@dataclass(frozen=True)
class Evidence:
    """What the pilot fit says about a layer.

    Attributes
    ----------
    field, weight, score : (K, G, n)
        The pilot's values, and the curvature and slope of the log-likelihood there.
    precisions : (K, G, S)
        The pilot's multiple of each structure of the layer.
    detected : (K, G, 1) of bool
        Whether the counts rule out a column of zeros.
    """

    field: np.ndarray
    weight: np.ndarray
    score: np.ndarray
    precisions: np.ndarray
    detected: np.ndarray | bool = False


class Basis:
    """The identity, which suits independent values. Subclasses supply other maps.

    A basis leaves the overall level of a field to other terms.

    Attributes
    ----------
    prior : list of (G, modes)
        diag(BᵀSB) for each structure S.
    information, score : (K, G, modes)
        The likelihood's precision about each mode, and its estimate times that precision.
    remainders : list of (K, G, modes)
        For each structure, what the diagonal misses of its gradient on the pilot's field.
    constant : (G, modes), optional
        The modes of a field of ones, if they span the level. It must then be tied down.
    """

    def __init__(self, precision: Precision, evidence: Evidence) -> None:
        self.precision, self.weight, self.evidence = precision, evidence.weight, evidence
        self.total = self.weight.sum(axis=-1, keepdims=True) + 1e-12
        self.remainders: list[np.ndarray] = []
        self.constant: Tensor = None
        score = (
            evidence.score - self.weight * evidence.score.sum(axis=-1, keepdims=True) / self.total
        )
        self._prepare(evidence.field - self.mean(evidence.field), score)

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        self.prior = [structure.diagonal[None] for structure in self.precision.structures]
        self.information, self.score = self.weight, score + self.weight * self._less_centre(field)
        self.constant = np.ones(field.shape[1:])

    def _less_centre(self, values: Tensor) -> Tensor:
        """Take away the level that values are shrunk to, on which no large area weighs heavily."""
        diagonals = [structure.diagonal for structure in self.precision.structures]
        shares = self.weight / (self.weight + self.evidence.precisions @ diagonals) + 1e-12
        return values - (shares / shares.sum(-1, keepdims=True) * values).sum(-1, keepdims=True)

    def mean(self, values: Tensor) -> Tensor:
        """The level of each column, as the likelihood sees it."""
        return (self.weight * values).sum(axis=-1, keepdims=True) / self.total

    def estimated_level(self, shift: Tensor) -> Tensor:
        """The counts' estimate of each column's level, (K, G), less any shift by other terms."""
        field = self.evidence.field if shift is None else self.evidence.field - shift
        return self.mean(field)[..., 0] + self.evidence.score.sum(axis=-1) / self.total[..., 0]

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """diag(Bᵀ·diag(weight)·B)."""
        return weight

    def expand(self, modes: Tensor, rows: int) -> Tensor:
        """B applied to modes (rows, G, modes)."""
        return modes

    def project(self, shift: Tensor) -> Tensor:
        """The part of `score` that a shift of the log-risks by other terms accounts for."""
        return self.weight * self._less_centre(shift)

    def score_given(self, shift: Tensor) -> Tensor:
        """What is left of `score` once other terms have made a shift, if they have."""
        return self.score if shift is None else self.score - self.project(shift)

    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        """Precisions (G, S) and weights (G, n) with the columns' typical signal to noise."""
        precisions = self.evidence.precisions
        size = precisions.sum(axis=-1, keepdims=True)
        strength = np.exp(np.log(self.total / size).mean(axis=0))
        return (precisions / size).mean(axis=0), (self.weight / self.total).mean(axis=0) * strength


class EigenBasis(Basis):
    """Generalised eigenvectors. They are exact at every scale, and sum to zero."""

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        order = max(self.precision.order, 1)
        precisions, weights = self._typical()
        structures = [without_level(structure.dense()) for structure in self.precision.structures]
        prior = np.tensordot(precisions.mean(axis=0), structures, 1)
        self.vectors = np.ascontiguousarray(joint_basis(prior, weights.mean(axis=0), order, order))
        self.analysis = prior @ self.vectors
        self.prior = [np.sum(self.vectors * (s @ self.vectors), axis=0)[None] for s in structures]
        self.information, self.score = np.empty((2, *field.shape[:2], self.vectors.shape[1]))
        for column in np.ndindex(field.shape[:2]):
            seen = detrended(self.vectors, self.weight[column], order)
            self.information[column], self.score[column] = (
                self.weight[column] @ seen**2,
                score[column] @ seen,
            )
        self.score += self.information * (field @ self.analysis)

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """diag(Bᵀ·diag(weight)·B), without the level."""
        columns = np.ndindex(weight.shape[:2])
        rows = [weight[c] @ detrended(self.vectors, self.weight[c], 1) ** 2 for c in columns]
        return np.reshape(rows, self.information.shape)

    def expand(self, modes: Tensor, rows: int) -> Tensor:
        """B applied to modes (rows, G, modes)."""
        flat = pt.dot(modes.reshape((-1, self.vectors.shape[1])), self.vectors.T)
        return flat.reshape((rows, *self.weight.shape[1:]))

    def project(self, shift: Tensor) -> Tensor:
        """The part of `score` that a shift of the log-risks by other terms accounts for."""
        flat = pt.dot(shift.reshape((-1, self.precision.size)), self.analysis)
        return self.information * flat.reshape(self.information.shape)


class CholeskyBasis(Basis):
    """B = L⁻ᵀ, from the sparse factor of each group's posterior precision at the pilot."""

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        precision = self.precision
        precisions, weights = self._typical()
        # A basis made for too large a scale is a little slow; one made for too small diverges.
        precisions = precisions / np.where(np.all(self.evidence.detected, axis=0), 1, _LEEWAY)
        self.weights = weights + 1e-8
        self.loaded = precisions @ precision.loaded
        self.factors = [
            precision.pattern.factorise(*pair)
            for pair in zip(self.loaded, self.weights, strict=True)
        ]
        lower = np.array([factor.pruned() for factor in self.factors])
        each_row = lower if len(lower) == 1 else np.tile(lower, (len(field), 1))
        self.solver = SparseMap.solver(precision.pattern, each_row)
        self.constant = 1 + np.array(
            [np.bincount(precision.pattern.columns, row, precision.size) for row in lower]
        )
        groups = range(len(self.factors))
        self.prior = [
            np.array([self._slope(g, loaded, 0.0) for g in groups]) for loaded in precision.loaded
        ]
        self.information = self.diagonal_of(self.weight)

        flat = field.reshape(-1, precision.size)
        gradients = [(s.nearly @ flat.T).T.reshape(field.shape) for s in precision.structures]
        gradient = self.weights * field + sum(
            p[:, None] * x for p, x in zip(precisions.T, gradients, strict=True)
        )
        modes = self._half_solve(gradient) / [factor.pivots for factor in self.factors]
        self.score = self._half_solve(score) + self.information * modes
        # The remainders keep the mean right as σ moves, but would make a funnel near zero.
        pairs = zip(gradients, self.prior, strict=True)
        self.remainders = [
            self.evidence.detected * (self._half_solve(x) - p * modes) for x, p in pairs
        ]

    def _slope(
        self, group: int, loaded: np.ndarray | float, diagonal: np.ndarray | float
    ) -> np.ndarray:
        """diag(BᵀAB) is the rate at which the pivots grow as a multiple of A is added."""
        step = 1e-6
        moved: Factor = self.precision.pattern.factorise(
            self.loaded[group] + step * loaded, self.weights[group] + step * diagonal
        )
        return np.maximum(moved.pivots - self.factors[group].pivots, 0) / step

    def _half_solve(self, values: np.ndarray) -> np.ndarray:
        return np.array(
            [[f.half_solve(x) for f, x in zip(self.factors, row, strict=True)] for row in values]
        )

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """diag(Bᵀ·diag(weight)·B)."""
        size = (weight.sum(axis=-1) + 1e-12) / self.weights.sum(axis=-1)
        rows = [
            self._slope(c[1], 0.0, weight[c] / size[c]) * size[c] for c in np.ndindex(size.shape)
        ]
        return np.reshape(rows, weight.shape)

    def _substitute(self, values: Tensor, rows: int, transpose: bool) -> Tensor:
        flat = (self.solver.transposed if transpose else self.solver)(
            values.reshape((-1, self.precision.size))
        )
        return flat.reshape((rows, *self.weight.shape[1:]))

    def expand(self, modes: Tensor, rows: int) -> Tensor:
        """B applied to modes (rows, G, modes)."""
        return self._substitute(modes, rows, transpose=True)

    def project(self, shift: Tensor) -> Tensor:
        """The part of `score` that a shift of the log-risks by other terms accounts for."""
        seen = self.weight * (shift - self.mean(shift))
        return self._substitute(seen, len(self.weight), transpose=False)


class PrincipalBasis(Basis):
    """A sparse basis for each direction among the outcomes, which `inner` holds as its groups.

    One factor suits one ratio of signal to noise. Outcomes that share a pattern have a strong
    direction and a faint one, which no one factor serves.

    Attributes
    ----------
    shares : (K, modes)
        Each mode's information, over its direction's total weight.
    """

    def __init__(self, precision: Precision, evidence: Evidence, smoothers: list[Smoother]) -> None:
        super().__init__(precision, evidence)
        self.directions = found = Directions.of(smoothers, self.weight[:, 0], self.score[:, 0])
        zeros = np.zeros((1, *found.weight.shape))
        precisions = np.array([[smoother.precisions for smoother in found.smoothers]])
        detected = np.array([[[smoother.detected] for smoother in found.smoothers]])
        self.inner = CholeskyBasis(
            precision, Evidence(zeros, found.weight[None], zeros, precisions, detected)
        )
        self.shares = (self.inner.information / self.inner.total)[0]


class FactorBasis(Basis):
    """No fixed basis: the precision is factorised at every step, on these `tiles`."""

    def __init__(self, precision: Precision, evidence: Evidence, tiles: Tiles) -> None:
        super().__init__(precision, evidence)
        self.tiles = tiles


class ColumnBasis(FactorBasis):
    """The same, for one column of Φ at a time."""


def _columns_differ(precision: Precision, evidence: Evidence, smoothers: list[Smoother]) -> bool:
    """Whether the columns' own θ's may be far apart, and weigh more than the counts.

    A fixed basis then fails, since it whitens the prior at one θ only.
    """
    dependence = smoothers[0].field.dependence
    if not dependence or dependence.shared or len(precision.structures) == 1:
        return False
    prior = evidence.precisions @ [structure.diagonal for structure in precision.structures]
    share = np.mean(evidence.weight / (evidence.weight + prior))
    return share < 0.5 and min(smoother.theta for smoother in smoothers) < _NEARLY_INTRINSIC


def basis_for(
    precision: Precision, evidence: Evidence, smoothers: list[Smoother] | None = None
) -> Basis:
    """Choose the basis that suits a layer's structure and size.

    `smoothers` are the pilot's, for a term's own layer if it has a column for each outcome.
    """
    if precision.is_diagonal:
        return Basis(precision, evidence)
    if smoothers and (smoothers[0].field.dependence or smoothers[0].field.unstructured):
        tiles = Tiles(precision.links, precision.pattern, len(smoothers))
        if tiles.products <= MOST_PRODUCTS:
            return FactorBasis(precision, evidence, tiles)
        if precision.size > matrices.DENSE_LIMIT and _columns_differ(
            precision, evidence, smoothers
        ):
            return ColumnBasis(precision, evidence, Tiles(precision.links, precision.pattern, 1))
    is_series = bool(precision.recursion(0.5)[0])
    limit = matrices.DENSE_LIMIT * (_LONGER if is_series else 1)
    if precision.size <= limit or precision.order == 2:
        return EigenBasis(precision, evidence)
    if smoothers is not None and len(smoothers) > 1:
        rotated = PrincipalBasis(precision, evidence, smoothers)
        # Beside a layer of noise, rotating doubles the cost, and pays only if a direction is faint.
        if smoothers[0].field.unstructured is None or not np.all(rotated.inner.evidence.detected):
            return rotated
    return CholeskyBasis(precision, evidence)
