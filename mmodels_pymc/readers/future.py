"""The data with further periods, which have offsets and covariates and no counts."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import absent_axes, cell_name, coords_of
from mmodels_pymc.data.calendar import Calendar, following
from mmodels_pymc.data.columns import covariate_values
from mmodels_pymc.data.covariates import is_known, is_text
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.data.subsets import latest, over_periods
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.roles import OFFSETS
from mmodels_pymc.readers.tables.rows import agrees
from mmodels_pymc.readers.tables.rows import axis as categorical


class FutureTable:
    """Its rows, joined to the cells on the keys that it has. Those of other cells are passed over.

    A key is the column named for its axis, or else the one whose values are that axis's labels.
    Without `periods`, the first `number` in the table that the data lack are the next.
    """

    def __init__(
        self,
        source: object,
        data: Grid,
        periods: tuple[Label, ...] | None,
        number: int,
        notes: list[str],
    ) -> None:
        values = [*OFFSETS, *data.covariates, *data.map_columns]
        table = read_table(source, [*coords_of(data), *values], notes, labels=lambda: data.areas)
        self.table = replace(table, name="the future") if table.name == "the DataFrame" else table
        self._values = [column for name in values if (column := table.find(name))]
        self.numbers = Numbers(self.table, self._values, None)
        self.periods = periods or self._listed_periods(data, number)
        self.data = replace(data, periods=self.periods)  # For its labels alone.
        self._calendar = Calendar.of(data.weeks)
        self._keys: dict[str, str] = {}
        for axis in (axis for axis in coords_of(data) if axis not in absent_axes(data)):
            if column := self.table.find(axis) or self._key(axis, data):
                self._keys[axis] = column
        self.rows = self._rows()
        if not {*self._values} - {*self._keys.values()}:
            raise InputError(
                f"No column of {self.table.name} is an offset or a covariate. Name them as in: "
                f"{listing(values, 12)}."
            )

    def _listed_periods(self, data: Grid, number: int) -> tuple[Label, ...]:
        if (column := self.table.find("time")) is None:
            raise InputError(f"{self.table.lacks('time')} Give the periods that name.")
        labels = dict.fromkeys(self.table.labels(column))
        old = match(labels, map(str, data.periods))
        new = [x for x in labels if x not in old]
        if len(new) < number:
            raise InputError(
                f"A forecast of {counted(number, 'period')} needs as many new ones in "
                f"{self.table.name}, which has {len(new)}."
            )
        return tuple(new[:number])

    def _key(self, axis: str, data: Grid) -> str | None:
        """The column with most of an axis's labels. A covariate that varies otherwise is none."""
        place = np.indices(data.shape)[list(coords_of(data)).index(axis)][data.has_row]
        unfit = [x for x, own in data.covariates.items() if not agrees(own[data.has_row], place)]
        taken = {*self._keys.values(), *map(self.table.find, (*coords_of(data), *OFFSETS, *unfit))}
        known = coords_of(self.data)[axis]
        others = (x for x in self.table.frame.columns if x not in taken)
        found = {x: join.positions(self.table.coded(x), known, self._calendar) for x in others}
        fitting = [x for x, own in found.items() if 2 * len({*own} - {-1}) > len(known)]
        if len(fitting) > 1:
            raise InputError(
                f"In {self.table.name}, {listing(map(repr, fitting))} could each hold the {axis}. "
                f"Name the right one {axis!r}."
            )
        return next(iter(fitting), None)

    def _rows(self) -> np.ndarray:
        """The row of each cell, or −1."""
        if "time" not in self._keys:
            raise InputError(
                f"No column of {self.table.name} has the next periods, {listing(self.periods)}. "
                "Give them in one named 'time'."
            )
        places = np.indices(self.data.shape).reshape(len(self.data.shape), -1)
        axes = zip(coords_of(self.data).items(), places, strict=True)
        cells = {name: categorical(own, labels) for (name, labels), own in axes}
        rows = join.rows_for(cells, self.table, self._keys, self._values, self._calendar)
        return rows.reshape(self.data.shape)

    def has(self, name: str) -> bool:
        """Whether it has a column."""
        return self.table.find(name) is not None

    def amounts(self, name: str, wanted: np.ndarray) -> np.ndarray:
        """An offset in each cell. The `wanted` cells must have one."""
        sizes = zip(coords_of(self.data), self.data.shape, strict=True)
        # People may be the same for every outcome, and no other offset is shared by several cells.
        shared = () if name == "expected" else ("outcome",)
        if absent := [x for x, size in sizes if size > 1 and x not in (*self._keys, *shared)]:
            raise InputError(
                f"{self.table.lacks(absent[0])} Give the {name!r} of each {absent[0]}."
            )
        column = self.table.require(name, "future")
        values = self.numbers.amounts(column)
        if name == "trials" and (broken := values % 1 > 0).any():
            raise self.numbers.fault(column, broken, "is not a whole number. Correct it.")
        cells = np.append(values, np.nan)[self.rows]
        if (lacking := wanted & np.isnan(cells)).any():
            raise InputError(
                f"There is no {name!r} in {self.table.name} for "
                f"{counted(int(lacking.sum()), 'cell')}, the first of them "
                f"{cell_name(self.data, np.argwhere(lacking)[0])}. Add the rows, or check their "
                "labels."
            )
        return cells

    def covariate(self, name: str, is_text: bool) -> np.ndarray:
        """A covariate in each cell, with NaN or "" where there is none."""
        column = self.table.require(name, "future")
        if is_text:
            return np.append(np.asarray(self.table.coded(column), dtype=object), "")[self.rows]
        for rows in self.numbers.words(column).values():
            raise self.numbers.fault(column, int(rows[0]), "is not a number. Correct it.")
        return np.append(self.numbers.values(column), np.nan)[self.rows]


