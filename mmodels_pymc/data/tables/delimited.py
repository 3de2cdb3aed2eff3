"""Split text into values, at whichever separator it uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from mmodels_pymc.data.files import check_rows
from mmodels_pymc.data.tables.layout import HEADER_WITHIN, Lines, frame_in, header_of
from mmodels_pymc.errors import InputError

_DELIMITERS = ",;\t|"
_ENDS = 500_000  # The characters at each end of a long text, where titles and footnotes may be.


def text_rows(text: str, name: str, wanted: Collection[str] = ()) -> tuple[Lines, str]:
    """Split delimited text into its rows that are not blank, with their line numbers."""
    delimiter = _delimiter(text, name, wanted)
    return _split(text, delimiter, name), delimiter


def text_frame(
    text: str, name: str, wanted: Collection[str], columns: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """Read the table in a text, and say which separator it has."""
    check_rows(text.count("\n"), name)
    if keys := re.match(r"[^\t\n\\;]+(\\[^\t\n,;]*)\t", text):
        # Under a heading such as "sex,geo\time", the first column packs several, and tabs follow.
        text = text[: keys.start(1)] + text[keys.end(1) :]
        text = re.sub(r"(?m)^[^\t\n]*\t", lambda first: first[0].replace(",", "\t"), text)
    delimiter = _delimiter(text, name, () if columns else wanted, len(columns))
    frame = _long_frame(text, delimiter, name, wanted, columns, notes)
    if frame is None:
        frame = frame_in(_split(text, delimiter, name), wanted, columns, name, "line", notes)
    return frame, delimiter


def _delimiter(text: str, name: str, wanted: Collection[str], least: int = 0) -> str:
    def merit(delimiter: str) -> tuple[int, int]:
        rows = _split(text[:_ENDS], delimiter, name, HEADER_WITHIN)
        widths = Counter(len(row) for _, row in rows if len(row) >= max(least, 2))
        return header_of(rows, wanted)[0], max(widths.values(), default=0)

    delimiter = max(_DELIMITERS, key=merit)
    named, even = merit(delimiter)
    if not named and text[:_ENDS].partition("\n")[0].strip(' "\r').casefold() in wanted:
        return "\t"  # There is one column.
    # A comma in a title, or a stray tab, does not make the separator.
    is_spaced = not named and (not even or (bool(wanted or least) and merit(" ")[1] > 3 * even))
    return " " if is_spaced else delimiter


def _split(text: str, delimiter: str, name: str, most: int | None = None, after: int = 0) -> Lines:
    if delimiter == " ":
        text = "\n".join(line.strip().replace("\t", " ") for line in text.splitlines())
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = ((after + reader.line_num, row) for row in reader if "".join(row).strip())
        return list(islice(rows, most))
    except csv.Error as error:
        raise InputError(
            f"Line {after + reader.line_num} of {name} cannot be read ({error}). Look for an "
            "unclosed quote."
        ) from error


def _long_frame(
    text: str,
    delimiter: str,
    name: str,
    wanted: Collection[str],
    columns: Sequence[str],
    notes: list[str],
) -> pd.DataFrame | None:
    """Read the two ends as usual, and the middle with Arrow. None if that is short or irregular."""
    if len(text) < 4 * _ENDS or delimiter == " " or f'{delimiter} "' in text:
        return None
    start, end = (text.find("\n", near) + 1 for near in (_ENDS, len(text) - _ENDS))
    while 0 < start < 2 * _ENDS and text.count('"', 0, start) % 2:
        start = text.find("\n", start) + 1
    while end > len(text) - 2 * _ENDS and text.count('"', end) % 2:
        end = text.rfind("\n", 0, end - 1) + 1
    if not 0 < start < 2 * _ENDS < len(text) - 2 * _ENDS < end:
        return None
    head, before = _split(text[:start], delimiter, name), text.count("\n", 0, start)
    n_lines = text.count("\n", start, end)
    middle = _middle(text[start:end].encode(), delimiter, len(head[-1][1]), n_lines)
    if middle is None:
        return None
    tail = _split(text[end:], delimiter, name, after=before + n_lines)
    ends = frame_in(head + tail, wanted, columns, name, "line", own := list[str]())
    width = len(ends.columns)
    if middle.shape[1] < width or (middle.iloc[:, width:] != "").any(axis=None):
        return None
    notes += own
    middle = middle.iloc[:, :width].set_axis(middle.index + before)
    parts = ends.set_axis(middle.columns, axis=1).astype(middle.dtypes)
    frame = pd.concat([parts[parts.index <= before], middle, parts[parts.index > before]])
    return frame.set_axis(ends.columns, axis=1)


def _middle(content: bytes, delimiter: str, width: int, n_lines: int) -> pd.DataFrame | None:
    import pyarrow
    from pyarrow import csv as arrow

    names = [str(n) for n in range(width)]
    try:
        table = arrow.read_csv(
            pyarrow.BufferReader(content),
            arrow.ReadOptions(column_names=names),
            arrow.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    lengths = np.ones(len(frame), dtype=int)
    if len(frame) < n_lines:
        lengths += sum(frame[name].str.count("\n").to_numpy(int) for name in names)
    frame = frame.set_axis(np.cumsum(lengths))
    filled = (frame != "").any(axis=1).to_numpy()
    return frame if filled.all() else frame[filled]
