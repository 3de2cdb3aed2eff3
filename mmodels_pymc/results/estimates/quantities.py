"""What an estimate is: a measure of pooled cells, or a comparison of such measures.

A comparison plans the quantity within it again, with other keys or fewer cells. So a measure is
always computed from the sums over its own cells, and rows are never averaged.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import batched

import numpy as np
from scipy import sparse

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun
from mmodels_pymc.data.parts import split_by
from mmodels_pymc.data.standards import Bands
from mmodels_pymc.errors import counted, in_series
from mmodels_pymc.inference.result import Result
from mmodels_pymc.results.estimates.cases import Adder, Block, Cases
from mmodels_pymc.results.estimates.cells import (
    Keys,
    Rows,
    Selection,
    axes_of,
    eligible_cells,
    forecast_cells,
    in_all,
)
from mmodels_pymc.results.estimates.measures import Measure, Totals
from mmodels_pymc.results.estimates.references import strata
from mmodels_pymc.results.families import likelihood, misses_cases
from mmodels_pymc.results.terms import uncrossed

type Columns = dict[str, np.ndarray]

ROUNDING = 1e-5  # Log-risks are single precision, so risks closer than this are equal.
_ROUNDING_OF_VALUES = 2.4e-7  # Under the identity link, the value itself is single precision.


def rounding(fit: Result) -> float:
    """The relative difference within which two of a fit's risks count as equal."""
    return _ROUNDING_OF_VALUES if likelihood(fit).is_additive else ROUNDING


@dataclass(frozen=True)
class Values:
    """The `samples` (row, sample) of a quantity, any `threshold` of `p_exceed`, and any extras."""

    samples: np.ndarray
    threshold: np.ndarray | float | None = None
    columns: Columns = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """A quantity that is ready to be computed, since its sums are registered with an `adder`.

    `present` masks the rows that have a value. `compute(rows, block)` gives the values at some
    positions among the `rows`, while the adder runs.
    """

    adder: Adder
    rows: Rows
    present: np.ndarray
    compute: Callable[[np.ndarray, Block | None], Values]

    def map[T](self, function: Callable[[np.ndarray, Values], T]) -> list[T]:
        """Call `function(rows, values)` on each chunk of the present rows, and list its results."""

        def work(rows: np.ndarray, block: Block | None) -> T:
            with np.errstate(divide="ignore", invalid="ignore"):  # Counts of zero have no ratio.
                return function(rows, self.compute(rows, block))

        return self.adder.run(np.flatnonzero(self.present), self.rows, work)

    def columns(self, summarise: Callable[[np.ndarray, Values], Columns]) -> Columns:
        """Join the columns that `summarise(rows, values)` gives for each chunk. Other rows are NaN.

        If its columns are of only some of the chunk's rows, it lists those in the column "row".
        """
        # A lambda here would keep the plan, and so the fit's draws, alive with the columns.
        found: Columns = defaultdict(partial(np.full, len(self.rows), np.nan))
        for part in self.map(lambda rows, values: {"row": rows} | summarise(rows, values)):
            rows = part.pop("row")
            for name, values in part.items():
                found[name][rows] = values
        return found


