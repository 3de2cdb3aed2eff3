"""What carries a term to the outcomes: its θ, and its σ or M."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, complement, mixed
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.inference.reparam.covariance import Factored, factored
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    dependence_parameter,
    scale_parameter,
)
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.inference.reparam.shrunk import draw_shrunk
from mmodels_pymc.model.priors.effects import Shrunk
from mmodels_pymc.model.priors.scalar import VAGUE_SCALE
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term, named


def draw_theta(change: Change, term: Term, axis: str, guesses: list[float]) -> Tensor:
    """Give coordinates to the θ of a term's axis, and return its placeholder, or 0 without one."""
    if not (dependence := term.dependence.get(axis)):
        return 0.0
    theta, name = change.written.theta[term.name, axis], named(dependence.name, term.name)
    value, rest = dependence_parameter(name, dependence, theta.type.shape, guesses)
    change.put(theta, value)
    change.put(complement(theta), rest)
    return theta


def draw_sigma(change: Change, scale: Sigma, guess: np.ndarray, size: int) -> Tensor:
    """Give coordinates to the σ of a layer with `size` values in each outcome."""
    log_guess = np.asarray(np.log(guess).mean()) if scale.shared else np.log(guess)
    prior, side = Scale(scale.prior), int(size >= MANY_DIMENSIONS)
    sigma = scale_parameter(f"sigma_{scale.name}", prior, log_guess, log_guess.shape, side)
    change.put(change.written.scales[scale.name], sigma)
    return sigma


def draw_m(
    change: Change, matrix: Matrix, guess: np.ndarray, rows: Tensor | None, size: int
) -> Factored:
    """Give coordinates to M and to any σ of its entries. The arguments are as for `factored`."""
    if isinstance(matrix.prior, Shrunk):
        m = draw_shrunk(change, matrix, guess, size)
    else:
        m = factored(matrix, guess, rows, size)
        change.put(change.written.scales[matrix.name], m.m)
    if matrix.name in change.written.sigma_m:  # Measured against the size of M, σ has no funnel.
        prior = Scale(getattr(matrix.prior, "sigma", None) or VAGUE_SCALE)
        sigma = scale_parameter(f"{matrix.name}_sigma_m", prior, m.log_size, side=-1)
        change.put(change.written.sigma_m[matrix.name], sigma)
    return m


class Scaling:
    """A layer's σ or M, with coordinates, and the layout (K, G, n) in which it is then drawn.

    The layer has L patterns of n values in each of J outcomes. With a σ each is a group of its own.
    With an M, a group holds one pattern in all the outcomes.
    """

    def __init__(self, change: Change, layer: Layer, guess: np.ndarray, size: int) -> None:
        self.change, self.layer, self.n_outcomes = change, layer, len(guess)
        self.m: Factored | None = None
        self.sigma: Tensor = np.inf  # A layer with no scale is flat.
        if isinstance(layer.scale, Matrix):
            self.m = draw_m(change, layer.scale, guess, None, size)
        elif layer.scale:
            self.sigma = draw_sigma(change, layer.scale, guess, size)

    @property
    def loading(self) -> Tensor:
        """How the columns that are drawn enter the outcomes."""
        return self.m.loading if self.m else np.eye(1)

    def grouped(self, values: Tensor) -> Tensor:
        """Lay values (L, J, n) out as (K, G, n)."""
        return values.transpose(1, 0, 2) if self.m else values.reshape((1, -1, values.shape[2]))

    def ungrouped(self, x: Tensor) -> Tensor:
        """The inverse of `grouped`."""
        return x.transpose(1, 0, 2) if self.m else x.reshape((-1, self.n_outcomes, x.shape[2]))

    def diagonal(self, values: Tensor) -> Tensor:
        """Values (L, J) as diagonal matrices (K, K, G)."""
        if self.m:
            return np.eye(self.n_outcomes)[..., None] * values.T
        return values.reshape((1, 1, -1))

    def precision(self, patterns: Tensor) -> Tensor:
        """The precision (K, K, G) within each group, from that of each pattern (L,)."""
        if self.m:
            return self.m.precision(1.0)[..., None] * patterns
        variance = (self.sigma * np.ones(self.n_outcomes)) ** 2
        return pt.as_tensor(patterns[:, None] / variance).reshape((1, 1, -1))

    def columns(self, values: Tensor) -> Tensor:
        """Φ, from the values that were drawn."""
        return mixed(self.m.inverse.T, values) if self.m else values

    def put(self, values: Tensor, rank: int) -> None:
        """Give the layer its values, which have `rank` free dimensions in each column."""
        effect = self.change.written.effects[self.layer.name]
        self.change.put(effect.columns, self.columns(values))
        if self.m:
            add_jacobian(f"{self.layer.name}_columns", -rank * self.m.log_det)
        if self.m and isinstance(self.m.loading, np.ndarray):  # There is no need to multiply back.
            self.change.put(effect.values, values)
