"""Comparisons of a quantity between levels of a key, within each draw."""

from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.columns import key_name
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.results.estimates.cells import (
    Keys,
    Selection,
    including,
    without,
)
from mmodels_pymc.results.estimates.measures import Measure
from mmodels_pymc.results.estimates.quantities import ROUNDING, Plan, Pooled, Quantity, Values
from mmodels_pymc.results.estimates.sums import Adder, Block

SCALES = ("ratio", "difference")


@dataclass(frozen=True, eq=False)
class Comparison(Quantity):
    """A quantity made from the values that an `inner` one has at the levels of a `key`."""

    inner: Quantity
    key: str
    on: str

    def __post_init__(self) -> None:
        if not isinstance(self.on, str) or self.on not in SCALES:
            raise unknown("scale", self.on, SCALES)
        if self.on == "ratio" and self.inner.scale == "difference":
            raise InputError(
                "A difference may be zero or negative, so it has no ratio and no factor per year. "
                "Compare differences with scale='difference' (--scale difference)."
            )

    @property
    def by(self) -> Keys:  # type: ignore[override]
        """The keys of the inner quantity, less the one that is compared."""
        return without(self.data, self.inner.by, self.key)

    @property
    def pooled(self) -> Pooled:
        """That of the inner quantity."""
        return self.inner.pooled

    @property
    def scale(self) -> str:
        """A ratio or a difference."""
        return self.on

    @property
    def compared(self) -> Keys:
        """Those of the inner quantity, and then its own."""
        return (*self.inner.compared, key_name(self.data, self.key))

    @property
    def selections(self) -> tuple[Selection, ...]:
        """Those of the inner quantity."""
        return self.inner.selections

    def of(self, measure: Measure) -> Quantity:
        """The same comparisons of another measure."""
        return replace(self, inner=self.inner.of(measure))

    def _between(self, own: Values, other: Values) -> Values:
        if self.on == "ratio":
            return Values(own.samples / other.samples, 1 + ROUNDING)
        return Values(own.samples - other.samples, ROUNDING * abs(other.samples))

    def _inner_phrase(self, measure: str) -> str:
        """A comparison within a comparison stands in brackets."""
        phrase = self.inner.phrase(measure)
        return f"[{phrase}]" if self.inner.compared else phrase

    @property
    def _sign(self) -> str:
        return "÷" if self.on == "ratio" else "−"


