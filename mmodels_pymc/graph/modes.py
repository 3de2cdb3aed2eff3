"""A layer's values, sampled relative to an approximation of their own conditional posterior.

Mode by mode, the approximation has precision H = prior + information and mean H⁻¹·score.
The sampler moves standard coordinates z, and the mode is that mean plus H^−½ z. This is centred
where counts are many and non-centred where they are few, and it follows the scales as they move.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from mmodels_pymc.graph.frames import Frame
from mmodels_pymc.graph.parameters import coordinates
from mmodels_pymc.tape.ops import gaussian_modes


@dataclass(frozen=True)
class Noise:
    """An iid layer that is drawn later, and takes its share of what the counts say.

    `precision` (K, K) and `loading` (K, J) are its current values; `variance` (J,) is the pilot's.
    """

    precision: Any
    loading: Any
    variance: np.ndarray

    def boost(self, weight: np.ndarray) -> np.ndarray:
        """The factor by which weights (J, ...) would grow if the pilot had no noise."""
        return 1 / np.maximum(1 - (self.variance * weight.T).T, 1e-6)

    def given(self, weight: np.ndarray) -> TensorVariable:
        """The noise's precision (K, K, n), given counts of the weights (J, n)."""
        return self.precision[..., None] + gram(self.loading, weight, self.loading)


def draw_in_frame(
    name: str,
    frame: Frame,
    size: int,
    precisions: list[Any],
    shift: Any,
    loading: Any,
    noise: Noise | None,
) -> tuple[TensorVariable, TensorVariable]:
    """Return `size` columns (K, G, n) and their log-Jacobian. See `gaussian_layer`."""
    if size == 1:
        prior = sum(
            p[..., None] * diagonal for p, diagonal in zip(precisions, frame.prior, strict=True)
        )
    else:
        flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
        prior = pt.dot(flat, np.concatenate(frame.prior)).reshape((size, size, 1, -1))
    seen = frame.score if shift is None else frame.score - frame.project(shift)
    leak: Any = 0.0
    if frame.leaks and isinstance(loading, np.ndarray):
        leak = sum(couple(p, x, size) for p, x in zip(precisions, frame.leaks, strict=True))
    shape = frame.information.shape[1:]
    precision = prior + gram(loading, frame.information, loading)
    score = _load(loading, seen, shape) - leak

    z = coordinates(name, (size, int(np.prod(shape))))
    rows, system = size, (precision, score)
    if noise is not None:
        rows, system = 2 * size, _beside_noise(frame, prior, seen, leak, loading, noise)
        z = pt.concatenate([pt.zeros_like(z), z])
    matrices, vectors = map(pt.as_tensor, system)
    modes, log_scale = gaussian_modes(
        matrices.reshape((rows, rows, -1)), vectors.reshape((rows, -1)), z
    )
    modes, jacobian = modes[-size:].reshape((size, *shape)), log_scale[-size:].sum()
    if frame.constant is not None:
        jacobian += tie_down(precision, score, modes, frame.constant[None])
    return frame.expand(modes, size), jacobian


def apply(matrices: Any, vectors: Any) -> TensorVariable:
    """Multiply matrices (K, K, ...) by vectors (K, ...)."""
    return (matrices * vectors[None]).sum(axis=1)


def couple(matrix: Any, columns: Any, size: int) -> TensorVariable:
    """Multiply each group's matrix (K, K, G) by its `size` columns (K, G, n)."""
    if size == 1:
        return matrix[0, ..., None] * columns
    return pt.dot(matrix[..., 0], columns[:, 0])[:, None]  # Coupled columns come in one group.


def _load(loading: Any, values: Any, shape: tuple[int, ...]) -> Any:
    """Carry values (J, *shape) from the outcomes to the columns."""
    if isinstance(loading, np.ndarray):
        return values
    return pt.dot(loading, pt.as_tensor(values).reshape((-1, int(np.prod(shape))))).reshape(
        (-1, *shape)
    )


def gram(left: Any, weights: np.ndarray, right: Any) -> Any:
    """left·diag(weights)·rightᵀ, (K, K, ...), for weights (J, ...)."""
    if isinstance(left, np.ndarray):
        return np.einsum("aj,j...,bj->ab...", left, weights, right)
    size = left.type.shape[0]
    pairs = (left[:, None] * right[None]).reshape((size * size, len(weights)))
    return _load(pairs, weights, weights.shape[1:]).reshape((size, size, *weights.shape[1:]))


def _beside_noise(
    frame: Frame, prior: Any, score: Any, leak: Any, loading: Any, noise: Noise
) -> tuple[TensorVariable, TensorVariable]:
    """The precision and score of each mode of the noise and of the layer together, in that order.

    The frame's information already allows for the pilot's noise. This undoes that, and lets a
    stand-in for the noise, at its current variance, compete for each mode instead.
    """
    information, shape = frame.information, frame.information.shape[1:]
    reach = np.divide(
        frame.diagonal_of(frame.weight**2),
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
        _load(loading, score * boost, shape) - leak,
    )
    return blocks(first, cross, second), pt.concatenate(parts)


def blocks(first: Any, cross: Any, second: Any) -> TensorVariable:
    """Join symmetric matrices. Only the lower triangle is read, so the upper block is anything."""
    return pt.concatenate([pt.concatenate(x, axis=1) for x in ((first, cross), (cross, second))])


def tie_down(precision: Any, score: Any, modes: Any, constant: np.ndarray) -> TensorVariable:
    """Give each column's unused level a normalised density: the approximation's, given the rest.

    `constant` (K, G, modes) has the modes of a field of ones.
    """
    stiffness = (precision * (constant * constant[:, None])).sum(axis=-1)
    pull = ((apply(precision, modes) - score) * constant).sum(axis=-1)
    level, log_scale = gaussian_modes(stiffness, pull, pt.zeros_like(pull))
    return -(level * pull).sum() / 2 - log_scale.sum()
