"""Write files so that a failure leaves what was there before, and never costs a fit's draws.

Several files of a folder are replaced together: all of them, or none.

A writer holds the folder's lock, and works in a hidden folder inside it. New files are made in
`new/`. Their names then go to a journal, and they move into place one by one, while `old/` keeps
what they replace. Until the last has moved, anyone can undo the moves from what is on disk: this
writer after an error, or the next one after a kill.
"""

import errno
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count, filterfalse
from pathlib import Path
from typing import TextIO

import pandas as pd
from filelock import FileLock, Timeout

from mmodels_pymc import interrupts
from mmodels_pymc.errors import InputError
from mmodels_pymc.store import integrity

MARKER = "fit.json"  # The first to go and the last to come: a folder that has it is complete.
_LOG = logging.getLogger(__name__)
_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, 524)  # The last is Linux's ENOTSUPP.
_WORK = re.compile(r"\.partial-[a-z0-9_]{8}")
_FORMULA = re.compile(r"[=+\-@\t\r]")


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
    """Write a table as CSV, with an apostrophe before text that a spreadsheet would execute."""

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


def check_folder(folder: str | os.PathLike[str]) -> Path:
    """Return a folder's path, or refuse it if it cannot be written to or made. Make nothing."""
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
    with interrupts.watched(), _scratch_folder(check_folder(folder)) as scratch:
        yield scratch
        _publish(scratch, obsolete)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces `path` if all goes well."""
    target = Path(os.path.expanduser(path))
    # SQLite would replay the journals of an old GeoPackage into the new one.
    journals = [f"{target.name}-{kind}" for kind in ("wal", "shm", "journal")]
    with staged(target.parent, journals if target.suffix.lower() == ".gpkg" else ()) as scratch:
        yield scratch / target.name


@dataclass(frozen=True)
class Draws:
    """A fit file that is yet to be written.

    Attributes
    ----------
    write : callable
        Writes it to the path that it is given. It may return a context for moving it into place.
    least_size : int
        It takes at least this many bytes.
    advice : callable
        Says how to finish the job from a rescued file.
    """

    write: Callable[[Path], AbstractContextManager[None] | None]
    least_size: int
    advice: Callable[[Path], str]


@contextmanager
def staged_with_draws(target: Path, draws: Draws, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Like `staged` for the folder of `target`, but write the draws first, and keep them.

    A signal waits until they are written. After any failure, a note on the error says where
    they are.
    """
    with interrupts.watched(deferred=True), ExitStack() as stack:
        file = None
        try:
            scratch = stack.enter_context(_scratch_folder(check_folder(target.parent)))
            moving = draws.write(file := scratch / target.name)
            with interrupts.watched():
                yield scratch
            with moving or nullcontext():
                _publish(scratch, obsolete)
        except BaseException as error:
            kept = _keep_draws(file, target.parent) if file else None
            stack.close()  # What was written so far gives its room back.
            error.add_note(note := _rescue(kept, draws, target.parent))
            if isinstance(error, SystemExit):  # Python prints none of its notes.
                _LOG.warning(note)
            raise


def _rescue(kept: Path | None, draws: Draws, folder: Path) -> str:
    """Write the draws to the first folder that takes them, unless `kept`. Say where they are."""
    places = [] if kept else _fallback_folders(folder)
    for place in places:
        file = place / f"rescued-{os.urandom(4).hex()}.nc"
        try:
            if shutil.disk_usage(place).free >= draws.least_size:
                draws.write(file)
                _flush(file)
                kept = file
                break
        except Exception:  # The first error is the one to report.
            with suppress(OSError):
                file.unlink()
    if kept:
        return (
            f"The draws are safe in {kept}, which `mmodels_pymc.load` opens. {draws.advice(kept)}"
        )
    return f"The draws could not be written to any of {', '.join(map(str, places))}."


def _fallback_folders(folder: Path) -> list[Path]:
    """List the folder itself, the temporary and working folders, the home, and its parent."""
    found = []
    for place in (
        folder.absolute,
        tempfile.gettempdir,
        Path.cwd,
        Path.home,
        folder.parent.absolute,
    ):
        with suppress(OSError, RuntimeError):  # Each of them may not exist.
            found.append(Path(place()))
    return list(dict.fromkeys(found))


@contextmanager
def locked(folder: Path, name: str = ".partial-lock") -> Iterator[bool]:
    """Wait for any other holder of a folder's lock. Yield False on a disk that has no locks."""
    lock = FileLock(folder / name)
    for attempt in count(1):
        try:
            lock.acquire(timeout=0.25)
            break
        except Timeout:
            if attempt == 12:
                _LOG.warning("Waiting for another run to finish in %s.", folder)
            interrupts.check()
        except OSError as error:
            if error.errno in _NO_LOCKS:
                with suppress(OSError):
                    (folder / name).unlink()
            break
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            with suppress(OSError):  # filelock notices if the file that it waited on has gone.
                (folder / name).unlink()
            lock.release()


