"""The interpreter: one native loop that runs a list of array instructions over one block of memory.

An instruction is a row of integers: a code, the addresses of its operands, then its sizes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mmodels_pymc.graph import kernels
from mmodels_pymc.linalg import cholesky
from mmodels_pymc.linalg.sparse_kernels import sparse_map
from mmodels_pymc.native import kernel

OPERANDS = 8
LINE = 8  # The numbers in a line of the processor's cache. Arrays start at multiples of it.
_THIN = 16  # For a product this small, BLAS spends longer packing than multiplying.

# The codes from Exp on are elementwise, and carry the names of PyTensor's scalar operations.
Code = IntEnum(
    "Code",
    """Gather Sum Dot DotTransposed GaussianModes GaussianModesPullback SparseMap
    SparseGaussian SparseGaussianPullback Exp
    Add Sub Mul TrueDiv Neg Sqrt Switch Maximum Minimum Log Log1p Expm1 Abs Sign Tanh
    Sin Cos Sigmoid Softplus GammaLn Psi TriGamma Pow LT GT LE GE EQ NEQ AND OR Invert IsInf
    IsNan""",
)


@dataclass(frozen=True)
class Instruction:
    """An instruction before it is packed into a row."""

    code: int
    outputs: list[int]
    inputs: list[int]
    sizes: Sequence[int]
    table: np.ndarray  # Addresses for a Gather, and indices for a sparse operation.


def aligned(values: np.ndarray, start: int = 0) -> np.ndarray:
    """A copy in which `values[start]` begins a line of the cache, where vectors load quickest."""
    room = np.empty(len(values) + LINE, dtype=values.dtype)
    skip = -(room.ctypes.data // room.itemsize + start) % LINE
    room[skip : skip + len(values)] = values
    return room[skip : skip + len(values)]


@kernel
def run(program: np.ndarray, memory: np.ndarray, indices: np.ndarray) -> None:
    """Run every instruction in turn."""
    for line in range(len(program)):
        code = program[line, 0]
        a, b, c, d = program[line, 1], program[line, 2], program[line, 3], program[line, 4]
        n, m, k, table = program[line, 9], program[line, 10], program[line, 11], program[line, 12]
        if code >= Code.Add:
            _elementwise(
                code, memory, np.uint64(a), np.uint64(b), np.uint64(c), np.uint64(d), np.uint64(n)
            )
        elif code == Code.Gather:
            _gather(memory, a, indices, table, n, m, k)
        elif code == Code.Sum:
            _sum(memory, a, b, n, m, k)
        elif code == Code.DotTransposed and n * k <= _THIN:
            _pair_rows(memory, a, b, c, n, m, k)
        elif code == Code.Dot:
            np.dot(_matrix(memory, b, n, m), _matrix(memory, c, m, k), _matrix(memory, a, n, k))
        elif code == Code.DotTransposed:
            np.dot(_matrix(memory, b, n, m), _matrix(memory, c, k, m).T, _matrix(memory, a, n, k))
        elif code == Code.Exp:
            kernels.exponential(memory[b : b + n], memory[a : a + n])
        else:
            _operation(program[line], memory, indices)


@kernel
def evaluate(
    program: np.ndarray,
    memory: np.ndarray,
    indices: np.ndarray,
    places: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Run the program on each row of `inputs`.

    `places` has the addresses of its input and output.
    """
    source, target = memory[places[0] :], memory[places[1] :]
    for row in range(len(inputs)):
        for i in range(inputs.shape[1]):
            source[i] = inputs[row, i]
        run(program, memory, indices)
        for i in range(outputs.shape[1]):
            outputs[row, i] = target[i]


@kernel
def _bands(memory: np.ndarray, start: int, rows: int, bands: int, n: int) -> np.ndarray:
    """View the memory at an address as n banded matrices (rows, bands, n)."""
    return memory[start : start + rows * bands * n].reshape(rows, bands, n)


@kernel
def _matrix(memory: np.ndarray, start: int, rows: int, columns: int) -> np.ndarray:
    """View the memory at an address as a matrix."""
    return memory[start : start + rows * columns].reshape(rows, columns)