@dataclass(frozen=True, eq=False)
class Contrast(Comparison):
    """Q(level) / Q(reference), or Q(level) − Q(reference)."""

    level: Selection
    reference: Selection

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.key != "age":  # Each side may have several ages, with the weights scaled to them.
            self.pooled.measure.check_key(self.key, is_compared=True)
        if np.array_equal(self.level.cells, self.reference.cells):
            raise InputError(
                f"A contrast needs two different {noun(self.key)}s, and both are {self.level.text}."
            )

    @property
    def selections(self) -> tuple[Selection, ...]:
        """Its two sides, and any of the inner quantity."""
        return (self.level, self.reference, *self.inner.selections)

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan the inner quantity twice, with the same rows."""
        own, other = (
            self.inner.plan(adder, by, (*chosen, x)) for x in (self.level, self.reference)
        )

        def compute(rows: np.ndarray, block: Block | None) -> Values:
            return self._between(own.compute(rows, block), other.compute(rows, block))

        return Plan(own.rows, own.present & other.present, compute)

    def phrase(self, measure: str) -> str:
        """The inner quantity in one level against another."""
        word = "divided by" if self.on == "ratio" else "less"
        return f"{self._inner_phrase(measure)} for {self.level}, {word} that for {self.reference}"

    def label(self, measure: str) -> str:
        """The same, in short."""
        if self.key == "time" and self.on == "ratio" and not self.inner.compared:
            name = measure.removeprefix("relative ")
            return f"{name} in {self.level} ÷ {name} in {self.reference}"
        return f"{self.inner.label(measure)},\n{self.level} {self._sign} {self.reference}"


@dataclass(frozen=True, eq=False)
class Relative(Comparison):
    """Q(level) / Q(all levels together), or the difference, at the same other keys."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pooled.measure.check_key(self.key, is_compared=True)

    @property
    def by(self) -> Keys:  # type: ignore[override]
        """The keys of the inner quantity, with the one that is compared."""
        return including(self.data, self.inner.by, self.key)

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan the inner quantity with the key, and without it."""
        own, key = self.inner.plan(adder, by, chosen), key_name(self.data, self.key)
        whole = self.inner.plan(
            adder, without(self.data, by, key), tuple(x for x in chosen if x.key != key)
        )
        of_row = own.rows.at_first(whole.rows.of_cell)

        def compute(rows: np.ndarray, block: Block | None) -> Values:
            distinct, each = np.unique(of_row[rows], return_inverse=True)
            together = Values(whole.compute(distinct, block).samples[each])
            return self._between(own.compute(rows, block), together)

        return Plan(own.rows, own.present & whole.present[of_row], compute)

    @property
    def _within(self) -> str:
        """Any columns among the other keys, each level of which has a reference of its own."""
        keys = without(self.data, self.inner.by, self.key)
        return " and ".join(key for key in keys if key not in coords_of(self.data))

    @property
    def _others(self) -> str:
        is_axis = self.key in coords_of(self.data)
        return f"all {noun(self.key)}s" if is_axis else f"all levels of {self.key}"

    def phrase(self, measure: str) -> str:
        """The inner quantity against all the levels."""
        word = "divided by" if self.on == "ratio" else "less"
        text = f"{self._inner_phrase(measure)}, {word} that of {self._others} together"
        return f"{text} in the same {self._within}" if self._within else text

    def label(self, measure: str) -> str:
        """The same, in short."""
        within = f" in its {self._within}" if self._within else ""
        return f"{self.inner.label(measure)}\n{self._sign} that of {self._others}{within}"


@dataclass(frozen=True, eq=False)
class Trend(Comparison):
    """exp(b), where b = Σ (x − x̄)·log Q / Σ (x − x̄)² over the periods that a row has.

    x is each period's place in `years`, or its position if the periods have no calendar. With a
    `cycle` of several periods, x̄ is that of the same season, so the seasons do not move b.
    """

    years: np.ndarray | None
    cycle: float = 1

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan the inner quantity by period, and give each period its least-squares weight."""
        data = self.data
        inner = self.inner.plan(adder, including(data, by, "time"), chosen)
        rows = self.pooled.rows(by)
        each = np.full((len(rows), len(data.periods)), -1)
        places = inner.rows.at_first(rows.of_cell), inner.rows.codes("time")
        each[places] = np.where(inner.present, np.arange(len(inner.rows)), -1)
        weights = self._weights(data, each >= 0)

        def compute(wanted: np.ndarray, block: Block | None) -> Values:
            row, period = np.nonzero(each[wanted] >= 0)
            logs = np.log(inner.compute(each[wanted][row, period], block).samples)
            logs *= weights[wanted][row, period][:, None]
            slopes = np.add.reduceat(logs, np.searchsorted(row, np.arange(len(wanted))))
            return Values(np.exp(np.where(np.isfinite(slopes), slopes, np.nan)), 1 + ROUNDING)

        return Plan(rows, (weights != 0).any(axis=1), compute)

    def _weights(self, data: Grid, has: np.ndarray) -> np.ndarray:
        positions = np.arange(len(data.periods))
        x = positions if self.years is None else self.years
        season = (positions % self.cycle).astype(int)
        centred = np.zeros(has.shape)
        for same in (season == each for each in np.unique(season)):
            own = has[:, same]
            mean = (own @ x[same]) / np.maximum(own.sum(axis=1), 1)
            centred[:, same] = own * (x[same] - mean[:, None])
        squares = np.sum(centred**2, axis=1, keepdims=True)
        return np.divide(centred, squares, out=np.zeros(has.shape), where=squares > 0)

    @property
    def _unit(self) -> str:
        return "period" if self.years is None else "year"

    def phrase(self, measure: str) -> str:
        """The factor per year in the inner quantity."""
        inner = self._inner_phrase(measure)
        return f"the factor per {self._unit}, by least squares on the logarithm, in {inner}"

    def label(self, measure: str) -> str:
        """The same, in short."""
        return f"{self.inner.label(measure)},\nfactor per {self._unit}"
