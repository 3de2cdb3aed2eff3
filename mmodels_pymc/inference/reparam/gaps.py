"""Cells with no count, among cells with many.

The interaction's basis assumes that a cell is about as well known as its row and its column. A
gap among large counts is far looser, in a direction that no basis follows, and NUTS would crawl
along it. So the interaction is first drawn as if each gap had been observed. That stand-in value
gets a normalised density of its own, and the true one is then drawn from its prior given the
cells around it. The change of variables is linear, and the posterior is unchanged.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot
from mmodels_pymc.inference.reparam.parameters import add_jacobian, coordinates
from mmodels_pymc.model.terms.statement import named

_LOOSER = 4  # A gap matters when a count there would outweigh the prior this many times.


class Gaps:
    """A `mask` (T, J, I) of the gaps that matter, and each cell's `weight` with them filled."""

    def __init__(self, pilot: InteractionPilot, weight: np.ndarray, used: np.ndarray) -> None:
        self.pilot, self.mask = pilot, np.zeros(used.shape, dtype=bool)
        self.name = named("gaps", pilot.term.name)
        by_area = weight.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        by_period = weight.sum(axis=2, keepdims=True) / (
            (by_area * used).sum(axis=2, keepdims=True) + 1e-12
        )
        if pilot.series is not None:
            self.mask = ~used & (by_period * by_area * pilot.local_variance > _LOOSER)
            # The stand-ins are distinct from the margins if some area of the outcome has no gap.
            self.mask[:, np.arange(used.shape[1]), self.mask.sum(axis=0).argmin(axis=1)] = False
        self.weight = np.where(self.mask, by_period * by_area, weight)

    def _visible(self, cells: Tensor) -> Tensor:
        """The values at the gaps, less the margins that other terms absorb."""
        for axis in (0, 2):
            shape = self.weight.sum(axis=2 - axis, keepdims=True) + 1e-12
            cells = cells - (cells * shape).sum(axis=axis, keepdims=True) / shape.sum(
                axis=axis, keepdims=True
            )
        return self._pick(cells)

    def _pick(self, cells: Tensor) -> Tensor:
        return cells.ravel()[np.flatnonzero(self.mask)]

    def move(self, cells: Tensor, gradient: Tensor, curvature: Tensor, shift: Tensor) -> Tensor:
        """Add the densities, and return the change (T, J, I) from stand-ins to true values.

        `gradient` and `curvature` are those of minus the prior's log-density, at the `cells`.
        """
        weight, curvature, name = self._pick(self.weight), self._pick(curvature), self.name
        target = self._visible(self.pilot.values if shift is None else self.pilot.values - shift)
        precision = weight + curvature
        error = self._visible(cells) - weight * target / precision
        add_jacobian(name, (pt.log(precision / curvature) - precision * error**2) / 2)
        steps = (
            coordinates(name, weight.shape) / pt.sqrt(curvature) - self._pick(gradient) / curvature
        )
        return (
            pt.zeros(self.mask.size)[np.flatnonzero(self.mask)].set(steps).reshape(self.mask.shape)
        )
