"""Which cells count, and the rows that keys put them in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, area_names, coords_of, other_axes
from mmodels_pymc.data.columns import chosen_levels, key_levels, key_name
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import Result, cached, stored_draws

type By = str | Sequence[str]
type Keys = tuple[str, ...]


def with_risks(fit: Result) -> np.ndarray:
    """The cells for which the fit has a risk."""
    return cached(fit, with_risks, lambda: ~np.isnan(stored_draws(fit)[0, 0].to_numpy()))


def that_count(fit: Result) -> np.ndarray:
    """The cells of any estimate: those with a positive offset and a risk, counted or not."""
    return (fit.data.offset > 0) & with_risks(fit)


def forecast_cells(data: Grid) -> np.ndarray:
    """The cells after their outcome's last period with counts."""
    seen = data.in_likelihood.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    return np.broadcast_to(np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] == 0, data.shape)


def latest_periods(data: Grid) -> np.ndarray:
    """The position of each outcome's last period with counts."""
    seen = data.in_likelihood.any(axis=other_axes(data, "time", "outcome"))
    return len(data.periods) - 1 - seen[::-1].argmax(axis=0)


def keys_of(data: Grid, by: By | None, *default: str) -> Keys:
    """The keys that a user keeps, or else the `default` axes that the data have, then outcome."""
    if by is None:
        by = [axis for axis in default if axis not in absent_axes(data)]
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"by must list axes or columns, such as ['time'], not {by!r}.")
    distinct = {key_name(data, name): name for name in names if name != "outcome"}
    return (*distinct.values(), "outcome")


def without(data: Grid, by: Keys, key: str) -> Keys:
    """Some keys, less one."""
    return tuple(name for name in by if key_name(data, name) != key_name(data, key))


def including(data: Grid, by: Keys, key: str) -> Keys:
    """Some keys, with one more unless they have it. The outcome stays last."""
    if without(data, by, key) != by:
        return by
    return tuple(sorted((*by, key), key=lambda name: name == "outcome"))


def axes_of(data: Grid, key: str) -> set[str]:
    """The axes along which a key varies."""
    codes = key_levels(data, key)[0]
    high = np.where(codes < 0, codes.max(), codes)
    return {axis for n, axis in enumerate(coords_of(data)) if (codes.max(n) > high.min(n)).any()}


@dataclass(frozen=True, eq=False)
class Selection:
    """The cells in which a key has one of some levels, and how a sentence names those levels."""

    key: str
    cells: np.ndarray
    text: str

    def __str__(self) -> str:
        return self.text if self.key in ("time", "outcome") else f"{self.key} {self.text}"


def select(data: Grid, key: str, value: object) -> Selection:
    """Read a label, a range with two inclusive ends, or a list of either."""
    key = key_name(data, key)
    codes, labels = key_levels(data, key)
    return _selection(
        key, codes, area_names(data) if key == "area" else labels, chosen_levels(data, key, value)
    )


def select_positions(data: Grid, axis: str, places: Sequence[int] | np.ndarray) -> Selection:
    """Select the labels at some positions on an axis."""
    codes, labels = key_levels(data, axis)
    return _selection(axis, codes, labels, np.isin(np.arange(len(labels)), places))


def _selection(key: str, codes: np.ndarray, labels: Sequence, chosen: np.ndarray) -> Selection:
    places = np.flatnonzero(chosen)
    texts = [str(labels[n]) for n in places.tolist()]
    is_run = key in ("time", "age") and len(places) > 1 and np.ptp(places) == len(places) - 1
    text = f"{texts[0]} to {texts[-1]}" if is_run else listing(texts, 5)
    return Selection(key, chosen[codes] & (codes >= 0), text)


def selections(data: Grid, where: Mapping[str, object] | None) -> tuple[Selection, ...]:
    """Read the argument `where`."""
    if where is None:
        return ()
    if not isinstance(where, Mapping):
        raise InputError(f"where must be a dict, such as {{'time': 2020}}, not {where!r}.")
    return tuple(select(data, key, value) for key, value in where.items())


def in_all(data: Grid, chosen: Iterable[Selection]) -> np.ndarray:
    """The cells that are in every one of some selections."""
    cells = np.ones(data.shape, dtype=bool)
    for selection in chosen:
        cells &= selection.cells
    return cells


@dataclass(frozen=True, eq=False)
class Rows:
    """The combinations of some keys' levels that occur among some cells, in order.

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
        """Group some cells. Those that lack a key have a row of their own, if they are `used`."""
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
        return len(self.first)

    def at_first(self, values: np.ndarray) -> np.ndarray:
        """Each row's value of an array of cells that is constant within the rows."""
        return values[np.unravel_index(self.first, self.data.shape)]

    def codes(self, key: str) -> np.ndarray:
        """Each row's level of one of its keys, which is −1 if it has none."""
        return self.at_first(key_levels(self.data, key)[0])

    def total(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Each row's sum of some values, over those of some cells that it has."""
        cells = cells & (self.of_cell >= 0)
        return np.bincount(self.of_cell[cells], values[cells], len(self))

    def keys(self) -> pd.DataFrame:
        """A column for each key, but none for the outcome of data that have no such column."""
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
