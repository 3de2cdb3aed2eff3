"""Functions that take NumPy arrays or PyTensor expressions alike.

A formula written with them serves the graph, the simulator and the summaries.
"""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

type Tensor = TensorVariable  # Or an array or a number, which behave as one.


def is_symbolic(value: object) -> bool:
    """Whether a value, or any in a list, is a PyTensor expression."""
    return any(map(is_symbolic, value)) if isinstance(value, list) else hasattr(value, "owner")


def static_shape(value: Tensor) -> tuple[int | None, ...]:
    """An array's shape, or as much of an expression's as its type holds."""
    return value.type.shape if is_symbolic(value) else value.shape


def _either(name: str, numeric: Callable[..., Any]) -> Callable[..., Tensor]:
    """A function that is PyTensor's of this name on expressions, and `numeric` on arrays."""

    def function(*arguments: object) -> Tensor:
        if not is_symbolic(list(arguments)):
            return numeric(*arguments)
        import pytensor.tensor as pt

        return getattr(pt, name)(*arguments)

    return function


exp, log, sqrt, where, dot, stack, concatenate, broadcast_to = (
    _either(name, getattr(np, name))
    for name in ("exp", "log", "sqrt", "where", "dot", "stack", "concatenate", "broadcast_to")
)
gammaln = _either("gammaln", special.gammaln)
sigmoid = _either("sigmoid", special.expit)
softplus = _either("softplus", np.errstate(invalid="ignore")(lambda x: np.logaddexp(0, x)))


def complement(share: Tensor) -> Tensor:
    """1 − share, always as the same expression, so that an exact form can take its place."""
    if not is_symbolic(share):
        return 1 - share
    if not hasattr(share.tag, "complement"):
        share.tag.complement = 1 - share
    return share.tag.complement


def mixed(matrix: Tensor, columns: Tensor) -> Tensor:
    """Multiply an array by a matrix along its last axis but one: Σₖ matrix[j,k]·columns[…,k,i]."""
    if columns.ndim == 2:
        return dot(matrix, columns)
    *leading, size, last = (columns.shape[axis] for axis in range(columns.ndim))
    n = len(leading)
    flat = columns.transpose(n, *range(n), n + 1).reshape((size, prod(leading, start=last)))
    shape = static_shape(matrix)[0] or -1, *leading, last
    return dot(matrix, flat).reshape(shape).transpose(*range(1, n + 1), 0, n + 1)


def diagonal_of(matrix: Tensor, size: int) -> Tensor:
    """The diagonal of a matrix, in a form whose gradient is elementwise."""
    return (matrix * np.eye(size)).sum(axis=1)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with NaN where the denominator is not positive."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0
    )


def log_sum_exp(terms: Tensor, weights: np.ndarray) -> Tensor:
    """log Σ weights·exp(terms), along the first axis."""
    largest = terms.max(axis=0)
    if is_symbolic(terms):
        from pytensor.gradient import disconnected_grad

        largest = disconnected_grad(largest)
    return largest + log((weights * exp(terms - largest)).sum(axis=0))
