"""PyTensor operations that PyTensor's own would do too slowly."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from scipy import sparse

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph import kernels
from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.factor import Pattern, linked
from mmodels_pymc.linalg.sparse_kernels import in_lanes, sparse_map
from mmodels_pymc.linalg.tiles import Tiles

type Shapes = Sequence[tuple[Any, ...]]  # A length is a number, an expression, or None if unknown.
type Arrays = tuple[ndarray, ...]


class Native(Op):
    """An operation on arrays of doubles that one of our kernels computes."""

    def function(self) -> Callable[..., ndarray | Arrays]:
        """Return a function, which numba can compile, from inputs in any layout to new outputs."""
        raise NotImplementedError

    def shapes(self, shapes: Shapes) -> Shapes:
        """Return the shapes of the outputs, given those of the inputs."""
        raise NotImplementedError

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        shapes = self.shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, node: Apply, shapes: Shapes) -> Shapes:
        return self.shapes(shapes)

    def perform(self, node: Apply, inputs: Arrays, output_storage: list[list[object]]) -> None:
        results = self.function()(*inputs)
        arrays = results if isinstance(results, tuple) else (results,)
        for cell, array in zip(output_storage, arrays, strict=True):
            cell[0] = array


@numba_funcify.register(Native)
def _(op: Native, **_: object) -> Callable[..., object]:
    return numba_njit(op.function())


class Whitening(Native):
    """From a precision Q = L Lᵀ, a score b and standard normals z to x = L⁻ᵀ (L⁻¹ b + z).

    The outputs are x, which is N(Q⁻¹b, Q⁻¹); the log-Jacobian −log|L|; and L and L⁻¹b, which only
    the gradient reads. The operation `reverse` takes L, L⁻¹b, x and the gradients with respect to
    the first two outputs, and gives the gradients with respect to Q, b and z.
    """

    reverse: Native

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        x, _, root, half = outputs
        bars = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs[:2], cotangents, strict=False)
        ]
        return self.reverse(root, half, x, *bars)


class GaussianModesPullback(Native):
    """The gradient of `GaussianModes`."""

    __props__ = ()

    def shapes(self, shapes: Shapes) -> Shapes:
        return [shapes[0], shapes[1], shapes[1]]

    def function(self) -> Callable[..., Arrays]:
        fill = kernels.gaussian_modes_pullback

        def run(root: ndarray, half: ndarray, x: ndarray, bar: ndarray, log_bar: ndarray) -> Arrays:
            bars = np.empty(root.shape), np.empty(x.shape), np.empty(x.shape)
            inputs = root.copy(), half.copy(), x.copy(), bar.copy(), log_bar.copy()
            fill(*inputs, *bars, 0, x.shape[1])
            return bars

        return run


class GaussianModes(Whitening):
    """The whitening of many small independent precisions. See `gaussian_modes`."""

    __props__ = ()
    reverse = GaussianModesPullback()

    def shapes(self, shapes: Shapes) -> Shapes:
        size, n = shapes[1]
        n_blocks = None if n is None else -(-n // kernels.BLOCK)
        return [shapes[1], (size, n_blocks), shapes[0], shapes[1]]

    def function(self) -> Callable[..., Arrays]:
        fill, block = kernels.gaussian_modes, kernels.BLOCK

        def run(precision: ndarray, score: ndarray, z: ndarray) -> Arrays:
            x, half, n = np.empty(score.shape), np.empty(score.shape), score.shape[1]
            outputs = x, np.empty((len(x), -(-n // block))), np.zeros(precision.shape), half
            fill(precision.copy(), score.copy(), z.copy(), *outputs, 0, n)
            return outputs

        return run


def gaussian_modes(precision: Tensor, score: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """Turn standard normals z into draws from n independent N(precision⁻¹ score, precision⁻¹).

    Takes arrays of shape (K, K, n), (K, n) and (K, n). Returns the draws (K, n), and each row's
    share (K,) of the log-Jacobian. Later rows are drawn first, and earlier rows given them.

    Only the lower triangle is read. A banded one may be given as (K, bands, n), with the entry
    (a, b) at [a, b % bands], and then costs time in proportion to K.
    """
    x, log_scale, *_ = GaussianModes()(precision, score, z)
    return x, log_scale.sum(axis=1)


class SparseGaussianPullback(Native):
    """The gradient of `SparseGaussian`."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles = tiles

    def shapes(self, shapes: Shapes) -> Shapes:
        return [(self.tiles.n_entries,), shapes[2], shapes[2]]

    def function(self) -> Callable[..., Arrays]:
        fill = cholesky.sparse_gaussian_pullback
        table, n_entries = self.tiles.table, self.tiles.n_entries

        def run(root: ndarray, half: ndarray, x: ndarray, bar: ndarray, log_bar: ndarray) -> Arrays:
            bars = np.empty(n_entries), np.empty(len(x)), np.empty(len(x))
            fill(table, root.copy(), half.copy(), x.copy(), bar.copy(), log_bar.copy(), *bars)
            return bars

        return run


