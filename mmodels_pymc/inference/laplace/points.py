"""The log-posterior at a point of the hyperparameters, starting from the field at their mode."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from mmodels_pymc.inference.laplace.conditional import Conditional, Newton, Quadratics
from mmodels_pymc.inference.laplace.factor import Factor
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters, Values
from mmodels_pymc.inference.laplace.mode import gradient_at

_SETTLED = 0.2  # A point's last step may leave this much of its log-density to be estimated.
_SAME = 0.1  # The shortcut may change the points' log-densities by this standard deviation.


@dataclass(frozen=True)
class Point:
    """Its log-density, and the quadratics of the latent field there.

    The log-density is −∞ outside the prior's support, and NaN if the field has no mode.
    """

    log_density: float
    quadratics: Quadratics | None = None
    by_shortcut: bool = False


@dataclass(frozen=True, kw_only=True)
class Probe(Point):
    """A point of the first rounds, from which the later ones are planned.

    Attributes
    ----------
    shortcut
        The log-density with the mode's variances of η in place of the point's own.
    eta, variance
        Those of a sample of the counts.
    """

    shortcut: float
    gradient: np.ndarray
    eta: np.ndarray
    variance: np.ndarray


@dataclass
class Evaluator:
    """Makes points.

    Attributes
    ----------
    watched
        The counts that a probe keeps.
    offset
        What the shortcut lacks of a log-density. It is None unless that has been found constant.
    """

    hypers: Hyperparameters
    newton: Newton
    mode: Conditional
    watched: np.ndarray
    offset: float | None = None

    @np.errstate(all="ignore")
    def __call__(self, point: np.ndarray, values: Values, probe: bool) -> Point:
        """Evaluate some coordinates, which have these values."""
        newton = self.newton
        if not np.isfinite(values.log_prior):
            return Point(-np.inf)
        quick = newton.step(values, self.mode.quadratics, self.mode.variance)
        if quick and quick.gain < _SETTLED and self.offset is not None:
            return Point(quick.log_evidence + self.offset, _kept(quick), by_shortcut=True)
        own = quick and newton.assess(values, quick.quadratics, quick.factor)
        if not (found := newton.refine(own, _SETTLED) or newton.settle(values, None, _SETTLED)):
            return Point(np.nan)
        if (
            not probe
            or not np.isfinite(slope := gradient_at(self.hypers, newton, point, found)).all()
        ):
            return Point(found.log_evidence, _kept(found))
        return Probe(
            found.log_evidence,
            _kept(found),
            shortcut=quick.log_evidence if quick and quick.gain < _SETTLED else np.nan,
            gradient=slope,
            eta=found.eta[self.watched],
            variance=found.variance[self.watched],
        )

    def try_shortcut(self, probes: list[Probe], log_weights: np.ndarray) -> None:
        """Take the shortcut from now on, if it served at the probes."""
        gaps = np.array([probe.log_density - probe.shortcut for probe in probes])
        if (known := np.isfinite(gaps)).sum() > len(gaps) / 4:
            weights, gaps = softmax(log_weights[known] / 2), gaps[known]
            if weights @ (gaps - weights @ gaps) ** 2 < _SAME**2:
                self.offset = weights @ gaps

    def normal_at(self, values: Values, point: Point) -> tuple[Factor, np.ndarray]:
        """Only the factor and the mean of `field_at`, which take less time."""
        if point.quadratics and point.by_shortcut:
            guess = point.quadratics.as_type(float)
            with suppress(np.linalg.LinAlgError):
                factor = Factor(self.newton.layout, values.factors, guess.weights)
                return factor, factor.mean(guess.scores)
        found = self.field_at(values, point)
        return found.factor, found.u

    def field_at(self, values: Values, point: Point) -> Conditional:
        """The latent field at a point that has a density, a step further on than it was then."""
        assert point.quadratics is not None
        newton, guess = self.newton, point.quadratics.as_type(float)
        quick = newton.step(values, guess, self.mode.variance) if point.by_shortcut else None
        # If that step fails, the way by which the point was first reached still stands.
        found = quick or newton.refine(newton.step(values, guess), _SETTLED)
        found = found or newton.settle(values, self.mode.quadratics, _SETTLED)
        found = found or newton.step(values, self.mode.quadratics, self.mode.variance)
        assert found is not None
        return found


def _kept(found: Conditional) -> Quadratics:
    """Those of the next step, in single precision, since there are some for every point."""
    return found.better.as_type(np.float32)
