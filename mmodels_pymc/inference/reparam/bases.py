"""Fixed bases B over the areas or periods, in which a layer's conditional precision is diagonal.

Given θ, a layer x with the prior precision P(θ), the Fisher information W and the score b is about
N(H⁻¹b, H⁻¹), where H = P(θ) + W. Each column of B is a mode, and

    x = B (h⁻¹Bᵀb + h^(−1/2) z),    h = diag(BᵀHB).

So a mode is centred where the data inform it, and non-centred where they do not, and the balance
follows θ. With K columns that the prior couples, each mode's h is a K × K matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.reparam.modes import (
    Conditions,
    Noise,
    WithNoise,
    draw_modes,
    gram,
    times_columns,
    to_columns,
)
from mmodels_pymc.inference.reparam.smoothing import (
    Smoother,
    detrended,
    generalised_eigenvectors,
    without_level,
)
from mmodels_pymc.linalg.precision import Precision

# A fixed basis is used wherever a new factor at every step would take more products of tiles.
MOST_PRODUCTS = 150_000  # A few milliseconds.
_LEEWAY = 9  # A field that may be zero gets the basis of one with this many times its variance.


@dataclass(frozen=True)
class PilotEstimate:
    """The pilot's estimate of a layer, and the normal approximation of its likelihood there.

    Attributes
    ----------
    field, weight, score : (K, G, n)
        The pilot's values, and the Fisher information and gradient of the log-likelihood at them.
    precisions : (K, G, S)
        The pilot's multiple of each of the S structure matrices in the prior precision.
    detected : (K, G, 1) of bool
        Whether the data rule out a column of zeros.
    """

    field: np.ndarray
    weight: np.ndarray
    score: np.ndarray
    precisions: np.ndarray
    detected: np.ndarray | bool = False

    @classmethod
    def of(
        cls, smoother: Smoother, grouped: Callable[[Tensor], Tensor], *arrays: np.ndarray
    ) -> "PilotEstimate":
        """Collect a layer's pilot fit, with the prior precision that its `smoother` estimated.

        The `arrays` are the fitted values, and the Fisher information and the score at them, each
        (basis vector in time, outcome, level). `grouped` rearranges such an array as (K, G, n): K
        columns that the prior couples, in each of G independent groups.
        """
        repeats = len(arrays[0]), 1, 1
        priors = (np.tile(x, repeats) for x in (smoother.precisions, smoother.detected[:, None]))
        return cls(*map(grouped, (*arrays, *priors)))


class Basis:
    """The identity basis, which suits independent values. Every basis is used through `draw`.

    A basis treats each column's overall level as unknown, since other terms absorb it.

    Attributes
    ----------
    prior : list of (G, modes)
        diag(BᵀSB) for each structure matrix S.
    information, score : (K, G, modes)
        diag(BᵀWB), and Bᵀb.
    remainders : list of (K, G, modes)
        For each S, the part of BᵀSx that the diagonal misses, at the pilot's values x.
    step : (K, G, 1)
        The weighted least-squares step in each column's level, from the pilot's.
    ones : (1, G, modes), optional
        B⁻¹1, if the modes span the level. The level then needs an auxiliary density.
    """

    def __init__(self, precision: Precision, estimate: PilotEstimate) -> None:
        self.precision, self.weight, self.estimate = precision, estimate.weight, estimate
        self.total = self.weight.sum(axis=-1, keepdims=True) + 1e-12
        self.remainders: list[np.ndarray] = []
        self.ones: Tensor = None
        self.step = estimate.score.sum(axis=-1, keepdims=True) / self.total
        field, score = estimate.field, estimate.score
        self._prepare(field - self.mean(field), score - self.weight * self.step)

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the layer's columns x (K, G, n), made from new free variables, and log |∂x/∂z|."""
        precisions, shape = given.precisions, self.information.shape[1:]
        size = given.m.rank if given.m else len(self.weight)
        to_outcomes = given.m.to_outcomes if given.m else np.eye(size)
        if size == 1 or shape[0] > 1:
            prior = sum(p[..., None] * x for p, x in zip(precisions, self.prior, strict=True))
        else:
            flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
            prior = pt.dot(flat, np.concatenate(self.prior)).reshape((size, size, 1, -1))
        by_outcome = self.score_given(given.shift)
        remainder: Tensor = 0.0
        if self.remainders and isinstance(to_outcomes, np.ndarray):
            remainder = sum(map(times_columns, precisions, self.remainders))
        information = gram(to_outcomes, self.information, to_outcomes)
        score = to_columns(to_outcomes, by_outcome, shape)
        if given.gain is not None:
            information, score = information * given.gain, score * given.gain
        if given.later_variance is not None:
            kept = 1 / (1 + given.later_variance * information / prior)
            information, score = information * kept, score * kept[0]
        both = None
        if given.noise:
            both = self._with_noise(prior, by_outcome, remainder, to_outcomes, given.noise)
        system = prior + information, score - remainder
        modes, jacobian = draw_modes(name, (size, *shape), *system, self.ones, both)
        x = self._expand(modes.reshape((-1, shape[-1])))
        return x.reshape((size, *self.weight.shape[1:])), jacobian

    def _with_noise(
        self, prior: Tensor, score: Tensor, remainder: Tensor, to_outcomes: Tensor, noise: Noise
    ) -> WithNoise:
        """Return each mode's joint precision and score for the iid noise and the layer, in order.

        The basis's information has the noise integrated out at the pilot's variance. This undoes
        that, so that the Cholesky factor can integrate it out at its present variance instead.
        """
        information, shape = self.information, self.information.shape[1:]
        # The variance that iid noise of variance 1 adds to the estimate of each mode.
        exposure = self.diagonal_of(self.weight**2) / information.clip(1e-6) ** 2
        exposure[information <= 1e-6] = 1
        inflation = noise.inflation(exposure * information)
        information, root = information * inflation, np.sqrt(exposure)
        cross = gram(to_outcomes, information * root, noise.to_outcomes)
        first = noise.posterior_precision((information * exposure)[:, 0])[:, :, None]
        second = prior + gram(to_outcomes, information, to_outcomes)
        of_noise = to_columns(noise.to_outcomes, score * (inflation * root), shape)
        of_layer = to_columns(to_outcomes, score * inflation, shape) - remainder
        return first, cross, second, of_noise, of_layer

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        """Make B and the attributes, from the pilot's values and score less their levels."""
        self.prior = [structure.diagonal[None] for structure in self.precision.structures]
        self.information, self.ones = self.weight, np.ones((1, *field.shape[1:]))
        self.score = score + self.weight * self._less_shrunk_mean(field)

    def _less_shrunk_mean(self, values: Tensor) -> Tensor:
        """Subtract each column's mean, weighted by W/(W + P) so that no large area dominates."""
        diagonals = [structure.diagonal for structure in self.precision.structures]
        shares = self.weight / (self.weight + self.estimate.precisions @ diagonals) + 1e-12
        return values - (shares / shares.sum(-1, keepdims=True) * values).sum(-1, keepdims=True)

    def mean(self, values: Tensor) -> Tensor:
        """Return each column's mean (K, G, 1), weighted by the information."""
        return (self.weight * values).sum(axis=-1, keepdims=True) / self.total

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """Return diag(Bᵀ·diag(weight)·B) for each column."""
        return weight

    def _expand(self, modes: Tensor) -> Tensor:
        """Return B·modes for each row of a matrix (K·G, modes)."""
        return modes

    def score_given(self, shift: Tensor) -> Tensor:
        """Return Bᵀ(b − Ws): the modes' score given the earlier blocks' shift s, less its level."""
        return self.score - self.weight * self._less_shrunk_mean(shift)

    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior multiples (G, S) and the weights (G, n) of each group's mean column."""
        precisions = self.estimate.precisions
        size = precisions.sum(axis=-1, keepdims=True)
        strength = np.exp(np.log(self.total / size).mean(axis=0))
        return (precisions / size).mean(axis=0), (self.weight / self.total).mean(axis=0) * strength


