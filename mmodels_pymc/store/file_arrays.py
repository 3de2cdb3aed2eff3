"""Arrays of draws that stay in a large fit's file, and are read as they are needed.

xarray's own lazy arrays open their file again by its path, and so would read the draws of whichever
fit has that path by then. These hold the file open, and know it by a checksum of its bytes.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Self
from weakref import WeakSet, finalize

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from mmodels_pymc.draws.lazy import lazy_source
from mmodels_pymc.errors import InputError
from mmodels_pymc.store.integrity import Fingerprint, fingerprint


def state(file: BinaryIO) -> tuple[int, ...]:
    """An open file's inode, size and times, which change if it is written to or replaced."""
    found = os.fstat(file.fileno())
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class SourceFile:
    """A fit file that lazy arrays read from, and that refuses if its bytes have changed.

    It had this `fingerprint` when its `state` was `checked`. Only a new state needs a new checksum.
    """

    def __init__(self, path: Path, fingerprint: Fingerprint, checked: tuple[int, ...]) -> None:
        self.path, self.fingerprint, self.checked = path, fingerprint, checked
        self.arrays: WeakSet[Stored] = WeakSet()
        self._lock, self._handles = threading.RLock(), ExitStack()
        self._file: BinaryIO | None = None
        self._process = os.getpid()
        finalize(self, self._handles.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFile, (self.path, self.fingerprint, self.checked)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def acquire(self) -> BinaryIO:
        """Return the open file, opening it if need be. It stays readable if it is replaced."""
        with self._lock:
            if self._process != os.getpid():  # After a fork, two processes share one position.
                self.close()
            if self._file is None:
                self._file = self._handles.enter_context(self.path.open("rb"))
                self._process = os.getpid()
                # HDF5 will not overwrite a file that it has open, as `tree.to_netcdf` might ask.
                with suppress(OSError):
                    self._handles.enter_context(h5py.File(self.path))
            return self._file

    def close(self) -> None:
        """Close the file. The next reading opens it again."""
        with self._lock:
            self._handles.close()
            self._file = None

    def read(self, name: str, key: tuple[Any, ...]) -> np.ndarray:
        """Read part of an array, or refuse if the file is no longer the one that was loaded."""
        with self._lock:
            try:
                file = self.acquire()
            except FileNotFoundError:
                raise self._changed("moved or deleted") from None
            self._verify(file)
            try:
                with h5py.File(file) as content:
                    return content[name][key]
            finally:
                self._verify(file)

    def _verify(self, file: BinaryIO) -> None:
        """Raise an error if the file's bytes are no longer those that were loaded."""
        if (now := state(file)) != self.checked:
            if fingerprint(file) != self.fingerprint:
                self.close()
                raise self._changed("replaced or changed")
            self.checked = now

    def _changed(self, how: str) -> InputError:
        """Make the error for a file that was moved, deleted, replaced or changed."""
        return InputError(
            f"{self.path} was {how} after this fit was loaded from it, and a fit of this size "
            "reads its draws from there. Put the file back, or load the fit again."
        )


class Stored(BackendArray):
    """A lazy array that reads the variable of this `name` from a `SourceFile`."""

    def __init__(
        self, source: SourceFile, name: str, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.source, self.name, self.shape, self.dtype = source, name, shape, dtype
        source.arrays.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self.source, self.name, self.shape, self.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, lambda own: self.source.read(self.name, own)
        )


def leave_draws_in(source: SourceFile, tree: xr.DataTree) -> None:
    """Make a newly opened tree read its arrays of draws from `source`, and load all the rest."""
    for node in tree.subtree:
        for name, x in node.variables.items():
            if x.ndim > 2 and "draw" in x.dims and x.dtype.kind == "f":
                stored = Stored(source, f"{node.path}/{name}", x.shape, x.dtype)
                lazy: Any = indexing.LazilyIndexedArray(stored)
                x.data = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
            else:
                x.load()
    source.acquire()


def unchanged(tree: xr.DataTree) -> set[Stored]:
    """The `Stored` arrays that a tree holds uncut and unedited, under their names in the file."""
    return {
        found
        for node in tree.subtree
        for name, x in node.variables.items()
        if isinstance(found := lazy_source(x), Stored) and found.name == f"{node.path}/{name}"
    }


@contextmanager
def moving(path: Path, copied: set[Stored], copy: Fingerprint) -> Iterator[None]:
    """Let a fit's own file be replaced, during the block, by a `copy` that has these arrays.

    The file is closed, because Windows replaces no open file, and the fit then reads the copy. If
    some array that is still in use was changed or left out of the copy, the old file stays open.
    """
    own = [
        source
        for source in {stored.source for stored in copied}
        if source.path == path.resolve() and copied.issuperset(source.arrays)
    ]
    for source in own:
        with suppress(OSError):
            # If another fit has taken the name, the open file is the only one with these draws.
            if os.path.samestat(os.fstat(source.acquire().fileno()), path.stat()):
                source.close()
    try:
        yield
        for source in own:
            source.close()
            source.fingerprint = copy
    finally:
        for source in own:
            with suppress(OSError):
                source.acquire()
