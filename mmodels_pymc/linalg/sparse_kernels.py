"""Sparse products and triangular solves on several rows at once, one in each lane of a register."""

import numpy as np

from mmodels_pymc.linalg.factor import accumulate, ends
from mmodels_pymc.linalg.vectors import load, store, zeros
from mmodels_pymc.native import inlined, kernel

LANES = 4


def in_lanes(entries: np.ndarray) -> np.ndarray:
    """Flatten the entries (rows, links) of several maps as (blocks of rows, links, LANES).

    One row of entries, which all rows share, stays as it is.
    """
    if len(entries) == 1:
        return np.ascontiguousarray(entries[0])
    padded = np.pad(entries, [(0, -len(entries) % LANES), (0, 0)])
    return padded.reshape(len(padded) // LANES, LANES, -1).transpose(0, 2, 1).ravel()


@kernel
def sparse_map(
    links: np.ndarray,
    entries: np.ndarray,
    width: int,
    transpose: bool,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put each row of x at the start of `width` zeros, `accumulate`, and read `out` from the end.

    The transpose goes from the end to the start. `entries` come from `in_lanes`.
    """
    n_links, n_in, n_out = len(links), x.shape[1], out.shape[1]
    first_in, first_out = (width - n_in, 0) if transpose else (0, width - n_out)
    if len(x) == 1:
        values = np.zeros(width)
        _copy(x[0], 1, values[first_in:], 1, n_in)
        accumulate(links, entries, values, transpose)
        _copy(values[first_out:], 1, out[0], 1, n_out)
        return
    values = np.empty(width * LANES)
    for block in range(0, len(x), LANES):
        lanes = range(min(LANES, len(x) - block))
        values[:] = 0.0
        for lane in lanes:
            _copy(x[block + lane], 1, values[first_in * LANES + lane :], LANES, n_in)
        own = entries if len(entries) == n_links else entries[block * n_links :]
        _accumulate_lanes(links, own, values, transpose)
        for lane in lanes:
            _copy(values[first_out * LANES + lane :], LANES, out[block + lane], 1, n_out)


@inlined
def _copy(source: np.ndarray, every: int, target: np.ndarray, spacing: int, n: int) -> None:
    """Set target[i·spacing] = source[i·every], for i below n."""
    for i in range(n):
        target[np.uint64(i * spacing)] = source[np.uint64(i * every)]


@inlined
def _accumulate_lanes(
    links: np.ndarray, entries: np.ndarray, values: np.ndarray, transpose: bool
) -> None:
    """Run `accumulate` on LANES interleaved rows. A link has one entry, or one for each row."""
    like, last = zeros(LANES), len(links) - 1
    for step in range(len(links)):
        p = last - step if transpose else step
        later, earlier = ends(links[np.uint64(p)])
        target, source = (earlier, later) if transpose else (later, earlier)
        if len(entries) == len(links):
            entry = like + entries[np.uint64(p)]
        else:
            entry = load(entries, p * LANES, LANES, like)
        at, other = np.int64(target) * LANES, load(values, np.int64(source) * LANES, LANES, like)
        store(values, at, LANES, load(values, at, LANES, like) + entry * other)
