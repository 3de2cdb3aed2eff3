"""A season: the cyclic RW2 of Rue and Held (2005, section 3.4), as an M-model."""

from typing import Self

import numpy as np

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source
from mmodels_pymc.data.calendar.cycles import positions_in_cycle
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.linalg.matrices import cyclic_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.component import Extent, NamedTerm, Setting, distinct
from mmodels_pymc.model.terms.main_effect import SCALED, MModel
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term
from mmodels_pymc.values import read_by


class Seasonal(MModel, kw_only=False):
    """A smooth pattern that repeats, such as that of the months of a year.

    It is a scaled, cyclic second-order random walk that sums to zero over the cycle. Under random
    effects, P(σ > 1) = 0.01 by default. `fit.effect("seasonal")` gives its estimates.

    Parameters
    ----------
    period : int
        The periods in a cycle, such as 12 months or 52 weeks. Dates take their position in it from
        the calendar.
    {m_model}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Seasonal(12)]).terms
    (Seasonal(period=12),)
    """

    kind = "seasonal"
    formula = "cyclic RW2, columns ~ N(0, R⁺)"
    _sources = (Source.RUE_2005,)
    period: int = read_by(whole, least=2)

    def _outline(self, term: NamedTerm) -> None:
        """Fill in the names `seasonal` and such as `seasonal[12]`, the cycle, and the words."""
        subject = f"A season of {self.period} periods"
        self._outline_m_model(term, subject, self.formula, "a cyclic second-order random walk")
        term.default_names = Name(self.kind), Name(self.kind, str(self.period))
        term.fewest, term.cycle, term.contains = {"time": 2}, self.period, {("cycle", self.period)}
        term.lines.append(f"a cycle of {self.period} periods, scaled")
        term.traits = [SCALED, "constrained to sum to zero"]

    def _levels(self, term: NamedTerm, setting: Setting) -> np.ndarray:
        """Return each cell's position in the cycle."""
        positions, _ = positions_in_cycle(setting.data.periods, self.period, setting.data.weeks)
        return positions[setting.places("time")]

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term with its defaults filled in, or refuse if no season is seen twice."""
        seen = distinct(setting.places("time"), setting.data.in_likelihood)
        if seen <= extent.observed + 1:
            raise InputError(
                f"The seasonal term has a cycle of {self.period}, and the data have "
                f"{counted(seen, 'period')} with data, none in the same season as another. So "
                "the season cannot be told from the trend. Leave it out, or give more periods."
            )
        return super()._resolved(term, setting, extent)

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return the cyclic RW2 prior over the seasons, with the map from seasons to cells."""
        dim = str(named("season", term.name))
        matrix = DesignMatrix.of(self._levels(term, setting)[None])
        factors = {dim: Precision((cyclic_walk(self.period),))}
        layer = Layer(term.name, factors, term.scale(setting), design_matrix=matrix)
        _, labels = positions_in_cycle(setting.data.periods, self.period, setting.data.weeks)
        return Term.of(layer, labels={dim: labels}, key="season")
