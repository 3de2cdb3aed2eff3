"""Read neighbours from a table, whose layout is told from its cells.

The layouts are tried in this order: pairs with names and codes, a matrix, a row for each area, and
plain pairs. `known` is everywhere the set of labels, made `loose`, that are known to be areas.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest
from math import isnan, nan

from mmodels_pymc.data.labels import loose
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.maps.links import Links
from mmodels_pymc.readers.tables.formats import Content, NumberedRows, rows_of
from mmodels_pymc.readers.tables.numbers import MISSING

type Column = tuple[str, ...]  # With any heading first.

WEIGHT = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_WEIGHT_NAMES = ("w", "weight", "weights")
_DISTANCE = re.compile(r"(?<!inv)(?<!inv[_ ])(?<!inverse[_ ])dist|\bkm\b", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_BRACKETED = re.compile(r"^(?:\[|\{|c?\()(.*)[\]})]$")  # A list as Python or R writes it.
_NOBODY = {*MISSING, "0", "-"}
_MOST_WORDS = 12  # in a label
# The columns of an area's name and code, and then of the neighbour's.
_NAMED_LAYOUTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))


def from_table(table: Content, name: str, areas: Collection[str], weighted: bool = False) -> Links:
    """Read the links in a table of any layout. `areas` are the labels that the counts have."""
    rows, known = rows_of(table, name), set(map(loose, areas))
    if named := named_pairs(rows, name):
        return named
    rows = _without_titles([(n, row) for n, row in rows if len(row) > 1 or row[0] in areas], known)
    if not rows:
        text = f"{name} is not a map or a list of neighbours. A CSV needs two columns of areas."
        raise InputError(text)
    links = _matrix(rows, name, weighted)
    if not (weighted and any(cell.casefold() in _WEIGHT_NAMES for cell in rows[0][1])):
        links = links or _row_for_each_area(rows, name, known)
    return links or _pairs(rows, name, known, weighted)


def as_number(cell: str) -> float:
    """Read a weight with a decimal point or comma. NaN stands for one that is no number."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return nan


def _weights(cells: Sequence[str], name: str, are_used: bool) -> list[float]:
    """Read weights. If they `are_used`, refuse a mark that could separate thousands."""
    # A point is in doubt only beside whole numbers or decimal commas.
    if are_used and any("," in cell or re.fullmatch("[0-9]{2,3}", cell) for cell in cells):
        for marked in ([cell for cell in cells if mark in cell] for mark in ",."):
            if marked and all(map(_THOUSANDS.fullmatch, marked)):
                raise InputError(
                    f"In {name}, the weight {marked[0]!r} could have decimals or a separator of "
                    "thousands. Remove the separators; or, if they are decimals, add a zero to one."
                )
    return [as_number(cell) for cell in cells]


def _columns(rows: Iterable[list[str]]) -> list[Column]:
    """Transpose rows, filling the short ones with empty cells."""
    return list(zip_longest(*rows, fillvalue=""))


def _without_titles(rows: NumberedRows, known: set[str]) -> NumberedRows:
    """Drop titles, a row of merged cells above the header, and a last row of the total weight."""
    while len(rows) > 1 and sum(map(bool, rows[0][1])) < 2 and loose(rows[0][1][0]) not in known:
        rows = rows[1:]
    if len(rows) > 2 and "" in rows[0][1][1:-1]:
        later = known | {loose(cell) for _, row in rows[2:] for cell in row if cell}
        is_header = all(cell and not WEIGHT.fullmatch(cell) for cell in rows[1][1])
        if is_header and later.isdisjoint(map(loose, rows[0][1])):
            rows = rows[1:]
    match rows:
        case [*others, (_, [label, "", total])] if WEIGHT.fullmatch(total) and as_number(total):
            return rows if loose(label) in known else others
    return rows


def _pairs(rows: NumberedRows, name: str, known: set[str], weighted: bool) -> Links:
    """Read two areas and perhaps a weight from each row, under a header or none."""
    numbers: dict[int, str] = {}
    if len(rows[0][1]) > 2:
        rows, numbers = _pair_columns(rows, name, known, weighted)
    known = known | {loose(cell) for _, row in rows[1:] for cell in row[:2]}
    has_header = not any(loose(cell) in known for cell in rows[0][1][:2] if cell)
    labels, entries = set(), set()
    for line, row in rows[1:] if has_header else rows:
        a, b, weight, *extra = [*row, "", ""]
        if not a or any(extra) or (weight and not weighted and not WEIGHT.fullmatch(weight)):
            text = f"Line {line} of {name} is not two areas and an optional weight"
            raise InputError(f"{text}: {listing(row)}. Correct it.")
        labels |= {a, b} - {""}
        if b and a != b and as_number(weight) != 0:
            entries.add((a, b, weight or numbers.get(line, "")))
    firsts, seconds, cells = zip(*sorted(entries), strict=True) if entries else ((), (), ())
    links = zip_longest(firsts, seconds, _weights(cells, name, weighted) if any(cells) else ())
    return Links(name, sorted(labels), list(links), complete=False, may_be_once=True)


