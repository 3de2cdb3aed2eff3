"""A layer's values, from a sparse factor of their conditional precision made at every step.

No one basis suits columns whose mixing parameters differ, or two layers that trade variance. This
is exact for all of them, at a cost that grows faster than the map.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseGaussian, gaussian_modes
from mmodels_pymc.inference.reparam.bases import ColumnBasis, FactorBasis
from mmodels_pymc.inference.reparam.covariance import Factored
from mmodels_pymc.inference.reparam.modes import Noise, apply
from mmodels_pymc.inference.reparam.parameters import coordinates


def draw_factorised(
    name: str, basis: FactorBasis, precisions: list[Tensor], shift: Tensor, noise: Noise | None
) -> tuple[Tensor, Tensor]:
    """Return columns (J, 1, n) and their log-Jacobian. See `gaussian_layer`."""
    weight, score = _evidence(basis, shift)
    information = np.eye(len(weight))[..., None] * weight
    if noise:
        information, score = _less_noise(weight, score, noise)
    x, jacobian = _draw(name, basis, precisions, information, score)
    return x[:, None], jacobian


def draw_columnwise(
    name: str, basis: ColumnBasis, m: Factored, theta: Tensor, shift: Tensor
) -> tuple[Tensor, Tensor]:
    """The same, with a factor for each column of Φ in turn, given the others' latest values.

    That is exact for the prior, and misses only how the counts couple the columns.
    """
    (weight, score), field = _evidence(basis, shift), basis.evidence.field
    field = (field - basis.mean(field))[:, 0]
    starts, residual = pt.dot(m.inverse.T, field), score - weight * field
    multiples, informations = basis.precision.at(theta), pt.dot(m.m**2, weight)
    columns, jacobian = [], (basis.precision.size - 1) * m.log_det
    for k in range(len(weight)):
        row, start, information = m.m[k : k + 1], starts[k : k + 1], informations[k : k + 1]
        precisions = [multiple[k].reshape((1, 1, 1)) for multiple, _ in multiples]
        own = pt.dot(row, residual) + information * start
        column, log_scale = _draw(f"{name}_{k}", basis, precisions, information[None], own)
        columns.append(column)
        residual, jacobian = residual - weight * row.T * (column - start), jacobian + log_scale
    return pt.dot(m.m.T, pt.concatenate(columns))[:, None], jacobian


def _evidence(basis: FactorBasis, shift: Tensor) -> tuple[np.ndarray, Tensor]:
    return basis.weight[:, 0] + 1e-8, basis.score_given(shift)[:, 0]


def _draw(
    name: str, basis: FactorBasis, precisions: list[Tensor], information: Tensor, score: Tensor
) -> tuple[Tensor, Tensor]:
    """Columns (K, n), from their information (K, K, n) and score in each area."""
    size, n_areas, structures = basis.tiles.size, basis.precision.size, basis.precision.structures
    rows, columns = basis.tiles.pairs
    # Both halves of an area's own block go to its lower triangle, so each counts for half.
    halves = (1 + np.eye(size)[..., None]) / 2
    flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
    prior = pt.dot(flat, np.array([each.nearly[rows, columns] for each in structures]))
    prior = prior.reshape((size, size, -1))
    entries = pt.concatenate(
        [(prior[..., :n_areas] + information) * halves, prior[..., n_areas:]], axis=-1
    )
    z = coordinates(name, (size, n_areas))
    x, log_scale, *_ = SparseGaussian(basis.tiles)(entries.ravel(), score.ravel(), z.ravel())
    x = x.reshape((size, n_areas))

    # The level is spare, and gets the normalised density that it has here, given the rest.
    curvature, gradient = information.sum(axis=-1), (apply(information, x) - score).sum(axis=-1)
    for matrix, structure in zip(precisions, structures, strict=True):
        curvature = curvature + matrix[..., 0] * structure.row_sums.sum()
        gradient = gradient + pt.dot(matrix[..., 0], (x * structure.row_sums).sum(axis=-1))
    level, spread = gaussian_modes(curvature[..., None], gradient[:, None], np.zeros((size, 1)))
    return x, log_scale.sum() - (level[:, 0] * gradient).sum() / 2 - spread.sum()


def _less_noise(weight: np.ndarray, score: Tensor, noise: Noise) -> tuple[Tensor, Tensor]:
    """Each area's information (J, J, n) and score, with the noise integrated out."""
    (size, n_areas), boost = weight.shape, noise.boost(weight)
    given = pt.broadcast_to(noise.given(boost * weight)[:, :, None], (size, size, size, n_areas))
    sides = pt.broadcast_to(noise.precision[..., None], (size, size, n_areas)).reshape((size, -1))
    kept = gaussian_modes(given.reshape((size, size, -1)), sides, np.zeros((size, weight.size)))[0]
    kept = kept.reshape((size, size, n_areas))  # (P + W)⁻¹ P, for the noise's precision P
    return (boost * weight)[:, None] * kept, (kept * (boost * score)[:, None]).sum(axis=0)
