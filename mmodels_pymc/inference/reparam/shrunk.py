"""The parts of a shrunk M, with each outcome's standard deviation as a coordinate of its own."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.graph.matrices import inverse_of
from mmodels_pymc.inference.reparam.covariance import Factored, filled
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    hyper_coordinates,
    log_ratio_coordinate,
)
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.priors.effects import Shrunk
from mmodels_pymc.model.terms.statement import Matrix


def draw_shrunk(change: Change, matrix: Matrix, guess: np.ndarray, size: int) -> Factored:
    """Give coordinates to all but σ, for columns of `size` values whose sds are near `guess`."""
    name, n_outcomes, sites = matrix.name, len(guess), change.sites
    side, sigma = int(size >= MANY_DIMENSIONS), change.written.sigma_m[name]
    sds = guess * pt.exp(log_ratio_coordinate(f"{name}_scale", guess.shape, side, together=True))
    change.put(sites[f"size_{name}"].value, sds / sigma)
    add_jacobian(f"{name}_scale", pt.log(sds / sigma))
    if n_outcomes > 1:
        strength, loadings = _factor(name, n_outcomes)
        change.put(sites[f"strength_{name}"].value, strength)
        change.put(sites[f"loading_{name}"].value, loadings)
        change.put(sites[f"spread_{name}"].value, _bartlett(name, n_outcomes))
    m = change.written.scales[name]
    log_size = pt.log(pt.mean(sds**2)) / 2
    return Factored(m, *inverse_of(m, n_outcomes), np.eye(n_outcomes), log_size)


def _factor(name: str, size: int) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    """τ and u. The counts see only λ = τ·u, so its length is a coordinate in place of τ.

    The length of u is then left to its prior, whose mode is at zero, where u has no direction. With
    u = v·|v|, v has its mode on a sphere instead.
    """
    v = 1 + hyper_coordinates(f"{name}_loadings", (size,))
    log_stretch = pt.log(pt.mean(v**2)) / 2
    log_strength = log_ratio_coordinate(f"{name}_strength", (), side=1) - 2 * log_stretch
    add_jacobian(f"{name}_factor", log_strength, size * log_stretch)
    return pt.exp(log_strength), v * pt.exp(log_stretch)


def _bartlett(name: str, size: int) -> pt.TensorVariable:
    """A triangular root of a Wishart matrix. Nothing depends on the rotation that it leaves out."""
    raw = filled(hyper_coordinates(f"{name}_spread", (size * (size + 1) // 2,)), np.tri(size) > 0).T
    degrees = Shrunk.degrees_of_freedom(size) - np.arange(size)
    log_pivots = np.eye(size) * (np.log(degrees) / 2 + raw / np.sqrt(2 * degrees))
    add_jacobian(f"{name}_spread", (size - np.arange(size)) * log_pivots)
    return np.eye(size) * pt.exp(log_pivots) + (1 - np.eye(size)) * raw
