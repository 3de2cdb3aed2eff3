"""Distributions of single parameters, each with a density and a way to draw from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, complement
from mmodels_pymc.model.priors.dependence import Dependence, Penalised
from mmodels_pymc.model.priors.scalar import PC, POWERS, Prior, as_distribution, scipy_form

type Shape = tuple[int, ...]


class Distribution:
    """The prior of a whole array. Each method is handed the current values of `parameters`."""

    label = ""
    proper = True
    elementwise = True  # Whether each element has a density of its own.
    dtype = "float64"

    @property
    def parameters(self) -> tuple[Tensor, ...]:
        """The distribution's parameters, which may themselves be random."""
        return ()

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """The log-density, up to a constant."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw one array of the given shape. The distribution must be proper."""
        raise NotImplementedError

    def native(self, shape: Shape) -> Tensor | None:
        """PyMC's own form of the distribution, if it has one."""
        return None

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """A value from which a sampler can begin."""
        return np.zeros(shape)

    def transform(self) -> Transform | None:
        """A map from the support onto all real numbers."""
        return None


def log_prior(prior: Prior, value: Tensor) -> Tensor:
    """A prior's log-density, up to a constant."""
    (lower, upper), given = prior.support, {k: np.float64(x) for k, x in prior.parameters}
    if prior.distribution in ("Flat", "HalfFlat", "Uniform"):
        density = pt.zeros_like(value)
    elif prior.distribution == "TruncatedNormal":
        density = -(((value - given["mu"]) / given["sigma"]) ** 2) / 2
    else:
        return pm.logp(getattr(pm, prior.distribution).dist(**given), value, warn_rvs=False)
    if np.isinf([lower, upper]).all():
        return density
    return pt.switch((value >= lower) & (value <= upper), density, -np.inf)


def _bounds(prior: Prior, lower: float = -np.inf, upper: float = np.inf) -> tuple[float, float]:
    """Return the part of a prior's support that lies between two bounds."""
    return max(lower, prior.support[0]), min(upper, prior.support[1])


def _quantiles(prior: Prior, bounds: tuple[float, float], chances: np.ndarray) -> np.ndarray:
    """Return quantiles of a prior within some bounds. A flat one is taken as uniform near 0."""
    if prior.proper:
        form = scipy_form(prior)
        lower, upper = form.cdf(bounds)
        return form.ppf(lower + chances * (upper - lower))
    lower, upper = np.clip(bounds, -1, 1)
    return lower + chances * (upper - lower)


def _native(prior: Prior, bounds: tuple[float, float], shape: Shape) -> Tensor | None:
    """Return PyMC's own distribution for a prior within some bounds, or None if it has none."""
    if bounds == prior.support:
        return getattr(pm, prior.distribution).dist(**dict(prior.parameters), shape=shape)
    if prior.distribution in ("Flat", "HalfFlat", "Uniform") and np.isfinite(bounds).all():
        return pm.Uniform.dist(*bounds, shape=shape)
    return None


def _interval(lower: np.ndarray | float, upper: np.ndarray | float) -> Transform | None:
    """Return the transform from an interval onto the real line, or None if it has no end."""
    ends = [None if np.isinf(end).all() else np.asarray(end, float) for end in (lower, upper)]
    return None if all(end is None for end in ends) else Interval(bounds_fn=lambda *_: ends)


@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    """Independent values of mean zero, and with no `sd` flat."""

    sd: Tensor | None = 1.0

    @property
    def proper(self) -> bool:  # type: ignore[override]
        return self.sd is not None

    @property
    def parameters(self) -> tuple[Tensor, ...]:
        return () if self.sd is None else (self.sd,)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        return sum((-((value / sd) ** 2) / 2 - pt.log(sd) for sd in parameters), pt.zeros(()))

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        return rng.normal(size=shape) * parameters[0]

    def native(self, shape: Shape) -> Tensor:
        return pm.Normal.dist(0, self.sd, shape=shape) if self.proper else pm.Flat.dist(shape=shape)


