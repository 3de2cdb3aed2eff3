"""A function of one flat vector, whatever runs it."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from threading import Lock

import numpy as np
import pytensor
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor

type Inputs = Mapping[Tensor, tuple[int, ...]]


class Declined(NotImplementedError):
    """The tape cannot run a graph exactly. The message names the operation."""


def unflatten(flat: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """Cut the last axis of an array into consecutive pieces, and give each piece its shape."""
    parts = np.split(flat, np.cumsum([prod(shape) for shape in shapes])[:-1], axis=-1)
    return [x.reshape(flat.shape[:-1] + shape) for x, shape in zip(parts, shapes, strict=True)]


class Function:
    """A function from a row of `n_inputs` numbers to arrays of these `shapes`, joined in a row."""

    n_inputs: int
    shapes: list[tuple[int, ...]]

    @property
    def n_outputs(self) -> int:
        """The length of a row of outputs."""
        return sum(map(prod, self.shapes))

    def evaluator(self) -> Callable[[np.ndarray], np.ndarray]:
        """Make a function from rows of inputs to rows of outputs. Each thread needs its own."""
        raise NotImplementedError

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Cut rows of outputs into one array for each output, with the rows first."""
        return unflatten(rows, self.shapes)

    def __call__(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return the outputs, each in its own shape, for one vector of inputs."""
        return [part[0] for part in self.split(self.evaluator()(np.array([vector], dtype=float)))]


class Compiled(Function):
    """PyTensor's own compilation, which runs any graph, and may take a minute or two."""

    def __init__(self, inputs: Inputs, outputs: Sequence[Tensor]) -> None:
        self.n_inputs, self._inputs, self._lock = sum(map(prod, inputs.values())), inputs, Lock()
        floats = [pt.as_tensor(output).astype("float64") for output in outputs]
        self._function = pytensor.function(list(inputs), floats, on_unused_input="ignore")
        self.shapes = [np.shape(output) for output in self._outputs(np.zeros(self.n_inputs))]

    def _outputs(self, row: np.ndarray) -> list[np.ndarray]:
        """Return the outputs for one flat row of inputs."""
        pairs = zip(unflatten(row, list(self._inputs.values())), self._inputs, strict=True)
        with self._lock:
            return self._function(*(x.astype(variable.dtype) for x, variable in pairs))

    def evaluator(self) -> Callable[[np.ndarray], np.ndarray]:
        """Make a function from rows of inputs to rows of outputs. Threads take turns at it."""

        def evaluate(rows: np.ndarray) -> np.ndarray:
            """Return a flat row of outputs for each row of inputs, by the compiled function."""
            outputs = [np.concatenate(self._outputs(row), None) for row in rows]
            return np.reshape(outputs, (len(rows), self.n_outputs))  # There may be no rows.

        return evaluate
