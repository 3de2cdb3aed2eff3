"""A file for HDF5 to write through, which never tells it of a failure.

HDF5 cannot close a file after a write has failed, and may crash the process when it tries. Given a
file object, it also takes no lock of its own, which some network disks refuse.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmodels_pymc import interrupts

_LARGEST_KEPT = 2**16  # bytes. Object headers and the nodes of an index are smaller than this.


class Output(io.FileIO):
    """A new file that keeps its first error for `check`, and writes nothing after it.

    HDF5 reads its own structures back in order to close the file. So after an error small blocks
    are kept in memory, while the chunks of large arrays are dropped.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._kept: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the error that HDF5 was not told of, if there was one."""
        if self._error:
            raise OSError(self._error.errno, self._error.strerror, str(self.name)) from None

    def write(self, buffer: Any) -> int:
        """Write all of a block, or seem to."""
        block = memoryview(buffer).cast("B")
        start, done = self.tell(), 0
        while done < len(block) and not self._error:
            try:
                done += super().write(block[done:])
            except OSError as error:
                self._error = error.with_traceback(None)  # Its frame points into HDF5's memory.
        if self._error and len(block) <= _LARGEST_KEPT:
            self._kept.append((start, bytes(block)))
        return len(block)

    def readinto(self, buffer: Any) -> int:
        """Read a block as HDF5 believes that it wrote it, with zeros past the end."""
        block = memoryview(buffer).cast("B")
        start, done = self.tell(), 0
        while done < len(block) and (count := super().readinto(block[done:])):
            done += count
        block[done:] = bytes(len(block) - done)
        for place, kept in self._kept:
            first, last = max(start, place), min(start + len(block), place + len(kept))
            if first < last:
                block[first - start : last - start] = kept[first - place : last - place]
        return len(block)

    def truncate(self, size: int | None = None) -> int:
        """Set the file's length, or seem to."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0


@contextmanager
def output(path: Path) -> Iterator[Output]:
    """Yield a new file. A failure of the disk is raised at the end, in place of any that it caused.

    Signals wait until then, because an exception from their handlers would be a failed write too.
    """
    with interrupts.held(), Output(path) as file:
        try:
            yield file
        finally:
            file.check()
