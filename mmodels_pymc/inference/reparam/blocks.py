"""What a block of the reparameterisation is given, and what it gives back.

The predictor η is a sum of parts, and their posteriors are correlated: the main effects and the
intercept can offset much of a change in a coefficient or an interaction. So the parts are drawn in
blocks, each conditionally on the blocks before it and with those after it integrated out. A block
draws its variables given the earlier blocks' `Shift`, and returns that shift plus its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.model.design import Design


class Change:
    """A change of variables: the model's equations, and a record of what replaces each variable.

    Attributes
    ----------
    sites : dict
        The random variables of the equations, by name.
    written : Equations
        The equations, written in placeholders.
    substitutes : dict
        An expression in the free variables for each placeholder. Blocks add to it, and never read
        it.
    gain : (J,), optional
        Under a residual σ, each outcome's working weights over the pilot's. A block that scales its
        likelihood by this has no funnel as σ nears zero.
    """

    def __init__(self, variables: Placeholders, written: Equations) -> None:
        self.design, self.sites, self.written = variables.design, variables.sites, written
        self.substitutes: dict[Tensor, Tensor] = {}
        self.gain: Tensor | None = None

    def put(self, placeholder: Tensor, value: Tensor) -> None:
        """Record that `value`, reshaped, replaces a placeholder or expression of the equations."""
        self.substitutes[placeholder] = pt.as_tensor(value).reshape(placeholder.type.shape)

    def put_in_turn(self, placeholders: Iterable[Tensor], values: Tensor) -> None:
        """Record that consecutive slices of the vector `values` replace the placeholders."""
        for placeholder in placeholders:
            size = prod(placeholder.type.shape)
            self.put(placeholder, values[:size])
            values = values[size:]


@dataclass(frozen=True)
class Shift:
    """s = Σ (part of η − its value in the pilot fit), over the parts that have been drawn.

    A later block with the design matrix A conditions on them by subtracting AᵀWs from its score.

    Attributes
    ----------
    weight : cells
        The pilot's working weights W.
    parts : tuple of cells
        The summands of s. Each has length 1 along any axis on which it is constant.
    known : dict
        For each part, the sums of W·part that have been formed, by the axes that they keep.
    """

    design: Design
    weight: np.ndarray
    parts: tuple[Tensor, ...] = ()
    known: dict[Tensor, dict[frozenset[str], Tensor]] = field(default_factory=dict)

    def plus(self, cells: Tensor, at_pilot: np.ndarray | None = None) -> "Shift":
        """Return s + cells − at_pilot, for a part of η that is given over all periods."""
        cells = self.design.within(cells)
        if at_pilot is not None:
            cells = pt.specify_shape(cells - at_pilot, at_pilot.shape)
        return replace(self, parts=(*self.parts, cells))

    def plus_along(self, values: Tensor, dims: Sequence[str]) -> "Shift":
        """Return s + values, for values on the axes `dims`, repeated along the other axes."""
        shape = [self.design.size(dim) for dim in dims]
        cells = self.design.spread(pt.specify_shape(values, shape), dims)
        return replace(self, parts=(*self.parts, cells))

    def weighted_sum(self, dims: Sequence[str]) -> Tensor:
        """Return Σ W·s over all the axes but `dims`."""
        sums = (self._weighted_sum_of(part, dims) for part in self.parts)
        return sum(sums, pt.zeros([self.design.size(dim) for dim in dims]))

    def _weighted_sum_of(self, part: Tensor, dims: Sequence[str]) -> Tensor:
        """Return Σ W·part over all the axes but `dims`, from the smallest array that gives it.

        That is an earlier sum on more axes, or else the product with W summed first wherever the
        part is constant.
        """
        design, known = self.design, self.known.setdefault(part, {})
        lengths = zip(design.axes, part.type.shape, strict=True)
        constant = [axis for axis, n in lengths if n == 1 and axis not in dims]
        weight = self.weight.sum(axis=design.places(constant), keepdims=True)
        earlier = (x for kept, x in known.items() if kept.issuperset(dims))
        cells = min([*earlier, part * weight], key=lambda x: prod(x.type.shape))
        found = design.margin(cells, dims)
        shape = [design.size(dim) for dim in dims]
        known[frozenset(dims)] = design.spread(pt.specify_shape(found, shape), dims)
        return found

    def mean(self, dims: Sequence[str]) -> Tensor:
        """Return Σ W·s / Σ W over all the axes but `dims`."""
        if self.parts and tuple(dims) == self.design.axes:
            return pt.broadcast_to(pt.add(*self.parts), self.design.shape)
        return self.weighted_sum(dims) / (self.design.margin(self.weight, dims) + 1e-12)

    def times(self, matrix: sparse.sparray) -> Tensor:
        """Return matrix·s, for a sparse matrix with a column for each cell."""
        if not self.parts:
            return pt.zeros(matrix.shape[0])
        return SparseMap.product(matrix)(self.mean(self.design.axes).reshape((1, -1)))[0]
