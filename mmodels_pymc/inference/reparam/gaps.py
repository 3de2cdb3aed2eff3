"""An interaction's cells that have no count, among cells with large ones.

The interaction's basis assumes that a cell is about as well known as its row and its column. Such a
gap is far less well known, in a direction that no basis follows, and NUTS would take many steps
along it. So the interaction is first drawn as if each gap had been observed. That auxiliary value
gets a normalised density of its own, and the true one is then drawn from its conditional prior
given the cells around it. The change of variables is linear, and the posterior is unchanged.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.gaussian import times_along
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot
from mmodels_pymc.inference.reparam.parameters import add_jacobian, free_variable
from mmodels_pymc.linalg.matrices import polynomials
from mmodels_pymc.model.terms.names import named

_LEAST_RATIO = 4  # A gap matters when a count there would outweigh the prior this many times.


class Gaps:
    """The `mask` (T, J, I) of the gaps that matter, and each cell's working `weight`.

    A gap's weight is imputed as the product of its period's factor and its area's.
    """

    def __init__(self, fit: InteractionPilot, weight: np.ndarray, used: np.ndarray) -> None:
        self.fit, self.mask = fit, np.zeros(used.shape, dtype=bool)
        by_area = weight.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        by_period = weight.sum(axis=2, keepdims=True) / (
            (by_area * used).sum(axis=2, keepdims=True) + 1e-12
        )
        if fit.series is not None:
            self.mask = ~used & (by_period * by_area * fit.local_variance > _LEAST_RATIO)
            # The auxiliary values are distinct from the margins if some area has no gap.
            self.mask[:, np.arange(used.shape[1]), self.mask.sum(axis=0).argmin(axis=1)] = False
        self.weight = np.where(self.mask, by_period * by_area, weight)

    def _at_gaps(self, cells: Tensor) -> Tensor:
        """Return the values of an array (T, J, I) at the gaps, as a vector."""
        return cells.ravel()[np.flatnonzero(self.mask)]

    def _centred(self, cells: Tensor) -> Tensor:
        """Return the values at the gaps, less the weighted means over periods and over areas."""
        for axis in (0, 2):
            share = self.weight.sum(axis=2 - axis, keepdims=True) + 1e-12
            share /= share.sum(axis=axis, keepdims=True)
            cells = cells - (cells * share).sum(axis=axis, keepdims=True)
        return self._at_gaps(cells)

    def correction(
        self, values: Tensor, gradient: Tensor, curvature: Tensor, shift: Tensor, gain: Tensor
    ) -> Tensor:
        """Return the change (T, J, I) from auxiliary `values` to true ones, and add the densities.

        `gradient` g and `curvature` c are the derivatives of minus the log-prior at the values. A
        gap moves by z/√c − g/c, for a new free variable z, and the move is then projected onto the
        interaction's constraints. `shift` is how far earlier blocks have moved η from the pilot's,
        and `gain` is any `Change.gain`.
        """
        fit, name = self.fit, str(named("gaps", self.fit.term.name))
        weight = self._at_gaps(self.weight if gain is None else self.weight * gain[:, None])
        curvature = self._at_gaps(curvature)
        target = self._centred(fit.values - shift)
        precision = weight + curvature
        error = self._centred(values) - weight * target / precision
        add_jacobian(name, (pt.log(precision / curvature) - precision * error**2) / 2)
        z = free_variable(name, (int(self.mask.sum()),))
        steps = z / pt.sqrt(curvature) - self._at_gaps(gradient) / curvature
        move = pt.zeros(self.mask.size)[np.flatnonzero(self.mask)].set(steps)
        move = move.reshape(self.mask.shape)
        for line in polynomials(fit.space.size, fit.space.order).T:
            move = move - (move * line).sum(axis=-1, keepdims=True) * (line / (line @ line))
        return times_along(fit.patterns @ fit.analysis, move)
