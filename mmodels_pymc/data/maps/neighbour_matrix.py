"""Read a labelled matrix of 0/1 or of weights. Its columns go by their labels, in any order."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from mmodels_pymc.data.labels import loose, match
from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.data.maps.neighbour_lists import NumberedRows
from mmodels_pymc.data.maps.weights import as_number, as_numbers
from mmodels_pymc.errors import InputError, listing


def from_rows(numbered: NumberedRows, name: str, weighted: bool) -> Links | None:
    """Return the links, or None if the rows are not a matrix."""
    lines, cells = [line for line, _ in numbered[1:]], [_trimmed(row) for _, row in numbered]
    if of_weights := _of_weights(cells, name) if weighted else _unweighted(cells, name):
        return of_weights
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
        return Links(name, areas, links, values=[1.0] * len(links))
    if is_square or (len(rows) > 2 and all(len(row) > 3 and _is_binary(row[1:]) for row in rows)):
        odd = sorted(set(columns) ^ set(areas))
        raise InputError(
            f"{name} looks like a matrix, whose headings and column of labels must name each area "
            "once. " + (f"Only one of them has {listing(odd)}." if odd else "One repeats an area.")
        )
    return None


def _unweighted(cells: list[list[str]], name: str) -> Links | None:
    """Read a square whose weights are not wanted, if it has a zero diagonal and one order."""
    header, *rows = cells
    if len(rows) < 3 or [loose(x) for x in header[-len(rows) :]] != [loose(row[0]) for row in rows]:
        return None
    try:
        matrix = np.array([[float(x.replace(",", ".")) for x in row[1:]] for row in rows])
    except ValueError:
        return None
    if matrix.shape != (len(rows),) * 2 or matrix.diagonal().any() or not (matrix >= 0).all():
        return None
    weights = set(np.unique(matrix[matrix > 0]).tolist())
    if weights <= {1}:
        return None
    if len(weights) > 1 and (matrix == 0).sum() == len(rows):
        raise InputError(
            f"{name} has a number for every pair of areas, as a matrix of distances has. Put zeros "
            "where two areas are not neighbours."
        )
    areas = [row[0] for row in rows]
    entries = ((areas[a], areas[b], float(matrix[a, b])) for a, b in np.argwhere(matrix))
    return Links(name, areas, []).having(entries)


def _of_weights(cells: list[list[str]], name: str) -> Links | None:
    """Read a square whose weights are wanted, whatever they are. They are checked later."""
    header, *rows = cells
    areas, columns = [row[0] for row in rows], header[-len(rows) :]
    if len(rows) < 3 or len(header) > len(rows) + 1 or max(map(len, rows)) != len(rows) + 1:
        return None
    spelling = match(columns, areas)
    if sorted(spelling.get(column, "") for column in columns) != sorted(areas):
        return None
    entries = [
        (row[0], spelling[column], cell)
        for row in rows
        for column, cell in zip_longest(columns, row[1:], fillvalue="")
        if cell != "0" and spelling[column] != row[0]
    ]
    weights = as_numbers([cell for *_, cell in entries], name)
    return Links(name, areas, []).having(
        (a, b, weight) for (a, b, _), weight in zip(entries, weights, strict=True)
    )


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
    return set(map(as_number, set(cells))) <= {0, 1}


def _linked(row: list[str], columns: list[str], line: int, name: str) -> list[str]:
    cells = row[1:]
    if len(cells) != len(columns) or not _is_binary(cells):
        raise InputError(
            f"Line {line} of {name} is not a row of {len(columns)} zeros and ones. Correct it."
        )
    return [other for other, cell in zip(columns, cells, strict=True) if as_number(cell)]
