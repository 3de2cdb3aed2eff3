"""A layer's values, sampled relative to an approximation of their own conditional posterior.

Mode by mode, the approximation has precision H = prior + information and mean H⁻¹·score.
The sampler moves standard coordinates z, and the mode is that mean plus H^−½ z. This is centred
where counts are many and non-centred where they are few, and it follows the scales as they move.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, diagonal_of
from mmodels_pymc.graph.matrices import inverse_root
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis
from mmodels_pymc.inference.reparam.parameters import coordinates


@dataclass(frozen=True)
class Noise:
    """An iid layer that is drawn later, and takes its share of what the counts say.

    `precision` (K, K) and `loading` (K, J) are its current values; `variance` (J,) is the pilot's.
    """

    precision: Tensor
    loading: Tensor
    variance: np.ndarray

    def boost(self, weight: np.ndarray) -> np.ndarray:
        """The factor by which weights (J, ...) would grow if the pilot had no noise."""
        return 1 / np.maximum(1 - (self.variance * weight.T).T, 1e-6)

    def given(self, weight: np.ndarray) -> Tensor:
        """The noise's precision (K, K, n), given counts of the weights (J, n)."""
        return self.precision[..., None] + gram(self.loading, weight, self.loading)


def draw_in_basis(
    name: str,
    basis: Basis,
    size: int,
    precisions: list[Tensor],
    shift: Tensor,
    loading: Tensor,
    noise: Noise | None = None,
    rival: Tensor = None,
) -> tuple[Tensor, Tensor]:
    """Return `size` columns (K, G, n) and their log-Jacobian. See `gaussian_layer`."""
    if size == 1 or basis.information.shape[1] > 1:
        prior = sum(
            p[..., None] * diagonal for p, diagonal in zip(precisions, basis.prior, strict=True)
        )
    else:
        flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
        prior = pt.dot(flat, np.concatenate(basis.prior)).reshape((size, size, 1, -1))
    seen = basis.score_given(shift)
    remainder: Tensor = 0.0
    if basis.remainders and isinstance(loading, np.ndarray):
        remainder = sum(couple(p, x) for p, x in zip(precisions, basis.remainders, strict=True))
    shape = basis.information.shape[1:]
    information, score = gram(loading, basis.information, loading), _load(loading, seen, shape)
    if rival is not None:
        kept = 1 / (1 + rival * information / prior)
        information, score = information * kept, score * kept[0]
    precision, score = prior + information, score - remainder

    z = coordinates(name, (size, int(np.prod(shape))))
    rows, system = size, (precision, score)
    if noise is not None:
        rows, system = 2 * size, _beside_noise(basis, prior, seen, remainder, loading, noise)
        z = pt.concatenate([pt.zeros_like(z), z])
    matrices, vectors = map(pt.as_tensor, system)
    modes, log_scale = gaussian_modes(
        matrices.reshape((rows, rows, -1)), vectors.reshape((rows, -1)), z
    )
    modes, jacobian = modes[-size:].reshape((size, *shape)), log_scale[-size:].sum()
    if basis.constant is not None:
        jacobian += tie_down(precision, score, modes, basis.constant[None])
    return basis.expand(modes, size), jacobian


def apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Multiply matrices (K, K, ...) by vectors (K, ...)."""
    return (matrices * vectors[None]).sum(axis=1)


def couple(matrix: Tensor, columns: np.ndarray) -> Tensor:
    """Multiply each group's matrix (K, K, G) by its columns (K, G, n)."""
    if len(columns) == 1 or columns.shape[1] > 1:
        return apply(matrix[..., None], columns)
    return pt.dot(matrix[..., 0], columns[:, 0])[:, None]


def _load(loading: Tensor, values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Carry values (J, *shape) from the outcomes to the columns."""
    if isinstance(loading, np.ndarray):
        return values
    return pt.dot(loading, pt.as_tensor(values).reshape((-1, int(np.prod(shape))))).reshape(
        (-1, *shape)
    )


def gram(left: Tensor, weights: np.ndarray, right: Tensor) -> Tensor:
    """left·diag(weights)·rightᵀ, (K, K, ...), for weights (J, ...)."""
    if isinstance(left, np.ndarray):
        return np.einsum("aj,j...,bj->ab...", left, weights, right)
    size = left.type.shape[0]
    pairs = (left[:, None] * right[None]).reshape((size * size, len(weights)))
    return _load(pairs, weights, weights.shape[1:]).reshape((size, size, *weights.shape[1:]))


def _beside_noise(
    basis: Basis, prior: Tensor, score: Tensor, remainder: Tensor, loading: Tensor, noise: Noise
) -> tuple[Tensor, Tensor]:
    """The precision and score of each mode of the noise and of the layer together, in that order.

    The basis's information already allows for the pilot's noise. This undoes that, and lets a
    stand-in for the noise, at its current variance, compete for each mode instead.
    """
    information, shape = basis.information, basis.information.shape[1:]
    reach = np.divide(
        basis.diagonal_of(basis.weight**2),
        information**2,
        out=np.ones(information.shape),
        where=information > 1e-6,
    )
    boost = noise.boost(reach * information)
    information, root = information * boost, np.sqrt(reach)
    cross = gram(loading, information * root, noise.loading)
    first = noise.given((information * reach)[:, 0])[:, :, None]
    second = prior + gram(loading, information, loading)
    parts = (
        _load(noise.loading, score * (boost * root), shape),
        _load(loading, score * boost, shape) - remainder,
    )
    return blocks(first, cross, second), pt.concatenate(parts)


def blocks(first: Tensor, cross: Tensor, second: Tensor) -> Tensor:
    """Join symmetric matrices. Only the lower triangle is read, so the upper block is anything."""
    return pt.concatenate([pt.concatenate(x, axis=1) for x in ((first, cross), (cross, second))])


def tie_down(precision: Tensor, score: Tensor, modes: Tensor, constant: np.ndarray) -> Tensor:
    """Give each column's unused level a normalised density: the approximation's, given the rest.

    `constant` (K, G, modes) has the modes of a field of ones.
    """
    curvature = (precision * (constant * constant[:, None])).sum(axis=-1)
    gradient = ((apply(precision, modes) - score) * constant).sum(axis=-1)
    level, log_scale = gaussian_modes(curvature, gradient, pt.zeros_like(gradient))
    return -(level * gradient).sum() / 2 - log_scale.sum()


def sheared(axes: np.ndarray, precision: Tensor) -> tuple[Tensor, Tensor]:
    """Shear some axes, at no change in volume, until they are independent. Also give their sds."""
    root = inverse_root(pt.dot(axes.T, pt.dot(precision, axes)), len(axes))[0]
    pivots = diagonal_of(root, len(axes))
    return pt.dot(axes, root / pivots), pivots
