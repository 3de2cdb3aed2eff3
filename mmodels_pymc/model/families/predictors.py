"""A family's distributional parameters, each with a link and perhaps a regression of its own."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from math import inf

import numpy as np
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, complement, log
from mmodels_pymc.linalg.exponentials import exponentials
from mmodels_pymc.model.priors.regression import (
    LAG,
    VAGUE_COEFFICIENT,
    Covariates,
    labelled_names,
    prior_of,
    regression_in_words,
)
from mmodels_pymc.model.priors.scalar import PC, Prior, prior_in_words, scale_in_words

_WEAKLY_INFORMATIVE = Prior("Normal", sigma=1, on="standardised")


@dataclass(frozen=True)
class Link:
    """A function g from the open interval `domain` onto the real line.

    `slope` is dμ/dη as a function of μ = g⁻¹(η), and `ratio_name` what a coefficient stands for.
    """

    name: str
    function: Callable[[Tensor], Tensor]
    inverse: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[Tensor], Tensor]
    domain: tuple[float, float]
    ratio_name: str


IDENTITY = Link("identity", lambda x: x, np.array, lambda x: 0 * x + 1, (-inf, inf), "difference")
LOG = Link("log", log, exponentials, lambda x: x, (0, inf), "ratio")
LOGIT = Link(
    "logit",
    lambda p: log(p) - log(complement(p)),
    expit,
    lambda p: p * (1 - p),
    (0, 1),
    "odds ratio",
)


@dataclass(frozen=True)
class Predictor:
    """A parameter ψ of a family, with g(ψ) = g(ψ̄) + (x − x̄)ᵀγ + u[i,j].

    Its level ψ̄ is its value at the covariates' means.

    Attributes
    ----------
    name, symbol
        What a posterior and a formula call ψ.
    prior
        Under the logit link, the prior of logit ψ̄. Under the log link, that of a standard
        deviation σ, with ψ̄ = σ to the `power`.
    shared
        Whether all outcomes have the same ψ̄ and γ.
    area_sigma
        The prior of the standard deviation of u, an iid effect in each area, if there is one.
    meaning
        ψ in words, for a probability.
    is_identified
        Whether the counts can tell ψ̄.
    is_residual
        Whether ψ is the standard deviation of the observations about η, in each outcome.
    """

    name: str
    symbol: str
    link: Link
    prior: Prior | PC
    covariates: Covariates = Covariates()
    spatial_lag: bool | str = False
    _: KW_ONLY
    shared: bool = False
    power: int = 1
    area_sigma: Prior | PC | None = None
    meaning: str = ""
    is_identified: bool = True
    is_residual: bool = False

    @property
    def has_regression(self) -> bool:
        """Whether ψ has covariates."""
        return bool(self.covariates.names or self.spatial_lag)

    @property
    def is_constant(self) -> bool:
        """Whether ψ is positive, and one number in each outcome. A fit then keeps ψ, not g(ψ)."""
        return self.link == LOG and not self.has_regression

    @property
    def level_name(self) -> str:
        """The name of the random variable ψ̄."""
        return f"{self.name}_probability" if self.link == LOGIT else self.name

    @property
    def variable(self) -> str:
        """The variable of a posterior from which `linear` gives g(ψ)."""
        return self.name if self.is_constant else f"{self.link.name}_{self.name}"

    def linear(self, draws: np.ndarray) -> np.ndarray:
        """Return this parameter's draws on its link's scale, from its draws as a fit keeps them."""
        return self.link.function(draws) if self.is_constant else draws

    def prior_of(self, name: str) -> Prior:
        """Return the prior of a covariate's coefficient in this parameter's regression.

        The vague default becomes N(0, 1) per sd of the covariate, as the counts inform it little.
        """
        prior = prior_of(self.covariates, name)
        return _WEAKLY_INFORMATIVE if prior == VAGUE_COEFFICIENT else prior

    def describe(self) -> list[str]:
        """The priors of ψ, as the lines of a printed model."""
        scale, labels = f"{self.link.name} {self.symbol}", [*labelled_names(self.covariates)]
        if self.link == LOGIT:
            lines = [self.meaning, f"{scale} ~ {self.prior}"]
        elif self.is_residual:
            lines = [f"residual sd of each outcome ~ {self.prior}"]
        else:
            lines = [f"{self.symbol}^{1 / self.power:g} ~ {self.prior}"]
        if self.spatial_lag:
            labels.append((f"{LAG} of the counts" if self.spatial_lag == "counts" else LAG, LAG))
        lines += [f"{label} in {scale} ~ {self.prior_of(name)}" for label, name in labels]
        if self.area_sigma:
            lines.append(f"each area's effect in {scale} ~ N(0, σ²), σ ~ {self.area_sigma}")
        return lines

    def in_words(self) -> list[str]:
        """The priors of ψ, as the sentences of a methods paragraph."""
        scale = f"{self.link.name} {self.symbol}"
        where = " at the covariates' means" if self.has_regression else ""
        if self.link == LOGIT:
            assert isinstance(self.prior, Prior)
            sentences = [f"In each outcome, {scale}{where} had {prior_in_words(self.prior)}."]
        elif self.is_residual:
            sentences = [f"That σ had {scale_in_words(self.prior)}."]
        else:
            sigma = f"1/√{self.symbol}" if self.power < 0 else f"√{self.symbol}"
            sentences = [f"The spread σ = {sigma}{where} had {scale_in_words(self.prior)}."]
        if not self.is_identified:
            sentences.append(
                f"The counts cannot tell the level of {self.symbol}, which rests on that prior."
            )
        if self.area_sigma:
            sentences.append(
                f"Each area had an independent N(0, σ²) effect on {scale}, where σ had "
                f"{scale_in_words(self.area_sigma)}."
            )
        subject = f"A regression of {scale}"
        return sentences + regression_in_words(
            self.covariates, subject, self.spatial_lag, self.prior_of
        )