def recover(folder: Path) -> None:
    """Undo and clear whatever a killed writer left in a folder, but keep any whole fit file."""
    if any(folder.glob(".partial-*")):
        with _alone_in(folder):
            pass


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Hold a folder's lock during the block, after undoing the work of any killed writer."""
    with locked(folder) as alone:
        for work in folder.glob(".partial-*") if alone else ():
            if _WORK.fullmatch(work.name) and not work.is_symlink() and os.access(work, os.W_OK):
                _undo(work)
                for file in (work / "new").glob("*"):
                    if kept := _keep_draws(file, folder):
                        _LOG.warning("The draws of a run that was killed are kept in %s.", kept)
                _clear(work)
        yield


def _keep_draws(file: Path, folder: Path) -> Path | None:
    """Move a whole fit file to a free name in `folder`. Return its new path, or else None."""
    with suppress(OSError, ValueError):
        _flush(file)
        with file.open("rb") as written:
            is_whole = integrity.fingerprint(written).is_sealed()
        if is_whole:
            names = (folder / f"rescued-{n}.nc" for n in count(1))
            return file.rename(next(filterfalse(os.path.lexists, names)))
    return None


@contextmanager
def _scratch_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for new files, which `_publish` moves to `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with _alone_in(folder):
        # Not by mkdtemp: on Windows, its folder's files stay private wherever they are moved.
        work = folder / f".partial-{os.urandom(4).hex()}"
        work.mkdir()
        try:
            for part in ("new", "old"):
                (work / part).mkdir()
            yield work / "new"
        finally:
            with interrupts.watched(deferred=True):
                _clear(work)


def _publish(new: Path, obsolete: Iterable[str] = ()) -> None:
    """Move a scratch folder's files into place, and remove the `obsolete` ones that it lacks.

    After a failure the folder is as it was, and the new files are back in the scratch folder.
    """
    work, folder = new.parent, new.parent.parent
    names = sorted((file.name for file in new.iterdir()), key=_marker_last)
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"{str(folder / name)!r} is a folder, so no file can be written there."
            )
        _flush(new / name)
    leaving = [*{MARKER}.intersection(names), *set(obsolete).difference(names)]
    journal = {name: os.path.lexists(folder / name) for name in names}
    with interrupts.watched(deferred=True):
        name = names[-1]
        try:
            (work / "journal").write_text(json.dumps(journal), encoding="utf-8")
            _flush(work / "journal")
            for name in leaving:
                if (folder / name).is_file():
                    (folder / name).replace(work / "old" / name)
            for name in names:
                interrupts.check()
                if name != names[-1] and journal[name]:
                    _back_up(folder / name, work / "old" / name)
                (new / name).replace(folder / name)
        except BaseException as error:
            _undo(work)
            if isinstance(error, PermissionError):
                error.add_note(f"{name} cannot be replaced. Close any program that has it open.")
            raise


def _marker_last(name: str) -> tuple[bool, str]:
    """A key that sorts file names with the `MARKER` at the end."""
    return name == MARKER, name


def _flush(file: Path) -> None:
    """Put a file on its disk. A network disk may only now say that it is full."""
    with file.open("rb+") as written:
        os.fsync(written.fileno())


def _back_up(file: Path, copy: Path) -> None:
    """Keep an old file, if possible by a second link, so that its own name is never vacant."""
    try:
        os.link(file, copy)
    except OSError:
        file.replace(copy)


def _undo(work: Path) -> None:
    """Take back the moves of an unfinished `_publish`. This too may be cut short, and repeated."""
    folder, new, old = work.parent, work / "new", work / "old"
    try:
        journal = json.loads((work / "journal").read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):  # Nothing had moved yet.
        return
    if any(new.iterdir()) and all(name == Path(name).name for name in journal):
        for name, was_there in journal.items():
            is_spare = not was_there or os.path.lexists(old / name)
            if is_spare and not (new / name).exists() and (folder / name).exists():
                (folder / name).replace(new / name)
        for name in sorted((file.name for file in old.iterdir()), key=_marker_last):
            if not os.path.lexists(folder / name):
                (old / name).replace(folder / name)
    (work / "journal").unlink()


def _clear(work: Path) -> None:
    """Undo any unfinished moves of a hidden working folder, and delete it."""
    _undo(work)
    shutil.rmtree(work, ignore_errors=True)
