"""What joining a table to a map gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_labels
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, listing, remedy
from mmodels_pymc.readers.maps.attributes import as_text, column_named
from mmodels_pymc.readers.maps.matching import TableAreas, best_columns, numbers_the_rows

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True)
class Geography:
    """The areas in sorted order, with their graph and shapes.

    Attributes
    ----------
    rows : ndarray
        The area of each row of the table, or -1 if the row is dropped.
    spellings : dict
        The area of each of the table's labels.
    attributes : DataFrame
        The map's rows. The index has the position of each row's `area`, and its `label` before
        any recoding.
    """

    areas: tuple[str, ...]
    neighbours: Neighbours
    geometry: "GeoSeries | None"
    rows: np.ndarray
    spellings: dict[str, int]
    attributes: pd.DataFrame

    def locate(self, labels: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """The area of each row of a second table, or -1.

        It may spell the areas as the first table does, or as any column of the map does.
        """
        own = self.attributes.index.get_level_values("area")
        sources = {"": self.spellings | {area: n for n, area in enumerate(self.areas)}}
        for name, values in as_text(self.attributes).items():
            area_of = dict(zip(values, own, strict=True))
            is_label = all(area_of[x] == n for x, n in zip(values, own, strict=True))
            if is_label and not numbers_the_rows(values):
                sources[name] = area_of
        second = TableAreas(labels, cells)
        columns = {name: np.array(list(x), dtype=object) for name, x in sources.items()}
        name, matches = next(iter(best_columns(second, columns).items()))
        found = [sources[name][matches[x]] if x in matches else -1 for x in second.labels]
        return np.array(found, dtype=int)[second.codes]

    def column(self, name: str, add: bool = False) -> pd.Series:
        """A column of the map, with a value for each area.

        An area's polygons must agree, unless their values `add` up.
        """
        values = self.attributes[column_named(self.attributes, name, "population")]
        values = values[as_labels(values) != ""]
        is_part = values.index.get_level_values("area").duplicated(keep=False)
        joined = values[~is_part].droplevel("label")
        if is_part.any():
            combine = self._sum if add else self._common
            joined = pd.concat([joined, values[is_part].groupby("area").agg(combine)])
        return joined.reindex(range(len(self.areas))).set_axis(list(self.areas)).rename(values.name)

    def _common(self, parts: pd.Series) -> object:
        if parts.nunique() > 1:
            raise self._fault(parts, "differs between", f"They have {listing(parts.unique(), 3)}.")
        return parts.iloc[0]

    def _sum(self, parts: pd.Series) -> float:
        numbers = pd.to_numeric(parts, errors="coerce")
        if numbers.isna().any():
            raise self._fault(parts, "is not a plain number in", "It cannot be added up.")
        for _, own in numbers.groupby("label"):
            if len(own) > 1 and own.nunique() == 1 and own.any():
                raise self._fault(parts, "is the same in", "It may be each part's or the whole's.")
        return numbers.sum()

    def _fault(self, parts: pd.Series, verb: str, reason: str) -> InputError:
        return InputError(
            remedy(
                f"The map's column {parts.name!r} {verb} the polygons of "
                f"{self.areas[parts.index[0][0]]!r}. {reason} Give one value for each area, with",
                population_table=...,
            )
        )

    def names(self, name: str) -> tuple[str, ...]:
        """A column of the map as each area's name. An area of several has them all."""
        labels = as_labels(self.attributes[column_named(self.attributes, name, "names")])
        parts: list[set[str]] = [set() for _ in self.areas]
        for area, label in zip(self.attributes.index.get_level_values("area"), labels, strict=True):
            parts[area].add(label)
        return tuple(
            " + ".join(sorted(own - {""})) or area
            for own, area in zip(parts, self.areas, strict=True)
        )
