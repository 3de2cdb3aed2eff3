"""A Gaussian layer on one axis: the choice of its basis, and the drawing of its level."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.arrays import Tensor, static_shape
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam import bases
from mmodels_pymc.inference.reparam.bases import Basis, CholeskyBasis, EigenBasis, Evidence
from mmodels_pymc.inference.reparam.factorised import ColumnBasis, FactorBasis
from mmodels_pymc.inference.reparam.modes import Conditions, matvec
from mmodels_pymc.inference.reparam.parameters import add_jacobian, free_variable
from mmodels_pymc.inference.reparam.principal import PrincipalBasis
from mmodels_pymc.inference.reparam.smoothing import Smoother
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import Tiles

_LONGER = 4  # A series keeps to eigenvectors for longer: beside an interaction, a factor is poor.
_NEARLY_INTRINSIC = 0.9  # From this θ up, the shape of a precision hardly changes.


@dataclass(frozen=True)
class Level:
    """The likelihood of the columns' levels: N(`target`, `information`⁻¹), (K, G) and (K, K, G)."""

    information: Tensor
    target: Tensor


def draw_columns(name: str, basis: Basis, given: Conditions, level: Level | None = None) -> Tensor:
    """Draw and return a layer's columns (K, G, n), and add their log-Jacobian to the model.

    The basis gives the contrasts. Under an intrinsic prior the columns then sum to zero. Otherwise
    their level is drawn given the contrasts, from the prior and from any likelihood in `level`.
    """
    x, jacobian = basis.draw(name, given)
    proper = [
        (p, s.row_sums)
        for p, s in zip(given.precisions, basis.precision.structures, strict=True)
        if not s.order
    ]
    if proper:
        # The level's prior precision 1ᵀP1, (K, K, G), and the gradient 1ᵀPx, (K, G).
        curvature = sum(p * sums.sum() for p, sums in proper)
        gradient = sum(matvec(p, (x * sums).sum(axis=-1)) for p, sums in proper)
        if level is not None:
            curvature = curvature + level.information
            gradient = gradient - matvec(level.information, level.target - basis.mean(x)[..., 0])
        size = static_shape(given.m.to_outcomes if given.m else basis.weight)[0]
        assert size is not None
        z = free_variable(f"{name}_level", (size, basis.weight.shape[1]))
        height, log_scale = gaussian_modes(curvature, -gradient, z)
        x, jacobian = x + height[..., None], jacobian + log_scale.sum()
    else:
        x = x - x.mean(axis=-1, keepdims=True)
    add_jacobian(name, jacobian)
    return x


def _columns_differ(precision: Precision, evidence: Evidence, smoothers: list[Smoother]) -> bool:
    """Whether the columns' θ's may be far apart, while the prior outweighs the likelihood.

    A fixed basis then fails, since it whitens the prior at one θ only.
    """
    dependence = smoothers[0].prior.dependence
    if not dependence or dependence.shared or len(precision.structures) == 1:
        return False
    prior = evidence.precisions @ [structure.diagonal for structure in precision.structures]
    share = np.mean(evidence.weight / (evidence.weight + prior))
    return share < 0.5 and min(smoother.theta for smoother in smoothers) < _NEARLY_INTRINSIC


def basis_for(
    precision: Precision, evidence: Evidence, smoothers: list[Smoother] | None = None
) -> Basis:
    """Return the basis that suits a layer's structure and size.

    `smoothers` are the pilot's, and are given only for a main effect's first layer at full rank.
    """
    if precision.is_diagonal:
        return Basis(precision, evidence)
    if smoothers and (smoothers[0].prior.dependence or smoothers[0].prior.unstructured):
        tiles = Tiles(precision.links, precision.pattern, len(smoothers))
        if tiles.products <= bases.MOST_PRODUCTS:
            return FactorBasis(precision, evidence, tiles)
        if precision.size > matrices.DENSE_LIMIT and _columns_differ(
            precision, evidence, smoothers
        ):
            return ColumnBasis(precision, evidence, Tiles(precision.links, precision.pattern, 1))
    is_series = bool(precision.recursion(0.5)[0])
    limit = _LONGER * matrices.DENSE_LIMIT if is_series else matrices.DENSE_LIMIT
    if precision.size <= limit or precision.order == 2:
        return EigenBasis(precision, evidence)
    if smoothers is not None and len(smoothers) > 1:
        rotated = PrincipalBasis(precision, evidence, smoothers)
        # Beside an iid layer, rotating doubles the cost, and pays only if a combination is faint.
        if smoothers[0].prior.unstructured is None or not np.all(rotated.inner.evidence.detected):
            return rotated
    return CholeskyBasis(precision, evidence)
