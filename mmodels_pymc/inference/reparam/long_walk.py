"""A long second-order random walk, from a banded factor at every step.

Over T periods the eigenvalues of its structure R run from about (4.7/T)⁴ to 16. So as σ nears zero,
R/σ² + W is positive definite in theory and not in double precision. The walk is therefore drawn
under a prior precision that levels off before that, and then shrunk by what was left out.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.matrices import inverse_root
from mmodels_pymc.inference.reparam.factorised import FactorBasis
from mmodels_pymc.inference.reparam.modes import Conditions
from mmodels_pymc.inference.reparam.smoothing import most_precision
from mmodels_pymc.linalg.matrices import polynomials


class WalkBasis(FactorBasis):
    """A `FactorBasis` for RW2, in which both the level and the slope are auxiliary variables."""

    def draw(self, name: str, given: Conditions) -> tuple[Tensor, Tensor]:
        """Return the columns A·x less their slopes, (J, 1, T), and their log-Jacobian.

        x is drawn under the precision AᵀPA between the columns, in place of the prior's P.
        """
        weight, time = self.weight[:, 0] + 1e-8, polynomials(self.precision.size, 2)[:, 1]
        line = time - (weight @ time / weight.sum(axis=1))[:, None]
        line /= np.sqrt(np.sum(weight * line**2, axis=1, keepdims=True))
        # Rounding in the factor would turn a steep slope into noise, and the prior ignores it.
        score = self.score_given(given.shift)[:, 0]
        score -= weight * line * (line * score).sum(axis=1, keepdims=True)
        score -= weight * (score.sum(axis=1) / weight.sum(axis=1))[:, None]

        prior = given.precisions[0][..., 0]
        shrinkage, log_det = _levelling(prior, most_precision(self.precision, weight))
        levelled = pt.dot(shrinkage.T, pt.dot(prior, shrinkage))[..., None]
        information = np.eye(len(weight))[..., None] * weight
        x, jacobian = self._draw_together(name, [levelled], information, score)
        slopes = (weight * line * x).sum(axis=1)  # Each is a standard normal, given the rest.
        x -= pt.dot(x, time / (time @ time))[:, None] * time
        jacobian += (len(time) - 2) * log_det - (slopes**2).sum() / 2
        return pt.dot(shrinkage, x)[:, None], jacobian


def _levelling(precision: Tensor, most: np.ndarray) -> tuple[Tensor, Tensor]:
    """Return A and log|A| with AᵀPA = (P⁻¹ + diag(1/most))⁻¹: the `precision` P, capped at `most`.

    With P = RRᵀ and I + Rᵀ·diag(1/most)·R = SSᵀ, it is A = R⁻ᵀS⁻¹Rᵀ. That is about I if P is small.
    """
    inverse, _ = inverse_root(precision, len(most))
    root = pt.dot(precision, inverse)
    damped, log_det = inverse_root(np.eye(len(most)) + pt.dot(root.T / most, root), len(most))
    return pt.dot(inverse, pt.dot(root, damped).T), -log_det
