"""Sparse products and triangular solves on several rows at once, one in each lane of a register."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mmodels_pymc.linalg.factor import accumulate, ends
from mmodels_pymc.native import kernel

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
        if len(entries) == n_links:
            _accumulate_lanes(links, entries, values, transpose)
        else:
            own = entries[block * n_links : (block + LANES) * n_links].reshape(n_links, LANES)
            _accumulate_lanes(links, own, values, transpose)
        for lane in lanes:
            _copy(values[first_out * LANES + lane :], LANES, out[block + lane], 1, n_out)


@kernel
def _copy(source: np.ndarray, every: int, target: np.ndarray, spacing: int, n: int) -> None:
    """Set target[i·spacing] = source[i·every], for i below n."""
    for i in range(n):
        target[np.uint64(i * spacing)] = source[np.uint64(i * every)]


@kernel
def _accumulate_lanes(
    links: np.ndarray, entries: np.ndarray, values: np.ndarray, transpose: bool
) -> None:
    """Run `accumulate` on LANES rows at once, whose values are interleaved."""
    if transpose:
        for p in range(len(links) - 1, -1, -1):
            source, target = ends(links[np.uint64(p)])
            _add_product(values, target, source, entries, p)
    else:
        for p in range(len(links)):
            target, source = ends(links[p])
            _add_product(values, target, source, entries, p)


@intrinsic
def _add_product(_: Any, values: Any, target: Any, source: Any, entries: Any, link: Any) -> Any:
    """values[target] += entries[link] * values[source], where each index picks LANES numbers.

    Entries with one axis have one number for all lanes. numba does not vectorise so short a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(array: int, index: int, kind: Any) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.gep(builder.bitcast(data, kind.as_pointer()), [arguments[index]])

        if entries.ndim == 2:
            entry = builder.load(address(3, 4, vector), align=8)
        else:
            entry, shared = vector(None), builder.load(address(3, 4, vector.element))
            for lane in range(LANES):
                entry = builder.insert_element(entry, shared, ir.IntType(32)(lane))
        old, other = (builder.load(address(0, n, vector), align=8) for n in (1, 2))
        product = builder.fmul(entry, other, flags=["contract"])
        builder.store(
            builder.fadd(old, product, flags=["contract"]), address(0, 1, vector), align=8
        )
        return context.get_dummy_value()

    return numba.void(values, target, source, entries, link), generate
