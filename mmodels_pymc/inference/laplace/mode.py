"""The mode of the hyperparameters' posterior, by the quasi-Newton method BFGS.

SciPy's version needs values exact enough for its line search, and cannot step back from a point at
which the latent field has no mode. This one asks only that a step does not lose.
"""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.laplace.conditional import Conditional, Newton
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters

_NEAR = 0.02  # The search ends when the mode is expected to be less than this much higher.
_LONGEST_STEP, _FURTHEST = 1.0, 15.0  # in any coordinate


@dataclass(frozen=True)
class Mode:
    """The highest `point` reached, the latent field there, and a rough covariance about it."""

    point: np.ndarray
    conditional: Conditional
    covariance: np.ndarray
    is_found: bool


def gradient_at(
    hypers: Hyperparameters, newton: Newton, point: np.ndarray, found: Conditional
) -> np.ndarray:
    """That of the bound. The latent field is at its best, so how it would move does not matter."""
    by_second = newton.likelihood.by_second(found.eta, found.variance, found.values.predictors)
    return hypers.gradient(point, found.factor.gradient(found.u, found.pulls), by_second)


def find_mode(
    hypers: Hyperparameters, newton: Newton, point: np.ndarray, start: Mode | None = None
) -> Mode | None:
    """Climb from a point, with what is known from an earlier `start`. None if it has no density."""
    here = newton.settle(
        hypers.at(point[None])[0], start.conditional.better if start else None, _NEAR / 4
    )
    if here is None:
        return None
    slope, eye = gradient_at(hypers, newton, point, here), np.eye(hypers.size)
    # A steep coordinate is likely to be a sharp one.
    covariance = start.covariance if start else np.diag(0.5 / (1 + abs(slope)))
    for _ in range(100 + 10 * hypers.size):
        step = covariance @ slope
        if (promise := slope @ step / 2) < _NEAR:
            return Mode(point, here, covariance, is_found=True)
        step /= max(1, abs(step).max() / _LONGEST_STEP)
        tolerance = min(1.0, max(promise, _NEAR) / 10)
        here = newton.refine(here, tolerance) or here
        for _ in range(12):
            there = newton.settle(hypers.at((point + step)[None])[0], here.better, tolerance)
            if there and there.bound + there.gain > here.bound + here.gain - tolerance:
                break
            step /= 3
        else:
            break
        if abs(point + step).max() > _FURTHEST:
            break
        point, here, before = point + step, there, slope
        slope = gradient_at(hypers, newton, point, here)
        if (curve := step @ (before - slope)) > 0:
            turn = eye - np.outer(step, before - slope) / curve
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / curve
        else:
            covariance = 2 * covariance
    return Mode(point, here, covariance, is_found=False)
