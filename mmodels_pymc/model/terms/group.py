"""An independent effect for each level of a column."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.covariates import check_levels, complete, level_name
from mmodels_pymc.data.labels import levels_of
from mmodels_pymc.docstrings import documented
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import MainEffects, NamedTerm, Setting, partition
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.of_column import OfColumn
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term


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
        return NamedTerm(name, self, categories=(self.column,), shares_level=True)

    def _describe(self) -> str:
        return f"an effect for each level of {self.column} ~ N(0, σ²)"

    def _sentence(self) -> str:
        return f"A further term gave each level of {self.column} an independent normal effect."

    def _coded(self, setting: Setting) -> tuple[np.ndarray, list[str | float]]:
        """Return each cell's level as a number, which is −1 without one, and the levels."""
        return levels_of(complete(setting.data, self.column))

    def _dimensions(self, setting: Setting) -> Callable[[np.ndarray], int]:
        codes, _ = self._coded(setting)
        return lambda cells: len(np.unique(codes[cells])) - 1

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        return {partition(self._coded(setting)[0], setting)}

    def _resolved(self, name: Name, setting: Setting) -> "Group":
        check_levels(self.column, self._dimensions(setting)(setting.data.in_likelihood) + 1, False)
        return super()._resolved(name, setting)

    def _term(self, name: Name, setting: Setting) -> Term:
        (codes, levels), dim = self._coded(setting), str(named("level", name))
        design_matrix = DesignMatrix.of(codes.clip(0)[None], np.where(codes < 0, np.nan, 1.0)[None])
        factors = {dim: Precision((identity(len(levels)),))}
        layer = Layer(name, factors, self._scale(name), design_matrix=design_matrix)
        return Term(
            name, (dim,), (layer,), "U", labels={dim: [*map(level_name, levels)]}, key=self.column
        )
