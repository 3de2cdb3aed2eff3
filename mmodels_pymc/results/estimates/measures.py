"""What is measured in a set of cells, from its totals in each draw."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.columns import outcome_columns
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.standards import Bands, Standard
from mmodels_pymc.errors import InputError, refusal, remedy
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.cells import eligible_cells
from mmodels_pymc.results.estimates.given import Scenario
from mmodels_pymc.results.estimates.references import Reference, risk_name
from mmodels_pymc.results.families import cases_name, likelihood, misses_cases, require_counts


@dataclass(frozen=True)
class Totals:
    """Sums over each row's cells in each band of ages, as (row, band, sample).

    Attributes
    ----------
    offset : ndarray
        Σ E times the measure's `exposure`, with one sample.
    observed : ndarray
        The sum of the real counts beside a `cases.baseline`, with one sample. Otherwise NaN.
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
    standard, scenario
        Any standard population for the ages, and any other values of the covariates.
    reference
        If given, the measure is also found for the cases that these rates would give, and
        `p_exceed` compares the two. Otherwise `p_exceed` is of any `threshold`.
    recorded, everywhere
        The options of `cases.means`.
    scale
        "level", "duration", "count", "ratio" or "difference".
    options
        The arguments of `Fit.estimate` that it takes.
    cells
        A mask of the cells in which it is defined.
    case_weights, exposure
        Factors on each cell's cases and on its offset before they are summed, such as the years
        that a death loses and the length of a period. They broadcast against the cells.
    names_its_ages
        Whether it is defined on ages of its own, which its `phrase` gives.
    phrase, label
        What a sentence calls the measure, with its unit, and what the axis of a figure does.
    per_head
        If it is a total, the name of the like measure that allows for size.
    is_of_held_out
        Whether its cells are those whose counts were held out.
    """

    scale: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    threshold: ClassVar[float | None] = None
    is_of_held_out: ClassVar[bool] = False
    names_its_ages: ClassVar[bool] = False
    fit: Result
    standard: Standard | None = None
    scenario: Scenario | None = None
    reference: Reference | None = None
    recorded: bool = False
    everywhere: bool = False
    name: str = field(init=False)
    phrase: str = field(init=False)
    label: str = field(init=False)
    per_head: str = field(default="", init=False)
    cells: np.ndarray | bool = field(default=True, init=False)
    case_weights: np.ndarray | float = field(default=1.0, init=False)
    exposure: np.ndarray | float = field(default=1.0, init=False)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The measure, as (row, sample). By default it is the sum of the cases."""
        return totals.cases[:, 0]

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """Any further columns of the measure's table, by name."""
        return {}

    @property
    def has_raw_value(self) -> bool:
        """Whether the fitted counts alone give it too, so that it has a raw value and a test."""
        return not (self.scenario or self.is_of_held_out)

    def against(self, own: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """The number to report, from the measure and its `usual` value at the reference rates."""
        if self.scale == "ratio":
            return own / usual
        return own - usual if self.scale == "difference" else own

    def cases(self) -> cases.Cases:
        """The samples in each cell that are added up. By default, the mean count E·risk."""
        return cases.means(self.fit, self.recorded, self.everywhere, self.scenario)

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands into which the masked age groups are summed, or None for one total."""
        return None

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse a key that cannot be kept, or whose levels cannot be compared."""

    def cautions(self, asked: np.ndarray) -> list[str]:
        """Reasons to doubt the measure in the masked cells that a user `asked` for."""
        return []

    def false_discovery_rates(self, p_exceed: np.ndarray) -> np.ndarray:
        """The expected share of false rows among the first k, for each k, by falling `p_exceed`.

        It is their mean 1 − p_exceed (Newton, Noueiry, Sarkar and Ahlquist 2004).
        """
        return np.cumsum(1 - p_exceed) / np.arange(1, len(p_exceed) + 1)

    def standardised(self) -> "Measure | None":
        """If the measure is a crude rate, the same one standardised to the study's population."""
        return None

    def qualifier(self, pools_ages: bool) -> str:
        """Words that say whether the measure is crude or standardised, and to what, or ""."""
        return ""


def _at_reference(measure: Measure) -> str:
    """Words for a measure's reference, such as "at the overall rate of each age group"."""
    whose = " of each age group" if measure.fit.data.ages else ""
    return f"at {measure.reference}{whose}"


@dataclass(eq=False)
class Risk(Measure):
    """Σ E·risk / Σ E, or with a standard Σₐ wₐ·(Σ E·risk / Σ E)ₐ over bands of ages a."""

    name = "risk"
    scale = "level"
    options: ClassVar[tuple[str, ...]] = "standard", "given"

    def __post_init__(self) -> None:
        """Set the words for a rate, a proportion, a relative risk or a mean value."""
        data, what = self.fit.data, "recorded cases" if self.recorded else cases_name(self.fit)
        if data.rates:
            name, unit = risk_name(data), "trial" if data.has_trials else "person"
        else:
            name, unit = "relative risk", "expected case"
        self.phrase = f"the {name} ({what} per {unit})"
        self.label = "indirectly standardised rate" if data.standardised else name
        if data.has_values:
            weights = "" if data.population is None else ", weighted by population"
            mean = (
                "mean of the cells' medians" if likelihood(self.fit).gives_medians else "mean value"
            )
            self.name, self.label, self.phrase = "value", "value", f"the {mean}{weights}"
        if self.scenario:
            self.phrase += f" with {self.scenario}"
            self.label += f" with {self.scenario}"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The weighted mean over the bands of cases / offset, as (row, sample)."""
        factors = totals.weights / totals.offset[..., 0]
        if factors.shape[1] == 1:  # The same, in a third of the time.
            return totals.cases[:, 0] * factors
        return np.einsum("rbs,rb->rs", totals.cases, factors)

    def bands(self, ages: np.ndarray) -> Bands | None:
        """The bands of any standard, with its weights scaled to the masked age groups."""
        return self.standard.bands(self.fit.data.ages, ages) if self.standard else None

    def check_key(self, key: str, is_compared: bool) -> None:
        """Refuse to keep the age groups of a standardised rate apart."""
        if self.standard and key == "age":
            what = "value" if self.fit.data.has_values else "rate"
            raise InputError(f"A standardised {what} is over all ages, so by cannot keep 'age'.")

    def standardised(self) -> Measure | None:
        """The rate standardised to the study's population, if this one is crude."""
        if self.standard or not _can_be_standardised(self.fit.data):
            return None
        study = standard_of(self.fit, "study")
        return replace(self, standard=study, reference=None, everywhere=False)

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
    if data.has_values and not data.ages:
        raise refusal("Direct standardisation needs a value for each age group. Give", age=...)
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
    options = ("given",)
    scale = "count"
    per_head = "risk"

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the number of cases."""
        require_counts(self.fit, "The measure 'cases'")
        self.label = cases_name(self.fit) + (f" with {self.scenario}" if self.scenario else "")
        self.phrase = f"the number of {self.label}"

    def cases(self) -> cases.Cases:
        """The cases that occurred in each cell, whether or not they were recorded."""
        make = cases.true_cases if misses_cases(self.fit) else cases.with_future_noise
        return make(self.fit, self.scenario)


@dataclass(eq=False)
class Unrecorded(Measure):
    """The number of true cases less that of the recorded ones."""

    name = "unrecorded"
    scale = "count"
    per_head = "risk"

    def __post_init__(self) -> None:
        """Set the words for the unrecorded cases."""
        self.label, self.phrase = "unrecorded cases", "the number of unrecorded cases"

    def cases(self) -> cases.Cases:
        """A draw of each cell's unrecorded cases, given its count."""
        return cases.unrecorded(self.fit)


@dataclass(eq=False)
class Ratio(Measure):
    """The SMR Σ E·risk / Σ E·r, where r is the reference rate of a cell's age group and outcome."""

    name = "smr"
    scale = "ratio"

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the SMR and its reference."""
        require_counts(self.fit, "The measure 'smr'")
        self.reference = self.reference or Reference(self.fit, eligible_cells(self.fit))
        self.label = "standardised ratio"
        self.phrase = (
            f"the {self.label} ({cases_name(self.fit)} over those {_at_reference(self)}, "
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
        self.label = f"{cases_name(self.fit)} above the expected count"
        self.phrase = f"the number of {self.label}, which is that {_at_reference(self)}"

    def cases(self) -> cases.Cases:
        """E·risk in each cell, but in forecast periods a count drawn with that mean."""
        return cases.with_future_noise(self.fit)


@dataclass(eq=False)
class Attributable(Measure):
    """Σ E·risk − Σ E·risk′: the cases, less those at the given covariates."""

    name = "attributable"
    scale = "difference"
    options = ("given",)
    threshold = 0.0
    per_head = "attributable-fraction"

    def __post_init__(self) -> None:
        """Refuse data that are values, or the lack of a scenario, and set the words."""
        require_counts(self.fit, f"The measure {self.name!r}")
        if not self.scenario:
            text = f"The measure {self.name} compares the cases with those at other covariates."
            example = next(iter(self.fit.model.covariates.names), "x")
            raise refusal(f"{text} Give", given={example: 0})
        counted = cases_name(self.fit)
        self.label = f"attributable {counted}"
        self.phrase = f"the {self.label} (the {counted} less those with {self.scenario})"

    def cases(self) -> cases.Cases:
        """n samples of each cell's cases, followed by the n samples at the given covariates.

        A forecast has no sampling noise here, since the two would not share it.
        """
        make = cases.true_cases if misses_cases(self.fit) else cases.means
        own, other = make(self.fit), make(self.fit, scenario=self.scenario)

        def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
            return np.hstack([own.read(areas, wanted), other.read(areas, wanted)])

        return replace(own, n_samples=2 * own.n_samples, read=read)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The attributable cases, as (row, sample)."""
        own, other = np.hsplit(totals.cases[:, 0], 2)
        return own - other


@dataclass(eq=False)
class AttributableFraction(Attributable):
    """1 − Σ E·risk′ / Σ E·risk: the attributable cases, divided by the cases in the same draw."""

    name = "attributable-fraction"
    per_head = ""

    def __post_init__(self) -> None:
        """Set the words for the attributable fraction."""
        super().__post_init__()
        self.label = "attributable fraction"
        self.phrase = (
            f"the {self.label} (the cases less those with {self.scenario}, over the cases)"
        )

    def __call__(self, totals: Totals) -> np.ndarray:
        """The attributable fraction, as (row, sample)."""
        own, other = np.hsplit(totals.cases[:, 0], 2)
        return 1 - other / own
