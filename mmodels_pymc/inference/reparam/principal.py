"""A basis for several outcomes on a large map, along the principal axes of their signal.

One Cholesky basis suits one ratio of signal to noise. Outcomes that share a spatial pattern have a
strong combination and a faint one, which no one basis serves. So each combination gets its own.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis, CholeskyBasis, Evidence
from mmodels_pymc.inference.reparam.modes import (
    Conditions,
    Noise,
    auxiliary_level_density,
    block_matrix,
    gram,
    sheared,
)
from mmodels_pymc.inference.reparam.parameters import free_variable
from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.statement import AxisPrior


class PrincipalBasis(Basis):
    """The outcomes' fields as `axes` times J fields, each with a Cholesky basis of its own.

    Attributes
    ----------
    axes : (J, J)
        Combinations of the outcomes that are nearly independent under prior and likelihood alike.
    start : (J, n)
        The estimate of each combination's field. It is zero unless the data rule zero out.
    inner : CholeskyBasis
        The bases, with a group for each combination.
    shares : (J, modes)
        Each mode's information, over its combination's total weight.
    """

    def __init__(self, precision: Precision, evidence: Evidence, smoothers: list[Smoother]) -> None:
        super().__init__(precision, evidence)
        self.axes, prior = _principal_axes(smoothers, self.weight[:, 0], self.score[:, 0])
        weight, score = self.axes.T**2 @ self.weight[:, 0], self.axes.T @ self.score[:, 0]
        own, self.start = [Smoother(prior) for _ in smoothers], np.zeros(weight.shape)
        for k, smoother in enumerate(own):
            smoother.tune(weight[[k]], score[[k]])
            if smoother.detected:
                self.start[k] = smoother.smooth(weight[[k]], score[[k]])[0]
        zeros = np.zeros((1, *weight.shape))
        precisions = np.array([[smoother.precisions for smoother in own]])
        detected = np.array([[[smoother.detected] for smoother in own]])
        self.inner = CholeskyBasis(
            precision, Evidence(zeros, weight[None], zeros, precisions, detected)
        )
        self.shares = (self.inner.information / self.inner.total)[0]

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the columns (J, 1, n) and their log-Jacobian, about a Newton step from `start`."""
        inner, start, noise = self.inner, self.start, given.noise
        size, weight = len(self.axes), self.weight[:, 0]
        axes = sheared(self.axes, pt.add(*given.precisions)[..., 0])[0]
        rotated = [pt.dot(axes.T, pt.dot(p[..., 0], axes)) for p in given.precisions]

        residual = self.score_given(given.shift)[:, 0] - weight * pt.dot(axes, start)
        gradient = pt.dot(axes.T, _less_noise(weight, residual, noise) if noise else residual)
        for matrix, structure in zip(rotated, self.precision.structures, strict=True):
            gradient -= pt.dot(matrix, (structure.sparse_approximation @ start.T).T)
        gradient = inner.solver(gradient)

        pairs = zip(rotated, inner.prior, strict=True)
        prior = pt.add(*(p[..., None] * _geometric_means(x) for p, x in pairs))
        totals = pt.dot(axes.T, self.total[:, 0] * axes)
        precision = prior + totals[..., None] * _geometric_means(self.shares)
        z = free_variable(name, start.shape)
        if noise is None:
            modes, log_scale = gaussian_modes(precision, gradient, z)
        else:
            padded = (pt.concatenate([np.zeros(start.shape), rows]) for rows in (gradient, z))
            modes, log_scale = gaussian_modes(self._joint_precision(axes, prior, noise), *padded)
        modes, jacobian = modes[-size:], log_scale[-size:].sum()
        jacobian += auxiliary_level_density(
            precision[:, :, None], gradient[:, None], modes[:, None], inner.constant[:, None]
        )
        return pt.dot(axes, start + inner.solver.transposed(modes))[:, None], jacobian

    def _joint_precision(self, axes: Tensor, prior: Tensor, noise: Noise) -> Tensor:
        """Return each mode's precision (2J, 2J, n) for the iid noise and the layer, in order."""
        inner = self.inner
        squares = (inner.diagonal_of(inner.weight**2) / inner.total**2)[0]
        typical = (squares.sum(axis=0) + 1e-30) / (self.shares.sum(axis=0) + 1e-30)
        weight, relative = self.total[:, 0] * typical, self.shares / typical
        weight = weight * noise.inflation(weight)
        cross = axes.T[..., None] * (np.sqrt(relative)[:, None] * weight)
        own = prior + gram(axes.T, weight, axes.T) * _geometric_means(relative)
        return block_matrix(noise.posterior_precision(weight), cross, own)


def _principal_axes(
    smoothers: list[Smoother], weight: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, AxisPrior]:
    """Return the principal axes (J, J) of the outcomes' smoothed fields, and a prior along them.

    The outcomes are first scaled to have equal total `weight`. The sampling error is then alike in
    every direction, and does not turn the axes.
    """
    total = weight.sum(axis=1) + 1e-12
    whiten = np.sqrt(np.exp(np.log(total).mean()) / total)[:, None]
    scores, weights = whiten * score, np.tile((whiten**2 * weight).mean(axis=0), (len(total), 1))
    prior = smoothers[0].prior
    if prior.unstructured:  # The weights already have the iid layer integrated out.
        prior = AxisPrior(prior.precision)
    typical = Smoother(
        prior,
        np.median([smoother.scale for smoother in smoothers] / whiten[:, 0]),
        np.median([smoother.theta for smoother in smoothers]),
    )
    return whiten * np.linalg.eigh(typical.smooth(weights, scores)[0] @ scores.T)[1], prior


def _geometric_means(diagonals: np.ndarray) -> np.ndarray:
    """Return √(dₐ·d_b), (J, J, n), which stands for diag(BₐᵀSB_b) between two bases."""
    return np.sqrt(diagonals * diagonals[:, None])


def _less_noise(weight: np.ndarray, residual: Tensor, noise: Noise) -> Tensor:
    """Return a weighted residual (J, n) with the noise integrated out at its present variance."""
    inflation = noise.inflation(weight)
    precision = noise.posterior_precision(inflation * weight)
    fitted = gaussian_modes(precision, inflation * residual, np.zeros(weight.shape))[0]
    return pt.dot(noise.precision, fitted)
