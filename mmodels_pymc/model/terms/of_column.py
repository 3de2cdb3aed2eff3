"""What the terms made from a column have in common, and the simplest of them: the groups."""

from dataclasses import KW_ONLY
from typing import Self

import numpy as np
import pandas as pd

from mmodels_pymc.data.covariates import check_levels, complete, is_text, level_name
from mmodels_pymc.data.labels import levels_of
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Spread
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, PC, Prior, scale_prior
from mmodels_pymc.model.terms.component import Component, Extent, NamedTerm, Setting, distinct
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term
from mmodels_pymc.values import read_by


class OfColumn(Component, kw_only=False):
    """A term with values of its own in each outcome, whose spread is σ."""

    column: str
    _: KW_ONLY
    sigma: Prior | PC = read_by(scale_prior, default=CAUTIOUS_SCALE)
    shared_sigma: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.column, str) or not self.column:
            raise InputError(f"A {self.kind} term takes the name of a column, not {self.column!r}.")

    def _outline(self, term: NamedTerm) -> None:
        """Fill in a name such as `smooth[income]`, and the prior of σ."""
        term.default_names = (Name(self.kind, self.column),)
        term.scale_priors = (Spread(self.sigma, self.shared_sigma),)

    def _numbers(self, setting: Setting) -> np.ndarray:
        """Return the column's numbers, with NaN in the cells that have no row. Text is refused."""
        values = complete(setting.data, self.column)
        if is_text(values):
            raise InputError(
                f"{Name(self.kind, self.column)} needs numbers, and {self.column!r} holds "
                f"categories. List it in covariates, or use Group({self.column!r})."
            )
        check_levels(self.column, distinct(values, setting.data.in_likelihood), False)
        return values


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

    def _outline(self, term: NamedTerm) -> None:
        """Add that the term has an iid value for each level of the column, and a free mean."""
        super()._outline(term)
        term.categories, term.shares_level, term.contains = (self.column,), True, {"iid"}
        levels = f"each level of {self.column}"
        term.lines = [f"an effect for {levels} ~ N(0, σ²)"]
        term.sentences = [f"A further term gave {levels} an independent normal effect."]

    def _levels(self, term: NamedTerm, setting: Setting) -> np.ndarray:
        """Return each cell's level of the column as a number, which is −1 without one."""
        return levels_of(complete(setting.data, self.column))[0]

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term unchanged, or refuse a column with one level."""
        check_levels(self.column, extent.observed + 1, False)
        return self

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the prior of an iid N(0, σ²) effect for each level, with its design matrix."""
        values, dim = complete(setting.data, self.column), str(named("level", term.name))
        levels = levels_of(values)[1]

        def matrix_at(x: np.ndarray) -> DesignMatrix:
            """Return the indicators of the levels x, with a weight of NaN for an unknown level."""
            codes = pd.Index(levels).get_indexer(pd.Index(x.ravel())).reshape(1, *x.shape)
            return DesignMatrix.of(codes.clip(0), np.where(codes < 0, np.nan, 1.0))

        factors = {dim: Precision((identity(len(levels)),))}
        layer = Layer(term.name, factors, term.scale(setting), design_matrix=matrix_at(values))
        labels = {dim: [*map(level_name, levels)]}
        return Term.of(layer, labels=labels, key=self.column, design_matrix_at=matrix_at)
