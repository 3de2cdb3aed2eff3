"""Read pairs that give each area a name and a code, as the US Census Bureau's adjacency files do.

An area may be written only on the first of its lines.
"""

from collections import Counter, defaultdict
from pathlib import Path

from mmodels_pymc.data.files import Decoder
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.tables.formats import NumberedRows, content_of, rows_of
from mmodels_pymc.errors import InputError

# Where the area's name and code are, and then the neighbour's.
_LAYOUTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))
_HEAD = 30  # lines, which tell the layout


def has_names(path: Path, decoder: Decoder) -> bool:
    """Whether a neighbour file starts as one of these does."""
    content = content_of(path, decoder)
    if isinstance(content, str):
        content = "\n".join(content[:20_000].splitlines()[:_HEAD])
    return from_rows(rows_of(content, path.name), path.name) is not None


def from_rows(numbered: NumberedRows, name: str) -> Links | None:
    """Return the links between the codes, or None if the rows are not of that form."""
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
        return _links(name, _arranged(numbered[start:], layout))
    return None


def _arranged(rows: NumberedRows, layout: tuple[int, ...]) -> NumberedRows:
    return [(n, [row[c] for c in layout] if len(row) > 3 else []) for n, row in rows]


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
