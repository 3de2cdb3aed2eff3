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
        """Whether the values are independent."""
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
        """S·1: how each value informs the overall level."""
        return np.zeros(self.size) if self.order else self.times(np.ones(self.size))

    @cached_property
    def nearly(self) -> sparse.csr_array:
        """A sparse matrix close to S, with the same row sums."""
        spread = self.row_sums - self.local.sum(axis=1)
        return sparse.csr_array(self.local + sparse.diags_array(spread * (self.levels is not None)))

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Multiply a vector, or each row of a matrix, by S."""
        product = self.local @ rows.T
        return (
            product if self.levels is None else product + self.levels.T @ (self.levels @ rows.T)
        ).T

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
    """Independent values with the given precisions."""
    return Structure(sparse.diags_array(values.astype(float), format="csr"))


def identity(size: int) -> Structure:
    """Independent values of unit variance."""
    return diagonal(np.ones(size))


def laplacian(graph: Neighbours) -> sparse.csr_array:
    """Q = D − W."""
    return sparse.csr_array(sparse.diags_array(graph.row_sums) - graph.adjacency)


def differencing(size: int, order: int) -> sparse.csr_array:
    """The matrix that takes a series to its differences of some order."""
    differences = sparse.eye_array(size, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return differences


def matrix_power(matrix: np.ndarray, exponent: float, least: float = 1e-14) -> np.ndarray:
    """Of a symmetric matrix, with no eigenvalue below the share `least` of the largest."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, least * values.max(initial=0)) ** exponent @ vectors.T


def random_walk(size: int, order: int, scale: bool) -> Structure:
    """R, the structure of a random walk of the first or second order."""
    differences = differencing(size, order)
    structure = Structure(sparse.csr_array(differences.T @ differences), order=order)
    if not scale:
        return structure
    variances = (np.linalg.pinv(differences.toarray()) ** 2).sum(axis=1)
    return replace(structure, local=structure.local * np.exp(np.log(variances).mean()))


def cyclic_walk(size: int) -> Structure:
    """The scaled structure of a second-order walk around a circle, which leaves a constant free."""
    here = np.arange(size)
    turn = sparse.csr_array((np.ones(size), (here, np.roll(here, 1))))
    differences = turn + turn.T - 2 * sparse.eye_array(size)
    variance = np.sum((2 - 2 * np.cos(2 * np.pi * here[1:] / size)) ** -2) / size
    return Structure(sparse.csr_array(variance * differences @ differences), order=1)


def intrinsic(graph: Neighbours, scale: bool) -> Structure:
    """The iCAR structure.

    On a map in several pieces, each piece gets a level of typical variance.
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
    """diag(Q⁺): tie one area of each piece down, invert, and centre within the piece."""
    structure, piece = laplacian(graph), graph.piece
    tied = np.zeros(graph.size)
    tied[np.unique(piece, return_index=True)[1]] = 1
    pattern = Pattern(structure)
    factor = pattern.factorise(pattern.load(structure), tied)
    sizes = np.bincount(piece)[piece]
    row_means = factor.solve(np.ones(graph.size)) / sizes
    return factor.inverse_diagonal() - 2 * row_means + np.bincount(piece, row_means)[piece] / sizes
