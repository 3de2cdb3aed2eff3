"""Read lists of neighbours: GAL, GWT, INLA, WinBUGS, CSV, JSON, and libpysal's graphs."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, loose
from mmodels_pymc.errors import InputError, listing, remedy
from mmodels_pymc.readers.files import Decoder, read_bytes
from mmodels_pymc.readers.maps import neighbour_lists, neighbour_matrix
from mmodels_pymc.readers.maps.links import Links, as_number, as_numbers
from mmodels_pymc.readers.tables.delimited import WORD
from mmodels_pymc.readers.tables.formats import Content, NumberedRows, content_of, rows_of

SUFFIXES = {
    ".gal", ".gwt", ".graph", ".adj", ".inla", ".dat", ".txt", ".csv", ".tsv", ".bug", ".bugs",
    ".r", ".gz", ".xlsx", ".xls", ".ods", "",
}  # fmt: skip
_WEIGHT = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_WEIGHT_NAMES = ("w", "weight", "weights")
_GEOMETRY = re.compile(rb'"(features|coordinates|arcs)"\s*:')


def holds_links(path: Path) -> bool:
    """Whether a file lists neighbours, and not polygons. A .json file may do either."""
    if path.suffix.lower() == ".json":
        return not _GEOMETRY.search(read_bytes(path))
    return path.suffix.lower() in SUFFIXES


def has_names(path: Path, decoder: Decoder) -> bool:
    """Whether a neighbour file starts with pairs that have names and codes."""
    content = content_of(path, decoder)
    if isinstance(content, str):
        content = "\n".join(content[:20_000].splitlines()[:30])
    return neighbour_lists.from_named_pairs(rows_of(content, path.name), path.name) is not None


def read(source: Any, areas: Collection[str], decoder: Decoder, weighted: bool) -> Links:
    """Read neighbours in any form. The table's `areas` help to tell a header from a first pair."""
    if isinstance(source, pd.DataFrame):
        return from_pairs(source, "the DataFrame of pairs", areas, weighted)
    if isinstance(source, Mapping):
        return _from_mapping(source, "the dict")
    if isinstance(source, Path):
        content, name = content_of(source, decoder), source.name
        if isinstance(content, str) and (own := _from_text(content, name, decoder.notes, weighted)):
            return own
        return from_pairs(content, name, areas, weighted)
    # It is a libpysal Graph or W.
    lists = {a: dict(zip(x, source.weights[a], strict=True)) for a, x in source.neighbors.items()}
    return replace(
        neighbour_lists.from_dict(lists, "the graph"), complete=True, may_be_positional=True
    )


def _from_mapping(lists: Mapping[Any, Any], name: str) -> Links:
    """Read WinBUGS's lists, or a list of neighbours for each area."""
    if "adj" in lists or "num" in lists:
        return _from_bugs(lists, name)
    return neighbour_lists.from_dict(lists, name)


def _from_json(text: str, name: str) -> Links:
    advice = 'Give GeoJSON, or the neighbours of each area as {"A": ["B", "C"], ...}.'
    try:
        lists = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). {advice}") from error
    if not isinstance(lists, dict):
        raise InputError(f"{name} is not a map. {advice}")
    return _from_mapping(lists, name)


def _from_bugs(lists: Mapping[str, Any], name: str) -> Links:
    """Read WinBUGS's `num`, each area's number of neighbours, and `adj`, their positions."""
    num, adj, weights = (
        [as_number(as_label(x)) for x in np.ravel(lists.get(key, ()))]
        for key in ("num", "adj", "weights")
    )
    if not num or not all(x.is_integer() and x >= 0 for x in num + adj):
        raise InputError(
            f"A WinBUGS map needs lists of whole numbers called adj and num; {name} lacks one."
        )
    if sum(num) != len(adj):
        raise InputError(
            f"In {name}, num adds up to {sum(num):.0f} and adj has {len(adj)} entries. They must "
            "agree."
        )
    areas = [str(area) for area in range(1, len(num) + 1)]
    owners = np.repeat(areas, np.array(num, int)).tolist()
    links = zip_longest(owners, map(as_label, adj), weights if len(weights) == len(adj) else ())
    return Links(name, areas, list(links), positional=True)


