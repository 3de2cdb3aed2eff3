"""The normal distribution with the precision H = Q + AᵀWA, under the constraints.

With the multipliers, H is not definite. Its sparse part is, and has a Cholesky factor. What that
leaves of the border is small, and is inverted as a dense matrix.
"""

from functools import cached_property

import numpy as np

from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.linalg.cholesky import (
    backward,
    backward_many,
    factorise,
    factorise_pullback,
    forward,
)
from mmodels_pymc.linalg.tiles import SIDE
from mmodels_pymc.native import kernel

# The most by which the other unknowns may inflate a variance on the border. Beyond it, as when a
# mixing parameter is all but 1 and its level rivals the intercept, rounding leaves no digit right.
_MOST_INFLATION = 1e13


class Factor:
    """H for some `factors` of the field, and a weight in each row of A.

    Vectors of unknowns are by slot. It raises `LinAlgError` if there is no such distribution.
    """

    def __init__(self, layout: Layout, factors: np.ndarray, weights: np.ndarray) -> None:
        self.layout, self.factors, self.weights = layout, factors, weights
        values = layout.values * factors[layout.factors]
        self._rows = layout.pointers, layout.columns, values
        entries = layout.prior_values * factors[layout.prior_factors]
        self._tiles = np.bincount(layout.prior, entries, layout.n_stored).astype(float, copy=False)
        self._tiles[layout.spare] = 1
        _add_squares(layout.pointers, values, layout.pairs, weights, self._tiles)
        alone = self._tiles[layout.border[np.equal(*layout.triangle)]]
        self.log_det = -2 * factorise(layout.starts, layout.targets, self._tiles)
        border = np.empty((len(layout.on_border),) * 2)
        border[layout.triangle] = border.T[layout.triangle] = self._tiles[layout.border]
        sign, log_det = np.linalg.slogdet(border) if np.isfinite(self.log_det) else (0, 0)
        if sign != (-1) ** layout.is_multiplier.sum():
            raise np.linalg.LinAlgError("The precision is not definite.")
        self.log_det += log_det
        self._border, self._inverse = border, np.linalg.inv(border)
        if (abs(alone * self._inverse.diagonal()) > _MOST_INFLATION).any():
            raise np.linalg.LinAlgError("The precision is singular to working precision.")

    def mean(self, scores: np.ndarray) -> np.ndarray:
        """H⁻¹Aᵀ·scores."""
        layout, u = self.layout, np.zeros(self.layout.size)
        _gather(*self._rows, scores, u)
        forward(layout.starts, layout.rows, self._tiles, u)
        u[layout.on_border] = self._inverse @ u[layout.on_border]
        backward(layout.starts, layout.rows, self._tiles, u)
        return u

    def predictor(self, u: np.ndarray) -> np.ndarray:
        """A u."""
        return _times(*self._rows, u)

    def covariance(self, scores: np.ndarray) -> np.ndarray:
        """That of η, A H⁻¹Aᵀ, times some scores."""
        return self.predictor(self.mean(scores))

    @cached_property
    def _covariances(self) -> np.ndarray:
        """H⁻¹ on the pattern, with its diagonal halved. That is the derivative of log|H| / 2."""
        layout, found = self.layout, np.zeros(self.layout.n_stored)
        found[layout.border] = (self._inverse - np.diag(self._inverse.diagonal()) / 2)[
            layout.triangle
        ]
        factorise_pullback(layout.starts, layout.targets, self._tiles, found, -1.0)
        return found

    @cached_property
    def _with_predictor(self) -> np.ndarray:
        """For each entry of A, the covariance of its unknown with its row's η."""
        pointers, _, values = self._rows
        return _spread(pointers, values, self.layout.pairs, self._covariances)

    @cached_property
    def variances(self) -> np.ndarray:
        """That of each row's η."""
        pointers, _, values = self._rows
        return np.add.reduceat(values * self._with_predictor, pointers[:-1])

    def gradient(self, u: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """The derivative of log ∫ exp(scoresᵀη − ηᵀWη / 2 − uᵀQu / 2) du in the factors.

        `u` is the mean, and `pulls` is scores − Wη there.
        """
        layout, widths = self.layout, np.diff(self.layout.pointers)
        by_loading = np.repeat(pulls, widths) * u[layout.columns]
        by_loading -= np.repeat(self.weights, widths) * self._with_predictor
        first, second = layout.prior_slots
        by_prior = self._covariances[layout.prior] + u[first] * u[second] / (1 + (first == second))
        size = len(self.factors)
        return np.bincount(layout.factors, layout.values * by_loading, size) - np.bincount(
            layout.prior_factors, layout.prior_values * by_prior, size
        )

    def deviations(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Draws about the mean, as H⁻¹r. r has the covariance H, but is 0 at the multipliers."""
        layout, free = self.layout, ~self.layout.is_multiplier
        values, vectors = np.linalg.eigh(self._border[free][:, free])
        root, draws = vectors * np.sqrt(values.clip(0)), []
        for _ in range(0, number, SIDE):
            u = rng.standard_normal((layout.size, SIDE))
            left = -_border_rows(layout.starts, layout.rows, self._tiles, u)[layout.on_border]
            left[free] = root @ u[layout.on_border[free]]
            u[layout.on_border] = self._inverse @ left
            backward_many(layout.starts, layout.rows, self._tiles, u)
            draws.append(u.T)
        return np.concatenate(draws)[:number]


@kernel
def _add_squares(
    pointers: np.ndarray,
    values: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    tiles: np.ndarray,
) -> None:
    n = np.uint64(0)
    for i in range(len(weights)):
        row = values[pointers[i] : pointers[i + 1]]
        for p in range(len(row)):
            weighted = weights[i] * row[p]
            for q in range(p + 1):
                tiles[pairs[n]] += weighted * row[np.uint64(q)]
                n += np.uint64(1)


@kernel
def _spread(
    pointers: np.ndarray, values: np.ndarray, pairs: np.ndarray, covariances: np.ndarray
) -> np.ndarray:
    found, n = np.zeros(len(values)), np.uint64(0)
    for i in range(len(pointers) - 1):
        row, own = values[pointers[i] : pointers[i + 1]], found[pointers[i] : pointers[i + 1]]
        for p in range(len(row)):
            total = 0.0
            for q in range(p + 1):
                covariance = covariances[pairs[n]]
                total += covariance * row[np.uint64(q)]
                own[np.uint64(q)] += covariance * row[p]
                n += np.uint64(1)
            own[p] += total
    return found


@kernel
def _gather(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, scores: np.ndarray, u: np.ndarray
) -> None:
    for i in range(len(scores)):
        for p in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
            u[np.uint64(columns[p])] += values[p] * scores[i]


@kernel
def _times(
    pointers: np.ndarray, columns: np.ndarray, values: np.ndarray, u: np.ndarray
) -> np.ndarray:
    eta = np.zeros(len(pointers) - 1)
    for i in range(len(eta)):
        total = 0.0
        for p in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
            total += values[p] * u[np.uint64(columns[p])]
        eta[i] = total
    return eta


@kernel
def _border_rows(
    starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """The border's rows of the sparse factor, times the SIDE columns of z."""
    found, blocks = np.zeros(z.shape), tiles.reshape((-1, SIDE, SIDE))
    for k in range(len(starts) - 1):
        p = starts[k + 1] - 1
        while rows[p] >= len(starts) - 1:
            for a in range(SIDE):
                for b in range(SIDE):
                    for c in range(SIDE):
                        found[SIDE * rows[p] + a, c] += blocks[p, a, b] * z[SIDE * k + b, c]
            p -= 1
    return found
