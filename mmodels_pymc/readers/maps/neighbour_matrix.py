"""Read a labelled matrix of 0/1 or of weights. Its columns go by their labels, in any order."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from math import isnan

from mmodels_pymc.data.labels import loose
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.maps.links import Links, as_number, as_numbers
from mmodels_pymc.readers.tables.formats import NumberedRows

type Column = tuple[str, ...]  # With its heading first.


def from_rows(numbered: NumberedRows, name: str, weighted: bool) -> Links | None:
    """Return the links, or None if the rows are not a matrix.

    Columns of names, notes or row numbers are ignored. A further one of zeros and ones is refused,
    because it may be an area whose row is missing.
    """
    header, *rows = (row for _, row in numbered)
    # R's write.table gives the column of labels no heading.
    width = max((n for n, heading in enumerate(header, 1) if heading), default=0)
    lacks_corner = sum(any(row[width:]) for row in rows) >= max(1, len(rows) - 1)
    columns = list(zip_longest(["", *header] if lacks_corner else header, *rows, fillvalue=""))
    if not 1 < len(rows) <= len(columns) + 1:
        return None
    labels = _labels(columns, name)
    areas = labels[1:]
    spelling = {_key(area): area for area in areas} | {area: area for area in areas}
    is_binary = [_count(column, (0, 1)) > max(1, len(rows) / 2) for column in columns]
    linked = [
        (spelling.get(column[0]) or spelling.get(_key(column[0]), column[0]), column[1:])
        for column, binary in zip(columns, is_binary, strict=True)
        if column is not labels and (_key(column[0]) in spelling or (binary and column[0]))
    ]
    headings = [heading for heading, _ in linked]
    if sorted(headings) != sorted(areas):
        if sum(is_binary) < max(3, len(rows) - 2):
            return None
        odd = sorted(set(headings) ^ set(areas))
        raise InputError(
            f"{name} looks like a matrix, whose headings and column of labels must name each area "
            "once. " + (f"Only one of them has {listing(odd)}." if odd else "One repeats an area.")
        )
    cells = sorted(
        (a, b, x) for b, own in linked for a, x in zip(areas, own, strict=True) if x != "0"
    )
    texts = [text for a, b, text in cells if a != b]
    weights = as_numbers(texts, name) if weighted else list(map(as_number, texts))
    pairs = [(a, b) for a, b, _ in cells if a != b]
    if sum(is_binary) < 3 and not set(weights) <= {0, 1}:
        # Lists of neighbours may make a square too, but not with an empty diagonal.
        has_diagonal = any(a == b and as_number(text) > 0 for a, b, text in cells)
        is_list = has_diagonal and set(texts) & set(areas) and not (weighted and len(rows) > 2)
        if is_list or all(map(isnan, weights)):
            return None
    if not weighted:
        line_of = {area: line for area, (line, _) in zip(areas, numbered[1:], strict=True)}
        if wrong := [line_of[a] for (a, _), x in zip(pairs, weights, strict=True) if not x >= 0]:
            raise InputError(
                f"Line {min(wrong)} of {name} is not a row of {len(areas)} zeros and ones, or "
                "weights. Correct it."
            )
        if len(set(weights)) > 1 and sum(map(bool, weights)) == len(areas) * (len(areas) - 1):
            raise InputError(
                f"{name} has a number for every pair of areas, as a matrix of distances has. Put "
                "zeros where two areas are not neighbours."
            )
    return Links(name, areas, [(*pair, x) for pair, x in zip(pairs, weights, strict=True) if x])


def _labels(columns: list[Column], name: str) -> Column:
    """The column that labels the rows: the one that repeats the headings, or else the first."""
    size = len(columns[0]) - 1
    headings = {_key(column[0]) for column in columns if _count(column) > size / 2}
    labels = [
        column
        for column in columns
        if len(set(column[1:])) == size and all(_key(cell) in headings for cell in column[1:])
    ]
    labels = labels[:1] + [column for column in labels[1:] if column[0] not in labels[0][1:]]
    labels = [column for column in labels if column[0]] or labels  # Row numbers are unnamed.
    is_binary = sum(_count(column, (0, 1)) > size / 2 for column in columns) >= size
    if is_binary and len({tuple(map(_key, column[1:])) for column in labels}) > 1:
        raise InputError(
            f"{name} looks like a matrix, and its rows could be named by any of the columns "
            f"{listing(repr(column[0]) for column in labels)}. Keep only one of those."
        )
    return labels[0] if labels and is_binary else columns[0]


def _key(label: str) -> str:
    """What is left of a label once R has made a name of it, such as Brill.on.Sea or X01001."""
    return loose(re.sub(r"^x(?=[0-9])", "", re.sub(r"[\W_]+", ".", loose(label)).strip(".")))


def _count(column: Column, among: Sequence[float] = ()) -> int:
    """How many of a column's values are numbers, or are `among` some."""
    numbers = ((as_number(cell), n) for cell, n in Counter(column[1:]).items())
    return sum(n for x, n in numbers if (x in among if among else not isnan(x)))
