"""A term's hyperparameters: the θ of its precisions, and its σ or M."""

from collections.abc import Mapping
from math import prod

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, complement, mixed
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.inference.reparam.blocks import Change
from mmodels_pymc.inference.reparam.covariance import Factored, draw_factored, draw_shrunk
from mmodels_pymc.inference.reparam.joint_pilot import FLAT_SD
from mmodels_pymc.inference.reparam.parameters import (
    MANY_DIMENSIONS,
    add_jacobian,
    dependence_parameter,
    scale_parameter,
)
from mmodels_pymc.inference.reparam.smoothing import THETA
from mmodels_pymc.model.priors.effects import Shrunk, scales_of
from mmodels_pymc.model.priors.scalar import VAGUE_SCALE
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term


def draw_theta(
    change: Change, term: Term, axis: str, guesses: np.ndarray | float = THETA
) -> Tensor:
    """Draw the θ of a term's precision on an axis. Return its placeholder, or 0 if it has none."""
    if not (dependence := term.dependence.get(axis)):
        return 0.0
    theta, name = change.written.theta[term.name, axis], term.theta_name(axis)
    value, rest = dependence_parameter(name, dependence, theta.type.shape, guesses)
    change.put(theta, value)
    change.put(complement(theta), rest)
    return theta


def outcome_variances(change: Change, layer: Layer) -> Tensor:
    """Return σ², or the diagonal of MᵀM: what multiplies a layer's covariance in each outcome."""
    scale: Tensor = change.written.layers[layer.name].scale
    return (scale**2).sum(axis=0) if scale.ndim == 2 else scale**2


def outcome_covariance(change: Change, layer: Layer) -> Tensor:
    """Return MᵀM, or σ² on the diagonal: the covariance (J, J) between a layer's outcomes."""
    scale: Tensor = change.written.layers[layer.name].scale
    identity = np.eye(change.design.size("outcome"))
    return pt.dot(scale.T, scale) if scale.ndim == 2 else identity * scale**2


class Scaling:
    """A layer's σ or M, which the constructor draws, and the layout in which its values are drawn.

    `guess` (J,) estimates the outcomes' standard deviations, and each has `size` values. `rows` and
    `rotation` are as for `draw_factored`.

    A layer of L patterns, each with n values in J outcomes, is drawn in the layout (K, G, n). With
    a σ, every pattern in every outcome is a group of one column. With an M, a group is one pattern,
    and has K columns.

    Attributes
    ----------
    rank : int
        The number of independent columns behind the J outcomes.
    to_outcomes : (rank, J)
        The matrix that takes the drawn columns to the outcomes.
    """

    def __init__(
        self,
        change: Change,
        scale: Matrix | Sigma | None,
        guess: np.ndarray,
        size: int,
        rows: Tensor | None = None,
        rotation: Tensor | None = None,
    ) -> None:
        self.change, self.n_outcomes, written = change, len(guess), change.written
        self.m: Factored | None = None
        self.sigma: Tensor = FLAT_SD
        self.rank, self.to_outcomes = len(guess), np.eye(len(guess))
        if isinstance(scale, Sigma):
            log_guess = np.asarray(np.log(guess).mean()) if scale.shared else np.log(guess)
            name, prior = f"sigma_{scale.name}", Scale(scale.prior)
            cliff = int(size >= MANY_DIMENSIONS)
            self.sigma = scale_parameter(name, prior, log_guess, log_guess.shape, cliff)
            change.put(written.scales[scale.name], self.sigma)
        elif scale:
            if isinstance(scale.prior, Shrunk):
                self.m, entries = draw_shrunk(change, scale, guess, size)
            else:
                self.m = draw_factored(scale, guess, rows, size, rotation)
                change.put(written.scales[scale.name], entries := self.m.m)
            self.rank, self.to_outcomes = scale.rank, self.m.to_outcomes
            if scale.name in written.sigma_m:  # Measured against the size of M, σ has no funnel.
                prior = Scale(getattr(scale.prior, "sigma", None) or VAGUE_SCALE)
                within = {None: None, "row": 1, "column": 0}[scales_of(scale.prior)]
                log_size = pt.log(pt.mean(entries**2, axis=within)) / 2
                shape = written.sigma_m[scale.name].type.shape
                sigma = scale_parameter(f"{scale.name}_sigma_m", prior, log_size, shape, cliff=-1)
                change.put(written.sigma_m[scale.name], sigma)

    def grouped(self, values: Tensor) -> Tensor:
        """Rearrange values (L, J, n) as (K, G, n)."""
        return values.transpose(1, 0, 2) if self.m else values.reshape((1, -1, values.shape[2]))

    def ungrouped(self, x: Tensor) -> Tensor:
        """Rearrange values (K, G, n) as (L, J, n)."""
        return x.transpose(1, 0, 2) if self.m else x.reshape((-1, self.n_outcomes, x.shape[2]))

    def column_precision(self, weights: Tensor) -> Tensor:
        """Return the precision (rank, rank) between the drawn columns, if Φ's have `weights`."""
        if self.m:
            return pt.dot(self.m.inverse * weights, self.m.inverse.T)
        return pt.as_tensor(np.eye(self.rank) * (weights / self.sigma**2))

    def group_precision(self, patterns: Tensor) -> Tensor:
        """Return the precision (K, K, G) within each group, from that of each pattern, (L,)."""
        if self.m:
            return self.column_precision(1.0)[..., None] * patterns
        variance = (self.sigma * np.ones(self.n_outcomes)) ** 2
        return pt.as_tensor(patterns[:, None] / variance).reshape((1, 1, -1))

    def put(self, layer: Layer, columns: Tensor, dimension: int) -> None:
        """Substitute the drawn `columns` (..., rank, n) for a layer's variable.

        Under an M that variable is Φ, so the log-Jacobian of the map to Φ is added. It depends on
        the `dimension` of the space in which a column lies.
        """
        written = self.change.written.layers[layer.name]
        if not self.m:
            self.change.put(written.columns, columns)
            return
        self.change.put(written.columns, mixed(self.m.inverse.T, columns))
        add_jacobian(f"{layer.name}_columns", -dimension * self.m.log_det)
        if self.rank == self.n_outcomes:  # The columns are Φ M already.
            self.change.put(written.values, columns)


