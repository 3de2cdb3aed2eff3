"""The outer layers, which are drawn before the interactions and the main effects.

The large ones come first, and leave their levels to the covariates and the intercept.
"""

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.reparam.bases import Basis, Evidence, basis_for
from mmodels_pymc.inference.reparam.gaussian import gaussian_layer
from mmodels_pymc.inference.reparam.modes import draw_in_basis
from mmodels_pymc.inference.reparam.outer_pilot import (
    Conditional,
    LargePilot,
    OuterPilot,
    SmallPilot,
    by_outcome,
)
from mmodels_pymc.inference.reparam.parameters import add_jacobian
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta
from mmodels_pymc.inference.reparam.shifts import Change


def draw_small_layers(change: Change, beta_moves: Tensor | None) -> None:
    """Give them all coordinates. `beta_moves` is how far the standardised β is from the pilot."""
    each = np.ones((change.design.size("outcome"), 1))
    moves = [] if beta_moves is None else [each * beta_moves]
    for small in zip(change.pilot.rivals.layers, change.pilot.outer_evidence(), strict=True):
        moves.append(_draw_small(change, *small, pt.concatenate(moves, 1) if moves else None))


def _scaled(change: Change, pilot: OuterPilot) -> tuple[Scaling, list[Tensor]]:
    """Give coordinates to a layer's scale and θ, and return the multiple of each structure."""
    guess = np.array([smoother.scale for smoother in pilot.smoothers])
    scaling = Scaling(change, pilot.layer, guess, pilot.side.size)
    theta = 0.0
    if pilot.layer is pilot.term.layers[0]:
        theta = draw_theta(change, pilot.term, pilot.axis, [x.theta for x in pilot.smoothers])
    return scaling, [scaling.precision(weight * np.ones(1)) for weight, _ in pilot.side.at(theta)]


def _finish(change: Change, pilot: OuterPilot, scaling: Scaling, x: Tensor) -> None:
    scaling.put(scaling.ungrouped(x)[0], pilot.side.size - pilot.side.order)
    cells = change.written.effects[pilot.layer.name].cells
    lengths = change.design.within(cells).type.shape
    change.drawn(cells, pilot.cells[tuple(slice(1 if n == 1 else None) for n in lengths)])


class _DenseBasis(Basis):
    """The generalised eigenvectors of a small layer's prior and its information."""

    def __init__(self, pilot: SmallPilot, found: Conditional, scaling: Scaling) -> None:
        sizes = np.trace(found.information, axis1=1, axis2=2)[:, None, None] + 1e-12
        self.modes = linalg.eigh((found.information / sizes).mean(axis=0), pilot.unit)[1]
        self.vectors, self.remainders, self.constant = pilot.free @ self.modes, [], None
        self.prior = [
            np.sum(self.vectors * structure.times(self.vectors.T).T, axis=0)[None]
            for structure in pilot.side.structures
        ]
        estimate = pilot.values @ pilot.free
        information = np.sum(self.modes * (found.information @ self.modes), axis=1).clip(0)
        slope = found.score - np.einsum("jab,jb->ja", found.information, estimate)
        score = slope @ self.modes + information * (estimate @ pilot.unit @ self.modes)
        self.information, self.score = (scaling.grouped(x[None]) for x in (information, score))

    def project(self, shift: Tensor) -> Tensor:
        """The shift is given as its part of the score."""
        return shift

    def expand(self, modes: Tensor, rows: int) -> Tensor:
        """B applied to modes (rows, G, modes)."""
        flat = pt.dot(modes.reshape((-1, self.vectors.shape[1])), self.vectors.T)
        return flat.reshape((rows, -1, len(self.vectors)))


def _draw_small(
    change: Change, pilot: SmallPilot, found: Conditional, earlier: Tensor | None
) -> Tensor:
    """Return its coefficients' move from the pilot, given the moves (J, ...) of those before."""
    (scaling, precisions), name = _scaled(change, pilot), pilot.layer.name
    basis, shift = _DenseBasis(pilot, found, scaling), None
    if earlier is not None:
        shift = scaling.grouped((basis.modes.T @ found.crossed * earlier[:, None]).sum(-1)[None])
    size = pilot.layer.scale.rank if scaling.m else 1  # type: ignore[union-attr]
    x, jacobian = draw_in_basis(name, basis, size, precisions, shift, scaling.loading)
    add_jacobian(name, jacobian)
    _finish(change, pilot, scaling, x)
    return pt.dot(change.written.effects[name].values - pilot.values, pilot.free)


def draw_large_layer(change: Change, pilot: LargePilot) -> None:
    """Give it coordinates in a sparse basis."""
    (scaling, precisions), design = _scaled(change, pilot), change.design
    weighted = change.pilot.outer_weight * pilot.seen(
        change.pilot.outer_weight, change.pilot.main_effects
    )
    information = pilot.summed(weighted).clip(0)
    facts = (
        pilot.values,
        information,
        pilot.summed(change.pilot.weight * change.pilot.residual),
        np.array([smoother.precisions for smoother in pilot.smoothers]),
        np.array([[smoother.detected] for smoother in pilot.smoothers]),
    )
    basis = basis_for(pilot.side, Evidence(*(scaling.grouped(x[None]) for x in facts)))
    if (shift := change.mean_shift(design.axes)) is not None:
        places = by_outcome(design, np.arange(design.used.size).reshape(design.shape))
        summing = sparse.block_diag(pilot.matrices, format="csr")[np.argsort(places.ravel())].T
        sums = SparseMap.product(summing)((weighted * shift).reshape((1, -1)))
        shift = scaling.grouped(sums.reshape((1, *information.shape)) / (information + 1e-12))
    x = gaussian_layer(pilot.layer.name, basis, precisions, shift, scaling.loading)
    _finish(change, pilot, scaling, x)
