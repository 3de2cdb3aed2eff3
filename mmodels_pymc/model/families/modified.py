"""A family with a log link, modified by a probability that has a regression of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

import numpy as np

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.citations import cite
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families.family import Family
from mmodels_pymc.model.families.negative_binomial import NegativeBinomial
from mmodels_pymc.model.families.normal_poisson import NormalPoisson
from mmodels_pymc.model.families.poisson import Poisson
from mmodels_pymc.model.families.predictors import Probability, SecondPredictor
from mmodels_pymc.model.priors.regression import Covariates, read_covariates
from mmodels_pymc.model.priors.scalar import Prior, plain_prior
from mmodels_pymc.values import parse


@dataclass(frozen=True, repr=False)
class Modified(Family):
    """The logit of the probability is the last of the second predictors.

    Its `_title` is a whole sentence, which follows those of the family within.
    """

    _symbol: ClassVar[str]
    _takes: ClassVar[tuple[type[Family], ...]] = (Poisson, NegativeBinomial, NormalPoisson)
    family: Family | str | Mapping[str, object] = Poisson()
    _: KW_ONLY
    covariates: Covariates | Sequence[str] = field(default=Covariates())
    intercept: Prior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("family", parse(self.family, self._takes, f"family to be {self.kind}:"))
        self._set("covariates", read_covariates(self.covariates))
        self._set("intercept", plain_prior(self.intercept, f"The {self.kind} family's intercept"))
        if self.intercept and not self.intercept.proper:
            raise InputError(
                f"The {self.kind} family's intercept needs a proper prior, on the logit scale, "
                "such as Prior('Normal', mu=1, sigma=0.5)."
            )

    @property
    def _inner(self) -> Family:
        assert isinstance(self.family, Family)
        return self.family

    @property
    def _probability(self) -> Probability:
        raise NotImplementedError

    @property
    def _second_predictors(self) -> tuple[SecondPredictor, ...]:
        return (*self._inner._second_predictors, self._probability)

    @property
    def _unmodified(self) -> Family:
        return self._inner._unmodified

    def _describe(self) -> dict[str, list[str]]:
        return self._inner._describe() | {self._symbol: self._probability.describe(self._symbol)}

    def _in_words(self) -> list[str]:
        own = f"{self._title}{cite(*self._sources)}."
        return [*self._inner._in_words(), own, *self._probability.in_words(self._symbol)]

    def _check(self, data: Grid, flat_intercept: bool, covariates: Sequence[str]) -> None:
        self._inner._check(data, flat_intercept, covariates)

    def _noise(self, *extra: Tensor) -> Tensor | None:
        return self._inner._noise(*extra[:-1])

    def _log_risk(self, eta: Tensor, *extra: Tensor) -> Tensor:
        return self._inner._log_risk(eta, *extra[:-1])

    def _eta(self, log_risk: np.ndarray, *extra: np.ndarray) -> np.ndarray:
        return self._inner._eta(log_risk, *extra[:-1])
