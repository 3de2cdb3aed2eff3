"""The measures at given covariates: the risk, the cases, and the cases that are attributable."""

from dataclasses import dataclass, field, replace

import numpy as np

from mmodels_pymc.errors import refusal
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates import cases
from mmodels_pymc.results.estimates.given import Scenario
from mmodels_pymc.results.estimates.measures import Count, Measure, Risk, Totals
from mmodels_pymc.results.families import misses_cases, require_counts


@dataclass(eq=False)
class AtGiven(Measure):
    """A measure that needs the risks of a `scenario`, which no count can confirm or contradict."""

    has_raw_value = False
    caveat = "this rests on an association, and need not be what a change would cause"
    scenario: Scenario = field(kw_only=True)


@dataclass(eq=False)
class RiskGiven(AtGiven, Risk):
    """Σ E·risk′ / Σ E, crude or standardised, where risk′ is the risk at the given covariates."""

    def __post_init__(self) -> None:
        """Add the given values to the words for the risk."""
        super().__post_init__()
        self.phrase += f" with {self.scenario}"
        self.label += f" with {self.scenario}"

    def cases(self) -> cases.Cases:
        """E·risk′ in each cell."""
        return cases.means(self.fit, scenario=self.scenario)

    def standardised(self) -> Measure | None:
        """If this rate is crude, the same one standardised to the study's population."""
        found = super().standardised()
        return replace(self, standard=found.standard) if isinstance(found, Risk) else None


@dataclass(eq=False)
class CountGiven(AtGiven, Count):
    """Σ E·risk′, with sampling noise in forecast periods. True cases are scaled by risk′ / risk."""

    def __post_init__(self) -> None:
        """Add the given values to the words for the cases."""
        super().__post_init__()
        self.phrase += f" with {self.scenario}"
        self.label += f" with {self.scenario}"

    def cases(self) -> cases.Cases:
        """The cases that would occur in each cell, whether or not they were recorded."""
        if misses_cases(self.fit):
            return _true_cases_at(self.scenario)
        return cases.with_future_noise(self.fit, self.scenario)


def _true_cases_at(scenario: Scenario) -> cases.Cases:
    """The true cases of under-reported counts, each multiplied by its cell's risk′ / risk."""
    true = cases.unrecorded(scenario.fit, with_recorded=True)
    fitted, changed = cases.means(scenario.fit), cases.means(scenario.fit, scenario=scenario)

    def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
        return true.read(areas, wanted) * (changed.read(areas, wanted) / fitted.read(areas, wanted))

    return replace(true, read=read)


@dataclass(eq=False)
class Attributable(AtGiven):
    """Σ E·risk − Σ E·risk′: the cases, less those at the given covariates."""

    name = "attributable"
    scale = "difference"
    threshold = 0.0

    def __post_init__(self) -> None:
        """Refuse data that are values, and set the words for the attributable cases."""
        require_counts(self.fit, f"The measure {self.name!r}")
        counted = "true cases" if misses_cases(self.fit) else "cases"
        self.label = f"attributable {counted}"
        self.phrase = f"the {self.label} (the {counted} less those with {self.scenario})"

    def cases(self) -> cases.Cases:
        """n samples of each cell's cases, followed by the n samples at the given covariates.

        A forecast has no sampling noise here, since the two would not share it.
        """
        if misses_cases(self.fit):
            own = cases.unrecorded(self.fit, with_recorded=True)
            other = _true_cases_at(self.scenario)
        else:
            own, other = cases.means(self.fit), cases.means(self.fit, scenario=self.scenario)

        def read(areas: slice, wanted: np.ndarray) -> np.ndarray:
            return np.hstack([own.read(areas, wanted), other.read(areas, wanted)])

        return replace(own, n_samples=2 * own.n_samples, read=read)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The attributable cases, as (row, sample)."""
        own, other = np.hsplit(totals.cases[:, 0], 2)
        return own - other

    @property
    def per_head(self) -> str:
        """The name of the attributable fraction, which allows for size."""
        return "attributable-fraction"


@dataclass(eq=False)
class AttributableFraction(Attributable):
    """1 − Σ E·risk′ / Σ E·risk: the attributable cases, divided by the cases in the same draw."""

    name = "attributable-fraction"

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

    @property
    def per_head(self) -> str:
        """No name, since a fraction is not a total."""
        return ""


def count(fit: Result, given: object = None) -> Count:
    """Make the measure "cases", at the fitted covariates or at `given` ones."""
    return Count(fit) if given is None else CountGiven(fit, scenario=Scenario(fit, given))


def attributable(kind: type[Attributable], fit: Result, given: object = None) -> Attributable:
    """Make a measure of some `kind`, `Attributable` or its fraction, which needs `given`."""
    if given is None:
        text = f"The measure {kind.name} compares the cases with those at other covariates. Give"
        raise refusal(text, given={next(iter(fit.model.covariates.names), "x"): 0})
    return kind(fit, scenario=Scenario(fit, given))
