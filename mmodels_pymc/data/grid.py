"""The data as every stage takes them: arrays on a grid of areas, periods, ages and outcomes."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.labels import Label
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.rates import Strata, StratumRates
from mmodels_pymc.data.sums import Sums
from mmodels_pymc.docstrings import documented

if TYPE_CHECKING:
    from geopandas import GeoSeries

STANDARDISED = "indirectly_standardised"  # The column by which `to_frame` marks such rates.
CELL_ARRAYS = ("lower", "upper", "expected", "has_row", "population", "variance")
_MAPPINGS = ("covariates", "map_columns", "unusable")
_NOT_REAL = "These counts are ", "These values are "  # Saved fits are known by such a note too.


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Observations and covariates on a full grid of cells, with the map.

    The public subclass `Data` documents the fields.
    """

    areas: tuple[str, ...]
    periods: tuple[Label, ...]
    outcomes: tuple[Label, ...]
    lower: np.ndarray
    upper: np.ndarray
    expected: np.ndarray
    has_row: np.ndarray
    neighbours: Neighbours
    population: np.ndarray | None = None
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    unusable: Mapping[str, str] = field(default_factory=dict)
    geometry: "GeoSeries | None" = None
    has_time: bool = True
    has_outcome: bool = True
    rates: bool = False
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    names: tuple[str, ...] | None = None
    overall_rate: tuple[float, ...] | None = None
    standardised: bool = False
    has_trials: bool = False
    ages: tuple[str, ...] = ()
    has_area: bool = True
    has_reference_rates: bool = False
    weeks: str | None = None
    map_columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_values: bool = False
    variance: np.ndarray | None = None
    _ledger: Ledger | None = None
    _strata: Strata | None = None  # If they gave the expected counts.
    _held_out: np.ndarray | None = None  # The lower and the upper bounds of counts kept aside.
    _sums: Sums | None = None  # The counts that are known only as sums of cells.
    _reading: str | None = None  # The options by which the table was read, as JSON.
    _outcome_columns: tuple[str, ...] = ()  # The covariates whose combinations are the outcomes.
    _stratum_rates: StratumRates | None = None  # If cells were added up over strata.
    # Columns such as "1 - least deprived, 2, 3", by cell or by area: keys, but no covariates.
    _label_columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    _level_orders: Mapping[str, list[str]] = field(default_factory=dict)  # Of ordered categories.
    _is_gathered: bool = False  # Whether `step` added up the rows of shorter periods.
    _partial_periods: tuple[str, ...] = ()  # Those of `step` that the dates may not wholly cover.

    def __post_init__(self) -> None:
        # A copy of a fit's data, by `replace`, `copy` or `pickle`, can be edited again.
        for name in (*CELL_ARRAYS, *_MAPPINGS):
            vars(self)[name] = editable(vars(self)[name])

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every array of cells.

        Returns
        -------
        tuple of int
            The numbers of areas, periods, any age groups, and outcomes.

        Examples
        --------
        {simulated}
        >>> data.shape
        (60, 10, 2)
        """
        axes = self.areas, self.periods, self.ages, self.outcomes
        return tuple(len(labels) for labels in axes if labels)

    @property
    def observed(self) -> np.ndarray:
        """The counts that are known exactly.

        Returns
        -------
        ndarray
            A count for each cell, or NaN where it is missing, suppressed or part of a sum. It is
            read-only: to change a count, change both `lower` and `upper`.

        Examples
        --------
        {simulated}
        >>> data.observed[0, 0].tolist()  # the first area and period
        [10.0, 2.0]
        """
        return read_only(np.where(self.lower == self.upper, self.lower, np.nan))

    @property
    def offset(self) -> np.ndarray:
        """What a risk is multiplied by to give a mean count.

        Returns
        -------
        ndarray
            Each cell's expected count. For rates, its population or its trials; if they are
            indirectly standardised, its expected count over the overall rate.

        Examples
        --------
        {simulated}
        >>> data.offset[0, 0].tolist()
        [7.262, 3.631]
        """
        if self.standardised:
            return read_only(ratio(self.expected, self.reference))
        return self.population if self.rates and self.population is not None else self.expected

    @property
    def in_likelihood(self) -> np.ndarray:
        """The cells that inform a fit.

        Returns
        -------
        ndarray of bool
            True where a cell has a positive offset, and a count, its range or a sum that holds it.

        Examples
        --------
        {simulated}
        >>> int(data.in_likelihood.sum())
        1200
        """
        is_known = ~np.isnan(self.lower)
        if self._sums:
            is_known |= ~np.isnan(self._sums.in_cells(self._sums.lower))
        return read_only(is_known & (self.offset > 0))

    @property
    def reference(self) -> np.ndarray:
        """The risk that counts as ordinary, with which `p_exceed` compares.

        Returns
        -------
        ndarray
            For each outcome, 1, the overall rate, or the weighted mean of the values. With ages it
            has the shape (A, J), since each group has a rate of its own.

        Examples
        --------
        {simulated}
        >>> data.reference.tolist()
        [1.0, 1.0]
        """
        if self.overall_rate is not None:
            return read_only(np.reshape(self.overall_rate, self.shape[2:]))
        known, totals = (self.offset > 0) & (self.expected > 0), self.expected
        if self.has_values:
            known, totals = self.in_likelihood, self.lower * self.offset
        total, offset = (np.sum(x, axis=(0, 1), where=known) for x in (totals, self.offset))
        return read_only(np.divide(total, offset, out=np.ones(offset.shape), where=offset > 0))


def read_only(values: np.ndarray) -> np.ndarray:
    """Make an array refuse edits, and return it."""
    values.flags.writeable = False
    return values


class ReadOnlyColumns(dict[str, Any]):
    """A dict that refuses edits. Unlike a mapping proxy, it can be pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A fit's data are read-only. Edit copy.copy(fit.data), and fit again.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return ReadOnlyColumns, (dict(self),)


