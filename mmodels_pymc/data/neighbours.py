"""The neighbour graph in its one canonical form."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Neighbours:
    """An undirected graph on `size` areas. `pairs` lists each edge once, sorted, as (low, high).

    Any `weights` are positive, with one for each of the pairs.
    """

    size: int
    pairs: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def from_links(cls, size: int, links: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """Build the graph from pairs of positions in any order. A repeated pair's weights add."""
        pairs = np.sort(np.asarray(links, dtype=np.int64).reshape(-1, 2), axis=1)
        apart = pairs[:, 0] != pairs[:, 1]
        codes, pair = np.unique(pairs[apart] @ [size, 1], return_inverse=True)
        if weights is not None:
            weights = np.bincount(pair, np.asarray(weights, dtype=float)[apart]).astype(float)
        return cls(size, np.column_stack(np.divmod(codes, size)), weights)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The matrix W: the weights, or else zeros and ones."""
        weights = np.ones(len(self.pairs)) if self.weights is None else self.weights
        upper = sparse.coo_array((weights, self.pairs.T), (self.size, self.size))
        return sparse.csr_array(upper + upper.T)

    @property
    def degree(self) -> np.ndarray:
        """Each area's number of neighbours."""
        return np.bincount(self.pairs.ravel(), minlength=self.size)

    @property
    def row_sums(self) -> np.ndarray:
        """The diagonal of D: the sum of each area's weights."""
        return self.adjacency.sum(axis=1)

    @cached_property
    def piece(self) -> np.ndarray:
        """The connected piece that each area belongs to. An island is a piece of its own."""
        return connected_components(self.adjacency, directed=False)[1]

    @property
    def n_pieces(self) -> int:
        """The number of connected pieces, islands included."""
        return int(self.piece.max()) + 1

    def lie_apart(self, areas: Collection[int]) -> bool:
        """Whether there are several areas, and no link joins two of them."""
        return len(set(areas)) > 1 and not np.isin(self.pairs, list(areas)).all(axis=1).any()

    def within(self, steps: int) -> "Neighbours":
        """The unweighted graph that links the areas which are at most so many links apart."""
        reached = step = self.adjacency.astype(bool)
        for _ in range(min(steps, self.size) - 1):
            reached = reached + reached @ step
        return Neighbours.from_links(self.size, np.transpose(reached.nonzero()))

    def among(self, kept: np.ndarray) -> "Neighbours":
        """The graph on the areas at the positions `kept`, in that order."""
        position = np.full(self.size, -1)
        position[kept] = np.arange(len(kept))
        links = position[self.pairs]
        inside = (links >= 0).all(axis=1)
        weights = None if self.weights is None else self.weights[inside]
        return Neighbours.from_links(len(kept), links[inside], weights)
