"""The values that a figure shows, laid out along their keys, and a user's choice among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import absent_axes, area_names, coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun, positions
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.plots import style
from mmodels_pymc.plots.measures import Measure


@dataclass(frozen=True)
class KeyedValues:
    """Arrays with an axis for each key. The last key is the outcome, even if it has no name.

    Attributes
    ----------
    values : dict of ndarray
        `mean`, with any other columns of a table of estimates; the `usual` value, or NaN; and
        whether a cell is `counted`.
    chosen : frozenset of str
        The keys whose labels the user chose, so that a figure shows all that are left.
    """

    data: Grid
    measure: Measure
    keys: dict[str, list]
    values: dict[str, np.ndarray]
    chosen: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls,
        data: Grid,
        measure: Measure,
        keys: Mapping[str, Sequence] | Sequence[str],
        values: Mapping[str, Any],
    ) -> "KeyedValues":
        """Lay out arrays along some keys, or some axes of the data, and then the outcomes."""
        named = keys if isinstance(keys, Mapping) else {key: coords_of(data)[key] for key in keys}
        own = {key: list(x) for key, x in named.items()}
        own["outcome"] = own.pop("outcome", coords_of(data)["outcome"])
        usual = {"ratio": 1, "listed": 1, "difference": 0, "residual": 0}.get(measure.kind, np.nan)
        shape = tuple(map(len, own.values()))
        arrays = {"usual": usual, **values, "counted": np.equal(values.get("counted", 1), 1)}
        grid = cls(data, measure, own, {n: np.broadcast_to(x, shape) for n, x in arrays.items()})
        return grid if "counted" in values else grid.counting(data.in_likelihood)

    @classmethod
    def of_table(cls, data: Grid, measure: Measure, table: pd.DataFrame) -> "KeyedValues":
        """Lay out a table whose keys come before its `mean`. Rows that it lacks are NaN."""
        names = list(table.columns)
        first, places = names.index("mean"), {}
        keys: dict[str, list] = {}
        for name in [*_needed(table, names[:first]), "outcome"]:
            if name not in table:
                places[name] = np.zeros(len(table), int)
                keys[name] = [""] if data.has_outcome else coords_of(data)[name]
            elif name in coords_of(data) and name not in absent_axes(data):
                keys[name] = coords_of(data)[name]
                places[name] = pd.Index(keys[name]).get_indexer(table[name])
            else:
                places[name], labels = pd.factorize(table[name], sort=True, use_na_sentinel=False)
                keys[name] = ["none" if pd.isna(x) else x for x in labels]
        shape = tuple(map(len, keys.values()))
        if math.prod(shape) > max(10 * data.lower.size, 10_000):
            raise InputError(f"The keys {listing(keys)} have too many combinations to draw.")
        values = {name: np.full(shape, np.nan) for name in names[first:]}
        for name, array in values.items():
            array[*places.values()] = table[name]
        return cls.of(data, measure, keys, values)

    def _axes(self) -> list[str]:
        """The keys that are whole axes of the data."""
        return [key for key, labels in self.keys.items() if labels == coords_of(self.data).get(key)]

    def _summed(self, cells: np.ndarray) -> np.ndarray:
        """Add up an array of the data's shape over the axes that are not keys."""
        axes = [axis for axis in coords_of(self.data) if axis in self._axes()]
        sums = np.sum(cells, other_axes(self.data, *axes))
        sums = sums.reshape(sums.shape + (1,) * (len(self.keys) - len(axes)))
        sums = np.moveaxis(sums, range(len(axes)), [list(self.keys).index(x) for x in axes])
        return np.broadcast_to(sums, self.values["mean"].shape)

    def counting(self, cells: np.ndarray) -> "KeyedValues":
        """Take a value as counted if any of these cells of the data lies behind it."""
        return replace(self, values=self.values | {"counted": self._summed(cells) > 0})

    def spread(self, values: np.ndarray, key: str = "age") -> np.ndarray:
        """Repeat over the other keys an array (outcome), or (`key`, outcome)."""
        if values.ndim > 1:
            others = tuple(n for n, other in enumerate(self.inner) if other != key)
            values = np.expand_dims(values, others)
        return np.broadcast_to(values, self.values["mean"].shape)

    def times(self, factor: np.ndarray | float) -> "KeyedValues":
        """Multiply the estimates by a number, or by one for each outcome and any age group."""
        names = self.values.keys() & {"mean", "sd", "lower", "upper", "median"}
        scaled = {name: self.values[name] * self.spread(np.asarray(factor)) for name in names}
        return replace(self, values=self.values | scaled)

    def about(self, usual: np.ndarray, factor: float = 1) -> "KeyedValues":
        """Set the usual value of each outcome and any age group, and scale all by a factor."""
        return replace(self, values=self.values | {"usual": self.spread(usual * factor)}).times(
            factor
        )

    def only(self, **choices: Any) -> "KeyedValues":
        """Keep the labels that a user names for each key. None stands for all."""
        grid, data = self, self.data
        arguments = {"areas" if key == "area" else key: key for key in self.keys}
        for argument, choice in choices.items():
            if choice is None:
                continue
            if argument not in arguments:
                raise unknown("key of this figure", argument, arguments)
            key = arguments[argument]
            places = positions(
                choice, self.keys[key], noun(key), area_names(data) * (key == "area")
            )
            grid = grid.choosing(key, places)
        return grid

    def choosing(self, key: str, places: Sequence[int] | np.ndarray) -> "KeyedValues":
        """Keep the positions along a key that the user chose."""
        return replace(self.take(key, places), chosen=self.chosen | {key})

    def take(self, key: str, places: Sequence[int] | np.ndarray) -> "KeyedValues":
        """Keep some positions along a key."""
        axis = list(self.keys).index(key)
        return replace(
            self,
            keys=self.keys | {key: [self.keys[key][n] for n in places]},
            values={name: x.take(places, axis) for name, x in self.values.items()},
        )

    def at_last(self, key: str) -> "KeyedValues":
        """Keep the last label of a key that has a counted value, or failing that any value."""
        values = self.along(key)
        known = ~np.isnan(values["mean"])
        merit = np.max(known * (1 + values["counted"]), axis=(1, 2))
        return self.take(key, np.flatnonzero(merit == merit.max())[-1:])

    def along(self, key: str | None) -> dict[str, np.ndarray]:
        """The values as (that key, every combination of the others, outcome)."""
        length, outcomes = len(self.keys[key]) if key else 1, len(self.keys["outcome"])
        axis = list(self.keys).index(key) if key else 0
        return {
            name: np.moveaxis(x, axis, 0).reshape(length, -1, outcomes)
            for name, x in self.values.items()
        }

    def names(self, key: str) -> list[str]:
        """What people call each label of a key."""
        if key in absent_axes(self.data) and len(self.keys[key]) == 1:
            return [""]
        shown = (
            dict(zip(self.data.areas, area_names(self.data), strict=True)) if key == "area" else {}
        )
        return [shown.get(x, str(x)) for x in self.keys[key]]

    def titles(self, *keys: str) -> list[str]:
        """Name every combination of some keys. The data's only period needs no name."""
        parts = []
        for key in keys:
            prefix = "" if key in ("area", "time", "outcome") else f"{key} "
            is_silent = key == "time" and len(self.data.periods) == 1
            most = 22 if key == "outcome" else 32
            parts.append([style.text(prefix + x, most) * (not is_silent) for x in self.names(key)])
        return [", ".join(filter(None, each)) for each in product(*parts)]

    @property
    def inner(self) -> list[str]:
        """The keys besides the outcome."""
        return list(self.keys)[:-1]

    @property
    def is_empty(self) -> bool:
        """Whether no cell has a value."""
        return bool(np.isnan(self.values["mean"]).all())

    def require_values(self) -> None:
        """Refuse to draw nothing."""
        if self.is_empty:
            lack = self.measure.missing.lower()
            raise InputError(f"There is nothing to draw, since these cells have {lack}.")

    @property
    def is_logarithmic(self) -> bool:
        """Whether an axis for the values is on the log scale, which a crude zero rules out."""
        return self.measure.kind in ("ratio", "listed") and not (self.values["mean"] <= 0).any()

    @property
    def statistic(self) -> str:
        """What to draw: "mean", or "median" if a long tail carries any mean."""
        values = self.values
        if "median" not in values or self.measure.kind == "rank":
            return "mean"
        if self.measure.kind == "difference":
            is_long = values["mean"] - values["median"] > (values["upper"] - values["lower"]) / 4
            return "median" if is_long.any() else "mean"
        return style.typical(values, np.nan_to_num(values["usual"], nan=1))


def _needed(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Some keys besides the outcome, less any that another settles, as an area does its region."""
    kept = [key for key in keys if key != "outcome"]
    for key in [key for key in kept if key not in ("area", "time", "age")]:
        others = [other for other in kept if other != key]
        if others and len(table[others].drop_duplicates()) == len(table[kept].drop_duplicates()):
            kept = others
    return kept
