"""Read a table of any supported format into named columns, without interpreting its values."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.files import check_cells, decode, existing, read_bytes
from mmodels_pymc.data.labels import as_label, as_labels
from mmodels_pymc.errors import InputError, listing, nearest

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100  # rows
type Rows = list[tuple[int, Sequence[Any]]]


@dataclass(frozen=True)
class Table:
    """A table whose index is what its owner would call each row: a line number, or a label."""

    frame: pd.DataFrame
    name: str
    unit: str = "row"
    delimiter: str = ","

    def where(self, position: int) -> str:
        """Say where a row is."""
        return f"{self.unit} {self.frame.index[position]} of {self.name}"

    def find(self, name: object) -> str | None:
        """The column with a name, in any letter case."""
        wanted = as_label(name)
        matches = [
            column for column in self.frame.columns if column.casefold() == wanted.casefold()
        ]
        if len(matches) > 1 and matches.count(wanted) != 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns named {wanted!r}. Rename all but one."
            )
        return wanted if wanted in matches else next(iter(matches), None)

    def require(self, name: object, option: str) -> str:
        """The column with a name, or an error that says which option names it."""
        if (found := self.find(name)) is not None:
            return found
        close = nearest(name, self.frame.columns)
        raise InputError(
            f"{self.name} has no column "
            f"{str(name)!r}.{f' Did you mean {close!r}?' if close else ''} "
            f"Its columns are: {listing(self.frame.columns, 20)}. "
            f"Name the right one with {option}= (--{option.replace('_', '-')})."
        )

    def labels(self, column: str) -> np.ndarray:
        """A column as tidy text, with no empty value."""
        labels = as_labels(self.frame[column])
        if (labels == "").any():
            hint = " If it is the label 'NA', read the file with keep_default_na=False." * (
                self.name == "the DataFrame"
            )
            raise InputError(
                f"The column {column!r} is empty in {self.where(int(np.argmax(labels == '')))}. "
                f"Fill it in.{hint}"
            )
        return labels


def read_table(
    source: object,
    wanted: Collection[str],
    notes: list[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: Callable[[], Iterable[str]] = tuple,
) -> Table:
    """Read a DataFrame or a file. The header is the row that has most of the `wanted` names."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the DataFrame")
    path = existing(source, "table")
    content = read_bytes(path)
    wanted = {name.casefold() for name in wanted}
    try:
        if content.startswith(b"PAR1"):
            return _from_frame(_read_parquet(content, path), path.name, numbered=True)
        if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return _from_frame(
                pd.read_stata(io.BytesIO(content), order_categoricals=False),
                path.name,
                numbered=True,
            )
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _from_rows(
                _sheet_rows(content, path, wanted, sheet), wanted, notes, path.name, "row"
            )
    except InputError:
        raise
    except Exception as error:  # Each reader has its own errors for a damaged file.
        raise InputError(
            f"{path.name} cannot be read as a table ({error}). Save it again, as CSV if need be."
        ) from error
    rows, delimiter = text_rows(
        decode(content, path.name, encoding, notes, labels), path.name, wanted
    )
    return _from_rows(rows, wanted, notes, path.name, "line", delimiter)


