"""The precision of a Gaussian vector along one axis, as a function of a parameter θ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mmodels_pymc.arrays import Tensor, complement, log
from mmodels_pymc.linalg.factor import Factor, Pattern
from mmodels_pymc.linalg.matrices import Structure, polynomials

type Weights = Callable[[Tensor, Tensor], tuple[Tensor, ...]]


@dataclass(frozen=True, eq=False)
class Precision:
    """P(θ) = Σₛ weights(θ, 1 − θ)[s] · structures[s].

    Attributes
    ----------
    determinant : function of θ and 1 − θ
        log|P(θ)| up to a constant. With one structure it follows from the weight.
    recursion : function of θ
        For a series, (c, s) in x[t] = c[0]·x[t − 1] + c[1]·x[t − 2] + … + s·z[t]. This continues
        the series beyond either end. The default suits independent values.
    """

    structures: tuple[Structure, ...]
    weights: Weights = lambda theta, rest: (1.0,)
    determinant: Callable[[Tensor, Tensor], Tensor] | None = None
    recursion: Callable[[Tensor], tuple[tuple[Tensor, ...], float]] = lambda theta: ((), 1.0)

    def __post_init__(self) -> None:
        if len(self.structures) > 1 and self.determinant is None:
            raise ValueError("A precision with several structures needs its determinant.")

    @property
    def size(self) -> int:
        """The length of the vector."""
        return self.structures[0].size

    @property
    def order(self) -> int:
        """The number of unpenalised directions: 0, the constant, or the line too."""
        return min(structure.order for structure in self.structures)

    @property
    def is_diagonal(self) -> bool:
        """Whether P is diagonal, so that the values are independent."""
        return all(structure.is_diagonal for structure in self.structures)

    @property
    def links(self) -> sparse.csr_array:
        """A matrix that is not zero wherever the local part of P may not be."""
        return sparse.csr_array(sum(abs(structure.local) for structure in self.structures))

    @cached_property
    def pattern(self) -> Pattern:
        """The pattern of the sparse factor of P."""
        return Pattern(self.links)

    @cached_property
    def loaded(self) -> np.ndarray:
        """A row for each structure: its sparse approximation, as `pattern.load` flattens it."""
        return np.array(
            [self.pattern.load(structure.sparse_approximation) for structure in self.structures]
        )

    @cached_property
    def _local_parts(self) -> list[np.ndarray]:
        """Each structure's `local` matrix, as `pattern.load` flattens it."""
        return [self.pattern.load(structure.local) for structure in self.structures]

    @cached_property
    def _unpenalised(self) -> np.ndarray:
        """An orthonormal basis (size, order) of the null space of P."""
        return np.linalg.qr(polynomials(self.size, self.order))[0]

    @cached_property
    def _last_factor(self) -> dict[float, Factor]:
        """The factor that `draws` made last, by its θ. A forecast asks again for every draw."""
        return {}

    def at(self, theta: Tensor) -> list[tuple[Tensor, Structure]]:
        """Return the pairs (weight, structure) whose products sum to P(θ)."""
        return list(zip(self.weights(theta, complement(theta)), self.structures, strict=True))

    def log_det(self, theta: Tensor) -> Tensor:
        """log|P(θ)| over the penalised directions, up to a constant."""
        if self.determinant is None:
            return (self.size - self.order) * log(self.at(theta)[0][0])
        return self.determinant(theta, complement(theta))

    def dense(self, theta: Tensor) -> Tensor:
        """P(θ) as a matrix."""
        return sum(weight * structure.dense() for weight, structure in self.at(theta))

    def root(self, theta: float) -> np.ndarray:
        """A dense R with R Rᵀ = P(θ)⁺, and a column for each penalised direction."""
        values, vectors = np.linalg.eigh(self.dense(theta))
        return vectors[:, self.order :] / np.sqrt(values[self.order :])

    def diagonal(self, theta: Tensor) -> Tensor:
        """The diagonal of P(θ)."""
        return sum(weight * structure.diagonal for weight, structure in self.at(theta))

    def draws(self, theta: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield independent draws from N(0, P(θ)⁺) without end, by a sparse factor."""
        (first, structure), *_ = self.at(theta)
        levels, tied = structure.levels, np.zeros(self.size)
        # A prior on one value for each null direction makes P definite, and changes no contrast.
        free = np.arange(self.order) if levels is None else levels.indices[levels.indptr[:-1]]
        tied[free] = first
        if (factor := self._last_factor.get(theta)) is None:
            parts = zip(self.at(theta), self._local_parts, strict=True)
            factor = self.pattern.factorise(np.sum([w * x for (w, _), x in parts], axis=0), tied)
            self._last_factor.clear()
            self._last_factor[theta] = factor
        while True:
            x = factor.half_solve(rng.normal(size=self.size) / np.sqrt(factor.pivots), True)
            if levels is None:
                yield x - self._unpenalised @ (self._unpenalised.T @ x)
            else:
                wanted = rng.normal(size=levels.shape[0]) / np.sqrt(first)
                yield x + levels.T @ ((wanted - levels @ x) / levels.power(2).sum(axis=1))
