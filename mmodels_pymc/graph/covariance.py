"""The matrix M, and the covariance MᵀM between outcomes.

M itself is not identified, so it is sampled as a rotation times a triangular factor of MᵀM.
The rotation drops out unless the columns of Φ have different mixing parameters.
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from mmodels_pymc.graph.parameters import (
    MANY_DIMENSIONS,
    add_density,
    coordinates,
    eased,
    hyper_coordinates,
    standard_deviation,
)
from mmodels_pymc.model.effects import Effects, Random, Scales, Wishart
from mmodels_pymc.model.priors import VAGUE_SCALE
from mmodels_pymc.tape.ops import gaussian_modes

# How firmly the auxiliary matrix of a rotation is kept from being singular, where NUTS diverges.
_REPULSION = 24
_LEAST_PIVOT = 1e-6


@dataclass(frozen=True)
class Mixer:
    """M, split as (K, K) times `loading` (K, J). The sampled field is Φ times the first factor.

    At full rank the loading is the identity, so that the field is the term itself.

    Attributes
    ----------
    inverse, log_det
        The inverse of the first factor, and that factor's log-determinant.
    sigma
        The σ of M's cells, under random effects.
    """

    covariance: TensorVariable
    inverse: Any
    log_det: Any
    loading: Any
    sigma: TensorVariable | None

    def precision(self, weights: Any) -> TensorVariable:
        """The precision between the field's columns, from those of Φ's, `weights`."""
        return pt.dot(self.inverse * weights, self.inverse.T)


def diagonal_of(covariance: Any) -> TensorVariable:
    """The diagonal of a matrix. The tape cannot run the gradient of `pt.diag`."""
    return (covariance * pt.identity_like(covariance)).sum(axis=1)


def mixer(
    name: str,
    effects: Effects,
    rank: int,
    guess: np.ndarray,
    rotate: bool,
    order: np.ndarray,
    size: int,
) -> Mixer:
    """Build M for columns of `size` values, whose standard deviations are near `guess`."""
    n_outcomes, side = len(guess), int(size >= MANY_DIMENSIONS + 2 * rank)
    rotation = _rotation(name, rank) if rotate and rank > 1 else np.eye(rank)
    if rank < n_outcomes:
        loading = pt.specify_shape(
            pt.dot(rotation, _trapezoid(name, rank, guess)), (rank, n_outcomes)
        )
        covariance = pt.dot(loading.T, loading)
        sigma = _cells(effects, name, pt.sum(loading**2), rank * n_outcomes)
        return Mixer(covariance, pt.as_tensor(np.eye(rank)), 0.0, loading, sigma)

    if isinstance(effects, Scales):
        scales = standard_deviation(
            f"{name}_scale", effects.sigma, np.log(guess), guess.shape, side
        )
    else:
        scales = guess * pt.exp(eased(f"{name}_scale", guess.shape, side))
    correlation = _correlation(name, n_outcomes)
    inverse, log_det = inverse_root(correlation, n_outcomes)
    inverse, log_det = inverse / scales[:, None], log_det + pt.log(scales).sum()
    covariance, sigma = scales[:, None] * correlation * scales, None
    if not isinstance(effects, Scales):
        jacobian = (n_outcomes + 1) * pt.log(scales)  # From log-scales and correlations to MᵀM.
        if isinstance(effects, Wishart):
            add_density(
                f"{name}_m", jacobian, _wishart(effects, covariance, inverse, log_det, order)
            )
        else:  # The matrices M with a given MᵀM have a volume proportional to 1/|M|.
            add_density(f"{name}_m", jacobian, -log_det)
            sigma = _cells(effects, name, pt.sum(scales**2), n_outcomes**2)
    return Mixer(covariance, pt.dot(inverse, rotation.T), log_det, np.eye(n_outcomes), sigma)


@singledispatch
def _cells(effects: Any, name: str, sum_of_squares: Any, n_cells: int) -> TensorVariable | None:
    """Add the prior of M's cells, and return their σ if it is a parameter.

    Fixed effects have none.
    """
    if effects.sd is not None:
        add_density(f"{name}_cells", -sum_of_squares / (2 * effects.sd**2))
    return None


@_cells.register
def _(effects: Random, name: str, sum_of_squares: Any, n_cells: int) -> TensorVariable | None:
    # Measured against the cells' own size, σ has no funnel.
    log_size = pt.log(sum_of_squares / n_cells) / 2
    sigma = standard_deviation(f"{name}_sigma_m", effects.sigma or VAGUE_SCALE, log_size, side=-1)
    add_density(f"{name}_cells", -sum_of_squares / (2 * sigma**2) - n_cells * pt.log(sigma))
    return sigma


def _wishart(prior: Wishart, covariance: Any, inverse: Any, log_det: Any, order: np.ndarray) -> Any:
    size = len(order)
    df = prior.df or size
    rate = np.linalg.inv(prior._matrix(order))
    if prior.inverse:
        return -(df + size + 1) * log_det - pt.sum(rate * pt.dot(inverse, inverse.T)) / 2
    return (df - size - 1) * log_det - pt.sum(rate * covariance) / 2


def _fill(values: Any, mask: np.ndarray) -> TensorVariable:
    """A matrix with `values` where the mask is true, and zeros elsewhere."""
    return (
        pt.zeros(mask.shape)[np.nonzero(mask)].set(values) if mask.any() else pt.zeros(mask.shape)
    )


def _correlation(name: str, size: int) -> TensorVariable:
    """A correlation matrix that is uniform a priori, from unbounded partial correlations."""
    below = np.tri(size, k=-1, dtype=bool)
    if size == 1:
        return pt.ones((1, 1))
    raw = _fill(hyper_coordinates(f"{name}_correlation", (int(below.sum()),)) / 2, below)
    log_remainder = np.log(2) - raw - pt.softplus(-2 * raw)  # log √(1 − tanh²)
    root = (pt.tanh(raw) + np.eye(size)) * pt.exp(pt.dot(log_remainder, below.T.astype(float)))
    # Nearer to singular, rounding swamps the density and can trap a chain. No mass lies there.
    wall = pt.switch((below * log_remainder).sum(axis=1) < np.log(_LEAST_PIVOT), -np.inf, 0.0)
    add_density(f"{name}_correlation", below * (size - np.arange(size)) * log_remainder, wall)
    return pt.dot(root, root.T)


def inverse_root(matrix: Any, size: int) -> tuple[TensorVariable, TensorVariable]:
    """L⁻ᵀ and log|L|, where matrix = L Lᵀ."""
    inverse, log_scale = gaussian_modes(
        matrix[:, :, None] * np.ones(size), np.zeros((size, size)), np.eye(size)
    )
    return inverse, -log_scale.sum() / size


def _rotation(name: str, size: int) -> TensorVariable:
    """A uniformly random orthogonal matrix: Gram-Schmidt applied to a rotation-invariant one."""
    matrix = coordinates(f"{name}_rotation", (size, size)) + np.sqrt(_REPULSION) * np.eye(size)
    inverse, log_det = inverse_root(pt.dot(matrix.T, matrix), size)
    add_density(f"{name}_rotation", _REPULSION * log_det, -(matrix**2) / 2)
    return pt.dot(matrix, inverse)


def _trapezoid(name: str, rank: int, guess: np.ndarray) -> TensorVariable:
    """The triangular factor (K, J) of an M of lower rank. Its last pivot may have either sign."""
    upper = ~np.tri(rank, len(guess), k=-1, dtype=bool)
    pivots = np.eye(rank, len(guess))
    pivots[-1] = 0
    raw = _fill(coordinates(f"{name}_loading", (int(upper.sum()),)) / 2, upper)
    add_density(f"{name}_loading", pivots * (rank - np.arange(rank))[:, None] * raw)
    return (pivots * pt.exp(raw * pivots) + (upper - pivots) * (raw + 1)) * guess