def extended(data: Grid, number: int, future: object, notes: list[str]) -> Grid:
    """Add some periods, with what the table `future` says of them. All else goes on as it was.

    A covariate that changes over time and is not in `future` becomes unusable.
    """
    if len(data.periods) < 2:
        raise InputError("A forecast needs several periods, and the data have one.")
    labels, past = following(data.periods, number, data.weeks), len(data.periods)
    table = None if future is None else FutureTable(future, data, labels, number, notes)
    labels = table.periods if table else labels
    labels = labels or tuple(f"{data.periods[-1]} + {n + 1}" for n in range(number))

    def held(values: np.ndarray) -> np.ndarray:
        known = values if values.dtype == bool else is_known(values)
        return np.concatenate([values, latest(values, known).repeat(number, axis=1)], axis=1)

    longer = over_periods(data, (*data.periods, *labels), held)
    longer.lower[:, past:] = longer.upper[:, past:] = np.nan
    _set_offsets(longer, past, table, notes)
    covariates, unusable = dict(longer.covariates), dict(data.unusable)
    for name in (*data.covariates, *data.map_columns):
        values = covariate_values(data, name)
        try:
            if table and table.has(name):
                given = table.covariate(name, is_text(values))
                covariates[name] = np.concatenate([values, given], axis=1)
            elif (is_known(values) & (values != latest(values, is_known(values)))).any():
                text = "It changes over time, so a forecast needs its next values. Give them with"
                raise InputError(remedy(text, future="future.csv"))
        except InputError as fault:  # It matters only to a model that has the covariate.
            covariates.pop(name, None)
            unusable[name] = str(fault)
    map_columns = {
        name: x for name, x in data.map_columns.items() if name not in covariates | unusable
    }
    return replace(longer, covariates=covariates, unusable=unusable, map_columns=map_columns)


def _set_offsets(data: Grid, past: int, table: FutureTable | None, notes: list[str]) -> None:
    """Replace the offsets that were held from the periods before `past`, where there are others."""
    expected, wanted = data.expected[:, past:], data.offset[:, past:] > 0
    people = "trials" if data.has_trials else "population"
    usable = [people] * (data.population is not None)
    usable += ["expected"] * (not data.rates or data.standardised)
    given = {name: table.amounts(name, wanted) for name in usable if table and table.has(name)}
    if table and not given and (idle := [*filter(table.has, OFFSETS)]):
        raise InputError(
            f"The future has the column {idle[0]!r}, and the offset of these data comes from "
            f"{listing(map(repr, usable))}. Give that instead."
        )
    if not given:
        text = f"The offsets are held at their last values. Give the next {usable[0]!r} with"
        notes.append(remedy(text, future="future.csv"))
    if people in given:
        assert data.population is not None
        each = latest(each := ratio(data.expected, data.population), ~np.isnan(each))
        expected[:], data.population[:, past:] = each * given[people], given[people]
    if "expected" in given:
        expected[:] = given["expected"]
