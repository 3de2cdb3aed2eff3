"""Linear trends and random walks. R is a walk's structure (Rue and Held 2005, section 3.4)."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Self

from mmodels_pymc.citations import Source
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg.matrices import random_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.effects import Effects
from mmodels_pymc.model.priors.scalar import FLAT, Prior, coefficient_prior, prior_in_words
from mmodels_pymc.model.terms.component import UNITS, Setting
from mmodels_pymc.model.terms.main_effect import Intrinsic, OnAxis
from mmodels_pymc.model.terms.names import Name
from mmodels_pymc.model.terms.statement import AxisPrior, Term


def _walk(size: int, steps: tuple[int, ...], scale: bool) -> AxisPrior:
    """Return the prior of the walk x[t] = steps[0]·x[t − 1] + steps[1]·x[t − 2] + … + noise."""
    structure = random_walk(size, len(steps), scale)
    sd = structure.diagonal[0] ** -0.5
    return AxisPrior(Precision((structure,), recursion=lambda theta: (steps, sd)))


@documented
@dataclass(frozen=True, repr=False, kw_only=True)
class Linear(OnAxis):
    """A straight trend on the scale of the predictor, with a slope for each outcome.

    Time is counted in periods from the middle of the series. Under the log link, a slope of 0.02 is
    a rise of about 2% in each period.

    Parameters
    ----------
    {slope}
    {over_series}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> model = mm.Model(temporal=mm.Linear(slope=mm.Prior("Normal", sigma=0.1)))
    >>> print(model.temporal.slope)
    Normal(mu=0, sigma=0.1)
    """

    kind = "linear"
    _suits = ("time", "age")
    slope: Prior = FLAT

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("slope", coefficient_prior(self.slope, "the slope") or FLAT)
        if self.slope.on:
            raise InputError(
                f"The prior of a slope is per period, so on={self.slope.on!r} does not apply. "
                "Leave it out."
            )

    def _facts(self, effects: Effects) -> list[str]:
        """Return no printed lines, since a model prints each slope on a line of its own."""
        return []  # A model prints each slope on a line of its own.

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods sentence on the linear trend and the prior of its slope."""
        return [f"{self._subject(name)} was {self._trend_in_words(setting)}."]

    def _trend_in_words(self, setting: Setting) -> str:
        """Return the phrase for the linear trend and the prior of its slope."""
        whose = " in each outcome" if len(setting.data.outcomes) > 1 else ""
        return f"a linear trend, whose slope{whose} had {prior_in_words(self.slope)}"

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return the key of a slope on the axis. Two terms that share it are confounded."""
        return {("slope", self._axis(name))}

    def _resolved(self, name: Name, setting: Setting) -> Self:
        """Return the term unchanged, or refuse a flat slope that the cases cannot identify."""
        self._check_slope(name, setting)
        return self

    def _check_slope(self, name: Name, setting: Setting) -> None:
        """Refuse a flat slope for an outcome that has cases at fewer than two levels."""
        axis, data = self._axis(name), setting.data
        with_cases = setting.extent(name, lambda cells: setting.levels(cells, axis)).with_cases_each
        for outcome, levels in zip(data.outcomes, with_cases, strict=True):
            if levels < 2 and not self.slope.proper:
                subject = f"The outcome {outcome!r} has" if data.has_outcome else "The data have"
                raise InputError(
                    f"{subject} cases in fewer than two {UNITS[axis]}s, so a flat slope has no "
                    f"proper posterior. Give the {name} term a proper prior: "
                    "slope=Prior('Normal', sigma=1)."
                )

    def _term(self, name: Name, setting: Setting) -> Term:
        """Return a `Term` that is only a slope along the axis, with its prior."""
        return Term(name, (self._axis(name),), slope=self.slope)


@documented
@dataclass(frozen=True, repr=False, kw_only=True)
class RW1(Intrinsic):
    """A first-order random walk, the default over periods and over age groups.

    Each value is the last one plus a normal step, and the values sum to zero. The trend may take
    any shape, and its forecast stays at the last level.

    Parameters
    ----------
    {m_model}
    {scale}
    {over_series}
    {own_name}

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(temporal=mm.RW1(scale=True, sigma=mm.PC(0.5, 0.01))).temporal
    RW1(sigma=PC(u=0.5, alpha=0.01), scale=True)
    """

    kind = "rw1"
    formula = "RW1, columns ~ N(0, R⁺)"
    _title = "a first-order random walk"
    _sources = (Source.RUE_2005,)
    _suits = ("time", "age")
    _by_default: bool = field(default=False, repr=False, compare=False)

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the first-order random walk's prior on a series of the graph's size."""
        return _walk(graph.size, (1,), self.scale)


@documented
@dataclass(frozen=True, repr=False, kw_only=True)
class RW2(Intrinsic, Linear):
    """A second-order random walk about a linear trend.

    Here it is the slope that takes a normal step in each period. The trend is smoother than that of
    `RW1`, and its forecast goes on at the last slope. It needs at least three periods.

    Parameters
    ----------
    {m_model}
    {scale}
    {slope}
    {over_series}
    {own_name}

    References
    ----------
    {sources}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.Model(temporal=mm.RW2(scale=True)).temporal
    RW2(scale=True)
    """

    kind = "rw2"
    formula = "RW2, columns ~ N(0, R⁺)"
    _title = "a second-order random walk"
    _sources = (Source.RUE_2005,)
    _unpenalised = 2

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the second-order random walk's prior on a series of the graph's size."""
        return _walk(graph.size, (2, -1), self.scale)

    def _patterns(self, name: Name, setting: Setting) -> set[Hashable]:
        """Return the keys of an RW2 and of a slope on the axis, to detect confounded terms by."""
        return super()._patterns(name, setting) | {("slope", self._axis(name))}

    def _resolved(self, name: Name, setting: Setting) -> Self:
        """Return the term with its defaults filled in, or refuse an unidentified flat slope."""
        self._check_slope(name, setting)
        return super()._resolved(name, setting)

    def _in_words(self, name: Name, setting: Setting) -> list[str]:
        """Return the methods sentences on the random walk, its priors and its linear trend."""
        return [*super()._in_words(name, setting), f"It included {self._trend_in_words(setting)}."]
