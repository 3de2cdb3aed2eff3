"""Read lists of neighbours: GAL, GWT, INLA, WinBUGS, CSV, JSON, and libpysal's graphs."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from mmodels_pymc.data.files import decode, read_bytes
from mmodels_pymc.data.labels import as_label, loose
from mmodels_pymc.data.maps import neighbour_lists, neighbour_matrix
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.tables.table import text_rows
from mmodels_pymc.errors import InputError, listing

SUFFIXES = {
    ".gal", ".gwt", ".graph", ".adj", ".inla", ".dat", ".txt", ".csv", ".tsv", ".bug", ".bugs",
    ".r", ".gz", "",
}  # fmt: skip
_WEIGHT = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GEOMETRY = re.compile(rb'"(features|coordinates|arcs)"\s*:')
type _Rows = neighbour_lists.NumberedRows


def holds_links(path: Path) -> bool:
    """Whether a file lists neighbours, and not polygons. A .json file may do either."""
    if path.suffix.lower() == ".json":
        return not _GEOMETRY.search(read_bytes(path))
    return path.suffix.lower() in SUFFIXES


def from_mapping(lists: Mapping[Any, Any], name: str = "the dict") -> Links:
    """Read WinBUGS's lists, or a list of neighbours for each area."""
    if "adj" in lists or "num" in lists:
        return from_bugs(lists, name)
    return neighbour_lists.from_dict(lists, name)


def _from_json(text: str, name: str) -> Links:
    advice = 'Give GeoJSON, or the neighbours of each area as {"A": ["B", "C"], ...}.'
    try:
        lists = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). {advice}") from error
    if not isinstance(lists, dict):
        raise InputError(f"{name} is not a map. {advice}")
    return from_mapping(lists, name)


def from_libpysal(graph: Any) -> Links:
    """Read a libpysal Graph or W. A link of zero weight, as an island's to itself, is no link."""
    lists = {
        as_label(area): zip(others, graph.weights[area], strict=True)
        for area, others in graph.neighbors.items()
    }
    links = [
        (area, as_label(other))
        for area, pairs in lists.items()
        for other, weight in pairs
        if weight
    ]
    return Links("the graph", [as_label(area) for area in graph.neighbors], links)


def from_bugs(lists: Mapping[str, Sequence[Any]], name: str) -> Links:
    """Read WinBUGS's `num`, each area's number of neighbours, and `adj`, their positions."""
    try:
        num, adj = ([int(as_label(x)) for x in lists[key]] for key in ("num", "adj"))
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"A WinBUGS map needs lists of whole numbers called adj and num; {name} lacks one."
        ) from error
    if sum(num) != len(adj) or min(num, default=-1) < 0:
        raise InputError(
            f"In {name}, num adds up to {sum(num)} and adj has {len(adj)} entries. They must agree."
        )
    owners = (str(area) for area, n in enumerate(num, 1) for _ in range(n))
    areas = [str(area) for area in range(1, len(num) + 1)]
    return Links(name, areas, list(zip(owners, map(str, adj), strict=True)), positional=True)


