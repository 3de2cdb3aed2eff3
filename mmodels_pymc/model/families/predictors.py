"""A family's further parameters, each of which may have a regression of its own."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mmodels_pymc.model.priors.regression import LAG, VAGUE_COEFFICIENT, Covariates
from mmodels_pymc.model.priors.scalar import PC, Prior, scale_in_words

_FIRM_COEFFICIENT = Prior("Normal", sigma=1, on="standardised")


@dataclass(frozen=True)
class SecondPredictor:
    """A parameter of a family, on the scale on which its regression is linear."""

    name: str
    covariates: Covariates
    spatial_lag: bool = False

    @property
    def has_regression(self) -> bool:
        """Whether it has covariates."""
        return bool(self.covariates.names) or self.spatial_lag

    @property
    def variable(self) -> str:
        """The variable of a posterior from which `linear` gives it."""
        raise NotImplementedError

    def linear(self, draws: np.ndarray) -> np.ndarray:
        """The predictor, from the values of its `variable`."""
        return draws

    def prior_of(self, name: str) -> Prior:
        """That of a coefficient. A vague one would drift, since the counts often say little."""
        prior = self.covariates._prior_of(name)
        return _FIRM_COEFFICIENT if prior == VAGUE_COEFFICIENT else prior

    def _coefficients(self, scale: str) -> list[str]:
        names = [*self.covariates._labels, *[(LAG, LAG)] * self.spatial_lag]
        return [f"{label} in {scale} ~ {self.prior_of(name)}" for label, name in names]

    def _regression_in_words(self, scale: str) -> list[str]:
        return self.covariates._in_words(
            f"A regression of {scale}", self.spatial_lag, self.prior_of
        )


@dataclass(frozen=True)
class Dispersion(SecondPredictor):
    """log τ, which all outcomes share.

    At the covariates' means τ is σ to the `power`, where σ is the spread that it adds and has the
    prior `sigma`.
    """

    _: KW_ONLY
    sigma: Prior | PC
    power: int

    @property
    def variable(self) -> str:
        """τ itself, unless it varies."""
        return f"log_{self.name}" if self.has_regression else self.name

    def linear(self, draws: np.ndarray) -> np.ndarray:
        """See `SecondPredictor`."""
        return draws if self.has_regression else np.log(draws)

    def describe(self) -> list[str]:
        """Its priors."""
        return [f"τ^{1 / self.power:g} ~ {self.sigma}", *self._coefficients("log τ")]

    def in_words(self) -> list[str]:
        """Its priors, as sentences."""
        spread = (
            f"σ = {'1/' * (self.power < 0)}√τ" + " at the covariates' means" * self.has_regression
        )
        own = f"The spread {spread} had {scale_in_words(self.sigma)}."
        return [own, *self._regression_in_words("log τ")]


@dataclass(frozen=True)
class Probability(SecondPredictor):
    """The logit of a probability.

    Attributes
    ----------
    intercept
        The prior of each outcome's value at the covariates' means.
    sigma
        That of the spread of an iid effect in each area, if there is one.
    is_identified
        Whether the counts can tell its level.
    """

    _: KW_ONLY
    intercept: Prior
    meaning: str
    sigma: Prior | PC | None = None
    is_identified: bool = True

    @property
    def variable(self) -> str:
        """The logit, on the axes along which it varies."""
        return f"logit_{self.name}"

    def describe(self, symbol: str) -> list[str]:
        """Its priors."""
        scale = f"logit {symbol}"
        by_area = [f"each area's effect in {scale} ~ N(0, σ²), σ ~ {self.sigma}"] * bool(self.sigma)
        return [self.meaning, f"{scale} ~ {self.intercept}", *self._coefficients(scale), *by_area]

    def in_words(self, symbol: str) -> list[str]:
        """Its priors, as sentences."""
        scale, where = f"logit {symbol}", " at the covariates' means" * self.has_regression
        sentences = [f"In each outcome, {scale}{where} had {self.intercept._in_words()}."]
        if not self.is_identified:
            sentences.append(
                f"The counts cannot tell the level of {symbol}, which rests on that prior."
            )
        if self.sigma:
            sentences.append(
                f"Each area had an independent N(0, σ²) effect on {scale}, where σ had "
                f"{scale_in_words(self.sigma)}."
            )
        return [*sentences, *self._regression_in_words(scale)]
