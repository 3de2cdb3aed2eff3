"""Join the table's areas to a map of any kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.data.labels import loose, one_spelling
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, counted, listing, remedy
from mmodels_pymc.readers.files import Decoder, existing
from mmodels_pymc.readers.maps import neighbour_files
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.links import no_weights
from mmodels_pymc.readers.maps.matching import TableAreas, note_matches
from mmodels_pymc.readers.maps.recoding import Recoding
from mmodels_pymc.readers.maps.sources import LinkMap, Map, MapOptions


@dataclass(kw_only=True)
class MapReader(MapOptions):
    """A map with its options. Polygons are read at once."""

    def __post_init__(self) -> None:
        if self.tolerance != 0:
            number(self.tolerance, "tolerance", above=0)
        self._notes = list[str]()
        decoder = Decoder(self.encoding, self._notes)
        source, has_layers = self.source, False
        if hasattr(source, "to_frame") and hasattr(source, "geometry"):
            source = source.to_frame("geometry")
        is_object = isinstance(source, pd.DataFrame | Mapping) or hasattr(source, "neighbors")
        if source is not None and not is_object:
            source = existing(source, "map")
            if not neighbour_files.holds_links(source):
                from mmodels_pymc.readers.layers import WITHOUT_LAYERS, read_polygons

                has_layers = source.suffix.lower() not in WITHOUT_LAYERS
                source = read_polygons(source, self.layer, decoder)
        self.has_polygons = isinstance(source, pd.DataFrame) and hasattr(type(source), "to_crs")
        self._check_options(has_layers)
        self._recoding = Recoding(self.recode, decoder)
        self._map: Map
        if self.has_polygons:
            from mmodels_pymc.readers.maps.polygon_map import PolygonMap

            self._map = PolygonMap(source, self, self._recoding)
        elif source is None:
            self._map = Map(self, self._recoding)
        else:
            self._map = LinkMap(source, self, self._recoding)

    def _check_options(self, has_layers: bool) -> None:
        for_polygons = {
            "tolerance": self.tolerance,
            "link_islands": self.link_islands,
            "contiguity": self.contiguity != "queen",
            "map_id": self.map_id,
            "map_where": self.where,
            "join_polygons": self.join_polygons,
        }
        misplaced, suits = (
            ({"map_order": self.order is not None}, "a neighbour file")
            if self.has_polygons
            else (for_polygons, "a map of polygons")
        )
        for name, given in misplaced.items():
            if given:
                raise InputError(f"{name} applies only to {suits}. Leave it out.")
        if self.weighted and (self.has_polygons or self.source is None):
            raise no_weights("polygons have none" if self.has_polygons else "there is no map")
        if self.layer is not None and not has_layers:
            self._notes.append("map_layer is not used: there is no map with layers.")
        if self.order is not None and self.source is None:
            self._notes.append("map_order is not used: there is no map.")

    @property
    def columns(self) -> list[str]:
        """The names of the map's columns."""
        return list(self._map.table.columns)

    def texts(self) -> list[str]:
        """What the map's labels may be, which tells how to read a table's."""
        return self._map.texts()

    def recoded(self, labels: np.ndarray) -> np.ndarray:
        """A table's labels after `recode`. It is `join` that notes what was recoded."""
        return self._recoding.apply(labels)

    def place(
        self,
        x: np.ndarray,
        y: np.ndarray,
        crs: object,
        notes: list[str],
        columns: Sequence[str] = ("x", "y"),
    ) -> pd.Categorical:
        """The area that holds each point, or NaN. The categories are all the map's areas."""
        from mmodels_pymc.readers.maps.polygon_map import PolygonMap

        if not isinstance(self._map, PolygonMap):
            raise InputError(remedy("Coordinates need a map of polygons. Give one with", map=...))
        return self._map.place(x, y, crs, columns, notes)

    def join(
        self,
        labels: np.ndarray,
        notes: list[str],
        cells: np.ndarray | None = None,
        periods: np.ndarray | None = None,
    ) -> Geography:
        """Match the label in each row of the table to an area of the map. See `TableAreas`."""
        if self.source is None:
            labels = one_spelling(labels, "areas", notes)
        in_table = TableAreas(labels, cells, periods)
        own = self._map.labels(in_table, notes)
        ids = self._recoding.apply(own, in_table.labels)
        notes += [*self._notes, *self._recoding.notes()]
        matches = in_table.among(ids)
        note_matches(matches, notes)

        # A code keeps its leading zeros, whichever side has them.
        name_of = {label: label for label in ids} | {
            found: label
            for label, found in matches.items()
            if label.isdecimal() and len(label) > len(found) and loose(label) == loose(found)
        }
        if empty := sorted(set(ids) - set(matches.values())):
            fate = (
                "were dropped"
                if self.drop_empty_areas
                else "stay in the graph (drop_empty_areas drops them)"
            )
            notes.append(f"Areas of the map that have no rows {fate}: {listing(empty)}.")
        kept = sorted(
            set(ids) - set(empty if self.drop_empty_areas else ()), key=name_of.__getitem__
        )
        position = {label: n for n, label in enumerate(kept)}
        areas = tuple(name_of[label] for label in kept)
        spellings = {label: position[found] for label, found in matches.items()}
        area_of = np.array([position.get(label, -1) for label in ids])

        graph, shapes = self._map.graph(areas, area_of, in_table, spellings, notes)
        if self.source is not None and graph.n_pieces > 1:
            notes.append(_pieces(graph, areas))
        index = pd.MultiIndex.from_arrays([area_of, own], names=["area", "label"])
        rows = np.array([spellings.get(label, -1) for label in in_table.labels])[in_table.codes]
        table = self._map.table.reindex(index=None if self.has_polygons else own)
        return Geography(areas, graph, shapes, rows, spellings, table.set_axis(index)[area_of >= 0])


def _pieces(graph: Neighbours, areas: Sequence[str]) -> str:
    """Name the islands, and the other pieces that are apart from the largest."""
    labels, sizes = np.array(areas), np.bincount(graph.piece)
    text = f"The map is in {graph.n_pieces} pieces"
    if len(islands := labels[graph.degree == 0]):
        text += f", with {counted(len(islands), 'island')} among them ({listing(islands)})"
    smaller = np.argsort(-sizes, kind="stable")[1:]
    if groups := [f"({listing(labels[graph.piece == n], 4)})" for n in smaller if sizes[n] > 1]:
        text += f". Groups that are detached from the largest: {listing(groups)}"
    return f"{text}. An intrinsic term gives each piece a level of its own."
