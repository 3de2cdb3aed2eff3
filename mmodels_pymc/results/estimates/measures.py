"""What is measured in a set of cells, from its totals in each draw."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.standards import Bands, Standard
from mmodels_pymc.errors import InputError, remedy
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import that_count
from mmodels_pymc.results.estimates.references import Reference, risk_name
from mmodels_pymc.results.families import misses_cases


@dataclass(frozen=True)
class Totals:
    """Sums over each row's cells in each band of ages, as (row, band, sample).

    Attributes
    ----------
    offset : ndarray
        Σ E, with one sample.
    observed : ndarray
        The sum of the counts, or of those that were held out, with one sample.
    weights : ndarray
        Each band's share of the standard population.
    """

    cases: np.ndarray
    offset: np.ndarray
    observed: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Measure:
    """A function of `Totals`. To add one, write a subclass and list it in `catalogue.MEASURES`.

    With a `reference`, the measure is also found for the cases that those rates would give. By
    default `p_exceed` compares the two.
    """

    name: ClassVar[str]
    scale: ClassVar[str]  # "level", "count", "ratio" or "difference"
    threshold: ClassVar[float | None] = None  # What `p_exceed` is of, if there is no reference.
    is_held_against_counts: ClassVar[bool] = True
    fit: Result
    reference: Reference | None = field(default=None, kw_only=True)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The measure, as (row, sample)."""
        return totals.cases[:, 0]

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """Any further columns of its table."""
        return {}

    @property
    def cells(self) -> np.ndarray | bool:
        """The only cells for which it is defined."""
        return True

    def against(self, own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """What is reported, given the measure and its value at the reference's rates."""
        return own

    def cases(self) -> cases.Cases:
        """The kind of cases that it is made of."""
        return cases.means(self.fit)

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands in which it needs the totals of some age groups, unless one total will do."""
        return None

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse a key that cannot be kept, or whose levels cannot be compared."""

    def standardised(self) -> "Measure | None":
        """If it is crude, the same measure standardised to the study's population."""
        return None

    @property
    def phrase(self) -> str:
        """What a sentence calls it, with its unit."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        """What an axis calls it."""
        raise NotImplementedError

    def qualifier(self, pools_ages: bool) -> str:
        """Whether it is crude or standardised, and to what."""
        return ""

    @property
    def _cases_name(self) -> str:
        return "true cases" if misses_cases(self.fit) else "cases"


@dataclass(frozen=True, eq=False)
class Risk(Measure):
    """Σ E·risk / Σ E, or with a standard Σₐ wₐ·(Σ E·risk / Σ E)ₐ over bands of ages."""

    name = "risk"
    scale = "level"
    standard: Standard | None = None
    recorded: bool = False
    everywhere: bool = False

    def __call__(self, totals: Totals) -> np.ndarray:
        """The risk, as (row, sample)."""
        return np.einsum("rbs,rb->rs", totals.cases, totals.weights / totals.offset[..., 0])

    def cases(self) -> cases.Cases:
        """The mean cases."""
        return cases.means(self.fit, self.recorded, self.everywhere)

    def bands(self, ages: np.ndarray) -> Bands | None:
        """Those of the standard, with its weights scaled to some age groups."""
        return self.standard.bands(self.fit.data.ages, ages) if self.standard else None

    def check_key(self, key: str, is_compared: bool) -> None:
        """A standardised rate is over several ages."""
        if self.standard and key == "age":
            raise InputError("A standardised rate is over all ages, so by cannot keep 'age'.")

    def standardised(self) -> Measure | None:
        """The rate standardised to the study's population, if this one is crude."""
        data = self.fit.data
        if self.standard or not (data.ages and data.rates):
            return None
        return Risk(self.fit, standard_of(self.fit, "study"), self.recorded)

    @property
    def _cases_name(self) -> str:
        return "recorded cases" if self.recorded else super()._cases_name

    @property
    def phrase(self) -> str:
        """Cases per person, per trial or per expected case."""
        data = self.fit.data
        if not data.rates:
            return f"the relative risk ({self._cases_name} per expected case)"
        unit = "trial" if data.has_trials else "person"
        return f"the {risk_name(data)} ({self._cases_name} per {unit})"

    @property
    def label(self) -> str:
        """Rate, proportion or relative risk."""
        data = self.fit.data
        if data.standardised:
            return "indirectly standardised rate"
        return risk_name(data) if data.rates else "relative risk"

    def qualifier(self, pools_ages: bool) -> str:
        """Crude, directly standardised or indirectly standardised."""
        data = self.fit.data
        if self.standard:
            return f"directly standardised for age to {self.standard.title}"
        if data.standardised:
            return "indirectly standardised"
        return "crude, not standardised for age" if pools_ages and data.rates else ""


def standard_of(fit: Result, standard: object) -> Standard:
    """Read the argument `standard`."""
    data = fit.data
    if not data.ages or not data.rates:
        raise InputError(
            "Direct standardisation needs the rate of each age group. Read the data with a "
            "population, and name the column of ages with age= (--age)."
        )
    people = np.sum(data.offset, axis=other_axes(data, "age"), where=that_count(fit))
    return Standard.of(standard, dict(zip(data.ages, people, strict=True)))


@dataclass(frozen=True, eq=False)
class Count(Measure):
    """Σ E·risk. Future cases have sampling noise, and true ones are drawn given the counts."""

    name = "cases"
    scale = "count"

    def cases(self) -> cases.Cases:
        """See `cases.occurred`."""
        return cases.occurred(self.fit)

    @property
    def phrase(self) -> str:
        """The number of cases."""
        return f"the number of {self._cases_name}"

    @property
    def label(self) -> str:
        """Cases."""
        return self._cases_name


@dataclass(frozen=True, eq=False)
class Unrecorded(Count):
    """The true cases less the recorded ones."""

    name = "unrecorded"

    def cases(self) -> cases.Cases:
        """See `cases.unrecorded`."""
        return cases.unrecorded(self.fit)

    @property
    def _cases_name(self) -> str:
        return "unrecorded cases"


@dataclass(frozen=True, eq=False)
class Ratio(Measure):
    """Σ E·risk / Σ E·r, where r is the reference's rate in the cell's age group and outcome."""

    name = "smr"
    scale = "ratio"
    recorded: bool = False

    def against(self, own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The cases over those that the reference gives."""
        return own / usual

    def cases(self) -> cases.Cases:
        """The mean cases."""
        return cases.means(self.fit, self.recorded)

    def check_key(self, key: str, is_compared: bool) -> None:
        """Each outcome is its own standard."""
        if key == "outcome" and is_compared:
            text = "Each outcome's smr is against its own rates, so outcomes cannot be compared."
            raise InputError(remedy(f"{text} Compare the measure 'risk', with", standard=...))

    @property
    def phrase(self) -> str:
        """The cases over those at the reference."""
        whose = " of each age group" if self.fit.data.ages else ""
        return (
            f"the standardised ratio ({self._cases_name} over those at {self.reference}{whose}, "
            "which is each outcome's own over all areas and periods)"
        )

    @property
    def label(self) -> str:
        """Standardised ratio."""
        return "standardised ratio"


@dataclass(frozen=True, eq=False)
class AboveExpected(Measure):
    """Σ E·risk − Σ E·r, with r as in `Ratio`. Future cases have sampling noise."""

    name = "above-expected"
    scale = "difference"

    def against(self, own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The cases less those that the reference gives."""
        return own - usual

    def cases(self) -> cases.Cases:
        """See `cases.with_future_noise`."""
        return cases.with_future_noise(self.fit)

    @property
    def phrase(self) -> str:
        """The cases above those at the reference."""
        whose = " of each age group" if self.fit.data.ages else ""
        return f"the number of {self.label}, which is that at {self.reference}{whose}"

    @property
    def label(self) -> str:
        """Cases above the expected count."""
        return f"{self._cases_name} above the expected count"