class _ByQuantiles(Distribution):
    """A distribution of independent values, which its quantile function draws and starts."""

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        """Return the quantile of each value at its own probability."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        return self._quantiles_at(np.asarray(rng.uniform(size=shape)), *parameters)

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        return self._quantiles_at(np.full(shape, 0.5), *parameters)


class Scale(_ByQuantiles):
    """A standard deviation σ, or its `power`, with a prior on σ, a power of σ, or its logarithm."""

    def __init__(self, prior: Prior | PC, power: int = 1) -> None:
        self.prior, self.power = as_distribution(prior), power
        self.label, self.proper = self.prior.distribution, self.prior.proper
        self.on = POWERS[self.prior.on]
        self.bounds = _bounds(self.prior, 0.0 if self.on else -np.inf)
        if self.on != power:
            self.label += f" on the {self.prior.on or 'sd'}"

    def value_of(self, subject: Tensor) -> Tensor:
        """The value at which the quantity that has the prior equals `subject`."""
        return subject ** (self.power / self.on) if self.on else np.e ** (self.power * subject)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        exponent = self.on / self.power
        subject = value**exponent if self.on else pt.log(value) / self.power
        return log_prior(self.prior, subject) + (exponent - 1) * pt.log(value)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        limits = (1e-100, 1e100) if self.on else (-100, 100)
        return self.value_of(_quantiles(self.prior, self.bounds, chances).clip(*limits))

    def native(self, shape: Shape) -> Tensor | None:
        return _native(self.prior, self.bounds, shape) if self.on == self.power else None

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """The likely value that is nearest to σ = 0.3. A vague prior's median is far too large."""
        return np.full(
            shape, np.clip(0.3**self.power, *np.sort(self._quantiles_at(np.r_[0.002, 0.998])))
        )

    def transform(self) -> Transform | None:
        with np.errstate(divide="ignore"):
            return _interval(*np.sort(self.value_of(np.array(self.bounds))))


class DependencePrior(_ByQuantiles):
    """The parameter θ of a precision."""

    def __init__(self, dependence: Dependence) -> None:
        self.prior, self.bounds = dependence.prior, (dependence.lower, dependence.upper)
        self.label = "PC" if isinstance(self.prior, Penalised) else self.prior.distribution

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        if isinstance(self.prior, Penalised):
            return self.prior.log_density(value, complement(value))
        return log_prior(self.prior, value)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        if isinstance(self.prior, Penalised):
            return np.vectorize(self.prior.quantile)(chances)
        return _quantiles(self.prior, self.bounds, chances)

    def native(self, shape: Shape) -> Tensor | None:
        if isinstance(self.prior, Penalised):
            return None
        return _native(self.prior, self.bounds, shape)

    def transform(self) -> Transform | None:
        return _interval(*self.bounds)


class Coefficients(_ByQuantiles):
    """Rows of coefficients b, where b·unit + shift has the row's prior.

    `units` has the shape of the array. `shift` is None or broadcasts against it.
    """

    def __init__(
        self, priors: Sequence[Prior], units: np.ndarray, shift: Tensor | None = None
    ) -> None:
        self.priors, self.units, self.shift = priors, units, shift
        self.label = ", ".join(dict.fromkeys(prior.distribution for prior in priors))
        self.proper = all(prior.proper for prior in priors)

    @property
    def parameters(self) -> tuple[Tensor, ...]:
        return () if self.shift is None else (self.shift,)

    def _by_row(self, rows: Sequence[Tensor]) -> np.ndarray:
        """Broadcast a value for each row of coefficients to the shape of the whole array."""
        columns = np.reshape(rows, (len(self.priors), -1))
        return (columns * np.ones(self.units.shape).reshape(len(columns), -1)).reshape(
            self.units.shape
        )

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        rows = sum(parameters, value * self.units).reshape((len(self.priors), -1))
        densities = [log_prior(prior, rows[n]) for n, prior in enumerate(self.priors)]
        return pt.stack(densities).reshape(self.units.shape)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        rows = zip(self.priors, chances.reshape(len(self.priors), -1), strict=True)
        subject = self._by_row([_quantiles(prior, prior.support, row) for prior, row in rows])
        return (subject - sum(parameters)) / self.units

    def native(self, shape: Shape) -> Tensor | None:
        if self.label == "Normal":
            mu, sd = (
                self._by_row([dict(prior.parameters)[key] for prior in self.priors])
                for key in ("mu", "sigma")
            )
            mean = (mu - sum(self.parameters)) / self.units
            return pm.Normal.dist(mean, sd / self.units, shape=shape)
        is_plain = len(set(self.priors)) == 1 and (self.units == 1).all() and self.shift is None
        prior = self.priors[0]
        return _native(prior, prior.support, shape) if is_plain or self.label == "Flat" else None

    def transform(self) -> Transform | None:
        ends = zip(*(prior.support for prior in self.priors), strict=True)
        lower, upper = (self._by_row(end) / self.units for end in ends)
        return _interval(lower, upper) if self.shift is None else None


class Share(_ByQuantiles):
    """A probability, with a prior on its logit."""

    def __init__(self, prior: Prior) -> None:
        self.prior, self.label = prior, f"{prior.distribution} on the logit"

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        own, rest = pt.log(value), pt.log(complement(value))
        return log_prior(self.prior, own - rest) - own - rest

    def logits(self, chances: np.ndarray) -> np.ndarray:
        """The quantiles of the logit."""
        return _quantiles(self.prior, self.prior.support, chances).clip(-30, 30)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        return expit(self.logits(chances))

    def transform(self) -> Transform | None:
        return _interval(*expit(self.prior.support))
