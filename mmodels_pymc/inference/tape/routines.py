"""The routines that copy arrays, multiply matrices, and run the operations of `graph.ops`."""

import numba
import numpy as np

from mmodels_pymc.graph import kernels
from mmodels_pymc.inference.tape.machine import OPERANDS, SIZES, pointer, share
from mmodels_pymc.linalg import cholesky, sparse_kernels
from mmodels_pymc.linalg.vectors import LANES, Pointer, load, store, zeros
from mmodels_pymc.native import inlined

_COLUMNS = 2 * LANES


@inlined
def _sizes(line: Pointer) -> tuple[int, int, int, int]:
    """Return the four array sizes that are stored in an encoded instruction, `line`."""
    return line[SIZES], line[SIZES + 1], line[SIZES + 2], line[SIZES + 3]


@inlined
def _operand(
    memory: Pointer, line: Pointer, number: int, shape: tuple[int, ...] | int
) -> np.ndarray:
    """Return operand `number` of the encoded instruction `line`, as a view of `memory`.

    The outputs are numbered first, and then the inputs.
    """
    return numba.carray(pointer(memory, line[OPERANDS + number]), shape)


def gather(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Copy runs of equal length and stride end to end, from the addresses in the table."""
    rows, length, stride, _ = _sizes(line)
    out = pointer(memory, line[OPERANDS])
    if length == 1:
        for row in range(*share(line, rows, 1)):
            out[row] = memory[table[row]]
        return True
    for row in range(*share(line, rows, 1)):
        source, target = pointer(memory, table[row]), pointer(out, row * length)
        for i in range(length):
            target[i] = source[i * stride]
    return True


def concatenate(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Copy contiguous pieces end to end. The table has the address and the length of each."""
    out, zero = pointer(memory, line[OPERANDS]), zeros(LANES)
    for piece in range(line[SIZES]):
        start, length = table[2 * piece], table[2 * piece + 1]
        first, stop = share(line, length, LANES)
        for i in range(first, stop, LANES):
            store(out, i, length - i, load(memory, start + i, length - i, zero))
        out = pointer(out, length)
    return True


def small_dot(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Multiply matrices (n, m) and (m, k), with four rows of the result at a time in registers."""
    n, m, k, _ = _sizes(line)
    out, right = pointer(memory, line[OPERANDS]), pointer(memory, line[OPERANDS + 2])
    left, zero = pointer(memory, line[OPERANDS + 1]), zeros(_COLUMNS)
    first, stop = share(line, k, _COLUMNS)
    for j in range(first, stop, _COLUMNS):  # These columns stay in the cache for all the rows.
        for a in range(0, n, 4):
            b, c, d = min(a + 1, n - 1), min(a + 2, n - 1), min(a + 3, n - 1)  # Some may repeat.
            row_a = row_b = row_c = row_d = zero
            for i in range(m):
                x = load(right, i * k + j, k - j, zero)
                row_a, row_b = row_a + left[a * m + i] * x, row_b + left[b * m + i] * x
                row_c, row_d = row_c + left[c * m + i] * x, row_d + left[d * m + i] * x
            store(out, a * k + j, k - j, row_a)
            store(out, b * k + j, k - j, row_b)
            store(out, c * k + j, k - j, row_c)
            store(out, d * k + j, k - j, row_d)
    return True


def dot(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Multiply matrices (n, m) and (m, k) with BLAS. The second may be stored by columns."""
    n, m, k, by_columns = _sizes(line)
    out, left = _operand(memory, line, 0, (n, k)), _operand(memory, line, 1, (n, m))
    if by_columns:
        np.dot(left, _operand(memory, line, 2, (k, m)).T, out)
    else:
        np.dot(left, _operand(memory, line, 2, (m, k)), out)
    return True


def gaussian_modes(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Turn standard normals z into draws x ~ N(Q⁻¹b, Q⁻¹), for many small precisions Q.

    This is `ops.GaussianModes` for the interpreter: x = L⁻ᵀ(L⁻¹b + z), with Q = L Lᵀ. It writes x,
    the log-Jacobian, L and L⁻¹b to `memory`, at the addresses in the instruction `line`.
    """
    size, bands, n, _ = _sizes(line)
    kernels.gaussian_modes(
        _operand(memory, line, 4, (size, bands, n)),
        _operand(memory, line, 5, (size, n)),
        _operand(memory, line, 6, (size, n)),
        _operand(memory, line, 0, (size, n)),
        _operand(memory, line, 1, (size, -(-n // kernels.BLOCK))),
        _operand(memory, line, 2, (size, bands, n)),
        _operand(memory, line, 3, (size, n)),
        *share(line, n, kernels.BLOCK),
    )
    return True


def gaussian_modes_pullback(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Write the reverse-mode gradients in Q, b and z of x = L⁻ᵀ(L⁻¹b + z) and of −log|L|.

    This is `ops.GaussianModesPullback` for the interpreter, for many small precisions Q = L Lᵀ. The
    instruction `line` has the sizes, and the operands' addresses in `memory`.
    """
    size, bands, n, _ = _sizes(line)
    kernels.gaussian_modes_pullback(
        _operand(memory, line, 3, (size, bands, n)),
        _operand(memory, line, 4, (size, n)),
        _operand(memory, line, 5, (size, n)),
        _operand(memory, line, 6, (size, n)),
        _operand(memory, line, 7, (size, -(-n // kernels.BLOCK))),
        _operand(memory, line, 0, (size, bands, n)),
        _operand(memory, line, 1, (size, n)),
        _operand(memory, line, 2, (size, n)),
        *share(line, n, kernels.BLOCK),
    )
    return True


def sparse_gaussian(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Turn standard normals z into a draw x ~ N(Q⁻¹b, Q⁻¹), for one sparse precision Q.

    This is `ops.SparseGaussian` for the interpreter: x = L⁻ᵀ(L⁻¹b + z), with Q = L Lᵀ. It writes x,
    the log-Jacobian, L and L⁻¹b to `memory`. `table` has its length, then L's sparsity.
    """
    n, n_entries, n_stored, n_slots = _sizes(line)
    cholesky.sparse_gaussian(
        numba.carray(pointer(table, 1), table[0]),
        _operand(memory, line, 4, n_entries),
        _operand(memory, line, 5, n),
        _operand(memory, line, 6, n),
        _operand(memory, line, 0, n),
        _operand(memory, line, 1, 1),
        _operand(memory, line, 2, n_stored),
        _operand(memory, line, 3, n_slots),
    )
    return True


def sparse_gaussian_pullback(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Write the reverse-mode gradients in Q, b and z of x = L⁻ᵀ(L⁻¹b + z) and of −log|L|.

    This is `ops.SparseGaussianPullback` for the interpreter, for one sparse precision Q = L Lᵀ.
    `table` has its own length, and then the sparsity of L.
    """
    n, n_entries, n_stored, n_slots = _sizes(line)
    cholesky.sparse_gaussian_pullback(
        numba.carray(pointer(table, 1), table[0]),
        _operand(memory, line, 3, n_stored),
        _operand(memory, line, 4, n_slots),
        _operand(memory, line, 5, n),
        _operand(memory, line, 6, n),
        _operand(memory, line, 7, 1),
        _operand(memory, line, 0, n_entries),
        _operand(memory, line, 1, n),
        _operand(memory, line, 2, n),
    )
    return True


def sparse_map(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Apply a constant sparse product or triangular solve to each row of a matrix in `memory`.

    This is `ops.SparseMap` for the interpreter. `table` has the map's width, its numbers of links
    and of entries, and then the links.
    """
    rows, n_in, n_out, transpose = _sizes(line)
    links, entries = numba.carray(pointer(table, 3), table[1]), _operand(memory, line, 2, table[2])
    x, out = _operand(memory, line, 1, (rows, n_in)), _operand(memory, line, 0, (rows, n_out))
    own = share(line, rows, LANES)
    sparse_kernels.sparse_map(links, entries, table[0], transpose == 1, x, out, *own)
    return True


def contraction(memory: Pointer, line: Pointer, table: Pointer) -> bool:
    """Write Σ weights[r, k]·u[a, k]·v[b, k]·w[r], and its derivatives in u, v and w.

    This is `ops.Contraction` for the interpreter. `table` has (a, b) for each r.
    """
    n_rows, n, n_u, n_v = _sizes(line)
    kernels.contraction(
        numba.carray(table, (n_rows, 2)),
        _operand(memory, line, 4, (n_rows, n)),
        _operand(memory, line, 5, (n_u, n)),
        _operand(memory, line, 6, (n_v, n)),
        _operand(memory, line, 7, n_rows),
        _operand(memory, line, 0, 1),
        _operand(memory, line, 1, (n_u, n)),
        _operand(memory, line, 2, (n_v, n)),
        _operand(memory, line, 3, n_rows),
    )
    return True


INDIVISIBLE = dot, sparse_gaussian, sparse_gaussian_pullback, contraction  # No call of `share`.
