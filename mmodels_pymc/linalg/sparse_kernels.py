"""Sparse products and triangular solves on several rows at once, one in each lane of a register."""

import numpy as np

from mmodels_pymc.linalg.factor import accumulate, ends
from mmodels_pymc.linalg.vectors import LANES, load, load_singles, store, zeros
from mmodels_pymc.native import inlined, kernel


def in_lanes(entries: np.ndarray) -> np.ndarray:
    """Flatten the entries (rows, links) of several maps as (blocks of rows, links, LANES).

    Reading them is most of a solve's time, so they are packed as two float32 in each double. One
    row of entries, which all rows share, stays as it is.
    """
    if len(entries) == 1:
        return np.ascontiguousarray(entries[0])
    padded = np.pad(entries.astype(np.float32), [(0, -len(entries) % LANES), (0, 0)])
    return padded.reshape(len(padded) // LANES, LANES, -1).transpose(0, 2, 1).ravel().view(float)


@kernel
def sparse_map(
    links: np.ndarray,
    entries: np.ndarray,
    width: int,
    transpose: bool,
    x: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Put each row of x at the start of `width` zeros, `accumulate`, and read `out` from the end.

    The transpose goes from the end to the start. `entries` come from `in_lanes`. Only the
    rows from `start`, a multiple of LANES, to `stop` are done.
    """
    n_links, n_in, n_out = len(links), x.shape[1], out.shape[1]
    first_in, first_out = (width - n_in, 0) if transpose else (0, width - n_out)
    if start == stop:
        return
    if len(x) == 1:
        values = np.zeros(width)
        _copy(x[0], 1, values[first_in:], 1, n_in)
        accumulate(links, entries, values, transpose)
        _copy(values[first_out:], 1, out[0], 1, n_out)
        return
    values = np.empty(width * LANES)
    for block in range(start, stop, LANES):
        values[: first_in * LANES], values[(first_in + n_in) * LANES :] = 0.0, 0.0
        for i in range(n_in):
            for lane in range(LANES):  # Any spare lanes repeat the last row.
                row = np.uint64(min(block + lane, stop - 1))
                values[np.uint64((first_in + i) * LANES + lane)] = x[row, i]
        own = entries if len(entries) == n_links else entries[block * n_links // 2 :]
        _accumulate_lanes(links, own, values, transpose)
        for i in range(n_out):
            for lane in range(min(LANES, stop - block)):
                place = np.uint64((first_out + i) * LANES + lane)
                out[np.uint64(block + lane), i] = values[place]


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
            entry = load_singles(entries, p * (LANES // 2), like)
        at, other = np.int64(target) * LANES, load(values, np.int64(source) * LANES, LANES, like)
        store(values, at, LANES, load(values, at, LANES, like) + entry * other)
