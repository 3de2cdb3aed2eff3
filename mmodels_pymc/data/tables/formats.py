"""Read a table of any supported format."""

import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from mmodels_pymc.data.files import check_rows, decode, existing, read_bytes
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.tables import packages
from mmodels_pymc.data.tables.delimited import text_frame
from mmodels_pymc.data.tables.layout import Lines, frame_in, header_of
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.errors import InputError, counted, listing, remedy

_TEXT = (".csv", ".tsv", ".txt", ".tab")


def read_table(
    source: object,
    wanted: Collection[str],
    notes: list[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: Callable[[], Iterable[str]] = tuple,
    columns: Sequence[str] = (),
) -> Table:
    """Read a DataFrame or a file.

    The header is the row that has most of the `wanted` names, unless `columns` stand in for it.
    `sheet` chooses among the sheets, layers or data frames of a file.
    """
    if isinstance(source, pd.DataFrame):
        _note_idle(notes, "a DataFrame", sheet=sheet, encoding=encoding)
        return _from_frame(source, "the DataFrame", columns)
    path = existing(source, "table")
    wanted = {name.casefold() for name in wanted}
    content = read_bytes(path)
    try:
        if frames := packages.frames_in(path, content, encoding):
            scores = {title: _score(frame.columns, wanted) for title, frame in frames.items()}
            frame = frames[_chosen(scores, sheet if len(frames) > 1 else None, path, "table")]
            return _from_frame(frame, path.name, columns, numbered=True)
        if texts := _texts_in(content):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                content = archive.read(_chosen(dict.fromkeys(texts, 0), sheet, path, "file"))
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            _note_idle(notes, path.name, encoding=encoding)
            lines = _sheet(content, path, wanted, sheet)
            frame = frame_in(lines, wanted, columns, path.name, "row", notes)
            return _under_one_header(Table(frame, path.name), notes)
    except InputError:
        raise
    except Exception as error:  # Each reader has its own errors for a damaged file.
        raise InputError(
            f"{path.name} cannot be read as a table ({error}). Save it again, as CSV if need be."
        ) from error
    _note_idle(notes, path.name, sheet=None if texts else sheet)
    text = decode(content, path.name, encoding, notes, labels)
    del content
    frame, delimiter = text_frame(text, path.name, wanted, columns, notes)
    return _under_one_header(Table(frame, path.name, "line", delimiter), notes)


def _note_idle(notes: list[str], source: str, **options: str | None) -> None:
    notes += [f"{name} is not used for {source}." for name, value in options.items() if value]


def _score(columns: Iterable[object], wanted: Collection[str]) -> int:
    return sum(as_label(column).casefold() in wanted for column in columns)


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
    raise InputError(remedy(f"{path.name} {problem}. Choose one with", sheet=best[0]))


def _texts_in(content: bytes) -> list[str]:
    """The text files of an archive that is not a workbook."""
    if not content.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    texts = [name for name in names if name.lower().endswith(_TEXT)]
    return [name for name in texts if not name.lower().endswith(".txt")] or texts


def _sheet(content: bytes, path: Path, wanted: Collection[str], sheet: str | None) -> Lines:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, Lines] = {}
    for title in [sheet] if sheet in book.sheet_names else book.sheet_names:
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = [
            (n, row) for n, row in enumerate(cells, 1) if any(str(cell).strip() for cell in row)
        ]
    scores = {title: header_of(lines, wanted)[0] for title, lines in sheets.items() if lines}
    return sheets[_chosen(scores, sheet, path, "sheet")] if scores else []


def _from_frame(
    frame: pd.DataFrame, name: str, columns: Sequence[str], numbered: bool = False
) -> Table:
    check_rows(len(frame), name)
    named = [
        level for level in frame.index.names if level is not None and level not in frame.columns
    ]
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


def _under_one_header(table: Table, notes: list[str]) -> Table:
    """Drop nameless columns, and the header where it comes again, as in files that were joined."""
    frame = table.frame.loc[:, table.frame.columns != ""]
    if frame.empty:
        raise InputError(f"There are no rows of data in {table.name}.")
    alike = (frame.iloc[:, -1] == frame.columns[-1]).to_numpy(dtype=bool, copy=True)
    alike[alike] = [
        list(map(as_label, row)) == list(frame.columns) for row in frame[alike].to_numpy()
    ]
    if alike.any() and not alike.all():
        notes.append(
            f"The header of {table.name} comes again in {counted(int(alike.sum()), table.unit)}, "
            f"skipped: {listing(frame.index[alike])}."
        )
        frame = frame[~alike]
    return Table(frame, table.name, table.unit, table.delimiter)
