"""Find the table among the lines of a file or the rows of a sheet."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache

import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing

type Lines = list[tuple[int, Sequence[object]]]  # Each with its number.

HEADER_WITHIN = 100  # lines
_NUMBER = re.compile(r"[-+<]?[0-9][0-9.,' ]*")
_UNIT = re.compile(r"[-=_ ]*|[(\[]\D*[)\]]")  # In a row of units, or a rule under the header.
_WORDS = r"(source|note|footnote|caveat|fonte|fuente|nota|quelle|anmerkung)(s|n|en)?"
_REMARK = re.compile(rf"# |---|```|©|{_WORDS} ?:", re.IGNORECASE)
_HEADING = re.compile(rf"{_WORDS}|.+:", re.IGNORECASE)  # Alone on its line: Fuentes is a town too.


def header_of(lines: Lines, wanted: Collection[str]) -> tuple[int, int]:
    """How many wanted names the best header has, and its position.

    Without any, the first full line.
    """
    head = [[as_label(cell).casefold() for cell in row] for _, row in lines[:HEADER_WITHIN]]
    filled = [sum(map(bool, row)) for row in head]
    scores = [
        (len(set(row) & set(wanted)) * (n > 1), n if not set(row).isdisjoint(wanted) else 0)
        for row, n in zip(head, filled, strict=True)
    ]
    if not scores:
        return 0, 0
    if max(scores)[0]:
        return max(scores)[0], scores.index(max(scores))
    usual = Counter([n for n in filled if n > 1] or filled).most_common(1)[0][0]
    return 0, next(position for position, n in enumerate(filled) if n >= usual)


def frame_in(
    lines: Lines,
    wanted: Collection[str],
    columns: Sequence[str],
    name: str,
    unit: str,
    notes: list[str],
) -> pd.DataFrame:
    """Cut the table out from its titles and remarks. `columns` stand in for a header."""
    header, titles, body = _headed(lines, columns) if columns else _split(lines, wanted)
    if not body:
        raise InputError(f"There are no rows of data in {name}.")
    width = len(header)
    remarks = _remarks(body, width)
    if skipped := sorted({*(number for number, _ in titles), *remarks}):
        notes.append(f"Titles and footnotes of {name} were skipped: {unit} {listing(skipped)}.")
    body = [line for line in body if line[0] not in remarks]
    wrong = [
        (number, len(row))
        for number, row in body
        if len(row) < width or (len(row) > width and any(as_label(cell) for cell in row[width:]))
    ]
    if wrong:
        others = f" So have other {unit}s: {listing(n for n, _ in wrong[1:])}." * (len(wrong) > 1)
        raise InputError(
            f"{unit.capitalize()} {wrong[0][0]} of {name} has {wrong[0][1]} values, and the "
            f"{'table' if columns else 'header'} has {width}.{others} Quote any value that holds "
            "the separator, and leave an empty value for one that is missing."
        )
    return pd.DataFrame(
        [row[:width] for _, row in body], [number for number, _ in body], header, dtype=object
    )


def _split(lines: Lines, wanted: Collection[str]) -> tuple[list[str], Lines, Lines]:
    start = header_of(lines, wanted)[1]
    header = [as_label(cell) for cell in lines[start][1]] if lines else []
    while header and not header[-1]:
        header.pop()
    return header, lines[:start], lines[start + 1 :]


def _headed(lines: Lines, columns: Sequence[str]) -> tuple[list[str], Lines, Lines]:
    """The table starts at the first line with a number, and is as wide as most lines."""
    head = [[as_label(cell) for cell in row] for _, row in lines[:HEADER_WITHIN]]
    width = Counter(map(len, head)).most_common(1)[0][0] if head else 0
    is_data = [
        sum(map(bool, row)) > 1
        and not _REMARK.match(row[0])
        and any(re.match("[<0-9]", cell) for cell in row)
        for row in head
    ]
    start = is_data.index(True) if any(is_data) else 0
    # A row whose count is a marker has no number either.
    while start and len(head[start - 1]) == width and _has_marker(head[start - 1]):
        start -= 1
    further = [f"column {n + 1}" for n in range(len(columns), width)]
    return [*columns, *further], lines[:start], lines[start:]


def _has_marker(cells: list[str]) -> bool:
    return any(cell and not re.search(r"\w", cell) for cell in cells[1:])


def _remarks(body: Lines, width: int) -> set[int]:
    """The numbers of the lines that are prose, and of all that follow such a line at the end."""

    @cache
    def first_cells() -> set[str]:
        return {as_label(row[0]) for _, row in body if any(cell != "" for cell in row[1:])}

    def is_prose(row: Sequence[object], at_end: bool) -> bool:
        first, *rest = [cell for cell in map(as_label, row) if cell] or [""]
        if _REMARK.match(first) or (_HEADING.fullmatch(first) and not rest):
            return True
        # An area with nothing but its name is a full row. One that was cut short starts a name.
        if len(row) >= width and not (at_end and (width > 2 or first.count(" ") > 3)):
            return False
        is_text = first.count(" ") > 2 if rest else " " in first or first.startswith(("#", "*"))
        return is_text and not any(label.startswith(first) for label in first_cells())

    def is_data(row: Sequence[object]) -> bool:
        cells = [as_label(cell) for cell in row]
        has_number = any(_NUMBER.fullmatch(cell) for cell in cells[1:])
        is_full = sum(map(bool, cells)) > width / 2
        return len(row) >= width and (has_number or is_full) and not _REMARK.match(cells[0])

    end = len(body)
    while end > 1 and not is_data(body[end - 1][1]):
        end -= 1
    end = next((n for n in range(end, len(body)) if is_prose(body[n][1], True)), len(body))
    within = [n for n, row in body[:end] if not any(row[1:]) and is_prose(row, False)]
    if end > 1 and all(_UNIT.fullmatch(as_label(cell)) for cell in body[0][1]):
        within.append(body[0][0])
    return {*within, *(number for number, _ in body[end:])}
