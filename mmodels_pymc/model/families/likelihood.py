"""The distribution of an observation given its predictors. Other code knows a family only as this.

The defaults are those of counts under the log link. A method on tensors takes NumPy arrays too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy.special import softmax

from mmodels_pymc.arrays import Tensor, log_sum_exp
from mmodels_pymc.citations import Source, cite
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.predictors import LOG, Predictor


class Given(dict[str, Tensor]):
    """All but η that an observation's distribution depends on, as arrays that broadcast together.

    The keys are "offset", any other constants of `Likelihood.constants`, and the name of each of
    the family's predictors, whose value is on the scale of its link.
    """

    def at(self, index: object) -> Self:
        """Index every array in the same way."""
        return self.map(lambda x: x[index])

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Apply a function to every array."""
        return type(self)({name: function(x) for name, x in self.items()})


@dataclass(frozen=True)
class Linearisation:
    """Near some η, each observation acts as a normal one: `response` ~ N(η, 1/`weight`).

    `mean` is the observation's mean there, and `informative` the chance that it is no structural
    zero.
    """

    weight: np.ndarray
    response: np.ndarray
    mean: np.ndarray
    informative: np.ndarray | float = 1.0


class Likelihood:
    """p(y | η, given), with its moments, its random draws, and its description.

    Attributes
    ----------
    predictors
        The family's parameters besides η.
    link
        The function from a risk to what a fit keeps of it.
    variable
        What a posterior calls the draws of `stored`.
    formula, title
        How a model prints the distribution, and what completes the sentence "Each count was".
    ratio_name, linear_in
        What exp(β) is, and what the exponential of a term multiplies.
    wider
        The families to suggest if the counts vary more than this one allows.
    is_additive
        Whether a term adds to the risk, which may then be negative. If not, exp(term) scales it.
    gives_medians
        Whether `mean` gives an observation's median, because the family is skewed about it.
    adds_up
        Whether a sum of independent observations is in the family too.
    is_log_linear
        Whether log p(y) = y·η − offset·exp(η), plus a constant.
    unit
        What η, and so every term, is measured in. It is 1 unless the likelihood is `standardised`.
    """

    link, variable, dtype, most_stored = LOG, "log_risk", "int64", 100.0
    title: str
    formula: str
    sources: tuple[Source, ...] = ()
    predictor_name, mean_formula = "log risk", "E[i,t,j] · risk[i,t,j]"
    ratio_name, linear_in = "rate ratio", "risk"
    wider: tuple[str, ...] = ()
    is_additive = gives_medians = adds_up = is_log_linear = False
    unit = 1.0

    def __init__(self, *predictors: Predictor) -> None:
        self.predictors = predictors

    @property
    def base(self) -> "Likelihood":
        """The same family without any structural zeros or unrecorded cases."""
        return self

    def describe(self) -> dict[str, list[str]]:
        """Each symbol of the family's own, with its lines in a printed model."""
        return {each.symbol: each.describe() for each in self.predictors}

    def in_words(self) -> list[str]:
        """The family's sentences in a methods paragraph."""
        priors = (sentence for each in self.predictors for sentence in each.in_words())
        return [f"Each count was {self.title}{cite(*self.sources)}.", *priors]

    def check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        """Refuse data that the family cannot describe, or the names of the risk's `covariates`."""
        if data.has_values:
            raise InputError("These data are values, not counts. Use the family 'gaussian'.")

    def standardised(self, data: Grid) -> "Likelihood":
        """The same distribution of some data, in a `unit` in which η varies by about 1."""
        return self

    def constants(self, y: np.ndarray, offset: np.ndarray, variance: np.ndarray | None) -> Given:
        """The known numbers that the distribution of each observation y depends on."""
        return Given(offset=offset)

    def stored(self, eta: Tensor, given: Given) -> Tensor:
        """What a fit keeps of each cell in place of η: the logarithm of its risk."""
        return eta

    def eta(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """The predictor η, from what a fit keeps. It is the inverse of `stored`."""
        return stored

    def risk(self, stored: np.ndarray) -> np.ndarray:
        """The risk, from what a fit keeps."""
        return self.link.inverse(stored)

    def from_risk(self, risk: np.ndarray) -> np.ndarray:
        """What a fit would keep for a risk. It is the inverse of `risk`."""
        return self.link.function(risk)

    def residual_scale(self, y: np.ndarray) -> np.ndarray:
        """h(y): an observation on the scale on which residuals are taken."""
        return y

    def residual_variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Var h(y), for the h of `residual_scale`, as a function of the mean μ."""
        return self.variance(mean, given)

    def log_probability(self, y: Tensor, eta: Tensor, given: Given) -> Tensor:
        """log p(y | η, given)."""
        raise NotImplementedError

    def survival(self, y: np.ndarray, eta: np.ndarray, given: Given) -> np.ndarray:
        """P(count ≥ y | η, given) for y from 1 to `greatest`, accurate far into the tail."""
        raise NotImplementedError

    def mean(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """The mean of the recorded count: μ = E·risk·ε, for a share ε that is recorded."""
        recorded = self.log_recorded(given)
        return given["offset"] * np.exp(stored if recorded is None else stored + recorded)

    def mean_derivative(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """dμ/dη, as a function of the mean μ."""
        return self.link.slope(mean)

    def variance(self, mean: np.ndarray, given: Given) -> np.ndarray:
        """Var(y), as a function of the mean μ."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, mean: np.ndarray, given: Given) -> np.ndarray:
        """Draw an observation for each mean. No argument holds a NaN."""
        raise NotImplementedError

    def replicates(self, rng: np.random.Generator, stored: np.ndarray, given: Given) -> np.ndarray:
        """Draw an observation for each stored value, with NaN where an argument has a NaN."""
        mean = self.mean(self.clipped(stored), given)
        is_unknown = reduce(np.logical_or, map(np.isnan, (mean, *given.values())))
        drawn = self.draw(rng, np.nan_to_num(mean), given.map(np.nan_to_num))
        return np.where(is_unknown, np.nan, drawn)

    def with_observed[G: Grid](self, data: G, y: np.ndarray) -> G:
        """The data with other observations, which have the same `constants` as their own."""
        return replace(data, lower=y, upper=y.copy())

    def clipped(self, stored: np.ndarray) -> np.ndarray:
        """Stored values, with those lowered whose mean would overflow, as under a vague prior."""
        return np.minimum(stored, self.most_stored)

    def greatest[T: (float, np.ndarray)](self, offset: T) -> T | float:
        """The greatest count that is possible."""
        return np.inf

    def noise_sd(self, given: Given) -> Tensor | None:
        """The sd of an independent normal effect in each cell's η, if the family has one."""
        return None

    def log_recorded(self, given: Given) -> Tensor | None:
        """Return log ε, for the share ε of cases that are recorded, or None if all are."""
        return None

    def log_structural(self, given: Given) -> np.ndarray | None:
        """log π, the log of the probability of a structural zero, if the family has them."""
        return None

    def draw_intensity(
        self, rng: np.random.Generator, count: np.ndarray, mean: np.ndarray, given: Given
    ) -> np.ndarray:
        """Draw the latent Poisson mean given a count. With no mixing, it is `mean` itself."""
        return mean

    def draw_unrecorded(
        self, rng: np.random.Generator, count: np.ndarray, stored: np.ndarray, given: Given
    ) -> np.ndarray:
        """Draw the number of cases that were missed, given the recorded count."""
        return np.zeros_like(stored)

    # Interval-censored counts, which are known only to lie from `lower` to `upper`.

    def log_probabilities(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> Iterator[np.ndarray]:
        """log p(lower + k | η) for k = 0, 1, … in turn, which is −∞ where that exceeds `upper`."""
        for step in range(int((upper - lower).max(initial=0)) + 1):
            inside = self.log_probability(np.minimum(lower + step, upper), eta, given)
            yield np.where(lower + step <= upper, inside, -np.inf)

    def log_probability_between(
        self, lower: Tensor, width: np.ndarray, eta: Tensor, given: Given
    ) -> Tensor:
        """log P(lower ≤ y ≤ lower + width | η), in a form whose gradient is finite.

        The counts run along the last axis, and η may have another before it.
        """
        steps = np.expand_dims(np.arange(width.max() + 1), tuple(range(1, eta.ndim + 1)))
        terms = self.log_probability(lower + np.minimum(steps, width), eta, given)
        return log_sum_exp(terms, 1.0 * (steps <= width))

    def draw_between(
        self,
        rng: np.random.Generator,
        lower: np.ndarray,
        upper: np.ndarray,
        eta: np.ndarray,
        given: Given,
    ) -> np.ndarray:
        """Draw each count given that it lies between its bounds, by the Gumbel-max trick."""
        best, drawn = np.full(eta.shape, -np.inf), lower
        for step, log_probability in enumerate(self.log_probabilities(lower, upper, eta, given)):
            score = log_probability + rng.gumbel(size=best.shape)
            best, drawn = np.maximum(score, best), np.where(score > best, lower + step, drawn)
        return drawn

    def moments_between(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each count, given that it lies between its bounds."""
        chances = softmax([*self.log_probabilities(lower, upper, eta, given)], axis=0)
        counts = np.add.outer(np.arange(len(chances)), lower)
        mean = (chances * counts).sum(axis=0)
        return mean, (chances * (counts - mean) ** 2).sum(axis=0)

    # Normal approximations, from which the reparameterisation and the Laplace fit start.

    def rough_eta(self, cases: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """A finite η to start from: the link of the crude rate, with half a case added."""
        return self.base.eta(np.log((cases + 0.5) / offset), Given()).clip(-50, 50)

    def rough_information(self, y: np.ndarray, given: Given) -> np.ndarray:
        """The Fisher information about η in an observation, before any η is known."""
        return y + 0.1

    def linearised(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> Linearisation:
        """One step of Fisher scoring: W = μ′²/Var(y) and z = η + (y − μ)/μ′, with μ′ = dμ/dη.

        A censored count stands at its mean given its bounds, and W loses the share of the variance
        that is left within them. A step of over 1 in η is shortened, since it would overshoot.
        """
        base, eta, lost = self.base, eta.clip(-60, 30), self.log_recorded(given)
        recorded = eta if lost is None else eta + lost
        mean = base.mean(base.stored(recorded, given), given)
        slope, variance = base.mean_derivative(mean, given), base.variance(mean, given)
        count, within = lower.copy(), np.zeros(mean.shape)
        if (censored := lower < upper).any():
            own = given.map(lambda x: np.broadcast_to(x, mean.shape)[censored])
            count[censored], within[censored] = base.moments_between(
                lower[censored], upper[censored], recorded[censored], own
            )
        seen = np.maximum(1 - within / variance, 0.05)
        step = (count - mean) / (seen * slope)
        damped = np.sign(step) * (np.minimum(abs(step), 1) + np.log(np.maximum(abs(step), 1)))
        shortening = np.divide(step, damped, out=np.ones(step.shape), where=step != 0)
        informative = self.share_informative(lower, upper, eta, given)
        weight = seen * slope**2 / variance * shortening * np.maximum(informative, 1e-9)
        return Linearisation(weight, eta + damped, mean, informative)

    def share_informative(
        self, lower: np.ndarray, upper: np.ndarray, eta: np.ndarray, given: Given
    ) -> np.ndarray | float:
        """Roughly the chance that a count between two bounds is no structural zero."""
        return 1.0

    def variance_per_spread(self, mean: np.ndarray, given: Given) -> np.ndarray | float:
        """Return the extra variance of the working response z, per unit of the dispersion's σ².

        It is 1 under the log link, where overdispersion acts as noise of variance σ² in η.
        """
        return 1.0