class EigenBasis(Basis):
    """The generalised eigenvectors of P and W. They sum to zero, and suit every σ."""

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        """Find the eigenvectors for the typical column, and project every column onto them."""
        order = max(self.precision.order, 1)
        precisions, weights = self._typical()
        structures = [without_level(structure.dense()) for structure in self.precision.structures]
        prior = np.tensordot(precisions.mean(axis=0), structures, 1)
        self.vectors = np.ascontiguousarray(
            generalised_eigenvectors(prior, weights.mean(axis=0), order, order)
        )
        self.analysis = prior @ self.vectors
        self.prior = [np.sum(self.vectors * (s @ self.vectors), axis=0)[None] for s in structures]
        self.information, self.score = np.empty((2, *field.shape[:2], self.vectors.shape[1]))
        for column in np.ndindex(field.shape[:2]):
            residuals = detrended(self.vectors, self.weight[column], order)
            self.information[column] = self.weight[column] @ residuals**2
            self.score[column] = score[column] @ residuals
        self.score += self.information * (field @ self.analysis)

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """Return diag(Bᵀ·diag(weight)·B), with each mode's weighted mean removed."""
        columns = np.ndindex(weight.shape[:2])
        rows = [weight[c] @ detrended(self.vectors, self.weight[c], 1) ** 2 for c in columns]
        return np.reshape(rows, self.information.shape)

    def _expand(self, modes: Tensor) -> Tensor:
        """Return B·modes, by a dense product."""
        return pt.dot(modes, self.vectors.T)

    def score_given(self, shift: Tensor) -> Tensor:
        """Return Bᵀb − diag(BᵀWB)·B⁻¹s, which is about the modes' score given a shift s in η."""
        flat = pt.dot(shift.reshape((-1, self.precision.size)), self.analysis)
        return self.score - self.information * flat.reshape(self.score.shape)


