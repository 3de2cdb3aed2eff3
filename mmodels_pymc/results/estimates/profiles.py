"""A quantity in each area and period, with its comparisons, from one pass over the draws.

The numbers are those of the quantity's table, of `relative("area")`, and of `contrast("time", …)`
for many pairs of periods. Each of those would read all the draws again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.cells import Keys, Rows, axes_of
from mmodels_pymc.results.estimates.quantities import Columns, Plan, Quantity, Values, rounding

_LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}
_CHANCES = "p_exceed", "p_below"


@dataclass(frozen=True, eq=False)
class Panel:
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
        """The keys that pool the areas. None if there is one, or they are compared already."""
        quantity = self.quantity
        is_compared = any("area" in axes_of(quantity.data, key) for key in quantity.compared)
        if len(quantity.data.areas) == 1 or is_compared:
            return None
        return ("time", *self.series.by) if len(self.periods) else self.series.by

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
    """Medians and 95% intervals in a `Panel`, which are NaN where there is no value.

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
    """

    own: Columns
    against_threshold: Columns
    against_all: Columns
    changes: Columns


def profile(panel: Panel, scale: str, pairs: np.ndarray, against_all: bool) -> Profile:
    """Summarise a panel's quantity, and compare it as a "ratio" or a "difference" in each draw.

    `pairs` is (pair, 2): the positions of an earlier and a later period among the panel's.
    """
    quantity, (n_series, _, n_areas) = panel.quantity, panel.shape
    plan, tolerance = tables.planned(quantity), rounding(quantity.fit)
    keys = panel.keys_of_all_areas
    whole = None if keys is None else quantity.plan(plan.adder, keys, ())
    of_row = None if whole is None else plan.rows.at_first(whole.rows.of_cell)

    def summarise(places: np.ndarray, rows: np.ndarray, values: Values) -> list[_Part]:
        here, samples = places[:, rows], values.samples.astype(np.float32)  # It sorts faster.
        own = _quantiles(samples)
        parts = [_Part("own", here, own | values.columns)]
        if values.threshold is not None:
            found = _against_threshold(quantity, values, own, scale)
            parts.append(_Part("against_threshold", here, found))
        if against_all and whole and of_row is not None and places is of_areas:
            distinct, each = np.unique(of_row[rows], return_inverse=True)
            together = whole.compute(distinct, None).samples.astype(np.float32)[each]
            parts.append(_Part("against_all", here, _compared(samples, together, scale, tolerance)))
        return parts + _changes(panel, here, samples, pairs, scale)

    of_areas = panel.places(plan.rows)
    chunks = plan.map(lambda rows, values: summarise(of_areas, rows, values))
    if whole:
        chunks.append(summarise(panel.places(whole.rows), *_pooled_values(whole)))
    found = Profile({}, {}, {}, {})
    for part in (part for chunk in chunks for part in chunk):
        columns = vars(found)[part.name]
        shape = (n_series, len(pairs), n_areas) if part.name == "changes" else panel.shape
        for name, values in part.columns.items():
            if name not in columns:
                columns[name] = np.full(shape, np.nan)
            columns[name][*part.places] = values
    return found


@dataclass(frozen=True)
class _Part:
    """Some rows of the field of a `Profile` with this `name`, and their indices (3, row) in it."""

    name: str
    places: np.ndarray
    columns: Columns


def _pooled_values(whole: Plan) -> tuple[np.ndarray, Values]:
    """The rows and the values of a plan across areas, whose adder has run already."""
    rows = np.flatnonzero(whole.present)
    with np.errstate(divide="ignore", invalid="ignore"):
        return rows, whole.compute(rows, None)


def _quantiles(samples: np.ndarray) -> Columns:
    """The median and 95% interval of each row of (row, sample). NaN unless all are finite."""
    ordered, found = np.sort(samples, axis=-1), {}
    is_finite = np.isfinite(ordered[:, [0, -1]]).all(axis=1)
    for name, level in _LEVELS.items():
        below, share = divmod(level * (ordered.shape[1] - 1), 1)
        left, right = ordered[:, int(below) : int(below) + 2].T.astype(float)
        found[name] = np.where(is_finite, left + share * (right - left), np.nan)
    return found


def _chances(above: np.ndarray, below: np.ndarray) -> Columns:
    """The shares of the samples in two masks (row, sample), as `p_exceed` and `p_below`."""
    shares = (np.count_nonzero(mask, axis=1) / mask.shape[1] for mask in (above, below))
    return dict(zip(_CHANCES, shares, strict=True))


def _compared(own: np.ndarray, other: np.ndarray, scale: str, tolerance: float) -> Columns:
    """Summarise own / other or own − other. Values within a relative `tolerance` are tied."""
    if scale == "ratio":
        sizes = own / other
        return _quantiles(sizes) | _chances(sizes > 1 + tolerance, sizes < 1 - tolerance)
    sizes, margin = own - other, tolerance * abs(other)
    return _quantiles(sizes) | _chances(sizes > margin, sizes < -margin)


def _against_threshold(quantity: Quantity, values: Values, own: Columns, scale: str) -> Columns:
    """Summarise a level over, or less, its reference. A ratio or a difference is its `own` summary.

    The threshold already lies a rounding error above no difference.
    """
    samples, limit = values.samples, np.asarray(values.threshold)
    floor = (
        -limit
        if quantity.scale == "difference"
        else limit - 2 * rounding(quantity.fit) * abs(limit)
    )
    if quantity.scale not in ("ratio", "difference"):
        sizes = samples / limit if scale == "ratio" else samples - limit
        own = _quantiles(sizes.astype(np.float32))
    return own | _chances(samples > limit, samples < floor)


def _changes(
    panel: Panel, places: np.ndarray, samples: np.ndarray, pairs: np.ndarray, scale: str
) -> list[_Part]:
    """Compare the `pairs` of periods among some rows, which hold every period of their areas."""
    series, periods, areas = places
    _, first, unit = np.unique(series * panel.shape[2] + areas, True, True)
    row_at, parts = np.full((len(first), panel.shape[1]), -1), []
    row_at[unit, periods] = np.arange(len(unit))
    for n, (early, late) in enumerate(pairs):
        before, after = row_at[(row_at[:, [early, late]] >= 0).all(axis=1)][:, [early, late]].T
        found = _compared(samples[after], samples[before], scale, rounding(panel.quantity.fit))
        parts.append(
            _Part("changes", np.array([series[after], 0 * after + n, areas[after]]), found)
        )
    return parts
