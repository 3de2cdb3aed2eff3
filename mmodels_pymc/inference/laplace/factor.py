"""The normal distribution with the precision H = Q + AᵀWA, under the constraints C u = 0.

With the Lagrange multipliers, H is indefinite. Its block before the border is positive definite,
and has a sparse Cholesky factor. The Schur complement on the border is small, and is inverted as a
dense matrix. H⁻¹ is then the covariance under the constraints.
"""

from copy import copy
from functools import cached_property

import numpy as np

from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.tiles import SIDE
from mmodels_pymc.native import kernel

# The largest variance inflation factor on the border. Beyond it, as when a mixing parameter is all
# but 1 and the term's mean is confounded with the intercept, rounding leaves no digit right.
_MOST_INFLATION = 1e13


class ConstrainedGaussian:
    """The factor of H, for some values of the field's `scalars` and the diagonal `weights` W.

    Vectors of unknowns are indexed by slot. It raises `LinAlgError` if H is not positive definite
    under the constraints.

    Attributes
    ----------
    design : sparse matrix
        A, so that η = design @ u.
    log_det
        log|H| under the constraints, up to a constant.
    """

    def __init__(self, layout: Layout, scalars: np.ndarray, weights: np.ndarray) -> None:
        self.layout, self.weights, self._n_scalars = layout, weights, len(scalars)
        self.design = a = copy(layout.design)  # SciPy's constructors would check the indices again.
        self._transposed = copy(layout.transposed)
        a.data = self._transposed.data = a.data * scalars[layout.design_scalars]
        entries = layout.precision.values * scalars[layout.precision.scalars]
        self._tiles = tiles = layout.tiles.assemble(layout.precision_places, entries)
        _add_gram(a.indptr, a.data, layout.pair_places, weights, tiles)

        diagonal = tiles[layout.border_places[np.equal(*layout.triangle)]]
        self.log_det = -2 * cholesky.factorise(layout.tiles.starts, layout.targets, tiles)
        schur = np.empty((len(layout.on_border),) * 2)
        schur[layout.triangle] = schur.T[layout.triangle] = tiles[layout.border_places]
        sign, log_det = np.linalg.slogdet(schur) if np.isfinite(self.log_det) else (0, 0)
        if sign != (-1) ** layout.is_multiplier.sum():
            raise np.linalg.LinAlgError("The precision is not definite.")
        self.log_det += log_det
        self._schur, self._inverse = schur, np.linalg.inv(schur)
        if (abs(diagonal * self._inverse.diagonal()) > _MOST_INFLATION).any():
            raise np.linalg.LinAlgError("The precision is singular to working precision.")

    def mean(self, scores: np.ndarray) -> np.ndarray:
        """Return H⁻¹Aᵀb, the mean of u under the likelihood exp(bᵀη − ηᵀWη/2), for `scores` b.

        b may be a matrix with SIDE columns, which takes one pass over the factor for all of them.
        """
        layout, u = self.layout, self._transposed @ scores
        cholesky.forward(layout.tiles.starts, layout.tiles.rows, self._tiles, u)
        u[layout.on_border] = self._inverse @ u[layout.on_border]
        cholesky.backward(layout.tiles.starts, layout.tiles.rows, self._tiles, u)
        return u

    def covariance_times(self, vector: np.ndarray) -> np.ndarray:
        """Return Cov(η)·vector, where Cov(η) = A H⁻¹Aᵀ."""
        return self.design @ self.mean(vector)

    def variance_of(self, vector: np.ndarray) -> float:
        """Return Var(vectorᵀη) = vectorᵀ·A H⁻¹Aᵀ·vector, which takes only the forward solve."""
        layout, u = self.layout, self._transposed @ vector
        cholesky.forward(layout.tiles.starts, layout.tiles.rows, self._tiles, u)
        border, u[layout.on_border] = u[layout.on_border], 0
        return u @ u + border @ self._inverse @ border

    @cached_property
    def _selected_inverse(self) -> np.ndarray:
        """The entries of the covariance H⁻¹ at which the Cholesky factor of H is not zero.

        The diagonal is halved, which makes this the derivative of log|H| / 2.
        """
        layout, tiles = self.layout, self.layout.tiles.zeros()
        halved = self._inverse - np.diag(self._inverse.diagonal()) / 2
        tiles[layout.border_places] = halved[layout.triangle]
        cholesky.factorise_pullback(layout.tiles.starts, layout.targets, self._tiles, tiles, -1.0)
        return tiles

    @cached_property
    def _cross_covariances(self) -> np.ndarray:
        """Cov(ηᵢ, uⱼ) at each nonzero (i, j) of the design matrix A, where η = A u."""
        a = self.design
        return _times_inverse(a.indptr, a.data, self.layout.pair_places, self._selected_inverse)

    @cached_property
    def variances(self) -> np.ndarray:
        """Var(ηᵢ) for each row of A: the diagonal of A H⁻¹Aᵀ."""
        return np.add.reduceat(self.design.data * self._cross_covariances, self.design.indptr[:-1])

    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the gradient of the log marginal likelihood of the quadratic approximation.

        That is log ∫ exp(bᵀη − ηᵀWη/2 − uᵀQu/2) du. The gradient is in the scalars that multiply
        the entries of A and Q, such as each σ.

        `u` is the mean, and `slopes` is b − Wη there.
        """
        layout, a, q = self.layout, self.layout.design, self.layout.precision
        widths = np.diff(a.indptr)
        in_a = np.repeat(slopes, widths) * u[a.indices]
        in_a -= np.repeat(self.weights, widths) * self._cross_covariances
        squares = u[q.rows] * u[q.columns] / (1 + (q.rows == q.columns))
        in_q = self._selected_inverse[layout.precision_places] + squares
        through_a = np.bincount(layout.design_scalars, a.data * in_a, self._n_scalars)
        return through_a - np.bincount(q.scalars, q.values * in_q, self._n_scalars)

    def deviations(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Return `number` rows drawn from N(0, H⁻¹), which meet the constraints.

        Each is H⁻¹r, where r has the covariance Q + AᵀWA and is 0 at the multipliers. The forward
        solve of r is standard normal before the border, so it is drawn directly.
        """
        layout, free = self.layout, ~self.layout.is_multiplier
        values, vectors = np.linalg.eigh(self._schur[free][:, free])
        root, draws = vectors * np.sqrt(values.clip(0)), []
        for _ in range(0, number, SIDE):
            u = rng.standard_normal((layout.tiles.n_slots, SIDE))
            rest = np.zeros(u.shape)
            cholesky.subtract_border(layout.tiles.starts, layout.tiles.rows, self._tiles, u, rest)
            rest[layout.on_border[free]] = root @ u[layout.on_border[free]]
            u[layout.on_border] = self._inverse @ rest[layout.on_border]
            cholesky.backward(layout.tiles.starts, layout.tiles.rows, self._tiles, u)
            draws.append(u.T)
        return np.concatenate(draws)[:number]


