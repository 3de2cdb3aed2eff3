"""Cells with no count, among cells with many.

The interaction's frame assumes that a cell is about as well known as its row and its column. A
gap among large counts is far looser, in a direction that no frame follows, and NUTS would crawl
along it. So the interaction is first drawn as if each gap had been observed. That stand-in value
gets a normalised density of its own, and the true one is then drawn from its prior given the
cells around it. The change of variables is linear, and the posterior is unchanged.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.graph.gaussian import Conditional
from mmodels_pymc.graph.parameters import add_density, coordinates
from mmodels_pymc.structure.design import Design
from mmodels_pymc.structure.pilot import InteractionPilot

_LOOSER = 4  # A gap matters when a count there would outweigh the prior this many times.


class Gaps:
    """A `mask` (T, J, I) of the gaps that matter, and each cell's `weight` with them filled."""

    def __init__(self, design: Design, pilot: InteractionPilot, weight: np.ndarray) -> None:
        crossing, used = design.crossing, design.used
        assert crossing is not None
        self.pilot, self.mask = pilot, np.zeros(design.shape, dtype=bool)
        by_area = weight.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        by_period = weight.sum(axis=2, keepdims=True) / (
            (by_area * used).sum(axis=2, keepdims=True) + 1e-12
        )
        if crossing.time is not None:
            precision = np.array([smoother.precisions for smoother in pilot.smoothers])
            stiffness = precision * crossing.diagonal
            self.mask = ~used & (by_period * by_area > _LOOSER * stiffness)
            # The stand-ins are distinct from the margins if some area of the outcome has no gap.
            self.mask[:, np.arange(design.shape[1]), self.mask.sum(axis=0).argmin(axis=1)] = False
        self.weight = np.where(self.mask, by_period * by_area, weight)

    def _visible(self, cells: Any) -> Any:
        """The values at the gaps, less the margins that other terms absorb."""
        for axis in (0, 2):
            shape = self.weight.sum(axis=2 - axis, keepdims=True) + 1e-12
            cells = cells - (cells * shape).sum(axis=axis, keepdims=True) / shape.sum(
                axis=axis, keepdims=True
            )
        return self._pick(cells)

    def _pick(self, cells: Any) -> Any:
        return cells.ravel()[np.flatnonzero(self.mask)]

    def move(self, cells: Any, given: Conditional, shift: Any) -> Any:
        """Add the densities, and return the change (T, J, I) from stand-ins to true values."""
        weight, stiffness = self._pick(self.weight), self._pick(given.stiffness)
        target = self._visible(self.pilot.cells if shift is None else self.pilot.cells - shift)
        precision = weight + stiffness
        error = self._visible(cells) - weight * target / precision
        add_density("gaps", (pt.log(precision / stiffness) - precision * error**2) / 2)
        steps = (
            coordinates("gaps", weight.shape) / pt.sqrt(stiffness)
            - self._pick(given.pull) / stiffness
        )
        return (
            pt.zeros(self.mask.size)[np.flatnonzero(self.mask)].set(steps).reshape(self.mask.shape)
        )