def _pair_columns(
    rows: NumberedRows, name: str, known: set[str], weighted: bool
) -> tuple[NumberedRows, dict[int, str]]:
    """Keep the two columns of areas and any that is headed 'weight', without row numbers or notes.

    If none is so headed, the first column of numbers after the areas is also returned, by line.
    """
    lines, columns = [line for line, _ in rows], _columns(row for _, row in rows)
    weights = [c for c in columns if c[0].casefold() in _WEIGHT_NAMES]
    headed = [c for c in columns if c[0] and c not in weights]
    kept = [c for c in headed if sum(loose(cell) in known for cell in c) > len(c) / 2]
    kept = kept if len(kept) == 2 else headed
    numbers = []
    if kept and not weights:
        if flags := [c for c in headed if c not in kept and "0" in c and set(c[1:]) <= {"0", "1"}]:
            raise InputError(
                f"Column {columns.index(flags[0]) + 1} of {name} holds zeros and ones. If a zero "
                "means that the two areas are not neighbours, give it the header 'weight'. If not, "
                "remove it."
            )
        later = columns[columns.index(kept[-1]) + 1 :]
        numbers = [c for c in later if all(WEIGHT.fullmatch(cell) for cell in c[1:] if cell)]
        headings = [c[0] for c in kept[2:] + numbers if any(c[1:])]
        if weighted and len(headings) > 1:
            text = f"{name} has several columns that could be weights"
            raise InputError(
                f"{text}: {listing(map(repr, headings))}. Give one the header 'weight'."
            )
        if weighted and headings and _DISTANCE.search(headings[0]):
            raise InputError(
                f"The column {headings[0]!r} of {name} seems to hold distances, and a larger "
                "weight ties two areas more closely. Add their inverses, with the header 'weight'."
            )
    pairs = [(line, row) for line, *row in zip(lines, *kept, *weights, strict=True)]
    return pairs, dict(zip(lines, numbers[0], strict=True)) if numbers else {}


def named_pairs(rows: NumberedRows, name: str) -> Links | None:
    """Read pairs that give each area a name and a code, as the US Census Bureau's files do.

    An area may be written only on the first of its lines. None if the rows are not of that form.
    """
    rows = [(n, row) for n, row in rows if "".join(row).strip("`")]
    for layout in _NAMED_LAYOUTS:
        head = [_named_pair(row, layout) for _, row in rows[:30]]
        start = next((n for n, pair in enumerate(head) if pair and pair[1]), None)
        if start is None or not all(head[start : start + 5]):
            continue
        neighbours = [row[layout[3]] if len(row) > 3 else "" for _, row in rows[start:30]]
        if neighbours.count("") > len(neighbours) / 3:
            continue  # The two sides are the other way round.
        # Further numbers may say which pairs are neighbours, unless they are borders' lengths.
        has_length = any(cell.casefold() == "length" for _, row in rows[:start] for cell in row)
        if not has_length and any(cell[:1].isdecimal() for cell in rows[start][1][4:]):
            return None
        return _named_links([(n, _named_pair(row, layout)) for n, row in rows[start:]], name)
    return None


def _named_pair(row: list[str], layout: tuple[int, ...]) -> list[str]:
    """The name and code of a row's area and of its neighbour, or [] if it has something else.

    An island has no neighbour, and a row that continues the one above has no area.
    """
    if len(row) < 4:
        return []
    name, code, other, other_code = pair = [row[column] for column in layout]
    is_island = code.isdecimal() and not (other or other_code)
    is_link = other_code.isdecimal() and (code.isdecimal() or not (name or code))
    return pair if (is_island or is_link) and not (name.isdecimal() or other.isdecimal()) else []