def read_links(path: Path, areas: Collection[str], notes: list[str]) -> Links:
    """Read a neighbour file. The table's `areas` help to tell a header from a first pair."""
    text = decode(read_bytes(path), path.name, None, notes, lambda: areas)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    lines = [
        line.split()
        for line in text.splitlines()
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError(f"{path.name} is empty.")
    if suffix == ".json":
        return _from_json(text, path.name)
    if lists := dict(re.findall(r"\b(adj|num)\s*(?:=|<-)\s*c\(([^)]*)\)", text)):
        return from_bugs(
            {key: re.findall(r"[^\s,L]+", items) for key, items in lists.items()}, path.name
        )
    try:
        if suffix == ".gwt":
            links = [(a, b) for a, b, weight in lines[1:] if float(weight)]
            return Links(
                path.name, sorted({area for link in links for area in link}), links, complete=False
            )
        if suffix == ".gal":
            return _adjacency_lists(path.name, int(lines[0][len(lines[0]) > 1]), lines[1:])
        if suffix in (".graph", ".inla") or (len(lines[0]) == 1 and lines[0][0].isdecimal()):
            links_by_number = _adjacency_lists(
                path.name, int(lines[0][0]), [lines[0][1:], *lines[1:]]
            )
            return replace(links_by_number, positional=True)
    except InputError:
        raise
    except (ValueError, StopIteration) as error:
        raise InputError(
            f"{path.name} does not follow the {suffix or 'graph'} format, or is cut short. Export "
            "it again."
        ) from error
    return from_pairs(text, path.name, areas)


def _adjacency_lists(name: str, size: int, lines: list[list[str]]) -> Links:
    """GAL and INLA files both give each area, its number of neighbours, and then those."""
    words: Iterator[str] = (as_label(word.strip('"')) for line in lines for word in line)
    areas, links = [], []
    for area in words:
        number = int(next(words))
        others = list(islice(words, number))
        if len(others) < number:
            raise StopIteration
        areas.append(area)
        links += [(area, other) for other in others]
    if len(areas) != size:
        raise InputError(
            f"{name} says that it has {size} areas, and lists {len(areas)}. Export it again."
        )
    return Links(name, areas, links)


def from_pairs(text: str, name: str, areas: Collection[str]) -> Links:
    """Read pairs listed once or both ways, a row for each area, or a labelled 0/1 matrix."""
    numbered = [
        (n, [as_label(cell) for cell in row])
        for n, row in text_rows(text, name)[0]
        if len(row) > 1 or as_label(row[0]) in areas
    ]
    known = {loose(area) for area in areas}
    while (
        len(numbered) > 1
        and sum(map(bool, numbered[0][1])) < 2
        and loose(numbered[0][1][0]) not in known
    ):
        numbered.pop(0)  # A title.
    if not numbered:
        raise InputError(
            f"{name} is not a map or a list of neighbours. A CSV needs two columns of areas."
        )
    if matrix := neighbour_matrix.from_rows(numbered, name):
        return matrix
    if by_area := neighbour_lists.from_rows(numbered, name, areas):
        return by_area
    first = numbered[0][1]
    if len(first) > 2:
        numbered = _pair_columns(name, numbered, known)
        first = numbered[0][1]
    known |= {loose(cell) for _, row in numbered[1:] for cell in row[:2]}
    if not any(loose(cell) in known for cell in first[:2] if cell):
        numbered = numbered[1:]
    labels, links = set(), set()
    for line, row in numbered:
        a, b, weight, *extra = [*row, "", ""]
        if not a or any(extra) or (weight and not _WEIGHT.fullmatch(weight)):
            raise InputError(
                f"Line {line} of {name} is not two areas and an optional weight: {listing(row)}. "
                "Correct it."
            )
        labels |= {a, b} - {""}
        if b and a != b and not (weight and float(weight.replace(",", ".")) == 0):
            links.add((a, b))
    once = not any((b, a) in links for a, b in links)
    return Links(name, sorted(labels), sorted(links), complete=False, once=once)


def _pair_columns(name: str, rows: _Rows, known: set[str]) -> _Rows:
    """Keep the two columns that hold areas, and any weight. Row numbers and comments go."""
    columns = list(zip_longest(*(row for _, row in rows), fillvalue=""))
    is_areas = [
        sum(loose(cell) in known for cell in c) > len(c) / 2 and bool(c[0]) for c in columns
    ]
    weights = [c for c in columns if c[0].casefold() in ("w", "weight", "weights")]
    kept = [c for c, holds in zip(columns, is_areas, strict=True) if holds and c not in weights]
    if len(kept) != 2:
        kept = [c for c in columns if c[0] and c not in weights]
    for position, c in enumerate(columns, 1):
        is_flag = c[0] and "0" in c and set(c[1:]) <= {"0", "1"}
        if is_flag and not weights and c not in kept:
            raise InputError(
                f"Column {position} of {name} holds zeros and ones. If a zero means that the two "
                "areas are not neighbours, give it the header 'weight'. If not, remove it."
            )
    return [
        (n, list(row)) for (n, _), row in zip(rows, zip(*kept, *weights, strict=True), strict=True)
    ]
