"""The small matrices between a layer's columns, one for each mode, and what they depend on.

A mode is one vector of a basis over the areas or periods. See `bases.py`.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, diagonal_of
from mmodels_pymc.graph.matrices import inverse_root
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.covariance import Factored
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.linalg.precision import Precision


@dataclass(frozen=True)
class Noise:
    """The iid layer of BYM or BYM2, as the structured layer's approximation needs it.

    Attributes
    ----------
    precision, to_outcomes : (K, K) and (K, J)
        The prior precision between its columns at this step, and their map to the outcomes.
    variance : (J,)
        Its variance v in the pilot fit.
    """

    precision: Tensor
    to_outcomes: Tensor
    variance: np.ndarray

    def inflation(self, weight: np.ndarray) -> np.ndarray:
        """Return 1/(1 − v·w), which takes weights w = W/(1 + vW), (J, ...), back to W."""
        return 1 / np.maximum(1 - (self.variance * weight.T).T, 1e-6)

    def posterior_precision(self, weight: np.ndarray) -> Tensor:
        """Return the noise's conditional precision (K, K, n), given the working weights (J, n)."""
        return self.precision[..., None] + gram(self.to_outcomes, weight, self.to_outcomes)


@dataclass(frozen=True)
class Conditions:
    """What a layer's conditional posterior depends on, apart from its `PilotEstimate`.

    Attributes
    ----------
    precisions : list of (K, K, G)
        The prior precision is Σₛ precisions[s] ⊗ Sₛ, over the layer's structure matrices S.
    shift : (J, G, n)
        How far the earlier blocks have moved η from the pilot, on the scale of the layer's values.
    m : Factored, optional
        The layer's M, if it has one.
    theta : optional
        The θ of each column of Φ, which only a `ColumnBasis` needs.
    noise : Noise, optional
        An iid layer on the same axis, which is drawn later and is integrated out here.
    later_variance : (G, 1), optional
        For K = 1: a confounded term is drawn later, with this multiple of the prior variance.
    gain : (K, G, 1), optional
        The likelihood's information and score, as a multiple of those in the pilot fit.
    """

    precisions: list[Tensor]
    shift: Tensor
    m: Factored | None = None
    theta: Tensor | None = None
    noise: Noise | None = None
    later_variance: Tensor | None = None
    gain: Tensor | None = None


