"""Read a table of any supported format: of counts, populations, neighbours or labels."""

import io
import warnings
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing, refusal
from mmodels_pymc.readers.files import Decoder, check_rows, existing, members, read_bytes
from mmodels_pymc.readers.tables import packages
from mmodels_pymc.readers.tables.delimited import split_text, text_lines
from mmodels_pymc.readers.tables.layout import Lines, as_lines, header_of, table_in
from mmodels_pymc.readers.tables.table import MERGED, Table

type Content = pd.DataFrame | Lines | str  # A package's data frame, a sheet's rows, or text.
type NumberedRows = list[tuple[int, list[str]]]  # Each with its line number.


def read_table(
    source: object,
    wanted: Collection[str],
    decoder: Decoder,
    sheet: str | None = None,
    columns: Sequence[str] = (),
) -> Table:
    """Read a DataFrame or a file.

    The header is the row that has most of the `wanted` names, unless `columns` stand in for it.
    `sheet` chooses among the sheets, layers or data frames of a file.
    """
    if isinstance(source, pd.DataFrame):
        if sheet:
            decoder.notes.append("sheet is not used for a DataFrame.")
        return _from_frame(source, "the DataFrame", columns)
    path, names = existing(source, "table"), {name.casefold() for name in wanted}
    with_headings = replace(decoder, labels=lambda: [*wanted, *decoder.labels()])
    content = content_of(path, with_headings, names, sheet)
    if isinstance(content, pd.DataFrame):
        return _from_frame(content, path.name, columns, numbered=True)
    plain = Table(pd.DataFrame(), path.name)
    if isinstance(content, str):
        content, plain = split_text(content, path.name, names, len(columns))
    return table_in(content, plain, names, columns, decoder.notes)


def rows_of(content: Content, name: str) -> NumberedRows:
    """The rows as labels, for a table that may have no header or rows of any length."""
    if isinstance(content, str):
        return [(n, [as_label(cell) for cell in row]) for n, row in text_lines(content, name)]
    if isinstance(content, pd.DataFrame):
        content = list(enumerate([list(content.columns), *content.to_numpy(object).tolist()], 1))
    rows = [(n, [as_label(cell) for cell in row]) for n, row in content]
    margin = min((row.index(next(filter(None, row))) for _, row in rows if any(row)), default=0)
    return [(n, row[margin:]) for n, row in rows if any(row)]


def content_of(
    path: Path, decoder: Decoder, wanted: Collection[str] = (), sheet: str | None = None
) -> Content:
    """Open a file by what it holds. Of several parts, take the one with most `wanted` headings."""
    content = read_bytes(path)
    try:
        if frames := packages.frames_in(path, content, decoder, wanted):
            headings = {title: map(as_label, x.columns) for title, x in frames.items()}
            scores = {x: sum(y.casefold() in wanted for y in own) for x, own in headings.items()}
            return frames[_chosen(scores, sheet if len(frames) > 1 else None, path, "table")]
        if texts := members(path, ".csv", ".tsv", ".tab") or members(path, ".txt"):
            with zipfile.ZipFile(path) as archive:
                content = archive.read(_chosen(dict.fromkeys(texts, 0), sheet, path, "file"))
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _sheet(content, path, wanted, sheet)
    except InputError:
        raise
    except Exception as error:  # Each reader has its own errors for a damaged file.
        raise InputError(
            f"{path.name} cannot be read as a table ({error}). Save it again, as CSV if need be."
        ) from error
    if sheet and not texts:
        decoder.notes.append(f"sheet is not used for {path.name}.")
    return decoder.text(content, path.name)


def _chosen(scores: Mapping[str, int], sheet: str | None, path: Path, kind: str) -> str:
    """The part of a file that the user names, or else the one with most of the wanted columns."""
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if sheet is None and len(best) == 1:
        return best[0]
    if sheet is not None and sheet in scores:
        return sheet
    problem = (
        f"has several {kind}s that could hold the table: {listing(best)}"
        if sheet is None
        else f"has no {kind} {sheet!r}. Its {kind}s are: {listing(scores)}"
    )
    raise refusal(f"{path.name} {problem}. Choose one with", sheet=best[0])


def _sheet(content: bytes, path: Path, wanted: Collection[str], sheet: str | None) -> Lines:
    """The rows of a workbook's `sheet`, or of the sheet with most of the `wanted` headings."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, Lines] = {}
    for title in [sheet] if sheet in book.sheet_names else book.sheet_names:
        own = book.get_sheet_by_name(title)
        cells = pd.DataFrame(own.to_python(skip_empty_area=False), dtype=object)
        rows = dict(as_lines(cells.set_axis(cells.index + 1)))
        for (top, left), (bottom, _) in own.merged_cell_ranges or ():
            for number in rows.keys() & range(top + 2, bottom + 2):
                rows[number] = [MERGED if n == left else x for n, x in enumerate(rows[number])]
        sheets[title] = list(rows.items())
    scores = {title: header_of(lines, wanted)[0] for title, lines in sheets.items() if lines}
    return sheets[_chosen(scores, sheet, path, "sheet")] if scores else []


def _from_frame(
    frame: pd.DataFrame, name: str, columns: Sequence[str], numbered: bool = False
) -> Table:
    """A data frame without its empty rows, and with the named levels of its index as columns."""
    check_rows(len(frame), name)
    named = [x for x in frame.index.names if x is not None and x not in frame.columns]
    with warnings.catch_warnings(action="ignore"):  # That the frame is in many pieces.
        frame = pd.DataFrame(frame.reset_index(level=named) if named else frame)
    headings = [*columns, *map(as_label, frame.columns[len(columns) :])]
    frame = frame.set_axis(headings[: frame.shape[1]], axis=1)
    if numbered:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame = frame[frame.notna().any(axis=1).to_numpy()]
    if frame.empty:
        raise InputError(f"There are no rows in {name}.")
    return Table(frame, name)
