"""A quantity in each area and period, with its comparisons, from one pass over the draws.

The numbers are those of the quantity's table, of `relative("area")`, of `ranks()`, and of
`contrast("time", …)` for many pairs of periods. Each of those would read all the draws again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock

import numpy as np

from mmodels_pymc.results.estimates import order_statistics, ranks, tables
from mmodels_pymc.results.estimates.cases import Block
from mmodels_pymc.results.estimates.cells import Keys, Rows, axes_of
from mmodels_pymc.results.estimates.quantities import Columns, Quantity, Values, rounding

_LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}
_CHANCES = "p_exceed", "p_below"


@dataclass(frozen=True, eq=False)
class AreaPanel:
    """A quantity's rows as an array (series, period, area).

    A series is a combination of the keys other than area and time, such as an outcome. The array
    has one more area than the data. That last one is all the areas together.
    """

    quantity: Quantity

    @cached_property
    def rows(self) -> Rows:
        """The rows of the quantity's table."""
        return self.quantity.pooled.rows(self.quantity.by)

    @cached_property
    def series(self) -> Rows:
        """A row for each series. A column that only groups the areas or the periods makes none."""
        by, data = self.quantity.by, self.quantity.data
        kept = [{axis} for axis in ("area", "time") if axis in by]
        others = (key for key in by if key not in ("area", "time"))
        return self.quantity.pooled.rows(tuple(x for x in others if axes_of(data, x) not in kept))

    @cached_property
    def periods(self) -> np.ndarray:
        """The positions of the periods that have rows. There are none if time is not a key."""
        has_time = "time" in self.quantity.by
        return np.unique(self.rows.codes("time")) if has_time else np.zeros(0, dtype=int)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of series, of periods, and of areas with one for all together."""
        return len(self.series), max(len(self.periods), 1), len(self.quantity.data.areas) + 1

    @property
    def keys_of_all_areas(self) -> Keys | None:
        """The keys `by` that pool all areas. None if there is one area, or areas are compared."""
        data = self.quantity.data
        if len(data.areas) == 1 or "area" in axes_of(data, *self.quantity.compared):
            return None
        return ("time", *self.series.by) if len(self.periods) else self.series.by

    @property
    def has_ranks(self) -> bool:
        """Whether there are several areas, and no key puts them in groups that are ranked apart."""
        others = tuple(key for key in self.quantity.by if key not in ("area", "time"))
        return len(self.quantity.data.areas) > 1 and others == self.series.by

    def places(self, rows: Rows) -> np.ndarray:
        """The (3, row) indices of the quantity's rows, or of those of all areas together."""
        series = rows.at_first(self.series.of_cell)
        periods, areas = np.zeros_like(series), np.full_like(series, self.shape[2] - 1)
        if len(self.periods):
            periods = np.searchsorted(self.periods, rows.codes("time"))
        if rows.by == self.quantity.by:
            areas = rows.codes("area") if "area" in rows.by else np.zeros_like(series)
        return np.array([series, periods, areas])

    def laid_out(self, values: np.ndarray) -> np.ndarray:
        """Put a value for each of the quantity's rows in the array, with NaN elsewhere."""
        found = np.full(self.shape, np.nan)
        found[*self.places(self.rows)] = values
        return found

    def total(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Sum an array of cells over the masked `cells` of each row, and over all the areas."""
        sums = np.nan_to_num(self.laid_out(self.rows.total(values, cells)), posinf=np.inf)
        sums[..., -1] = sums[..., :-1].sum(axis=-1)
        return sums


@dataclass(frozen=True)
class Profile:
    """Medians and 95% intervals in a `AreaPanel`, which are NaN where there is no value.

    A comparison also has `p_exceed` and `p_below`, the chances that it is above and below no
    difference. A tie counts for neither.

    Attributes
    ----------
    own
        The quantity itself, with any columns of its measure.
    against_threshold
        The quantity against its own threshold or reference. Empty if it has none.
    against_all
        Each area against all areas together. Empty if that was not asked for.
    changes
        The later of each pair of periods against the earlier, as (series, pair, area).
    ranks
        Each area's rank. Empty unless all the areas of a series and period are ranked together.
    """

    own: Columns
    against_threshold: Columns
    against_all: Columns
    changes: Columns
    ranks: Columns


def profile(panel: AreaPanel, scale: str, pairs: np.ndarray, against_all: bool) -> Profile:
    """Summarise a panel's quantity, and compare it as a "ratio" or a "difference" in each draw.

    `pairs` is (pair, 2): the positions of an earlier and a later period among the panel's.
    """
    quantity, (n_series, _, n_areas) = panel.quantity, panel.shape
    plan, tolerance = tables.planned(quantity), rounding(quantity.fit)
    found, lock, of_areas = Profile({}, {}, {}, {}, {}), Lock(), panel.places(plan.rows)

    def record(field: Columns, places: np.ndarray, columns: Columns) -> None:
        """Write some rows' columns into a field of the profile, at their (3, row) indices."""
        shape = (n_series, len(pairs), n_areas) if field is found.changes else panel.shape
        with lock:
            for name, values in columns.items():
                if name not in field:
                    field[name] = np.full(shape, np.nan)
                field[name][*places] = values

    def summarise(places: np.ndarray, values: Values) -> None:
        own = _quantiles(values.samples)
        record(found.own, places, own | values.columns)
        if values.threshold is not None:
            columns = _against_threshold(quantity, values, own, scale)
            record(found.against_threshold, places, columns)
        record(found.changes, *_changes(panel, places, values.samples, pairs, scale))

    if (keys := panel.keys_of_all_areas) is not None:
        whole = quantity.plan(plan.adder, keys, ())
        [together] = whole.map(lambda _, values: values)  # Rows across the areas are one chunk.
        of_row = (np.cumsum(whole.present) - 1)[plan.rows.at_first(whole.rows.of_cell)]
        summarise(panel.places(whole.rows)[:, whole.present], together)

    def compute(rows: np.ndarray, block: Block | None) -> Values:
        values = plan.compute(rows, block)
        summarise(of_areas[:, rows], values)
        if against_all and keys is not None:
            beside = np.arange(len(rows)), of_row[rows]
            columns = _compared(values.samples, together.samples, beside, scale, tolerance)
            record(found.against_all, of_areas[:, rows], columns)
        return values

    summarising = replace(plan, compute=compute)
    if panel.has_ranks:
        ranked = ranks.ranks(quantity, 1, 0.95, summarising)[1]
        found.ranks.update({name: panel.laid_out(ranked[name]) for name in _LEVELS})
    else:
        summarising.map(lambda *_: None)
    return found


def _quantiles(samples: np.ndarray) -> Columns:
    """The median and 95% interval of each row of (row, sample). NaN unless it is all finite."""
    rows, zero = np.arange(len(samples)), np.zeros((1, samples.shape[1]))
    found = _compared(samples, zero, (rows, np.zeros_like(rows)), "difference", 0)
    return {name: found[name] for name in _LEVELS}


def _chances(above: np.ndarray, below: np.ndarray) -> Columns:
    """The shares of the samples in two masks (row, sample), as `p_exceed` and `p_below`."""
    # Counting packed bits is many times quicker than summing booleans along an axis.
    counts = (np.bitwise_count(np.packbits(x, axis=1)).sum(axis=1) for x in (above, below))
    return {name: x / above.shape[1] for name, x in zip(_CHANCES, counts, strict=True)}


def _compared(
    own: np.ndarray,
    other: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray],
    scale: str,
    tolerance: float,
) -> Columns:
    """Summarise own / other or own − other, for pairs of their `rows`.

    Values within a relative `tolerance` are tied.
    """
    quantiles, chances = order_statistics.of_comparisons(
        own, other, rows, scale == "ratio", tolerance, [*_LEVELS.values()]
    )
    return dict(zip([*_CHANCES, *_LEVELS], [*chances, *quantiles], strict=True))


