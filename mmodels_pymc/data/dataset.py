"""The validated data of a study."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
import pandas as pd

from mmodels_pymc.data import explore
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.censored import Counts, Strata
from mmodels_pymc.data.labels import Label, levels_of, noun
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.data.read_only import ReadOnlyColumns, editable, read_only
from mmodels_pymc.data.slices import chosen_labels
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError, counted, unknown

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from mmodels_pymc.plots.crude import DataFigures

STANDARDISED = "indirectly_standardised"  # The column by which `to_frame` marks such rates.
_ARRAYS = ("lower", "upper", "expected", "has_row", "population")
_MAPPINGS = ("covariates", "map_columns", "unusable")
_NOT_REAL = "These counts are "  # Saved fits are known by this start of a note too.


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Counts on a full grid of areas, periods and outcomes, with their map.

    `read_data` makes one, and printing it shows what was read. A cell is one area, period and
    outcome. Each array of cells has the shape (I, T, J), for those three, or (I, T, A, J) if there
    are age groups.

    You may edit the arrays below in place before a fit, which takes a copy. The arrays that are
    computed from them, such as `observed`, are read-only, and so is all of `fit.data`.

    Attributes
    ----------
    areas, periods, outcomes : tuple
        The labels of the three axes.
    ages : tuple of str
        The age groups, from the youngest. It may be empty.
    lower, upper : ndarray
        The bounds of each count: equal where it is known, NaN where it is missing.
    expected, population : ndarray
        NaN where the table has no value. `population` is None if it has none at all.
    has_row : ndarray
        Whether the table had a row for the cell.
    neighbours : Neighbours
        The map as a graph. Its `pairs` are the positions of the areas that are linked.
    geometry : geopandas.GeoSeries or None
        Each area's polygon, if the map had them.
    covariates : dict of ndarray
        The table's other columns, as numbers or text.
    map_columns : dict of ndarray
        The map's columns that the table lacks, with a value for each area. A model may name them.
    unusable : dict of str
        The columns that cannot serve as covariates, each with the reason.
    has_area, has_time, has_outcome : bool
        Whether the table had that axis. One that it lacked has a single, made-up label.
    has_trials : bool
        Whether `population` holds binomial trials.
    rates : bool
        Whether risks are rates per person.
    standardised : bool
        Whether the rates are indirectly standardised: a relative risk times the overall rate.
    overall_rate : tuple of float or None
        For rates with strata or reference rates, each outcome's expected count per person over the
        cells that have a count. With ages, the rates of each group follow those of the last.
    has_reference_rates : bool
        Whether the expected counts came from `reference_rates`.
    weeks : {"iso", "mmwr"} or None
        The calendar of the periods, if they are numbered weeks.
    names : tuple of str or None
        What to show people in place of each of the `areas`.
    notes : tuple of str
        What was assumed or mended while reading.

    Examples
    --------
    {simulated}
    >>> print(data)
    areas:           60
    periods:         10 (2015 to 2024)
    outcomes:        2
    neighbour pairs: 153
    ...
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
    _ledger: Ledger | None = None
    _strata: Strata | None = None  # If they gave the expected counts.
    _held_out: np.ndarray | None = None  # The lower and the upper bounds of counts kept aside.

    def __post_init__(self) -> None:
        # A copy of a fit's data, by `replace`, `copy` or `pickle`, can be edited again.
        for name in (*_ARRAYS, *_MAPPINGS):
            vars(self)[name] = editable(vars(self)[name])

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _snapshot(self) -> "Data":
        """A copy that no edit of these data reaches."""
        if (crossed := np.argwhere(self.lower > self.upper)).size:
            raise InputError(
                f"The count of {self._cell_name(crossed[0])} has `lower` above `upper`. To change "
                "a count, change both."
            )
        graph = self.neighbours
        return replace(
            self,
            **{name: deepcopy(vars(self)[name]) for name in (*_ARRAYS, *_MAPPINGS)},
            neighbours=Neighbours.from_links(graph.size, graph.pairs, graph.weights),
            geometry=None if self.geometry is None else self.geometry.copy(),
        )

    @property
    def _is_frozen(self) -> bool:
        return isinstance(self.covariates, ReadOnlyColumns)

    def _freeze(self) -> "Data":
        """Make these data read-only, in place. They must share no array with the user's."""
        arrays = [vars(self)[name] for name in _ARRAYS]
        arrays += [self.neighbours.pairs, self.neighbours.weights]
        for name in _MAPPINGS:
            vars(self)[name] = ReadOnlyColumns(vars(self)[name])
            arrays += vars(self)[name].values()
        for values in arrays:
            if isinstance(values, np.ndarray):
                read_only(values)
        return self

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
        return tuple(map(len, self._coords.values()))

    @property
    def observed(self) -> np.ndarray:
        """The counts that are known exactly.

        Returns
        -------
        ndarray
            A count for each cell, or NaN where it is missing or suppressed. It is read-only:
            to change a count, change both `lower` and `upper`.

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
            return read_only(explore.ratio(self.expected, self.reference))
        return self.population if self.rates and self.population is not None else self.expected

    @property
    def in_likelihood(self) -> np.ndarray:
        """The cells that inform a fit.

        Returns
        -------
        ndarray of bool
            True where a cell has a count or its range, and a positive offset.

        Examples
        --------
        {simulated}
        >>> int(data.in_likelihood.sum())
        1200
        """
        return read_only(~np.isnan(self.lower) & (self.offset > 0))

    @property
    def reference(self) -> np.ndarray:
        """The risk that counts as ordinary, with which `p_exceed` compares.

        Returns
        -------
        ndarray
            For each outcome, 1 or the overall rate. With ages it has the shape (A, J), since each
            group has a rate of its own.

        Examples
        --------
        {simulated}
        >>> data.reference.tolist()
        [1.0, 1.0]
        """
        if self.overall_rate is not None:
            return read_only(np.reshape(self.overall_rate, self.shape[2:]))
        known = (self.offset > 0) & (self.expected > 0)
        expected, offset = (
            np.sum(x, axis=(0, 1), where=known) for x in (self.expected, self.offset)
        )
        return read_only(np.divide(expected, offset, out=np.ones(offset.shape), where=offset > 0))

    def _marked_as(self, origin: str) -> "Data":
        """The same data, with a first note that says what the counts are in place of real ones."""
        return replace(self, notes=(f"{_NOT_REAL}{origin}.", *self.notes))

    @property
    def _disclaimer(self) -> str:
        """That note, if there is one. The reports and the methods paragraph pass it on."""
        return next((note for note in self.notes if note.startswith(_NOT_REAL)), "")

    @property
    def _filled(self) -> np.ndarray:
        """The counts, with each suppressed one at its mean given its range."""
        return explore.filled(Counts(self.lower, self.upper, self.offset, self.has_trials))

    @property
    def _shown(self) -> tuple[str, ...]:
        """What people call each area: its name, with its label if another has that name too."""
        names = [n or area for n, area in zip(self.names or self.areas, self.areas, strict=True)]
        uses = Counter(names)
        return tuple(
            name if uses[name] == 1 else f"{name} ({area})"
            for name, area in zip(names, self.areas, strict=True)
        )

    @property
    def _coords(self) -> dict[str, list[Label]]:
        axes = {"area": self.areas, "time": self.periods, "age": self.ages}
        return {dim: list(x) for dim, x in (axes | {"outcome": self.outcomes}).items() if x}

    def _besides(self, *dims: str) -> tuple[int, ...]:
        """The positions of all the other axes, to sum or average over."""
        return tuple(n for n, dim in enumerate(self._coords) if dim not in dims)

    def _covariate(self, name: str) -> np.ndarray:
        """Find a column by its name, in any letter case, in the table or else in the map."""
        names = [*self.covariates, *self.unusable, *self.map_columns]
        matches = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
        if len(matches) != 1:
            raise unknown("covariate", name, names)
        if matches[0] in self.unusable:
            raise InputError(f"The covariate {name!r} cannot be used. {self.unusable[matches[0]]}")
        if matches[0] in self.map_columns:
            column = np.expand_dims(self.map_columns[matches[0]], self._besides("area"))
            return np.broadcast_to(column, self.shape).copy()
        return self.covariates[matches[0]]

    def _spelling(self, key: object) -> str:
        """The name of an axis, or the data's own spelling of a column."""
        axes = [axis for axis in self._coords if axis == "outcome" or axis not in self._absent]
        columns = [*self.covariates, *self.map_columns]
        if isinstance(key, str) and key in (*axes, *columns):
            return key
        for column in (*columns, *self.unusable):
            if column.casefold() == str(key).casefold():
                return column
        raise unknown("axis or column", key, dict.fromkeys([*axes, *columns]))

    def _levels(self, key: str) -> tuple[np.ndarray, list]:
        """Each cell's level of an axis or a column, which is −1 if it has none, and the labels."""
        key = self._spelling(key)
        if key in self._coords and (key == "outcome" or key not in self._absent):
            places = np.expand_dims(np.arange(len(self._coords[key])), self._besides(key))
            return np.broadcast_to(places, self.shape), self._coords[key]
        codes, labels = levels_of(self._covariate(key))
        return codes, [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels]

    def _chosen(self, key: str, value: object) -> np.ndarray:
        """Which levels of an axis or a column a user chose. An area may go by its name."""
        names = self._shown if key == "area" else ()
        return chosen_labels(self._levels(key)[1], value, noun(key), names, Calendar.of(self.weeks))

    def _at_age(self, position: int) -> "Data":
        """The data of one age group, with no axis of ages."""
        return replace(
            self,
            ages=(),
            _held_out=None,
            lower=self.lower[:, :, position],
            upper=self.upper[:, :, position],
            expected=self.expected[:, :, position],
            has_row=self.has_row[:, :, position],
            population=None if self.population is None else self.population[:, :, position],
            covariates={name: x[:, :, position] for name, x in self.covariates.items()},
            overall_rate=tuple(self.reference[position].tolist()) if self.rates else None,
        )

    def _over_ages(self) -> "Data":
        """The sums over the age groups, whose risks are relative to the expected counts.

        Where some groups are in the likelihood, every sum is of those alone, so that the counts
        and their offsets cover the same people.
        """
        if not self.ages:
            return self
        counted = self.in_likelihood
        wanted = counted | ~counted.any(axis=2, keepdims=True)
        shared = {
            name: explore.shared_by_ages(x, self.has_row) for name, x in self.covariates.items()
        }
        varying = {
            name: "It differs between age groups." for name in shared if shared[name] is None
        }
        people = self.population
        return replace(
            self,
            ages=(),
            _held_out=None,
            lower=explore.sum_over_ages(self.lower, counted),
            upper=explore.sum_over_ages(self.upper, counted),
            expected=explore.sum_over_ages(self.expected, wanted),
            has_row=np.asarray(self.has_row.any(axis=2)),
            population=None if people is None else explore.sum_over_ages(people, wanted),
            covariates={name: x for name, x in shared.items() if x is not None},
            unusable={**self.unusable, **varying},
            rates=False,
            has_trials=False,
            standardised=False,
            overall_rate=None,
        )

    def _cell_name(self, cell: Iterable[SupportsIndex]) -> str:
        """Name a cell by its labels, on the axes that the data have."""
        axes = zip(self._coords.items(), cell, strict=True)
        return ", ".join(
            f"{axis} {labels[n]}" for (axis, labels), n in axes if axis not in self._absent
        )

    @property
    def _absent(self) -> list[str]:
        """The axes that the table lacked, which have one made-up label."""
        has = {"area": self.has_area, "time": self.has_time, "outcome": self.has_outcome}
        return [dim for dim in has if not has[dim]]

    def _table(self, columns: Mapping[str, np.ndarray], dims: Sequence[str] = ()) -> pd.DataFrame:
        """Lay arrays out in long form, with a column for each axis that the data have."""
        dims = list(dims or self._coords)
        index = pd.MultiIndex.from_product([self._coords[dim] for dim in dims], names=dims)
        frame = pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)
        return frame.reset_index().drop(columns=self._absent, errors="ignore")

    def _spatial_dependence(self, values: np.ndarray) -> pd.DataFrame:
        """Tabulate Moran's I and Geary's C of values that have the data's shape."""
        columns = explore.spatial_dependence(values, self.neighbours)
        return self._table(columns, list(self._coords)[1:])

    def hold_out(self, *where: Mapping[str, object]) -> "Data":
        """Keep some counts aside, for the measure "excess" of `Fit.estimate`.

        They reach neither the likelihood nor any expected counts that `read_data` computed. A fit
        predicts them, and keeps them when it is saved.

        Parameters
        ----------
        *where : dict
            The cells, as for `Fit.estimate`. Several dicts give their union.

        Returns
        -------
        Data
            New data, in which those counts are missing.

        Examples
        --------
        {simulated}
        >>> before = data.hold_out({"time": slice(2023, None)})
        >>> int(before.in_likelihood.sum())
        960
        """
        if not where or not all(isinstance(each, Mapping) and each for each in where):
            raise InputError("hold_out takes dicts of cells, such as {'time': slice(2020, None)}.")
        hidden = np.zeros(self.shape, dtype=bool)
        for each in where:
            cells = np.ones(self.shape, dtype=bool)
            for key, value in each.items():
                cells &= np.append(self._chosen(key, value), False)[self._levels(key)[0]]
            hidden |= cells
        if not (hidden & self.in_likelihood).any():
            raise InputError("Those cells have no counts to hold out.")
        if not (self.in_likelihood & ~hidden).any(axis=self._besides("outcome")).all():
            raise InputError("That holds out every count of an outcome, and leaves none to fit.")
        bounds = np.array([self.lower, self.upper])
        aside = np.where(hidden, bounds, np.nan)
        if self._held_out is not None:
            aside = np.fmax(aside, self._held_out)
        lower, upper = np.where(hidden, np.nan, bounds)
        note = f"Held out of the fit: {counted(int((hidden & self.in_likelihood).sum()), 'count')}."
        kept = replace(self, lower=lower, upper=upper, _held_out=aside, notes=(*self.notes, note))
        strata = self._strata or self._cells_as_strata()
        if strata is None:
            return kept
        return replace(kept, _strata=strata)._expecting(strata.expected(np.isnan(aside[0])))

    def _cells_as_strata(self) -> Strata | None:
        """The cells, if their expected counts are their population times their group's own rate."""
        if self.population is None or self.has_reference_rates:
            return None
        people = self.population.ravel()
        counts = Counts(self.lower.ravel(), self.upper.ravel(), people, self.has_trials)
        cells = np.arange(self.lower.size)
        strata = Strata(counts, cells, cells % self.lower[0, 0].size)
        own = strata.expected(np.ones(self.shape, dtype=bool))
        return strata if np.allclose(own[own > 0], self.expected[own > 0], 1e-4, 0) else None

    def _expecting(self, expected: np.ndarray) -> "Data":
        """The data with expected counts that came from fewer counts, and their overall rates."""
        if self.ages and self.rates:  # A group with no cases left keeps its positive rate.
            expected = np.where(expected > 0, expected, self.expected)
        data = replace(self, expected=expected)
        if self.overall_rate is None or self.population is None:
            return data
        used = self.in_likelihood & (expected >= 0)
        cases, people = (np.sum(x, axis=(0, 1), where=used) for x in (expected, self.population))
        rates = np.nan_to_num(explore.ratio(cases, people))
        return replace(data, overall_rate=tuple(rates.ravel().tolist()))

    def crude(self) -> pd.DataFrame:
        """Tabulate the counts beside those expected, with no smoothing.

        Returns
        -------
        DataFrame
            Each cell's `observed` and `expected` counts, their `ratio`, and with a population the
            `rate` per person.

        Examples
        --------
        {simulated}
        >>> data.crude()[["area", "time", "outcome", "ratio"]].head(2).round(2)
          area  time    outcome  ratio
        0  D01  2015  disease_a   1.38
        1  D01  2015  disease_b   0.55
        """
        columns = {
            "observed": self.observed,
            "expected": self.expected,
            "ratio": explore.ratio(self.observed, self.expected),
        }
        if self.population is not None:
            columns["rate"] = explore.ratio(self.observed, self.population)
        return self._table(columns)

    def describe(self) -> pd.DataFrame:
        """Summarise how the counts are spread over the areas.

        A suppressed count stands at its mean given its range, as it does in `crude_correlations`
        and `autocorrelation`. A last column then says how many are `suppressed`.

        Returns
        -------
        DataFrame
            A row for each period, any age group, and outcome, with the quartiles, the extremes, the
            mean, the standard deviation, and the coefficient of variation `cv`.

        Examples
        --------
        {simulated}
        >>> data.describe().columns.tolist()
        ['time', 'outcome', 'min', 'q1', 'median', 'mean', 'q3', 'max', 'sd', 'cv']
        """
        columns = explore.spread(self._filled)
        if (is_range := self.lower < self.upper).any():
            columns["suppressed"] = is_range.sum(axis=0)
        return self._table(columns, list(self._coords)[1:])

    def crude_correlations(self) -> pd.DataFrame:
        """Summarise the correlations between the outcomes' crude ratios.

        Spatial patterns are correlated in each period, and temporal trends in each area. Age groups
        are added up first, so the ratios are standardised for age.

        Returns
        -------
        DataFrame
            A row for each pair of `outcomes` and each `pattern`, with the spread of those
            correlations. `pooled` is the correlation of the ratios over all periods, or over all
            areas.

        Examples
        --------
        {simulated}
        >>> data.crude_correlations()[["outcomes", "pattern"]]
                       outcomes   pattern
        0  disease_a, disease_b   spatial
        1  disease_a, disease_b  temporal
        """
        if self.ages:
            return self._over_ages().crude_correlations()
        return explore.correlations(
            self._filled, self.expected, self.lower == self.upper, self.outcomes
        )

    def autocorrelation(self) -> pd.DataFrame:
        """Test whether neighbours have similar crude ratios, by Moran's I and Geary's C.

        Returns
        -------
        DataFrame
            A row for each period, any age group, and outcome.
            {dependence}

        Examples
        --------
        {simulated}
        >>> print(data.autocorrelation()["moran_i"].mean() > 0)
        True
        """
        return self._spatial_dependence(explore.ratio(self._filled, self.offset))

    @property
    def plot(self) -> "DataFigures":
        """The figures that need no fit, such as `data.plot.ratios()`.

        Returns
        -------
        DataFigures
            Each of its methods draws one.

        Examples
        --------
        {simulated}
        >>> figure = data.plot.counts(by="time")
        """
        # The one import from a later folder. It waits until here, so reading needs no matplotlib.
        from mmodels_pymc.plots.crude import DataFigures

        return DataFigures(self)

    def to_frame(self) -> pd.DataFrame:
        """Lay the data out as a long table, which you can change and read again.

        Returns
        -------
        DataFrame
            The rows, with their counts, offsets and covariates. `read_data` reads it back, with
            `age="age"` if it has ages.

        Examples
        --------
        {simulated}
        >>> data.to_frame().head(2)
          area  time    outcome  observed  expected  population
        0  D01  2015  disease_a        10     7.262     36312.0
        1  D01  2015  disease_b         2     3.631     36312.0
        """
        columns = {"observed": self.observed, "expected": self.expected}
        if self.population is not None:
            columns["trials" if self.has_trials else "population"] = self.population
        others = {
            name: x
            for name, x in self.covariates.items()
            if name.casefold() not in (*self._coords, *columns)
        }
        frame = self._table({**columns, **others})
        if self.standardised:
            frame[STANDARDISED] = 1
        frame["observed"] = frame["observed"].astype("Int64")
        if (ranged := (self.lower < self.upper).ravel()).any():
            bounds = zip(self.lower.ravel()[ranged], self.upper.ravel()[ranged], strict=True)
            frame["observed"] = frame["observed"].astype(object)
            frame.loc[ranged, "observed"] = [f"{low:.0f}-{high:.0f}" for low, high in bounds]
        return frame[self.has_row.ravel()].reset_index(drop=True)

    def __repr__(self) -> str:
        return "\n".join([overview(self), *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def overview(data: Data) -> str:
    """Count what the data hold. Equal data give equal text, whatever the order of their rows."""
    graph = data.neighbours
    span = f" ({data.periods[0]} to {data.periods[-1]})" if len(data.periods) > 1 else ""
    facts: dict[str, object] = {"areas": len(data.areas), "periods": f"{len(data.periods)}{span}"}
    if data.ages:
        facts["age groups"] = f"{len(data.ages)} ({', '.join(_ends(data.ages))})"
    facts["outcomes"] = len(data.outcomes)
    if data.has_area:
        facts["neighbour pairs"] = len(graph.pairs)
        if (weights := graph.weights) is not None and len(weights):
            facts["weights"] = f"{weights.min():g} to {weights.max():g}, mean {weights.mean():g}"
        facts |= {"pieces": graph.n_pieces, "islands": (graph.degree == 0).sum()}
    lines = [f"{name + ':':<17}{value}" for name, value in facts.items()]
    cells = data._besides("outcome")
    expected = np.sum(data.expected, axis=cells, where=data.in_likelihood)
    totals = pd.DataFrame(
        {
            "observed": np.nansum(data.observed, axis=cells).astype(np.int64),
            "expected": [f"{total:.2f}" for total in expected],
            "missing": np.isnan(data.lower).sum(axis=cells),
            "suppressed": (data.lower < data.upper).sum(axis=cells),
        },
        index=[str(outcome) for outcome in data.outcomes],
    )
    return "\n".join([*lines, "", totals.sort_index().to_string()])


def _ends(labels: Sequence[str]) -> Sequence[str]:
    return labels if len(labels) < 6 else [*labels[:3], "...", labels[-1]]
