"""A basis for several outcomes on a large map, along the principal axes of their signal.

One Cholesky basis suits one ratio of signal to noise. Outcomes that share a spatial pattern have a
strong combination and a faint one, which no one basis serves. So each combination gets its own.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis, CholeskyBasis, PilotEstimate
from mmodels_pymc.inference.reparam.modes import (
    Conditions,
    Noise,
    WithNoise,
    draw_modes,
    gram,
    sheared,
)
from mmodels_pymc.inference.reparam.smoothing import Smoother


class PrincipalBasis(Basis):
    """The outcomes' fields as `axes` times J fields, each with a Cholesky basis of its own.

    Attributes
    ----------
    axes : (J, J)
        The principal axes of the outcomes' smoothed fields, along which they are nearly independent
        under prior and likelihood alike.
    start : (J, n)
        The estimate of each combination's field. It is zero unless the data rule zero out.
    inner : CholeskyBasis
        The bases, with a group for each combination.
    shares : (J, modes)
        Each mode's information, over its combination's total weight.
    """

    def __init__(self, estimate: PilotEstimate, smoother: Smoother) -> None:
        super().__init__(smoother.precision, estimate)
        # With equal total weights, the sampling error is alike in every direction, and does not
        # turn the axes. The weights already have any iid layer integrated out.
        total, dependence = self.total[:, 0], None if smoother.unstructured else smoother.dependence
        whiten = np.sqrt(np.exp(np.log(total).mean()) / total)[:, None]
        scale = np.median(smoother.scale / whiten.ravel())
        typical = Smoother(self.precision, np.array([scale]))
        typical.theta[:], scores = np.median(smoother.theta), whiten * self.score
        weights = np.broadcast_to((whiten**2 * self.weight).mean(axis=0), scores.shape)
        signal = typical.smooth(weights, scores)[:, 0] @ scores[:, 0].T
        self.axes = whiten[:, 0] * np.linalg.eigh(signal)[1]

        weight = (self.axes.T**2 @ self.weight[:, 0])[None]
        score, zeros = (self.axes.T @ self.score[:, 0])[None], np.zeros(weight.shape)
        own = Smoother(self.precision, np.full(len(total), 0.3), dependence)
        own.tune(weight, score)
        self.start = own.smooth(weight, score)[0] * own.detected[:, None]
        rotated = PilotEstimate.of(own, np.asarray, zeros, weight, zeros)
        self.inner = CholeskyBasis(self.precision, rotated)
        self.shares = (self.inner.information / self.inner.total)[0]

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the columns (J, 1, n) and their log-Jacobian, about a Newton step from `start`."""
        inner, start, noise, weight = self.inner, self.start, given.noise, self.weight[:, 0]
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
        both = self._beside_noise(axes, prior, gradient, noise) if noise else None
        system = precision[:, :, None], gradient[:, None], inner.ones.transpose(1, 0, 2)
        modes, jacobian = draw_modes(name, self.weight.shape, *system, both)
        return pt.dot(axes, start + inner.solver.transposed(modes[:, 0]))[:, None], jacobian

    def _beside_noise(self, axes: Tensor, prior: Tensor, score: Tensor, noise: Noise) -> WithNoise:
        """Return each mode's joint precision and score for the iid noise and the layer."""
        inner = self.inner
        squares = (inner.diagonal_of(inner.weight**2) / inner.total**2)[0]
        typical = (squares.sum(axis=0) + 1e-30) / (self.shares.sum(axis=0) + 1e-30)
        weight, relative = self.total[:, 0] * typical, self.shares / typical
        weight = weight * noise.inflation(weight)
        cross = axes.T[..., None] * (np.sqrt(relative)[:, None] * weight)
        own = prior + gram(axes.T, weight, axes.T) * _geometric_means(relative)
        return noise.posterior_precision(weight), cross, own, np.zeros(weight.shape), score


def _geometric_means(diagonals: np.ndarray) -> np.ndarray:
    """Return √(dₐ·d_b), (J, J, n), which stands for diag(BₐᵀSB_b) between two bases."""
    return np.sqrt(diagonals * diagonals[:, None])


def _less_noise(weight: np.ndarray, residual: Tensor, noise: Noise) -> Tensor:
    """Return a weighted residual (J, n) with the noise integrated out at its present variance."""
    inflation = noise.inflation(weight)
    precision = noise.posterior_precision(inflation * weight)
    fitted = gaussian_modes(precision, inflation * residual, np.zeros(weight.shape))[0]
    return pt.dot(noise.precision, fitted)
