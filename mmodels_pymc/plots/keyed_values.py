"""The values that a figure shows, laid out along their keys, and a user's choice among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mmodels_pymc.data.axes import absent_axes, area_names, coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import noun, positions
from mmodels_pymc.errors import InputError, listing, unknown
from mmodels_pymc.plots import style
from mmodels_pymc.plots.labels import joined
from mmodels_pymc.plots.scales import ColourKey, ValueScale
from mmodels_pymc.results.summaries import long_tailed


@dataclass(frozen=True)
class KeyedValues:
    """Arrays with an axis for each key. The last key is the outcome, even if it has no name.

    Attributes
    ----------
    values : dict of ndarray
        `mean`, with any other columns of a table of estimates; the `usual` value, or NaN; and
        whether a value is `counted`, that is, rests on counts and not on prediction alone.
    chosen : frozenset of str
        The keys whose labels the user chose, so that a figure shows all that are left.
    """

    data: Grid
    scale: ValueScale
    keys: dict[str, list]
    values: dict[str, np.ndarray]
    chosen: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls,
        data: Grid,
        scale: ValueScale,
        keys: Mapping[str, Sequence] | Sequence[str],
        values: Mapping[str, ArrayLike],
    ) -> "KeyedValues":
        """Lay out arrays along some keys, or some axes of the data, and then the outcomes."""
        named = keys if isinstance(keys, Mapping) else {key: coords_of(data)[key] for key in keys}
        own = {key: list(x) for key, x in named.items()}
        own["outcome"] = own.pop("outcome", coords_of(data)["outcome"])
        usual = {"ratio": 1, "listed": 1, "difference": 0, "residual": 0}.get(scale.kind, np.nan)
        if data.has_values and scale.marked == ValueScale.marked:
            scale = replace(scale, marked="No observed value, so predicted")
        shape = tuple(map(len, own.values()))
        arrays = {"usual": usual, **values, "counted": np.equal(values.get("counted", 1), 1)}
        keyed = cls(data, scale, own, {n: np.broadcast_to(x, shape) for n, x in arrays.items()})
        return keyed if "counted" in values else keyed.counting(data.in_likelihood)

    @classmethod
    def of_table(cls, data: Grid, scale: ValueScale, table: pd.DataFrame) -> "KeyedValues":
        """Lay out a table whose keys come before its `mean`. Rows that it lacks are NaN."""
        names = list(table.columns)
        first, places = names.index("mean"), {}
        keys: dict[str, list] = {}
        for name in [*_independent_keys(table, names[:first]), "outcome"]:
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
        return cls.of(data, scale, keys, values)

    @property
    def whole_axes(self) -> list[str]:
        """The keys that are axes of the data, with all their labels."""
        return [
            axis for axis, labels in coords_of(self.data).items() if self.keys.get(axis) == labels
        ]

    def counting(self, cells: np.ndarray) -> "KeyedValues":
        """Set `counted` for each value, by whether it pools any of these cells of the data."""
        axes = self.whole_axes
        found = np.any(cells, other_axes(self.data, *axes))
        found = found.reshape(found.shape + (1,) * (len(self.keys) - len(axes)))
        found = np.moveaxis(found, range(len(axes)), [list(self.keys).index(x) for x in axes])
        return self.with_columns(counted=np.broadcast_to(found, self.values["mean"].shape))

    def with_columns(self, **columns: np.ndarray) -> "KeyedValues":
        """Add or replace some of the arrays."""
        return replace(self, values=self.values | columns)

    def repeated(self, values: np.ndarray, key: str = "age") -> np.ndarray:
        """Broadcast an array by outcome, or by `key` and outcome, over all the keys."""
        if values.ndim > 1:
            others = tuple(n for n, other in enumerate(self.other_keys) if other != key)
            values = np.expand_dims(values, others)
        return np.broadcast_to(values, self.values["mean"].shape)

    def times(self, factor: np.ndarray | float) -> "KeyedValues":
        """Multiply the estimates by a number, or by one for each outcome and any age group."""
        names = self.values.keys() & {"mean", "sd", "lower", "upper", "median"}
        scaled = {name: self.values[name] * self.repeated(np.asarray(factor)) for name in names}
        return self.with_columns(**scaled)

    def minus(self, usual: np.ndarray) -> "KeyedValues":
        """Subtract the usual value of each outcome and any age group, which becomes 0."""
        names = self.values.keys() & {"mean", "lower", "upper", "median"}
        shifted = {name: self.values[name] - self.repeated(usual) for name in names}
        return self.with_columns(**shifted, usual=self.repeated(np.zeros(1)))

    def about(self, usual: np.ndarray, factor: float = 1) -> "KeyedValues":
        """Set the usual value of each outcome and any age group, and scale all by a factor."""
        return self.with_columns(usual=self.repeated(usual * factor)).times(factor)

    def only(self, **choices: object) -> "KeyedValues":
        """Keep the labels that a user names for each key. None stands for all."""
        keyed = self
        arguments = {"areas" if key == "area" else key: key for key in self.keys}
        for argument, choice in choices.items():
            if choice is None:
                continue
            if argument not in arguments:
                raise unknown("key of this figure", argument, arguments)
            key = arguments[argument]
            aliases = area_names(self.data) if key == "area" else ()
            keyed = keyed.choosing(key, positions(choice, self.keys[key], noun(key), aliases))
        return keyed

    def choosing(self, key: str, places: Sequence[int] | np.ndarray) -> "KeyedValues":
        """Keep some positions along a key, and record that the user chose them."""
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

    def thinned(self, whole: str, most: int, kept: int) -> tuple["KeyedValues", str]:
        """Cut the keys that the user left open, but `whole`, if they make over `most` panels.

        The last such key keeps `kept` evenly spaced labels, and each other one its last label with
        counts. Also return a note of what is shown, such as "5 of 20 periods".
        """
        free = [key for key in self.other_keys if key != whole and key not in self.chosen]
        free = sorted((key for key in free if len(self.keys[key]) > 1), key=lambda x: x != "time")
        keyed, notes = self, []
        for key in free:
            if math.prod(len(keyed.keys[other]) for other in free) <= most:
                break
            length = len(keyed.keys[key])
            places = np.arange(length) if keyed.scale.kind == "listed" else keyed.known(key)
            spaced = places[np.unique(np.linspace(0, len(places) - 1, kept).round()).astype(int)]
            keyed = keyed.take(key, spaced) if key == free[-1] else keyed.at_last(key)
            if len(keyed.keys[key]) < length:
                notes.append(f"{len(keyed.keys[key])} of {length:,} {noun(key)}s")
        return keyed, " and ".join(notes)

    def along(self, key: str | None) -> dict[str, np.ndarray]:
        """The values as (that key, every combination of the others, outcome)."""
        length, outcomes = len(self.keys[key]) if key else 1, len(self.keys["outcome"])
        axis = list(self.keys).index(key) if key else 0
        return {
            name: np.moveaxis(x, axis, 0).reshape(length, -1, outcomes)
            for name, x in self.values.items()
        }

    def names(self, key: str) -> list[str]:
        """The text for each label of a key, with areas under their names."""
        if key in absent_axes(self.data) and len(self.keys[key]) == 1:
            return [""]
        shown = dict(zip(self.data.areas, area_names(self.data), strict=True))
        return [shown[x] if key == "area" else str(x) for x in self.keys[key]]

    def titles(self, *keys: str) -> list[str]:
        """Name every combination of some keys. The data's only period needs no name."""
        parts = []
        for key in keys:
            if key != "time" or len(self.data.periods) > 1:
                prefix = "" if key in ("area", "time", "outcome") else f"{key} "
                most = 22 if key == "outcome" else 32
                parts.append([style.text(prefix + x, most) for x in self.names(key)])
        return [joined(*each) for each in product(*parts)]

    @property
    def sole_outcome(self) -> str:
        """The outcome's name for a heading, or nothing if there are several."""
        return self.titles("outcome")[0] if len(self.keys["outcome"]) == 1 else ""

    def known(self, key: str) -> np.ndarray:
        """The positions along a key that have any value."""
        others = tuple(n for n, other in enumerate(self.keys) if other != key)
        return np.flatnonzero(~np.isnan(self.values["mean"]).all(axis=others))

    @property
    def other_keys(self) -> list[str]:
        """The keys besides the outcome."""
        return list(self.keys)[:-1]

    @property
    def is_empty(self) -> bool:
        """Whether no cell has a value."""
        return bool(np.isnan(self.values["mean"]).all())

    def require_values(self) -> None:
        """Raise InputError if no cell has a value."""
        if self.is_empty:
            lack = self.scale.missing.lower()
            raise InputError(f"There is nothing to draw, since these cells have {lack}.")

    @property
    def is_logarithmic(self) -> bool:
        """Whether an axis for the values is on the log scale, which a crude zero rules out."""
        has_zero = (self.values["mean"] <= 0).any() or (self.values["usual"] == 0).any()
        return self.scale.kind in ("ratio", "listed") and not has_zero

    @property
    def statistic(self) -> str:
        """What to draw: "mean", or "median" if a long tail carries any mean."""
        values = self.values
        if "median" not in values or self.scale.kind == "rank":
            return "mean"
        mean, median = values["mean"], values["median"]
        if self.scale.kind == "difference":
            is_long = mean - median > (values["upper"] - values["lower"]) / 4
        else:
            is_long = long_tailed(mean, median, np.nan_to_num(values["usual"], nan=1))
        return "median" if is_long.any() else "mean"

    def colour_keys(self) -> list[ColourKey]:
        """Each outcome's colours, which they share unless their sizes or usual values differ."""
        scale = replace(self.scale, label=self.scale.label_for(self.statistic))
        values, usual = self.values[self.statistic], self.values["usual"]
        outcomes = range(usual.shape[-1])
        if scale.is_per_outcome or (np.ptp(usual, axis=-1) > 0).any():
            return [ColourKey.of(scale, values[..., j], constant(usual[..., j])) for j in outcomes]
        return [ColourKey.of(scale, values, constant(usual))] * len(outcomes)


def constant(values: np.ndarray) -> float:
    """The one value that an array holds everywhere, or NaN if its values differ."""
    return float(values.flat[0]) if np.ptp(values) == 0 else np.nan


def _independent_keys(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """The keys but the outcome, less any that the others determine, as an area does its region."""
    kept = [key for key in keys if key != "outcome"]
    for key in [key for key in kept if key not in ("area", "time", "age")]:
        others = [other for other in kept if other != key]
        if others and len(table[others].drop_duplicates()) == len(table[kept].drop_duplicates()):
            kept = others
    return kept
