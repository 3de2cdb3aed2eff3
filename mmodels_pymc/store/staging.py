"""Replace several files of a folder together: all of them, or none.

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
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, filterfalse
from pathlib import Path

from filelock import FileLock, Timeout

from mmodels_pymc import interrupts
from mmodels_pymc.errors import InputError
from mmodels_pymc.store import integrity

MARKER = "fit.json"  # The first to go and the last to come: a folder that has it is complete.
_LOG = logging.getLogger(__name__)
_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, 524)  # The last is Linux's ENOTSUPP.
_WORK = re.compile(r"\.partial-[a-z0-9_]{8}")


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
    """Undo and clear whatever a killed writer left in a folder, but for whole draws."""
    if any(folder.glob(".partial-*")):
        with _alone_in(folder):
            pass


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    with locked(folder) as alone:
        for work in folder.glob(".partial-*") if alone else ():
            if _WORK.fullmatch(work.name) and not work.is_symlink() and os.access(work, os.W_OK):
                _undo(work)
                for file in (work / "new").glob("*"):
                    if kept := keep_draws(file, folder):
                        _LOG.warning("The draws of a run that was killed are kept in %s.", kept)
                _clear(work)
        yield


def keep_draws(file: Path, folder: Path) -> Path | None:
    """Move a fit file to a free name in `folder`, if it is whole and can be moved."""
    with suppress(OSError, ValueError):
        flush(file)
        with file.open("rb") as written:
            is_whole = integrity.fingerprint(written).is_sealed()
        if is_whole:
            names = (folder / f"rescued-{n}.nc" for n in count(1))
            return file.rename(next(filterfalse(os.path.lexists, names)))
    return None


@contextmanager
def workplace(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for new files, which `publish` moves to `folder`."""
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


def publish(new: Path, obsolete: Iterable[str] = ()) -> None:
    """Move a workplace's files into place, and remove the `obsolete` ones that it lacks.

    After a failure the folder is as it was, and the new files are back in the workplace.
    """
    work, folder = new.parent, new.parent.parent
    names = sorted((file.name for file in new.iterdir()), key=_order)
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"{str(folder / name)!r} is a folder, so no file can be written there."
            )
        flush(new / name)
    leaving = [*{MARKER}.intersection(names), *set(obsolete).difference(names)]
    journal = {name: os.path.lexists(folder / name) for name in names}
    with interrupts.watched(deferred=True):
        name = names[-1]
        try:
            (work / "journal").write_text(json.dumps(journal), encoding="utf-8")
            flush(work / "journal")
            for name in leaving:
                if (folder / name).is_file():
                    (folder / name).replace(work / "old" / name)
            for name in names:
                interrupts.check()
                if name != names[-1] and journal[name]:
                    _keep(folder / name, work / "old" / name)
                (new / name).replace(folder / name)
        except BaseException as error:
            _undo(work)
            if isinstance(error, PermissionError):
                error.add_note(f"{name} cannot be replaced. Close any program that has it open.")
            raise


def _order(name: str) -> tuple[bool, str]:
    return name == MARKER, name


def flush(file: Path) -> None:
    """Put a file on its disk. A network disk may only now say that it is full."""
    with file.open("rb+") as written:
        os.fsync(written.fileno())


def _keep(file: Path, copy: Path) -> None:
    """Keep an old file, if possible by a second link, so that its own name is never vacant."""
    try:
        os.link(file, copy)
    except OSError:
        file.replace(copy)


def _undo(work: Path) -> None:
    """Take back the moves of an unfinished `publish`. This too may be cut short, and repeated."""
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
        for name in sorted((file.name for file in old.iterdir()), key=_order):
            if not os.path.lexists(folder / name):
                (old / name).replace(folder / name)
    (work / "journal").unlink()


def _clear(work: Path) -> None:
    _undo(work)
    shutil.rmtree(work, ignore_errors=True)
