"""Write files so that a failure leaves what was there before."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pandas as pd

from mmodels_pymc.errors import InputError

MARKER = "fit.json"  # Written last: a folder that has it is complete.
_FORMULA = re.compile(r"[=+\-@\t\r]")


def check_folder(folder: str | os.PathLike[str]) -> Path:
    """Check that a folder can be written to, or made, without making it."""
    path = Path(os.path.expanduser(folder))
    nearest = next(parent for parent in (path, *path.absolute().parents) if os.path.lexists(parent))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        reason = "is not writable" if nearest.is_dir() else "is not a folder"
        raise InputError(
            f"Nothing can be written to {str(path)!r}, because {str(nearest)!r} {reason}. Choose "
            "another place."
        )
    return path


@contextmanager
def staged(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch folder. If all goes well, its files then replace those in `folder`."""
    target = check_folder(folder)
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir(), key=lambda file: file.name == MARKER)
        for file in files:
            if (target / file.name).is_dir():
                raise InputError(
                    f"{str(target / file.name)!r} is a folder, so no file can be written there."
                )
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        if any(file.name == MARKER for file in files):
            (target / MARKER).unlink(missing_ok=True)
        for file in files:
            file.replace(target / file.name)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces `path` if all goes well."""
    target = Path(os.path.expanduser(path))
    with staged(target.parent) as scratch:
        yield scratch / target.name


@contextmanager
def rescuing(draws: Path, folder: Path) -> Iterator[None]:
    """If the block fails, move the staged file of draws, which may have cost hours, to `folder`."""
    try:
        yield
    except Exception as error:
        names = (folder / f"rescued-{n}.nc" for n in count(1))
        kept = draws.rename(next(name for name in names if not os.path.lexists(name)))
        error.add_note(f"The draws are safe in {str(kept)!r}, which `mmodels_pymc.load` opens.")
        raise


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """

    def as_text(value: object) -> object:
        is_formula = (
            isinstance(value, str)
            and _FORMULA.match(value)
            and not re.fullmatch(r"[-+]?[0-9.]+", value)
        )
        return f"'{value}" if is_formula else value

    safe = table.apply(
        lambda column: column if column.dtype.kind in "iufb" else column.map(as_text)
    )
    safe.rename(columns=as_text).to_csv(path, index=False, lineterminator="\n")
