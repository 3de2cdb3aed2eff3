"""Join a table's areas to a map of any kind: polygons, a list of neighbours, or none."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number, whole
from mmodels_pymc.data.labels import says_total
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, listing, option, refusal
from mmodels_pymc.readers.files import Decoder, existing
from mmodels_pymc.readers.maps import attributes, neighbour_files, polygon_checks, polygons
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.links import no_weights
from mmodels_pymc.readers.maps.matching import TableAreas
from mmodels_pymc.readers.maps.near_labels import near_match
from mmodels_pymc.readers.maps.recoding import Recoding


@dataclass(kw_only=True)
class MapReader:
    """A map, with the options of `read_data` that concern it.

    Polygons are read at once. A list of neighbours is read by `join`, since the table's labels
    help to tell its layout.
    """

    source: Any = None  # A path, a frame, a dict, a libpysal graph, or None.
    map_id: attributes.MapId = None
    layer: str | None = None
    order: object = None
    contiguity: str = "queen"
    tolerance: float = 0
    symmetrise: bool = False
    link_islands: bool = False
    drop_empty_areas: bool = False
    where: object = None
    recode: object = None
    drop_unmatched: bool = False
    join_polygons: bool = False
    weighted: bool = False
    neighbour_order: int = 1
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.type is bool):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
        if self.tolerance != 0:
            number(self.tolerance, "tolerance", above=0)
        self._notes = list[str]()
        decoder = Decoder(self.encoding, self._notes)
        source, has_layers = self.source, False
        if hasattr(source, "to_frame") and hasattr(source, "geometry"):
            source = source.to_frame("geometry")
        if not (isinstance(source, pd.DataFrame | Mapping | None) or hasattr(source, "neighbors")):
            source = existing(source, "map")
            if not neighbour_files.holds_links(source):
                from mmodels_pymc.readers.layers import WITHOUT_LAYERS, read_polygons

                has_layers = source.suffix.lower() not in WITHOUT_LAYERS
                source = read_polygons(source, self.layer, decoder)
        self.has_polygons = isinstance(source, pd.DataFrame) and hasattr(type(source), "to_crs")
        self._check_options(has_layers)
        self.source, self.recoding = source, Recoding(self.recode, decoder)
        self._attributes = pd.DataFrame()
        if self.has_polygons:
            self._attributes = attributes.selected(source, self.where)
            self._shapes = polygons.shapes_of(source.iloc[self._attributes.index], self._notes)
        elif isinstance(source, Path) and neighbour_files.has_names(source, self.encoding):
            self._attributes = pd.DataFrame(columns=["name"])

    def _check_options(self, has_layers: bool) -> None:
        """Refuse an option that is for another kind of map, and note one that has no effect."""
        for_polygons = {
            "tolerance": self.tolerance,
            "link_islands": self.link_islands,
            "contiguity": self.contiguity != "queen",
            "map_id": self.map_id,
            "map_where": self.where,
            "join_polygons": self.join_polygons,
        }
        if self.has_polygons and self.order is not None:
            raise InputError("map_order applies only to a neighbour file. Leave it out.")
        if not self.has_polygons and (given := [name for name, x in for_polygons.items() if x]):
            raise InputError(f"{given[0]} applies only to a map of polygons. Leave it out.")
        if self.weighted and (self.has_polygons or self.source is None):
            raise no_weights("polygons have none" if self.has_polygons else "there is no map")
        if whole(self.neighbour_order, "neighbour_order", least=1) > 1:
            if self.source is None:
                raise refusal("neighbour_order needs neighbours. Give them with", map=...)
            if self.weighted:
                raise InputError(
                    "Neighbours of a higher order have no weights. Leave out neighbour_order or "
                    "weighted."
                )
        if self.layer is not None and not has_layers:
            self._notes.append("map_layer is not used: there is no map with layers.")
        if self.order is not None and self.source is None:
            self._notes.append("map_order is not used: there is no map.")

    @property
    def columns(self) -> list[str]:
        """The names of the map's columns."""
        return list(self._attributes.columns)

    def texts(self) -> list[str]:
        """Every text of the map that may be a label, which helps to decode and lay out a table.

        It is empty for neighbours that cannot be read without the table's labels, or a guess.
        """
        if self.has_polygons or self.source is None:
            cells = self._attributes.to_numpy(object).ravel()
            return [str(cell) for cell in cells if isinstance(cell, str | int)]
        with suppress(InputError):
            decoder = Decoder(self.encoding)
            links = neighbour_files.read(self.source, (), decoder, weighted=False)
            if self.order is not None:
                links = links.labelled(self.order, decoder)
            if not decoder.notes:
                return [x for x in (*links.areas, *links.names.values()) if not says_total(x)]
        return []

    def recoded(self, labels: np.ndarray) -> np.ndarray:
        """A table's labels after `recode`. It is `join` that notes what was recoded."""
        return self.recoding.apply(labels, record=True)

    def place(
        self, x: np.ndarray, y: np.ndarray, crs: object, notes: list[str], columns: Sequence[str]
    ) -> pd.Categorical:
        """The area that holds each point, or NaN. The categories are all the map's areas."""
        from mmodels_pymc.readers.maps import points

        if not self.has_polygons:
            raise refusal("Coordinates need a map of polygons. Give one with", map=...)
        shapes = self._polygon_of_each_area(notes)
        found = points.place(shapes, x, y, crs, columns, notes)
        return pd.Categorical.from_codes(found, shapes.index)

    def _polygon_of_each_area(self, notes: list[str]) -> pd.Series:
        """The polygons under the map's own labels, for a table that has no labels to match."""
        column, labels = attributes.own_labels(self._attributes, self.map_id)
        if self.map_id is None and len(self.columns) > 1:
            notes.append(f"The areas are labelled by the map's column {column!r}.")
        self.map_id = column  # `join` must match the placed incidents by the same column.
        rows = polygons.repaired(self._shapes, self.recoded(labels), [])
        return polygons.dissolved(rows, []).sort_index()

    def join(self, areas: TableAreas, notes: list[str]) -> Geography:
        """Match the label in each row of the table to an area of the map.

        With no map, the areas are those of the table, and each is an island.
        """
        if self.source is None:
            areas = areas.in_one_spelling(notes)
            areas.note_spellings(notes)
            totals = ("total", "totals", "grand total")
            if total := next((x for x in areas.labels if x.casefold() in totals), None):
                raise InputError(
                    f"The table has rows for {total!r}, which is no area. Remove them."
                )
            return self._matched(areas, pd.DataFrame(index=areas.labels), notes)[0]
        join_map = self._join_polygons if self.has_polygons else self._join_links
        geography = join_map(areas, notes)
        if (steps := self.neighbour_order) > 1:
            geography = replace(geography, neighbours=geography.neighbours.within(steps))
            notes.append(f"Areas that are up to {steps} links apart were taken as neighbours.")
        geography.note_pieces(notes)
        return geography

    def _matched(
        self, areas: TableAreas, entries: pd.DataFrame, notes: list[str]
    ) -> tuple[Geography, np.ndarray]:
        """Recode the labels that index the map's `entries`, and pass them to `Geography.of`."""
        labels = self.recoding.apply(entries.index.to_numpy(object), areas.labels, record=True)
        notes += [*self._notes, *self.recoding.notes()]
        return Geography.of(areas, entries, labels, self.drop_empty_areas, notes)

    def _join_polygons(self, areas: TableAreas, notes: list[str]) -> Geography:
        """Find the map's column of labels, join each area's polygons, and link those that touch."""
        column, labels = attributes.identify(
            self._attributes, areas, self.map_id, self.recoding, self.drop_unmatched
        )
        rows = polygons.repaired(self._shapes, labels, notes)
        recoded = self.recoding.apply(labels, areas.labels)
        has_shape = pd.Index(recoded).isin(recoded[~rows.isna()])
        if lacking := sorted(set(recoded[~has_shape])):
            text = f"These areas of the map have no polygon: {listing(lacking)}."
            if not self.drop_unmatched and set(areas.among(recoded).values()) & set(lacking):
                advice = "Give them polygons, or leave out their rows with"
                raise refusal(f"{text} {advice}", drop_unmatched=True)
            notes.append(f"{text} They were left out.")
        rows, entries = rows[has_shape], self._attributes.set_axis(labels)[has_shape]
        geography, area_of = self._matched(areas, entries, notes)
        names, kept = np.array(geography.areas, dtype=object), area_of >= 0

        if not self.join_polygons and rows.index.has_duplicates:
            merged = near_match(set(self.recoding.new_of.values()), areas.labels).values()
            repeats = {x: n for x, n in geography.spellings.items() if areas.is_repeated(x)}
            polygon_checks.refuse_namesakes(rows, entries, column, area_of, geography, repeats)
            unmerged = {label: n for label, n in repeats.items() if label not in merged}
            polygon_checks.refuse_repeats(unmerged, area_of[rows.index.duplicated()])
        shapes = polygons.dissolved(rows[kept].set_axis(names[area_of[kept]]), notes).loc[names]
        graph, meeting = polygons.contiguity_graph(shapes, self.contiguity, self.tolerance)
        polygon_checks.check_overlaps(shapes, meeting, geography, notes)
        if self.link_islands:
            graph = polygons.with_islands_linked(graph, shapes, notes)
        # Polygons with no links at all still serve for drawing. A model that needs links refuses.
        if len(graph.pairs) and graph.lie_apart(geography.spellings.values()):
            raise refusal(
                "No two areas of the table are neighbours on the map. Check that its column "
                f"{column!r} labels them. If they do lie apart, fit them with "
                f"{option(spatial='iid')}, and read them with",
                drop_empty_areas=True,
            )
        return replace(geography, neighbours=graph, geometry=shapes)

    def _join_links(self, areas: TableAreas, notes: list[str]) -> Geography:
        """Read the neighbours, by codes or names, and add the islands that pairs leave out."""

        def recoded(labels: Sequence[str]) -> set[str]:
            return set(self.recoding.apply(np.array(labels, dtype=object), areas.labels))

        wanted = {*areas.labels, *self.recoding.new_of}
        decoder = Decoder(self.encoding, notes, lambda: wanted)
        links = neighbour_files.read(self.source, wanted, decoder, self.weighted)
        links = links.labelled(self.order, decoder)
        matches = areas.among(recoded(links.areas))
        if links.names:
            if len(areas.among(recoded(list(links.names.values())))) > len(matches):
                links = links.by_name()
                matches = areas.among(recoded(links.areas))
            self._attributes = pd.DataFrame({"name": pd.Series(links.names)})
        weights = links.undirected(self.weighted, self.symmetrise, notes)

        islands = [label for label in areas.labels if label not in matches]
        if self.drop_unmatched and matches:
            islands = []
        if islands:
            known = recoded(links.areas)
            may_be_misspelt = len(set(matches.values())) < len(known) or len(islands) > len(matches)
            if links.complete or may_be_misspelt:
                raise areas.unmatched(matches, known, links.name, links.advice(bool(matches)))
            text = f"Areas that {links.name} does not mention were taken as islands"
            notes.append(f"{text}: {listing(islands)}.")
        entries = self._attributes.reindex([*links.areas, *islands])
        geography, area_of = self._matched(areas, entries, notes)

        position = dict(zip(entries.index, area_of.tolist(), strict=True))
        pairs = np.array([(position[a], position[b]) for a, b in weights]).reshape(-1, 2)
        inside = (pairs >= 0).all(axis=1)
        values = np.array(list(weights.values()))[inside] if self.weighted else None
        graph = Neighbours.from_links(len(geography.areas), pairs[inside], values)
        if graph.lie_apart(geography.spellings.values()):  # The file has been misread.
            first = " Its first link is {!r} → {!r}.".format(*min(weights)) if weights else ""
            raise InputError(
                f"No link in {links.name} joins two areas of the table.{first} Give a pair of the "
                "table's labels on each row, or an area and then the list of its neighbours."
            )
        return replace(geography, neighbours=graph)
