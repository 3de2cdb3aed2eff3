"""Distributions of single parameters, each with a density and a way to draw from it."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, complement
from mmodels_pymc.model.priors.dependence import Dependence, Penalised
from mmodels_pymc.model.priors.scalar import FLAT, PC, POWERS, Prior, as_distribution, scipy_form

type Shape = tuple[int, ...]


class Distribution:
    """The prior of a whole array. Each method is handed the current values of `parameters`."""

    label = ""
    proper = True
    elementwise = True  # Whether each element has a density of its own.
    dtype = "float64"
    parameters: tuple[Tensor, ...] = ()  # They may themselves be random.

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


def _interval(lower: np.ndarray | float, upper: np.ndarray | float) -> Transform | None:
    """Return the transform from an interval onto the real line, or None if it has no end."""
    ends = [None if np.isinf(end).all() else np.asarray(end, float) for end in (lower, upper)]
    return None if all(end is None for end in ends) else Interval(bounds_fn=lambda *_: ends)


class Normal(Distribution):
    """Independent values of mean zero, and with no `sd` flat."""

    def __init__(self, sd: Tensor | None = 1.0) -> None:
        self.sd, self.proper, self.parameters = sd, sd is not None, () if sd is None else (sd,)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return −(x/sd)²/2 − log sd, or without an sd zero."""
        return sum((-((value / sd) ** 2) / 2 - pt.log(sd) for sd in parameters), pt.zeros(()))

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw an array of N(0, sd²) values."""
        return rng.normal(size=shape) * parameters[0]

    def native(self, shape: Shape) -> Tensor:
        """Return `pm.Normal`, or without an sd `pm.Flat`."""
        return pm.Normal.dist(0, self.sd, shape=shape) if self.proper else pm.Flat.dist(shape=shape)


class _ByQuantiles(Distribution):
    """A distribution of independent values, which its quantile function draws and starts."""

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        """Return the quantile of each value at its own probability."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw an array as the quantiles at uniform probabilities."""
        return self._quantiles_at(np.asarray(rng.uniform(size=shape)), *parameters)

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """Return the medians."""
        return self._quantiles_at(np.full(shape, 0.5), *parameters)


class Restricted(_ByQuantiles):
    """Values v, of which a function s(v), the subject, has a `prior` restricted to `bounds`.

    Here s(v) = v. A subclass with another s turns `is_plain` off.
    """

    is_plain = True  # Whether v itself has the prior.
    limits = -np.inf, np.inf  # Within these, a drawn subject gives a finite v.

    def __init__(self, prior: Prior, lower: float = -np.inf, upper: float = np.inf) -> None:
        self.bounds = max(lower, prior.support[0]), min(upper, prior.support[1])
        self.prior, self.label = prior, prior.distribution
        self.proper = prior.proper or bool(np.isfinite(self.bounds).all())

    def value_of(self, subject: Tensor) -> Tensor:
        """Return the parameter, given the function of it that the prior is stated on.

        That function is the `subject`. Here it is the parameter itself.
        """
        return subject

    def subjects(self, chances: np.ndarray) -> np.ndarray:
        """Return quantiles of the subject s(v). A flat prior is taken as uniform near 0."""
        if not self.prior.proper:
            lower, upper = np.clip(self.bounds, -1, 1)
            return lower + chances * (upper - lower)
        form = scipy_form(self.prior)
        lower, upper = form.cdf(self.bounds)
        return form.ppf(lower + chances * (upper - lower)).clip(*self.limits)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        """Return the values v at some quantiles of the subject s(v)."""
        return self.value_of(self.subjects(chances))

    def native(self, shape: Shape) -> Tensor | None:
        """Return PyMC's distribution, for a plain prior that is unrestricted or uniform."""
        name, parameters = self.prior.distribution, dict(self.prior.parameters)
        if self.is_plain and self.bounds == self.prior.support:
            return getattr(pm, name).dist(**parameters, shape=shape)
        if self.is_plain and self.proper and name in ("Flat", "HalfFlat", "Uniform"):
            return pm.Uniform.dist(*self.bounds, shape=shape)
        return None

    def transform(self) -> Transform | None:
        """Return the map onto the real line from the interval of v that the bounds allow."""
        with np.errstate(divide="ignore"):
            return _interval(*np.sort(self.value_of(np.array(self.bounds))))


