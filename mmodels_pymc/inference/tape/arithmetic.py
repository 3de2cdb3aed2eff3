"""Turn arithmetic on operands into instructions, leaving out work that is trivial or repeated."""

from collections.abc import Callable
from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.inference.tape import routines
from mmodels_pymc.inference.tape.elementwise import ROUTINES
from mmodels_pymc.inference.tape.function import Declined
from mmodels_pymc.inference.tape.program import Operand, Program, Ref, is_uniform

_FEWEST_TO_SEARCH = 256  # A smaller operation is not searched for repeated arguments.
_REPEATS = 4  # How often arguments must repeat, on average, to repay the copying of the results.
# BLAS spends longer packing than multiplying, for so few multiplications or so small a result.
_SMALL_PRODUCT, _SMALL_RESULT = 2**17, 16
_SHORT_SIDE = 128  # Nor does it pay for a left matrix with no longer side than this.
_LONG_SIDE = 1024  # Nor for one or two columns of this length.


def apply(name: str, values: list[Operand], program: Program) -> Operand:
    """Return the result of PyTensor's elementwise operation `name` on operands that broadcast.

    Where the same arguments come up many times, it is computed once for each distinct set. So
    log Γ(count + τ) with one τ costs as many log-gammas as there are distinct counts.
    """
    shape = values[0].shape
    if any(value.shape != shape for value in values):
        shape = np.broadcast_shapes(*(value.shape for value in values))
        values = [_view(value, lambda x: np.broadcast_to(x, shape)) for value in values]
    if not prod(shape):
        return np.zeros(shape)
    if (result := _trivial(name, values)) is not None:
        return result
    varies = [any(_array(x).strides[axis] for x in values) for axis in range(len(shape))]
    if any(n > 1 and not moves for n, moves in zip(shape, varies, strict=True)):
        once = tuple(slice(None if moves else 1) for moves in varies)
        result = apply(name, [_view(value, lambda x: x[once]) for value in values], program)
        return _view(result, lambda x: np.broadcast_to(x, shape))
    if (repeats := _distinct(values)) is None:
        return _emit(name, values, program)
    firsts, labels = repeats
    distinct = _emit(name, [_view(value, lambda x: x.flat[firsts]) for value in values], program)
    return Ref(distinct.at[labels].reshape(shape))


def _trivial(name: str, values: list[Operand]) -> Operand | None:
    """Return the result of an operation that needs no arithmetic, such as x·1, or else None."""
    first, last = values[0], values[-1]
    left, right = (float(_array(x).flat[0]) if is_uniform(x) else None for x in (first, last))
    if name in ("Second", "Identity", "Cast") or (name, left) in (("Mul", 1), ("Add", 0)):
        return last
    if (name, right) in (("Mul", 1), ("TrueDiv", 1), ("Pow", 1), ("Add", 0), ("Sub", 0)):
        return first
    if name == "Mul" and 0 in (left, right):
        return np.zeros(first.shape)
    if name == "Switch" and left is not None:
        return values[1] if left else last
    return None


def _distinct(values: list[Operand]) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the distinct sets of arguments of an elementwise operation, if they repeat often.

    Return the flat index of each set's first element, and the number of each element's set.
    """
    size = prod(values[0].shape)
    spans = (np.ptp(value.at) for value in values if isinstance(value, Ref))
    if size < _FEWEST_TO_SEARCH or any(_REPEATS * span > size for span in spans):
        return None
    labels = np.zeros(size, dtype=np.int64)
    for value in values:
        own, kinds = pd.factorize(_array(value).ravel(), use_na_sentinel=False)
        labels, sets = pd.factorize(labels * len(kinds) + own)
        if _REPEATS * len(sets) > size:
            return None
    return np.unique(labels, return_index=True)[1], labels


def _emit(name: str, values: list[Operand], program: Program) -> Ref:
    """Add the instruction for an elementwise operation on operands of one shape."""
    first, last = values[0], values[-1]
    if name == "Sqr" or (name == "Pow" and is_uniform(last) and _array(last).flat[0] == 2):
        name, values = "Mul", [first, first]
    if (
        name == "TrueDiv"
        and not isinstance(last, Ref)
        and (abs(np.log(abs(1.0 * last))) < 700).all()
    ):
        name, values = "Mul", [first, np.asarray(1 / last.astype(float))]
    terms: list[tuple[float, list[Operand]]]
    if name == "Mul":
        numbers = [float(_array(x).flat[0]) for x in values if is_uniform(x)]
        terms = [
            (prod(numbers), [x for x in values if not is_uniform(x)] or [np.ones(first.shape)])
        ]
    elif name in ("Add", "Sub"):
        terms = [(1.0, [first]), (1.0 if name == "Add" else -1.0, [last])]
    elif name == "Neg":
        terms = [(-1.0, [first])]
    elif name in ROUTINES:
        return program.elementwise(ROUTINES[name], values)
    else:
        raise Declined(name)
    return program.products(terms, (1, 1, prod(first.shape)), first.shape)


def sum_along(value: Ref, axis: int, program: Program) -> Operand:
    """Return the sum of an operand along one axis."""
    before, summed, after = value.shape[:axis], value.shape[axis], value.shape[axis + 1 :]
    if not value.at.size:
        return np.zeros(before + after)
    return program.products([(1.0, [value])], (prod(before), summed, prod(after)), before + after)


def matrix_product(left: Operand, right: Operand, program: Program) -> Operand:
    """Return the product of two matrices: by BLAS if it is large, else as a sum of products."""
    (n, m), (_, k) = left.shape, right.shape
    if not n * m * k or any(not isinstance(x, Ref) and not x.any() for x in (left, right)):
        return np.zeros((n, k))
    if m == 1:
        return apply("Mul", [left, right], program)
    strides, is_short = _array(right).strides, max(n, m) <= _SHORT_SIDE
    if k == 1 or strides[0] < strides[1]:  # The right matrix is stored by columns.
        columns = _view(right, np.transpose)
        is_narrow = n * k <= _SMALL_RESULT or n == 1 or (k <= 2 and m >= _LONG_SIDE)
        if m > 2 and is_narrow:  # Inner products of rows and columns.
            a, b = (
                program.contiguous(x).starts[0] + np.arange(prod(x.shape)) for x in (left, columns)
            )
            factors = np.broadcast_arrays(a.reshape(n, 1, m), b.reshape(1, k, m))
            return program.products([(1.0, [Ref(x) for x in factors])], (n * k, m, 1), (n, k))
        if n * m * k > _SMALL_PRODUCT and (isinstance(right, Ref) or not is_short):
            return program.call(routines.dot, [(n, k)], [left, columns], (n, m, k, True))[0]
    is_small = n * m * k <= _SMALL_PRODUCT or n == 1 or is_short
    routine = routines.small_dot if is_small else routines.dot
    return program.call(routine, [(n, k)], [left, right], (n, m, k))[0]


def _array(value: Operand) -> np.ndarray:
    """Return an operand's array: a constant's values, or a run-time array's addresses."""
    return value.at if isinstance(value, Ref) else value


def _view(value: Operand, change: Callable[[np.ndarray], np.ndarray]) -> Operand:
    """Index, transpose or broadcast an operand: a constant's values, or a Ref's addresses."""
    changed = np.asarray(change(_array(value)))
    return Ref(changed) if isinstance(value, Ref) else changed
