"""The marginal posterior of the hyperparameters: its mode, and its log-density at other points.

The mode is found by BFGS. SciPy's version needs values exact enough for its line search, and cannot
step back from a point at which the latent field has no mode. Ours asks only that a step does not
lower the ELBO.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from mmodels_pymc.inference.laplace.conditional import FieldApproximation, Newton, Quadratics
from mmodels_pymc.inference.laplace.factor import ConstrainedGaussian
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, HyperValues

_NEAR = 0.02  # The search ends when the mode is expected to be less than this much higher.
_LONGEST_STEP, _FURTHEST = 1.0, 15.0  # in any one hyperparameter
_SETTLED = 0.2  # A point's last Newton step may leave this much of its log-density to be estimated.
_SAME = 0.1  # The shortcut may change the points' log-densities by this standard deviation.


@dataclass(frozen=True)
class Mode:
    """The highest `point` reached, the latent `field` there, and BFGS's inverse Hessian."""

    point: np.ndarray
    field: FieldApproximation
    covariance: np.ndarray
    is_found: bool


def elbo_gradient(
    hypers: Hyperparameters, newton: Newton, point: np.ndarray, found: FieldApproximation
) -> np.ndarray:
    """Return the ELBO's gradient in the hyperparameters. q(u) is optimal, so it is held fixed."""
    predictors = found.values.predictors
    in_predictors = newton.likelihood.gradient_in_predictors(found.eta, found.variance, predictors)
    scores, weights = found.quadratics
    in_scalars = found.gaussian.gradient(found.u, scores - weights * found.eta)
    return hypers.gradient(point, in_scalars, in_predictors)


def find_mode(
    hypers: Hyperparameters, newton: Newton, point: np.ndarray, start: Mode | None = None
) -> Mode | None:
    """Find the hyperparameters' posterior mode, by BFGS on the ELBO from the vector `point`.

    An earlier `start` lends its latent field and its curvature. The result is None if the latent
    field has no mode at `point`.
    """
    here = newton.solve(hypers.at_point(point), start.field.updated if start else None, _NEAR / 4)
    if here is None:
        return None
    slope, eye = elbo_gradient(hypers, newton, point, here), np.eye(hypers.size)
    # A steep direction is likely to be sharply curved.
    covariance = start.covariance if start else np.diag(0.5 / (1 + abs(slope)))
    for _ in range(100 + 10 * hypers.size):
        step = covariance @ slope
        if (predicted := slope @ step / 2) < _NEAR:
            return Mode(point, here, covariance, is_found=True)
        step /= max(1, abs(step).max() / _LONGEST_STEP)
        tolerance = min(1.0, max(predicted, _NEAR) / 10)
        here = newton.refine(here, tolerance) or here
        for _ in range(12):
            there = newton.solve(hypers.at_point(point + step), here.updated, tolerance)
            if there and there.elbo + there.gain > here.elbo + here.gain - tolerance:
                break
            step /= 3
        else:
            break
        if abs(point + step).max() > _FURTHEST:
            break
        point, here, before = point + step, there, slope
        slope = elbo_gradient(hypers, newton, point, here)
        if (curvature := step @ (before - slope)) > 0:
            update = eye - np.outer(step, before - slope) / curvature
            covariance = update @ covariance @ update.T + np.outer(step, step) / curvature
        else:
            covariance = 2 * covariance
    return Mode(point, here, covariance, is_found=False)


@dataclass(frozen=True)
class Point:
    """The log-posterior at a point of the hyperparameters, and the field's quadratics there.

    The log-density is −∞ outside the prior's support, and NaN if the field has no mode. The
    quadratics are kept in single precision, since there are thousands of points.
    """

    log_density: float
    quadratics: Quadratics | None = None
    by_shortcut: bool = False


@dataclass(frozen=True, kw_only=True)
class Probe(Point):
    """A point of the first rounds, from which the later rounds are planned.

    Attributes
    ----------
    shortcut
        The log-density by the shortcut of `PointEvaluator`, or NaN if that did not converge.
    gradient
        The gradient of the log-density.
    eta, variance
        The mean and the variance of η at a sample of the counts.
    """

    shortcut: float
    gradient: np.ndarray
    eta: np.ndarray
    variance: np.ndarray


