"""Linear trends and random walks. R is a walk's structure (Rue and Held 2005, section 3.4)."""

from dataclasses import field
from typing import Self

from mmodels_pymc.citations import Source
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from mmodels_pymc.linalg.matrices import random_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.scalar import FLAT, Prior, coefficient_prior, prior_in_words
from mmodels_pymc.model.terms.component import UNITS, Extent, NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import Intrinsic, OnAxis
from mmodels_pymc.model.terms.statement import AxisPrior, Term
from mmodels_pymc.values import read_by


def walk(size: int, order: int, scale: bool) -> Precision:
    """Return the precision of a series whose differences of order 1 or 2 are iid normal."""
    structure, weights = random_walk(size, order, scale), (1,) if order == 1 else (2, -1)
    return Precision((structure,), recursion=lambda theta: (weights, structure.diagonal[0] ** -0.5))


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
    slope: Prior = read_by(coefficient_prior, default=FLAT)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slope.on:
            raise InputError(
                f"The prior of a slope is per period, so on={self.slope.on!r} does not apply. "
                "Leave it out."
            )

    def _outline(self, term: NamedTerm) -> None:
        """Add the prior of the slope."""
        super()._outline(term)
        term.slope = self.slope

    def _parameters_in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentence on the linear trend, which may be the whole term."""
        start = "It included" if term.sentences else f"{self._subject(term)} was"
        whose = " in each outcome" if len(setting.data.outcomes) > 1 else ""
        return [f"{start} a linear trend, whose slope{whose} had {prior_in_words(self.slope)}."]

    def _resolved(self, term: NamedTerm, setting: Setting, extent: Extent) -> Self:
        """Return the term unchanged, or refuse a flat slope without cases at two levels."""
        for outcome, dimensions in zip(setting.data.outcomes, extent.with_cases_each, strict=True):
            if dimensions + term.unpenalised < 2 and not self.slope.proper:
                has_outcome = setting.data.has_outcome
                subject = f"The outcome {outcome!r} has" if has_outcome else "The data have"
                raise InputError(
                    f"{subject} cases in fewer than two {UNITS[self._axis(term)]}s, so a flat "
                    f"slope has no proper posterior. Give the {term.name} term a proper prior: "
                    "slope=Prior('Normal', sigma=1)."
                )
        return self

    def _term(self, term: NamedTerm, setting: Setting) -> Term:
        """Return a `Term` that is only a slope along the axis, with its prior."""
        return Term(term.name, (self._axis(term),), slope=self.slope)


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
        return AxisPrior(walk(graph.size, 1, self.scale))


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
    _order, _parts = 2, ("rw2", "linear")

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the second-order random walk's prior on a series of the graph's size."""
        return AxisPrior(walk(graph.size, 2, self.scale))
