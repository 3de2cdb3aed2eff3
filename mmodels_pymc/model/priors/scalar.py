"""Priors on single parameters."""

from collections.abc import Callable, Mapping
from dataclasses import field
from inspect import signature
from math import inf, isfinite, log
from typing import TYPE_CHECKING, Any

import numpy as np

from mmodels_pymc.arguments import number
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.values import Value, construct, read_by

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen

_REAL, _POSITIVE, _UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)

# By PyMC's name for each distribution: its support, its name in SciPy, and a function from PyMC's
# parameters, with any defaults, to SciPy's. SciPy's distribution is neither halved nor truncated.
DISTRIBUTIONS: dict[str, tuple[tuple[float, float], str, Callable[..., tuple[float, ...]]]] = {
    "Flat": (_REAL, "", lambda: ()),
    "Normal": (_REAL, "norm", lambda *, mu=0.0, sigma: (mu, sigma)),
    "StudentT": (_REAL, "t", lambda *, nu, mu=0.0, sigma: (nu, mu, sigma)),
    "Cauchy": (_REAL, "cauchy", lambda *, alpha=0.0, beta: (alpha, beta)),
    "Laplace": (_REAL, "laplace", lambda *, mu=0.0, b: (mu, b)),
    "Logistic": (_REAL, "logistic", lambda *, mu=0.0, s: (mu, s)),
    "Uniform": (_REAL, "uniform", lambda lower=0.0, upper=1.0: (lower, upper - lower)),
    "TruncatedNormal": (_REAL, "norm", lambda *, mu=0.0, sigma, lower=-inf, upper=inf: (mu, sigma)),
    "HalfFlat": (_POSITIVE, "", lambda: ()),
    "HalfNormal": (_POSITIVE, "norm", lambda sigma: (0, sigma)),
    "HalfStudentT": (_POSITIVE, "t", lambda nu, sigma: (nu, 0, sigma)),
    "HalfCauchy": (_POSITIVE, "cauchy", lambda beta: (0, beta)),
    "Exponential": (_POSITIVE, "expon", lambda lam: (0, 1 / lam)),
    "Gamma": (_POSITIVE, "gamma", lambda alpha, beta: (alpha, 0, 1 / beta)),
    "InverseGamma": (_POSITIVE, "invgamma", lambda alpha, beta: (alpha, 0, beta)),
    "LogNormal": (_POSITIVE, "lognorm", lambda *, mu=0.0, sigma: (sigma, 0, np.exp(mu))),
    "Weibull": (_POSITIVE, "weibull_min", lambda alpha, beta: (alpha, 0, beta)),
    "Beta": (_UNIT, "beta", lambda alpha, beta: (alpha, beta)),
    "LogitNormal": (_UNIT, "johnsonsb", lambda *, mu=0.0, sigma: (-mu / sigma, 1 / sigma)),
}

# The power of a standard deviation that each value of `on` stands for; 0 is its logarithm.
POWERS = {None: 1, "sd": 1, "variance": 2, "precision": -2, "log": 0}


