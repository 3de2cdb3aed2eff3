"""A layer's values, from a sparse factor of their conditional precision H = LLᵀ at every step.

No fixed basis suits columns whose mixing parameters differ, or two layers that trade variance. A
new factor is exact for all of them, at a cost that grows faster than the map.
"""

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseGaussian, gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis, PilotEstimate
from mmodels_pymc.inference.reparam.modes import (
    Conditions,
    Noise,
    auxiliary_level_density,
    matvec,
    prior_on_level,
)
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import SIDE, Tiles


class FactorBasis(Basis):
    """No fixed basis: H is factorised at every step, for `size` columns together.

    Attributes
    ----------
    pairs : two arrays of areas
        Each area with itself, and then each pair of neighbours once.
    tiles : Tiles
        The storage of H. Its unknowns are in the order (column, area), and its entries in the order
        (column, column, pair).
    """

    def __init__(self, precision: Precision, estimate: PilotEstimate, size: int) -> None:
        super().__init__(precision, estimate)
        own, below = np.arange(precision.size), sparse.tril(precision.links, k=-1, format="coo")
        self.size, self.pairs = size, (np.r_[own, below.row], np.r_[own, below.col])
        starts = precision.size * np.arange(size)[:, None]
        first, second = (starts + areas for areas in self.pairs)
        rows, columns = np.broadcast_arrays(first[:, None], second)
        # An area's unknowns stay together, and fill whole tiles if that wastes only one slot.
        width = size + (size % SIDE == SIDE - 1)
        slots = np.arange(size)[:, None] + width * precision.pattern.slots
        self.tiles = Tiles(slots.ravel(), rows.ravel(), columns.ravel())

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the columns x = H⁻¹b + L⁻ᵀz, (J, 1, n), and their log-Jacobian."""
        weight, score = self.weight[:, 0] + 1e-8, self.score_given(given.shift)[:, 0]
        information = np.eye(len(weight))[..., None] * weight
        if given.gain is not None:
            information, score = information * given.gain, score * given.gain[:, 0]
        if given.noise:
            information, score = _less_noise(weight, score, given.noise)
        x, jacobian = self._draw_together(name, given.precisions, information, score)
        return x[:, None], jacobian

    def _draw_together(
        self, name: str, precisions: list[Tensor], information: Tensor, score: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return columns (K, n) and their log-Jacobian, from each area's information and score."""
        size, n_areas = self.size, self.precision.size
        structures = [each.sparse_approximation[self.pairs] for each in self.precision.structures]
        flat = pt.concatenate(precisions, axis=-1).reshape((size * size, -1))
        prior = pt.dot(flat, np.array(structures)).reshape((size, size, -1))
        # Both halves of an area's own block go to its lower triangle, so each counts for half.
        own = (prior[..., :n_areas] + information) * ((1 + np.eye(size)[..., None]) / 2)
        entries = pt.concatenate([own, prior[..., n_areas:]], axis=-1)
        z = free_variable(name, (size, n_areas))
        x, log_scale, *_ = SparseGaussian(self.tiles)(entries.ravel(), score.ravel(), z.ravel())
        x = x.reshape((size, n_areas))
        curvature, gradient = prior_on_level(self.precision, precisions, x[:, None])
        curvature += information.sum(axis=-1)[..., None]
        gradient += (matvec(information, x) - score).sum(axis=-1)[:, None]
        return x, log_scale.sum() + auxiliary_level_density(curvature, gradient)


class ColumnBasis(FactorBasis):
    """A factor at every step for each column of Φ alone, which is cheaper than one for all.

    That is exact for the prior, and misses only how the likelihood couples the columns.
    """

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return Φ M, (J, 1, n), and its log-Jacobian. Each column is given the others' latest."""
        weight, score = self.weight[:, 0] + 1e-8, self.score_given(given.shift)[:, 0]
        field, m = (self.estimate.field - self.mean(self.estimate.field))[:, 0], given.m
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
