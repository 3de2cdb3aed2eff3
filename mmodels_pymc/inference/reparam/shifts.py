"""The change of variables while it is being made."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.reparam.pilot import Pilot


class Change:
    """The `substitutes` so far, and how far the parts of η that they make are from the pilot.

    Parts are drawn in turn, and each one's coordinates allow for the parts before it. So a move in
    a covariate's effect, or in the interaction, is absorbed by the main effects and the intercept,
    and the sampler sees no ridge between them.
    """

    def __init__(self, variables: Placeholders, written: Equations) -> None:
        self.design, self.sites, self.written = variables.design, variables.sites, written
        self.substitutes: dict[Tensor, Tensor] = {}
        self._shifts: list[Tensor] = []

    @cached_property
    def pilot(self) -> Pilot:
        """The rough fit."""
        return Pilot(self.design)

    def put(self, placeholder: Tensor, value: Tensor) -> None:
        """Give a placeholder, or an expression in the equations, its new form."""
        self.substitutes[placeholder] = pt.as_tensor(value).reshape(placeholder.type.shape)

    def drawn(self, cells: Tensor, at_pilot: np.ndarray | None = None) -> None:
        """Note a part of η, beside its value in the pilot fit if it has one."""
        cells = self.design.within(cells)
        if at_pilot is not None:
            cells = pt.specify_shape(cells - at_pilot, at_pilot.shape)
        self._shifts.append(cells)

    def shifted(self, values: Tensor, dims: Sequence[str]) -> None:
        """Note a shift from the pilot that varies along some dimensions only."""
        shape = [self.design.size(dim) for dim in dims]
        self._shifts.append(self.design.spread(pt.specify_shape(values, shape), dims))

    def weighted_shift(self, dims: Sequence[str]) -> Tensor:
        """How far the parts so far are from the pilot, weighted and summed to some dimensions."""
        parts = []
        for shift in self._shifts:  # The weights are summed first wherever the shift is constant.
            pairs = zip(self.design.axes, shift.type.shape, strict=True)
            constant = self.design.places(
                [axis for axis, n in pairs if n == 1 and axis not in dims]
            )
            weight = self.pilot.weight.sum(axis=constant, keepdims=True)
            parts.append(self.design.margin(shift * weight, dims))
        return sum(parts, pt.zeros([self.design.size(dim) for dim in dims]))

    def mean_shift(self, dims: Sequence[str]) -> Tensor | None:
        """The weighted mean shift along some dimensions. None before the first part."""
        if not self._shifts:
            return None
        if tuple(dims) == self.design.axes:
            return pt.broadcast_to(pt.add(*self._shifts), self.design.shape)
        return self.weighted_shift(dims) / (self.design.margin(self.pilot.weight, dims) + 1e-12)