def draw_scales(
    change: Change,
    term: Term,
    estimates: Mapping[Layer, tuple[np.ndarray, np.ndarray]],
    thetas: np.ndarray,
) -> list[Scaling]:
    """Draw the σ or M of some layers of a term, and return each layer's. Layers may share one.

    `estimates` has the pilot's σ (J,) and values (J, n) of each layer, and `thetas` its θ in each
    outcome.
    """
    scalings: dict[Matrix | Sigma | None, Scaling] = {}
    theta = change.written.theta.get((term.name, term.axes[-1]), 0.0)
    for layer, (guess, _) in estimates.items():
        if layer.scale not in scalings:
            rows = None
            if np.ndim(theta) == 1:
                rows = _relative_precision(estimates, theta, thetas) ** 0.5
            size = prod(factor.size for factor in layer.factors.values())
            scalings[layer.scale] = Scaling(change, layer.scale, guess, size, rows)
    return [scalings[layer.scale] for layer in estimates]


def _relative_precision(
    estimates: Mapping[Layer, tuple[np.ndarray, np.ndarray]], theta: Tensor, thetas: np.ndarray
) -> Tensor:
    """Return xᵀP(θ)x / xᵀP(θ₀)x for each column's θ, at the pilot's values x and θ₀.

    It is a geometric mean over the outcomes, and a weighted harmonic mean over the layers. With the
    rows of M multiplied by its root, a change in θ leaves the size of the term as it was.
    """
    logs = []
    for j, at_pilot in enumerate(thetas):
        variance = total = 0.0
        for layer, (_, values) in estimates.items():
            (factor,) = layer.factors.values()
            squares = [values[j] @ each.times(values[j]) + 1e-30 for each in factor.structures]
            now, then = (
                sum(w * square for (w, _), square in zip(factor.at(x), squares, strict=True))
                for x in (theta, at_pilot)
            )
            variance, total = variance + then * (then / now), total + then
        logs.append(pt.log(total / variance))
    return pt.exp(sum(logs) / len(logs))
