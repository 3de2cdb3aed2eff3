"""A season: the cyclic RW2 of Rue and Held (2005, section 3.4), as an M-model."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.arguments import whole
from mmodels_pymc.citations import Source
from mmodels_pymc.data.calendar.cycles import positions_in_cycle
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.linalg.matrices import cyclic_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.terms.component import MainEffects, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import SCALED, MModel
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import DesignMatrix, Layer, Term


@documented
@dataclass(frozen=True, repr=False)
class Seasonal(MModel):
    """A smooth pattern that repeats, such as that of the months of a year.

    It is a scaled, cyclic second-order random walk that sums to zero over the cycle. Under random
    effects, P(σ > 1) = 0.01 by default. `fit.effect("seasonal")` gives its estimates.

    Parameters
    ----------
    period : int
        The periods in a cycle, such as 12 months or 52 weeks. Dates take their position in it from
        the calendar.
    {m_model}

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(terms=[mm.Seasonal(12)]).terms
    (Seasonal(period=12),)
    """

    kind = "seasonal"
    formula = "cyclic RW2, columns ~ N(0, R⁺)"
    _title = "a cyclic second-order random walk"
    _sources = (Source.RUE_2005,)
    period: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("period", whole(self.period, "A season's period", least=2))

    @property
    def _names(self) -> tuple[Name, ...]:
        """The term's default names, by preference: `seasonal`, then such as `seasonal[12]`."""
        return Name(self.kind), Name(self.kind, str(self.period))

    def _named(self, name: Name, main_effects: MainEffects, effects: Effects) -> NamedTerm:
        """Return a `NamedTerm` with the length of the cycle, which needs two periods or more."""
        term = super()._named(name, main_effects, effects)
        return replace(term, fewest={"time": 2}, cycle=self.period)

    def _describe(self) -> list[str]:
        """Return the printed lines on the cyclic RW2 and the length of its cycle."""
        return [*super()._describe(), f"a cycle of {self.period} periods, scaled"]

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods paragraph's sentences on the seasonal term and its priors."""
        subject = f"A season of {self.period} periods"
        return self._as_m_model(subject, setting, SCALED, "constrained to sum to zero")

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return a key for the cycle's length. Two seasons of one length are confounded."""
        return {("cycle", self.period)}

    def _positions(self, setting: Setting) -> np.ndarray:
        """Return each cell's position in the cycle, to broadcast against the data's arrays."""
        positions, _ = positions_in_cycle(setting.data.periods, self.period, setting.data.weeks)
        return setting.along("time", positions)

    def _dimensions(self, name: Name, setting: Setting, cells: np.ndarray) -> int:
        """Return the number of positions in the cycle that a mask of cells covers, less one."""
        return len(np.unique(np.broadcast_to(self._positions(setting), cells.shape)[cells])) - 1

    def _resolved(self, name: Name, setting: Setting) -> "Seasonal":
        """Return the term with its defaults filled in, or refuse if no season is seen twice."""
        used = setting.data.in_likelihood
        if (seen := setting.levels(used, "time")) <= self._dimensions(name, setting, used) + 1:
            raise InputError(
                f"The seasonal term has a cycle of {self.period}, and the data have "
                f"{counted(seen, 'period')} with counts, none in the same season as another. So "
                "the season cannot be told from the trend. Leave it out, or give more periods."
            )
        return super()._resolved(name, setting)

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return the cyclic RW2 prior over the seasons, with the map from seasons to cells."""
        dim, (m,) = str(named("season", name)), self._scales([name], setting)
        design_matrix = DesignMatrix.of(self._positions(setting)[None])
        factors = {dim: Precision((cyclic_walk(self.period),))}
        layer = Layer(name, factors, m, design_matrix=design_matrix)
        labels = positions_in_cycle(setting.data.periods, self.period, setting.data.weeks)[1]
        return Term(name, (dim,), (layer,), labels={dim: labels}, key="season")
