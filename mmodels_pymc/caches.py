"""Somewhere to keep compiled code, where the home or the installation is read-only.

PyTensor cannot even be imported without a folder to write to. This module is imported with the
package, before PyTensor is, so it uses only the quick parts of the standard library.
"""

import os
import stat
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_PREFIX = "mmodels_pymc-cache-"
_FLAGS = "PYTENSOR_FLAGS"


def is_writable(folder: Path) -> bool:
    """Whether a folder can be written to, or else can be created."""
    nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)), None)
    return nearest is not None and os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def temporary() -> Path | None:
    """Return this user's private cache folder within the temporary one, if one can be made."""
    import tempfile

    with suppress(OSError):
        if hasattr(os, "getuid"):
            folder = Path(tempfile.gettempdir(), f"{_PREFIX}{os.getuid()}")
            with suppress(FileExistsError):
                folder.mkdir(mode=0o700)
            found = folder.lstat()
            # What is cached gets run, so a folder that someone else prepared must not be used.
            is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if is_private and stat.S_ISDIR(found.st_mode) and is_writable(folder):
                return folder
        return Path(tempfile.mkdtemp(prefix=_PREFIX))
    return None


def provide_for_pytensor() -> None:
    """Point PyTensor to the temporary cache if it cannot write to its own, and was given none."""
    flags = os.environ.get(_FLAGS, "")
    own = Path(os.path.expanduser("~/.pytensor"))
    if sys.platform == "win32" or "pytensor" in sys.modules or is_writable(own):
        return
    settings = [flags]
    for file in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(":"):
        with suppress(OSError, ValueError):
            settings.append(Path(os.path.expanduser(file)).read_text(encoding="utf-8"))
    if not any("base_compiledir" in text for text in settings) and (folder := temporary()):
        added = f'base_compiledir="{folder / "pytensor"}"'
        os.environ[_FLAGS] = f"{flags},{added}" if flags else added


def announce() -> None:
    """Warn, once, if PyTensor's cache had to be put in the temporary folder."""
    if _PREFIX in os.environ.get(_FLAGS, ""):
        warn(
            "The home folder cannot be written to, so PyTensor's cache is in the temporary folder. "
            "Whenever that is cleared, any model that PyTensor compiles takes a minute or so "
            f"longer. To keep it, set {_FLAGS}=base_compiledir=FOLDER, or HOME."
        )


@cache
def warn(text: str) -> None:
    """Log a warning, once in each process."""
    import logging

    logging.getLogger(__name__).warning(text)
