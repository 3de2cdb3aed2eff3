"""Read maps that give each area a list of its neighbours: a dict, or a table's rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import zip_longest
from numbers import Real
from typing import Any

from mmodels_pymc.data.labels import as_label, loose, match
from mmodels_pymc.errors import InputError
from mmodels_pymc.readers.maps.links import Link, Links, as_number
from mmodels_pymc.readers.tables.formats import NumberedRows
from mmodels_pymc.readers.tables.numbers import MISSING

_BRACKETED = re.compile(r"(?:\[|\{|c?\()(.*)[\]})]")
_NOBODY = {*MISSING, "0", "-"}
_MOST_WORDS = 12  # in a label
# Where the area's name and code are, and then the neighbour's.
_LAYOUTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))
_HEAD = 30  # lines, which tell the layout


def from_dict(lists: Mapping[Any, Any], name: str) -> Links:
    """Read {area: [neighbour, ...]}, or {area: {neighbour: weight, ...}}."""
    links: list[Link] = []
    for area, others in lists.items():
        if isinstance(others, Mapping) and any(isinstance(x, Real) for x in others.values()):
            weights: dict[Any, Any] = {
                b: as_number(as_label(x)) for b, x in others.items() if x != 0
            }
        elif isinstance(others, Iterable) and not (isinstance(others, str | Mapping) and others):
            weights = dict.fromkeys(map(as_label, others))
        else:
            raise InputError(
                f"In {name}, the neighbours of {area!r} are {others!r:.60}. Give a list of labels "
                "for each area, and an empty one for an island."
            )
        links += [(as_label(area), as_label(b), weight) for b, weight in weights.items()]
    return _links(name, list(map(as_label, lists)), links)


def from_rows(rows: NumberedRows, name: str, areas: Collection[str]) -> Links | None:
    """Read a row for each area, with its neighbours in one cell or a cell each.

    None if the rows are not of that form.
    """
    known = {loose(area) for area in areas}
    columns = list(zip_longest(*(row for _, row in rows), fillvalue=""))
    # A column with no heading holds row numbers.
    own = max(
        range(len(columns)),
        key=lambda c: len(known & set(map(loose, columns[c]))) * bool(columns[c][0]),
    )
    known = (known | set(map(loose, columns[own][1:]))) - {""}
    is_header = loose(columns[own][0]) not in known and not any(
        _readings(cell, known) for cell in rows[0][1][own + 1 :] if cell
    )
    if not is_header:
        known.add(loose(columns[own][0]))
    lines = [line for line, _ in rows[is_header:]]
    columns = [column[is_header:] for column in columns]
    owners = columns[own]
    one_row_each = len(set(owners)) == len(owners)
    others = columns[:own] + columns[own + 1 :]
    if not one_row_each and any(set(map(loose, column)) - {""} <= known for column in others):
        return None  # Pairs, whatever their weights and comments look like.

    for column in others:
        unknown = {cell for cell in column if loose(cell) not in known} - _NOBODY
        n_lists = sum(_is_list(cell, known) for cell in unknown)
        # Among pairs, one label of several words may happen to look like a list.
        if n_lists > len(unknown) / 2 and (one_row_each or n_lists > 1):
            links = [
                (a, b, None)
                for line, a, cell in zip(lines, owners, column, strict=True)
                for b in _split(cell, known, f"Line {line} of {name}")
            ]
            return _links(name, owners, links)

    lists = [
        [cell for cell in row[own + 1 :] if loose(cell) in known or loose(cell) not in _NOBODY]
        for _, row in rows[is_header:]
    ]
    if all((cells or ["0"])[0] == str(len(cells[1:])) for cells in lists):
        lists = [cells[1:] for cells in lists]  # Each begins with its length.
    found = [[loose(cell) in known for cell in cells] for cells in lists]
    is_ragged = len(set(map(sum, found)) - {0}) > 1
    # A pair's weight of 1 may also be a label, but the same few weights are all that follow.
    later = {cell for cells in lists for cell in cells[1:]}
    is_areas = sum(loose(cell) in known for cell in later) > 0.8 * len(later)
    if one_row_each and is_ragged and is_areas and later != {"1"}:
        links = [(a, b, None) for a, cells in zip(owners, lists, strict=True) for b in cells]
        return _links(name, owners, links)
    return None


def _is_list(cell: str, known: set[str]) -> bool:
    words = re.split(r"[\s,;|]+", _inside(cell))
    n_known = sum(loose(word.strip("'\"")) in known for word in words)
    return n_known > 1 or bool(_readings(cell, known))


def _inside(cell: str) -> str:
    """A cell without the brackets that Python or R put round a list."""
    return bracketed[1] if (bracketed := _BRACKETED.fullmatch(cell)) else cell


def _readings(cell: str, known: set[str]) -> list[list[str]]:
    """The ways, two at most, to cut a cell into known labels. A label may hold spaces."""
    if loose(cell) in known:
        return [[cell]]
    cell = _inside(cell)
    for separator in ";|,":
        parts = [_unquoted(part, known) for part in cell.split(separator) if part.strip()]
        if all(loose(part) in known for part in parts):
            return [parts]
    words = cell.split()
    ways: list[list[list[str]]] = [[[]]]  # For the first n words.
    for end in range(1, len(words) + 1):
        ways.append([])
        for start in range(max(0, end - _MOST_WORDS), end):
            label = _unquoted(" ".join(words[start:end]).rstrip(",;|"), known)
            if loose(label) in known:
                ways[end] = [*ways[end], *([*way, label] for way in ways[start])][:2]
    return ways[-1]


def _unquoted(text: str, known: set[str]) -> str:
    text = text.strip()
    return text if loose(text) in known else text.strip("'\"")


def _split(cell: str, known: set[str], where: str) -> list[str]:
    readings = _readings(cell, known)
    if len(readings) > 1:
        raise InputError(
            f"{where} has the neighbours {cell!r}, which could mean {readings[0]} or "
            f"{readings[1]}. Put semicolons between them."
        )
    if not readings and loose(cell) not in _NOBODY:
        parts = re.split("[,;|]" if re.search("[,;|]", cell) else " ", _inside(cell))
        labels = (_unquoted(part, known) for part in parts)
        stranger = next((label for label in labels if label and loose(label) not in known), cell)
        raise InputError(
            f"{where} has the neighbours {cell!r}, and {stranger!r} is not an area of that file or "
            "of the table. Correct it, or give it a row."
        )
    return readings[0] if readings else []


def _links(name: str, areas: Sequence[str], links: Sequence[Link]) -> Links:
    if "" in areas or not areas:
        raise InputError(f"{name} has no label for an area. Give each area its label and its list.")
    spelling = match({b for _, b, _ in links}, areas)
    return Links(name, areas, [(a, spelling.get(b, b), x) for a, b, x in links], complete=False)


def from_named_pairs(numbered: NumberedRows, name: str) -> Links | None:
    """Read pairs that give each area a name and a code, as the US Census Bureau's files do.

    An area may be written only on the first of its lines. None if the rows are not of that form.
    """
    numbered = [(n, row) for n, row in numbered if "".join(row).strip("`")]
    head = numbered[:_HEAD]
    for layout in _LAYOUTS:
        rows = _arranged(head, layout)
        start = next((n for n, (_, row) in enumerate(rows) if _is_pair(row) and row[1]), None)
        if start is None or not all(_is_pair(row) for _, row in rows[start : start + 5]):
            continue
        if sum(not any(row[3:]) for _, row in rows[start:]) > len(rows[start:]) / 3:
            continue  # The two sides are the other way round.
        # Further numbers may say which pairs are neighbours, unless they are borders' lengths.
        has_length = any(cell.casefold() == "length" for _, row in head[:start] for cell in row)
        if not has_length and any(cell[:1].isdecimal() for cell in head[start][1][4:]):
            return None
        return _named_links(name, _arranged(numbered[start:], layout))
    return None


def _arranged(rows: NumberedRows, layout: tuple[int, ...]) -> NumberedRows:
    return [(n, [row[c] for c in layout] if len(row) > 3 else []) for n, row in rows]


def _is_pair(row: list[str]) -> bool:
    if len(row) < 4 or row[0].isdecimal() or row[2].isdecimal():
        return False
    is_island = row[1].isdecimal() and not any(row[2:4])
    return is_island or (row[3].isdecimal() and (row[1].isdecimal() or not any(row[:2])))


def _named_links(name: str, rows: NumberedRows) -> Links | None:
    is_plain = all(row[1] for _, row in rows if _is_pair(row))  # Another reader may make it out.
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    links, area = set(), ""
    for line, row in rows:
        if not _is_pair(row):
            if is_plain:
                return None
            raise InputError(
                f"Line {line} of {name} is not an area and a neighbour, each with its name and "
                "code. Correct it."
            )
        area = row[1] or area
        for label, code in (row[:2], row[2:4]):
            if code:
                spellings[code][label] += bool(label)
        if row[3] not in ("", area):
            links.add((area, row[3]))
    names = {code: own.most_common(1)[0][0] for code, own in spellings.items()}
    if is_plain and sum(map(len, spellings.values())) > 1.01 * len(names):
        return None  # Numbers that several names share are not codes.
    if is_plain and {a for a, _ in links}.isdisjoint(b for _, b in links):
        return None
    once = not any((b, a) in links for a, b in links)
    return Links(
        name,
        list(names),
        [(a, b, None) for a, b in sorted(links)],
        complete=False,
        once=once,
        names=names,
    )
