"""A layer's values on a large map, drawn along the directions of a `PrincipalBasis`.

As in `modes`, each mode is an approximate mean plus H^−½ z. Here that mean is one Newton step from
the directions' estimates.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.bases import PrincipalBasis
from mmodels_pymc.inference.reparam.modes import Noise, blocks, gram, sheared, tie_down
from mmodels_pymc.inference.reparam.parameters import coordinates


def draw_principal(
    name: str, basis: PrincipalBasis, precisions: list[Tensor], shift: Tensor, noise: Noise | None
) -> tuple[Tensor, Tensor]:
    """Return columns (J, 1, n) and their log-Jacobian. See `gaussian_layer`."""
    inner, axes, start = basis.inner, basis.directions.axes, basis.directions.fields
    size, weight = len(axes), basis.weight[:, 0]
    rotation = sheared(axes, pt.add(*precisions)[..., 0])[0]
    rotated = [pt.dot(rotation.T, pt.dot(p[..., 0], rotation)) for p in precisions]

    residual = basis.score_given(shift)[:, 0] - weight * pt.dot(rotation, start)
    slope = pt.dot(rotation.T, _less_noise(weight, residual, noise) if noise else residual)
    for matrix, structure in zip(rotated, basis.precision.structures, strict=True):
        slope -= pt.dot(matrix, (structure.nearly @ start.T).T)
    slope = inner.solver(slope)

    prior = pt.add(*(p[..., None] * _across(x) for p, x in zip(rotated, inner.prior, strict=True)))
    information = pt.dot(rotation.T, basis.total[:, 0] * rotation)[..., None] * _across(
        basis.shares
    )
    precision, z = prior + information, coordinates(name, start.shape)
    if noise is None:
        modes, log_scale = gaussian_modes(precision, slope, z)
    else:
        padded = (pt.concatenate([np.zeros(start.shape), rows]) for rows in (slope, z))
        modes, log_scale = gaussian_modes(_beside_noise(basis, rotation, prior, noise), *padded)
    modes, jacobian = modes[-size:], log_scale[-size:].sum()
    jacobian += tie_down(
        precision[:, :, None], slope[:, None], modes[:, None], inner.constant[:, None]
    )
    return pt.dot(rotation, start + inner.solver.transposed(modes))[:, None], jacobian


def _across(diagonals: np.ndarray) -> np.ndarray:
    """Between two directions' bases, a diagonal is taken as the geometric mean of theirs."""
    return np.sqrt(diagonals * diagonals[:, None])


def _less_noise(weight: np.ndarray, residual: Tensor, noise: Noise) -> Tensor:
    """A weighted residual (J, n) after the noise at its current variance, not the pilot's."""
    boost = noise.boost(weight)
    fitted = gaussian_modes(noise.given(boost * weight), boost * residual, np.zeros(weight.shape))
    return pt.dot(noise.precision, fitted[0])


def _beside_noise(basis: PrincipalBasis, rotation: Tensor, prior: Tensor, noise: Noise) -> Tensor:
    """Each mode's precision, after rows for a stand-in for the noise that competes for it."""
    inner = basis.inner
    squares = (inner.diagonal_of(inner.weight**2) / inner.total**2)[0]
    typical = (squares.sum(axis=0) + 1e-30) / (basis.shares.sum(axis=0) + 1e-30)
    weight, reach = basis.total[:, 0] * typical, basis.shares / typical
    weight = weight * noise.boost(weight)
    cross = rotation.T[..., None] * (np.sqrt(reach)[:, None] * weight)
    return blocks(
        noise.given(weight), cross, prior + gram(rotation.T, weight, rotation.T) * _across(reach)
    )