@dataclass
class PointEvaluator:
    """Evaluates the hyperparameters' log-posterior, starting from the latent field at their mode.

    The *shortcut* takes one Newton step, with the mode's variances of η in place of the point's
    own. It needs no selected inverse.

    Attributes
    ----------
    watched
        The indices of the counts whose moments a probe keeps.
    offset
        The log-density less that of the shortcut. It is None unless the probes found it constant.
    """

    hypers: Hyperparameters
    newton: Newton
    mode: FieldApproximation
    watched: np.ndarray
    offset: float | None = None

    @np.errstate(all="ignore")
    def __call__(self, point: np.ndarray, values: HyperValues, probe: bool) -> Point:
        """Return the log-posterior at a point with these `values`, as a `Probe` if asked."""
        newton = self.newton
        if not np.isfinite(values.log_prior):
            return Point(-np.inf)
        quick = newton.step(values, self.mode.quadratics, self.mode.variance)
        shortcut = quick.log_evidence if quick and quick.gain < _SETTLED else np.nan
        if quick and quick.gain < _SETTLED and self.offset is not None:
            return Point(shortcut + self.offset, quick.updated.astype(np.float32), by_shortcut=True)
        own = newton.step(values, quick.quadratics, gaussian=quick.gaussian) if quick else None
        if not (found := newton.refine(own, _SETTLED) or newton.solve(values, None, _SETTLED)):
            return Point(np.nan)
        kept = found.log_evidence, found.updated.astype(np.float32)
        slope = elbo_gradient(self.hypers, newton, point, found) if probe else None
        if slope is None or not np.isfinite(slope).all():
            return Point(*kept)
        eta, variance = found.eta[self.watched], found.variance[self.watched]
        return Probe(*kept, shortcut=shortcut, gradient=slope, eta=eta, variance=variance)

    def try_shortcut(self, probes: list[Probe], log_weights: np.ndarray) -> None:
        """Switch to a cheaper log-posterior if its error over the `probes` is nearly constant.

        The cheaper one takes a single Newton step, with the variances of η at the mode. `offset` is
        set to its mean error over these first samples of the hyperparameters.
        """
        gaps = np.array([probe.log_density - probe.shortcut for probe in probes])
        if (known := np.isfinite(gaps)).sum() > len(gaps) / 4:
            weights, gaps = softmax(log_weights[known] / 2), gaps[known]
            if weights @ (gaps - weights @ gaps) ** 2 < _SAME**2:
                self.offset = weights @ gaps

    def normal_at(
        self, values: HyperValues, point: Point
    ) -> tuple[ConstrainedGaussian, np.ndarray]:
        """Return the latent field's factorised precision and mean at sampled hyperparameters.

        `point` is their earlier evaluation, whose next Newton step this takes. Unlike `field_at`,
        it computes no variances.
        """
        if point.quadratics is not None:
            scores, weights = point.quadratics.astype(float)
            with suppress(np.linalg.LinAlgError):
                gaussian = ConstrainedGaussian(self.newton.layout, values.scalars, weights)
                return gaussian, gaussian.mean(scores)
        found = self.field_at(values, point)
        return found.gaussian, found.u

    def field_at(self, values: HyperValues, point: Point) -> FieldApproximation:
        """Return the latent field's normal approximation at sampled hyperparameters.

        `point` is their earlier evaluation, of finite density. This goes a Newton step beyond it.
        """
        assert point.quadratics is not None
        newton, guess = self.newton, point.quadratics.astype(float)
        quick = newton.step(values, guess, self.mode.variance) if point.by_shortcut else None
        # If that step fails, the way by which the point was first reached still stands.
        found = quick or newton.refine(newton.step(values, guess), _SETTLED)
        found = found or newton.solve(values, self.mode.quadratics, _SETTLED)
        found = found or newton.step(values, self.mode.quadratics, self.mode.variance)
        assert found is not None
        return found