class CholeskyBasis(Basis):
    """B = L⁻ᵀ, where LDLᵀ is each group's sparse conditional precision H at the pilot."""

    def _prepare(self, field: np.ndarray, score: np.ndarray) -> None:
        """Factorise each group's typical H, and project every column onto that basis."""
        precision = self.precision
        precisions, weights = self._typical()
        # A basis made for too large a scale is a little slow; one made for too small diverges.
        precisions = precisions / np.where(np.all(self.estimate.detected, axis=0), 1, _LEEWAY)
        self.weights = weights + 1e-8
        self.loaded = precisions @ precision.loaded
        self.factors = [
            precision.pattern.factorise(*pair)
            for pair in zip(self.loaded, self.weights, strict=True)
        ]
        lower = np.array([factor.pruned() for factor in self.factors])
        each_row = lower if len(lower) == 1 else np.tile(lower, (len(field), 1))
        self.solver = SparseMap.solver(precision.pattern, each_row)
        sums = [np.bincount(precision.pattern.columns, row, precision.size) for row in lower]
        self.ones = 1 + np.array([sums])
        groups = range(len(self.factors))
        self.prior = [
            np.array([self._pivot_derivative(g, loaded, 0.0) for g in groups])
            for loaded in precision.loaded
        ]
        self.information = self.diagonal_of(self.weight)

        flat = field.reshape(-1, precision.size)
        gradients = [
            (s.sparse_approximation @ flat.T).T.reshape(field.shape) for s in precision.structures
        ]
        gradient = self.weights * field + sum(
            p[:, None] * x for p, x in zip(precisions.T, gradients, strict=True)
        )
        modes = self._half_solve(gradient) / [factor.pivots for factor in self.factors]
        self.score = self._half_solve(score) + self.information * modes
        # The remainders keep the mean right as σ moves, but would make a funnel near zero.
        pairs = zip(gradients, self.prior, strict=True)
        self.remainders = [
            self.estimate.detected * (self._half_solve(x) - p * modes) for x, p in pairs
        ]

    def _pivot_derivative(
        self, group: int, loaded: np.ndarray | float, diagonal: np.ndarray | float
    ) -> np.ndarray:
        """Return diag(BᵀAB) for one group, as the derivative of the pivots D of H + εA in ε.

        A is a matrix that is `loaded` on the factor's pattern, plus a `diagonal`.
        """
        step = 1e-6
        moved = self.precision.pattern.factorise(
            self.loaded[group] + step * loaded, self.weights[group] + step * diagonal
        )
        return np.maximum(moved.pivots - self.factors[group].pivots, 0) / step

    def _half_solve(self, values: np.ndarray) -> np.ndarray:
        """Return Bᵀ·values = L⁻¹·values for numbers (K, G, n), with each group's own L."""
        return np.array(
            [[f.half_solve(x) for f, x in zip(self.factors, row, strict=True)] for row in values]
        )

    def diagonal_of(self, weight: np.ndarray) -> np.ndarray:
        """Return diag(Bᵀ·diag(weight)·B) for each column."""
        size = (weight.sum(axis=-1) + 1e-12) / self.weights.sum(axis=-1)
        rows = [
            self._pivot_derivative(c[1], 0.0, weight[c] / size[c]) * size[c]
            for c in np.ndindex(size.shape)
        ]
        return np.reshape(rows, weight.shape)

    def _expand(self, modes: Tensor) -> Tensor:
        """Return B·modes, by a sparse triangular solve."""
        return self.solver.transposed(modes)

    def score_given(self, shift: Tensor) -> Tensor:
        """Return Bᵀ(b − Ws): the modes' score given a shift s in η, less the weighted mean of s."""
        residuals = (self.weight * (shift - self.mean(shift))).reshape((-1, self.precision.size))
        return self.score - self.solver(residuals).reshape(self.score.shape)
