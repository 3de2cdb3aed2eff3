"""Open a user's file within limits, and decode its text."""

import bz2
import gzip
import io
import lzma
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mmodels_pymc.errors import InputError, refusal, remedy

MOST_BYTES = 10**9  # in a file, packed or unpacked
MOST_CELLS = 20_000_000  # areas × periods × outcomes
MOST_ROWS = 20_000_000

_PACKED: dict[str, tuple[bytes, Callable[[Path], io.BufferedIOBase]]] = {
    "gzip": (b"\x1f\x8b", gzip.GzipFile),
    "bzip2": (b"BZh[1-9]1AY&SY", bz2.BZ2File),
    "xz": (b"\xfd7zXZ", lzma.LZMAFile),
}
_BACKSLASHES = (
    "Between double quotes a backslash starts an escape. Write a Windows path with /, or in TOML "
    "put it in single quotes."
)
# The mark of a byte that could not be decoded; or a letter of UTF-8 that was taken for cp1252.
_GARBLED = re.compile("\ufffd|[Â-ÅÐÑ][\x80-\xbfŒœŠšŸŽžƒˆ˜‚„†‡‰‹›€™]|â€")
_SAMPLE = 50_000  # bytes of accented lines, in which to look for labels


def existing(source: object, what: str) -> Path:
    """The path of a source, which must be a readable local file of a size within the limits."""
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"The {what} cannot be read from an object of type {kind}.")
    path = Path(source).expanduser()
    if not os.path.isfile(path):
        fault = "is a folder" if os.path.isdir(path) else "does not exist"
        has_escape = re.search(r"[\t\n\r\b\f]", str(source))
        advice = _BACKSLASHES if has_escape else "Give the path of a file."
        raise InputError(f"The {what} {str(source)!r} {fault}. {advice}")
    if not os.access(path, os.R_OK):
        raise InputError(f"The {what} {path.name} cannot be read. Check its permissions.")
    _check_size(path, path.stat().st_size, "holds")
    members(path)  # Refuse a zip archive that is damaged, or unpacks to too much.
    return path


def members(path: Path, *suffixes: str) -> list[str]:
    """The names in a zip archive that end in one of the `suffixes`. Empty for any other file."""
    if not zipfile.is_zipfile(path):
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()), "unpacks to")
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    except zipfile.BadZipFile as error:
        raise InputError(f"{path.name} is a damaged archive. Save it again.") from error
    return [name for name in names if name.lower().endswith(suffixes)]


def _check_size(path: Path, size: int, verb: str) -> None:
    """Refuse a file that holds, or unpacks to, too many bytes."""
    if size > MOST_BYTES:
        text = f"{path.name} {verb} more than the limit of {MOST_BYTES / 1e6:,.0f} MB."
        raise InputError(f"{text} Keep only the rows and columns that the study needs.")


def check_cells(n_cells: int, what: str) -> None:
    """Refuse a table or a grid that is past the limit."""
    if n_cells > MOST_CELLS:
        raise InputError(
            f"{what} make {n_cells:,} cells, and the limit is {MOST_CELLS:,}. Check that the area, "
            "time and outcome columns are the right ones, or use fewer periods or outcomes."
        )


