"""Comparisons of a quantity between levels of a key, within each draw."""

from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.columns import key_name
from mmodels_pymc.data.labels import noun
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.inference.result import stored_draws
from mmodels_pymc.results.estimates import predictive_test
from mmodels_pymc.results.estimates.cases import Adder, Block
from mmodels_pymc.results.estimates.cells import Keys, Selection, in_all, including, without
from mmodels_pymc.results.estimates.quantities import (
    ROUNDING,
    Plan,
    Pooled,
    Quantity,
    Values,
    rounding,
)
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.summaries import over_blocks

_SCALES = {"ratio": ("÷", "divided by"), "difference": ("−", "less")}


def _may_be_negative(quantity: Quantity) -> bool:
    """Whether any draw is 0 or less in one of a quantity's cells, as the identity link allows."""
    fit = quantity.fit
    if not likelihood(fit).is_additive:
        return False
    least = over_blocks(lambda _, block: block.min(axis=(0, 1)), stored_draws(fit))
    return bool((np.concatenate(least)[quantity.pooled.cells] <= 0).any())


@dataclass(eq=False)
class Comparison(Quantity):
    """A ratio or a difference of the values that an `inner` quantity Q has at a `key`'s levels."""

    inner: Quantity
    key: str
    scale: str

    def __post_init__(self) -> None:
        """Refuse a key or a scale that Q does not allow, and take the key out of `by`."""
        inner = self.inner
        self.fit, self.data, self.measure = inner.fit, inner.data, inner.measure
        self.key = key_name(self.data, self.key)
        self.by = without(self.data, inner.by, self.key)
        if self.key in inner.compared and self.by == inner.by:
            raise InputError(f"This estimate already compares the levels of {self.key}.")
        if not isinstance(self.scale, str) or self.scale not in _SCALES:
            raise unknown("scale", self.scale, _SCALES)
        if self.scale == "ratio" and inner.scale == "difference":
            raise InputError(
                "A difference may be zero or negative, so it has no ratio and no factor per year. "
                "Compare differences with scale='difference' (--scale difference)."
            )
        if self.scale == "ratio" and _may_be_negative(inner):
            raise InputError(
                "Some of these values may be zero or negative, so they have no ratio. Compare "
                "them with scale='difference' (--scale difference)."
            )
        self._sign, self._verb = _SCALES[self.scale]
        self._inner_phrase = f"[{inner.phrase}]" if inner.compared else inner.phrase
        self.has_unit = inner.has_unit and self.scale == "difference"
        self.compared, self.selections = (*inner.compared, self.key), inner.selections

    @property
    def pooled(self) -> Pooled:
        """The measure and the cells that lie beneath the inner quantity."""
        return self.inner.pooled

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """The cautions of the inner quantity at each level of the key."""
        return self.inner.cautions(including(self.data, by, self.key), chosen)

    def _compare(self, own: np.ndarray, other: np.ndarray) -> Values:
        """own / other with the threshold 1, or own − other with 0. Ties do not exceed either."""
        if self.scale == "ratio":
            return Values(own / other, 1 + rounding(self.fit))
        return Values(own - other, rounding(self.fit) * abs(other))


