"""Arrays of draws: in memory while they are small, and in temporary files when they are not."""

import errno
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from math import prod
from threading import Event
from typing import Any

import numpy as np

from mmodels_pymc import resources
from mmodels_pymc.errors import InputError

LARGEST_IN_MEMORY = 2**30  # bytes
CHUNK = 2**19  # values worked on at a time
WINDOW = 2**27  # bytes of a temporary file that are touched at a time
_WORKING_BYTES_PER_CELL = 2500  # A rough allowance for the pilot, the graph and its tapes.
_WORKING_BYTES_PER_CELL_AND_CHAIN = 1200
_LIBRARY_BYTES = 300 * 10**6  # PyMC, the sampler and the figures, once they are imported.
# Addresses that are reserved and hardly used, which count only against a ulimit.
_ADDRESSES_PER_THREAD = 50 * 10**6
_ADDRESSES_PER_CELL_AND_ITERATION = 80  # nutpie's ten optional columns, though they stay empty.


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """An array of float32, whose rounding is far below any Monte Carlo error."""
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


def _file_behind(array: Any) -> mmap.mmap | None:
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array


def release(array: Any) -> None:
    """Hand the pages of an array on disk back to the system. Its values stay."""
    if (file := _file_behind(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        file.madvise(mmap.MADV_DONTNEED)


def read(block: np.ndarray) -> np.ndarray:
    """A block of an array, copied into memory if it is on disk."""
    if _file_behind(block) is None:
        return block
    values = np.empty_like(block, subok=False)
    for source, target in _windows(block, values):
        target[...] = source
    return values


def write(block: np.ndarray, values: np.ndarray) -> None:
    """Fill a block of an array, which may be on disk."""
    for target, source in _windows(block, np.broadcast_to(values, block.shape)):
        target[...] = source


def _windows(block: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Matching pieces of two arrays. Those of `block` span a `WINDOW` at most, and are released.

    The system may map megabytes around each value that is touched. A few areas have a value in
    every draw, so to copy them in one go would make most of the file resident.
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
    """Cut an axis into chunks of about `size` values, where each of its places holds `width`."""
    step = max(1, (size or CHUNK) // max(width, 1))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def map_chunks[T](
    function: Callable[[slice, np.ndarray], T],
    draws: Any,
    threads: int = 1,
    stop: Event | None = None,
    size: int | None = None,
) -> list[T]:
    """Call a function on successive slices along the first axis after (chain, draw).

    It gets the slice and its values, about `size` of them. `draws` is an array, or an
    xarray variable, which may be read lazily from a file. Another thread can set `stop` to end it.
    """
    chains, number, length, *rest = draws.shape

    def work(part: slice) -> T:
        if stop and stop.is_set():
            raise CancelledError
        return function(part, np.array(read(np.asarray(draws[:, :, part]))))

    return in_threads(work, slices(length, chains * number * prod(rest), size), threads)


def in_threads[S, T](
    function: Callable[[S], T], items: Iterable[S], threads: int, stop: Event | None = None
) -> list[T]:
    """Map over items in order. An error or an interruption drops the rest, and sets `stop`."""
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


def has_addresses(n_coordinates: int, iterations: int) -> bool:
    """Whether nutpie can reserve what a run needs, under any ulimit."""
    needed = _ADDRESSES_PER_CELL_AND_ITERATION * n_coordinates * iterations
    return needed < min(resources.free_addresses())


def refuse_if_too_large(
    n_cells: int, n_columns: int, chains: int, draws: int, tune: int, threads: int
) -> None:
    """Estimate the memory and the temporary disk space that a fit needs, before it starts."""
    one_array = 4 * n_cells * chains * draws
    # The coordinates, the log-risks, the log-likelihood, and an interaction that must be stored.
    arrays = 4 * one_array
    on_disk = one_array > LARGEST_IN_MEMORY
    per_cell = (
        _WORKING_BYTES_PER_CELL
        + 40 * n_columns
        + _WORKING_BYTES_PER_CELL_AND_CHAIN * min(chains, threads)
    )
    memory = n_cells * per_cell + 2000 * chains * draws + arrays * (not on_disk)
    memory += _LIBRARY_BYTES * ("pymc" not in sys.modules)
    iterations = chains * (tune + 2 * draws)  # A first run is thinned less if it must be.
    addresses = (
        memory
        + _ADDRESSES_PER_THREAD * (1 + min(chains, threads))
        + _ADDRESSES_PER_CELL_AND_ITERATION * n_cells * iterations
    )
    resources.spare_addresses()
    mapped, private = resources.free_addresses()
    for what, needed, free in (
        ("memory", memory, resources.free_memory()),
        ("memory under ulimit -v", addresses + arrays * on_disk, mapped),
        ("memory under ulimit -d", addresses, private),
        (
            "space in the temporary folder",
            arrays * on_disk,
            shutil.disk_usage(tempfile.gettempdir()).free,
        ),
    ):
        if needed > free:
            raise InputError(
                f"{chains} chains of {draws:,} draws for {n_cells:,} cells need about "
                f"{needed / 1e9:,.1f} GB of {what}, and {free / 1e9:,.1f} GB are free. "
                "Reduce draws (--draws) or chains (--chains), or fit fewer periods or outcomes."
            )
