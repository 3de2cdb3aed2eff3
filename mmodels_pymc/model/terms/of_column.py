"""What the terms made from a column have in common, and the simplest of them: the groups."""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
import pandas as pd

from mmodels_pymc.data.covariates import check_levels, complete, is_text, level_name
from mmodels_pymc.data.labels import levels_of
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, Prior, scale_prior, sigma_in_words
from mmodels_pymc.model.terms.component import Component, MainEffects, NamedTerm, Setting, partition
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Sigma, Term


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
        """The term's one default name: its kind and its column, such as `smooth[income]`."""
        return (Name(self.kind, self.column),)

    def _describe(self) -> str:
        """Return the line on the term's values for a printed model."""
        raise NotImplementedError

    def _facts(self, effects: Effects) -> list[str]:
        """Return a printed model's lines on the term's values and on the prior of σ."""
        sharing = "shared" if self.shared_sigma else "per outcome"
        return [self._describe(), f"σ ({sharing}) ~ {self.sigma}"]

    def _sentence(self) -> str:
        """Return the sentence on the term's values for a methods paragraph."""
        raise NotImplementedError

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods sentences on the term's values and on the prior of σ."""
        n_outcomes = len(setting.data.outcomes)
        return [self._sentence(), sigma_in_words(self.sigma, self.shared_sigma, n_outcomes)]

    def _scale(self, name: Name) -> Sigma:
        """Return the standard deviation of the term's values, with its prior."""
        return Sigma(name, self.sigma, self.shared_sigma)

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the penalised dimensions which some cells inform."""
        raise NotImplementedError

    def _resolved(self, name: Name, setting: Setting) -> Self:
        """Return the term unchanged, or refuse a flat prior on a σ that too few values inform."""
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


@documented
@dataclass(frozen=True, repr=False)
class Group(OfColumn):
    """An independent N(0, σ²) effect for each level of a column, in each outcome.

    Use it where areas share a region, a registry or a police force. Unlike a categorical covariate,
    it draws a level with few cases towards the others. `fit.effect(column)` gives each level
    against the average of those with counts.

    Parameters
    ----------
    column : str
        A column of the table or the map, of text or of numeric codes.
    {own_sigma}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Group("region", shared_sigma=True)]).terms
    (Group(column='region', shared_sigma=True),)
    """

    kind = "group"

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return a `NamedTerm` that has a value for each level of the column, and a free mean."""
        return NamedTerm(name, self, categories=(self.column,), shares_level=True)

    def _describe(self) -> str:
        """Return the printed line that each level of the column has an N(0, σ²) effect."""
        return f"an effect for each level of {self.column} ~ N(0, σ²)"

    def _sentence(self) -> str:
        """Return the methods sentence that each level had an independent normal effect."""
        return f"A further term gave each level of {self.column} an independent normal effect."

    def _coded(self, setting: Setting) -> tuple[np.ndarray, list[str | float]]:
        """Return each cell's level as a number, which is −1 without one, and the levels."""
        return levels_of(complete(setting.data, self.column))

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        """Return a function that counts the column's levels in a mask of cells, less one."""
        codes, _ = self._coded(setting)
        return lambda cells: len(np.unique(codes[cells])) - 1

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return a key for how the column groups the cells. Terms that share it are confounded."""
        return {partition(self._coded(setting)[0], setting)}

    def _resolved(self, name: Name, setting: Setting) -> "Group":
        """Return the term unchanged, or refuse a column with one level or an improper σ."""
        check_levels(self.column, self._dimensions(setting)(setting.data.in_likelihood) + 1, False)
        return super()._resolved(name, setting)

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the prior of an iid N(0, σ²) effect for each level, with its design matrix."""
        values, dim = complete(setting.data, self.column), str(named("level", name))
        levels = levels_of(values)[1]

        def design_matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the indicators of the levels x, with a weight of NaN for an unknown level."""
            codes = pd.Index(levels).get_indexer(pd.Index(x.ravel())).reshape(1, *x.shape)
            return DesignMatrix.of(codes.clip(0), np.where(codes < 0, np.nan, 1.0))

        factors = {dim: Precision((identity(len(levels)),))}
        layer = Layer(name, factors, self._scale(name), design_matrix=design_matrix_at(values))
        return Term(
            name,
            (dim,),
            (layer,),
            "U",
            labels={dim: [*map(level_name, levels)]},
            key=self.column,
            design_matrix_at=design_matrix_at,
        )
