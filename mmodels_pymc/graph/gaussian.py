"""The Gaussian Markov random field of a layer. No dense matrix over areas is ever formed."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from mmodels_pymc.arrays import Tensor, log, mixed
from mmodels_pymc.graph.distributions import Distribution, Shape
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.matrices import Structure, polynomials
from mmodels_pymc.linalg.precision import Precision

_FEW_PIECES = 8  # Up to here, dense products are the quicker way to the pieces' means.


class GMRF(Distribution):
    """Columns x[k] ~ N(0, σ[k]² (P₁(θ₁) ⊗ … ⊗ Pₙ(θₙ))⁺), laid out (axis 1, …, column, axis n).

    The parameters are σ and then each θ. σ and the last θ may have a value for each column.
    With no σ the columns are flat. They have no part in an unpenalised direction of any factor.
    """

    elementwise = False

    def __init__(
        self, factors: Sequence[Precision], thetas: Sequence[Tensor], sigma: Tensor | None = 1.0
    ) -> None:
        self.factors, self.thetas, self.sigma = factors, thetas, sigma
        self.proper, self.parameters = sigma is not None, (1.0 if sigma is None else sigma, *thetas)
        self.label = "GMRF" if self.proper else "Flat"
        *self._leading, self._last = factors

    def _times_leading(self, value: Tensor, thetas: Sequence[Tensor]) -> Tensor:
        """Multiply the values by each Kronecker factor but the last, along its axis."""
        for axis, (factor, theta) in enumerate(zip(self._leading, thetas, strict=False)):
            if factor.is_diagonal:
                value = value * _along(factor.diagonal(theta), axis, value.ndim)
            elif factor.size > matrices.LONG_SERIES:
                value = sum(w * times_banded(s, value, axis) for w, s in factor.at(theta))
            else:
                value = times_along(factor.dense(theta), value, axis)
        return value

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return Σₖ (log|P| − xₖᵀ P xₖ/σₖ²)/2 − rank(P)·log σₖ, for the Kronecker product P."""
        if not self.proper:
            return pt.zeros(())
        (sigma, *thetas), n_columns = parameters, value.type.shape[-2]
        others = tuple(axis for axis in range(value.ndim) if axis != value.ndim - 2)
        left = self._times_leading(value, thetas)
        squares = sum(
            weight * (left * _times(structure, value)).sum(axis=others)
            for weight, structure in self._last.at(thetas[-1])
        )
        rank = prod(factor.size - factor.order for factor in self.factors)
        log_det = self.log_det(thetas, n_columns)
        return (log_det - (squares / sigma**2 + 2 * rank * log(sigma)).sum()) / 2

    def log_det(self, thetas: Sequence[Tensor], n_columns: int) -> Tensor:
        """The log-determinant of all the columns' precision at σ = 1, up to a constant."""
        ranks = [factor.size - factor.order for factor in self.factors]
        return sum(
            (factor.log_det(theta) * np.ones(n_columns)).sum() * prod(ranks) / rank
            for factor, theta, rank in zip(self.factors, thetas, ranks, strict=True)
        )

    def along_values(self, columns: Tensor, inverse: Tensor | None) -> tuple[Tensor, Tensor]:
        """Return the first two derivatives of minus the log-density by each value of Φ M alone.

        Moving one such value moves the `columns` Φ along a row of the `inverse` of M. Without an
        inverse, the columns are the values, and the derivatives are P Φ and the diagonal of P.
        """
        last = [(_by_column(w), structure) for w, structure in self._last.at(self.thetas[-1])]
        product = sum(weight * _times(structure, columns) for weight, structure in last)
        diagonal = sum(weight * structure.diagonal[None] for weight, structure in last)
        for axis, (factor, theta) in enumerate(zip(self._leading, self.thetas, strict=False)):
            diagonal = diagonal * _along(factor.diagonal(theta), axis, columns.ndim)
        gradient = self._times_leading(product, self.thetas) / _by_column(self.sigma) ** 2
        curvature = pt.broadcast_to(diagonal / _by_column(self.sigma) ** 2, columns.shape)
        if inverse is None:
            return gradient, curvature
        return mixed(inverse, gradient), mixed(inverse**2, curvature)

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw the columns: by a sparse factor on the last axis, and dense roots on the others."""
        sigma, *thetas = parameters
        roots = [factor.root(float(x)) for factor, x in zip(self._leading, thetas, strict=False)]
        own = np.broadcast_to(thetas[-1], shape[-2])
        sources = {theta: self._last.draws(theta, rng) for theta in own}
        rows = (*(root.shape[1] for root in roots), shape[-2])
        x = np.reshape([next(sources[own[row[-1]]]) for row in np.ndindex(rows)], (*rows, -1))
        for axis, root in enumerate(roots):
            x = np.moveaxis(np.tensordot(root, x, (1, axis)), 0, axis)
        return x * _by_column(sigma)

    def transform(self) -> Transform | None:
        """Return the map to orthonormal contrasts, if any factor has an unpenalised direction."""
        axes = [*range(len(self._leading)), len(self.factors)]
        free = [
            (axis, factor) for axis, factor in zip(axes, self.factors, strict=True) if factor.order
        ]
        return _Contrasts(free) if free else None


def _by_column(values: Tensor) -> Tensor:
    """Give a value for each column a last axis, to broadcast against a layer's values."""
    return values[:, None] if getattr(values, "ndim", 0) == 1 else values