@kernel
def _add_gram(
    pointers: np.ndarray,
    values: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """Add the lower triangle of AᵀWA to a sparse matrix's storage, `tiles`, in place.

    `pointers` and `values` are A in CSR form, and W is diag(weights). `pairs` has the index in
    `tiles` for each pair of entries in a row of A.
    """
    n = np.uint64(0)
    for i in range(len(weights)):
        row = values[pointers[i] : pointers[i + 1]]
        for p in range(len(row)):
            weighted = weights[i] * row[p]
            for q in range(p + 1):
                tiles[pairs[n]] += weighted * row[np.uint64(q)]
                n += np.uint64(1)


@kernel
def _times_inverse(
    pointers: np.ndarray, values: np.ndarray, pairs: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Return A·H⁻¹ at the entries of A, from tiles of the `inverse` with its diagonal halved."""
    found, n = np.zeros(len(values)), np.uint64(0)
    for i in range(len(pointers) - 1):
        row, own = values[pointers[i] : pointers[i + 1]], found[pointers[i] : pointers[i + 1]]
        for p in range(len(row)):
            total = 0.0
            for q in range(p + 1):
                covariance = inverse[pairs[n]]
                total += covariance * row[np.uint64(q)]
                own[np.uint64(q)] += covariance * row[p]
                n += np.uint64(1)
            own[p] += total
    return found