class Quantity:
    """A number for each combination of the keys `by`: a `Pooled` measure, or a comparison of one.

    Attributes
    ----------
    scale
        "level", "duration", "count", "ratio" or "difference".
    phrase, label
        What a sentence calls the quantity, and what the axis of a figure does.
    has_unit
        Whether it has the unit of its measure, which cancels in a ratio.
    compared
        The keys whose levels are compared, from the innermost comparison outwards.
    selections
        The level and the reference of each contrast, from the outermost inwards.
    """

    fit: Result
    data: Grid
    measure: Measure
    by: Keys
    scale: str
    phrase: str
    label: str
    has_unit: bool = True
    compared: Keys = ()
    selections: tuple[Selection, ...] = ()

    @property
    def pooled(self) -> "Pooled":
        """The measure and the cells that lie beneath all the comparisons."""
        raise NotImplementedError

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Register the sums that give the quantity by some keys, in the `chosen` cells alone."""
        raise NotImplementedError

    def planned(self, cases: Cases | None = None) -> Plan:
        """Plan the quantity by its own keys, on the fit's draws or else on some other `cases`."""
        return self.plan(Adder(cases or self.measure.cases()), self.by, ())

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """The cautions of its measure and its operations, by some keys in the `chosen` cells."""
        raise NotImplementedError

    @cached_property
    def summaries(self) -> dict[object, tuple[Rows, Columns]]:
        """The results of `tables.summarise` so far, which a caution can then use again."""
        return {}

    @property
    def is_total(self) -> bool:
        """Whether the quantity grows with the number of people in its cells."""
        return self.has_unit and bool(self.measure.per_head)

    @property
    def pools_ages(self) -> bool:
        """Whether any one value of the quantity may combine several age groups."""
        by_age = "age" in self.by or ("age" in self.compared and not self.selections)
        chosen = (*self.pooled.where, *self.selections)
        sizes = [ages_in(self.data, [each]).sum() for each in chosen if each.key == "age"]
        return len(self.data.ages) > 1 and not by_age and max(sizes, default=2) > 1

    @property
    def has_forecasts(self) -> bool:
        """Whether the quantity uses any cell after its outcome's last period with counts."""
        periods = [x.cells for x in self.selections if x.key == "time"]
        cells = self.pooled.cells & np.any(periods, axis=0) if periods else self.pooled.cells
        return bool((cells & self.pooled.forecasts).any())

    @property
    def contrasted(self) -> np.ndarray:
        """A mask of the cells that are in one of the two groups that each contrast compares.

        For 2020 against 2010, they are the cells of those years. With no contrast, they are all.
        """
        cells = np.ones(self.data.shape, dtype=bool)
        for level, reference in batched(self.selections, 2):
            cells &= level.cells | reference.cells
        return cells

    @property
    def omitted(self) -> np.ndarray:
        """A mask of the cells that were asked for and have an offset, but have no risk."""
        cells = self.pooled.listed & self.pooled.among & self.contrasted
        return cells & (self.data.offset > 0) & ~eligible_cells(self.fit)

    @property
    def qualifier(self) -> str:
        """Words that say whether the quantity is crude or standardised, and to what, or ""."""
        return self.measure.qualifier(self.pools_ages)

    @property
    def _assumptions(self) -> list[str]:
        """A clause for each compared axis and kept axis whose interaction the model lacks."""
        compared, kept = axes_of(self.data, *self.compared), axes_of(self.data, *self.by)
        return [
            f"the model assumes the same pattern over {one} in every {noun(other)}"
            for pair in (uncrossed(self.fit) if compared else [])
            for one, other in (pair, pair[::-1])
            if one in compared and other in kept - compared
        ]

    @property
    def definition(self) -> str:
        """One sentence: the measure, its unit, any standard, the reference, and the cells."""
        data, pooled = self.data, self.pooled
        parts = [self.phrase, self.qualifier]
        ages = ages_in(data, (*pooled.where, *self.selections[:1]))
        if not ages.all() and pooled.measure.standard:
            parts.append("with its weights scaled to the chosen ages")
        kept = [noun(key) for key in self.by if key != "outcome" or data.has_outcome]
        if kept:
            parts.append(f"by {in_series(kept)}")
        named = {*self.by, *self.compared, *(each.key for each in pooled.where)}
        if pooled.measure.names_its_ages:
            named.add("age")
        whole = [x for x in coords_of(data) if x not in named and len(coords_of(data)[x]) > 1]
        if whole:
            parts.append(f"over all {in_series(f'{noun(axis)}s' for axis in whole)}")
        if pooled.where:
            parts.append(f"for {in_series(pooled.where)}")
        text = ", ".join(filter(None, [*parts, pooled.among_in_words]))
        text = re.sub(r"\w", lambda first: first[0].upper(), text, count=1)
        if pooled.measure.is_of_held_out:
            return f"{text}, in the cells that were held out."
        if self.has_forecasts:
            text += ", forecasts included"
        if self.omitted.any():
            text += ", without the cells that lack a covariate or its earlier values"
        text += "".join(f"; {assumption}" for assumption in self._assumptions)
        if likelihood(self.fit).gives_medians:
            text += "; skewed values have a mean, such as the raw one, that is not their median"
        if pooled.measure.scenario:
            text += "; this rests on an association, and need not be what a change would cause"
        lacks_counts = misses_cases(self.fit) or (pooled.cells & ~data.in_likelihood).any()
        if pooled.measure.has_raw_value and lacks_counts:
            seen = "observed values" if data.has_values else "recorded counts"
            text += f"; any raw value is of the {seen} alone, where there are any"
        return f"{text}."


def ages_in(data: Grid, chosen: Iterable[Selection]) -> np.ndarray:
    """A mask of the age groups that are in all of some selections, or [True] with no ages."""
    if not data.ages:
        return np.ones(1, dtype=bool)
    return in_all(data, (each for each in chosen if each.key == "age"))[0, 0, :, 0]