@kernel
def _pair_rows(memory: np.ndarray, out: int, a: int, b: int, n: int, m: int, k: int) -> None:
    """The inner products of a few long rows (n, m) with a few others (k, m)."""
    for row in range(n):
        for column in range(k):
            first, second, total = np.uint64(a + row * m), np.uint64(b + column * m), 0.0
            for i in range(np.uint64(m)):
                total += memory[first + i] * memory[second + i]
            memory[out + row * k + column] = total


@kernel
def _operation(line: np.ndarray, memory: np.ndarray, indices: np.ndarray) -> None:
    """Run an instruction for one of the operations of `graph.ops`."""
    code, at, n, m, k, table = line[0], line[1:], line[9], line[10], line[11], indices[line[12] :]
    if code == Code.GaussianModes:
        x, half = _matrix(memory, at[0], n, k), _matrix(memory, at[3], n, k)
        score, z = _matrix(memory, at[5], n, k), _matrix(memory, at[6], n, k)
        precision, root = _bands(memory, at[4], n, m, k), _bands(memory, at[2], n, m, k)
        kernels.gaussian_modes(precision, score, z, x, memory[at[1] :], root, half)
    elif code == Code.GaussianModesPullback:
        root, half = _bands(memory, at[3], n, m, k), _matrix(memory, at[4], n, k)
        x, bar = _matrix(memory, at[5], n, k), _matrix(memory, at[6], n, k)
        score_bar, z_bar = _matrix(memory, at[1], n, k), _matrix(memory, at[2], n, k)
        bars = _bands(memory, at[0], n, m, k), score_bar, z_bar
        kernels.gaussian_modes_pullback(root, half, x, bar, memory[at[7] :], *bars)
    elif code == Code.SparseGaussian:
        inputs = memory[at[4] :], memory[at[5] :][:n], memory[at[6] :][:n]
        outputs = memory[at[0] :][:n], memory[at[1] :], memory[at[2] :][:m], memory[at[3] :][:k]
        cholesky.sparse_gaussian(table, *(inputs + outputs))
    elif code == Code.SparseGaussianPullback:
        kept = memory[at[3] :][:m], memory[at[4] :][:k], memory[at[5] :][:n]
        given = memory[at[6] :][:n], memory[at[7] :]
        results = memory[at[0] :], memory[at[1] :], memory[at[2] :]
        cholesky.sparse_gaussian_pullback(table, *(kept + given + results))
    else:
        both_sides, width, n_links, n_entries = table[:4]
        links, entries = table[4 : 4 + n_links], memory[at[2] :][:n_entries]
        rows, out = _matrix(memory, at[1], n, k), _matrix(memory, at[0], n, both_sides - k)
        sparse_map(links, entries, width, m == 1, rows, out)


@kernel
def _gather(
    memory: np.ndarray,
    out: int,
    indices: np.ndarray,
    table: int,
    rows: int,
    length: int,
    stride: int,
) -> None:
    """Copy runs of equal length and stride, from the addresses in a table."""
    if length == 1:
        for row in range(rows):
            memory[np.uint64(out + row)] = memory[np.uint64(indices[np.uint64(table + row)])]
        return
    for row in range(rows):
        start, target = np.uint64(indices[table + row]), np.uint64(out + row * length)
        if stride == 0:
            value = memory[start]
            for i in range(np.uint64(length)):
                memory[target + i] = value
        elif stride == 1:
            for i in range(np.uint64(length)):
                memory[target + i] = memory[start + i]
        else:
            for i in range(np.uint64(length)):
                memory[target + i] = memory[start + i * np.uint64(stride)]


@kernel
def _sum(memory: np.ndarray, out: int, source: int, outer: int, summed: int, inner: int) -> None:
    for row in range(outer):
        start, target = np.uint64(source + row * summed * inner), np.uint64(out + row * inner)
        if inner == 1:
            total = 0.0
            for i in range(np.uint64(summed)):
                total += memory[start + i]
            memory[target] = total
            continue
        for i in range(np.uint64(inner)):
            memory[target + i] = memory[start + i]
        for term in range(1, summed):
            part = start + np.uint64(term * inner)
            for i in range(np.uint64(inner)):
                memory[target + i] += memory[part + i]


