"""Read a labelled matrix of 0/1 or of weights. Its columns go by their labels, in any order."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.maps.neighbour_lists import NumberedRows
from mmodels_pymc.errors import InputError, listing


def from_rows(numbered: NumberedRows, name: str) -> Links | None:
    """Return the links, or None if the rows are not a matrix."""
    lines, cells = [line for line, _ in numbered[1:]], [_trimmed(row) for _, row in numbered]
    cells, weights = _unweighted(cells, name)
    header, *rows = _labels_first(cells, name) or cells
    is_square = _is_nearly_square(rows)
    if not is_square and not any(len(row) > 2 and _is_binary(row[1:]) for row in rows):
        return None
    areas, columns = [row[0] for row in rows], header[1:]
    if columns != areas:
        if len(header) == len(areas) and all(len(row) > len(header) for row in rows):
            columns = header  # R's write.table gives the column of labels no heading.
        spelling = {loose(area): area for area in areas}
        if len(spelling) == len(areas):
            columns = [c if c in areas else spelling.get(loose(c), c) for c in columns]
    if sorted(columns) == sorted(areas):
        links = [
            (row[0], other)
            for line, row in zip(lines, rows, strict=True)
            for other in _linked(row, columns, line, name)
        ]
        return Links(name, areas, links, weights=weights)
    if is_square or (len(rows) > 2 and all(len(row) > 3 and _is_binary(row[1:]) for row in rows)):
        odd = sorted(set(columns) ^ set(areas))
        raise InputError(
            f"{name} looks like a matrix, whose headings and column of labels must name each area "
            "once. " + (f"Only one of them has {listing(odd)}." if odd else "One repeats an area.")
        )
    return None


def _unweighted(cells: list[list[str]], name: str) -> tuple[list[list[str]], set[float]]:
    """Turn a square of weights with a zero diagonal into zeros and ones, and give the weights."""
    header, *rows = cells
    if len(rows) < 3 or [loose(x) for x in header[-len(rows) :]] != [loose(row[0]) for row in rows]:
        return cells, set()
    try:
        matrix = np.array([[float(x.replace(",", ".")) for x in row[1:]] for row in rows])
    except ValueError:
        return cells, set()
    if matrix.shape != (len(rows),) * 2 or matrix.diagonal().any() or not (matrix >= 0).all():
        return cells, set()
    weights = set(np.unique(matrix[matrix > 0]).tolist())
    if weights <= {1}:
        return cells, set()
    if len(weights) > 1 and (matrix == 0).sum() == len(rows):
        raise InputError(
            f"{name} has a number for every pair of areas, as a matrix of distances has. Put zeros "
            "where two areas are not neighbours."
        )
    linked = np.where(matrix > 0, "1", "0").tolist()
    return [header, *([row[0], *own] for row, own in zip(rows, linked, strict=True))], weights


def _is_nearly_square(rows: list[list[str]]) -> bool:
    """Whether most rows have a zero or a one for each area, allowing for a total or a subtitle."""
    least = max(3, len(rows) - 2)
    n_full = sum(len(row) > least and _count_binary(row) >= least for row in rows)
    return n_full > max(2, len(rows) / 2)


def _labels_first(cells: list[list[str]], name: str) -> list[list[str]] | None:
    """Bring a matrix's labels to the front, and drop the columns of names, notes or row numbers.

    A further column of zeros and ones stays, because it may be an area whose row is missing.
    """
    header, *rows = cells
    if not 2 < len(rows) <= len(header):
        return None
    may_lack_corner = all(len(row) > len(header) for row in rows)
    for headings in (["", *header], header) if may_lack_corner else (header,):
        columns = list(zip_longest(headings, *rows, fillvalue=""))
        linked = {loose(c[0]) for c in columns if _count_binary(c[1:]) > len(rows) / 2}
        labels = [
            column
            for column in columns
            if len(own := set(map(loose, column[1:]))) == len(rows) and own <= linked
        ]
        labels = [column for column in labels if column[0]] or labels  # Row numbers are unnamed.
        if len({tuple(map(loose, column[1:])) for column in labels}) > 1:
            raise InputError(
                f"{name} looks like a matrix, and its rows could be named by any of the columns "
                f"{listing(repr(column[0]) for column in labels)}. Keep only one of those."
            )
        if labels:
            areas = set(map(loose, labels[0][1:]))
            links = [c for c in columns if loose(c[0]) in areas or _is_binary(c[1:])]
            return [list(row) for row in zip(labels[0], *links, strict=True)]
    return None


def _trimmed(row: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    return row[: max((n for n, cell in enumerate(row, 1) if cell), default=1)]


def _count_binary(cells: Sequence[str]) -> int:
    return sum(n for cell, n in Counter(cells).items() if _is_binary([cell]))


def _is_binary(cells: Sequence[str]) -> bool:
    try:
        return {float(cell.replace(",", ".")) for cell in set(cells)} <= {0, 1}
    except ValueError:
        return False


def _linked(row: list[str], columns: list[str], line: int, name: str) -> list[str]:
    cells = row[1:]
    if len(cells) != len(columns) or not _is_binary(cells):
        raise InputError(
            f"Line {line} of {name} is not a row of {len(columns)} zeros and ones. Correct it."
        )
    return [
        other for other, cell in zip(columns, cells, strict=True) if float(cell.replace(",", "."))
    ]
