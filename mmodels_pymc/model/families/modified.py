"""A family with a log link, modified by a probability that has a regression of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.citations import cite
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family, likelihood_of
from mmodels_pymc.model.families.likelihood import Given, Likelihood
from mmodels_pymc.model.families.negative_binomial import NegativeBinomial
from mmodels_pymc.model.families.normal_poisson import NormalPoisson
from mmodels_pymc.model.families.poisson import Poisson
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.priors.regression import Covariates, read_covariates
from mmodels_pymc.model.priors.scalar import Prior, plain_prior
from mmodels_pymc.values import parse, read_by

PLAIN_FAMILIES = Poisson, NegativeBinomial, NormalPoisson  # Those that can be modified.


class ModifiedLikelihood(Likelihood):
    """What a modified family takes from the `inner` one. Its `title` is a whole sentence."""

    def __init__(self, inner: Likelihood, probability: Predictor) -> None:
        super().__init__(*inner.predictors, probability)
        self.inner, self.probability, self.formula = inner, probability, inner.formula
        self.predictor_name, self.wider = inner.predictor_name, inner.wider

    @property
    def base(self) -> Likelihood:
        """The innermost family's likelihood, with no structural zeros or unrecorded cases."""
        return self.inner.base

    def describe(self) -> dict[str, list[str]]:
        """Return the printed lines on the inner family's parameters and on the probability."""
        return self.inner.describe() | {self.probability.symbol: self.probability.describe()}

    def in_words(self) -> list[str]:
        """Return the methods sentences on the inner family, its modification and the priors."""
        own = f"{self.title}{cite(*self.sources)}."
        return [*self.inner.in_words(), own, *self.probability.in_words()]

    def noise_sd(self, given: Given) -> Tensor | None:
        """Return the sd of the inner family's normal effect in each cell's η, or None."""
        return self.inner.noise_sd(given)

    def stored(self, eta: Tensor, given: Given) -> Tensor:
        """Return the log-risk that a fit keeps for η, as the inner family defines it."""
        return self.inner.stored(eta, given)

    def eta(self, stored: np.ndarray, given: Given) -> np.ndarray:
        """Return η from the log-risk that a fit keeps, as the inner family defines it."""
        return self.inner.eta(stored, given)


class Modified(Family, kw_only=False):
    """The options of a probability, and the `family` that it modifies."""

    _takes: ClassVar[tuple[type[Family], ...]] = PLAIN_FAMILIES
    family: Family | str | Mapping[str, object] = Poisson()
    _: KW_ONLY
    covariates: Covariates | Sequence[str] = read_by(read_covariates, default=Covariates())
    intercept: Prior | None = read_by(plain_prior, default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("family", parse(self.family, self._takes, f"family to be {self.kind}:"))
        if self.intercept and not self.intercept.proper:
            raise InputError(
                f"The {self.kind} family's intercept needs a proper prior, on the logit scale, "
                "such as Prior('Normal', mu=1, sigma=0.5)."
            )

    @property
    def _inner(self) -> Likelihood:
        """The distribution of the counts that is zero-inflated or under-reported."""
        assert isinstance(self.family, Family)
        return likelihood_of(self.family)