class Scale(Restricted):
    """A standard deviation σ, or its `power`, with a prior on σ, a power of σ, or its logarithm."""

    def __init__(self, prior: Prior | PC, power: int = 1) -> None:
        prior = as_distribution(prior)
        self.power, self.on = power, POWERS[prior.on]
        super().__init__(prior, 0.0 if self.on else -np.inf)
        self.limits = (1e-100, 1e100) if self.on else (-100, 100)
        if self.on != power:
            self.is_plain, self.label = False, f"{self.label} on the {prior.on or 'sd'}"

    def value_of(self, subject: Tensor) -> Tensor:
        """Return σ^power, from the subject σ^on, or log σ if `on` is 0."""
        return subject ** (self.power / self.on) if self.on else np.e ** (self.power * subject)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return the subject's log-prior, plus the log-Jacobian (on/power − 1)·log v."""
        exponent = self.on / self.power
        subject = value**exponent if self.on else pt.log(value) / self.power
        return log_prior(self.prior, subject) + (exponent - 1) * pt.log(value)

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """The likely value that is nearest to σ = 0.3. A vague prior's median is far too large."""
        likely = np.sort(self._quantiles_at(np.r_[0.002, 0.998]))
        return np.full(shape, np.clip(0.3**self.power, *likely))


class Share(Restricted):
    """A probability p, with a prior on its logit."""

    is_plain, limits = False, (-30, 30)

    def __init__(self, prior: Prior) -> None:
        super().__init__(prior)
        self.label += " on the logit"

    def value_of(self, subject: Tensor) -> Tensor:
        """Return p, from its logit."""
        return expit(subject)

    logits = Restricted.subjects  # The quantiles of logit p.

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return the log-prior of logit p, plus the log-Jacobian −log p − log(1 − p)."""
        own, rest = pt.log(value), pt.log(complement(value))
        return log_prior(self.prior, own - rest) - own - rest


class DependencePrior(Restricted):
    """The parameter θ of a precision, with a plain prior or with the PC prior `pc`."""

    def __init__(self, dependence: Dependence) -> None:
        prior, bounds = dependence.prior, (dependence.lower, dependence.upper)
        super().__init__(prior if isinstance(prior, Prior) else FLAT, *bounds)
        self.pc = prior if isinstance(prior, Penalised) else None
        if self.pc:
            self.label, self.is_plain = "PC", False

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return the log-prior of θ."""
        if self.pc:
            return self.pc.log_density(value, complement(value))
        return log_prior(self.prior, value)

    def subjects(self, chances: np.ndarray) -> np.ndarray:
        """Return quantiles of θ."""
        return np.vectorize(self.pc.quantile)(chances) if self.pc else super().subjects(chances)


class Coefficients(_ByQuantiles):
    """Rows of coefficients b, where b·unit + shift has the row's prior.

    `units` has the shape of the array. `shift` is None or broadcasts against it.
    """

    def __init__(
        self, priors: Sequence[Prior], units: np.ndarray, shift: Tensor | None = None
    ) -> None:
        self.priors, self.units, self.shift = priors, units, shift
        self.parameters = () if shift is None else (shift,)
        self.label = ", ".join(dict.fromkeys(prior.distribution for prior in priors))
        self.proper = all(prior.proper for prior in priors)

    def _by_row(self, rows: Sequence[Tensor]) -> np.ndarray:
        """Broadcast a value for each row of coefficients to the shape of the whole array."""
        ones = np.ones(self.units.shape).reshape(len(rows), -1)
        return (np.reshape(rows, (len(rows), -1)) * ones).reshape(self.units.shape)

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return each row's log-prior at b·unit + shift."""
        rows = sum(parameters, value * self.units).reshape((len(self.priors), -1))
        densities = [log_prior(prior, rows[n]) for n, prior in enumerate(self.priors)]
        return pt.stack(densities).reshape(self.units.shape)

    def _quantiles_at(self, chances: np.ndarray, *parameters: Tensor) -> Tensor:
        """Return b = (q − shift)/unit, for the quantiles q of each row's prior."""
        rows = zip(self.priors, chances.reshape(len(self.priors), -1), strict=True)
        subject = self._by_row([Restricted(prior).subjects(row) for prior, row in rows])
        return (subject - sum(parameters)) / self.units

    def native(self, shape: Shape) -> Tensor | None:
        """Return PyMC's distribution if the priors are all normal, all flat, or one on b itself."""
        if self.label == "Normal":
            given = [dict(prior.parameters) for prior in self.priors]
            mu, sd = (self._by_row([each[key] for each in given]) for key in ("mu", "sigma"))
            mean = (mu - sum(self.parameters)) / self.units
            return pm.Normal.dist(mean, sd / self.units, shape=shape)
        is_plain = len(set(self.priors)) == 1 and (self.units == 1).all() and self.shift is None
        if is_plain or self.label == "Flat":
            return Restricted(self.priors[0]).native(shape)
        return None

    def transform(self) -> Transform | None:
        """Return the map onto the real line from the priors' supports, unless b has a shift."""
        ends = zip(*(prior.support for prior in self.priors), strict=True)
        lower, upper = (self._by_row(end) / self.units for end in ends)
        return _interval(lower, upper) if self.shift is None else None
