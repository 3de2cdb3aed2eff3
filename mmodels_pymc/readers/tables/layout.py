"""Find the table among the lines of a file or the rows of a sheet."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from itertools import zip_longest
from statistics import mode

import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, counted, listing

type Lines = list[tuple[int, Sequence[object]]]  # Each with its number.

HEADER_WITHIN = 100  # lines
_NUMBER = re.compile(r"[-+<]?[0-9][0-9.,' ]*")
_UNIT = re.compile(r"[-=_ ]*|[(\[]\D*[)\]]")  # In a row of units, or a rule under the header.
_WORDS = r"(source|note|footnote|caveat|fonte|fuente|nota|quelle|anmerkung)(s|n|en)?"
_REMARK = re.compile(rf"# |---|```|©|{_WORDS} ?:", re.IGNORECASE)
_HEADING = re.compile(rf"{_WORDS}|.+:", re.IGNORECASE)  # Alone on its line: Fuentes is a town too.


def as_lines(frame: pd.DataFrame) -> Lines:
    """The rows that are not blank."""
    rows = zip(frame.index.tolist(), frame.to_numpy(dtype=object).tolist(), strict=True)
    return [(number, row) for number, row in rows if any(str(cell).strip() for cell in row)]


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
    usual = mode([n for n in filled if n > 1] or filled)
    return 0, next(position for position, n in enumerate(filled) if n >= usual)


def frame_in(
    lines: Lines,
    wanted: Collection[str],
    columns: Sequence[str],
    name: str,
    unit: str,
    notes: list[str],
    middle: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Cut the table out from its titles and remarks. `columns` stand in for a header.

    The `middle` of a long table has further rows, which are known to be no remarks.
    """
    header, titles, body = _headed(lines, columns) if columns else _split(lines, wanted)
    if not body:
        raise InputError(f"There are no rows of data in {name}.")
    width = max((n for n, heading in enumerate(header, 1) if heading), default=0)
    needed = max((n for n, x in enumerate(header, 1) if x.casefold() in wanted), default=2)
    usual = _usual_length(body[:HEADER_WITHIN], width if columns else needed, width)
    remarks = _remarks(body, usual)
    if skipped := sorted({*(number for number, _ in titles), *remarks}):
        notes.append(f"Titles and footnotes of {name} were skipped: {unit} {listing(skipped)}.")
    body = [line for line in body if line[0] not in remarks]
    if middle is not None:
        has_more = (middle.iloc[:, width:] != "").any(axis=1)
        body, middle = sorted(body + as_lines(middle[has_more])), middle[~has_more]
    odd = {n: row for n, row in body if not _fits(row, usual, width)}
    kinds = _kinds([row for n, row in body if n not in odd] if odd else [], len(header))
    if wrong := [n for n, row in odd.items() if _may_be_shifted(row, kinds, usual, needed)]:
        others = f" So have other {unit}s: {listing(wrong[1:])}." if wrong[1:] else ""
        raise InputError(
            f"{unit.capitalize()} {wrong[0]} of {name} has {len(odd[wrong[0]])} values, where "
            f"the {'table' if columns else 'header'} has {width}.{others} Quote any value that "
            "holds the separator, and leave an empty value for one that is missing."
        )
    if short := [len(row) for _, row in body if len(row) < width]:
        notes.append(
            f"Rows of {name} end before the header does, and were left empty from "
            f"{header[min(short)]!r} on. Check that the values are under the right headings."
        )
    if stray := [n for n, row in odd.items() if any(map(as_label, row[width:]))]:
        notes.append(
            f"A value under no heading was ignored in {counted(len(stray), unit)} of {name}: "
            f"{listing(stray)}."
        )
    rows = [[*row[:width], *[""] * (width - len(row))] for _, row in body]
    frame = pd.DataFrame(rows, [number for number, _ in body], range(width), dtype=object)
    if middle is not None and len(middle):
        middle = middle.reindex(columns=frame.columns, fill_value="").astype(middle.dtypes[0])
        frame, is_above = frame.astype(middle.dtypes), frame.index < middle.index[0]
        frame = pd.concat([frame[is_above], middle, frame[~is_above]]).sort_index()
    return frame.set_axis(header[:width], axis=1)


def _usual_length(body: Lines, least: int, width: int) -> int:
    """That of the header, unless most rows of numbers stop short of it, after `least` values."""
    lengths = [len(row) for _, row in body if any(_NUMBER.match(str(x)) for x in row[1:])]
    usual = mode(lengths or [width])
    return usual if least <= usual < width else width


def _fits(row: Sequence[object], usual: int, width: int) -> bool:
    if usual < width:
        return len(row) == usual
    return len(row) == width or (len(row) > width and not any(map(as_label, row[width:])))


def _kind(cell: object) -> tuple[bool, int]:
    return bool(_NUMBER.fullmatch(as_label(cell))), len(as_label(cell))


def _kinds(rows: list[Sequence[object]], width: int) -> list[set[tuple[bool, int]]]:
    """What the values of each column look like: whether they are numbers, and how long."""
    return [{_kind(row[n]) for row in rows if n < len(row)} for n in range(width)]


def _may_be_shifted(
    row: Sequence[object], kinds: list[set[tuple[bool, int]]], usual: int, needed: int
) -> bool:
    """Whether a row of unusual length may have lost or gained a value before its end.

    It has not if the value where it parts from the others looks like its own column, and the
    neighbouring value could not have slipped from there.
    """
    last = min(len(row), usual) - 1
    if not needed <= len(row) <= len(kinds) or _kind(row[last]) not in kinds[last]:
        return True
    if len(row) > usual:
        return _kind(row[usual]) in kinds[last] - {_kind("")}
    return _kind("") not in kinds[last + 1] or _kind(row[last]) in kinds[last + 1] - {_kind("")}


def _split(lines: Lines, wanted: Collection[str]) -> tuple[list[str], Lines, Lines]:
    """The header, the lines above it, and those below."""
    named, start = header_of(lines, wanted)
    # With no name to go by, the first full line may be the first of the data.
    for top in [start] if named else range(max(0, start - 2), start + 1):
        rows = [[as_label(cell) for cell in row] for _, row in lines[top : top + 3]]
        if len(rows) == 3 and (header := _two_row_header(*rows)):
            return header, lines[:top], lines[top + 2 :]
    header = [as_label(cell) for cell in lines[start][1]] if lines else []
    return header, lines[:start], lines[start + 1 :]


def _two_row_header(above: list[str], below: list[str], first: list[str]) -> list[str] | None:
    """Join a row that names the keys and an axis, as "District, Year", to that axis's labels."""
    pairs = list(zip_longest(above, below, fillvalue=""))
    keys = [n for n, (name, label) in enumerate(pairs) if name and not label]
    axis = [n for n, (name, label) in enumerate(pairs) if name and label]
    labels = [label for label in below if label]
    if len(axis) != 1 or not keys or keys[0] > axis[0] or any(below[: axis[0]]):
        return None
    if len(set(labels)) < max(2, len(labels)) or not any(first[: axis[0]]):
        return None
    return [label or name for name, label in pairs]


def _headed(lines: Lines, columns: Sequence[str]) -> tuple[list[str], Lines, Lines]:
    """The table starts at the first line with a number, and is as wide as most lines."""
    head = [[as_label(cell) for cell in row] for _, row in lines[:HEADER_WITHIN]]
    width = mode(map(len, head)) if head else 0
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
