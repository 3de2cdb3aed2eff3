"""What the reader asks of any map, and the answers of a list of neighbours or of no map."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import says_total
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.files import Decoder
from mmodels_pymc.readers.maps import attributes, neighbour_files
from mmodels_pymc.readers.maps.links import Links, note_unused_weights, symmetric_weights
from mmodels_pymc.readers.maps.matching import TableAreas
from mmodels_pymc.readers.maps.recoding import Recoding

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(kw_only=True)
class MapOptions:
    """The options of `read_data` that concern the map."""

    source: Any
    map_id: attributes.MapId
    layer: str | None
    order: object
    contiguity: str
    tolerance: float
    symmetrise: bool
    link_islands: bool
    drop_empty_areas: bool
    where: object = None
    recode: object = None
    drop_unmatched: bool = False
    join_polygons: bool = False
    weighted: bool = False
    encoding: str | None = None


class Map:
    """Entries, such as polygons, each with a label and a row of the `table` of attributes.

    This class itself stands for no map: every area of the table is an island.
    """

    def __init__(self, options: MapOptions, recoding: Recoding) -> None:
        self.options, self.recoding, self.table = options, recoding, pd.DataFrame()

    def texts(self) -> list[str]:
        """What may be labels, before any table is read."""
        return [str(x) for x in self.table.to_numpy(object).ravel() if isinstance(x, str | int)]

    def labels(self, areas: TableAreas, notes: list[str]) -> np.ndarray:
        """Each entry's label before recoding. All `areas` must be there, or be for dropping."""
        if total := [x for x in areas.labels if x.casefold() in ("total", "totals", "grand total")]:
            raise InputError(f"The table has rows for {total[0]!r}, which is no area. Remove them.")
        return np.array(areas.labels, dtype=object)

    def graph(
        self,
        names: Sequence[str],
        area_of: np.ndarray,
        areas: TableAreas,
        spellings: Mapping[str, int],
        notes: list[str],
    ) -> "tuple[Neighbours, GeoSeries | None]":
        """The neighbours and any shapes of the areas `names`.

        `area_of` gives each entry's position among them, or -1, and `spellings` that of each
        label of the table.
        """
        return Neighbours.from_links(len(names), []), None


class LinkMap(Map):
    """A list of neighbours. It is read late, since the table's labels help to tell its layout."""

    def __init__(self, source: object, options: MapOptions, recoding: Recoding) -> None:
        super().__init__(options, recoding)
        self._source = source
        if isinstance(source, Path) and neighbour_files.has_names(
            source, Decoder(options.encoding)
        ):
            self.table = pd.DataFrame(columns=["name"])

    def texts(self) -> list[str]:
        """The labels, if they can be read with no table's help and no guess at their encoding."""
        with suppress(InputError):
            decoder = Decoder(self.options.encoding)
            links = neighbour_files.read(self._source, (), decoder, False)
            if self.options.order is not None:
                links = links.labelled(self.options.order, decoder)
            if not decoder.notes:
                return [x for x in (*links.areas, *links.names.values()) if not says_total(x)]
        return []

    def labels(self, areas: TableAreas, notes: list[str]) -> np.ndarray:
        """The areas of the list, and any islands that a list of pairs leaves out."""
        options, recoding = self.options, self.recoding

        def found(labels: Sequence[str]) -> tuple[set[str], dict[str, str]]:
            known = set(recoding.preview(np.array(labels, dtype=object), areas.labels))
            return known, areas.among(known)

        wanted = {*areas.labels, *recoding.new_of}
        decoder = Decoder(options.encoding, notes, lambda: wanted)
        links = neighbour_files.read(self._source, wanted, decoder, options.weighted)
        links = links.labelled(options.order, decoder)
        known, matches = found(links.areas)
        if links.names and len(found(list(links.names.values()))[1]) > len(matches):
            name_of = {area: links.names[area] or area for area in links.areas}
            names = list(name_of.values())
            links = links.renamed(name_of, names, names={name: name for name in names})
            known, matches = found(links.areas)
        if options.weighted:  # WinBUGS may list a link whose weight is zero.
            links = replace(links, links=[link for link in links.links if link[2] != 0])
        links.check_mutual(options.symmetrise, notes)
        if options.weighted:
            of_pairs = symmetric_weights(links, options.symmetrise, notes)
            links = replace(links, links=[(*pair, x) for pair, x in sorted(of_pairs.items())])
        else:
            note_unused_weights(links, notes)
        if links.names:
            self.table = pd.DataFrame({"name": pd.Series(links.names)})

        may_lack = options.drop_unmatched and matches
        lacking = [] if may_lack else [x for x in areas.labels if x not in matches]
        may_be_misspelt = len(set(matches.values())) < len(known) or len(lacking) > len(matches)
        if lacking and (links.complete or may_be_misspelt):
            raise areas.refusal(matches, known, links.name, _advice(links, bool(matches)))
        if lacking:
            notes.append(
                f"Areas that {links.name} does not mention were taken as islands: "
                f"{listing(lacking)}."
            )
        self._links = links
        return np.array([*links.areas, *lacking], dtype=object)

    def graph(
        self,
        names: Sequence[str],
        area_of: np.ndarray,
        areas: TableAreas,
        spellings: Mapping[str, int],
        notes: list[str],
    ) -> tuple[Neighbours, None]:
        """Refuse links that all miss the table's areas, as those of a misread file do."""
        links = self._links
        position = dict(zip(links.areas, area_of.tolist(), strict=False))
        pairs = np.array([(position[a], position[b]) for a, b, _ in links.links]).reshape(-1, 2)
        inside = (pairs >= 0).all(axis=1)
        values = np.array([x for *_, x in links.links])[inside] if self.options.weighted else None
        graph = Neighbours.from_links(len(names), pairs[inside], values)
        if graph.lie_apart(spellings.values()):
            first = " Its first link is {!r} → {!r}.".format(*links.links[0]) if links.links else ""
            raise InputError(
                f"No link in {links.name} joins two areas of the table.{first} Give a pair of the "
                "table's labels on each row, or an area and then the list of its neighbours."
            )
        return graph, None


def _advice(links: Links, has_matches: bool) -> str:
    """What to do about areas that are not in the list, where the usual remedy falls short."""
    islands = "" if links.complete else " List each island as a pair with itself."
    if links.has_positions:
        drop = f" Leave out their rows with {option(drop_unmatched=True)}." if has_matches else ""
        order = "If the map numbers its areas by position, state their order with"
        return remedy(f"Correct them.{islands}{drop} {order}", map_order=...)
    if not has_matches:
        return remedy(
            f"Its labels are such as {listing(map(repr, links.areas[:2]))}. Give a file of old "
            f"and new labels with {option(recode=...)}, or name the table's column of these with",
            area=...,
        )
    return ""
