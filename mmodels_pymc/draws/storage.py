"""Arrays of draws: in memory while they are small, and in temporary files when they are not."""

import errno
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from math import prod
from threading import Event

import numpy as np
import xarray as xr

from mmodels_pymc import resources
from mmodels_pymc.errors import InputError

LARGEST_IN_MEMORY = 2**30  # bytes
CHUNK = 2**19  # values worked on at a time
_WIDE_CHUNK = 2**23  # values that are copied at a time into another layout
WINDOW = 2**27  # bytes of a temporary file that are touched at a time
_WORKING_BYTES_PER_CELL = 2500  # A rough allowance for the pilot, the graph and its tapes.
_WORKING_BYTES_PER_CELL_AND_CHAIN = 1200
_LIBRARY_BYTES = 300 * 10**6  # PyMC, the sampler and the figures, once they are imported.
# Addresses that are reserved and hardly used, which count only against a ulimit.
_ADDRESSES_PER_THREAD = 50 * 10**6
_ADDRESSES_PER_CELL_AND_ITERATION = 80  # nutpie's ten optional columns, though they stay empty.


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Return zeros in float32: in memory, or if large in a mapped temporary file.

    The rounding of float32 is far below any Monte Carlo error.
    """
    if 4 * prod(shape) <= LARGEST_IN_MEMORY:
        return np.zeros(shape, dtype=np.float32)
    with tempfile.TemporaryFile() as file:
        # A disk that filled up beneath the mapped file would kill the process without a word.
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, 4 * prod(shape))
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    folder = tempfile.gettempdir()
                    raise OSError(error.errno, "There is no room for the draws", folder) from error
        return np.memmap(file, dtype=np.float32, shape=shape, mode="w+")


def laid_out_by_area(draws: np.ndarray, threads: int = 1) -> np.ndarray:
    """Return an array (chain, draw, area, ...) with the draws of each area together, if on disk.

    Draws are made one after another, but summarised a few areas at a time. In the first order,
    each such block costs a page fault in every draw, which is several times its arithmetic. An
    array in memory stays as it is, and so does one for whose copy the disk has no room.
    """
    if _file_behind(draws) is None or draws.ndim < 3 or np.moveaxis(draws, 2, 0).flags.c_contiguous:
        return draws
    try:
        found = np.moveaxis(allocate(np.moveaxis(draws, 2, 0).shape), 0, 2)
    except OSError:
        return draws
    map_chunks(lambda part, block: write(found[:, :, part], block), draws, threads, _WIDE_CHUNK)
    return found


def _file_behind(array: object) -> mmap.mmap | None:
    """Return the mapped file that an array is a view of, or None if it is in memory."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array