def _read_parquet(content: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    check_cells(parquet.read_metadata(io.BytesIO(content)).num_rows, f"The rows of {path.name}")
    return pd.read_parquet(io.BytesIO(content))


def _from_frame(frame: pd.DataFrame, name: str, numbered: bool = False) -> Table:
    named = [
        level for level in frame.index.names if level is not None and level not in frame.columns
    ]
    frame = pd.DataFrame(frame.reset_index(level=named) if named else frame)
    frame = frame.set_axis([as_label(column) for column in frame.columns], axis=1)
    if numbered:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame = frame[frame.notna().any(axis=1).to_numpy()]
    if frame.empty:
        raise InputError(f"There are no rows in {name}.")
    return Table(frame, name)


def _header(rows: Rows, wanted: Collection[str]) -> tuple[int, int]:
    """How many wanted names the best header has, and its position.

    Without any, the first full row.
    """
    head = [[as_label(cell).casefold() for cell in row] for _, row in rows[:_HEADER_WITHIN]]
    filled = [sum(map(bool, row)) for row in head]
    scores = [
        (len(set(row) & set(wanted)) * (n > 1), n if not set(row).isdisjoint(wanted) else 0)
        for row, n in zip(head, filled, strict=True)
    ]
    if not scores:
        return 0, 0
    if max(scores)[0]:
        return max(scores)[0], scores.index(max(scores))
    usual = Counter(filled).most_common(1)[0][0]
    return 0, next(position for position, n in enumerate(filled) if n >= usual)


def text_rows(text: str, name: str, wanted: Collection[str] = ()) -> tuple[Rows, str]:
    """Split delimited text into its rows that are not blank, with their line numbers."""

    def split(delimiter: str, most: int | None) -> Rows:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            return list(
                islice(((reader.line_num, row) for row in reader if "".join(row).strip()), most)
            )
        except csv.Error as error:
            raise InputError(
                f"Line {reader.line_num} of {name} cannot be read ({error}). Look for an unclosed "
                "quote."
            ) from error

    def merit(delimiter: str) -> tuple[int, int]:
        rows = split(delimiter, _HEADER_WITHIN)
        widths = Counter(len(row) for _, row in rows if len(row) > 1)
        return _header(rows, wanted)[0], max(widths.values(), default=0)

    delimiter = max(_DELIMITERS, key=merit)
    if merit(delimiter) == (0, 0):
        delimiter, text = " ", "\n".join(line.strip() for line in text.splitlines())
    return split(delimiter, None), delimiter


def _sheet_rows(content: bytes, path: Path, wanted: Collection[str], sheet: str | None) -> Rows:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if sheet is not None and sheet not in book.sheet_names:
        raise InputError(
            f"{path.name} has no sheet {sheet!r}. Its sheets are: {listing(book.sheet_names)}."
        )
    sheets: dict[str, Rows] = {}
    for title in [sheet] if sheet else book.sheet_names:
        cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = [
            (n, row) for n, row in enumerate(cells, 1) if any(str(cell).strip() for cell in row)
        ]
    scores = {title: _header(rows, wanted)[0] for title, rows in sheets.items() if rows}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path.name} has several sheets that could hold the table: {listing(best)}. Choose "
            "one with sheet= (--sheet)."
        )
    return sheets[best[0]] if best else []


def _from_rows(
    rows: Rows,
    wanted: Collection[str],
    notes: list[str],
    name: str,
    unit: str,
    delimiter: str = ",",
) -> Table:
    start = _header(rows, wanted)[1]
    if len(rows) < start + 2:
        raise InputError(f"There are no rows of data in {name}.")
    header, body = [as_label(cell) for cell in rows[start][1]], rows[start + 1 :]
    while header and not header[-1]:
        header.pop()
    footer = []
    while len(body) > 1 and _is_footnote(body[-1][1], body, len(header)):
        footer.append(body.pop()[0])
    if skipped := [*(number for number, _ in rows[:start]), *sorted(footer)]:
        notes.append(f"Titles and footnotes of {name} were skipped: {unit} {listing(skipped)}.")
    width = len(header)
    for number, row in body:
        if len(row) < width or (len(row) > width and any(as_label(cell) for cell in row[width:])):
            raise InputError(
                f"{unit.capitalize()} {number} of {name} has {len(row)} values, and the header "
                f"has {width}. "
                "Quote any value that holds the separator, and leave an empty value for one that "
                "is missing."
            )
    frame = pd.DataFrame(
        [row[:width] for _, row in body], [number for number, _ in body], header, dtype=object
    )
    return Table(frame.loc[:, frame.columns != ""], name, unit, delimiter)


def _is_footnote(row: Sequence[Any], body: Rows, width: int) -> bool:
    """Whether a last row is prose in its first cell alone, and not an area's row cut short."""
    first = as_label(row[0])
    is_prose = (" " in first or first.startswith("#")) and not any(
        as_label(cell) for cell in row[1:]
    )
    return (
        width > 2
        and is_prose
        and not any(as_label(other[0]).startswith(first) for _, other in body[:-1])
    )
