"""The log-density that NUTS sees: the graph's, with its few hyperparameters decorrelated."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.optimize import minimize

from mmodels_pymc.sampling.space import Space
from mmodels_pymc.tape.function import Function


@dataclass(frozen=True)
class Density:
    """A log-density with its gradient. Its first coordinates u stand for centre + root·u."""

    function: Function
    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, space: Space) -> "Density":
        """Whiten the hyperparameters by a Laplace approximation of their marginal posterior.

        With all other coordinates at zero, the graph's density is that approximation.
        """
        function = space.log_density()
        hypers = [x for x in space.variables if hasattr(x.tag, "exchangeable")]
        apart = np.array(
            [v.tag.exchangeable for v in hypers for _ in range(prod(v.type.shape))], dtype=bool
        )
        size, evaluate = len(apart), function.evaluator()

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            result = evaluate(np.r_[values, np.zeros(function.n_inputs - size)][None])[
                0, : size + 1
            ]
            return (
                (-result[0], -result[1:]) if np.isfinite(result).all() else (1e30, np.zeros(size))
            )

        if size == 0:
            return cls(function, np.zeros(0), np.zeros((0, 0)))
        options = {"maxiter": 200, "ftol": 1e-12, "gtol": 0.02}
        centre = minimize(
            loss,
            np.zeros(size),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-8, 8)] * size,
            options=options,
        ).x
        hessian = (
            np.array(
                [loss(centre + step)[1] - loss(centre - step)[1] for step in 1e-3 * np.eye(size)]
            )
            / 2e-3
        )
        hessian = np.where(apart | apart[:, None], np.eye(size), (hessian + hessian.T) / 2)
        values, vectors = np.linalg.eigh(hessian)
        return cls(function, centre, vectors / np.sqrt(np.maximum(values, 1)) @ vectors.T)

    def evaluator(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Make a function from the sampler's coordinates to the log-density and its gradient."""
        evaluate, size = self.function.evaluator(), len(self.centre)

        def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
            (result,) = evaluate(self.graph_coordinates(position[None]))
            result[1 : size + 1] = result[1 : size + 1] @ self.root
            return float(result[0]), result[1:]

        return log_density

    def graph_coordinates(self, positions: np.ndarray) -> np.ndarray:
        """Turn rows of the sampler's coordinates into the graph's."""
        rows, size = positions.astype(float), len(self.centre)
        rows[:, :size] = self.centre + rows[:, :size] @ self.root.T
        return rows
