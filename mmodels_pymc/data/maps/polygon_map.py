"""A map of polygons, as the reader asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass

import geopandas
import numpy as np
import pandas as pd

from mmodels_pymc.data.maps import attributes, namesakes, overlaps, pieces, points, polygons
from mmodels_pymc.data.maps.matching import TableAreas
from mmodels_pymc.data.maps.near_labels import near_match
from mmodels_pymc.data.maps.recoding import Recoding
from mmodels_pymc.data.maps.sources import Map
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, option, remedy


@dataclass
class PolygonMap(Map):
    """The rows of a GeoDataFrame that `where` keeps."""

    frame: InitVar[geopandas.GeoDataFrame]
    _: KW_ONLY
    where: object
    map_id: attributes.MapId
    contiguity: str
    tolerance: float
    link_islands: bool
    join_polygons: bool

    def __post_init__(self, frame: geopandas.GeoDataFrame) -> None:
        if frame.empty:
            raise InputError("The map has no polygons. Export it again.")
        self.table, self._notes = attributes.attributes(frame), list[str]()
        if self.where:
            kept = attributes.selected(self.table, self.where)
            frame, self.table = frame[kept], self.table[kept]
        self._shapes = polygons.shapes_of(frame, self._notes)

    def labels(
        self, areas: TableAreas, recoding: Recoding, may_lack: bool, notes: list[str]
    ) -> np.ndarray:
        """The column that matches the table."""
        self._column, labels = attributes.identify(
            self.table, areas, self.map_id, recoding, may_lack
        )
        notes += self._notes
        self._merged = set(near_match(set(recoding.new_of.values()), areas.labels).values())
        self._shapes = polygons.mended(self._shapes, labels, notes)
        return labels

    def graph(
        self,
        names: Sequence[str],
        area_of: np.ndarray,
        areas: TableAreas,
        spellings: Mapping[str, int],
        notes: list[str],
    ) -> tuple[Neighbours, geopandas.GeoSeries]:
        """Join each area's polygons, and link those that touch."""
        rows, kept = self._shapes, area_of >= 0
        if not self.join_polygons:
            namesakes.refuse(rows, self.table, self._column, area_of, areas, spellings)
            unmerged = {x: n for x, n in spellings.items() if x not in self._merged}
            namesakes.refuse_repeats(rows.index, area_of, areas, unmerged)
        parts = rows[kept].set_axis(np.array(names, dtype=object)[area_of[kept]])
        shapes = polygons.one_shape_each(parts, notes).loc[list(names)]
        graph, meeting = polygons.touching(shapes, self.contiguity, self.tolerance)
        has_rows = np.isin(np.arange(len(names)), list(spellings.values()))
        first_rows = np.unique(area_of[kept], return_index=True)[1]
        overlaps.check(shapes, meeting, has_rows, self.table[kept].iloc[first_rows], notes)
        if self.link_islands:
            graph = polygons.with_islands_linked(graph, shapes, notes)
        # Polygons with no links at all still serve for drawing. A model that needs links refuses.
        if len(graph.pairs) and pieces.lie_apart(graph, spellings.values()):
            raise InputError(
                remedy(
                    "No two areas of the table are neighbours on the map. Check "
                    f"{option(map_id=self._column)}. If they do lie apart, fit them with "
                    f"{option(spatial='iid')}, and read them with",
                    drop_empty_areas=True,
                )
            )
        return graph, shapes

    def place(
        self,
        x: np.ndarray,
        y: np.ndarray,
        crs: object,
        columns: Sequence[str],
        recoding: Recoding,
        notes: list[str],
    ) -> pd.Categorical:
        """See `MapReader.place`."""
        name, labels = attributes.own_labels(self.table, self.map_id)
        if self.map_id is None and self.table.shape[1] > 1:
            notes.append(f"The areas are labelled by the map's column {name!r}.")
        self.map_id = name
        rows = polygons.mended(self._shapes, recoding.apply(labels), [])
        shapes = polygons.one_shape_each(rows, []).sort_index()
        found = points.place(shapes, x, y, crs, columns, notes)
        return pd.Categorical.from_codes(found, shapes.index)
