"""A Gaussian layer: its values, its overall level, and its exact prior.

`modes` or `turned` supplies the values and a Jacobian. The prior is evaluated on the result, so the
posterior does not depend on how good their approximation is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from mmodels_pymc.graph.frames import Frame, TurnedFrame
from mmodels_pymc.graph.modes import Noise, apply, couple, draw_in_frame
from mmodels_pymc.graph.parameters import add_density, coordinates
from mmodels_pymc.graph.turned import draw_turned
from mmodels_pymc.structure.matrices import Structure
from mmodels_pymc.tape.ops import SparseMap, gaussian_modes

_FEW_PIECES = 8  # Up to here, dense products are the quicker way to the pieces' means.


@dataclass(frozen=True)
class Conditional:
    """A term's prior along the move of one of its values: N(−pull/stiffness, 1/stiffness)."""

    pull: Any
    stiffness: Any

    def either(self, other: "Conditional") -> "Conditional":
        """The prior of the sum, when two independent parts can each make the whole move."""
        stiffness = 1 / (1 / self.stiffness + 1 / other.stiffness)
        return Conditional(
            stiffness * (self.pull / self.stiffness + other.pull / other.stiffness), stiffness
        )

    def together(self, other: "Conditional", share: float) -> "Conditional":
        """The prior of a move that also takes another term `share` times as far."""
        return Conditional(
            self.pull + share * other.pull, self.stiffness + share**2 * other.stiffness
        )


@dataclass(frozen=True)
class Level:
    """The counts' estimate `target` (K, G) of a layer's level, and its precision (K, K, G)."""

    information: Any
    target: Any


def gaussian_layer(
    name: str,
    frame: Frame,
    precisions: list[Any],
    shift: Any = None,
    loading: Any = None,
    noise: Noise | None = None,
    level: Level | None = None,
    amend: Callable[[Any, Conditional], Any] | None = None,
) -> tuple[TensorVariable, Conditional]:
    """Draw columns x (K, G, n) with the precision Σₛ precisions[s] ⊗ structures[s].

    Adds the Jacobian and −½ xᵀPx to the model. The log-determinant of P is the caller's to add.

    Parameters
    ----------
    precisions : list of (K, K, G)
    shift : (J, G, n), optional
        How far the terms drawn earlier are from the pilot.
    loading : (K, J), optional
        How the columns enter the outcomes, if not one to one.
    amend : function, optional
        Given x and its conditional prior, returns a change to make before the prior is evaluated.
    """
    structures = frame.layer.structures
    loading = np.eye(len(frame.weight)) if loading is None else loading
    size = len(loading) if isinstance(loading, np.ndarray) else int(loading.type.shape[0])
    if isinstance(frame, TurnedFrame):
        x, jacobian = draw_turned(name, frame, precisions, shift, noise)
    else:
        x, jacobian = draw_in_frame(name, frame, size, precisions, shift, loading, noise)

    informing = [
        (p, s.row_sums) for p, s in zip(precisions, structures, strict=True) if not s.order
    ]
    if informing:
        # The level's precision (K, K, G) under the prior, and the pull (K, G) of x on it.
        stiffness = sum(p * sums.sum() for p, sums in informing)
        pull = sum(apply(p, (x * sums).sum(axis=-1)) for p, sums in informing)
        if level is not None:
            stiffness = stiffness + level.information
            pull = pull - apply(level.information, level.target - frame.mean(x)[..., 0])
        z = coordinates(f"{name}_level", (size, frame.weight.shape[1]))
        height, log_scale = gaussian_modes(stiffness, -pull, z)
        x, jacobian = x + height[..., None], jacobian + log_scale.sum()

    if amend is not None:
        x = x + amend(x, _conditional(x, precisions, structures, size))
    conditional = _conditional(x, precisions, structures, size)
    add_density(name, jacobian, -(x * conditional.pull).sum() / 2)
    return x, conditional


def _conditional(
    x: Any, precisions: list[Any], structures: tuple[Structure, ...], size: int
) -> Conditional:
    """P x, and the diagonal of P."""
    pairs, own = list(zip(precisions, structures, strict=True)), np.eye(size)[..., None]
    return Conditional(
        sum(couple(p, _times(structure, x), size) for p, structure in pairs),
        sum((p * own).sum(axis=1)[..., None] * structure.diagonal for p, structure in pairs),
    )


def _times(structure: Structure, x: Any) -> Any:
    if structure.is_diagonal:
        return x * structure.diagonal
    flat = x.reshape((-1, structure.size))
    product: Any = SparseMap.product(structure.local)(flat)
    if structure.levels is not None and structure.levels.shape[0] <= _FEW_PIECES:
        product += pt.dot(pt.dot(flat, structure.levels.toarray().T), structure.levels.toarray())
    elif structure.levels is not None:
        means = SparseMap.product(structure.levels)
        product += means.transposed(means(flat))
    return product.reshape(x.shape)