def check_rows(n_rows: int, name: str) -> None:
    """Refuse a table that is past the limit."""
    if n_rows > MOST_ROWS:
        text = f"{name} has {n_rows:,} rows, and the limit is {MOST_ROWS:,}."
        raise InputError(f"{text} Keep only the rows that the study needs.")


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is compressed with gzip, bzip2 or xz."""
    with path.open("rb") as file:
        start = file.peek(10)
        kind = next((kind for kind, (mark, _) in _PACKED.items() if re.match(mark, start)), None)
        if kind is None:
            return file.read()
    try:
        with _PACKED[kind][1](path) as packed:
            while packed.read(2**24):  # Measure first, so that nothing huge is held.
                _check_size(path, packed.tell(), "unpacks to")
            packed.seek(0)
            return packed.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path.name} is a damaged {kind} file ({error}). Make it again."
        ) from error


def read_toml(source: object, what: str) -> dict[str, Any]:
    """Read a TOML file."""
    path = existing(source, what)
    text = Decoder().text(path.read_bytes(), path.name)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = f" {_BACKSLASHES}" if re.search(r'"[^"\n]*\\', text) else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{advice}") from error


@dataclass(frozen=True)
class Decoder:
    """Turns bytes into text. The user's `encoding` is for any file that is not Unicode.

    `labels` gives what the text is likely to hold, such as the map's names. `area` names the
    columns that should hold them.
    """

    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    labels: Callable[[], Iterable[str]] = tuple
    area: Sequence[str] = ()

    def text(self, content: bytes, name: str) -> str:
        """Decode a file's content, with a note if it was garbled before it was saved."""
        text = content.decode(self.encoding_of(content, name)).lstrip("\ufeff").rstrip("\0\x1a")
        if not text.isascii() and (found := _GARBLED.search(text)):
            line = text.count("\n", 0, found.start()) + 1
            self.notes.append(
                f"Line {line} of {name} has {found[0]!r}, which seems garbled by a wrong encoding. "
                "Correct such labels, or export the file again as UTF-8."
            )
        return text

    def encoding_of(self, content: bytes, name: str) -> str:
        """The encoding of a file's content, with a note if it is a guess."""
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError) as error:
            problem = f"Unknown encoding {self.encoding!r}. Give one such as"
            raise refusal(problem, encoding="cp1252") from error
        if _is_text(content, "utf-8") and b"\x1b" not in content:  # ISO 2022 has escapes.
            return "utf-8"
        # The position of a digit's null byte gives UTF-16's byte order. The detector can err.
        head = content.rstrip(b"\0")[:2000]
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if head.count(0) > len(head) / 4 and _is_text(content, wide):
            return wide
        import chardet

        guesses = chardet.detect_all(
            content, ignore_threshold=True, max_bytes=len(content), compat_names=False
        )
        pages = [guess["encoding"] for guess in guesses if guess["encoding"]]
        certain = pages[0] if pages and pages[0].startswith("utf") else self.encoding
        if certain and _is_text(content, certain):
            return certain
        page = next((x for x in self._ranked(content, pages) if _is_text(content, x)), None)
        if page is None or b"\0" in content.rstrip(b"\0"):
            raise InputError(f"{name} is not a text file, or is damaged. Save the table as CSV.")
        guess = f"{name} is not {certain or 'UTF-8'}, and was read as {page}."
        self.notes.append(remedy(f"{guess} If labels are garbled, give the right", encoding=...))
        return page

    def respelt(self, frame: pd.DataFrame, name: str) -> pd.DataFrame:
        """Decode the text of a file that declares no encoding, and so was read as Latin-1."""
        columns = frame.select_dtypes([object, "string", "category"]).columns
        cells = [frame.columns, *(frame[heading].unique() for heading in columns)]
        texts = dict.fromkeys(x for own in cells for x in own if isinstance(x, str))
        page = self.encoding_of("\n".join(texts).encode("latin-1"), name)
        spelling = {x: x.encode("latin-1").decode(page) for x in texts if not x.isascii()}
        for heading in columns:
            frame[heading] = frame[heading].map(lambda cell: spelling.get(cell, cell))
        return frame.rename(columns=spelling)

    def _ranked(self, content: bytes, pages: list[str]) -> list[str]:
        """Reorder the detector's guesses, for a column of names is too little for it to go on.

        Those that spell most labels come first, and then Western if accents stand singly.
        """
        lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
        sample, words = b" ".join(lines)[:_SAMPLE], _accented_words(" ".join(self.labels()))
        if not re.search(rb"[\x80-\xff]{3}", sample):
            pages = ["cp1252", *pages]
        spelt = {page: words & _accented_words(sample.decode(page, "replace")) for page in pages}
        return sorted(spelt, key=lambda page: -len(spelt[page]))


def _accented_words(text: str) -> set[str]:
    """The words of a text that are not all ASCII, in lower case."""
    return {word for word in re.findall(r"\w+", text.lower()) if not word.isascii()}


def _is_text(content: bytes, encoding: str) -> bool:
    """Whether bytes decode in an encoding, with no null character but as padding at the end."""
    try:
        return "\0" not in content.decode(encoding).rstrip("\0")
    except UnicodeError:
        return False
