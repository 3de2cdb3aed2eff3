"""The interpreter: one native loop that calls a routine for each line of a program.

A routine is a C function of three pointers: the tape's memory, its own line, and its own table of
indices. Each is compiled once for all models, when a tape first needs it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from mmodels_pymc.linalg.vectors import Pointer
from mmodels_pymc.native import c_function, inlined, kernel

type Routine = Callable[[Pointer, Pointer, Pointer], bool]

# The columns of a line: the routine's address, where its table starts, up to four sizes, and the
# addresses of its outputs followed by those of its inputs. A routine that calls `share` does only
# part number PART of PARTS, and its work is enough for MOST_PARTS.
ROUTINE, TABLE, SIZES, OPERANDS, PART, PARTS, MOST_PARTS, WIDTH = 0, 1, 2, 6, 14, 15, 16, 17
LINE = 8  # The numbers in a line of the processor's cache. Arrays start at multiples of it.


@cache
def compiled(routine: Routine) -> CFunc:
    """Compile a routine. It must return True, because an exception in C makes it return False."""
    integers = types.CPointer(types.int64)
    return c_function(routine, types.int64(types.CPointer(types.double), integers, integers))


def aligned(values: np.ndarray, start: int = 0) -> np.ndarray:
    """A copy in which `values[start]` begins a line of the cache, where vectors load quickest."""
    room = np.empty(len(values) + LINE, dtype=values.dtype)
    skip = -(room.ctypes.data // room.itemsize + start) % LINE
    room[skip : skip + len(values)] = values
    return room[skip : skip + len(values)]


@intrinsic
def pointer(_: object, source: Any, start: Any) -> Any:
    """Return a pointer to the flat index `start` of a contiguous array, or of another pointer."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        """Emit the LLVM code that offsets the data pointer by the index."""
        data = values[0]
        if isinstance(source, types.Array):
            data = context.make_array(source)(context, builder, data).data
        return builder.gep(data, [values[1]])

    return types.CPointer(source.dtype)(source, types.int64), generate


@inlined
def share(line: Pointer, n: int, step: int) -> tuple[int, int]:
    """Return the start and the stop of this call's part of range(n), cut at multiples of `step`."""
    if line[PARTS] < 2:
        return 0, n
    each = step * -(-n // (step * line[PARTS]))
    return min(each * line[PART], n), min(each * (line[PART] + 1), n)


@inlined
def call(line: Pointer, memory: np.ndarray, indices: np.ndarray) -> int:
    """Run a line. Return 0 if its routine could not allocate working space, and else 1."""
    return _call(line[ROUTINE], pointer(memory, 0), line, pointer(indices, line[TABLE]))


@intrinsic
def _call(_: object, address: Any, memory: Any, line: Any, table: Any) -> Any:
    """Call the routine at an address, and return its result."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        """Emit the LLVM code that casts the address to a function pointer and calls it."""
        kind = ir.FunctionType(ir.IntType(64), [x.type for x in values[1:]])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.int64(address, memory, line, table), generate


@kernel
def evaluate(
    lines: np.ndarray,
    memory: np.ndarray,
    indices: np.ndarray,
    places: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Run the program on each row of `inputs`, and fill that row of `outputs`.

    `indices` has the routines' tables, and `places` the addresses in memory of the program's input
    and output.
    """
    source, target = memory[places[0] :], memory[places[1] :]
    for row in range(len(inputs)):
        for i in range(inputs.shape[1]):
            source[i] = inputs[row, i]
        for n in range(len(lines)):
            if not call(pointer(lines, n * WIDTH), memory, indices):
                raise MemoryError
        for i in range(outputs.shape[1]):
            outputs[row, i] = target[i]
