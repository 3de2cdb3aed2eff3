"""Read lists of neighbours: GAL, GWT, INLA, WinBUGS, CSV, JSON, and libpysal's graphs."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from mmodels_pymc.data.files import decode, read_bytes
from mmodels_pymc.data.labels import as_label, loose
from mmodels_pymc.data.maps import named_pairs, neighbour_lists, neighbour_matrix
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.maps.neighbour_lists import NumberedRows
from mmodels_pymc.data.maps.weights import as_number, as_numbers
from mmodels_pymc.data.tables.delimited import text_rows
from mmodels_pymc.errors import InputError, listing

SUFFIXES = {
    ".gal", ".gwt", ".graph", ".adj", ".inla", ".dat", ".txt", ".csv", ".tsv", ".bug", ".bugs",
    ".r", ".gz", "",
}  # fmt: skip
_WEIGHT = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_WEIGHT_NAMES = ("w", "weight", "weights")
_GEOMETRY = re.compile(rb'"(features|coordinates|arcs)"\s*:')


def holds_links(path: Path) -> bool:
    """Whether a file lists neighbours, and not polygons. A .json file may do either."""
    if path.suffix.lower() == ".json":
        return not _GEOMETRY.search(read_bytes(path))
    return path.suffix.lower() in SUFFIXES


def has_names(path: Path) -> bool:
    """Whether a neighbour file gives each area a name beside its code."""
    return (
        named_pairs.from_text(decode(read_bytes(path), path.name, None, []), path.name) is not None
    )


def read(source: object, areas: Collection[str], notes: list[str], weighted: bool) -> Links:
    """Read neighbours in any form. The table's `areas` help to tell a header from a first pair."""
    if isinstance(source, Path):
        return _from_file(source, areas, notes, weighted)
    if isinstance(source, pd.DataFrame):
        return from_pairs(source.to_csv(index=False), "the DataFrame of pairs", areas, weighted)
    return from_mapping(source) if isinstance(source, Mapping) else from_libpysal(source)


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
    bare = Links("the graph", list(map(as_label, graph.neighbors)), [], may_be_positional=True)
    return bare.having(
        (area, as_label(other), float(weight))
        for area, pairs in lists.items()
        for other, weight in pairs
    )


def _whole(value: object) -> int:
    """Read a whole number, which R may write as 2.00000E+00."""
    if not (number := float(as_label(value))).is_integer():
        raise ValueError(value)
    return int(number)


def from_bugs(lists: Mapping[str, Sequence[Any]], name: str) -> Links:
    """Read WinBUGS's `num`, each area's number of neighbours, and `adj`, their positions."""
    try:
        num, adj = ([_whole(x) for x in lists[key]] for key in ("num", "adj"))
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
    links = list(zip(owners, map(str, adj), strict=True))
    weights = [as_number(as_label(weight)) for weight in lists.get("weights", ())]
    values = weights if len(weights) == len(links) else None
    return Links(name, areas, links, positional=True, values=values)


def _from_file(path: Path, areas: Collection[str], notes: list[str], weighted: bool) -> Links:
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
    lists = dict(re.findall(r"\b(adj|num|weights)\s*(?:=|<-)\s*c\(([^)]*)\)", text))
    if lists.keys() & {"adj", "num"}:
        return from_bugs(
            {key: re.findall(r"[^\s,L]+", items) for key, items in lists.items()}, path.name
        )
    try:
        if suffix == ".gwt":
            return _from_gwt(path.name, lines)
        if suffix == ".gal":
            links = _adjacency_lists(path.name, int(lines[0][len(lines[0]) > 1]), lines[1:])
            return replace(links, may_be_positional=not _names_its_labels(lines[0]))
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
    return named_pairs.from_text(text, path.name) or from_pairs(text, path.name, areas, weighted)


def _names_its_labels(header: list[str]) -> bool:
    """Whether the header of a GAL or GWT file ends with the column that its labels come from."""
    return len(header) > 3 and header[-1].casefold() not in ("unknown", "na")


def _from_gwt(name: str, lines: list[list[str]]) -> Links:
    has_header = len(lines[0]) != 3 or not _WEIGHT.fullmatch(lines[0][2])
    entries = [
        (as_label(a.strip('"')), as_label(b.strip('"')), float(weight.replace(",", ".")))
        for a, b, weight in lines[has_header:]
    ]
    areas = sorted({area for a, b, weight in entries if weight for area in (a, b)})
    may_be_positional = not _names_its_labels(lines[0])
    return Links(name, areas, [], complete=False, may_be_positional=may_be_positional).having(
        entries
    )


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


