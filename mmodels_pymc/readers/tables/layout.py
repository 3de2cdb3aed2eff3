"""Find the table among the lines of a file or the rows of a sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import zip_longest
from statistics import mode

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, counted, listing
from mmodels_pymc.readers.tables.table import MERGED, Table

type Lines = list[tuple[int, Sequence[object]]]  # Each with its number.

HEADER_WITHIN = 100  # lines
_NUMBER = re.compile(r"[-+<]?[0-9][0-9.,' ]*")
_SIGNS = re.compile(r"\W+$")
_UNIT = re.compile(r"[-=_ ]*|[(\[]\D*[)\]]")  # In a row of units, or a rule under the header.
_WORDS = r"(source|note|footnote|caveat|fonte|fuente|nota|quelle|anmerkung)(s|n|en)?"
_REMARK = re.compile(rf"# |---|```|©|{_WORDS} ?:", re.IGNORECASE)
_HEADING = re.compile(rf"{_WORDS}|.+:", re.IGNORECASE)  # Alone on its line: Fuentes is a town too.


def as_lines(frame: pd.DataFrame) -> Lines:
    """The rows that are not blank."""
    rows = zip(frame.index.tolist(), frame.to_numpy(dtype=object).tolist(), strict=True)
    return [(number, row) for number, row in rows if any(str(cell).strip() for cell in row)]


def _labels(lines: Lines) -> list[list[str]]:
    """The values of the first lines, as tidy text."""
    return [[as_label(cell) for cell in row] for _, row in lines[:HEADER_WITHIN]]


def header_of(lines: Lines, wanted: Collection[str]) -> tuple[int, int]:
    """How many `wanted` names the best header has, and its position.

    If no line has any, the header is the first line with as many values as most have.
    """
    head = _labels(lines) or [[]]
    filled = [sum(map(bool, row)) for row in head]
    named = [len({*map(str.casefold, row)} & {*wanted}) for row in head]
    scores = [(k if n > 1 else 0, n) for k, n in zip(named, filled, strict=True)]
    if max(scores)[0]:
        return max(scores)[0], scores.index(max(scores))
    usual = mode([n for n in filled if n > 1] or filled)
    return 0, next(position for position, n in enumerate(filled) if n >= usual)


def table_in(
    lines: Lines, plain: Table, wanted: Collection[str], columns: Sequence[str], notes: list[str]
) -> Table:
    """Cut the table out from its titles and remarks. `columns` stand in for a header.

    `plain` names the file, and has any further rows, which are known to be no remarks.
    """
    name, unit, middle = plain.name, plain.unit, plain.frame
    header, titles, body = _given_header(lines, columns) if columns else _own_header(lines, wanted)
    if not body:
        raise InputError(f"There are no rows of data in {name}.")
    width = max((n for n, heading in enumerate(header, 1) if heading), default=0)
    needed = max((n for n, x in enumerate(header, 1) if x.casefold() in wanted), default=2)
    # Most rows of numbers may stop short of the header, if they have all the columns in use.
    numeric = [row for _, row in body[:HEADER_WITHIN] if any(map(_NUMBER.match, map(str, row[1:])))]
    usual = mode([*map(len, numeric)] or [width])
    usual = usual if not columns and needed <= usual < width else width
    remarks = _remarks(body, usual)
    if skipped := sorted({*(number for number, _ in titles), *remarks}):
        notes.append(f"Titles and footnotes of {name} were skipped: {unit} {listing(skipped)}.")
    has_more = (middle.iloc[:, width:] != "").any(axis=1)
    body = sorted([line for line in body if line[0] not in remarks] + as_lines(middle[has_more]))
    odd = {n: row for n, row in body if not _fits(row, usual, width)}
    even = [row for n, row in body if n not in odd] if odd else []
    kinds = [{_kind(row[n]) for row in even if n < len(row)} for n in range(len(header))]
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
        place = f"{counted(len(stray), unit)} of {name}"
        notes.append(f"A value under no heading was ignored in {place}: {listing(stray)}.")
    rows = [[*row[:width], *[""] * (width - len(row))] for _, row in body]
    frame = pd.DataFrame(rows, [number for number, _ in body], range(width), dtype=object)
    if len(middle := middle[~has_more]):
        middle = middle.reindex(columns=frame.columns, fill_value="").astype(middle.dtypes[0])
        frame, is_above = frame.astype(middle.dtypes), frame.index < middle.index[0]
        frame = pd.concat([frame[is_above], middle, frame[~is_above]]).sort_index()
    frame = frame.set_axis(header[:width], axis=1).drop(columns="", errors="ignore")
    if frame.empty:
        raise InputError(f"There are no rows of data in {name}.")
    # The header comes again in files that were joined.
    alike = frame[frame.iloc[:, -1] == frame.columns[-1]]
    again = [n for n, row in as_lines(alike) if [*map(as_label, row)] == [*frame.columns]]
    if 0 < len(again) < len(frame):
        place = counted(len(again), unit)
        notes.append(f"The header of {name} comes again in {place}, skipped: {listing(again)}.")
        frame = frame.drop(index=again)
    return replace(plain, frame=frame)


def _fits(row: Sequence[object], usual: int, width: int) -> bool:
    """Whether a row has the `usual` length, or the header's `width` and then only empty values."""
    return len(row) == usual or (usual == width < len(row) and not any(map(as_label, row[width:])))


