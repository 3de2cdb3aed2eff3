"""PyTensor operations that PyTensor's own would do too slowly."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor import TensorVariable
from scipy import sparse

from mmodels_pymc.graph import kernels
from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.factor import Pattern, linked
from mmodels_pymc.linalg.sparse_kernels import in_lanes, sparse_map
from mmodels_pymc.linalg.tiles import Tiles


class Native(Op):
    """An operation on float arrays, whose outputs take their shapes from its inputs."""

    # For each output: an input, or (input, axis) for a vector.
    like: tuple[int | tuple[int, int], ...]

    def function(self) -> Callable[..., Any]:
        """The computation, in the subset of Python that numba compiles."""
        raise NotImplementedError

    def shapes(self, shapes: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """The outputs' shapes, from the inputs'."""
        return [shapes[n] if isinstance(n, int) else (shapes[n[0]][n[1]],) for n in self.like]

    def make_node(self, *inputs: Any) -> Apply:
        """Apply the operation."""
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        shapes = self.shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """The outputs' shapes, without computing them."""
        return self.shapes(shapes)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        """Compute the outputs."""
        results = self.function()(*(np.array(value, order="C") for value in inputs))
        for cell, result in zip(
            output_storage, results if len(node.outputs) > 1 else [results], strict=True
        ):
            cell[0] = result


@numba_funcify.register(Native)
def _(op: Native, **_: Any) -> Callable[..., Any]:
    return numba_njit(op.function())


class Whitening(Native):
    """From a precision, a score and z to a draw, its log-Jacobian, and two of working space."""

    @property
    def reverse(self) -> Native:
        """The operation that gives the gradient."""
        raise NotImplementedError

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        """The gradient. The working space has none."""
        x, _, root, half = outputs
        bars = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs[:2], cotangents, strict=False)
        ]
        return self.reverse(root, half, x, *bars)


