"""A Gaussian layer on one axis: the choice of its basis, and the drawing of its level."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam import bases
from mmodels_pymc.inference.reparam.bases import Basis, CholeskyBasis, EigenBasis, PilotEstimate
from mmodels_pymc.inference.reparam.factorised import ColumnBasis, FactorBasis
from mmodels_pymc.inference.reparam.long_walk import WalkBasis
from mmodels_pymc.inference.reparam.modes import Conditions, matvec, prior_on_level
from mmodels_pymc.inference.reparam.parameters import add_jacobian, free_variable
from mmodels_pymc.inference.reparam.principal import PrincipalBasis
from mmodels_pymc.inference.reparam.smoothing import Smoother, is_long_series
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.linalg.tiles import SIDE

_LONGER = 4  # A series keeps to eigenvectors for longer: beside an interaction, a factor is poor.
_NEARLY_INTRINSIC = 0.9  # From this θ up, the shape of a precision hardly changes.

# The likelihood of the columns' levels, with the later terms integrated out: its information
# (J, J, L), and what the pilot gave to those terms, (K, G, 1), which the levels could take over.
type Level = tuple[Tensor, Tensor]


def draw_columns(name: str, basis: Basis, given: Conditions, level: Level | None = None) -> Tensor:
    """Draw and return a layer's columns (K, G, n), and add their log-Jacobian to the model.

    The basis gives the contrasts. Under an intrinsic prior the columns then sum to zero. Otherwise
    their level is drawn given the contrasts, from the prior and from any likelihood in `level`.
    """
    x, jacobian = basis.draw(name, given)
    if basis.precision.order:
        add_jacobian(name, jacobian)
        return x - x.mean(axis=-1, keepdims=True)
    curvature, gradient = prior_on_level(basis.precision, given.precisions, x)
    shape = given.m.rank if given.m else len(basis.weight), basis.weight.shape[1]
    z = free_variable(f"{name}_level", shape)
    if level is not None:
        (information, absorbed), n_outcomes = level, pt.as_tensor(level[0]).type.shape[0]
        target = basis.mean(basis.estimate.field - given.shift) + basis.step + absorbed
        gap = (target - basis.mean(x))[..., 0]
        if shape[0] < n_outcomes:  # The outcomes are in groups of their own, which this couples.
            diagonal, gradient, gap, z = (
                each.reshape((-1, n_outcomes)).T for each in (curvature, gradient, gap, z)
            )
            curvature = np.eye(n_outcomes)[..., None] * diagonal
        curvature, gradient = curvature + information, gradient - matvec(information, gap)
    height, log_scale = gaussian_modes(curvature, -gradient, z)
    add_jacobian(name, jacobian, log_scale)
    return x + (height if shape[0] > 1 else height.T).reshape((*shape, 1))


def _columns_differ(estimate: PilotEstimate, smoother: Smoother) -> bool:
    """Whether the columns' θ's may be far apart, while the prior outweighs the likelihood.

    A fixed basis then fails, since it whitens the prior at one θ only.
    """
    dependence, structures = smoother.dependence, smoother.precision.structures
    if not dependence or dependence.shared or len(structures) == 1:
        return False
    prior = estimate.precisions @ [structure.diagonal for structure in structures]
    share = np.mean(estimate.weight / (estimate.weight + prior))
    return share < 0.5 and smoother.theta.min() < _NEARLY_INTRINSIC


def basis_for(
    precision: Precision,
    estimate: PilotEstimate,
    smoother: Smoother | None = None,
    shifts: bool = False,
) -> Basis:
    """Return the basis that suits a layer's structure and size.

    The pilot's `smoother` is given only for a main effect's first layer at full rank. The layer
    `shifts` if it trades variance with a residual σ, which no fixed basis follows.
    """
    if precision.is_diagonal:
        return Basis(precision, estimate)
    size = len(estimate.weight)
    if smoother and precision.order == 2 and is_long_series(precision):
        return WalkBasis(precision, estimate, size)
    needs_factor = (shifts and precision.order < 2) or is_long_series(precision)
    if smoother and (smoother.dependence or smoother.unstructured or needs_factor):
        # Laying out a large factor takes long, so its least cost is checked first.
        if precision.pattern.multiplications * (size / SIDE) ** 3 <= bases.MOST_PRODUCTS:
            together = FactorBasis(precision, estimate, size)
            if together.tiles.products <= bases.MOST_PRODUCTS:
                return together
        if precision.size > matrices.DENSE_LIMIT and _columns_differ(estimate, smoother):
            return ColumnBasis(precision, estimate, 1)
    is_series = bool(precision.recursion(0.5)[0])
    limit = _LONGER * matrices.DENSE_LIMIT if is_series else matrices.DENSE_LIMIT
    if precision.size <= limit or precision.order == 2:
        return EigenBasis(precision, estimate)
    if smoother and size > 1:
        rotated = PrincipalBasis(estimate, smoother)
        # Beside an iid layer, rotating doubles the cost, and pays only if a combination is faint.
        if smoother.unstructured is None or not np.all(rotated.inner.estimate.detected):
            return rotated
    return CholeskyBasis(precision, estimate)
