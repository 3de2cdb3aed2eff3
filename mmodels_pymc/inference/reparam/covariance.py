"""M, as a rotation times a triangular factor of the covariance MᵀM.

The rotation is left out unless the columns of Φ have different mixing parameters, since nothing
else depends on it.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.graph.matrices import inverse_root
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    coordinates,
    hyper_coordinates,
    log_ratio_coordinate,
    scale_parameter,
)
from mmodels_pymc.model.priors.effects import Scales
from mmodels_pymc.model.terms.statement import Matrix

# How firmly the auxiliary matrix of a rotation is kept from being singular, where NUTS diverges.
_REPULSION = 24
_LEAST_PIVOT = 1e-6


@dataclass(frozen=True)
class Factored:
    """M, split as (K, K) times `loading` (K, J). What is sampled is Φ times the first factor.

    At full rank the loading is the identity, so that what is sampled is the term itself.

    Attributes
    ----------
    inverse, log_det
        The inverse of the first factor, and that factor's log-determinant.
    log_size
        The logarithm of the σ that M suggests, if its prior has one.
    """

    m: Tensor
    inverse: Tensor
    log_det: Tensor
    loading: Tensor
    log_size: Tensor

    def precision(self, weights: Tensor) -> Tensor:
        """The precision between the sampled columns, from those of Φ's, `weights`."""
        return pt.dot(self.inverse * weights, self.inverse.T)


def factored(matrix: Matrix, guess: np.ndarray, rows: Tensor | None, size: int) -> Factored:
    """Make M for columns of `size` values, whose standard deviations are near `guess`.

    If the columns have their own mixing parameters, `rows` (K,) is what each row of M is
    multiplied by, so that a change in a mixing parameter leaves the term's size as it was.
    """
    name, rank, n_outcomes = matrix.name, matrix.rank, len(guess)
    side = int(size >= MANY_DIMENSIONS + 2 * rank)
    rotation = np.eye(rank) if rows is None or rank == 1 else _rotation(name, rank)
    if rows is None or isinstance(matrix.prior, Scales):  # Whose bounds are on the scales of M.
        rows = np.ones(rank)
    add_jacobian(f"{name}_rows", n_outcomes * pt.log(rows))
    if rank < n_outcomes:
        m = rows[:, None] * pt.dot(rotation, _trapezoid(name, rank, guess))
        m = pt.specify_shape(m, (rank, n_outcomes))
        return Factored(m, pt.as_tensor(np.eye(rank)), 0.0, m, _log_size(m, rank * n_outcomes))

    if isinstance(matrix.prior, Scales):
        prior = Scale(matrix.prior.sigma)
        scales = scale_parameter(f"{name}_scale", prior, np.log(guess), guess.shape, side)
    else:
        scales = guess * pt.exp(
            log_ratio_coordinate(f"{name}_scale", guess.shape, side, together=True)
        )
        add_jacobian(f"{name}_scale", pt.log(scales))
    root = _correlation_root(name, n_outcomes)
    inverse, log_det = inverse_root(pt.dot(root, root.T), n_outcomes)
    inverse, log_det = inverse / scales[:, None], log_det + pt.log(scales).sum()
    # From scales and correlations to MᵀM, and then to the matrices M that have it.
    add_jacobian(f"{name}_m", n_outcomes * pt.log(scales), -log_det)
    m, inverse = rows[:, None] * pt.dot(rotation, root.T * scales), pt.dot(inverse, rotation.T)
    log_det, log_size = log_det + pt.log(rows).sum(), _log_size(m, rank * n_outcomes)
    return Factored(m, inverse / rows, log_det, np.eye(n_outcomes), log_size)


def _log_size(m: Tensor, n_entries: int) -> Tensor:
    return pt.log(pt.sum(m**2) / n_entries) / 2


def filled(values: Tensor, mask: np.ndarray) -> Tensor:
    """A matrix with `values` where the mask is true, and zeros elsewhere."""
    return (
        pt.zeros(mask.shape)[np.nonzero(mask)].set(values) if mask.any() else pt.zeros(mask.shape)
    )


def _correlation_root(name: str, size: int) -> Tensor:
    """The Cholesky factor of a correlation matrix, from unbounded partial correlations."""
    below = np.tri(size, k=-1, dtype=bool)
    if size == 1:
        return pt.ones((1, 1))
    raw = filled(hyper_coordinates(f"{name}_correlation", (int(below.sum()),)) / 2, below)
    log_remainder = np.log(2) - raw - pt.softplus(-2 * raw)  # log √(1 − tanh²)
    root = (pt.tanh(raw) + np.eye(size)) * pt.exp(pt.dot(log_remainder, below.T.astype(float)))
    # Nearer to singular, rounding swamps the density and can trap a chain. No mass lies there.
    wall = pt.switch((below * log_remainder).sum(axis=1) < np.log(_LEAST_PIVOT), -np.inf, 0.0)
    add_jacobian(f"{name}_correlation", below * (size - np.arange(size)) * log_remainder, wall)
    return root


def _rotation(name: str, size: int) -> Tensor:
    """A uniformly random orthogonal matrix: Gram-Schmidt applied to a rotation-invariant one."""
    matrix = hyper_coordinates(f"{name}_rotation", (size, size), exchangeable=True)
    matrix += np.sqrt(_REPULSION) * np.eye(size)
    inverse, log_det = inverse_root(pt.dot(matrix.T, matrix), size)
    add_jacobian(f"{name}_rotation", _REPULSION * log_det, -(matrix**2) / 2)
    return pt.dot(matrix, inverse)


def _trapezoid(name: str, rank: int, guess: np.ndarray) -> Tensor:
    """The triangular factor (K, J) of an M of lower rank. Its last pivot may have either sign."""
    upper = ~np.tri(rank, len(guess), k=-1, dtype=bool)
    pivots = np.eye(rank, len(guess))
    pivots[-1] = 0
    raw = filled(coordinates(f"{name}_loading", (int(upper.sum()),)) / 2, upper)
    add_jacobian(f"{name}_loading", pivots * (rank - np.arange(rank))[:, None] * raw)
    return (pivots * pt.exp(raw * pivots) + (upper - pivots) * (raw + 1)) * guess
