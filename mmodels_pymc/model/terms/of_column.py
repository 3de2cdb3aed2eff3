"""What the terms that are made from a column of the table have in common."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mmodels_pymc.data.covariates import check_levels, complete, is_text
from mmodels_pymc.errors import InputError
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, Prior, scale_prior, sigma_in_words
from mmodels_pymc.model.terms.component import Component, Setting
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import Sigma


@dataclass(frozen=True, repr=False)
class OfColumn(Component):
    """A term with values of its own in each outcome, whose spread is σ."""

    column: str
    _: KW_ONLY
    sigma: Prior | PC = CAUTIOUS_SCALE
    shared_sigma: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.column, str) or not self.column:
            raise InputError(f"A {self.kind} term takes the name of a column, not {self.column!r}.")
        self._set("sigma", scale_prior(self.sigma, f"the sigma of {self.kind}") or CAUTIOUS_SCALE)

    @property
    def _names(self) -> tuple[Name, ...]:
        return (Name(self.kind, self.column),)

    def _describe(self) -> str:
        """Return the line on the term's values for a printed model."""
        raise NotImplementedError

    def _facts(self, effects: Effects) -> list[str]:
        sharing = "shared" if self.shared_sigma else "per outcome"
        return [self._describe(), f"σ ({sharing}) ~ {self.sigma}"]

    def _sentence(self) -> str:
        """Return the sentence on the term's values for a methods paragraph."""
        raise NotImplementedError

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        n_outcomes = len(setting.data.outcomes)
        return [self._sentence(), sigma_in_words(self.sigma, self.shared_sigma, n_outcomes)]

    def _scale(self, name: Name) -> Sigma:
        """Return the standard deviation of the term's values, with its prior."""
        return Sigma(name, self.sigma, self.shared_sigma)

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the penalised dimensions which some cells inform."""
        raise NotImplementedError

    def _resolved(self, name: Name, setting: Setting) -> Self:
        extent = setting.extent(name, self._dimensions(setting))
        extent.check_scale(self.sigma, self.shared_sigma)
        return self

    def _numbers(self, setting: Setting) -> np.ndarray:
        """Return the column's numbers, with NaN in the cells that have no row. Text is refused."""
        values = complete(setting.data, self.column)
        if is_text(values):
            raise InputError(
                f"{self._names[0]} needs numbers, and {self.column!r} holds categories. List it in "
                f"covariates, or use Group({self.column!r})."
            )
        check_levels(self.column, len(np.unique(values[setting.data.in_likelihood])), False)
        return values