@dataclass(eq=False)
class Contrast(Comparison):
    """Q(level) / Q(reference), or Q(level) − Q(reference). The key leaves the result."""

    level: Selection
    reference: Selection

    def __post_init__(self) -> None:
        """Refuse equal selections or a key that cannot be compared, and set the words."""
        super().__post_init__()
        level, reference = self.level, self.reference
        self.selections = (level, reference, *self.inner.selections)
        self.phrase = f"{self._inner_phrase} for {level}, {self._verb} that for {reference}"
        self.label = f"{self.inner.label},\n{level} {self._sign} {reference}"
        if self.key == "time" and self.scale == "ratio" and not self.inner.compared:
            name = self.inner.label.removeprefix("relative ")
            self.label = f"{name} in {level} ÷ {name} in {reference}"
        if self.key != "age":  # Each level may have several ages, with the weights scaled to them.
            self.measure.check_key(self.key, is_compared=True)
        if np.array_equal(self.level.cells, self.reference.cells):
            raise InputError(
                f"A contrast needs two different {noun(self.key)}s, and both are {self.level.text}."
            )

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan Q in the level's cells and in the reference's, with the same rows."""
        own, other = (
            self.inner.plan(adder, by, (*chosen, x)) for x in (self.level, self.reference)
        )

        def compute(rows: np.ndarray, block: Block | None) -> Values:
            return self._compare(
                own.compute(rows, block).samples, other.compute(rows, block).samples
            )

        return Plan(adder, own.rows, own.present & other.present, compute)

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """The cautions of Q in the level's cells and in the reference's, with none repeated.

        One more says if the model lacks the key, and has smoothed the difference away.
        """
        sides = (self.inner.cautions(by, (*chosen, x)) for x in (self.level, self.reference))
        found = list(dict.fromkeys(text for side in sides for text in side))
        cells = in_all(self.data, chosen) & (self.level.cells | self.reference.cells)
        return found + predictive_test.smoothed_away(self.inner, self.key, self.level.cells, cells)


@dataclass(eq=False)
class Relative(Comparison):
    """Q(level) / Q(all levels together), or the difference, at the same other keys."""

    def __post_init__(self) -> None:
        """Keep the compared key in `by`, and set the words for the pooled reference."""
        super().__post_init__()
        self.measure.check_key(self.key, is_compared=True)
        axes, key = coords_of(self.data), self.key
        self._others = f"all {noun(key)}s" if key in axes else f"all levels of {key}"
        # Each level of a column among the other keys has a reference of its own.
        within = " and ".join(name for name in self.by if name not in axes)
        self.phrase = f"{self._inner_phrase}, {self._verb} that of {self._others} together"
        self.label = f"{self.inner.label}\n{self._sign} that of {self._others}"
        if within:
            self.phrase += f" in the same {within}"
            self.label += f" in its {within}"
        self.by = including(self.data, self.inner.by, key)

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan Q with the key kept and with the key pooled, and pair each row with its pool."""
        own, key = self.inner.plan(adder, by, chosen), self.key
        whole = self.inner.plan(
            adder, without(self.data, by, key), tuple(x for x in chosen if x.key != key)
        )
        of_row = own.rows.at_first(whole.rows.of_cell)

        def compute(rows: np.ndarray, block: Block | None) -> Values:
            distinct, each = np.unique(of_row[rows], return_inverse=True)
            together = whole.compute(distinct, block).samples[each]
            return self._compare(own.compute(rows, block).samples, together)

        return Plan(adder, own.rows, own.present & whole.present[of_row], compute)

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """The cautions of Q, and one if Q is a total, of which each level is only a part."""
        found = super().cautions(by, chosen)
        if self.inner.is_total:
            found.append(
                f"This is the total of each {noun(self.key)} {self._verb} the total of "
                f"{self._others}, of which it is a part. So neither it nor p_exceed says whether "
                f"one is high for its size. For that, use the measure "
                f"{self.measure.per_head!r}."
            )
        return found


@dataclass(eq=False)
class Trend(Comparison):
    """The factor per year exp(b), where b = Σ (x − x̄)·log Q / Σ (x − x̄)² over a row's periods.

    x is each period's place in years, or its position if the periods have no calendar. With a
    `cycle` of several periods, x̄ is that of the same season, so the seasons do not move b.
    On the scale "difference" it is the slope b itself, with Q in place of log Q.
    """

    cycle: float = 1

    def __post_init__(self) -> None:
        """Refuse a single period, and set the words, per year or with no calendar per period."""
        if len(self.inner.data.periods) < 2:
            raise InputError("The data have one period, so there is no trend.")
        super().__post_init__()
        self._years = years_of(self.data.periods, self.data.weeks)
        unit = "period" if self._years is None else "year"
        name, of = ("factor", " on the logarithm") if self.scale == "ratio" else ("change", "")
        self.phrase = f"the {name} per {unit}, by least squares{of}, in {self._inner_phrase}"
        self.label = f"{self.inner.label},\n{name} per {unit}"

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Plan Q by period, and weight each period's log Q to give the least-squares slope."""
        data = self.data
        inner = self.inner.plan(adder, including(data, by, "time"), chosen)
        rows = self.pooled.rows(by)
        each = np.full((len(rows), len(data.periods)), -1)
        places = inner.rows.at_first(rows.of_cell), inner.rows.codes("time")
        each[places] = np.where(inner.present, np.arange(len(inner.rows)), -1)
        weights = self._weights(each >= 0)

        def compute(wanted: np.ndarray, block: Block | None) -> Values:
            row, period = np.nonzero(each[wanted] >= 0)
            samples = inner.compute(each[wanted][row, period], block).samples
            weight = weights[wanted][row, period][:, None]
            starts = np.searchsorted(row, np.arange(len(wanted)))
            if self.scale == "difference":
                error = rounding(self.fit) * np.add.reduceat(abs(weight * samples), starts)
                return Values(np.add.reduceat(weight * samples, starts), error)
            slopes = np.add.reduceat(weight * np.log(samples), starts)
            return Values(np.exp(np.where(np.isfinite(slopes), slopes, np.nan)), 1 + ROUNDING)

        return Plan(adder, rows, (weights != 0).any(axis=1), compute)

    def _weights(self, has: np.ndarray) -> np.ndarray:
        """(x − x̄) / Σ (x − x̄)² where a row `has` a period and 0 elsewhere, as (row, period)."""
        positions = np.arange(len(self.data.periods))
        x = positions if self._years is None else self._years
        season = (positions % self.cycle).astype(int)
        centred = np.zeros(has.shape)
        for same in (season == each for each in np.unique(season)):
            own = has[:, same]
            mean = (own @ x[same]) / np.maximum(own.sum(axis=1), 1)
            centred[:, same] = own * (x[same] - mean[:, None])
        squares = np.sum(centred**2, axis=1, keepdims=True)
        return np.divide(centred, squares, out=np.zeros(has.shape), where=squares > 0)