def matvec(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Multiply matrices (K, K, ...) by vectors (K, ...)."""
    return (matrices * vectors[None]).sum(axis=1)


def inverse_roots(matrices: Tensor, size: int, n: int) -> Tensor:
    """Return the upper triangular R with RRᵀ = A⁻¹, for each of the matrices A (size, size, n)."""
    repeated = pt.broadcast_to(matrices[:, :, None], (size, size, size, n)).reshape(
        (size, size, -1)
    )
    units = np.repeat(np.eye(size), n, axis=1)
    return gaussian_modes(repeated, 0 * units, units)[0].reshape((size, size, n))


def outer_squares(matrices: Tensor) -> Tensor:
    """Return RRᵀ for each of the matrices R (K, K, ...)."""
    return (matrices[:, None] * matrices[None]).sum(axis=2)


def times_columns(matrix: Tensor, columns: np.ndarray) -> Tensor:
    """Multiply each group's matrix (K, K, G) by that group's columns (K, G, n)."""
    if len(columns) == 1 or columns.shape[1] > 1:
        return matvec(matrix[..., None], columns)
    return pt.dot(matrix[..., 0], columns[:, 0])[:, None]


def to_columns(to_outcomes: Tensor, values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return to_outcomes·values, (K, *shape): the score of the columns from the outcomes'."""
    if isinstance(to_outcomes, np.ndarray):
        return values
    return pt.dot(to_outcomes, values.reshape((-1, prod(shape)))).reshape((-1, *shape))


def gram(left: Tensor, weights: np.ndarray, right: Tensor) -> Tensor:
    """Return left·diag(weights)·rightᵀ, (K, K, ...), for weights (J, ...)."""
    if isinstance(left, np.ndarray):
        return np.einsum("aj,j...,bj->ab...", left, weights, right)
    size = left.type.shape[0]
    pairs = (left[:, None] * right[None]).reshape((size * size, len(weights)))
    return to_columns(pairs, weights, weights.shape[1:]).reshape((size, size, *weights.shape[1:]))


# The iid noise and a layer together, in each mode: the noise's precision, the precision between
# the layer and the noise, the layer's precision, and the scores of the noise and of the layer.
type WithNoise = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


def draw_modes(
    name: str,
    layout: tuple[int, ...],
    precision: Tensor,
    score: Tensor,
    ones: Tensor,
    both: WithNoise | None,
) -> tuple[Tensor, Tensor]:
    """Draw modes in the `layout` (K, G, modes) from N(precision⁻¹·score, precision⁻¹).

    With `both`, they are drawn from that joint normal instead, with the noise integrated out.
    Returns them and their log-Jacobian. `ones` is a vector of ones written in the modes, or None if
    the modes do not span the level. If they do, the level's auxiliary density is included.
    """
    size, *shape = layout
    rows, z, system = size, free_variable(name, (size, prod(shape))), (precision, score)
    if both:
        first, cross, second, *scores = both  # Only the lower triangle is read.
        halves = [pt.concatenate(x, axis=1) for x in ((first, cross), (cross, second))]
        system = pt.concatenate(halves), pt.concatenate(scores)
        rows, z = 2 * size, pt.concatenate([pt.zeros_like(z), z])
    matrices, vectors = system[0].reshape((rows, rows, -1)), system[1].reshape((rows, -1))
    modes, log_scale = gaussian_modes(matrices, vectors, z)
    modes, jacobian = modes[-size:].reshape((size, *shape)), log_scale[-size:].sum()
    if ones is not None:
        curvature = (precision * (ones * ones[:, None])).sum(axis=-1)
        gradient = ((matvec(precision, modes) - score) * ones).sum(axis=-1)
        jacobian += auxiliary_level_density(curvature, gradient)
    return modes, jacobian


def auxiliary_level_density(curvature: Tensor, gradient: Tensor) -> Tensor:
    """Return the log-density that is given to the columns' levels, on which nothing depends.

    It is their conditional normal density given the contrasts, (log|C| − gᵀC⁻¹g)/2, from the
    `curvature` C (K, K, G) and the `gradient` g (K, G) of the approximate log-posterior in them. It
    integrates to 1, so the posterior of the contrasts is unchanged.
    """
    level, log_scale = gaussian_modes(curvature, gradient, pt.zeros_like(gradient))
    return -(level * gradient).sum() / 2 - log_scale.sum()


def prior_on_level(precision: Precision, multiples: list[Tensor], x: Tensor) -> tuple[Tensor, ...]:
    """Return the prior precision 1ᵀP1, (K, K, G), of the levels of x, and the gradient 1ᵀPx.

    P is the sum of the `multiples` (K, K, G) times the structure matrices of the `precision`.
    """
    pairs = zip(multiples, precision.structures, strict=True)
    proper = [(p, structure.row_sums) for p, structure in pairs if not structure.order]
    curvature = sum(p * sums.sum() for p, sums in proper)
    return curvature, sum(matvec(p, (x * sums).sum(axis=-1)) for p, sums in proper)


def sheared(axes: np.ndarray, precision: Tensor) -> tuple[Tensor, Tensor]:
    """Return the columns of `axes`, sheared to be independent under a precision, and their sds.

    The shear is unit triangular, so its Jacobian is 1.
    """
    root = inverse_root(pt.dot(axes.T, pt.dot(precision, axes)), len(axes))[0]
    pivots = diagonal_of(root, len(axes))
    return pt.dot(axes, root / pivots), pivots
