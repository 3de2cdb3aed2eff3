"""The linear map from a layer's values to the cells, and the continuation of those values in time.

Both graphs, the simulator, the reparameterisation, the Laplace fit and the forecasts use this one
map. Its functions take NumPy arrays or PyTensor expressions alike.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from mmodels_pymc.arrays import Tensor, concatenate, dot, static_shape
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Layer, sparse_rows


class LayerOperator:
    """A layer's part of the predictor, Z·B·C·x, as a function of its values x in each outcome.

    C subtracts the mean over `layer.centred`, and B is `layer.basis`. Z is the layer's design
    matrix. Without one, Z repeats the values along the axes that they lack, and multiplies them by
    the centred position along any `layer.trend`.

    The prior is defined on the levels that the design's span of periods uses. One axis, such as
    time or the cohorts, may have further levels before and after those, which `extend` adds.

    Attributes
    ----------
    series : str or None
        That axis, if the layer has it. It is the first of the Kronecker factors.
    span : slice
        The levels of the first factor on which the prior is defined.
    n_levels : int
        The number of all the levels of the first factor.
    """

    def __init__(self, design: Design, layer: Layer) -> None:
        self.design, self.layer = design, layer
        self._sizes = [factor.size for factor in layer.factors.values()]
        self.series = layer.series_axis if layer.series_axis in layer.factors else None
        self.span, self.n_levels = slice(0, self._sizes[0]), self._sizes[0]
        if self.series == "time":
            self.span, self.n_levels = design.span, len(design.data.periods)
        elif self.series:
            levels = self._arranged[0] // prod(self._sizes[1:])
            first = int(design.within(levels).min())
            self.span, self.n_levels = slice(first, first + self._sizes[0]), int(levels.max()) + 1

    @cached_property
    def _arranged(self) -> tuple[np.ndarray, np.ndarray]:
        """The design matrix's indices and weights as stacks of cells, over all periods."""
        matrix = self.layer.design_matrix
        assert matrix is not None
        index = np.array([self.design.arrange(each) for each in matrix.index])
        weight = np.array([self.design.arrange(each) for each in matrix.weight])
        return index, np.nan_to_num(weight)

    def centred_in_basis(self, values: Tensor) -> Tensor:
        """Return B·C·x: a layer's values x less any mean (C), times any basis matrix (B).

        x is laid out as `layer.dims()`, on all levels or only the span's. The axis of the outcomes
        may have any length, so an identity matrix gives (B·C)ᵀ.
        """
        layer, dims = self.layer, self.layer.dims()
        if layer.loses_its_mean:
            over = values
            if self.series in layer.centred and self.n_levels > self._sizes[0]:
                place = dims.index(self.series)
                if static_shape(values)[place] != self._sizes[0]:
                    over = _cut(values, place, self.span)
            values = values - over.mean(axis=tuple(map(dims.index, layer.centred)), keepdims=True)
        return values if layer.basis is None else dot(values, layer.basis.T)

    def to_cells(self, values: Tensor) -> Tensor:
        """Return Z·v in every cell: the layer's design matrix times its centred values v."""
        design, layer = self.design, self.layer
        if not layer.design_matrix:
            cells = design.spread(values, layer.dims())
            return cells * design.position(layer.trend) if layer.trend else cells
        index, weight = self._arranged
        outcomes = design.spread(np.arange(design.size("outcome")), ["outcome"])
        per_outcome = self.n_levels * prod(self._sizes[1:])
        by_outcome = values.transpose([layer.dims().index(x) for x in ("outcome", *layer.factors)])
        return weighted_gather(by_outcome.ravel(), index + outcomes * per_outcome, weight)

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the design matrix Z as (index, weight): a cell gains Σₛ weight[s]·v[index[s]].

        v is the values of the cell's own outcome on the span's levels, flattened in the order of
        the factors. Both stacks broadcast against (S, *design.shape).
        """
        design, layer = self.design, self.layer
        if layer.design_matrix:
            index, weight = map(design.within, self._arranged)
            return index - self.span.start * prod(self._sizes[1:]), weight
        positions = np.arange(prod(self._sizes)).reshape(self._sizes)
        index = design.spread(positions, list(layer.factors))
        if layer.trend:
            return index[None], design.within(design.position(layer.trend))[None]
        return index[None], np.ones(index.shape)[None]

    def matrix(self, cells: np.ndarray | None = None) -> sparse.csr_array:
        """Return the design matrix Z in the span, as a sparse (cells, values of one outcome).

        Row r is for the cell at the flat position `cells[r]` in `design.shape`, by default every
        cell. Its columns are the values of that cell's own outcome, as in `entries`. C is dense,
        so neither it nor B is included: `centred_in_basis` applies them.
        """
        shape = self.design.shape
        cells = np.arange(prod(shape)) if cells is None else cells
        return sparse_rows(*self.entries(), shape, cells, prod(self._sizes))

    def extend(self, values: Tensor, innovations: Tensor, theta: Tensor) -> Tensor:
        """Return a layer's values continued to the periods or cohorts outside the fitted span.

        They follow the recursion of that axis's precision at θ. `innovations` has one level for
        each outside the span, and the covariance that the layer has along its other dimensions.
        """
        assert self.series is not None
        weights, sd = self.layer.factors[self.series].recursion(theta)
        place = self.layer.dims().index(self.series)
        return extend_series(values, sd * innovations, weights, place, self.span, self.n_levels)


def weighted_gather(values: Tensor, index: np.ndarray, weight: np.ndarray) -> Tensor:
    """Return Σₛ weight[s]·values[..., index[s]]: the product with a sparse design matrix."""
    leading = static_shape(values)[:-1]
    if index[0].size < len(index):
        return _dense_product(values, index, weight)
    first, *others = (
        values[..., own.ravel()].reshape((*leading, *own.shape)) * multiple
        for own, multiple in zip(index, weight, strict=True)
    )
    return sum(others, first)


def _dense_product(values: Tensor, index: np.ndarray, weight: np.ndarray) -> Tensor:
    """Return `weighted_gather` by a matrix product for each of the few distinct rows of indices."""
    leading = static_shape(values)[:-1]
    for axis in (axis for axis in range(1, index.ndim) if index.shape[axis] > 1):
        parts = [
            _dense_product(values, index.take([n], axis), weight.take([n], axis, mode="clip"))
            for n in range(index.shape[axis])
        ]
        return concatenate(parts, len(leading) + axis - 1)
    rows = values[..., index.ravel()].reshape((-1, len(index)))
    return dot(rows, weight.reshape(len(index), -1)).reshape((*leading, *weight.shape[1:]))


def run_recursion(
    weights: Sequence[Tensor], start: list[Tensor], steps: Iterable[Tensor]
) -> list[Tensor]:
    """Return x[t] = Σₖ weights[k]·x[t − 1 − k] + step[t] for each step, after the values `start`.

    Values before the start are zero.
    """
    series = list(start)
    for step in steps:
        earlier = (weight * x for weight, x in zip(weights, reversed(series), strict=False))
        series.append(sum(earlier, step))
    return series[len(start) :]


def extend_series(
    values: Tensor, steps: Tensor, weights: Sequence[Tensor], axis: int, span: slice, length: int
) -> Tensor:
    """Return a series of `length` levels along an axis, which has the `values` in its `span`.

    `run_recursion` goes backwards from the first value and forwards from the last. `steps` has the
    levels before the span, and then those after it.
    """

    def run(start: range, outside: range) -> list[Tensor]:
        """Return the recursion's new values, from the `start` values and the `outside` steps."""
        return run_recursion(
            weights,
            [_cut(values, axis, slice(n, n + 1)) for n in start],
            [_cut(steps, axis, slice(n, n + 1)) for n in outside],
        )

    size, order = span.stop - span.start, len(weights)
    before = run(range(order)[::-1], range(span.start)[::-1])
    after = run(range(size - order, size), range(span.start, length - size))
    return concatenate([*before[::-1], values, *after], axis)


def _cut(values: Tensor, axis: int, levels: slice) -> Tensor:
    """Return a slice of an array along one axis."""
    return values[(*[slice(None)] * axis, levels)]
