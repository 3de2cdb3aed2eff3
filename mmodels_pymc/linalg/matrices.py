"""Structure matrices: the precision of one column of a term, at unit scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.linalg.factor import Pattern

DENSE_LIMIT = 500  # A larger map takes the sparse path.
LONG_SERIES = 30  # In an interaction, more periods take the banded path.


@dataclass(frozen=True, eq=False)
class Structure:
    """The symmetric matrix S = local + levelsᵀ·levels.

    Attributes
    ----------
    local : sparse (n, n)
        The part that links neighbours.
    levels : sparse (pieces, n), optional
        The standardised mean of each piece of a map. Its square is dense, so it is never formed.
    order : int
        S does not penalise polynomials of lower degree: 1 for a constant, 2 for a line too.
    """

    local: sparse.csr_array
    levels: sparse.csr_array | None = None
    order: int = 0

    @property
    def size(self) -> int:
        """The number of areas or periods."""
        return self.local.shape[0]

    @property
    def is_diagonal(self) -> bool:
        """Whether S is diagonal, so that the values are independent."""
        return self.levels is None and sparse.triu(self.local, k=1).nnz == 0

    @property
    def bands(self) -> int:
        """The number of diagonals in the lower triangle of `local`, out to its last entry."""
        entries = self.local.tocoo()
        return int((entries.row - entries.col).max(initial=0)) + 1

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of S."""
        extra = 0 if self.levels is None else self.levels.power(2).sum(axis=0)
        return self.local.diagonal() + extra

    @cached_property
    def row_sums(self) -> np.ndarray:
        """S·1, the sum of each row."""
        return np.zeros(self.size) if self.order else self.times(np.ones(self.size))

    @cached_property
    def sparse_approximation(self) -> sparse.csr_array:
        """A sparse approximation of S: each row of levelsᵀ·levels is summed onto the diagonal."""
        if self.levels is None:
            return self.local
        lumped = self.row_sums - self.local.sum(axis=1)
        return sparse.csr_array(self.local + sparse.diags_array(lumped))

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Multiply a vector, or each row of a matrix, by S."""
        product = self.local @ rows.T
        if self.levels is not None:
            product = product + self.levels.T @ (self.levels @ rows.T)
        return product.T

    def banded(self, bands: int) -> np.ndarray:
        """The lower triangle of `local` as (n, bands), with the entry (a, b) at [a, b % bands]."""
        entries, stored = sparse.tril(self.local, format="coo"), np.zeros((self.size, bands))
        stored[entries.row, entries.col % bands] = entries.data
        return stored

    def dense(self) -> np.ndarray:
        """S as an array."""
        return self.times(np.eye(self.size))


def polynomials(size: int, order: int) -> np.ndarray:
    """The constant and the centred time, as the first `order` columns of a (size, order) array."""
    return np.vander(np.arange(size) - (size - 1) / 2, order, increasing=True)


def diagonal(values: np.ndarray) -> Structure:
    """Return the structure diag(values), of independent values with these precisions."""
    return Structure(sparse.diags_array(values.astype(float), format="csr"))


def identity(size: int) -> Structure:
    """Return the structure I, of independent values with unit variance."""
    return diagonal(np.ones(size))


def laplacian(graph: Neighbours) -> sparse.csr_array:
    """Return the graph Laplacian Q = D − W, for the adjacency W and its row sums D."""
    return sparse.csr_array(sparse.diags_array(graph.row_sums) - graph.adjacency)


def differencing(size: int, order: int) -> sparse.csr_array:
    """The matrix that takes a series to its differences of some order."""
    differences = sparse.eye_array(size, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return differences


def matrix_power(matrix: np.ndarray, exponent: float, least: float = 1e-14) -> np.ndarray:
    """Raise a symmetric matrix to a power, with eigenvalues floored at `least` × the largest."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, least * values.max(initial=0)) ** exponent @ vectors.T


