"""A layer's values on a large map, drawn along the directions of a `TurnedFrame`.

As in `modes`, each mode is an approximate mean plus H^−½ z. Here that mean is one Newton step from
the directions' estimates.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from mmodels_pymc.graph.covariance import diagonal_of, inverse_root
from mmodels_pymc.graph.frames import TurnedFrame
from mmodels_pymc.graph.modes import Noise, blocks, gram, tie_down
from mmodels_pymc.graph.parameters import coordinates
from mmodels_pymc.tape.ops import gaussian_modes


def draw_turned(
    name: str, frame: TurnedFrame, precisions: list[Any], shift: Any, noise: Noise | None
) -> tuple[TensorVariable, TensorVariable]:
    """Return columns (J, 1, n) and their log-Jacobian. See `gaussian_layer`."""
    inner, axes, start = frame.inner, frame.directions.axes, frame.directions.fields
    size, weight = len(axes), frame.weight[:, 0]
    # Shear the axes, at no change in volume, until the prior makes the directions independent.
    root = inverse_root(pt.dot(axes.T, pt.dot(pt.add(*precisions)[..., 0], axes)), size)[0]
    turn = pt.dot(axes, root / diagonal_of(root))
    turned = [pt.dot(turn.T, pt.dot(p[..., 0], turn)) for p in precisions]

    score = frame.score if shift is None else frame.score - frame.project(shift)
    residual = score[:, 0] - weight * pt.dot(turn, start)
    slope = pt.dot(turn.T, _less_noise(weight, residual, noise) if noise else residual)
    for matrix, structure in zip(turned, frame.layer.structures, strict=True):
        slope -= pt.dot(matrix, (structure.nearly @ start.T).T)
    slope = inner.solver(slope)

    prior = pt.add(*(p[..., None] * _across(x) for p, x in zip(turned, inner.prior, strict=True)))
    information = pt.dot(turn.T, frame.total[:, 0] * turn)[..., None] * _across(frame.shares)
    precision, z = prior + information, coordinates(name, start.shape)
    if noise is None:
        modes, log_scale = gaussian_modes(precision, slope, z)
    else:
        padded = (pt.concatenate([np.zeros(start.shape), rows]) for rows in (slope, z))
        modes, log_scale = gaussian_modes(_beside_noise(frame, turn, prior, noise), *padded)
    modes, jacobian = modes[-size:], log_scale[-size:].sum()
    jacobian += tie_down(
        precision[:, :, None], slope[:, None], modes[:, None], inner.constant[:, None]
    )
    return pt.dot(turn, start + inner.solver.transposed(modes))[:, None], jacobian


def _across(diagonals: np.ndarray) -> np.ndarray:
    """Between two directions' frames, a diagonal is taken as the geometric mean of theirs."""
    return np.sqrt(diagonals * diagonals[:, None])


def _less_noise(weight: np.ndarray, residual: Any, noise: Noise) -> TensorVariable:
    """A weighted residual (J, n) after the noise at its current variance, not the pilot's."""
    boost = noise.boost(weight)
    fitted = gaussian_modes(noise.given(boost * weight), boost * residual, np.zeros(weight.shape))
    return pt.dot(noise.precision, fitted[0])


def _beside_noise(frame: TurnedFrame, turn: Any, prior: Any, noise: Noise) -> TensorVariable:
    """Each mode's precision, after rows for a stand-in for the noise that competes for it."""
    inner = frame.inner
    squares = (inner.diagonal_of(inner.weight**2) / inner.total**2)[0]
    typical = (squares.sum(axis=0) + 1e-30) / (frame.shares.sum(axis=0) + 1e-30)
    weight, reach = frame.total[:, 0] * typical, frame.shares / typical
    weight = weight * noise.boost(weight)
    cross = turn.T[..., None] * (np.sqrt(reach)[:, None] * weight)
    return blocks(noise.given(weight), cross, prior + gram(turn.T, weight, turn.T) * _across(reach))