class Prior(Value, init=False):
    """A PyMC distribution, by its name and parameters.

    It is restricted to the values that its parameter can take, so a normal prior on a standard
    deviation is a half-normal one if its mean is 0.

    Parameters
    ----------
    distribution : str
        One of Flat, Normal, StudentT, Cauchy, Laplace, Logistic, Uniform, TruncatedNormal,
        HalfFlat, HalfNormal, HalfStudentT, HalfCauchy, Exponential, Gamma, InverseGamma, LogNormal,
        Weibull, Beta and LogitNormal.
    on : str, optional
        For a standard deviation: "variance", "precision" or "log" puts the prior on that function
        of it. For a coefficient: "standardised" puts it on the effect of one standard deviation of
        the covariate, and for the intercept, on its value at the covariates' means.
    **parameters : float
        As PyMC names them, such as `mu` and `sigma`.

    Examples
    --------
    A gamma prior on a precision, as is usual in WinBUGS:

    >>> import mmodels_pymc as mm
    >>> prior = mm.Prior("Gamma", alpha=1, beta=0.01, on="precision")
    >>> print(mm.Model(temporal=mm.RW1(sigma=prior)).temporal.sigma)
    Gamma(alpha=1, beta=0.01) on its precision
    """

    distribution: str
    parameters: tuple[tuple[str, float], ...]
    on: str | None

    def __init__(self, distribution: str, *, on: str | None = None, **parameters: float) -> None:
        names = {name.lower(): name for name in DISTRIBUTIONS}
        name = names.get(str(distribution).lower().replace("-", "").replace("_", ""))
        if name is None:
            raise unknown("distribution", distribution, [*DISTRIBUTIONS, "PC"])
        self._set("distribution", name)
        self._set("parameters", tuple(_checked_parameters(name, parameters).items()))
        self._set("on", on)
        if self.support[0] >= self.support[1]:
            raise InputError(f"The lower bound of {self} must be below its upper bound.")

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest values that the distribution allows.

        Returns
        -------
        tuple of float
            Either may be infinite.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.Prior("HalfNormal", sigma=1).support
        (0.0, inf)
        """
        lower, upper = DISTRIBUTIONS[self.distribution][0]
        given = dict(self.parameters)
        return given.get("lower", lower), given.get("upper", upper)

    @property
    def proper(self) -> bool:
        """Whether the density has a finite integral.

        Returns
        -------
        bool
            False for Flat and HalfFlat, from which nothing can be simulated.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.Prior("Flat").proper
        False
        """
        return "Flat" not in self.distribution

    def _options(self) -> dict[str, Any]:
        """Return the distribution's parameters by name, with `on` if that is set."""
        return {**dict(self.parameters), **({"on": self.on} if self.on else {})}

    def _plain(self) -> dict[str, Any]:
        """Return the prior as a dict for TOML or JSON, with its distribution as the kind."""
        return {"kind": self.distribution, **self._options()}

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options().items())
        return f"Prior({self.distribution!r}{options})"

    def __str__(self) -> str:
        return _formula(self) + _target(self)


def scipy_form(prior: Prior) -> "rv_frozen":
    """Return SciPy's distribution for a proper prior, without any halving or truncation."""
    from scipy import stats

    _, name, arguments = DISTRIBUTIONS[prior.distribution]
    return getattr(stats, name)(*arguments(**dict(prior.parameters)))


def prior_in_words(prior: Prior, least: float = -inf, most: float = inf) -> str:
    """Return a phrase such as "a flat prior", for a parameter that lies between two bounds."""
    name = {"Flat": "flat", "HalfFlat": "half-flat"}.get(prior.distribution, _formula(prior))
    text = f"{'an' if name[0] in 'EI' else 'a'} {name} prior{_target(prior)}"
    if prior.on != "log" and (prior.support[0] < least or prior.support[1] > most):
        return f"{text} (restricted to its range)"
    return text


def _formula(prior: Prior) -> str:
    """Return a prior's distribution and parameters, such as "Normal(mu=0, sigma=1)"."""
    arguments = ", ".join(f"{key}={value:.4g}" for key, value in prior.parameters)
    return f"{prior.distribution}({arguments})" if arguments else prior.distribution


def _target(prior: Prior) -> str:
    """Return the words for a prior's `on`, such as " on its precision"."""
    words = {None: "", "sd": "", "standardised": " with covariates standardised"}
    return words.get(prior.on, f" on its {prior.on}")


def _checked_parameters(name: str, given: Mapping[str, object]) -> dict[str, float]:
    """Return a distribution's parameters with their defaults, or refuse a bad or absent one."""
    parameters = signature(DISTRIBUTIONS[name][-1]).parameters
    for key in given:
        if key not in parameters:
            raise unknown(f"parameter of {name}:", key, [*parameters, "on"])
    checked = {}
    for key, parameter in parameters.items():
        is_scale_or_shape = parameter.default is parameter.empty
        if key in given:
            checked[key] = number(given[key], f"{name}'s {key}", 0 if is_scale_or_shape else -inf)
        elif is_scale_or_shape:
            raise InputError(f"The prior {name} needs a value for {key!r}.")
        elif isfinite(parameter.default):
            checked[key] = parameter.default
    return checked