def _kind(cell: object) -> tuple[bool, int]:
    """What a value looks like: whether it is a number, and its length."""
    return bool(_NUMBER.fullmatch(as_label(cell))), len(as_label(cell))


def _may_be_shifted(
    row: Sequence[object], kinds: list[set[tuple[bool, int]]], usual: int, needed: int
) -> bool:
    """Whether a row of unusual length may have lost or gained a value before its end.

    It has not if the value where it parts from the others has one of the `kinds` of its own
    column, and the neighbouring value could not have slipped from there.
    """
    last = min(len(row), usual) - 1
    if not needed <= len(row) <= len(kinds) or _kind(row[last]) not in kinds[last]:
        return True
    if len(row) > usual:
        return _kind(row[usual]) in kinds[last] - {_kind("")}
    return _kind("") not in kinds[last + 1] or _kind(row[last]) in kinds[last + 1] - {_kind("")}


def _own_header(lines: Lines, wanted: Collection[str]) -> tuple[list[str], Lines, Lines]:
    """The file's header, the lines above it, and those below."""
    named, start = header_of(lines, wanted)
    # With no name to go by, the first full line may be the first of the data.
    for top in [start] if named else range(max(0, start - 2), start + 1):
        rows = _labels(lines[top : top + 3])
        if len(rows) == 3 and (header := _two_row_header(*rows)):
            return header, lines[:top], lines[top + 2 :]
    return _labels(lines)[start] if lines else [], lines[:start], lines[start + 1 :]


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


def _given_header(lines: Lines, columns: Sequence[str]) -> tuple[list[str], Lines, Lines]:
    """A header as wide as most lines, the lines before the first with a number, and the rest."""
    head = _labels(lines)
    width = mode(map(len, head)) if head else 0
    is_data = [
        sum(map(bool, row)) > 1
        and not _REMARK.match(row[0])
        and any(re.match("<|-?[0-9]", cell) for cell in row)
        for row in head
    ]
    start = is_data.index(True) if any(is_data) else 0
    # A row whose count is a marker has no number either.
    while start and len(head[start - 1]) == width and any(map(_SIGNS.match, head[start - 1][1:])):
        start -= 1
    further = [f"column {n + 1}" for n in range(len(columns), width)]
    return [*columns, *further], lines[:start], lines[start:]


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


def unmerged[T: Table](
    table: T, keys: list[str], others: list[str], notes: list[str], guess: bool = True
) -> T:
    """The table with each label that is written once for a run of rows repeated for all of them.

    A workbook says which cells are merged. Elsewhere a `guess` needs regular runs, and more so in
    columns other than the keys, which may be empty by nature.
    """
    for name in dict.fromkeys([*keys, *others]):
        column = table.frame[name]
        if column.dtype == object and (is_merged := column.isin([MERGED])).any():
            notes.append(f"Each merged cell of {name!r} gave its label to all its rows.")
            table = table.assign({name: column.mask(is_merged).ffill().to_numpy()})
        elif guess and "" in table.levels(name):
            starts = np.flatnonzero((labels := table.labels(name)) != "")
            written, runs = labels[starts], np.diff(starts, append=len(labels))
            if len(set(written)) < 2 or starts[0] or (runs > 1).mean() < 0.7:
                continue
            n_stacked = 1 if table.source is None else table.source.max() + 1
            is_regular = len(set(runs)) == 1 or len(set(written)) * n_stacked == len(written)
            if (written[1:] != written[:-1]).all() and (name in keys or is_regular):
                notes.append(f"Each empty {name!r} took the label above it, as in merged cells.")
                table = table.assign({name: np.repeat(written, runs)})
    return table