def _named_links(pairs: NumberedRows, name: str) -> Links | None:
    """Link the codes in rows from `_named_pair`. None if they may be another kind of table."""
    is_certain = any(pair and not pair[1] for _, pair in pairs)  # Only this layout omits areas.
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    links, area = set(), ""
    for line, pair in pairs:
        if not pair and not is_certain:
            return None
        if not pair:
            text = f"Line {line} of {name} is not an area and a neighbour"
            raise InputError(f"{text}, each with its name and code. Correct it.")
        area = pair[1] or area
        for label, code in (pair[:2], pair[2:]):
            if code:
                spellings[code][label] += bool(label)
        if pair[3] not in ("", area):
            links.add((area, pair[3], None))
    names = {code: own.most_common(1)[0][0] for code, own in spellings.items()}
    are_codes = sum(map(len, spellings.values())) <= 1.01 * len(names)  # Each has one name.
    is_graph = {link[0] for link in links} & {link[1] for link in links}
    if not is_certain and not (are_codes and is_graph):
        return None
    return Links(name, list(names), sorted(links), complete=False, may_be_once=True, names=names)


def _row_for_each_area(rows: NumberedRows, name: str, known: set[str]) -> Links | None:
    """Read an area from each row, with its neighbours in one cell or a cell each; or else None."""
    columns = _columns(row for _, row in rows)
    # A column with no heading holds row numbers.
    n_known = [len(known & set(map(loose, column))) if column[0] else 0 for column in columns]
    own = n_known.index(max(n_known))
    known, first = (known | set(map(loose, columns[own][1:]))) - {""}, loose(columns[own][0])
    if first in known or any(_readings(cell, known) for cell in rows[0][1][own + 1 :] if cell):
        known.add(first)
    else:  # The first row is a header.
        rows, columns = rows[1:], [column[1:] for column in columns]
    owners = columns.pop(own)
    one_row_each = len(set(owners)) == len(owners)
    if not one_row_each and any(set(map(loose, column)) - {""} <= known for column in columns):
        return None  # Pairs, whatever their weights and comments look like.

    for column in columns:
        unknown = {cell for cell in column if loose(cell) not in known} - _NOBODY
        n_lists = sum(_is_list(cell, known) for cell in unknown)
        # Among pairs, one label of several words may happen to look like a list.
        if n_lists > len(unknown) / 2 and (one_row_each or n_lists > 1):
            places = (f"Line {line} of {name}" for line, _ in rows)
            lists = [_split(cell, known, where) for cell, where in zip(column, places, strict=True)]
            break
    else:
        nobody = _NOBODY - known
        lists = [[cell for cell in row[own + 1 :] if loose(cell) not in nobody] for _, row in rows]
        if all(not cells or cells[0] == str(len(cells) - 1) for cells in lists):
            lists = [cells[1:] for cells in lists]  # Each begins with its length.
        lengths = {sum(loose(cell) in known for cell in cells) for cells in lists} - {0}
        # A pair's weight of 1 may also be a label, but the same few weights are all that follow.
        later = {cell for cells in lists for cell in cells[1:]}
        are_areas = sum(loose(cell) in known for cell in later) > 0.8 * len(later)
        if not (one_row_each and len(lengths) > 1 and are_areas and later != {"1"}):
            return None
    links = [(a, b, None) for a, cells in zip(owners, lists, strict=True) for b in cells]
    return Links.from_lists(name, owners, links)


def _is_list(cell: str, known: set[str]) -> bool:
    """Whether a cell names several known areas, or can be cut into nothing but known ones."""
    words = re.split(r"[\s,;|]+", _BRACKETED.sub(r"\1", cell))
    n_known = sum(loose(word.strip("'\"")) in known for word in words)
    return n_known > 1 or bool(_readings(cell, known))


def _readings(cell: str, known: set[str]) -> list[list[str]]:
    """The ways, two at most, to cut a cell into known labels. A label may hold spaces."""
    if loose(cell) in known:
        return [[cell]]
    cell = _BRACKETED.sub(r"\1", cell)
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
    """A text without the quotes round it, unless they are part of a known label."""
    return text.strip() if loose(text.strip()) in known else text.strip().strip("'\"")


def _split(cell: str, known: set[str], where: str) -> list[str]:
    """The known labels that a cell lists. Refuse it if there is no way to cut it, or several."""
    readings, problem = _readings(cell, known), f"{where} has the neighbours {cell!r}"
    if len(readings) > 1:
        meanings = f"{readings[0]} or {readings[1]}"
        raise InputError(f"{problem}, which could mean {meanings}. Put semicolons between them.")
    if not readings and loose(cell) not in _NOBODY:
        parts = re.split("[,;|]" if re.search("[,;|]", cell) else " ", _BRACKETED.sub(r"\1", cell))
        labels = (_unquoted(part, known) for part in parts)
        stranger = next((label for label in labels if label and loose(label) not in known), cell)
        fault = f"{stranger!r} is not an area of that file or of the table"
        raise InputError(f"{problem}, and {fault}. Correct it, or give it a row.")
    return readings[0] if readings else []