def editable(value: Any) -> Any:
    """The value itself, or a copy if it is a read-only array or a mapping that has any."""
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable else value.copy("K")
    if isinstance(value, Mapping):
        items = {key: editable(x) for key, x in value.items()}
        if isinstance(value, ReadOnlyColumns) or any(items[key] is not value[key] for key in items):
            return items
    return value


def snapshot[G: Grid](data: G) -> G:
    """A copy that no edit of these data reaches."""
    graph = data.neighbours
    return replace(
        data,
        **{name: deepcopy(vars(data)[name]) for name in (*CELL_ARRAYS, *_MAPPINGS)},
        neighbours=Neighbours.from_links(graph.size, graph.pairs, graph.weights),
        geometry=None if data.geometry is None else data.geometry.copy(),
    )


def is_frozen(data: Grid) -> bool:
    """Whether the data are read-only, as those of a fit are."""
    return isinstance(data.covariates, ReadOnlyColumns)


def freeze[G: Grid](data: G) -> G:
    """Make these data read-only, in place. They must share no array with the user's."""
    arrays = [vars(data)[name] for name in CELL_ARRAYS]
    arrays += [data.neighbours.pairs, data.neighbours.weights]
    for name in _MAPPINGS:
        vars(data)[name] = ReadOnlyColumns(vars(data)[name])
        arrays += vars(data)[name].values()
    for values in arrays:
        if isinstance(values, np.ndarray):
            read_only(values)
    return data


def marked_as[G: Grid](data: G, origin: str) -> G:
    """The same data, with a first note that says what the counts are in place of real ones."""
    return replace(data, notes=(f"{_NOT_REAL[data.has_values]}{origin}.", *data.notes))


def disclaimer_of(data: Grid) -> str:
    """The note that the counts are simulated or otherwise not real, or "" if there is none."""
    return next((note for note in data.notes if note.startswith(_NOT_REAL)), "")


def ledger_of(data: Grid) -> Ledger | None:
    """The account of where each case of the table went, for data that were just read."""
    return data._ledger


def reading_options(data: Grid) -> str | None:
    """The options by which the table was read, as JSON. Fits of earlier versions have none."""
    return data._reading


def stratum_rates_of(data: Grid) -> StratumRates | None:
    """The strata that were added up into the cells. Fits of earlier versions have none."""
    return data._stratum_rates


def stored_sums(data: Grid) -> Sums | None:
    """The counts that are known only as sums of cells, with any that are missing or hidden."""
    return data._sums


def label_columns(data: Grid) -> dict[str, np.ndarray]:
    """Each cell's text in the columns that mix numbers with labels, which serve only as keys."""
    by_area = (-1, *[1] * (len(data.shape) - 1))
    return {
        name: np.broadcast_to(x.reshape(by_area) if x.ndim == 1 else x, data.shape)
        for name, x in data._label_columns.items()
    }


def stated_order(data: Grid, column: str) -> list[str]:
    """The levels of a column that was read as ordered categories. Empty for any other column."""
    return data._level_orders.get(column, [])


def gathering_of(data: Grid) -> tuple[bool, tuple[str, ...]]:
    """Whether `step` added up shorter periods, and the periods that may be incomplete, as text."""
    return data._is_gathered, data._partial_periods


def as_fitted[G: Grid](data: G) -> G:
    """The data without the facts, such as strata, that only a finished fit's results use."""
    data = replace(data, _is_gathered=False, _partial_periods=())
    return replace(data, _stratum_rates=None, _label_columns={}, _level_orders={})
