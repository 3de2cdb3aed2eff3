"""Split text into values, at whichever separator it uses."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv

from mmodels_pymc.errors import InputError
from mmodels_pymc.readers.files import check_rows
from mmodels_pymc.readers.tables.layout import HEADER_WITHIN, Lines, as_lines, header_of
from mmodels_pymc.readers.tables.table import Table

WORD = re.compile(r'(?:"[^"]*"|[^ \t])+')  # A value where white space separates.
_DELIMITERS = ",;\t|"
_ENDS = 1000  # The rows at each end of a long table, where titles and footnotes may be.
_TALLEST = 500  # lines in one row


def text_lines(text: str, name: str) -> Lines:
    """The rows of a text that are not blank, split into values."""
    return _lines(text, _delimiter(_head(text), name, ()), name)


def split_text(text: str, name: str, wanted: Collection[str], least: int) -> tuple[Lines, Table]:
    """The rows that may be titles or footnotes; and, left in Arrow, a long text's other rows.

    A text with no header has at `least` that many columns. For one with a header, `least` is 0.
    """
    check_rows(text.count("\n"), name)
    if keys := re.match(r"[^\t\n\\;]+(\\[^\t\n,;]*)\t", text):
        # Under a heading such as "sex,geo\time", the first column packs several, and tabs follow.
        text = text[: keys.start(1)] + text[keys.end(1) :]
        text = re.sub(r"(?m)^[^\t\n]*\t", lambda first: first[0].replace(",", "\t"), text)
    head = _head(text)
    delimiter = _delimiter(head, name, () if least else wanted, least)
    width = mode([len(row) for _, row in _lines(head, delimiter, name)] or [1])
    frame, others = _split(text, delimiter, width, name)
    middle = frame.iloc[_ENDS:-_ENDS]
    is_plain = (middle.iloc[:, min(1, width - 1) :] != "").any(axis=1)
    ends = pd.concat([frame.iloc[:_ENDS], middle[~is_plain], frame.iloc[_ENDS:].iloc[-_ENDS:]])
    return sorted(as_lines(ends) + others), Table(middle[is_plain], name, "line", delimiter)


def _head(text: str) -> str:
    """The first lines that are not blank, with any open quote closed."""
    lines = (line[0] for line in re.finditer(r"[^\r\n]+", text) if line[0].strip(",;\t| "))
    head = "\n".join(islice(lines, HEADER_WITHIN))
    return f'{head}"' if head.count('"') % 2 else head


def _delimiter(head: str, name: str, wanted: Collection[str], least: int = 0) -> str:
    """The delimiter that gives most `wanted` headings, and then most rows of one width.

    That width must be at `least` as given. A space stands for any white space.
    """

    def merit(delimiter: str) -> tuple[int, int, bool]:
        rows = _lines(head, delimiter, name)
        widths = Counter(len(row) for _, row in rows if len(row) >= max(least, 2))
        is_prose = f"{delimiter} " in head
        return header_of(rows, wanted)[0], max(widths.values(), default=0), not is_prose

    delimiter = max(_DELIMITERS, key=merit)
    named, even, _ = merit(delimiter)
    if not named and head.partition("\n")[0].strip(' "').casefold() in wanted:
        return "\t"  # There is one column.
    # Several tabs may align the columns. With no header, rows that stay as even are evidence.
    if "\t\t" in head and (wanted or least) and merit(" ")[:2] > (named, even - bool(least)):
        return " "
    # A comma in a title, or a stray tab, does not make the separator.
    is_spaced = not named and (not even or (bool(wanted or least) and merit(" ")[1] > 3 * even))
    return " " if is_spaced else delimiter


def _lines(text: str, delimiter: str, name: str) -> Lines:
    """The rows that are not blank, split at a delimiter."""
    frame, others = _split(text, delimiter, 1, name)
    return sorted(as_lines(frame) + others)


def _split(text: str, delimiter: str, width: int, name: str) -> tuple[pd.DataFrame, Lines]:
    """The rows that have `width` values, and the others. Each is numbered by its last line."""
    if delimiter == " ":
        text, delimiter = "\n".join("\t".join(WORD.findall(x)) for x in text.splitlines()), "\t"
    elif ' "' in text:  # Arrow knows a quote only at the very start of a value.
        text = re.sub(rf'(?m)(^|[{delimiter}]) *("(?:[^"]|"")*+")', r"\1\2", text)
    frame, odd = _read(text, delimiter, width, name)
    heights = np.ones(len(frame) + len(odd), dtype=int)
    is_odd = np.zeros(len(heights), dtype=bool)
    is_odd[[row.number - 1 for row in odd]] = True
    if len(heights) < text.count("\n") + (not text.endswith("\n")):
        heights[is_odd] = [1 + row.text.count("\n") for row in odd]
        heights[~is_odd] += sum(cells.str.count("\n").to_numpy(int) for _, cells in frame.items())
    numbers = np.cumsum(heights)
    if heights.max() > _TALLEST or (heights[-1] > 2 and text.count('"') % 2):
        start = (numbers - heights + 1)[np.argmax(heights)]
        raise InputError(f"Line {start} of {name} opens a quote that is not closed. Close it.")
    if not odd:
        return frame.set_axis(numbers), []
    # Arrow reads only rows of one width, so the others are padded for it.
    widest = max(row.actual_columns for row in odd)
    padded = "\n".join(delimiter * (widest - row.actual_columns) + row.text for row in odd)
    rows, _ = _read(padded, delimiter, widest, name)
    others: Lines = [
        (int(numbers[odd[n].number - 1]), row[-odd[n].actual_columns :])
        for n, row in as_lines(rows)
    ]
    return frame.set_axis(numbers[~is_odd]), others


def _read(text: str, mark: str, width: int, name: str) -> tuple[pd.DataFrame, list[csv.InvalidRow]]:
    """Split a text at a `mark` with Arrow: the rows of `width` values, and the others unsplit."""
    names, odd = [str(n) for n in range(width)], []

    def set_aside(row: csv.InvalidRow) -> str:
        odd.append(row)
        return "skip"

    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text.encode() or b"\n"),
            # Only on one thread does Arrow number the rows that it sets aside.
            csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            csv.ParseOptions(
                delimiter=mark,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid as error:
        raise InputError(f"{name} cannot be split into rows. Look for an open quote.") from error
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    return frame.set_axis(range(width), axis=1), odd