def from_pairs(text: str, name: str, areas: Collection[str], weighted: bool = False) -> Links:
    """Read pairs listed once or both ways, a row for each area, or a labelled matrix."""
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
    if len(numbered) > 2 and _heads_headings(numbered, known):
        numbered.pop(0)
    if numbered and _is_total(numbered[-1][1], known):
        numbered.pop()
    if not numbered:
        raise InputError(
            f"{name} is not a map or a list of neighbours. A CSV needs two columns of areas."
        )
    if matrix := neighbour_matrix.from_rows(numbered, name, weighted):
        return matrix
    first, further = numbered[0][1], dict[int, str]()
    names_weights = weighted and any(cell.casefold() in _WEIGHT_NAMES for cell in first)
    if not names_weights and (by_area := neighbour_lists.from_rows(numbered, name, areas)):
        return by_area
    if len(first) > 2:
        numbered, further = _pair_columns(name, numbered, known, weighted)
        first = numbered[0][1]
    known |= {loose(cell) for _, row in numbered[1:] for cell in row[:2]}
    if not any(loose(cell) in known for cell in first[:2] if cell):
        numbered = numbered[1:]
    labels, entries = set(), set()
    for line, row in numbered:
        a, b, weight, *extra = [*row, "", ""]
        if not a or any(extra) or (weight and not weighted and not _WEIGHT.fullmatch(weight)):
            raise InputError(
                f"Line {line} of {name} is not two areas and an optional weight: {listing(row)}. "
                "Correct it."
            )
        labels |= {a, b} - {""}
        if b and a != b and as_number(weight) != 0:
            entries.add((a, b, weight or further.get(line, "")))
    links, cells = [x[:2] for x in sorted(entries)], [x[2] for x in sorted(entries)]
    once = set(links).isdisjoint((b, a) for a, b in links)
    values = as_numbers(cells, name) if weighted else list(map(as_number, cells))
    return Links(
        name,
        sorted(labels),
        links,
        complete=False,
        once=once,
        values=values if any(cells) else None,
    )


def _heads_headings(rows: NumberedRows, known: set[str]) -> bool:
    """Whether the first row has merged cells above the real header."""
    (_, first), (_, second), *others = rows
    later = known | {loose(cell) for _, row in others for cell in row if cell}
    return (
        "" in first[1:-1]
        and later.isdisjoint(map(loose, first))
        and all(cell and not _WEIGHT.fullmatch(cell) for cell in second)
    )


def _is_total(row: list[str], known: set[str]) -> bool:
    """Whether a row only adds up the weights of pairs."""
    return (
        len(row) == 3
        and not row[1]
        and bool(_WEIGHT.fullmatch(row[2]) and as_number(row[2]))
        and loose(row[0]) not in known
    )


def _pair_columns(
    name: str, rows: NumberedRows, known: set[str], weighted: bool
) -> tuple[NumberedRows, dict[int, str]]:
    """Keep the two columns that hold areas, and any weight. Row numbers and comments go.

    So does a column of numbers after the areas, which is returned by line, since it may be of
    weights.
    """
    columns = list(zip_longest(*(row for _, row in rows), fillvalue=""))
    is_areas = [
        sum(loose(cell) in known for cell in c) > len(c) / 2 and bool(c[0]) for c in columns
    ]
    weights = [c for c in columns if c[0].casefold() in _WEIGHT_NAMES]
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
    later = columns[columns.index(kept[-1]) + 1 :] if kept and not weights else []
    others = [c for c in later if all(_WEIGHT.fullmatch(cell) for cell in c[1:] if cell)]
    if weighted and not weights:
        _refuse_doubtful_weights(name, [*kept[2:], *others])
    cells = zip(*kept, *weights, strict=True)
    pairs = [(n, list(row)) for (n, _), row in zip(rows, cells, strict=True)]
    return pairs, dict(zip((n for n, _ in rows), others[0], strict=True)) if others else {}


def _refuse_doubtful_weights(name: str, columns: list[tuple[str, ...]]) -> None:
    """A column that is not called 'weight' must be the only one of numbers, and no distance."""
    headings = [column[0] for column in columns if any(column[1:])]
    if len(headings) > 1:
        raise InputError(
            f"{name} has several columns that could be weights: {listing(map(repr, headings))}. "
            "Give one the header 'weight'."
        )
    if headings and re.search(
        r"(?<!inv)(?<!inv[_ ])(?<!inverse[_ ])dist|\bkm\b", headings[0].casefold()
    ):
        raise InputError(
            f"The column {headings[0]!r} of {name} seems to hold distances, and a larger weight "
            "ties two areas more closely. Add their inverses, with the header 'weight'."
        )
