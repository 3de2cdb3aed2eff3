"""Join the table's areas to a map of any kind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.data.files import existing
from mmodels_pymc.data.labels import match, note_loose_matches, one_spelling
from mmodels_pymc.data.maps import neighbour_files
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, counted, listing


@dataclass(frozen=True)
class Geography:
    """The areas in sorted order, their graph and shapes, and the area of each row of the table."""

    areas: tuple[str, ...]
    neighbours: Neighbours
    geometry: Any
    rows: np.ndarray


@dataclass(kw_only=True)
class MapReader:
    """A map with the options of `read_data` that concern it. Polygons are read at once."""

    source: Any
    map_id: str | None
    layer: str | None
    order: object
    contiguity: str
    tolerance: float
    symmetrise: bool
    link_islands: bool
    drop_empty_areas: bool

    def __post_init__(self) -> None:
        if self.tolerance != 0:
            number(self.tolerance, "tolerance", above=0)
        if hasattr(self.source, "to_frame") and hasattr(self.source, "geometry"):
            self.source = self.source.to_frame("geometry")
        is_object = isinstance(self.source, pd.DataFrame | Mapping) or hasattr(
            self.source, "neighbors"
        )
        if self.source is not None and not is_object:
            self.source = existing(self.source, "map")
            if not neighbour_files.holds_links(self.source):
                from mmodels_pymc.data.maps.polygons import read_polygons

                self.source = read_polygons(self.source, self.layer)
        self.has_polygons = isinstance(self.source, pd.DataFrame) and hasattr(
            type(self.source), "to_crs"
        )
        for_polygons = {
            "tolerance": self.tolerance,
            "link_islands": self.link_islands,
            "contiguity": self.contiguity != "queen",
            "map_id": self.map_id,
        }
        for_lists = {"map_order": self.order is not None}
        misplaced, suits = (
            (for_lists, "a neighbour file")
            if self.has_polygons
            else (for_polygons, "a map of polygons")
        )
        for name, given in misplaced.items():
            if given:
                raise InputError(f"{name} applies only to {suits}. Leave it out.")

    def texts(self) -> Iterable[str]:
        """Text in the map, which tells how a table in a legacy code page spells its areas."""
        return (
            [cell for cell in self.source.to_numpy().ravel() if isinstance(cell, str)]
            if self.has_polygons
            else []
        )

    def join(self, labels: np.ndarray, notes: list[str]) -> Geography:
        """Match the label in each row of the table to an area of the map."""
        if self.source is None:
            labels = one_spelling(labels, "areas", notes)
        in_table, shapes, links = sorted(set(labels)), None, None
        if self.source is None:
            on_map: Sequence[str] = in_table
            if totals := [
                label
                for label in in_table
                if label.casefold() in ("total", "totals", "grand total")
            ]:
                raise InputError(
                    f"The table has rows for {totals[0]!r}, which is not an area. Remove them."
                )
        elif self.has_polygons:
            from mmodels_pymc.data.maps import polygons

            ids = polygons.identify(polygons.label_columns(self.source), in_table, self.map_id)
            shapes = polygons.one_shape_each(self.source, ids, notes)
            on_map = shapes.index.tolist()
        else:
            links = self._links(in_table, notes)
            on_map = [*links.areas, *links.unlisted_islands(in_table, notes)]

        matches = match(in_table, on_map)
        note_loose_matches(matches, notes)
        # A code keeps its leading zeros, whichever side has them.
        name_of = {label: label for label in on_map}
        name_of |= {
            found: label
            for label, found in matches.items()
            if label.isdecimal() and len(label) > len(found)
        }
        if empty := sorted(set(on_map) - set(matches.values())):
            fate = (
                "were dropped"
                if self.drop_empty_areas
                else "stay in the graph (drop_empty_areas drops them)"
            )
            notes.append(f"Areas of the map that have no rows {fate}: {listing(empty)}.")
        kept = sorted(
            set(on_map) - set(empty if self.drop_empty_areas else ()), key=name_of.__getitem__
        )
        position = {label: n for n, label in enumerate(kept)}
        areas = tuple(name_of[label] for label in kept)

        pairs = [
            (position[a], position[b])
            for a, b in (links.links if links else ())
            if a in position and b in position
        ]
        graph = Neighbours.from_links(len(kept), pairs)
        if shapes is not None:
            shapes = shapes.loc[kept].set_axis(areas)
            graph = polygons.touching(shapes, self.contiguity, self.tolerance)
            if self.link_islands:
                graph = polygons.with_islands_linked(graph, shapes, notes)
        if self.source is not None:
            _refuse_unlinked(graph, [position[found] for found in matches.values()], links)
            _note_pieces(graph, areas, notes)
        rows = pd.Series(labels).map({label: position[found] for label, found in matches.items()})
        return Geography(areas, graph, shapes, rows.to_numpy(dtype=int))

    def _links(self, areas: list[str], notes: list[str]) -> Links:
        if isinstance(self.source, Path):
            links = neighbour_files.read_links(self.source, set(areas), notes)
        elif isinstance(self.source, pd.DataFrame):
            links = neighbour_files.from_pairs(
                self.source.to_csv(index=False), "the DataFrame of pairs", set(areas)
            )
        elif isinstance(self.source, Mapping):
            links = neighbour_files.from_mapping(self.source)
        else:
            links = neighbour_files.from_libpysal(self.source)
        links = links.labelled(self.order)
        links.check(self.symmetrise, notes)
        return links


def _refuse_unlinked(graph: Neighbours, with_rows: list[int], links: Links | None) -> None:
    """Refuse a map whose links all miss the table's areas, as those of a misread file do."""
    if len(set(with_rows)) < 2 or np.isin(graph.pairs, with_rows).all(axis=1).any():
        return
    if links is not None:
        example = " Its first link is {!r} → {!r}.".format(*links.links[0]) if links.links else ""
        raise InputError(
            f"No link in {links.name} joins two areas of the table.{example} Give a pair of the "
            "table's labels on each row, or an area and then the list of its neighbours."
        )
    # Polygons with no links at all still serve for drawing. A model that needs links refuses them.
    if len(graph.pairs):
        raise InputError(
            "No two areas of the table are neighbours on the map. Check map_id= (--map-id). If "
            "they do lie apart, set drop_empty_areas=True (--drop-empty-areas) and spatial='iid'."
        )


def _note_pieces(graph: Neighbours, areas: tuple[str, ...], notes: list[str]) -> None:
    if graph.n_pieces > 1:
        islands = np.array(areas)[graph.degree == 0]
        among = (
            f", with {counted(len(islands), 'island')} among them ({listing(islands)})"
            if len(islands)
            else ""
        )
        notes.append(
            f"The map is in {graph.n_pieces} pieces{among}. An intrinsic term gives each piece a "
            "level of its own."
        )