class PC(Value, kw_only=False):
    """A penalised-complexity prior, set by one statement about a tail.

    It favours the simpler model, with no variation or no spatial dependence, until the data say
    otherwise. For a standard deviation it says P(σ > u) = alpha, and is exponential. For a mixing
    parameter it says P(θ ≤ u) = alpha.

    Parameters
    ----------
    u : float
        A value that a standard deviation is unlikely to exceed, or for a mixing parameter any value
        in (0, 1).
    alpha : float
        The probability in that statement.

    Examples
    --------
    A standard deviation above 1 would put some areas at seven times the usual risk. Give that a
    chance of 1%:

    >>> import mmodels_pymc as mm
    >>> mm.Model(spatial=mm.BYM2(sigma=mm.PC(1, 0.01))).spatial.sigma
    PC(u=1.0, alpha=0.01)
    """

    kind = "pc"
    _sources = (Source.SIMPSON_2017,)
    u: float = read_by(number, above=0)
    alpha: float = read_by(number, above=0, below=1)
    _by_default: bool = field(default=False, repr=False, compare=False, kw_only=True)

    def __str__(self) -> str:
        return f"PC(u={self.u:.4g}, alpha={self.alpha:.4g})"


FLAT = Prior("Flat")
VAGUE_SCALE = Prior("Uniform", lower=0, upper=100)
CAUTIOUS_SCALE = PC(1, 0.01, _by_default=True)


def pc_in_words(prior: PC, event: str) -> str:
    """Return the phrase for a PC prior, whose statement is on an `event` such as "σ >"."""
    statement = f"P({event} {prior.u:.4g}) = {prior.alpha:.4g}"
    return f"a penalised-complexity prior{cite(Source.SIMPSON_2017)} with {statement}"


def scale_in_words(prior: Prior | PC) -> str:
    """Return the phrase for the prior of a standard deviation σ."""
    return pc_in_words(prior, "σ >") if isinstance(prior, PC) else prior_in_words(prior, 0)


def read_prior(value: object, name: str) -> Prior | PC | None:
    """Read a prior from an instance, a name, or a table with the name as `kind`."""
    if value is None or isinstance(value, Prior | PC):
        return value
    options = {"kind": value} if isinstance(value, str) else value
    if not isinstance(options, Mapping) or "kind" not in options:
        raise InputError(
            f"{name} must be a prior, not {value!r}. Write Prior('HalfNormal', sigma=1) in Python, "
            'or {kind = "HalfNormal", sigma = 1} in TOML.'
        )
    rest = {key: item for key, item in options.items() if key != "kind"}
    if "distribution" in rest:
        raise unknown(f"option of {name}:", "distribution", ["kind"])
    if str(options["kind"]).lower() == "pc":
        return construct(PC, rest, "a PC prior")
    return Prior(options["kind"], **rest)


def scale_prior(value: object, name: str, proper: bool = False) -> Prior | PC | None:
    """Read the prior of a standard deviation, which may have to be `proper`."""
    prior = read_prior(value, name)
    if isinstance(prior, Prior):
        if prior.on not in list(POWERS):
            raise unknown(f"value of 'on' for {name}:", prior.on, list(POWERS)[1:])
        if prior.on != "log" and prior.support[1] <= 0:
            raise InputError(f"{name} is positive, and its prior {prior} allows no positive value.")
        if not prior.proper and POWERS[prior.on] <= 0:
            raise InputError(
                f"The prior {prior} for {name} gives an improper posterior. Use a proper prior."
            )
        if proper and not prior.proper:
            raise InputError(f"{name} needs a proper prior, such as PC(1, 0.01).")
    return prior


def mixing_prior(value: object, name: str) -> Prior | PC | None:
    """Read the prior of a mixing parameter."""
    prior = read_prior(value, name)
    if not isinstance(prior, PC):
        return plain_prior(prior, name)
    number(prior.u, f"The u of the PC prior for {name}", above=0, below=1)
    return prior


def coefficient_prior(value: object, name: str) -> Prior | None:
    """Read the prior of an intercept, a slope or a coefficient."""
    prior = read_prior(value, name)
    if isinstance(prior, PC):
        raise InputError(
            f"A PC prior suits a standard deviation or a mixing parameter, not {name}."
        )
    if prior is not None and prior.on not in (None, "standardised"):
        raise unknown(f"value of 'on' for {name}:", prior.on, ["standardised"])
    return prior


def as_distribution(prior: Prior | PC) -> Prior:
    """Write the prior of a standard deviation as a distribution: a PC prior is exponential."""
    if isinstance(prior, PC):
        return Prior("Exponential", lam=-log(prior.alpha) / prior.u)
    return prior


def plain_prior(value: object, name: str) -> Prior | None:
    """Read a prior that must be a distribution on the parameter itself."""
    prior = read_prior(value, name)
    if isinstance(prior, PC) or (prior and prior.on):
        raise InputError(
            f"{name} takes a plain distribution, such as Prior('Uniform'), not {prior}."
        )
    return prior