class SparseGaussian(Whitening):
    """The whitening of one sparse precision, whose entries are laid out as `tiles` says."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles, self.reverse = tiles, SparseGaussianPullback(tiles)

    def shapes(self, shapes: Shapes) -> Shapes:
        return [shapes[1], (1,), (self.tiles.n_stored,), (self.tiles.n_slots,)]

    def function(self) -> Callable[..., Arrays]:
        fill, table = cholesky.sparse_gaussian, self.tiles.table
        n_stored, n_slots = self.tiles.n_stored, self.tiles.n_slots

        def run(entries: ndarray, score: ndarray, z: ndarray) -> Arrays:
            outputs = np.empty(len(score)), np.empty(1), np.empty(n_stored), np.empty(n_slots)
            fill(table, entries.copy(), score.copy(), z.copy(), *outputs)
            return outputs

        return run


class SparseMap(Native):
    """A constant sparse product or triangular solve, applied to each row of a matrix.

    `shape` is the map's numbers of outputs and inputs. `sparse_map` explains the other arguments.
    """

    def __init__(
        self,
        links: ndarray,
        entries: ndarray,
        shape: tuple[int, int],
        width: int,
        transpose: bool = False,
    ) -> None:
        self.links, self.entries, self.shape, self.size = links, entries, shape, shape[transpose]
        self.width, self.transpose = width, transpose

    @classmethod
    def product(cls, matrix: sparse.sparray) -> "SparseMap":
        """Return the map x ↦ matrix·x."""
        entries, width = matrix.tocoo(), sum(matrix.shape)
        links, order = linked(matrix.shape[1] + entries.row, entries.col, np.arange(width))
        return cls(links, entries.data[order].astype(float), matrix.shape, width)

    @classmethod
    def solver(cls, pattern: Pattern, lower: ndarray) -> "SparseMap":
        """Return the map x ↦ L⁻¹x. `lower` has the entries of one unit triangular L for each row.

        If `lower` has a single row, all the rows of x share it. Several are rounded to float32.
        """
        entries, size = -lower[:, pattern.entry_of_link], pattern.size
        used = entries.any(axis=0)
        return cls(pattern.links[used], in_lanes(entries[:, used]), (size, size), size)

    @property
    def transposed(self) -> "SparseMap":
        """The transpose of this map."""
        return SparseMap(self.links, self.entries, self.shape, self.width, not self.transpose)

    def shapes(self, shapes: Shapes) -> Shapes:
        return [(shapes[0][0], self.size)]

    def function(self) -> Callable[..., ndarray]:
        links, entries, size = self.links, self.entries, self.size
        width, transpose = self.width, self.transpose

        def run(x: ndarray) -> ndarray:
            out = np.empty((len(x), size))
            sparse_map(links, entries, width, transpose, x.copy(), out, 0, len(x))
            return out

        return run

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        return [self.transposed(cotangents[0])]


class Contraction(Native):
    """Σ weights[r, k]·u[a, k]·v[b, k]·w[r] over r and k, where (a, b) = rows[r].

    The inputs are u, v and w. The outputs are the sum, and then its derivatives in each of them.
    """

    def __init__(self, rows: ndarray, weights: ndarray) -> None:
        self.rows, self.weights = rows, weights

    def shapes(self, shapes: Shapes) -> Shapes:
        return [(1,), *shapes]

    def function(self) -> Callable[..., Arrays]:
        fill, rows, weights = kernels.contraction, self.rows, self.weights

        def run(u: ndarray, v: ndarray, w: ndarray) -> Arrays:
            outputs = np.empty(1), np.empty(u.shape), np.empty(v.shape), np.empty(w.shape)
            fill(rows, weights, u.copy(), v.copy(), w.copy(), *outputs)
            return outputs

        return run

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> list[Tensor]:
        return [cotangents[0][0] * slope for slope in outputs[1:]]