def release(array: object) -> None:
    """Hand the pages of an array on disk back to the system. Its values stay."""
    if (file := _file_behind(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        file.madvise(mmap.MADV_DONTNEED)


def read(block: np.ndarray) -> np.ndarray:
    """Return a block of an array in memory: the block itself, or a copy if it is on disk."""
    return block if _file_behind(block) is None else _copy(block)


def _copy(block: np.ndarray) -> np.ndarray:
    """Copy a block of an array, which may be on disk, into memory."""
    values = np.empty_like(block, subok=False)
    for source, target in _windows(block, values):
        target[...] = source
    return values


def write(block: np.ndarray, values: np.ndarray) -> None:
    """Fill a block of an array, which may be on disk."""
    for target, source in _windows(block, np.broadcast_to(values, block.shape)):
        target[...] = source


def _windows(block: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield matching pieces of two arrays. Each piece of `block` spans at most `WINDOW` bytes.

    The system may map megabytes around each value that is touched. A few areas have a value in
    every draw, so to copy them in one go would make most of the file resident. So each piece's
    pages are released before the next piece is yielded.
    """
    spans = [(n - 1) * abs(stride) for n, stride in zip(block.shape, block.strides, strict=True)]
    if sum(spans) <= WINDOW:
        yield block, values
        release(block)
        return
    halves = (np.array_split(x, 2, int(np.argmax(spans))) for x in (block, values))
    for pair in zip(*halves, strict=True):
        yield from _windows(*pair)


def slices(length: int, width: int, size: int | None = None) -> list[slice]:
    """Cut `range(length)` into slices of about `size` values, if each index has `width` values."""
    step = max(1, (size or CHUNK) // max(width, 1))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def map_chunks[T](
    function: Callable[[slice, np.ndarray], T],
    draws: np.ndarray | xr.Variable,
    threads: int = 1,
    size: int | None = None,
) -> list[T]:
    """Return `function(part, draws[:, :, part])` for successive slices `part` of the third axis.

    The first two axes are chain and draw. Each call gets its own copy of about `size` values, so
    `draws` may be on disk, or an xarray variable that is read lazily.
    """
    chains, number, length, *rest = draws.shape
    parts = slices(length, chains * number * prod(rest), size)
    return in_threads(lambda x: function(x, _copy(np.asarray(draws[:, :, x]))), parts, threads)


def copy_into(store: np.ndarray, draws: xr.Variable) -> None:
    """Fill a store with draws of the same shape (chain, draw, ...). Either may be on disk."""
    if draws.ndim > 2:
        map_chunks(lambda part, block: write(store[:, :, part], block), draws)
    else:
        store[...] = draws


def in_threads[S, T](
    function: Callable[[S], T], items: Iterable[S], threads: int, stop: Event | None = None
) -> list[T]:
    """Return `function(item)` for each item, in order, computed in a pool of threads.

    An error or an interruption cancels the calls that wait, and sets `stop` for those that run.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


def has_addresses(n_unknowns: int, iterations: int) -> bool:
    """Whether the address space that nutpie reserves for a run is within any ulimit."""
    needed = _ADDRESSES_PER_CELL_AND_ITERATION * n_unknowns * iterations
    return needed < min(resources.free_addresses())


def refuse_if_too_large(
    n_cells: int, n_stored: int, n_columns: int, chains: int, draws: int, tune: int, threads: int
) -> None:
    """Raise InputError if a fit would need more memory or temporary disk space than is free.

    The data have `n_cells` and `n_columns` of regressors, and each draw has `n_stored` values.
    """
    one_array = 4 * n_stored * chains * draws
    # The sampler's positions, the log-risks, the log-likelihood, and a stored interaction. With no
    # term in each cell, there are only the positions and the terms.
    arrays = (4 if n_stored >= n_cells else 2) * one_array
    on_disk = arrays if one_array > LARGEST_IN_MEMORY else 0
    per_cell = (
        _WORKING_BYTES_PER_CELL
        + 40 * n_columns
        + _WORKING_BYTES_PER_CELL_AND_CHAIN * min(chains, threads)
    )
    memory = n_cells * per_cell + 2000 * chains * draws + arrays - on_disk
    if "pymc" not in sys.modules:
        memory += _LIBRARY_BYTES
    iterations = chains * (tune + 2 * draws)  # A first run is thinned less if it must be.
    addresses = (
        memory
        + _ADDRESSES_PER_THREAD * (1 + min(chains, threads))
        + _ADDRESSES_PER_CELL_AND_ITERATION * min(n_cells, 2 * n_stored) * iterations
    )
    resources.spare_addresses()
    mapped, private = resources.free_addresses()
    for what, needed, free in (
        ("memory", memory, resources.free_memory()),
        ("memory under ulimit -v", addresses + on_disk, mapped),
        ("memory under ulimit -d", addresses, private),
        ("space in the temporary folder", on_disk, shutil.disk_usage(tempfile.gettempdir()).free),
    ):
        if needed > free:
            raise InputError(
                f"{chains} chains of {draws:,} draws for {n_cells:,} cells need about "
                f"{needed / 1e9:,.1f} GB of {what}, and {free / 1e9:,.1f} GB are free. "
                "Reduce draws (--draws) or chains (--chains), or fit fewer periods or outcomes."
            )
