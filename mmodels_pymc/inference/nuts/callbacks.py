"""The two C functions that nutpie calls. They serve every model, and are compiled once.

Each takes one pointer to its chain's own block of memory, which starts with a header of sizes.
"""

from functools import cache
from typing import TYPE_CHECKING

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from mmodels_pymc.inference.tape import machine, threads
from mmodels_pymc.inference.tape.machine import WIDTH
from mmodels_pymc.linalg.vectors import LANES, Pointer, every, load, store, zeros
from mmodels_pymc.native import c_function, inlined, kernel

if TYPE_CHECKING:  # Imported at run time, its source would join the key of the cached code.
    from mmodels_pymc.inference.nuts.density import Density

RECORD_HEADER = 4  # Draws seen, draws to skip, the thinning, and draws kept.
_HEADER = 9  # A workspace begins with the tape's two places, and the bounds of its six arrays.


def workspace(density: "Density", linked: tuple[np.ndarray, ...], n_threads: int = 1) -> np.ndarray:
    """Pack a density and its tape into one block of memory for `_log_density`.

    Up to `n_threads` work on each gradient. The further ones last as long as the returned array.
    """
    lines, memory, indices, places = linked
    board = np.zeros(threads.BOARD, dtype=np.int64)
    board[threads.THREADS] = n_threads
    floats = [x.ravel().view(np.int64) for x in (density.centre, density.root, memory)]
    parts = [board, lines.ravel(), indices, *floats]
    bounds = _HEADER + np.cumsum([0, *map(len, parts)])
    block = machine.aligned(np.concatenate([places, bounds, *parts]), bounds[-2])
    # These are views of the array behind the block, so they do not keep the block itself alive.
    _, board, own_lines, indices, _, _, own_memory = np.split(block, bounds[:-1])
    threads.start_assistants(
        block, own_lines.reshape(lines.shape), own_memory.view(float), indices, board
    )
    return block


@inlined
def _part(block: Pointer, number: int, dtype: type) -> np.ndarray:
    """Return one of the arrays that `workspace` has joined."""
    bounds = numba.carray(block, _HEADER, np.int64)[2:]
    return numba.carray(block, bounds[number + 1], dtype)[bounds[number] :]


def _log_density(
    size: int, position: Pointer, gradient: Pointer, value: Pointer, block: Pointer
) -> int:
    """Write the log-density and its gradient at a position, from the `workspace` in `block`."""
    places, lines = numba.carray(block, 2, np.int64), _part(block, 1, np.int64)
    centre, root = _part(block, 3, np.float64), _part(block, 4, np.float64)
    memory, n_hyper = _part(block, 5, np.float64), len(centre)
    inputs, outputs = memory[places[0] :], memory[places[1] + 1 :]

    n, zero = np.int64(size), zeros(LANES)
    for i in range(0, n, LANES):
        store(inputs, i, n - i, load(position, i, n - i, zero))
    for a in range(n_hyper):
        inputs[a] = centre[a]
        for b in range(n_hyper):
            inputs[a] += root[a * n_hyper + b] * position[b]
    program = numba.carray(machine.pointer(lines, 0), (len(lines) // WIDTH, WIDTH))
    if not threads.run(program, memory, _part(block, 2, np.int64), _part(block, 0, np.int64)):
        return -1
    value[0] = memory[places[1]]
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
def record(header: np.ndarray, draws: np.ndarray, position: np.ndarray) -> None:
    """Write a draw to a store's first free row, and keep it unless it is warm-up or thinned away.

    `header` is the start of the store, as int32. nutpie's own trace would hold two more copies of
    the draws.
    """
    first = RECORD_HEADER + header[3] * len(position)
    for i in range(len(position)):
        draws[np.uint64(first + i)] = position[i]
    header[0] += 1
    if header[0] > header[1] and (header[0] - header[1]) % header[2] == 0:
        header[3] += 1


def _record(size: int, n_out: int, position: Pointer, out: Pointer, draws: Pointer) -> int:
    """Call `record` on a position, as nutpie's hook for expanding each draw."""
    header = numba.carray(draws, RECORD_HEADER, np.int32)
    length = RECORD_HEADER + (header[3] + 1) * np.int64(size)
    record(header, numba.carray(draws, length, np.float32), numba.carray(position, size))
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