def _matrix(numbered: NumberedRows, name: str, weighted: bool) -> Links | None:
    """Read a matrix of 0/1 or of weights, whose columns go by their headings; or else None.

    Columns of names, notes or row numbers are ignored. A further one of zeros and ones is refused,
    because it may be an area whose row is missing.
    """
    header, *rows = (row for _, row in numbered)
    # R's write.table gives the column of labels no heading.
    width = max((n for n, heading in enumerate(header, 1) if heading), default=0)
    lacks_corner = sum(any(row[width:]) for row in rows) >= max(1, len(rows) - 1)
    columns = _columns([["", *header] if lacks_corner else header, *rows])
    if not 1 < len(rows) <= len(columns) + 1:
        return None
    labels = _row_labels(columns, name)
    areas = labels[1:]
    spelling = {_r_name(area): area for area in areas} | {area: area for area in areas}
    is_binary = [_mostly_numbers(column, among=(0, 1)) for column in columns]
    linked = [
        (spelling.get(column[0]) or spelling.get(_r_name(column[0]), column[0]), column[1:])
        for column, binary in zip(columns, is_binary, strict=True)
        if column is not labels and (_r_name(column[0]) in spelling or (binary and column[0]))
    ]
    if sorted(headings := [heading for heading, _ in linked]) != sorted(areas):
        if sum(is_binary) < max(3, len(rows) - 2):
            return None
        odd = sorted(set(headings) ^ set(areas))
        raise InputError(
            f"{name} looks like a matrix, whose headings and column of labels must name each area "
            "once. " + (f"Only one of them has {listing(odd)}." if odd else "One repeats an area.")
        )
    cells = [(a, b, x) for b, own in linked for a, x in zip(areas, own, strict=True) if x != "0"]
    pairs = {(a, b): text for a, b, text in sorted(cells) if a != b}
    weights = dict(zip(pairs, _weights(list(pairs.values()), name, weighted), strict=True))
    values = set(weights.values())
    if sum(is_binary) < 3 and not values <= {0, 1}:
        # Lists of neighbours may make a square too, but not with an empty diagonal.
        has_diagonal = any(a == b and as_number(text) > 0 for a, b, text in cells)
        is_list = has_diagonal and set(pairs.values()) & set(areas)
        if (is_list and not (weighted and len(rows) > 2)) or all(map(isnan, values)):
            return None
    links = [(a, b, x) for (a, b), x in weights.items() if x]
    if not weighted and (wrong := {a for a, _, x in links if not x > 0}):
        line = next(n for (n, _), area in zip(numbered[1:], areas, strict=True) if area in wrong)
        text = f"Line {line} of {name} is not a row of {len(areas)} zeros and ones, or weights."
        raise InputError(f"{text} Correct it.")
    if not weighted and len(values) > 1 and len(links) == len(areas) * (len(areas) - 1):
        raise InputError(
            f"{name} has a number for every pair of areas, as a matrix of distances has. Put zeros "
            "where two areas are not neighbours."
        )
    return Links(name, areas, links)


def _row_labels(columns: list[Column], name: str) -> Column:
    """The column that labels a matrix's rows: the one that repeats the headings, or the first."""
    size = len(columns[0]) - 1
    if sum(_mostly_numbers(column, among=(0, 1)) for column in columns) < size:
        return columns[0]
    headings = {_r_name(column[0]) for column in columns if _mostly_numbers(column)}
    distinct = [column for column in columns if len(set(column[1:])) == size]
    labels = [c for c in distinct if all(_r_name(cell) in headings for cell in c[1:])]
    labels = labels[:1] + [column for column in labels[1:] if column[0] not in labels[0][1:]]
    labels = [column for column in labels if column[0]] or labels  # Row numbers are unnamed.
    if len({tuple(map(_r_name, column[1:])) for column in labels}) > 1:
        raise InputError(
            f"{name} looks like a matrix, and its rows could be named by any of the columns "
            f"{listing(repr(column[0]) for column in labels)}. Keep only one of those."
        )
    return labels[0] if labels else columns[0]


def _r_name(label: str) -> str:
    """What a label shares with the name that R makes of it, such as Brill.on.Sea or X01001."""
    return loose(re.sub(r"^x(?=[0-9])", "", re.sub(r"[\W_]+", ".", loose(label)).strip(".")))


def _mostly_numbers(column: Column, among: Sequence[float] = ()) -> bool:
    """Whether over half of the cells under a heading are numbers, or are `among` some."""
    numbers = ((as_number(cell), n) for cell, n in Counter(column[1:]).items())
    found = sum(n for x, n in numbers if (x in among if among else not isnan(x)))
    return found > len(column[1:]) / 2
