"""The areas that result from joining a table to a map, with their graph, shapes and attributes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_labels, loose
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import counted, listing, refusal
from mmodels_pymc.readers.maps.attributes import as_text, column_named
from mmodels_pymc.readers.maps.matching import TableAreas, note_matches, numbers_the_rows

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True)
class Geography:
    """The areas in sorted order. Elsewhere an area is given by its position among them."""

    areas: tuple[str, ...]
    rows: np.ndarray  # The area of each row of the table, or -1 if the row is dropped.
    spellings: dict[str, int]  # The area of each of the table's labels.
    attributes: pd.DataFrame  # The map's rows, indexed by `area` and by `label` before recoding.
    neighbours: Neighbours
    geometry: "GeoSeries | None" = None

    @classmethod
    def of(
        cls,
        table: TableAreas,
        entries: pd.DataFrame,
        labels: np.ndarray,
        drop_empty: bool,
        notes: list[str],
    ) -> tuple[Self, np.ndarray]:
        """Match a table to the recoded `labels` of a map's `entries`, such as its polygons.

        Returns the areas, with no links yet, and the area of each entry, or -1 if it is dropped.
        """
        matches = table.among(labels)
        note_matches(matches, notes)
        # A code keeps its leading zeros, whichever side has them.
        name_of = {label: label for label in labels} | {
            found: label
            for label, found in matches.items()
            if label.isdecimal() and len(label) > len(found) and loose(label) == loose(found)
        }
        if empty := sorted(set(labels) - set(matches.values())):
            stay = "stay in the graph (drop_empty_areas drops them)"
            fate = "were dropped" if drop_empty else stay
            notes.append(f"Areas of the map that have no rows {fate}: {listing(empty)}.")
        kept = sorted(set(matches.values() if drop_empty else labels), key=name_of.__getitem__)
        position = {label: n for n, label in enumerate(kept)}
        spellings = {label: position[found] for label, found in matches.items()}
        rows = np.array([spellings.get(label, -1) for label in table.labels])[table.codes]
        area_of = np.array([position.get(label, -1) for label in labels])
        index = pd.MultiIndex.from_arrays([area_of, entries.index], names=["area", "label"])
        areas, unlinked = tuple(name_of[x] for x in kept), Neighbours.from_links(len(kept), [])
        return cls(areas, rows, spellings, entries.set_axis(index)[area_of >= 0], unlinked), area_of

    def note_pieces(self, notes: list[str]) -> None:
        """Name any islands, and the other connected pieces that are apart from the largest."""
        graph, labels = self.neighbours, np.array(self.areas)
        if graph.n_pieces == 1:
            return
        text, sizes = f"The map is in {graph.n_pieces} pieces", np.bincount(graph.piece)
        if len(islands := labels[graph.degree == 0]):
            text += f", with {counted(len(islands), 'island')} among them ({listing(islands)})"
        smaller = np.argsort(-sizes, kind="stable")[1:]
        if groups := [f"({listing(labels[graph.piece == n], 4)})" for n in smaller if sizes[n] > 1]:
            text += f". Groups that are detached from the largest: {listing(groups)}"
        notes.append(f"{text}. An intrinsic term gives each piece a level of its own.")

    def locate(self, labels: np.ndarray) -> np.ndarray:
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
        second = TableAreas(labels)
        name, matches = second.best_columns(sources)[0]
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
            joined = pd.concat([joined, values[is_part].groupby("area").agg(self._combined, add)])
        return joined.reindex(range(len(self.areas))).set_axis(list(self.areas)).rename(values.name)

    def _combined(self, parts: pd.Series, add: bool) -> object:
        """The sum of the values of one area's polygons if `add`, or else their common value."""
        numbers = pd.to_numeric(parts, errors="coerce") if add else parts
        if not add and parts.nunique() > 1:
            fault, reason = "differs between", f"They have {listing(parts.unique(), 3)}."
        elif not add:
            return parts.iloc[0]
        elif numbers.isna().any():
            fault, reason = "is not a plain number in", "It cannot be added up."
        elif any(len(x) > 1 and x.nunique() == 1 and x.any() for _, x in numbers.groupby("label")):
            fault, reason = "is the same in", "It may be each part's or the whole's."
        else:
            return numbers.sum()
        raise refusal(
            f"The map's column {parts.name!r} {fault} the polygons of "
            f"{self.areas[parts.index[0][0]]!r}. {reason} Give one value for each area, with",
            population_table=...,
        )

    def names(self, name: str) -> tuple[str, ...]:
        """A column of the map as each area's name. An area of several names has them all."""
        labels = as_labels(self.attributes[column_named(self.attributes, name, "names")])
        parts: dict[str, set[str]] = {area: set() for area in self.areas}
        for (area, _), label in zip(self.attributes.index, labels, strict=True):
            parts[self.areas[area]].add(label)
        return tuple(" + ".join(sorted(own - {""})) or area for area, own in parts.items())
