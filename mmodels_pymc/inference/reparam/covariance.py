"""M, as a rotation times a triangular factor of the covariance MᵀM, or from its shrunk prior.

The rotation is left out unless the columns of Φ have different mixing parameters, or the rows of M
different σ's, since nothing else depends on it.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, diagonal_of
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.graph.matrices import inverse_of, inverse_root
from mmodels_pymc.inference.reparam.blocks import Change
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    free_hyperparameter,
    free_variable,
    log_scale_ratio,
    scale_parameter,
)
from mmodels_pymc.model.priors.effects import Scales, Shrunk, scales_of
from mmodels_pymc.model.terms.statement import Matrix

# How firmly the auxiliary matrix of a rotation is kept from being singular, where NUTS diverges.
_REPULSION = 24
_LEAST_PIVOT = 1e-6


@dataclass(frozen=True)
class Factored:
    """M = R·`to_outcomes`, with R (K, K). The columns that are drawn are those of Φ R.

    If M is square R is M, so that the term Φ M itself is drawn. Otherwise R is the identity.

    Attributes
    ----------
    inverse, log_det
        R⁻¹ and log |R|.
    to_outcomes : (K, J)
        The matrix that takes the drawn columns to the outcomes: the identity, or else M.
    """

    m: Tensor
    inverse: Tensor
    log_det: Tensor
    to_outcomes: Tensor
    rank: int


def draw_factored(
    matrix: Matrix, guess: np.ndarray, rows: Tensor | None, size: int, rotation: Tensor | None
) -> Factored:
    """Draw M = diag(rows)·rotation·U, where UᵀU is made of log-scales and partial correlations.

    `guess` (J,) estimates the outcomes' standard deviations, and each has `size` values. `rows`
    (K,) is given if the columns of Φ have their own mixing parameters. A `rotation` is then drawn
    too, unless the caller gives one and adds its density. At a rank above J, U ends in rows of 0.
    """
    name, rank, n_outcomes = matrix.name, matrix.rank, len(guess)
    cliff = int(size >= MANY_DIMENSIONS + 2 * rank)
    is_pivoted = rank > 1 and scales_of(matrix.prior) == "row"  # Its rotation is drawn given U.
    if rotation is None and not is_pivoted:
        rotation = np.eye(rank) if rows is None or rank == 1 else _rotation(name, rank)
    if rows is None or isinstance(matrix.prior, Scales):  # Whose bounds are on the scales of M.
        rows = np.ones(rank)
    add_jacobian(f"{name}_rows", n_outcomes * pt.log(rows))
    if rank < n_outcomes:
        factor = _loadings(name, guess) if rank == 1 else _trapezoid(name, rank, guess)
        if rotation is None:
            rotation = _pivoted_rotation(name, factor, (rank, rank), rows)
        m = rows[:, None] * pt.dot(rotation, factor)
        m = pt.specify_shape(m, (rank, n_outcomes))
        return Factored(m, pt.as_tensor(np.eye(rank)), 0.0, m, rank)

    if isinstance(matrix.prior, Scales):
        prior = Scale(matrix.prior.sigma)
        scales = scale_parameter(f"{name}_scale", prior, np.log(guess), guess.shape, cliff)
    else:
        scales = guess * pt.exp(log_scale_ratio(f"{name}_scale", guess.shape, cliff, together=True))
        add_jacobian(f"{name}_scale", pt.log(scales))
    root = _correlation_root(name, n_outcomes)
    inverse, log_det = inverse_root(pt.dot(root, root.T), n_outcomes)
    inverse, log_det = inverse / scales[:, None], log_det + pt.log(scales).sum()
    # From scales and correlations to MᵀM, and then to the matrices M that have it.
    add_jacobian(f"{name}_m", n_outcomes * pt.log(scales), (rank - n_outcomes - 1) * log_det)
    if rotation is None:
        rotation = _pivoted_rotation(name, root.T * scales, (rank, n_outcomes), rows)
    if rank > n_outcomes:
        m = rows[:, None] * pt.dot(rotation[:, :n_outcomes], root.T * scales)
        m = pt.specify_shape(m, (rank, n_outcomes))
        return Factored(m, pt.as_tensor(np.eye(rank)), 0.0, m, rank)
    m, inverse = rows[:, None] * pt.dot(rotation, root.T * scales), pt.dot(inverse, rotation.T)
    return Factored(m, inverse / rows, log_det + pt.log(rows).sum(), np.eye(rank), rank)


def _filled(values: Tensor, mask: np.ndarray) -> Tensor:
    """Return a matrix with `values` where the mask is true, and zeros elsewhere."""
    return pt.zeros(mask.shape)[np.nonzero(mask)].set(values)


def _correlation_root(name: str, size: int) -> Tensor:
    """Draw the Cholesky factor of a correlation matrix, from partial correlations tanh(z/2)."""
    below = np.tri(size, k=-1, dtype=bool)
    if size == 1:
        return pt.ones((1, 1))
    raw = _filled(free_hyperparameter(f"{name}_correlation", (int(below.sum()),)) / 2, below)
    log_remainder = np.log(2) - raw - pt.softplus(-2 * raw)  # log √(1 − tanh²)
    root = (pt.tanh(raw) + np.eye(size)) * pt.exp(pt.dot(log_remainder, below.T.astype(float)))
    # Nearer to singular, rounding swamps the density and can trap a chain. No mass lies there.
    wall = pt.switch((below * log_remainder).sum(axis=1) < np.log(_LEAST_PIVOT), -np.inf, 0.0)
    add_jacobian(f"{name}_correlation", below * (size - np.arange(size)) * log_remainder, wall)
    return root


def _rotation(name: str, size: int) -> Tensor:
    """Draw a uniform orthogonal matrix, by Gram-Schmidt on a rotation-invariant auxiliary one."""
    matrix = free_hyperparameter(f"{name}_rotation", (size, size), exchangeable=True)
    matrix += np.sqrt(_REPULSION) * np.eye(size)
    inverse, log_det = inverse_root(pt.dot(matrix.T, matrix), size)
    add_jacobian(f"{name}_rotation", _REPULSION * log_det, -(matrix**2) / 2)
    return pt.dot(matrix, inverse)


def _pivoted_rotation(name: str, factor: Tensor, shape: tuple[int, int], rows: Tensor) -> Tensor:
    """Draw the rotation R of M = diag(rows)·R·U, where `shape` has the numbers of rows of M and U.

    With a σ for each row, the density of M has a pole wherever a row is 0. If U has a short row, R
    has a narrow peak for each row of M that could be as short: a funnel, which two steps open.

    R is made by Gram-Schmidt from a unit lower triangular N. It is uniform if N has the density
    Πₖ aₖ^(−2(K − k)), where aₖ is the length that column k is divided by. A peak at N = 0 has the
    widths ε[l,k] = uₖuₗ/(uₖ² + uₗ²), for the lengths u of U's rows. So N[l,k] = ε[l,k]·sinh z.

    The other peaks differ only in the order of the rows, on which nothing reported depends. Each
    order keeps the share Πₖ 1/Σₗ L[l,k]⁴ of its mass, where L is the unit triangular factor of M.
    That is its chance in an elimination with random pivots, so the shares of all orders sum to 1.
    """
    size, height = shape
    below = np.tri(size, k=-1, dtype=bool)
    lengths = pt.sqrt((factor**2).sum(axis=1))[np.minimum(np.arange(size), height - 1)]
    widths = lengths[:, None] * lengths / (lengths[:, None] ** 2 + lengths**2)
    z = _filled(free_hyperparameter(f"{name}_pivoted", (int(below.sum()),), True), below)
    triangle = np.eye(size) + widths * (pt.exp(z) - pt.exp(-z)) / 2
    inverse, _ = inverse_root(pt.dot(triangle.T, triangle), size)
    add_jacobian(
        f"{name}_pivoted",
        below * pt.log(widths * (pt.exp(z) + pt.exp(-z))),
        2 * np.arange(size)[::-1] * pt.log(diagonal_of(inverse, size)),
        -pt.log((((triangle * rows[:, None] / rows) ** 2) ** 2).sum(axis=0)),
    )
    return pt.dot(triangle, inverse)


def _loadings(name: str, guess: np.ndarray) -> Tensor:
    """Draw an M of one row, (1, J), as guess·v·(2r/(1 + r))ᴶ, where r is the root mean square of v.

    Under random effects the density of M has a pole at zero, which is a funnel for NUTS. The last
    factor opens it, so that v has a mode to be centred on. The curvature there says little of the
    rest of the posterior, so v is not whitened.
    """
    size = len(guess)
    v = 1 + free_hyperparameter(f"{name}_loading", (1, size), exchangeable=True) / 2
    radius = pt.sqrt(pt.mean(v**2))
    log_factor = size * pt.log(2 * radius / (1 + radius))
    add_jacobian(f"{name}_loading", size * log_factor, pt.log1p(size / (1 + radius)))
    return guess * v * pt.exp(log_factor)


def _trapezoid(name: str, rank: int, guess: np.ndarray) -> Tensor:
    """Draw the triangular factor (K, J) of an M of lower rank. Its last pivot has either sign."""
    upper = ~np.tri(rank, len(guess), k=-1, dtype=bool)
    pivots = np.eye(rank, len(guess))
    pivots[-1] = 0
    raw = _filled(free_variable(f"{name}_loading", (int(upper.sum()),)) / 2, upper)
    add_jacobian(f"{name}_loading", pivots * (rank - np.arange(rank))[:, None] * raw)
    return (pivots * pt.exp(raw * pivots) + (upper - pivots) * (raw + 1)) * guess


def draw_shrunk(
    change: Change, matrix: Matrix, guess: np.ndarray, size: int
) -> tuple[Factored, Tensor]:
    """Draw the variables of a shrunk M (see graph/matrices.py), all but its overall scale σ.

    Each outcome's standard deviation σ·h is a free variable, near its `guess`, in place of h.
    Each outcome has `size` values. Returns M, and those standard deviations.
    """
    name, n_outcomes, sites = matrix.name, len(guess), change.sites
    cliff, sigma = int(size >= MANY_DIMENSIONS), change.written.sigma_m[name]
    sds = guess * pt.exp(log_scale_ratio(f"{name}_scale", guess.shape, cliff, together=True))
    change.put(sites[f"size_{name}"].value, sds / sigma)
    add_jacobian(f"{name}_scale", pt.log(sds / sigma))
    if n_outcomes > 1:
        strength, loadings = _shared_factor(name, n_outcomes)
        change.put(sites[f"strength_{name}"].value, strength)
        change.put(sites[f"loading_{name}"].value, loadings)
        change.put(sites[f"spread_{name}"].value, _bartlett(name, n_outcomes))
    m = change.written.scales[name]
    return Factored(m, *inverse_of(m, n_outcomes), np.eye(n_outcomes), n_outcomes), sds


def _shared_factor(name: str, size: int) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    """Draw and return the strength τ and the direction u of a shrunk M's shared factor λ = τ·u.

    The likelihood depends only on λ, so its length is a free variable in place of τ. The length of
    u is then left to its prior, whose mode is at zero, where u has no direction. With u = v·|v|,
    the free variable v has its mode on a sphere instead.
    """
    v = 1 + free_hyperparameter(f"{name}_loadings", (size,))
    log_stretch = pt.log(pt.mean(v**2)) / 2
    log_strength = log_scale_ratio(f"{name}_strength", (), cliff=1) - 2 * log_stretch
    add_jacobian(f"{name}_factor", log_strength, size * log_stretch)
    return pt.exp(log_strength), v * pt.exp(log_stretch)


def _bartlett(name: str, size: int) -> pt.TensorVariable:
    """Draw the triangular Bartlett factor of a Wishart matrix, whose rotation affects nothing."""
    raw = free_hyperparameter(f"{name}_spread", (size * (size + 1) // 2,))
    raw = _filled(raw, np.tri(size) > 0).T
    degrees = Shrunk.degrees_of_freedom(size) - np.arange(size)
    log_pivots = np.eye(size) * (np.log(degrees) / 2 + raw / np.sqrt(2 * degrees))
    add_jacobian(f"{name}_spread", (size - np.arange(size)) * log_pivots)
    return np.eye(size) * pt.exp(log_pivots) + (1 - np.eye(size)) * raw
