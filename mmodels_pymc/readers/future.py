"""The data with further periods, which have offsets and covariates and no counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import absent_axes, cell_name, coords_of
from mmodels_pymc.data.calendar import Calendar, following
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.grid import Grid, stratum_rates_of
from mmodels_pymc.data.labels import match
from mmodels_pymc.data.rates import StratumRates
from mmodels_pymc.data.subsets import latest, with_cells
from mmodels_pymc.errors import InputError, counted, listing, refusal, remedy
from mmodels_pymc.readers.files import Decoder
from mmodels_pymc.readers.options import OFFSETS
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.table import Table, agrees, categorical


class FutureTable:
    """A table of the next periods, joined to their cells on the keys that it has.

    A key is the column named for its axis, or else the one whose values are that axis's labels.
    If the data's labels do not tell the next `number` periods, they are the table's first new ones.
    If it has the columns of the data's `strata`, it has a row for each stratum of each cell.
    """

    def __init__(self, source: object, data: Grid, number: int, notes: list[str]) -> None:
        values, calendar = [*OFFSETS, *data.covariates, *data.map_columns], Calendar.of(data.weeks)
        decoder = Decoder(None, notes, lambda: data.areas)
        table = read_table(source, [*coords_of(data), *values], decoder)
        table = replace(table, name="the future") if table.name == "the DataFrame" else table
        self.table, self._values = table, [*filter(None, map(table.find, values))]
        self.strata, self._strata_columns = strata_in(table, data)
        periods = following(data.periods, number, data.weeks) or self._new_periods(data, number)
        self.data = replace(data, periods=periods)  # For its labels alone.
        self._keys: dict[str, str] = {}
        for axis in (axis for axis in coords_of(data) if axis not in absent_axes(data)):
            if column := table.find(axis) or self._key(axis, data, calendar):
                self._keys[axis] = column
        if "time" not in self._keys:
            text = f"No column of {table.name} has the next periods, {listing(periods)}."
            raise InputError(f"{text} Give them in one named 'time'.")
        self._rows = self._rows_of_cells(calendar)
        if {*self._values} <= {*self._keys.values()}:
            text = f"No column of {table.name} is an offset or a covariate."
            raise InputError(f"{text} Name them as in: {listing(values, 12)}.")

    def _rows_of_cells(self, calendar: Calendar) -> np.ndarray:
        """The row of each cell and stratum, or −1. Without strata, a cell is one stratum."""
        table, axes, keys = self.table, coords_of(self.data), dict(self._keys)
        if self.strata:
            axes["stratum"] = [*map(self.strata.name, range(len(self.strata.levels)))]
            keys["stratum"] = table.free_name("stratum")
            labels = pd.DataFrame({name: table.coded(name) for name in self._strata_columns})
            own = categorical(stratum_positions(self.strata, labels), axes["stratum"])
            table = table.assign({keys["stratum"]: own})
        places = np.indices([*map(len, axes.values())])
        cells = {x: categorical(own.ravel(), axes[x]) for x, own in zip(axes, places, strict=True)}
        rows = join.rows_for(pd.DataFrame(cells), table, keys, self._values, calendar)
        return rows.reshape(*self.data.shape, -1)

    def _new_periods(self, data: Grid, number: int) -> tuple[str, ...]:
        """The first `number` periods of the table that the data lack."""
        if (column := self.table.find("time")) is None:
            raise InputError(f"{self.table.lacks('time')} Give the periods that name.")
        self.table.refuse_empty(column)
        old = match(labels := self.table.levels(column), map(str, data.periods))
        if len(new := [x for x in labels if x not in old]) < number:
            raise InputError(
                f"A forecast of {counted(number, 'period')} needs as many new ones in "
                f"{self.table.name}, which has {len(new)}."
            )
        return tuple(new[:number])

    def _key(self, axis: str, data: Grid, calendar: Calendar) -> str | None:
        """The column with most of an axis's labels, unless it is a covariate of another axis."""
        table, known = self.table, coords_of(self.data)[axis]
        place = np.indices(data.shape)[list(coords_of(data)).index(axis)][data.has_row]
        unfit = [x for x, own in data.covariates.items() if not agrees(own[data.has_row], place)]
        taken = [*self._keys.values(), *map(table.find, (*coords_of(data), *OFFSETS, *unfit))]
        taken += self._strata_columns
        found = {x: join.respelt(table.levels(x), known, calendar) for x in table.others(taken)}
        fitting = [x for x, own in found.items() if 2 * len({*own.values()}) > len(known)]
        if len(fitting) > 1:
            text = f"In {table.name}, {listing(map(repr, fitting))} could each hold the {axis}."
            raise InputError(f"{text} Name the right one {axis!r}.")
        return next(iter(fitting), None)

    def amounts(self, name: str, wanted: np.ndarray) -> np.ndarray:
        """An offset in each cell and stratum. The `wanted` cells must have all of theirs."""
        table = self.table
        # People may be the same for every outcome, and no other offset is shared by several cells.
        keys = [*self._keys] if name == "expected" else [*self._keys, "outcome"]
        if absent := [x for x, own in coords_of(self.data).items() if own[1:] and x not in keys]:
            raise InputError(f"{table.lacks(absent[0])} Give the {name!r} of each {absent[0]}.")
        numbers = Numbers(table, table.require(name, "future"), self._values)
        values = numbers.amounts()
        if name == "trials" and (broken := values % 1 > 0).any():
            raise numbers.fault(broken, "is not a whole number. Correct it.")
        cells = np.append(values, np.nan)[self._rows]
        is_lacking = wanted[..., None] & np.isnan(cells)
        if self.strata:
            is_lacking &= self.strata.sizes > 0
        if len(lacking := np.argwhere(is_lacking.any(axis=-1))):
            first = cell_name(self.data, lacking[0])
            if self.strata:
                first += f", {self.strata.name(int(is_lacking[tuple(lacking[0])].argmax()))}"
            raise InputError(
                f"There is no {name!r} in {table.name} for {counted(len(lacking), 'cell')}, the "
                f"first of them {first}. Add the rows, or check their labels."
            )
        return cells

    def covariate(self, column: str, is_text: bool) -> np.ndarray:
        """A column's value in each cell, with NaN or "" where there is none."""
        if is_text:
            values = np.append(self.table.labels(column), "")
        else:
            numbers = Numbers(self.table, column, self._values)
            numbers.refuse_words("")
            values = np.append(numbers.values(), np.nan)
        has_row = self._rows >= 0
        if not agrees(values[self._rows[has_row]], np.flatnonzero(has_row) // has_row.shape[-1]):
            raise InputError("It differs between the strata of one area and period.")
        return values[self._rows.max(axis=-1)]


def extended(data: Grid, number: int, future: object, notes: list[str]) -> Grid:
    """Add some periods, with what the table `future` says of them. All else goes on as it was.

    A covariate that changes over time and is not in `future` becomes unusable.
    """
    if len(data.periods) < 2:
        raise InputError("A forecast needs several periods, and the data have one.")
    past = len(data.periods)
    table = None if future is None else FutureTable(future, data, number, notes)
    labels = table.data.periods if table else following(data.periods, number, data.weeks)
    labels = labels or tuple(f"{data.periods[-1]} + {n + 1}" for n in range(number))

    def held(values: np.ndarray) -> np.ndarray:
        known = values if values.dtype == bool else is_known(values)
        return np.concatenate([values, latest(values, known).repeat(number, axis=1)], axis=1)

    longer = with_cells(data, held, periods=(*data.periods, *labels))
    longer.lower[:, past:] = longer.upper[:, past:] = np.nan
    _set_offsets(longer, past, table, stratum_rates_of(data) is not None, notes)
    covariates, unusable = dict(longer.covariates), dict(data.unusable)
    for name in (*data.covariates, *data.map_columns):
        values = covariate_values(data, name)
        try:
            if table and (column := table.table.find(name)):
                given = table.covariate(column, is_text(values))
                covariates[name] = np.concatenate([values, given], axis=1)
            elif (is_known(values) & (values != latest(values, is_known(values)))).any():
                text = "It changes over time, so a forecast needs its next values."
                if table:
                    raise InputError(f"{text} Give them in a column of that name.")
                raise refusal(f"{text} Give them with", future="future.csv")
        except InputError as fault:  # It matters only to a model that has the covariate.
            covariates.pop(name, None)
            unusable[name] = str(fault)
    map_columns = {x: own for x, own in data.map_columns.items() if x not in covariates | unusable}
    return replace(longer, covariates=covariates, unusable=unusable, map_columns=map_columns)


def _set_offsets(
    data: Grid, past: int, table: FutureTable | None, has_strata: bool, notes: list[str]
) -> None:
    """Replace the offsets that were held from the periods before `past`, where there are others."""
    usable, wanted = [*offsets_of(data)], data.offset[:, past:] > 0
    if not (table and (listed := [*filter(table.table.find, OFFSETS)])):
        text = f"The offsets are held at their last values. Give the next {usable[0]!r} with"
        notes.append(remedy(text, future="future.csv"))
        return
    if not (parts := {name: table.amounts(name, wanted) for name in usable if name in listed}):
        raise InputError(
            f"The future has the column {listed[0]!r}, and the offset of these data comes from "
            f"{listing(map(repr, usable))}. Give that instead."
        )
    given = over_strata(parts, table.strata, notes)
    if data.population is not None and usable[0] in given:
        each = latest(each := ratio(data.expected, data.population), ~np.isnan(each))
        varies = (np.fmax.reduce(each, axis=0) > 1.01 * np.fmin.reduce(each, axis=0)).any()
        if "expected" in {*usable} - {*given} and not table.strata and (has_strata or varies):
            notes.append(
                "Each cell keeps its last expected count per person, so the mix of any strata "
                "is assumed not to change. To allow for a new mix, give the next 'expected'"
                + (", or a row to each stratum." if has_strata else ".")
            )
        data.population[:, past:] = given[usable[0]]
        given.setdefault("expected", each * given[usable[0]])
    data.expected[:, past:] = given["expected"]


def offsets_of(data: Grid) -> dict[str, np.ndarray]:
    """The data's offsets that a table of later periods may continue. Any people come first."""
    people = "trials" if data.has_trials else "population"
    offsets = {} if data.population is None else {people: data.population}
    return (
        offsets if data.rates and not data.standardised else offsets | {"expected": data.expected}
    )


def strata_in(table: Table, data: Grid) -> tuple[StratumRates | None, list[str]]:
    """The data's strata and a table's columns of them, or None and [] if it has no such column."""
    strata = stratum_rates_of(data)
    if not (strata and (columns := [*filter(None, map(table.find, strata.columns))])):
        return None, []
    if len(columns) < len(strata.columns):
        text = f"The fit has the strata {listing(strata.columns)}, and {table.name} has"
        raise InputError(f"{text} only some of those columns. Give it all of them, or none.")
    return strata, columns


def stratum_positions(strata: StratumRates, labels: pd.DataFrame) -> np.ndarray:
    """Each row's position among the fit's strata, by its `labels`. A new stratum is refused."""
    known = pd.DataFrame(strata.levels, columns=labels.columns, dtype="category")
    ours, theirs = join.cell_numbers(known, labels, Calendar())
    if ((places := pd.Index(ours).get_indexer(theirs)) < 0).any():
        new = (repr(", ".join(level)) for level in labels[places < 0].drop_duplicates().to_numpy())
        raise InputError(
            f"The fit has no stratum {listing(new)} of {listing(strata.columns)}. Write each as "
            f"one of {listing(repr(', '.join(x)) for x in strata.levels)}, or fit again with it."
        )
    return places


def over_strata(
    parts: dict[str, np.ndarray], strata: StratumRates | None, warnings: list[str]
) -> dict[str, np.ndarray]:
    """Add up offsets (*cells, stratum). With only people, the strata's rates give `expected` too.

    If the fit has no such rates, a share of a cell's people that moves by 0.005 is warned of.
    """
    totals = {
        name: np.where(np.isnan(x).all(axis=-1), np.nan, np.nansum(x, axis=-1))
        for name, x in parts.items()
    }
    if strata is None or "expected" in parts:
        return totals
    (people,) = parts.values()
    if strata.rates is not None:
        return totals | {"expected": strata.expected(people)}
    old, new = (ratio(x, np.nansum(x, axis=-1, keepdims=True)) for x in (strata.sizes, people))
    if (abs(np.nan_to_num(old) - new) > 0.005).any():
        warnings.append(
            f"The mix of {listing(strata.columns)} has changed since the fit, which is not "
            "standardised for it. Each cell's risk is taken to be that of the old mix."
        )
    return totals
