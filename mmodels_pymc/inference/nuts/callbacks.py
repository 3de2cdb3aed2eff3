"""The two C functions that nutpie calls. They serve every model, and are compiled once.

Each takes one pointer to its chain's own block of memory, which starts with a header of sizes.
"""

from functools import cache
from typing import TYPE_CHECKING

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from mmodels_pymc.inference.tape import machine
from mmodels_pymc.inference.tape.machine import WIDTH
from mmodels_pymc.linalg.vectors import LANES, Pointer, every, load, store, zeros
from mmodels_pymc.native import c_function, kernel

if TYPE_CHECKING:  # Imported at run time, its source would join the key of the cached code.
    from mmodels_pymc.inference.nuts.density import Density

RECORD_HEADER = 4  # Draws seen, draws to skip, the thinning, and draws kept.


def workspace(density: "Density", linked: tuple[np.ndarray, ...]) -> np.ndarray:
    """Pack a density and its tape into one block of memory for `_log_density`."""
    lines, memory, indices, places = linked
    floats = np.r_[density.centre, density.root.ravel(), memory].view(np.int64)
    header = [len(lines), len(indices), len(density.centre), len(floats), *places]
    block = np.concatenate([np.array(header, dtype=np.int64), lines.ravel(), indices, floats])
    return machine.aligned(block, len(block) - len(memory))


def _log_density(
    size: int, position: Pointer, gradient: Pointer, value: Pointer, block: Pointer
) -> int:
    """Write the log-density and its gradient at a position, from the `workspace` in `block`."""
    n_lines, n_indices, n_hyper, n_floats, source, result = numba.carray(block, 6, np.int64)
    first_float = 6 + n_lines * WIDTH + n_indices
    integers = numba.carray(block, first_float, np.int64)[6:]
    floats = numba.carray(block, first_float + n_floats, np.float64)[first_float:]
    root, memory = floats[n_hyper:], floats[n_hyper * (n_hyper + 1) :]
    inputs, outputs = memory[source:], memory[result + 1 :]

    n, zero = np.int64(size), zeros(LANES)
    for i in range(0, n, LANES):
        store(inputs, i, n - i, load(position, i, n - i, zero))
    for a in range(n_hyper):
        inputs[a] = floats[a]
        for b in range(n_hyper):
            inputs[a] += root[a * n_hyper + b] * position[b]
    lines = integers[: n_lines * WIDTH].reshape(n_lines, WIDTH)
    if not machine.run(lines, memory, integers[n_lines * WIDTH :]):
        return -1
    value[0] = memory[result]
    finite = abs(zero + value[0]) < np.inf
    for i in range(0, n, LANES):
        slopes = load(outputs, i, n - i, zero)
        store(gradient, i, n - i, slopes)
        finite = finite & (abs(slopes) < np.inf)
    for b in range(n_hyper):
        gradient[b] = 0.0
        for a in range(n_hyper):
            gradient[b] += root[a * n_hyper + b] * outputs[a]
    return 0 if every(finite) else 3  # A positive code is a divergence, not a failure.


@kernel
def record(draws: np.ndarray, position: np.ndarray) -> None:
    """Write a draw to a store's first free row, and keep it unless it is warm-up or thinned away.

    nutpie's own trace would hold two more copies of the draws.
    """
    header = draws[:RECORD_HEADER].view(np.int32)
    row = draws[RECORD_HEADER + header[3] * len(position) :]
    for i in range(len(position)):
        row[i] = position[i]
    header[0] += 1
    if header[0] > header[1] and (header[0] - header[1]) % header[2] == 0:
        header[3] += 1


def _record(size: int, n_out: int, position: Pointer, out: Pointer, draws: Pointer) -> int:
    """Call `record` on a position, as nutpie's hook for expanding each draw."""
    n_kept = numba.carray(draws, RECORD_HEADER, np.int32)[3]
    length = RECORD_HEADER + (n_kept + 1) * np.int64(size)
    record(numba.carray(draws, length, np.float32), numba.carray(position, size))
    out[0] = 0.0
    return 0


@cache
def compiled() -> tuple[CFunc, CFunc]:
    """Return the log-density and the recorder of draws, as C functions."""
    size, vector = types.uint64, types.CPointer(types.double)
    return (
        c_function(_log_density, types.int64(size, vector, vector, vector, types.voidptr)),
        c_function(_record, types.int64(size, size, vector, vector, types.voidptr)),
    )
