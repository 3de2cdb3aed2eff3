"""A map of polygons, as the reader asks for it."""

from collections.abc import Mapping, Sequence

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.maps import attributes, points, polygon_checks, polygons
from mmodels_pymc.readers.maps.matching import TableAreas
from mmodels_pymc.readers.maps.near_labels import near_match
from mmodels_pymc.readers.maps.recoding import Recoding
from mmodels_pymc.readers.maps.sources import Map, MapOptions


class PolygonMap(Map):
    """The rows of a GeoDataFrame that `map_where` keeps."""

    def __init__(
        self, frame: geopandas.GeoDataFrame, options: MapOptions, recoding: Recoding
    ) -> None:
        if frame.empty:
            raise InputError("The map has no polygons. Export it again.")
        super().__init__(options, recoding)
        self.table, self._notes = attributes.attributes(frame), list[str]()
        if options.where:
            kept = attributes.selected(self.table, options.where)
            frame, self.table = frame[kept], self.table[kept]
        self._shapes, self._column = polygons.shapes_of(frame, self._notes), options.map_id

    def labels(self, areas: TableAreas, notes: list[str]) -> np.ndarray:
        """The column that matches the table. An area with no polygon is left off the map."""
        recoding, may_lack = self.recoding, self.options.drop_unmatched
        self._column, labels = attributes.identify(
            self.table, areas, self._column, recoding, may_lack
        )
        notes += self._notes
        self._merged = set(near_match(set(recoding.new_of.values()), areas.labels).values())
        shapes = polygons.mended(self._shapes, labels, notes)
        ids = recoding.preview(labels, areas.labels)
        kept = pd.Index(ids).isin(ids[~shapely.is_missing(shapes.to_numpy())])
        if lacking := sorted(set(ids[~kept])):
            text = f"These areas of the map have no polygon: {listing(lacking)}."
            if not may_lack and set(areas.among(ids).values()).intersection(lacking):
                advice = "Give them polygons, or leave out their rows with"
                raise InputError(remedy(f"{text} {advice}", drop_unmatched=True))
            notes.append(f"{text} They were left out.")
        self._shapes, self.table = shapes[kept], self.table[kept]
        return labels[kept]

    def graph(
        self,
        names: Sequence[str],
        area_of: np.ndarray,
        areas: TableAreas,
        spellings: Mapping[str, int],
        notes: list[str],
    ) -> tuple[Neighbours, geopandas.GeoSeries]:
        """Join each area's polygons, and link those that touch."""
        options, rows, kept = self.options, self._shapes, area_of >= 0
        if not options.join_polygons:
            polygon_checks.refuse_namesakes(
                rows, self.table, str(self._column), area_of, areas, spellings
            )
            unmerged = {x: n for x, n in spellings.items() if x not in self._merged}
            polygon_checks.refuse_repeats(rows.index, area_of, areas, unmerged)
        parts = rows[kept].set_axis(np.array(names, dtype=object)[area_of[kept]])
        shapes = polygons.one_shape_each(parts, notes).loc[list(names)]
        graph, meeting = polygons.touching(shapes, options.contiguity, options.tolerance)
        has_rows = np.isin(np.arange(len(names)), list(spellings.values()))
        table = self.table[kept].iloc[np.unique(area_of[kept], return_index=True)[1]]
        polygon_checks.check_overlaps(shapes, meeting, has_rows, table, notes)
        if options.link_islands:
            graph = polygons.with_islands_linked(graph, shapes, notes)
        # Polygons with no links at all still serve for drawing. A model that needs links refuses.
        if len(graph.pairs) and graph.lie_apart(spellings.values()):
            raise InputError(
                remedy(
                    "No two areas of the table are neighbours on the map. Check that its column "
                    f"{self._column!r} labels them. If they do lie apart, fit them with "
                    f"{option(spatial='iid')}, and read them with",
                    drop_empty_areas=True,
                )
            )
        return graph, shapes

    def place(
        self, x: np.ndarray, y: np.ndarray, crs: object, columns: Sequence[str], notes: list[str]
    ) -> pd.Categorical:
        """See `MapReader.place`."""
        self._column, labels = attributes.own_labels(self.table, self._column)
        if self.options.map_id is None and self.table.shape[1] > 1:
            notes.append(f"The areas are labelled by the map's column {self._column!r}.")
        rows = polygons.mended(self._shapes, self.recoding.apply(labels), [])
        shapes = polygons.one_shape_each(rows, []).sort_index()
        found = points.place(shapes, x, y, crs, columns, notes)
        return pd.Categorical.from_codes(found, shapes.index)
