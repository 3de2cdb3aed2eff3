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

from mmodels_pymc.graph.covariance import diagonal_of, inverse_root
from mmodels_pymc.graph.frames import Frame, SparseFrame, TurnedFrame
from mmodels_pymc.graph.parameters import coordinates
from mmodels_pymc.tape.ops import gaussian_modes

_FADE = 0.05  # The share of the pilot's variance at which a leak has faded by half.


@dataclass(frozen=True)
class Noise:
    """An iid layer that is drawn later, and takes its share of what the counts say.

    `precision` (K, K) and `loading` (K, J) are its current values; `variance` (J,) is the pilot's.
    """

    precision: Any
    loading: Any
    variance: np.ndarray


def draw_in_frame(
    name: str,
    frame: Frame,
    size: int,
    precisions: list[Any],
    shift: Any,
    loading: Any,
    noise: Noise | None,
) -> tuple[TensorVariable, TensorVariable]:
    """Return `size` columns (K, G, n) and the log-Jacobian, for `gaussian_layer`."""
    full_rank = isinstance(loading, np.ndarray)
    if size == 1:
        prior = sum(
            p[..., None] * diagonal for p, diagonal in zip(precisions, frame.prior, strict=True)
        )
    else:
        flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
        prior = pt.dot(flat, np.concatenate(frame.prior)).reshape((size, size, 1, -1))
    score = frame.score if shift is None else frame.score - frame.project(shift)
    leak = _leak(frame, precisions, size) if frame.leaks and full_rank else 0.0
    modes, jacobian = _draw_modes(name, frame, size, prior, score, leak, loading, noise)
    return frame.expand(modes, size), jacobian


def draw_turned(
    name: str, frame: TurnedFrame, precisions: list[Any], shift: Any
) -> tuple[TensorVariable, TensorVariable]:
    """The same along the frame's directions. The mean is a Newton step from their estimates."""
    inner, axes, start = frame.inner, frame.directions.axes, frame.directions.fields
    size, total = len(axes), frame.total[:, 0]
    # Shear the axes, at no change in volume, until the prior makes the directions independent.
    root = inverse_root(pt.dot(axes.T, pt.dot(sum(precisions)[..., 0], axes)), size)[0]
    turn = pt.dot(axes, root / diagonal_of(root))
    turned = [pt.dot(turn.T, pt.dot(p[..., 0], turn)) for p in precisions]

    score = frame.score if shift is None else frame.score - frame.project(shift)
    slope = pt.dot(turn.T, score[:, 0] - frame.weight[:, 0] * pt.dot(turn, start))
    for precision, structure in zip(turned, frame.layer.structures, strict=True):
        slope -= pt.dot(precision, (structure.nearly @ start.T).T)

    # Between two directions' frames, a diagonal is taken as the geometric mean of theirs.
    matrices = [*turned, pt.dot(turn.T, total * turn)]
    diagonals = [*inner.prior, (inner.information / inner.total)[0]]
    curvature = sum(
        matrix[..., None] * np.sqrt(diagonal * diagonal[:, None])
        for matrix, diagonal in zip(matrices, diagonals, strict=True)
    )
    z = coordinates(name, start.shape)
    slope = inner.solver(slope)
    modes, log_scale = gaussian_modes(curvature, slope, z)
    level = _tie_modes(
        curvature[:, :, None], slope[:, None], modes[:, None], inner.constant[:, None]
    )
    return pt.dot(turn, start + inner.solver.transposed(modes))[:, None], log_scale.sum() + level


def couple(matrix: Any, columns: Any, size: int) -> TensorVariable:
    """Multiply each group's matrix (K, K, G) by its `size` columns (K, G, n)."""
    if size == 1:
        return matrix[0, ..., None] * columns
    return pt.dot(matrix[..., 0], columns[:, 0])[:, None]  # Coupled columns come in one group.


def _leak(frame: Frame, precisions: list[Any], size: int) -> Any:
    """The pull on the pilot's field that a sparse frame's diagonal misses.

    It fades in any direction whose variance falls far below the pilot's, as when two outcomes
    approach a correlation of 1. There the field must shrink to zero, not to the pilot's.
    """
    if size > 1:
        at_pilot = np.diag(frame.evidence.precisions.sum(axis=(1, 2)))
        repeated = (at_pilot[..., None] + _FADE * sum(precisions)) * np.ones(size)
        fading = gaussian_modes(repeated, at_pilot, np.zeros((size, size)))[0].T
        precisions = [pt.dot(fading, p[..., 0])[..., None] for p in precisions]
    return sum(couple(p, x, size) for p, x in zip(precisions, frame.leaks, strict=True))


def load(loading: Any, values: Any, shape: tuple[int, ...]) -> Any:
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
    return load(pairs, weights, weights.shape[1:]).reshape((size, size, *weights.shape[1:]))


def _draw_modes(
    name: str,
    frame: Frame,
    size: int,
    prior: Any,
    score: Any,
    leak: Any,
    loading: Any,
    noise: Noise | None,
) -> tuple[TensorVariable, TensorVariable]:
    information, shape = frame.information, frame.information.shape[1:]
    z = coordinates(name, (size, int(np.prod(shape))))
    if noise is None:
        precision, score = (
            prior + gram(loading, information, loading),
            load(loading, score, shape) - leak,
        )
    else:
        # The frame's information already allows for the pilot's noise. Undo that, and let a
        # stand-in for the noise, at its current variance, compete for each mode instead.
        reach = np.divide(
            frame.diagonal_of(frame.weight**2),
            information**2,
            out=np.ones(information.shape),
            where=information > 1e-6,
        )
        boost = 1 / np.maximum(1 - reach * noise.variance[:, None, None] * information, 1e-6)
        information, root = information * boost, np.sqrt(reach)
        cross = gram(loading, information * root, noise.loading)
        first = (
            gram(noise.loading, information * reach, noise.loading)
            + noise.precision[..., None, None]
        )
        second = prior + gram(loading, information, loading)
        # Only the lower triangle is read, so the upper block can be anything.
        precision = pt.concatenate(
            [pt.concatenate([a, b], axis=1) for a, b in ((first, cross), (cross, second))]
        )
        parts = (
            load(noise.loading, score * (boost * root), shape),
            load(loading, score * boost, shape) - leak,
        )
        score, z = pt.concatenate(parts), pt.concatenate([pt.zeros_like(z), z])
    rows = size if noise is None else 2 * size
    flat = (
        pt.as_tensor(precision).reshape((rows, rows, -1)),
        pt.as_tensor(score).reshape((rows, -1)),
    )
    modes, log_scale = gaussian_modes(*flat, z)
    modes, jacobian = modes[-size:].reshape((size, *shape)), log_scale[-size:].sum()
    if noise is None and isinstance(frame, SparseFrame):
        jacobian += _tie_modes(precision, score, modes, frame.constant[None])
    return modes, jacobian


def _tie_modes(precision: Any, score: Any, modes: Any, constant: np.ndarray) -> TensorVariable:
    """The approximation's own density for each column's level, which no other term uses.

    `constant` (K, G, modes) has the modes of a field of ones.
    """
    pull = (((precision * modes[None]).sum(axis=1) - score) * constant).sum(axis=-1)
    return tie((precision * (constant * constant[:, None])).sum(axis=-1), pull)


def tie(stiffness: Any, pull: Any) -> TensorVariable:
    """The normal log-density of levels (K, G), from its curvature (K, K, G) and downward slope."""
    level, log_scale = gaussian_modes(stiffness, pull, pt.zeros_like(pull))
    return -(level * pull).sum() / 2 - log_scale.sum()
