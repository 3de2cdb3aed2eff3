"""Which cells count, and the rows that keys put them in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, area_names, coords_of, other_axes
from mmodels_pymc.data.columns import chosen_levels, key_levels, key_name, outcome_columns
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.draws import storage
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import Result, once_per_fit, stored_draws

type By = str | Sequence[str]
type Keys = tuple[str, ...]


@once_per_fit
def with_risks(fit: Result) -> np.ndarray:
    """A mask of the cells in which the fit has a risk. One that lacks a covariate has none."""
    return ~np.isnan(storage.read(stored_draws(fit)[0, 0].to_numpy()))


def eligible_cells(fit: Result) -> np.ndarray:
    """A mask of the cells that estimates use: with a positive offset and a risk, counted or not."""
    return (fit.data.offset > 0) & with_risks(fit)


def forecast_cells(data: Grid) -> np.ndarray:
    """A mask of the cells that lie after their outcome's last period with counts."""
    seen = data.in_likelihood.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    return np.broadcast_to(np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] == 0, data.shape)


def latest_periods(data: Grid) -> np.ndarray:
    """The position of each outcome's last period with counts."""
    seen = data.in_likelihood.any(axis=other_axes(data, "time", "outcome"))
    return len(data.periods) - 1 - seen[::-1].argmax(axis=0)


def keys_of(data: Grid, by: By | None, *default: str) -> Keys:
    """Read the argument `by`, or take the `default` axes that the data have. Add "outcome" last."""
    if by is None:
        by = [axis for axis in default if axis not in absent_axes(data)]
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"by must list axes or columns, such as ['time'], not {by!r}.")
    distinct = {key_name(data, name): name for name in names if name != "outcome"}
    return (*distinct.values(), "outcome")


def without(data: Grid, by: Keys, key: str) -> Keys:
    """Return the keys `by` with `key` left out, however it is spelled.

    If `key` is one of the columns that make the outcomes, the others take the place of "outcome".
    """
    if key_name(data, key) in outcome_columns(data) and "outcome" in by:
        by = reduce(partial(including, data), outcome_columns(data), by)
        by = without(data, by, "outcome")
    return tuple(name for name in by if key_name(data, name) != key_name(data, key))


def including(data: Grid, by: Keys, key: str) -> Keys:
    """Return the keys `by` with `key` added, unless it is among them. "outcome" stays last."""
    if key_name(data, key) in (key_name(data, name) for name in by):
        return by
    return tuple(sorted((*by, key), key=lambda name: name == "outcome"))


def axes_of(data: Grid, *keys: str) -> set[str]:
    """The axes of the grid along which any key's level changes, such as {"area"} for a region."""
    found = set[str]()
    for key in keys:
        codes = key_levels(data, key)[0]
        high = np.where(codes < 0, codes.max(), codes)
        found |= {x for n, x in enumerate(coords_of(data)) if (codes.max(n) > high.min(n)).any()}
    return found


@dataclass(frozen=True, eq=False)
class Selection:
    """The cells in which a key has one of some levels, and how a sentence names those levels."""

    key: str
    cells: np.ndarray
    text: str

    def __str__(self) -> str:
        """The levels as a sentence names them, such as "2015 to 2019" or "region north"."""
        return self.text if self.key in ("time", "outcome") else f"{self.key} {self.text}"


def select(data: Grid, key: str, value: object) -> Selection:
    """Select the cells in which a key has a `value`: a label, a slice, or a list of either."""
    key = key_name(data, key)
    return select_positions(data, key, np.flatnonzero(chosen_levels(data, key, value)))


def select_positions(data: Grid, key: str, places: Sequence[int] | np.ndarray) -> Selection:
    """Select the cells at some positions among a key's levels, named as in "2015 to 2019"."""
    (codes, labels), places = key_levels(data, key), np.unique(places)
    names = area_names(data) if key == "area" else labels
    texts = [str(names[n]) for n in places.tolist()]
    is_run = key in ("time", "age") and len(places) > 1 and np.ptp(places) == len(places) - 1
    text = f"{texts[0]} to {texts[-1]}" if is_run else listing(texts, 5)
    return Selection(key, np.isin(codes, places), text)


def selections(data: Grid, where: Mapping[str, object] | None) -> tuple[Selection, ...]:
    """Read the argument `where` as a `Selection` for each of its keys."""
    if where is None:
        return ()
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dict, such as {{'time': 2020}}, not {where!r}.")
    return tuple(select(data, key, value) for key, value in where.items())


def in_all(data: Grid, chosen: Iterable[Selection]) -> np.ndarray:
    """A mask of the cells that are in every one of some selections."""
    cells = np.ones(data.shape, dtype=bool)
    for selection in chosen:
        cells &= selection.cells
    return cells


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table: the combinations of the levels of the keys `by` that occur, in order.

    Attributes
    ----------
    of_cell : ndarray
        Each cell's row, or −1.
    first : ndarray
        Each row's first cell, as a flat index.
    """

    data: Grid
    by: Keys
    of_cell: np.ndarray
    first: np.ndarray

    @classmethod
    def of(cls, data: Grid, by: Keys, cells: np.ndarray, used: np.ndarray) -> "Rows":
        """Group `cells` by some keys. Those with no level of a key form rows too, if `used`."""
        joint, is_keyed = np.zeros(data.shape, dtype=int), np.ones(data.shape, dtype=bool)
        for key in by:
            codes, labels = key_levels(data, key)
            is_keyed &= codes >= 0
            joint = joint * (len(labels) + 1) + codes % (len(labels) + 1)
            if joint.max() > data.lower.size:  # Number them afresh, so that they cannot overflow.
                joint = np.unique(joint, return_inverse=True)[1].reshape(data.shape)
        listed, of_cell = cells & (is_keyed | used), np.full(data.shape, -1)
        _, first, of_cell[listed] = np.unique(joint[listed], return_index=True, return_inverse=True)
        return cls(data, by, of_cell, np.flatnonzero(listed)[first])

    def __len__(self) -> int:
        """The number of rows in the table."""
        return len(self.first)

    def at_first(self, values: np.ndarray) -> np.ndarray:
        """Read an array of cells, which is constant within each row, as a value for each row."""
        return values[np.unravel_index(self.first, self.data.shape)]

    def codes(self, key: str) -> np.ndarray:
        """Each row's level of one of its keys, which is −1 if it has none."""
        return self.at_first(key_levels(self.data, key)[0])

    def total(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Sum an array of cells within each row, over the masked `cells` alone."""
        cells = cells & (self.of_cell >= 0)
        return np.bincount(self.of_cell[cells], values[cells], len(self))

    def keys(self) -> pd.DataFrame:
        """A table of the rows' labels, with no column for the outcome if the data had none."""
        columns = {}
        for key in self.by:
            if key != "outcome" or self.data.has_outcome:
                codes, labels = key_levels(self.data, key)
                columns[key] = pd.Series(labels).reindex(self.at_first(codes)).to_numpy()
        return pd.DataFrame(columns, index=range(len(self)))

    def name(self, row: int) -> str:
        """Name a row by its keys, as in "area Leeds, time 2020"."""
        keys = self.keys().astype(object).iloc[row]
        if "area" in keys:
            keys["area"] = area_names(self.data)[self.codes("area")[row]]
        return ", ".join(f"{key} {label}" for key, label in keys.items()) or "the whole"
