"""A Gaussian layer's values: their contrasts from `modes` or `principal`, and then their level."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.inference.reparam.bases import Basis, ColumnBasis, FactorBasis, PrincipalBasis
from mmodels_pymc.inference.reparam.covariance import Factored
from mmodels_pymc.inference.reparam.factorised import draw_columnwise, draw_factorised
from mmodels_pymc.inference.reparam.modes import Noise, apply, draw_in_basis
from mmodels_pymc.inference.reparam.parameters import add_jacobian, coordinates
from mmodels_pymc.inference.reparam.principal import draw_principal


@dataclass(frozen=True)
class Level:
    """The counts' estimate `target` (K, G) of a layer's level, and its precision (K, K, G)."""

    information: Tensor
    target: Tensor


def gaussian_layer(
    name: str,
    basis: Basis,
    precisions: list[Tensor],
    shift: Tensor = None,
    loading: Tensor = None,
    noise: Noise | None = None,
    level: Level | None = None,
    rival: Tensor = None,
    columns: tuple[Factored, Tensor] | None = None,
) -> Tensor:
    """Draw columns x (K, G, n) with the precision Σₛ precisions[s] ⊗ structures[s].

    Adds the log-Jacobian to the model. The columns sum to zero if their structures are intrinsic.

    Parameters
    ----------
    precisions : list of (K, K, G)
    shift : (J, G, n), optional
        How far the terms drawn earlier are from the pilot.
    loading : (K, J), optional
        How the columns enter the outcomes, if not one to one.
    rival : (G, 1), optional
        For a single column: a term drawn later competes for the same patterns, and has this many
        times its prior variance.
    columns : optional
        M and each column's θ, which a `ColumnBasis` needs.
    """
    structures = basis.precision.structures
    loading = np.eye(len(basis.weight)) if loading is None else loading
    size = len(loading) if isinstance(loading, np.ndarray) else int(loading.type.shape[0])
    if isinstance(basis, PrincipalBasis):
        x, jacobian = draw_principal(name, basis, precisions, shift, noise)
    elif isinstance(basis, ColumnBasis) and columns:
        x, jacobian = draw_columnwise(name, basis, *columns, shift)
    elif isinstance(basis, FactorBasis):
        x, jacobian = draw_factorised(name, basis, precisions, shift, noise)
    else:
        x, jacobian = draw_in_basis(name, basis, size, precisions, shift, loading, noise, rival)

    informing = [
        (p, s.row_sums) for p, s in zip(precisions, structures, strict=True) if not s.order
    ]
    if informing:
        # The level's precision (K, K, G) under the prior, and the gradient (K, G) of x on it.
        curvature = sum(p * sums.sum() for p, sums in informing)
        gradient = sum(apply(p, (x * sums).sum(axis=-1)) for p, sums in informing)
        if level is not None:
            curvature = curvature + level.information
            gradient = gradient - apply(level.information, level.target - basis.mean(x)[..., 0])
        z = coordinates(f"{name}_level", (size, basis.weight.shape[1]))
        height, log_scale = gaussian_modes(curvature, -gradient, z)
        x, jacobian = x + height[..., None], jacobian + log_scale.sum()
    else:
        x = x - x.mean(axis=-1, keepdims=True)
    add_jacobian(name, jacobian)
    return x
