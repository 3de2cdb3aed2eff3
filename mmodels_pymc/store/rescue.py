"""Keep a fit's draws, which may have cost hours, whatever stops the writing of its files."""

import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from mmodels_pymc import interrupts
from mmodels_pymc.store import staging
from mmodels_pymc.store.writing import check_folder


@dataclass(frozen=True)
class Draws:
    """A fit file that is yet to be written.

    Attributes
    ----------
    write : callable
        Writes it to the path that it is given.
    least_size : int
        It takes at least this many bytes.
    advice : callable
        Says how to finish the job from a rescued file.
    publishing : callable
        Gives a context in which the written file moves into place.
    """

    write: Callable[[Path], object]
    least_size: int
    advice: Callable[[Path], str]
    publishing: Callable[[], AbstractContextManager[object]] = nullcontext


@contextmanager
def staged_with_draws(target: Path, draws: Draws, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """Like `writing.staged` for the folder of `target`, but write the draws first, and keep them.

    A signal waits until they are written. After any failure, a note on the error says where
    they are.
    """
    with interrupts.watched(deferred=True), ExitStack() as stack:
        file = None
        try:
            scratch = stack.enter_context(staging.workplace(check_folder(target.parent)))
            draws.write(file := scratch / target.name)
            with interrupts.watched():
                yield scratch
            with draws.publishing():
                staging.publish(scratch, obsolete)
        except BaseException as error:
            kept = staging.keep_draws(file, target.parent) if file else None
            stack.close()  # What was written so far gives its room back.
            error.add_note(note := _rescued(kept, draws, target.parent))
            if isinstance(error, SystemExit):  # Python prints none of its notes.
                logging.getLogger(__name__).warning(note)
            raise


def _rescued(kept: Path | None, draws: Draws, folder: Path) -> str:
    """Write the draws to the first place that takes them, unless they were `kept`."""
    places = [] if kept else _places(folder)
    for place in places:
        file = place / f"rescued-{os.urandom(4).hex()}.nc"
        try:
            if shutil.disk_usage(place).free >= draws.least_size:
                draws.write(file)
                staging.flush(file)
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


def _places(folder: Path) -> list[Path]:
    """The folder itself, the temporary and working folders, the home, and the one above."""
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
