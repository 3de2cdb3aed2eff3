"""A table of the offsets and covariates of periods to come."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.ages import respelt
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.labels import Label, match
from mmodels_pymc.data.tables.formats import read_table
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.roles import OFFSETS
from mmodels_pymc.data.tables.rows import agrees
from mmodels_pymc.data.tables.timeline import timeline
from mmodels_pymc.errors import InputError, counted, listing


class FutureTable:
    """Its rows, joined to the cells on the keys that it has. Those of other cells are passed over.

    A key is the column named for its axis, or else the one whose values are that axis's labels.
    Without `periods`, the first `number` in the table that the data lack are the next.
    """

    def __init__(
        self,
        source: object,
        data: Data,
        periods: tuple[Label, ...] | None,
        number: int,
        notes: list[str],
    ) -> None:
        values = [*OFFSETS, *data.covariates, *data.map_columns]
        table = read_table(source, [*data._coords, *values], notes, labels=lambda: data.areas)
        self.table = replace(table, name="the future") if table.name == "the DataFrame" else table
        self._values = [column for name in values if (column := table.find(name))]
        self.numbers = Numbers(self.table, self._values, None)
        self.periods = periods or self._listed_periods(data, number)
        self.data = replace(data, periods=self.periods)  # For its labels alone.
        self._keys: dict[str, str] = {}
        for axis in (axis for axis in data._coords if axis not in data._absent):
            if column := self.table.find(axis) or self._key(axis, data):
                self._keys[axis] = column
        self.rows = self._rows()
        if not {*self._values} - {*self._keys.values()}:
            raise InputError(
                f"No column of {self.table.name} is an offset or a covariate. Name them as in: "
                f"{listing(values, 12)}."
            )

    def _listed_periods(self, data: Data, number: int) -> tuple[Label, ...]:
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

    def _places(self, axis: str, column: str) -> np.ndarray:
        """Each row's position along an axis, or −1."""
        coded, known = self.table.coded(column), [str(x) for x in self.data._coords[axis]]
        labels = list(coded.categories)
        spelt = respelt(labels, known) if axis == "age" else {}
        with suppress(InputError):
            if axis == "time" and (line := timeline(labels, None, [])):
                spelt = {x: str(line.write(n)) for x, n in zip(labels, line.places, strict=True)}
        found, place = spelt | match(labels, known), {label: n for n, label in enumerate(known)}
        return np.array([place.get(found.get(label, ""), -1) for label in labels])[coded.codes]

    def _key(self, axis: str, data: Data) -> str | None:
        """The column with most of an axis's labels. A covariate that varies otherwise is none."""
        place = np.indices(data.shape)[list(data._coords).index(axis)][data.has_row]
        unfit = [x for x, own in data.covariates.items() if not agrees(own[data.has_row], place)]
        taken = {*self._keys.values(), *map(self.table.find, (*data._coords, *OFFSETS, *unfit))}
        size = len(self.data._coords[axis])
        others = (x for x in self.table.frame.columns if x not in taken)
        fitting = [x for x in others if 2 * len({*self._places(axis, x)} - {-1}) > size]
        if len(fitting) > 1:
            raise InputError(
                f"In {self.table.name}, {listing(map(repr, fitting))} could each hold the {axis}. "
                f"Name the right one {axis!r}."
            )
        return next(iter(fitting), None)

    def _rows(self) -> np.ndarray:
        """The row of each cell, or −1."""
        keys = self._keys
        others = {*self.table.frame.columns} - {*keys.values(), *self._values}
        if "time" not in keys:
            raise InputError(
                f"No column of {self.table.name} has the next periods, {listing(self.periods)}. "
                "Give them in one named 'time'."
            )
        places = np.array([self._places(axis, column) for axis, column in keys.items()])
        used = np.flatnonzero((places >= 0).all(axis=0))
        shape = [len(self.data._coords[axis]) for axis in keys]
        cells = np.ravel_multi_index(places[:, used], shape)
        if (repeated := pd.Index(cells).duplicated()).any():
            unused = f" These columns are not keys: {listing(sorted(others))}." * bool(others)
            raise InputError(
                f"The {' and '.join(keys)} in {self.table.where(used[repeated.argmax()])} came "
                f"before.{unused} Give one row for each {' and '.join(self.data._coords)}."
            )
        rows = np.full(shape, -1)
        rows.flat[cells] = used
        return np.broadcast_to(np.expand_dims(rows, self.data._besides(*keys)), self.data.shape)

    def has(self, name: str) -> bool:
        """Whether it has a column."""
        return self.table.find(name) is not None

    def amounts(self, name: str, wanted: np.ndarray) -> np.ndarray:
        """An offset in each cell. The `wanted` cells must have one."""
        sizes = zip(self.data._coords, self.data.shape, strict=True)
        # People may be the same for every outcome, and no other offset is shared by several cells.
        shared = ("outcome",) * (name != "expected")
        for axis in (x for x, size in sizes if size > 1 and x not in (*self._keys, *shared)):
            raise InputError(f"{self.table.lacks(axis)} Give the {name!r} of each {axis}.")
        column = self.table.require(name, "future")
        values = self.numbers.amounts(column)
        if name == "trials" and (broken := values % 1 > 0).any():
            raise self.numbers.fault(column, broken, "is not a whole number. Correct it.")
        cells = np.append(values, np.nan)[self.rows]
        if (lacking := wanted & np.isnan(cells)).any():
            raise InputError(
                f"There is no {name!r} in {self.table.name} for "
                f"{counted(int(lacking.sum()), 'cell')}, the first of them "
                f"{self.data._cell_name(np.argwhere(lacking)[0])}. Add the rows, or check their "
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
