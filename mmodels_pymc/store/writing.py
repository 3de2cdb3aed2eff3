"""Write files so that a failure leaves what was there before."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd

from mmodels_pymc import interrupts
from mmodels_pymc.errors import InputError
from mmodels_pymc.store import staging

_FORMULA = re.compile(r"[=+\-@\t\r]")


def check_folder(folder: str | os.PathLike[str]) -> Path:
    """Check that a folder can be written to, or made, without making it."""
    path = Path(os.path.expanduser(folder))
    nearest = next(filter(os.path.lexists, (path, *path.absolute().parents)), None)
    if nearest is None:
        raise InputError(f"The drive of {str(path)!r} does not exist. Choose another place.")
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        reason = "is not writable" if nearest.is_dir() else "is not a folder"
        raise InputError(
            f"Nothing can be written to {str(path)!r}, because {str(nearest)!r} {reason}. Choose "
            "another place."
        )
    return path


@contextmanager
def staged(folder: str | os.PathLike[str], obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder. If all goes well, its files then replace those in `folder`."""
    with interrupts.watched(), staging.workplace(check_folder(folder)) as scratch:
        yield scratch
        staging.publish(scratch, obsolete)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces `path` if all goes well."""
    target = Path(os.path.expanduser(path))
    # SQLite would replay the journals of an old GeoPackage into the new one.
    journals = [f"{target.name}-{kind}" for kind in ("wal", "shm", "journal")]
    with staged(target.parent, journals if target.suffix.lower() == ".gpkg" else ()) as scratch:
        yield scratch / target.name


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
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