def covariance_from_gradients(
    of_points: np.ndarray, of_gradients: np.ndarray, least: float = 1e-14
) -> np.ndarray:
    """Estimate a density's covariance Σ from those of some points and of its log-gradients there.

    With S and C for these two, Σ solves Σ·C·Σ = S: the geometric mean S^½ (S^½ C S^½)^−½ S^½ of S
    and C⁻¹. That is exact for a normal density, wherever the points lie. `least` is as in
    `matrix_power`.
    """
    root = matrix_power(of_points, 0.5, least)
    return root @ matrix_power(root @ of_gradients @ root, -0.5, least) @ root


def random_walk(size: int, order: int, scale: bool) -> Structure:
    """Return R = DᵀD, the structure of a random walk, where D takes differences of some order.

    With `scale`, R is multiplied so that the geometric mean of the variances diag(R⁺) is 1.
    """
    differences = differencing(size, order)
    structure = Structure(sparse.csr_array(differences.T @ differences), order=order)
    if not scale:
        return structure
    typical = np.exp(np.log(_variances_of_walk(size, order)).mean())
    return replace(structure, local=structure.local * typical)


def _variances_of_walk(size: int, order: int) -> np.ndarray:
    """Return diag(R⁺) for a random walk, in time proportional to its length.

    R⁺ = (I − NNᵀ)·GGᵀ·(I − NNᵀ), where G takes `order` cumulative sums, and the orthonormal columns
    of N span the polynomials that R leaves unpenalised.
    """
    free = np.linalg.qr(polynomials(size, order))[0]
    first_column, transposed = np.eye(1, size)[0], free
    for _ in range(order):
        first_column, transposed = first_column.cumsum(), transposed[::-1].cumsum(axis=0)[::-1]
    product = transposed  # GᵀN, which becomes GGᵀN.
    for _ in range(order):
        product = product.cumsum(axis=0)
    removed = (2 * product - free @ (transposed.T @ transposed)) * free
    return np.cumsum(first_column**2) - removed.sum(axis=1)


def cyclic_walk(size: int) -> Structure:
    """The scaled structure of a second-order walk around a circle, which leaves a constant free."""
    here = np.arange(size)
    turn = sparse.csr_array((np.ones(size), (here, np.roll(here, 1))))
    differences = turn + turn.T - 2 * sparse.eye_array(size)
    variance = np.sum((2 - 2 * np.cos(2 * np.pi * here[1:] / size)) ** -2) / size
    return Structure(sparse.csr_array(variance * differences @ differences), order=1)


def intrinsic(graph: Neighbours, scale: bool) -> Structure:
    """Return the iCAR structure Q = D − W.

    With `scale`, the geometric mean of the variances diag(Q⁺) is 1 in each connected piece. On a
    map in several pieces, each piece's mean gets a normal prior with that typical variance.
    """
    if graph.n_pieces == 1 and not scale:
        return Structure(laplacian(graph), order=1)
    sizes, linked = np.bincount(graph.piece), graph.degree > 0
    log_variance = np.log(_variances_within_pieces(graph), out=np.zeros(graph.size), where=linked)
    if scale:
        by_piece = np.exp(np.bincount(graph.piece, log_variance) / sizes)
        local, typical = sparse.diags_array(by_piece[graph.piece]) @ laplacian(graph), 1.0
    else:
        local, typical = laplacian(graph), np.exp(log_variance[linked].mean())
    if graph.n_pieces == 1:
        return Structure(sparse.csr_array(local), order=1)
    weights = 1 / (sizes[graph.piece] * np.sqrt(typical))
    levels = sparse.csr_array((weights, (graph.piece, np.arange(graph.size))))
    return Structure(sparse.csr_array(local), levels)


def _variances_within_pieces(graph: Neighbours) -> np.ndarray:
    """Return diag(Q⁺): add 1 to a diagonal entry of each piece, invert, and centre by piece."""
    structure, piece = laplacian(graph), graph.piece
    tied = np.zeros(graph.size)
    tied[np.unique(piece, return_index=True)[1]] = 1
    pattern = Pattern(structure)
    loaded, sizes = pattern.load(structure), np.bincount(piece)[piece]
    row_means = pattern.factorise(loaded, tied).solve(np.ones(graph.size)) / sizes
    piece_means = np.bincount(piece, row_means)[piece] / sizes
    return pattern.inverse_diagonal(loaded, tied) - 2 * row_means + piece_means
