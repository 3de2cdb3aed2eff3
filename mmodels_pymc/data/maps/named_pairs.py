"""Read pairs that give each area a name and a code, as the US Census Bureau's adjacency files do.

An area may be written only on the first of its lines.
"""

import csv
from collections import Counter, defaultdict
from itertools import islice

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.maps.neighbour_lists import NumberedRows
from mmodels_pymc.errors import InputError


def from_text(text: str, name: str) -> Links | None:
    """Return the links between the codes, or None if the text is not of that form."""
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip('\t|,; "')]
    for delimiter in "\t|;,":
        cells = csv.reader((line for _, line in lines), delimiter=delimiter)
        try:
            head = [[as_label(cell) for cell in row] for row in islice(cells, 10)]
            start = next((n for n, row in enumerate(head) if _is_pair(row) and row[1]), None)
            if start is None or not all(map(_is_pair, head[start:])):
                continue
            # A fifth column may say which pairs are neighbours, unless it is their border's length.
            if any(head[start][4:]) and "length" not in map(str.casefold, head[0]):
                return None
            rows = [*head, *([as_label(cell) for cell in row] for row in cells)]
        except csv.Error:
            continue
        return _links(name, [(n, row) for (n, _), row in zip(lines, rows, strict=False)][start:])
    return None


def _is_pair(row: list[str]) -> bool:
    if len(row) < 4 or row[0].isdecimal() or row[2].isdecimal():
        return False
    is_island = row[1].isdecimal() and not any(row[2:4])
    return is_island or (row[3].isdecimal() and (row[1].isdecimal() or not any(row[:2])))


def _links(name: str, rows: NumberedRows) -> Links | None:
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
    once = not any((b, a) in links for a, b in links)
    return Links(name, list(names), sorted(links), complete=False, once=once, names=names)
