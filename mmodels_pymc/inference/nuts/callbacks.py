"""The two C functions that nutpie calls. They serve every model, and are compiled once.

Each takes one pointer to its chain's own block of memory, which starts with a header of sizes.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba import types

from mmodels_pymc.inference.tape import machine
from mmodels_pymc.native import c_function

if TYPE_CHECKING:
    from mmodels_pymc.inference.nuts.density import Density

_WIDTH = machine.OPERANDS + 5
_VECTOR = types.CPointer(types.double)
RECORD_HEADER = 4  # Draws seen, draws to skip, the thinning, and draws kept.


def workspace(density: "Density", linked: tuple[np.ndarray, ...]) -> np.ndarray:
    """Pack a density and its tape into one block for `log_density`."""
    lines, memory, indices, places = linked
    floats = np.r_[density.centre, density.root.ravel(), memory].view(np.int64)
    header = [len(lines), len(indices), len(density.centre), len(floats), *places]
    block = np.concatenate([np.array(header, dtype=np.int64), lines.ravel(), indices, floats])
    return machine.aligned(block, len(block) - len(memory))


def _log_density(size: int, position: Any, gradient: Any, value: Any, block: Any) -> int:
    n_lines, n_indices, n_hyper, n_floats, source, result = numba.carray(block, 6, np.int64)
    first_float = 6 + n_lines * _WIDTH + n_indices
    integers = numba.carray(block, first_float, np.int64)[6:]
    floats = numba.carray(block, first_float + n_floats, np.float64)[first_float:]
    root, memory = floats[n_hyper:], floats[n_hyper * (n_hyper + 1) :]
    inputs, outputs = memory[source:], memory[result + 1 :]

    for i in range(size):
        inputs[i] = position[i]
    for a in range(n_hyper):
        inputs[a] = floats[a]
        for b in range(n_hyper):
            inputs[a] += root[a * n_hyper + b] * position[b]
    machine.run(
        integers[: n_lines * _WIDTH].reshape(n_lines, _WIDTH), memory, integers[n_lines * _WIDTH :]
    )
    value[0], finite = memory[result], np.isfinite(memory[result])
    for i in range(size):
        gradient[i] = outputs[i]
        finite &= abs(outputs[i]) < np.inf
    for b in range(n_hyper):
        gradient[b] = 0.0
        for a in range(n_hyper):
            gradient[b] += root[a * n_hyper + b] * outputs[a]
    return 0 if finite else 3  # A positive code is a divergence, not a failure.


def _record(size: int, n_out: int, position: Any, out: Any, block: Any) -> int:
    """Write kept draws straight to their store, because nutpie's own would hold two more copies."""
    header = numba.carray(block, RECORD_HEADER, np.int32)
    header[0] += 1
    if header[0] > header[1] and (header[0] - header[1]) % header[2] == 0:
        start = RECORD_HEADER + np.int64(header[3]) * np.int64(size)
        store = numba.carray(block, start + np.int64(size), np.float32)[start:]
        for i in range(size):
            store[i] = position[i]
        header[3] += 1
    out[0] = 0.0
    return 0


_C_FUNCTIONS = (
    c_function(_log_density, types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)),
    c_function(_record, types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)),
)


@cache
def compiled() -> tuple[Callable[..., int], Callable[..., int]]:
    """The log-density and the recorder, as C functions."""
    for function in _C_FUNCTIONS:
        function.compile()
    return _C_FUNCTIONS
