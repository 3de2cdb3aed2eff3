"""What is measured in a set of cells, from its totals in each draw."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mmodels_pymc.data.axes import cell_name, other_axes
from mmodels_pymc.data.columns import outcome_columns
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.data.standards import Bands, Standard
from mmodels_pymc.errors import InputError, counted, remedy
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import eligible_cells
from mmodels_pymc.results.estimates.references import Reference, risk_name
from mmodels_pymc.results.families import likelihood, misses_cases, require_counts


@dataclass(frozen=True)
class Totals:
    """Sums over each row's cells in each band of ages, as (row, band, sample).

    Attributes
    ----------
    offset : ndarray
        Σ E times the measure's `exposure`, with one sample.
    observed : ndarray
        The sum of the counts, or of those that were held out, with one sample.
    weights : ndarray
        Each band's share of the standard population.
    """

    cases: np.ndarray
    offset: np.ndarray
    observed: np.ndarray
    weights: np.ndarray


@dataclass(eq=False)
class Measure:
    """A function of `Totals`. To add one, write a subclass and list it in `catalogue.MEASURES`.

    Attributes
    ----------
    reference
        If given, the measure is also found for the cases that these rates would give, and
        `p_exceed` compares the two. Otherwise `p_exceed` is of any `threshold`.
    recorded, everywhere
        The options of `cases.means`.
    scale
        "level", "duration", "count", "ratio" or "difference".
    case_weights, exposure
        Factors on each cell's cases and on its offset before they are summed, such as the years
        that a death loses and the length of a period. They broadcast against the cells.
    names_its_ages
        Whether it is defined on ages of its own, which its `phrase` gives.
    phrase, label
        What a sentence calls the measure, with its unit, and what the axis of a figure does.
    has_raw_value
        Whether the fitted counts alone give it too, so that it has a raw value and a test.
    is_of_held_out
        Whether its cells are those whose counts were held out.
    caveat
        A clause that ends its definition, on what the number does not show.
    """

    scale: ClassVar[str]
    threshold: ClassVar[float | None] = None
    has_raw_value: ClassVar[bool] = True
    is_of_held_out: ClassVar[bool] = False
    caveat: ClassVar[str] = ""
    names_its_ages: ClassVar[bool] = False
    fit: Result
    reference: Reference | None = field(default=None, kw_only=True)
    recorded: bool = field(default=False, kw_only=True)
    everywhere: bool = field(default=False, kw_only=True)
    name: str = field(init=False)
    phrase: str = field(init=False)
    label: str = field(init=False)
    case_weights: np.ndarray | float = field(default=1.0, init=False)
    exposure: np.ndarray | float = field(default=1.0, init=False)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The measure, as (row, sample). By default it is the sum of the cases."""
        return totals.cases[:, 0]

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """Any further columns of the measure's table, by name."""
        return {}

    @property
    def cells(self) -> np.ndarray | bool:
        """A mask of the cells in which the measure is defined, or True for all."""
        return True

    def against(self, own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The number to report, from the measure and its `usual` value at the reference rates."""
        if self.scale == "ratio":
            return own / usual
        return own - usual if self.scale == "difference" else own

    def cases(self) -> cases.Cases:
        """The samples in each cell that are added up. By default, the mean count E·risk."""
        return cases.means(self.fit, self.recorded, self.everywhere)

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands into which the masked age groups are summed, or None for one total."""
        return None

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse a key that cannot be kept, or whose levels cannot be compared."""

    def cautions(self, asked: np.ndarray) -> list[str]:
        """Reasons to doubt the measure in the masked cells that a user `asked` for."""
        return []

    @property
    def per_head(self) -> str:
        """If the measure is a total, the name of the like one that allows for size. Else ""."""
        return "risk" if self.scale == "count" else ""

    @property
    def is_standardised(self) -> bool:
        """Whether the measure is directly standardised for age."""
        return False

    def standardised(self) -> "Measure | None":
        """If the measure is a crude rate, the same one standardised to the study's population."""
        return None

    def qualifier(self, pools_ages: bool) -> str:
        """Words that say whether the measure is crude or standardised, and to what, or ""."""
        return ""


def _cases_name(fit: Result) -> str:
    """What a fit's cases are called: "true cases" if the counts are under-reported."""
    return "true cases" if misses_cases(fit) else "cases"


def _at_reference(measure: Measure) -> str:
    """Words for a measure's reference, such as "at the overall rate of each age group"."""
    whose = " of each age group" if measure.fit.data.ages else ""
    return f"at {measure.reference}{whose}"


@dataclass(eq=False)
class Risk(Measure):
    """Σ E·risk / Σ E, or with a standard Σₐ wₐ·(Σ E·risk / Σ E)ₐ over bands of ages a."""

    name = "risk"
    scale = "level"
    standard: Standard | None = None

    def __post_init__(self) -> None:
        """Set the words for a rate, a proportion, a relative risk or a mean value."""
        data, what = self.fit.data, "recorded cases" if self.recorded else _cases_name(self.fit)
        if data.rates:
            name, unit = risk_name(data), "trial" if data.has_trials else "person"
        else:
            name, unit = "relative risk", "expected case"
        self.phrase = f"the {name} ({what} per {unit})"
        self.label = "indirectly standardised rate" if data.standardised else name
        if data.has_values:
            weights = "" if data.population is None else ", weighted by population"
            self.name, self.label, self.phrase = "value", "value", f"the mean value{weights}"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The weighted mean over the bands of cases / offset, as (row, sample)."""
        return np.einsum("rbs,rb->rs", totals.cases, totals.weights / totals.offset[..., 0])

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands of any standard, with its weights scaled to the masked age groups."""
        return self.standard.bands(self.fit.data.ages, ages) if self.standard else None

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse to keep the age groups of a standardised rate apart."""
        if self.standard and key == "age":
            raise InputError("A standardised rate is over all ages, so by cannot keep 'age'.")

    @property
    def is_standardised(self) -> bool:
        """Whether the rate has a standard population."""
        return self.standard is not None

    def standardised(self) -> Measure | None:
        """The rate standardised to the study's population, if this one is crude."""
        data = self.fit.data
        if self.standard or not _can_be_standardised(data):
            return None
        return Risk(self.fit, standard_of(self.fit, "study"), recorded=self.recorded)

    def qualifier(self, pools_ages: bool) -> str:
        """Words that call the rate crude, directly standardised or indirectly standardised."""
        data = self.fit.data
        if self.standard:
            return f"directly standardised for age to {self.standard.title}"
        if data.standardised:
            return "indirectly standardised"
        is_crude = pools_ages and _can_be_standardised(data)
        return "crude, not standardised for age" if is_crude else ""


def _can_be_standardised(data: Grid) -> bool:
    """Whether the data give each age group a rate or a value, and not only a relative risk."""
    return bool(data.ages) and (data.rates or data.has_values)


def standard_of(fit: Result, standard: object) -> Standard:
    """Read the argument `standard` as a standard population for the data's age groups."""
    data = fit.data
    if not _can_be_standardised(data):
        raise InputError(
            "Direct standardisation needs the rate of each age group. Read the data with a "
            "population, and name the column of ages with age= (--age)."
        )
    people = np.sum(data.offset, axis=other_axes(data, "age"), where=eligible_cells(fit))
    return Standard.of(standard, dict(zip(data.ages, people, strict=True)))


@dataclass(eq=False)
class Count(Measure):
    """Σ E·risk. Future cases have sampling noise, and true ones are drawn given the counts."""

    name = "cases"
    scale = "count"

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the number of cases."""
        require_counts(self.fit, "The measure 'cases'")
        self.label = _cases_name(self.fit)
        self.phrase = f"the number of {self.label}"

    def cases(self) -> cases.Cases:
        """The cases that occurred in each cell, whether or not they were recorded."""
        if misses_cases(self.fit):
            return cases.unrecorded(self.fit, with_recorded=True)
        return cases.with_future_noise(self.fit)


@dataclass(eq=False)
class Unrecorded(Measure):
    """The number of true cases less that of the recorded ones."""

    name = "unrecorded"
    scale = "count"

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the unrecorded cases."""
        require_counts(self.fit, "The quantity 'unrecorded'")
        self.label, self.phrase = "unrecorded cases", "the number of unrecorded cases"

    def cases(self) -> cases.Cases:
        """A draw of each cell's unrecorded cases, given its count."""
        return cases.unrecorded(self.fit)


@dataclass(eq=False)
class Ratio(Measure):
    """The SMR Σ E·risk / Σ E·r, where r is the reference rate of a cell's age group and outcome."""

    name = "smr"
    scale = "ratio"
    recorded: bool = False

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the SMR and its reference."""
        require_counts(self.fit, "The measure 'smr'")
        self.label = "standardised ratio"
        self.phrase = (
            f"the {self.label} ({_cases_name(self.fit)} over those {_at_reference(self)}, "
            "which is each outcome's own over all areas and periods)"
        )

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse to compare outcomes, each of which has its own reference rates."""
        if is_compared and key in ("outcome", *outcome_columns(self.fit.data)):
            text = "Each outcome's smr is against its own rates, so outcomes cannot be compared."
            raise InputError(remedy(f"{text} Compare the measure 'risk', with", standard=...))


@dataclass(eq=False)
class AboveExpected(Measure):
    """Σ E·risk − Σ E·r, where r is the reference rate. Future cases have sampling noise."""

    name = "above-expected"
    scale = "difference"

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the cases above those expected."""
        require_counts(self.fit, "The quantity 'excess'")
        self.label = f"{_cases_name(self.fit)} above the expected count"
        self.phrase = f"the number of {self.label}, which is that {_at_reference(self)}"

    def cases(self) -> cases.Cases:
        """E·risk in each cell, but in forecast periods a count drawn with that mean."""
        return cases.with_future_noise(self.fit)


@dataclass(eq=False)
class Excess(Measure):
    """Σ y − Σ ỹ, where y is a held-out count and ỹ a count drawn from the fit."""

    name = "excess"
    scale = "difference"
    threshold = 0.0
    has_raw_value = False
    is_of_held_out = True

    def __post_init__(self) -> None:
        """Refuse a fit with no held-out counts, and set the words for the excess."""
        if held_out_bounds(self.fit.data) is None:
            raise InputError(
                f"The measure {self.name} is of counts that the fit has not seen. Keep some aside "
                "with data.hold_out({'time': slice(2020, None)}), and fit again."
            )
        self.label = "excess cases"
        self.phrase = "the excess (the held-out cases less a count drawn from the fit)"
        if self.fit.data.has_values:
            self.label = "excess value"
            self.phrase = "the excess (the mean of the held-out values less one drawn from the fit)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The excess, as (row, sample)."""
        observed, drawn = self._observed_and_drawn(totals)
        return observed - drawn

    def _observed_and_drawn(self, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
        """Σ y and Σ ỹ as (row, sample), or for values their weighted means."""
        weight = totals.offset[:, 0] if self.fit.data.has_values else 1
        return totals.observed[:, 0] / weight, totals.cases[:, 0] / weight

    @property
    def cells(self) -> np.ndarray:
        """A mask of the cells whose counts were held out."""
        return self.cases().cells

    def cases(self) -> cases.Cases:
        """A posterior predictive count in each held-out cell."""
        return cases.baseline(self.fit)

    @property
    def per_head(self) -> str:
        """The name "relative-excess", or "" for values, whose excess is a mean."""
        return "" if self.fit.data.has_values else "relative-excess"

    def cautions(self, asked: np.ndarray) -> list[str]:
        """A caution if some of the `asked` cells in the held-out span have no count."""
        data = self.fit.data
        if not (gaps := asked & _gaps_among(self.cells, data)).any():
            return []
        return [
            f"The excess leaves out {counted(int(gaps.sum()), 'cell')} of the held-out span with "
            f"no observation or no baseline, first for {cell_name(data, np.argwhere(gaps)[0])}. So "
            "a total lacks their excess, and rows that are compared may not pool the same cells. "
            "Fill them in, or choose complete areas or periods with where."
        ]

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """The held-out count, and the posterior mean of the predicted one."""
        observed, drawn = self._observed_and_drawn(totals)
        return {"observed": observed[:, 0], "baseline": drawn.mean(axis=1)}


def _gaps_among(held: np.ndarray, data: Grid) -> np.ndarray:
    """A mask of the cells that are neither `held` out nor fitted, though those around are held out.

    Such a cell lies between its outcome's first and last held-out periods. Either its series over
    time has held-out cells, or no area is fitted in its period. Cells with nobody are no gaps.
    """
    periods = held.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    in_span = (periods.cumsum(axis=1) > 0) & (periods[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    is_meant = held.any(axis=1, keepdims=True) | ~data.in_likelihood.any(axis=0, keepdims=True)
    has_people = (data.offset > 0).any(axis=1, keepdims=True) & (data.offset != 0)
    return in_span & is_meant & has_people & ~held & ~data.in_likelihood


@dataclass(eq=False)
class RelativeExcess(Excess):
    """(Σ y − Σ ỹ) / E[Σ ỹ]: the excess, divided by the posterior mean of the predicted count."""

    name = "relative-excess"

    def __post_init__(self) -> None:
        """Refuse a baseline that may be 0 or less, and set the words for the relative excess."""
        super().__post_init__()
        if likelihood(self.fit).is_additive:
            raise InputError(
                "The measure 'relative-excess' divides by a baseline that may be zero or negative "
                "under the identity link. Use the measure 'excess'."
            )
        self.label = "excess as a share of the baseline"
        self.phrase = (
            "the relative excess (the held-out cases less a count drawn from the fit, over the "
            "mean of that count)"
        )
        if self.fit.data.has_values:
            self.phrase = "the relative excess (that of the held-out values, over their baseline)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The relative excess, as (row, sample)."""
        return super().__call__(totals) / self.columns(totals)["baseline"][:, None]

    @property
    def per_head(self) -> str:
        """No name, since a share of the baseline is not a total."""
        return ""