@dataclass(eq=False)
class Pooled(Quantity):
    """A measure of the cells that share each combination of the keys `by`.

    `where` chooses the cells, and so which rows there are. The mask `among` leaves cells out of the
    sums, but keeps their rows.
    """

    measure: Measure
    by: Keys
    where: tuple[Selection, ...] = ()
    among: np.ndarray | bool = True
    among_in_words: str = ""  # What a definition says of those cells, if anything.

    def __post_init__(self) -> None:
        """Take the measure's scale and words, and refuse any key that it cannot keep apart."""
        measure = self.measure
        self.fit, self.data = measure.fit, measure.fit.data
        self.scale, self.phrase, self.label = measure.scale, measure.phrase, measure.label
        for key in self.by:
            measure.check_key(key, is_compared=False)

    @property
    def pooled(self) -> "Pooled":
        """This same quantity, which has no comparison."""
        return self

    @property
    def cells(self) -> np.ndarray:
        """A mask of the cells that enter the sums."""
        return self.listed & self.among & eligible_cells(self.fit)

    @property
    def forecasts(self) -> np.ndarray:
        """A mask of the cells that are forecast. Held-out counts have happened, and are not."""
        return forecast_cells(self.data) & (not self.measure.is_of_held_out)

    @property
    def listed(self) -> np.ndarray:
        """A mask of the cells that get a row: those in `where` that the measure is defined in."""
        return in_all(self.data, self.where) & self.measure.cells

    def rows(self, by: Keys) -> Rows:
        """Group the quantity's cells into rows by some keys."""
        return Rows.of(self.data, by, self.listed, eligible_cells(self.fit))

    def cautions(self, by: Keys, chosen: tuple[Selection, ...]) -> list[str]:
        """The measure's cautions, and one if it needs an age group that some row's people lack."""
        measure = self.measure
        found = measure.cautions(in_all(self.data, (*self.where, *chosen)))
        if measure.names_its_ages:
            plan = self.plan(Adder(measure.cases()), by, chosen)
            has_people = plan.rows.total(self.data.offset, self.cells & in_all(self.data, chosen))
            if len(empty := np.flatnonzero(~plan.present & (has_people > 0))):
                found.append(
                    f"The measure {measure.name} has no value, and is left out of any comparison, "
                    f"in {counted(len(empty), 'row')} with nobody in some age group, first for "
                    f"{plan.rows.name(empty[0])}. Pool more cells, or merge the oldest groups."
                )
        return found

    def plan(self, adder: Adder, by: Keys, chosen: tuple[Selection, ...]) -> Plan:
        """Register the sum of the cases in each row and band of ages, for the measure."""
        data, measure = self.data, self.measure
        rows = self.rows(by)
        used = adder.cases.cells & in_all(data, chosen) & self.among & (rows.of_cell >= 0)
        bands = measure.bands(ages_in(data, (*self.where, *chosen))) or Bands.one(len(data.ages))
        band = np.broadcast_to(bands.of_age[:, None], data.shape)
        used &= band >= 0
        n_bands = len(bands.weights)
        groups, n_groups = np.where(used, rows.of_cell * n_bands + band, -1), len(rows) * n_bands
        sums = adder.sums(groups, n_groups, "area" in by, measure.case_weights)
        by_stratum = sparse.csr_array(
            ((adder.cases.offset * measure.exposure)[used], (groups[used], strata(data)[used])),
            (n_groups, data.reference.size),
        )
        offset = by_stratum.sum(axis=1).reshape(len(rows), n_bands, 1)
        counts = np.where(split_by(data, groups), np.nan, adder.cases.observed)
        observed = np.bincount(groups[used], counts[used], n_groups).reshape(offset.shape)
        rates = measure.reference.bind(adder) if measure.reference else None
        is_fixed = measure.reference is not None and measure.reference.cells is None
        fixed = by_stratum @ rates() if rates and is_fixed else None

        def compute(wanted: np.ndarray, block: Block | None) -> Values:
            own = (wanted[:, None] * n_bands + np.arange(n_bands)).ravel()

            def totals(cases: np.ndarray) -> Totals:
                cases = cases.reshape(len(wanted), n_bands, -1)
                return Totals(cases, offset[wanted], observed[wanted], bands.weights)

            found = totals(sums(own, block))
            if rates is None:
                return Values(measure(found), measure.threshold, measure.columns(found))
            at_reference = by_stratum[own] @ rates() if fixed is None else fixed[own]
            value, usual = measure(found), measure(totals(at_reference))
            # A reference made of these very cells equals them, but for the rounding.
            limit = usual if is_fixed else usual + rounding(self.fit) * abs(usual)
            return Values(measure.against(value, usual), measure.against(limit, usual))

        return Plan(adder, rows, (offset[..., 0] > 0).all(axis=1), compute)
