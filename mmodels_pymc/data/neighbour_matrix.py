"""Read a labelled matrix of zeros and ones. Its columns go by their labels, in any order."""

from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.links import Links
from mmodels_pymc.data.neighbour_lists import NumberedRows
from mmodels_pymc.errors import InputError, listing


def from_rows(numbered: NumberedRows, name: str) -> Links | None:
    """Return the links, or None if the rows are not a matrix."""
    (_, header), *rows = [(line, _trimmed(row)) for line, row in numbered]
    if not any(len(row) > 2 and _is_binary(row[1:]) for _, row in rows):
        return None
    areas, columns = [row[0] for _, row in rows], header[1:]
    if columns != areas:
        if len(header) == len(areas) and all(len(row) > len(header) for _, row in rows):
            columns = header  # R's write.table gives the column of labels no heading.
        spelling = {loose(area): area for area in areas}
        if len(spelling) == len(areas):
            columns = [c if c in areas else spelling.get(loose(c), c) for c in columns]
    if sorted(columns) == sorted(areas):
        links = [
            (row[0], other) for line, row in rows for other in _linked(row, columns, line, name)
        ]
        return Links(name, areas, links)
    if len(rows) > 2 and all(len(row) > 3 and _is_binary(row[1:]) for _, row in rows):
        odd = sorted(set(columns) ^ set(areas))
        raise InputError(
            f"{name} looks like a matrix, whose first row and first column must name each area "
            "once. " + (f"Only one of them has {listing(odd)}." if odd else "One repeats an area.")
        )
    return None


def _trimmed(row: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    return row[: max((n for n, cell in enumerate(row, 1) if cell), default=1)]


def _is_binary(cells: list[str]) -> bool:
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