@kernel
def _elementwise(code: int, memory: np.ndarray, out: int, a: int, b: int, c: int, n: int) -> None:
    """The common operations have loops of their own, which vectorise."""
    if code == Code.Mul:
        for i in range(n):
            memory[out + i] = memory[a + i] * memory[b + i]
    elif code == Code.Add:
        for i in range(n):
            memory[out + i] = memory[a + i] + memory[b + i]
    elif code == Code.Sub:
        for i in range(n):
            memory[out + i] = memory[a + i] - memory[b + i]
    elif code == Code.TrueDiv:
        for i in range(n):
            memory[out + i] = memory[a + i] / memory[b + i]
    elif code == Code.Neg:
        for i in range(n):
            memory[out + i] = -memory[a + i]
    elif code == Code.Sqrt:
        for i in range(n):
            memory[out + i] = np.sqrt(memory[a + i])
    elif code in (Code.Maximum, Code.Minimum):
        sign = 1.0 if code == Code.Maximum else -1.0
        for i in range(n):
            x, y = memory[a + i], memory[b + i]
            memory[out + i] = x if (sign * x > sign * y) | (x != x) else y
    elif code == Code.Switch:
        for i in range(n):
            memory[out + i] = memory[b + i] if memory[a + i] != 0 else memory[c + i]
    else:
        for i in range(n):
            memory[out + i] = _scalar(code, memory[a + i], memory[b + i])


@kernel
def _scalar(code: int, x: float, y: float) -> float:
    """Return an elementwise operation of one or two numbers. A truth value is 0 or 1."""
    if code == Code.Log:
        return np.log(x)
    if code == Code.Log1p:
        return np.log1p(x)
    if code == Code.Expm1:
        return np.expm1(x)
    if code == Code.Abs:
        return abs(x)
    if code == Code.Sign:
        return np.sign(x)
    if code == Code.Tanh:
        return math.tanh(x)
    if code == Code.Sin:
        return np.sin(x)
    if code == Code.Cos:
        return np.cos(x)
    if code == Code.Sigmoid:
        return 1 / (1 + math.exp(-x))
    if code == Code.Softplus:
        return max(x, 0.0) + np.log1p(math.exp(-abs(x)))
    if code == Code.GammaLn:
        return math.lgamma(x)
    if code == Code.Psi:
        return _digamma(x)
    if code == Code.TriGamma:
        return _trigamma(x)
    if code == Code.Pow:
        return x**y
    if code == Code.LT:
        return x < y
    if code == Code.GT:
        return x > y
    if code == Code.LE:
        return x <= y
    if code == Code.GE:
        return x >= y
    if code == Code.EQ:
        return x == y
    if code == Code.NEQ:
        return x != y
    if code == Code.AND:
        return x != 0 and y != 0
    if code == Code.OR:
        return x != 0 or y != 0
    if code == Code.Invert:
        return x == 0
    return math.isinf(x) if code == Code.IsInf else math.isnan(x)


@kernel
def _digamma(x: float) -> float:
    """ψ(x): reflect a negative x, recur upwards, then use the asymptotic series."""
    total = 0.0
    if x < 0:
        total, x = -np.pi / np.tan(np.pi * x), 1 - x
    while x < 12:
        total -= 1 / x
        x += 1
    t = 1 / (x * x)
    return (
        total
        + np.log(x)
        - 0.5 / x
        - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t / 132))))
    )


@kernel
def _trigamma(x: float) -> float:
    """ψ′(x): reflect a negative x, recur upwards, then use the asymptotic series."""
    total, reflected, sign = 0.0, 0.0, 1.0
    if x < 0:
        reflected, sign, x = (np.pi / np.sin(np.pi * x)) ** 2, -1.0, 1 - x
    while x < 12:
        total += 1 / (x * x)
        x += 1
    t = 1 / (x * x)
    series = 1 + t * (1 / 6 - t * (1 / 30 - t * (1 / 42 - t * (1 / 30 - t * 5 / 66))))
    return reflected + sign * (total + t / 2 + series / x)
