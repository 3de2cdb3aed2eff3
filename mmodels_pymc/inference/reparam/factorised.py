"""A layer's values, from a sparse factor of their conditional precision H = LLᵀ at every step.

No fixed basis suits columns whose mixing parameters differ, or two layers that trade variance. A
new factor is exact for all of them, at a cost that grows faster than the map.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseGaussian, gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis, Evidence
from mmodels_pymc.inference.reparam.modes import Conditions, Noise, matvec
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import Tiles


class FactorBasis(Basis):
    """No fixed basis: H is factorised at every step, for all columns together, on these `tiles`."""

    def __init__(self, precision: Precision, evidence: Evidence, tiles: Tiles) -> None:
        super().__init__(precision, evidence)
        self.tiles = tiles

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the columns x = H⁻¹b + L⁻ᵀz, (J, 1, n), and their log-Jacobian."""
        weight, score = self.weight[:, 0] + 1e-8, self.score_given(given.shift)[:, 0]
        information = np.eye(len(weight))[..., None] * weight
        if given.noise:
            information, score = _less_noise(weight, score, given.noise)
        x, jacobian = self._draw_together(name, given.precisions, information, score)
        return x[:, None], jacobian

    def _draw_together(
        self, name: str, precisions: list[Tensor], information: Tensor, score: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return columns (K, n) and their log-Jacobian, from each area's information and score."""
        size, n_areas, structures = self.tiles.size, self.precision.size, self.precision.structures
        rows, columns = self.tiles.pairs
        # Both halves of an area's own block go to its lower triangle, so each counts for half.
        halves = (1 + np.eye(size)[..., None]) / 2
        flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
        prior = pt.dot(
            flat, np.array([each.sparse_approximation[rows, columns] for each in structures])
        )
        prior = prior.reshape((size, size, -1))
        entries = pt.concatenate(
            [(prior[..., :n_areas] + information) * halves, prior[..., n_areas:]], axis=-1
        )
        z = free_variable(name, (size, n_areas))
        x, log_scale, *_ = SparseGaussian(self.tiles)(entries.ravel(), score.ravel(), z.ravel())
        x = x.reshape((size, n_areas))

        # Nothing depends on the level. It gets its conditional density here, given the contrasts.
        curvature, gradient = (
            information.sum(axis=-1),
            (matvec(information, x) - score).sum(axis=-1),
        )
        for matrix, structure in zip(precisions, structures, strict=True):
            curvature = curvature + matrix[..., 0] * structure.row_sums.sum()
            gradient = gradient + pt.dot(matrix[..., 0], (x * structure.row_sums).sum(axis=-1))
        level, spread = gaussian_modes(curvature[..., None], gradient[:, None], np.zeros((size, 1)))
        return x, log_scale.sum() - (level[:, 0] * gradient).sum() / 2 - spread.sum()


class ColumnBasis(FactorBasis):
    """A factor at every step for each column of Φ alone, which is cheaper than one for all.

    That is exact for the prior, and misses only how the likelihood couples the columns.
    """

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return Φ M, (J, 1, n), and its log-Jacobian. Each column is given the others' latest."""
        weight, score = self.weight[:, 0] + 1e-8, self.score_given(given.shift)[:, 0]
        field, m = (self.evidence.field - self.mean(self.evidence.field))[:, 0], given.m
        assert m is not None
        starts, residual = pt.dot(m.inverse.T, field), score - weight * field
        multiples, informations = self.precision.at(given.theta), pt.dot(m.m**2, weight)
        columns, jacobian = [], (self.precision.size - 1) * m.log_det
        for k in range(len(weight)):
            row, start, information = m.m[k : k + 1], starts[k : k + 1], informations[k : k + 1]
            precisions = [multiple[k].reshape((1, 1, 1)) for multiple, _ in multiples]
            own = pt.dot(row, residual) + information * start
            column, log_scale = self._draw_together(
                f"{name}_{k}", precisions, information[None], own
            )
            columns.append(column)
            residual, jacobian = residual - weight * row.T * (column - start), jacobian + log_scale
        return pt.dot(m.m.T, pt.concatenate(columns))[:, None], jacobian


def _less_noise(weight: np.ndarray, score: Tensor, noise: Noise) -> tuple[Tensor, Tensor]:
    """Return each area's information (J, J, n) and score, with the iid noise integrated out."""
    (size, n_areas), inflation = weight.shape, noise.inflation(weight)
    posterior = noise.posterior_precision(inflation * weight)[:, :, None]
    posterior = pt.broadcast_to(posterior, (size, size, size, n_areas)).reshape((size, size, -1))
    priors = pt.broadcast_to(noise.precision[..., None], (size, size, n_areas)).reshape((size, -1))
    kept = gaussian_modes(posterior, priors, np.zeros((size, weight.size)))[0]
    kept = kept.reshape((size, size, n_areas))  # (P + W)⁻¹ P, for the noise's precision P
    return (inflation * weight)[:, None] * kept, (kept * (inflation * score)[:, None]).sum(axis=0)