class GaussianModes(Whitening):
    """See `gaussian_modes`."""

    __props__ = ()
    like = (1, (1, 0), 0, 1)

    def function(self) -> Callable[..., Any]:
        """Allocate the outputs and call the kernel."""
        fill = kernels.gaussian_modes

        def run(precision: np.ndarray, score: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
            x, half = np.empty(score.shape), np.empty(score.shape)
            log_scale, root = np.empty(len(score)), np.zeros(precision.shape)
            fill(precision.copy(), score.copy(), z.copy(), x, log_scale, root, half)
            return x, log_scale, root, half

        return run

    @property
    def reverse(self) -> Native:
        """The operation that gives the gradient."""
        return GaussianModesPullback()


class GaussianModesPullback(Native):
    """The gradient of `GaussianModes`."""

    __props__ = ()
    like = (0, 1, 1)

    def function(self) -> Callable[..., Any]:
        """Allocate the outputs and call the kernel."""
        fill = kernels.gaussian_modes_pullback

        def run(
            root: np.ndarray,
            half: np.ndarray,
            x: np.ndarray,
            x_bar: np.ndarray,
            scale_bar: np.ndarray,
        ) -> tuple[np.ndarray, ...]:
            precision_bar, score_bar, z_bar = (
                np.empty(root.shape),
                np.empty(x.shape),
                np.empty(x.shape),
            )
            fill(
                root.copy(),
                half.copy(),
                x.copy(),
                x_bar.copy(),
                scale_bar.copy(),
                precision_bar,
                score_bar,
                z_bar,
            )
            return precision_bar, score_bar, z_bar

        return run


def gaussian_modes(precision: Any, score: Any, z: Any) -> tuple[TensorVariable, TensorVariable]:
    """Turn standard normals into draws from many small N(precision⁻¹ score, precision⁻¹).

    Takes arrays of shape (K, K, n), (K, n) and (K, n). Returns the draws (K, n), and each row's
    share (K,) of the log-Jacobian. Later rows are drawn first, and earlier rows given them.

    Only the lower triangle is read. A banded one may be given as (K, bands, n), with the entry
    (a, b) at [a, b % bands], and then costs time in proportion to K.
    """
    x, log_scale, *_ = GaussianModes()(precision, score, z)
    return x, log_scale


class SparseGaussian(Whitening):
    """As `gaussian_modes`, for one sparse precision whose entries are laid out as `tiles` says."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles = tiles

    def shapes(self, shapes: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """The draw, its log-Jacobian, and working space."""
        return [shapes[1], (1,), (self.tiles.n_stored,), (self.tiles.n_slots,)]

    def function(self) -> Callable[..., Any]:
        """Allocate the outputs and call the kernel."""
        fill, table = cholesky.sparse_gaussian, self.tiles.table
        n_stored, n_slots = self.tiles.n_stored, self.tiles.n_slots

        def run(entries: np.ndarray, score: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
            x, log_scale = np.empty(len(score)), np.empty(1)
            root, half = np.empty(n_stored), np.empty(n_slots)
            fill(table, entries.copy(), score.copy(), z.copy(), x, log_scale, root, half)
            return x, log_scale, root, half

        return run

    @property
    def reverse(self) -> Native:
        """The operation that gives the gradient."""
        return SparseGaussianPullback(self.tiles)


class SparseGaussianPullback(Native):
    """The gradient of `SparseGaussian`."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles = tiles

    def shapes(self, shapes: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """Those of the entries, the score and z."""
        return [(self.tiles.n_entries,), shapes[2], shapes[2]]

    def function(self) -> Callable[..., Any]:
        """Allocate the outputs and call the kernel."""
        fill, table, size = (
            cholesky.sparse_gaussian_pullback,
            self.tiles.table,
            self.tiles.n_entries,
        )

        def run(
            root: np.ndarray,
            half: np.ndarray,
            x: np.ndarray,
            x_bar: np.ndarray,
            scale_bar: np.ndarray,
        ) -> tuple[np.ndarray, ...]:
            bars = np.empty(size), np.empty(len(x)), np.empty(len(x))
            fill(table, root.copy(), half.copy(), x.copy(), x_bar.copy(), scale_bar.copy(), *bars)
            return bars

        return run


class SparseMap(Native):
    """A constant sparse product or triangular solve, applied to each row of a matrix."""

    def __init__(
        self,
        links: np.ndarray,
        entries: np.ndarray,
        shape: tuple[int, int],
        width: int,
        transpose: bool = False,
    ) -> None:
        self.links, self.entries, self.shape, self.size = links, entries, shape, shape[transpose]
        self.width, self.transpose = width, transpose

    @classmethod
    def product(cls, matrix: sparse.sparray) -> "SparseMap":
        """Multiply by a matrix."""
        entries, width = matrix.tocoo(), sum(matrix.shape)
        links, order = linked(matrix.shape[1] + entries.row, entries.col, np.arange(width))
        return cls(links, entries.data[order].astype(float), matrix.shape, width)

    @classmethod
    def solver(cls, pattern: Pattern, lower: np.ndarray) -> "SparseMap":
        """Apply L⁻¹, where `lower` has one factor for all rows, or one for each."""
        entries = -lower[:, pattern.entry_of_link]
        used = entries.any(axis=0)
        return cls(
            pattern.links[used],
            in_lanes(entries[:, used]),
            (pattern.size, pattern.size),
            pattern.size,
        )

    @property
    def transposed(self) -> "SparseMap":
        """The transpose of this map."""
        return SparseMap(self.links, self.entries, self.shape, self.width, not self.transpose)

    def shapes(self, shapes: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """One row for each of the input's."""
        return [(shapes[0][0], self.size)]

    def function(self) -> Callable[..., Any]:
        """Allocate the output and call the kernel."""
        links, entries, size = self.links, self.entries, self.size
        width, transpose = self.width, self.transpose

        def run(x: np.ndarray) -> np.ndarray:
            out = np.empty((len(x), size))
            sparse_map(links, entries, width, transpose, x.copy(), out)
            return out

        return run

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        """Apply the transpose."""
        return [self.transposed(cotangents[0])]