def _from_text(text: str, name: str, notes: list[str], weighted: bool) -> Links | None:
    """Read a format that is made for neighbours. None if the text is a table."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    lines = [x for x in text.splitlines() if x.strip() and not x.lstrip().startswith("#")]
    if not lines:
        raise InputError(f"{name} is empty.")
    if suffix == ".json":
        return _from_json(text, name)
    lists = dict(re.findall(r"\b(adj|num|weights)\s*(?:=|<-)\s*c\(([^)]*)\)", text))
    if lists.keys() & {"adj", "num"}:
        return _from_bugs({key: re.findall(r"[^\s,L]+", x) for key, x in lists.items()}, name)
    if suffix not in (".gwt", ".gal", ".graph", ".inla") and not lines[0].strip().isdecimal():
        return None
    header, *rows = ([as_label(x.strip('"')) for x in WORD.findall(line)] for line in lines)
    # The header of a GAL or GWT file may end with the column that its labels come from.
    is_labelled = len(header) > 3 and header[-1].casefold() not in ("unknown", "na")
    try:
        if suffix == ".gwt":
            has_header = len(header) != 3 or not _WEIGHT.fullmatch(header[2])
            links = _from_gwt(name, rows if has_header else [header, *rows], notes, weighted)
        elif suffix == ".gal":
            links = _adjacency_lists(name, int(header[len(header) > 1]), rows)
        else:
            links = _adjacency_lists(name, int(header[0]), [header[1:], *rows])
            return replace(links, positional=True)
    except InputError:
        raise
    except (ValueError, StopIteration) as error:
        raise InputError(
            f"{name} does not follow the {suffix or 'graph'} format, or is cut short. Export it "
            "again, with quotes round any label that has a space."
        ) from error
    return replace(links, may_be_positional=not is_labelled)


def _from_gwt(name: str, rows: list[list[str]], notes: list[str], weighted: bool) -> Links:
    """The third value is a weight, or a distance, which is zero where two centres coincide."""
    entries = [(a, b, float(value.replace(",", "."))) for a, b, value in rows]
    zeros = [f"{a!r} → {b!r}" for a, b, value in entries if a != b and not value]
    if zeros and not weighted and not {value for *_, value in entries} <= {0, 1}:
        text = f"In {name}, a 0 was taken as a distance, and so a link: {listing(zeros, 2)}."
        notes.append(remedy(f"{text} If the values are weights, set", weighted=True))
    else:
        entries = [entry for entry in entries if entry[2]]
    return Links(name, sorted({x for link in entries for x in link[:2]}), entries, complete=False)


def _adjacency_lists(name: str, size: int, lines: list[list[str]]) -> Links:
    """GAL and INLA files both give each area, its number of neighbours, and then those."""
    words = chain.from_iterable(lines)
    areas, links = [], []
    for area in words:
        number = int(next(words))
        others = list(islice(words, number))
        if len(others) < number:
            raise StopIteration
        areas.append(area)
        links += [(area, other, None) for other in others]
    if len(areas) != size:
        raise InputError(
            f"{name} says that it has {size} areas, and lists {len(areas)}. Export it again."
        )
    return Links(name, areas, links)


def from_pairs(table: Content, name: str, areas: Collection[str], weighted: bool = False) -> Links:
    """Read pairs listed once or both ways, a row for each area, or a labelled matrix."""
    numbered = rows_of(table, name)
    if named := neighbour_lists.from_named_pairs(numbered, name):
        return named
    numbered = [(n, row) for n, row in numbered if len(row) > 1 or row[0] in areas]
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
    pairs, cells = [x[:2] for x in sorted(entries)], [x[2] for x in sorted(entries)]
    once = set(pairs).isdisjoint((b, a) for a, b in pairs)
    values = as_numbers(cells, name) if weighted else list(map(as_number, cells))
    links = [(a, b, x) for (a, b), x in zip_longest(pairs, values if any(cells) else ())]
    return Links(name, sorted(labels), links, complete=False, once=once)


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
