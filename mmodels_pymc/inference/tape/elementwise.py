"""The routines for elementwise operations and for sums of products.

They work through n rows of m numbers, and their table gives each operand's address for each row.
A negative address a stands for the one number at ~a, repeated along the row. So an operand that is
broadcast, sliced or joined is read where it lies.
"""

import math
import operator
from collections.abc import Callable

import numpy as np

from mmodels_pymc.inference.tape.machine import OPERANDS, SIZES, Routine, pointer, share
from mmodels_pymc.linalg import special
from mmodels_pymc.linalg.vectors import LANES, Pointer, Vector, load, store, total, where, zeros
from mmodels_pymc.native import inlined

_WIDE = 4 * LANES  # Enough lanes to hide the cost of reading the table.
_LONG_ROW = 32 * _WIDE  # Threads share out the columns of so long a row, and else the rows.


@inlined
def _own_part(line: Pointer) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the start and the stop of the rows, and of the columns, that this call works on."""
    n, m = line[SIZES], line[SIZES + 1]
    if m >= _LONG_ROW:
        return (0, n), share(line, m, _WIDE)
    return share(line, n, 1), (0, m)


@inlined
def _read(memory: Pointer, address: int, column: int, count: int, zero: Vector) -> Vector:
    """Load up to `count` numbers from memory at `address + column`, into a SIMD vector.

    A negative address stands for the one number at `~address`, repeated. The vector is as wide as
    `zero`.
    """
    if address < 0:
        return zero + memory[~address]
    return load(memory, address + column, count, zero)


@inlined
def _sum_of_terms(
    memory: Pointer, terms: Pointer, k: int, column: int, count: int, zero: Vector
) -> Vector:
    """Return Σ c·a·b over k terms, for `count` columns, in a vector as wide as `zero`.

    Each term is the bits of c and the addresses of a and b. b is repeated only if a is.
    """
    value = zero
    for t in range(0, 3 * k, 3):
        c, a, b = np.int64(terms[t]).view(np.float64), terms[t + 1], terms[t + 2]
        if a < 0:
            value += c * memory[~a] * _read(memory, b, column, count, zero)
        else:
            left = load(memory, a + column, count, zero)
            value += c * left * load(memory, b + column, count, zero)
    return value


def products(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Set out[row, column] = Σ c·a[row, column]·b[row, column] over k terms, in one pass."""
    m, k, (rows, (first, stop)) = line[SIZES + 1], line[SIZES + 2], _own_part(line)
    wide, narrow = zeros(_WIDE), zeros(LANES)
    for row in range(*rows):
        terms, out = pointer(table, 3 * k * row), pointer(memory, line[OPERANDS] + m * row)
        j = first
        while j + _WIDE <= stop:
            store(out, j, _WIDE, _sum_of_terms(memory, terms, k, j, _WIDE, wide))
            j += _WIDE
        while j < stop:
            store(out, j, m - j, _sum_of_terms(memory, terms, k, j, m - j, narrow))
            j += LANES
    return True


def row_totals(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Set out[row] = Σ c·a[row, column]·b[row, column] over k terms and the columns."""
    n, m, k = line[SIZES], line[SIZES + 1], line[SIZES + 2]
    wide, narrow = zeros(_WIDE), zeros(LANES)
    for row in range(*share(line, n, 1)):
        terms, sums, result, j = pointer(table, 3 * k * row), wide, 0.0, 0
        while j + _WIDE <= m:
            sums += _sum_of_terms(memory, terms, k, j, _WIDE, wide)
            j += _WIDE
        while j < m:
            result += total(_sum_of_terms(memory, terms, k, j, m - j, narrow), m - j)
            j += LANES
        memory[line[OPERANDS] + row] = result + total(sums, _WIDE)
    return True


def _routine(formula: Callable[..., Vector], arity: int = 1, width: int = 2 * LANES) -> Routine:
    """Return the routine that applies a formula of `arity` vectors, `width` numbers at a time."""

    def routine(memory: Pointer, line: Pointer, table: Pointer) -> bool:
        """Apply the formula to each element of the operands, and write the results to memory."""
        m, out, zero = line[SIZES + 1], line[OPERANDS], zeros(width)
        rows, (first, stop) = _own_part(line)
        for row in range(*rows):
            for j in range(first, stop, width):
                x = _read(memory, table[arity * row], j, m - j, zero)
                if arity == 1:
                    value = formula(x)
                else:
                    y = _read(memory, table[arity * row + 1], j, m - j, zero)
                    if arity == 2:
                        value = formula(x, y)
                    else:
                        value = formula(x, y, _read(memory, table[3 * row + 2], j, m - j, zero))
                store(memory, out + row * m + j, m - j, value)
        return True

    # Cached code is linked by its name, so routines of one name could be taken for each other.
    routine.__name__ = routine.__qualname__ = f"each_{formula.__name__}"
    return routine


@inlined
def _maximum(x: Vector, y: Vector) -> Vector:
    """Return the larger of x and y, or NaN if either is."""
    return where((x > y) | (x != x), x, y)


@inlined
def _minimum(x: Vector, y: Vector) -> Vector:
    """Return the smaller of x and y, or NaN if either is."""
    return where((x < y) | (x != x), x, y)


@inlined
def _sign(x: Vector) -> Vector:
    """Return −1, 0 or 1, or NaN if x is."""
    return where(x != x, x, (x > 0) - (x < 0))


# By the names of PyTensor's scalar operations. Those of width 1 call the C library.
ROUTINES = {
    "TrueDiv": _routine(operator.truediv, 2),
    "Sqrt": _routine(math.sqrt),
    "Abs": _routine(abs),
    "Sign": _routine(_sign),
    "Maximum": _routine(_maximum, 2),
    "Minimum": _routine(_minimum, 2),
    "Switch": _routine(where, 3),
    "LT": _routine(operator.lt, 2),
    "LE": _routine(operator.le, 2),
    "EQ": _routine(operator.eq, 2),
    "NEQ": _routine(operator.ne, 2),
    "AND": _routine(operator.and_, 2),
    "OR": _routine(operator.or_, 2),
    "Exp": _routine(special.exp),
    "Log": _routine(special.log),
    "Log1p": _routine(special.log1p),
    "Sigmoid": _routine(special.sigmoid),
    "Softplus": _routine(special.softplus),
    "GammaLn": _routine(special.log_gamma),
    "Psi": _routine(special.digamma),
    "TriGamma": _routine(special.trigamma),
    "Expm1": _routine(math.expm1, width=1),
    "Tanh": _routine(math.tanh, width=1),
    "Sin": _routine(math.sin, width=1),
    "Cos": _routine(math.cos, width=1),
    "Pow": _routine(math.pow, 2, width=1),
}