def _along(vector: Tensor, axis: int, ndim: int) -> Tensor:
    """Reshape a vector to broadcast along one axis of an array with `ndim` axes."""
    return vector[(slice(None), *[None] * (ndim - axis - 1))]


def times_along(matrix: Tensor, values: Tensor, axis: int = 0) -> Tensor:
    """Apply a matrix along one axis of an array."""
    moved = pt.moveaxis(values, axis, 0)
    rows, columns = pt.as_tensor(matrix).type.shape
    product = pt.dot(matrix, moved.reshape((columns, -1)))
    return pt.moveaxis(product.reshape((rows, *moved.shape[1:]), ndim=moved.ndim), 0, axis)


def times_banded(structure: Structure, x: Tensor, axis: int = 0) -> Tensor:
    """Multiply an array by a series' banded structure matrix along an axis, without forming it."""
    x = pt.moveaxis(x, axis, 0)
    product = x * _along(structure.diagonal, 0, x.ndim)
    for lag in range(1, structure.bands):
        band, zeros = _along(structure.local.diagonal(lag), 0, x.ndim), pt.zeros_like(x[:lag])
        product += pt.concatenate([zeros, band * x[:-lag]]) + pt.concatenate(
            [band * x[lag:], zeros]
        )
    return pt.moveaxis(product, 0, axis)


def _times(structure: Structure, x: Tensor) -> Tensor:
    """Multiply an array by a structure matrix along its last axis."""
    if structure.is_diagonal:
        return x * structure.diagonal
    flat = x.reshape((-1, structure.size))
    product = SparseMap.product(structure.local)(flat)
    if structure.levels is not None and structure.levels.shape[0] <= _FEW_PIECES:
        product += pt.dot(pt.dot(flat, structure.levels.toarray().T), structure.levels.toarray())
    elif structure.levels is not None:
        means = SparseMap.product(structure.levels)
        product += means.transposed(means(flat))
    return product.reshape(x.shape)


class _Contrasts(Transform):
    """Orthonormal coordinates for the values that have no part in any unpenalised direction.

    Along each axis, reflections carry the first unit vectors onto those directions.
    """

    name = "contrasts"

    def __init__(self, factors: list[tuple[int, Precision]]) -> None:
        self.reflections: list[tuple[int, np.ndarray]] = []
        for axis, factor in factors:
            packed, _ = np.linalg.qr(polynomials(factor.size, factor.order), mode="raw")
            normals = np.triu(packed, 1) + np.eye(*packed.shape)
            self.reflections.append(
                (axis, normals / np.linalg.norm(normals, axis=1, keepdims=True))
            )

    def _reflect(self, value: Tensor, normals: np.ndarray) -> Tensor:
        """Apply the Householder reflection I − 2nnᵀ of each normal n along the last axis."""
        for normal in normals:
            value = value - 2 * normal * (value * normal).sum(axis=-1, keepdims=True)
        return value

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the contrasts of a constrained value."""
        for axis, normals in self.reflections:
            last = self._reflect(pt.moveaxis(value, axis, -1), normals)
            value = pt.moveaxis(last[..., len(normals) :], -1, axis)
        return value

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the constrained value that has some contrasts."""
        for axis, normals in self.reflections:
            last = pt.moveaxis(value, axis, -1)
            padded = pt.concatenate([pt.zeros_like(last[..., :1])] * len(normals) + [last], axis=-1)
            value = pt.moveaxis(self._reflect(padded, normals[::-1]), -1, axis)
        return value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return zero, since the map is orthogonal."""
        return pt.zeros_like(value.sum())
