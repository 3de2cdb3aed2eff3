"""How the values of a term reach the cells, where that is not by simply being repeated."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Loading:
    """A cell of the outcome j gains Σₛ weight[s] · values[j, index[s]].

    Each index[s] and weight[s] broadcasts against the data's arrays. A weight is NaN in a cell that
    lacks what the term needs, such as a covariate.
    """

    index: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, index: np.ndarray, weight: np.ndarray) -> "Loading":
        """Keep one copy along each axis on which an array is constant."""
        return cls(compact(index), compact(weight))

    @property
    def defined(self) -> np.ndarray:
        """The cells in which the term has a value."""
        return ~np.isnan(self.weight).any(axis=0)


def compact(stack: np.ndarray) -> np.ndarray:
    """Shorten to 1 each axis but the first along which an array does not vary."""
    for axis in range(1, stack.ndim):
        first = stack.take([0], axis)
        if np.array_equal(np.broadcast_to(first, stack.shape), stack, equal_nan=True):
            stack = first
    return stack
