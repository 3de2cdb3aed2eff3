"""The log-density that NUTS sees: the graph's, with its few hyperparameters whitened."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.optimize import minimize

from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.settings import SECONDS_BETWEEN_LINES
from mmodels_pymc.inference.tape.function import Function
from mmodels_pymc.linalg.matrices import covariance_from_gradients, matrix_power

_MOST_ITERATIONS = 200
_WORTH_SAYING = 10  # seconds


class _Meter:
    """Says how long the gradients of a finite-difference Hessian will take, if that is long."""

    def __init__(self, size: int) -> None:
        self.size, self.total = size, 2 * size + _MOST_ITERATIONS
        self._done, self._start, self._next_line = 0, 0.0, 0.0

    def count(self) -> None:
        """Count one gradient evaluation, and now and then print the time left, if that is long.

        The first is not timed, since it may have had to compile.
        """
        now, self._done = time.monotonic(), self._done + 1
        self.total = max(self.total, self._done)
        if self._done == 1:
            self._start = now
        if self._done < 5 or now < self._next_line:
            return
        left = (now - self._start) / (self._done - 1) * (self.total - self._done)
        if self._next_line:
            self._say(f"{self._done / self.total:.0%} done, with about {left:,.0f} s to go.")
        elif left > _WORTH_SAYING:
            self._say(
                f"about {left:,.0f} s for {self.size:,} hyperparameters. Their number grows with "
                "the square of the number of outcomes, and slows the sampling too. To reduce it, "
                "fit fewer outcomes at a time, or give the main effects a rank, as in ICAR(rank=3)."
            )
        else:
            return
        self._next_line = now + SECONDS_BETWEEN_LINES

    def only_differences_left(self) -> None:
        """Reset the total to the Hessian's gradients, once the search for the mode has ended."""
        self.total = self._done + 2 * self.size

    def _say(self, text: str) -> None:
        """Print a line of progress to standard error, after "Preparing the sampler:"."""
        print(f"Preparing the sampler: {text}", file=sys.stderr)


@dataclass(frozen=True)
class Density:
    """A log-density with its gradient, whose first arguments, the hyperparameters θ, are whitened.

    The sampler moves in u, where θ = centre + root·u.
    """

    function: Function
    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, space: FlatModel, progress: bool = False) -> "Density":
        """Whiten the hyperparameters by a Laplace approximation of their marginal posterior.

        With the standardised latent values at zero, the graph's density is that approximation. So
        `centre` is its mode, and `root` is H^(−1/2) for its Hessian H, with eigenvalues at least 1.
        """
        function = space.log_density()
        hypers = [x for x in space.variables if hasattr(x.tag, "exchangeable")]
        tags = [x.tag for x in hypers for _ in range(prod(x.type.shape))]
        apart = np.array([tag.exchangeable for tag in tags], dtype=bool)
        size, evaluate = len(apart), function.evaluator()
        meter = _Meter(size)

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            """Return minus the log-density and its gradient in θ, with the latent values at 0."""
            point = np.r_[values, np.zeros(function.n_inputs - size)]
            result = evaluate(point[None])[0, : size + 1]
            if progress:
                meter.count()
            if not np.isfinite(result).all():
                return 1e30, np.zeros(size)
            return -result[0], -result[1:]

        if size == 0:
            return cls(function, np.zeros(0), np.zeros((0, 0)))
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-12, "gtol": 0.02}
        box = [(-tag.search_radius, tag.search_radius) for tag in tags]
        centre = minimize(
            loss, np.zeros(size), jac=True, method="L-BFGS-B", bounds=box, options=options
        ).x
        meter.only_differences_left()
        changes = [loss(centre + step)[1] - loss(centre - step)[1] for step in 1e-3 * np.eye(size)]
        hessian = np.array(changes) / 2e-3
        # Exchangeable columns can swap places from mode to mode, so they are not whitened.
        hessian = np.where(apart | apart[:, None], np.eye(size), (hessian + hessian.T) / 2)
        values, vectors = np.linalg.eigh(hessian)
        return cls(function, centre, vectors / np.sqrt(np.maximum(values, 1)) @ vectors.T)

    def fitted_to(self, positions: np.ndarray) -> "Density":
        """Return this density with `centre` and `root` estimated from one chain's draws.

        The covariance is the geometric mean of the draws' and the inverse of their gradients'.
        That is exact for a normal posterior, however little of it the chain has seen.
        """
        size, evaluate = len(self.centre), self.evaluator()
        if size == 0:
            return self
        draws = np.array(positions[:, :size], dtype=float)
        gradients = np.array([evaluate(row)[1][:size].copy() for row in positions])
        if not np.isfinite(gradients).all():
            return self
        # As many draws as dimensions count for the old whitening, which steadies the estimate.
        spread, curvature = (
            (len(x) * np.cov(x.T) + size * np.eye(size)) / (len(x) + size)
            for x in (draws, gradients)
        )
        covariance = self.root @ covariance_from_gradients(spread, curvature) @ self.root.T
        centre = self.centre + self.root @ draws.mean(axis=0)
        return Density(self.function, centre, matrix_power(covariance, 0.5))

    def translate(self, positions: np.ndarray, to: "Density") -> None:
        """Convert rows of positions, in place, from this density's whitening to that of another."""
        size = len(self.centre)
        offsets = self.centre - to.centre + positions[:, :size] @ self.root.T
        positions[:, :size] = np.linalg.solve(to.root, offsets.T).T

    def evaluator(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Make a function from the sampler's position to the log-density and its gradient."""
        evaluate, size = self.function.evaluator(), len(self.centre)

        def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
            """Return the log-density and its gradient at a position in whitened coordinates."""
            (result,) = evaluate(self.unwhiten(position[None]))
            result[1 : size + 1] = result[1 : size + 1] @ self.root
            return float(result[0]), result[1:]

        return log_density

    def unwhiten(self, positions: np.ndarray) -> np.ndarray:
        """Return rows of the sampler's positions with the whitening undone: θ = centre + root·u."""
        rows, size = positions.astype(float), len(self.centre)
        rows[:, :size] = self.centre + rows[:, :size] @ self.root.T
        return rows
