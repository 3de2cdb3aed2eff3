"""Read the formats made for neighbours: GAL, GWT, INLA, WinBUGS, JSON, and libpysal's graphs."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import chain, islice, zip_longest
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing, remedy
from mmodels_pymc.readers.files import Decoder, read_bytes
from mmodels_pymc.readers.maps.links import Link, Links
from mmodels_pymc.readers.maps.neighbour_tables import WEIGHT, as_number, from_table, named_pairs
from mmodels_pymc.readers.tables.delimited import WORD
from mmodels_pymc.readers.tables.formats import content_of, rows_of

_SUFFIXES = r"(\.(gal|gwt|graph|adj|inla|dat|txt|csv|tsv|bugs?|r|gz|xlsx?|ods))?"


def holds_links(path: Path) -> bool:
    """Whether a file lists neighbours, and not polygons. A .json file may do either."""
    if path.suffix.lower() == ".json":
        return not re.search(rb'"(features|coordinates|arcs)"\s*:', read_bytes(path))
    return bool(re.fullmatch(_SUFFIXES, path.suffix.lower()))


def has_names(path: Path, encoding: str | None) -> bool:
    """Whether a neighbour file starts with pairs that have names and codes."""
    content = content_of(path, Decoder(encoding))
    if isinstance(content, str):
        content = "\n".join(content[:20_000].splitlines()[:30])
    return named_pairs(rows_of(content, path.name), path.name) is not None


def read(source: Any, areas: Collection[str], decoder: Decoder, weighted: bool) -> Links:
    """Read a file, a DataFrame, a dict, or a libpysal `Graph` or `W`.

    The `areas` of the counts help to tell a table's layout.
    """
    if isinstance(source, pd.DataFrame):
        return from_table(source, "the DataFrame of pairs", areas, weighted)
    if isinstance(source, Mapping):
        return _from_mapping(source, "the dict")
    if isinstance(source, Path):
        content, name = content_of(source, decoder), source.name
        own = isinstance(content, str) and _from_text(content, name, decoder.notes, weighted)
        return own or from_table(content, name, areas, weighted)
    lists = {a: dict(zip(x, source.weights[a], strict=True)) for a, x in source.neighbors.items()}
    return replace(_from_lists(lists, "the graph"), complete=True, positional=None)


def _from_mapping(lists: Mapping[Any, Any], name: str) -> Links:
    """Read WinBUGS's `num` of neighbours and their positions `adj`, or else each area's list."""
    if "adj" not in lists and "num" not in lists:
        return _from_lists(lists, name)
    num, adj, weights = (
        [as_number(as_label(x)) for x in np.ravel(lists.get(key, ()))]
        for key in ("num", "adj", "weights")
    )
    if not num or not all(x.is_integer() and x >= 0 for x in num + adj):
        text = f"A WinBUGS map needs lists of whole numbers called adj and num; {name} lacks one."
        raise InputError(text)
    if sum(num) != len(adj):
        text = f"In {name}, num adds up to {sum(num):.0f} and adj has {len(adj)} entries."
        raise InputError(f"{text} They must agree.")
    areas = [str(area) for area in range(1, len(num) + 1)]
    owners = np.repeat(areas, np.array(num, int)).tolist()
    links = zip_longest(owners, map(as_label, adj), weights if len(weights) == len(adj) else ())
    return Links(name, areas, list(links), positional=True)


def _from_lists(lists: Mapping[Any, Any], name: str) -> Links:
    """Read {area: [neighbour, ...]}, or {area: {neighbour: weight, ...}}."""
    links: list[Link] = []
    for area, others in lists.items():
        a = as_label(area)
        if isinstance(others, Mapping) and any(isinstance(x, Real) for x in others.values()):
            links += [(a, as_label(b), as_number(as_label(x))) for b, x in others.items() if x != 0]
        elif isinstance(others, Iterable) and not (isinstance(others, str | Mapping) and others):
            links += [(a, as_label(b), None) for b in others]
        else:
            raise InputError(
                f"In {name}, the neighbours of {area!r} are {others!r:.60}. Give a list of labels "
                "for each area, and an empty one for an island."
            )
    return Links.from_lists(name, list(map(as_label, lists)), links)


def _from_json(text: str, name: str) -> Links:
    """Read a JSON object as the dict that it spells."""
    advice = 'Give GeoJSON, or the neighbours of each area as {"A": ["B", "C"], ...}.'
    try:
        lists = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). {advice}") from error
    if not isinstance(lists, dict):
        raise InputError(f"{name} is not a map. {advice}")
    return _from_mapping(lists, name)


def _from_text(text: str, name: str, notes: list[str], weighted: bool) -> Links | None:
    """Read JSON, WinBUGS, GWT, GAL or INLA, by a file's name and text. None if it is a table."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    lines = [x for x in text.splitlines() if x.strip() and not x.lstrip().startswith("#")]
    if not lines:
        raise InputError(f"{name} is empty.")
    if suffix == ".json":
        return _from_json(text, name)
    lists = dict(re.findall(r"\b(adj|num|weights)\s*(?:=|<-)\s*c\(([^)]*)\)", text))
    if lists.keys() & {"adj", "num"}:
        return _from_mapping({key: re.findall(r"[^\s,L]+", x) for key, x in lists.items()}, name)
    if suffix not in (".gwt", ".gal", ".graph", ".inla") and not lines[0].strip().isdecimal():
        return None
    header, *rows = ([as_label(x.strip('"')) for x in WORD.findall(line)] for line in lines)
    # The header of a GAL or GWT file may end with the column that its labels come from.
    is_labelled = len(header) > 3 and header[-1].casefold() not in ("unknown", "na")
    positional = False if is_labelled else None
    try:
        if suffix == ".gwt":
            has_header = len(header) != 3 or not WEIGHT.fullmatch(header[2])
            links = _gwt_links(rows if has_header else [header, *rows], name, notes, weighted)
            areas = sorted({area for link in links for area in link[:2]})
            return Links(name, areas, links, positional, complete=False)
        if suffix == ".gal":
            size = int(header[1] if len(header) > 1 else header[0])
        else:
            size, rows, positional = int(header[0]), [header[1:], *rows], True
        areas, links = _adjacency_lists(rows)
    except ValueError as error:
        raise InputError(
            f"{name} does not follow the {suffix or 'graph'} format, or is cut short. Export it "
            "again, with quotes round any label that has a space."
        ) from error
    if len(areas) != size:
        text = f"{name} says that it has {size} areas, and lists {len(areas)}. Export it again."
        raise InputError(text)
    return Links(name, areas, links, positional)


def _gwt_links(rows: list[list[str]], name: str, notes: list[str], weighted: bool) -> list[Link]:
    """Read rows of two areas and a weight, or a distance, which is zero where centres coincide."""
    links: list[Link] = [(a, b, float(value.replace(",", "."))) for a, b, value in rows]
    zeros = [f"{a!r} → {b!r}" for a, b, value in links if a != b and not value]
    if not zeros or weighted or {value for *_, value in links} <= {0, 1}:
        return [link for link in links if link[2]]
    text = f"In {name}, a 0 was taken as a distance, and so a link: {listing(zeros, 2)}."
    notes.append(remedy(f"{text} If the values are weights, set", weighted=True))
    return links


def _adjacency_lists(rows: list[list[str]]) -> tuple[list[str], list[Link]]:
    """The areas and links of words that give each area, its number of neighbours, and those."""
    words, areas, links = chain.from_iterable(rows), [], list[Link]()
    for area in words:
        number = int(next(words, ""))
        if len(others := list(islice(words, number))) < number:
            raise ValueError(f"The list of {area!r} is cut short.")
        areas.append(area)
        links += [(area, other, None) for other in others]
    return areas, links