def _against_threshold(quantity: Quantity, values: Values, own: Columns, scale: str) -> Columns:
    """Summarise a quantity against its threshold, with the chances that it is above and below.

    A level is divided by its reference, or has it subtracted, as `scale` says. A ratio or a
    difference keeps its `own` summary. The threshold already includes a margin for rounding.
    """
    samples, limit = values.samples, np.asarray(values.threshold)
    floor = limit - 2 * rounding(quantity.fit) * abs(limit)
    if quantity.scale == "difference":
        floor = -limit
    if quantity.scale not in ("ratio", "difference"):
        against = np.divide if scale == "ratio" else np.subtract
        if limit.shape[1:] == samples.shape[1:]:
            own = _quantiles(against(samples, limit))
        else:  # The reference is the same in every draw, so their order stands.
            own = {name: against(x, limit.ravel()) for name, x in own.items()}
    return own | _chances(samples > limit, samples < floor)


def _changes(
    panel: AreaPanel, places: np.ndarray, samples: np.ndarray, pairs: np.ndarray, scale: str
) -> tuple[np.ndarray, Columns]:
    """Compare the `pairs` of periods among some rows, which hold every period of their areas.

    Return the indices of each comparison in (series, pair, area), and its summaries.
    """
    series, periods, areas = places
    _, first, unit = np.unique(series * panel.shape[2] + areas, True, True)
    row_at = np.full((len(first), panel.shape[1]), -1)
    row_at[unit, periods] = np.arange(len(unit))
    before, after = row_at[:, pairs[:, 0]], row_at[:, pairs[:, 1]]
    units, pair = np.nonzero((before >= 0) & (after >= 0))
    if not len(pair):
        return places, {}
    before, after = before[units, pair], after[units, pair]
    found = _compared(samples, samples, (after, before), scale, rounding(panel.quantity.fit))
    return np.array([series[after], pair, areas[after]]), found
