"""Open a user's file within limits, and decode its text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mmodels_pymc.errors import InputError, remedy

MOST_BYTES = 10**9  # in a file, packed or unpacked
MOST_CELLS = 20_000_000  # areas × periods × outcomes
MOST_ROWS = 20_000_000

_PACKED: dict[str, tuple[bytes, Callable[[Path], io.BufferedIOBase]]] = {
    "gzip": (b"\x1f\x8b", gzip.GzipFile),
    "bzip2": (b"BZh[1-9]1AY&SY", bz2.BZ2File),
    "xz": (b"\xfd7zXZ", lzma.LZMAFile),
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258",
    "cp932", "gb18030", "cp949", "cp950", "cp874", "mac_roman", "cp850",
)  # fmt: skip


def existing(source: object, what: str) -> Path:
    """Check that a source is the path of a file on this machine, of a size within the limits."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The {what} cannot be read from an object of type {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if not os.path.isfile(path):
        raise InputError(
            f"The {what} {str(source)!r} "
            f"{'is a folder' if os.path.isdir(path) else 'does not exist'}. Give the path of a "
            "file."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"The {what} {path.name} cannot be read. Check its permissions.")
    _check_size(path, path.stat().st_size, "holds")
    if zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                _check_size(
                    path, sum(member.file_size for member in archive.infolist()), "unpacks to"
                )
        except zipfile.BadZipFile as error:
            raise InputError(f"{path.name} is a damaged archive. Save it again.") from error
    return path


def _check_size(path: Path, size: int, verb: str) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path.name} {verb} more than the limit of {MOST_BYTES / 1e6:,.0f} MB. "
            "Keep only the rows and columns that the study needs."
        )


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
        raise InputError(
            f"{name} has {n_rows:,} rows, and the limit is {MOST_ROWS:,}. Keep only the rows that "
            "the study needs."
        )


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
    try:
        return tomllib.loads(decode(path.read_bytes(), path.name, None, []))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from error


def decode(
    content: bytes,
    name: str,
    encoding: str | None,
    notes: list[str],
    labels: Callable[[], Iterable[str]] = tuple,
) -> str:
    """Decode text. A legacy code page is chosen by which one spells the map's `labels`."""
    marked = next((page for mark, page in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except (LookupError, TypeError) as error:
        raise InputError(f"Unknown encoding {encoding!r}. Try one such as 'cp1252'.") from error
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError(
                f"{name} is not valid {marked or encoding} at byte {error.start}. Save it as UTF-8."
            ) from error
        page = _code_page(content, [label for label in labels() if not label.isascii()])
        notes.append(
            remedy(
                f"{name} is not UTF-8, and was read as {page}. If labels look wrong, give its code "
                "page, as in",
                encoding="cp1250" if page == "cp1252" else "cp1252",
            )
        )
        text = content.decode(page)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text file, or is damaged. Save the table as CSV.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _code_page(content: bytes, labels: list[str]) -> str:
    from charset_normalizer import from_bytes

    accented = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(accented)[:200_000]
    spelt = {}
    for page in _CODE_PAGES:
        try:
            content.decode(page)
        except UnicodeDecodeError:
            continue
        text = sample.decode(page, errors="ignore")
        spelt[page] = sum(label in text for label in labels[:300])
    best = [page for page, score in spelt.items() if score == max(spelt.values())]
    # Western text has its accents among plain letters. Other scripts come in runs.
    letters = sample.decode("cp1252", errors="replace")
    in_runs = sum(not letters[i : i + 3].encode("ascii", "ignore") for i in range(len(letters) - 2))
    guess = from_bytes(sample, cp_isolation=best).best() if in_runs else None
    return guess.encoding if guess and guess.encoding in best else best[0]
