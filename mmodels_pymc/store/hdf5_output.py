"""Write a tree of arrays as HDF5, through a file object that never tells HDF5 of a failure.

HDF5 cannot close a file after a write has failed, and may crash the process when it tries. Given a
file object, it also takes no lock of its own, which some network disks refuse.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from mmodels_pymc import interrupts
from mmodels_pymc.draws import storage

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


def dump(tree: xr.DataTree, output: Output) -> None:
    """Write a tree as `to_netcdf` does. Beside a Dask client, that cannot take a file object."""
    with h5netcdf.File(output, "w", decode_vlen_strings=True) as file:
        for node in tree.subtree:
            output.check()
            group = node.to_dataset(inherit=False)
            # xarray would bring the whole of an array on disk into memory.
            large = [
                str(name)
                for name, x in group.data_vars.items()
                if x.ndim > 2 and "draw" in x.dims and x.nbytes > storage.LARGEST_IN_MEMORY
            ]
            small = group.drop_vars(large).compute()
            encoding = {
                name: _encoding(x)
                for name, x in small.variables.items()
                if x.dtype.kind in "iufb" and x.size and x.ndim
            }
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w")
            small.dump_to_store(store, encoding=encoding)
            for name in large:
                _append(store.ds, name, group.variables[name], output.check)


def _append(
    group: h5netcdf.Group, name: str, draws: xr.Variable, check: Callable[[], None]
) -> None:
    """Add a large array of draws to a group, a block of areas at a time, with a `check` each."""
    for dim, size in draws.sizes.items():
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    array = group.create_variable(
        name, draws.dims, draws.dtype, fletcher32=True, chunks=_encoding(draws)["chunksizes"]
    )

    def put(part: slice, values: np.ndarray) -> None:
        check()
        array[:, :, part] = values

    storage.map_chunks(put, draws)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """The netCDF encoding of a variable: checksummed chunks, of one chain and a few areas."""
    chunks = list(variable.shape)
    if variable.dims[:2] == ("chain", "draw") and variable.ndim > 2:
        per_area = variable.size // variable.shape[0] // variable.shape[2]
        # The last chunk takes as much room as the others, so all are made about equally full.
        number = ceil(chunks[2] / max(1, 2**16 // per_area))
        chunks[0], chunks[2] = 1, ceil(chunks[2] / number)
    return {"fletcher32": True, "chunksizes": tuple(chunks)}
