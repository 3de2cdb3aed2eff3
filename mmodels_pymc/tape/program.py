"""Collect instructions, and lay their arrays out in memory."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.tape.machine import LINE, OPERANDS, Code


@dataclass(frozen=True, eq=False)
class Ref:
    """An array that is computed at run time, as the address of each of its elements.

    Slicing, transposing and broadcasting act on the addresses, so they cost nothing to run.
    """

    at: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.at.shape


type Operand = Ref | np.ndarray


@dataclass(frozen=True)
class _Instruction:
    code: int
    outputs: list[int]
    inputs: list[int]
    sizes: Sequence[int]
    table: np.ndarray  # Addresses for a Gather, and indices for a sparse operation.


class Program:
    """Instructions over an unbounded address space. Address 0 is never used."""

    def __init__(self) -> None:
        self._starts, self._end = [0], 1
        self._constants = {0: np.zeros(1)}
        self._instructions: list[_Instruction] = []
        self._known: dict[object, list[int]] = {}

    def block(self, shape: tuple[int, ...], start: int | None = None) -> Ref:
        """A contiguous array, at `start` or newly reserved."""
        size = int(np.prod(shape))
        if start is None:
            start = self._end
            self._starts.append(start)
            self._end += size + 1  # The gap keeps neighbouring arrays from looking like one.
        return Ref(np.arange(start, start + size).reshape(shape))

    def addresses(self, value: Operand) -> np.ndarray:
        """The addresses of a value. A constant is stored first."""
        if isinstance(value, Ref):
            return value.at
        return self.block(value.shape, self.contiguous(value)).at

    def contiguous(self, value: Operand) -> int:
        """The start of a contiguous copy of a value, which is made only if it is needed."""
        if not isinstance(value, Ref):
            flat = np.array(value, dtype=float).ravel()
            key = flat.tobytes()
            if key not in self._known:
                self._known[key] = [self._end]
                self._constants[self._end] = flat
                self.block(flat.shape)
            return self._known[key][0]
        flat = value.at.ravel()
        if not len(flat) or (np.diff(flat) == 1).all():
            return int(flat[0]) if len(flat) else 0
        return self.gather(flat)

    def gather(self, flat: np.ndarray) -> int:
        """Copy the elements at some addresses to a new array, in runs as long as can be."""
        steps = np.diff(flat)
        stride = int(steps[0]) if len(steps) else 0
        length = int(np.gcd.reduce(np.r_[np.flatnonzero(steps != stride) + 1, len(flat)]))
        if length < 4 or stride < 0 or len(np.unique(self._owners(flat[:length]))) > 1:
            length, stride = 1, 0
        runs = flat.reshape(-1, length)
        if (self._owners(runs[:, 0]) != self._owners(runs[:, -1])).any():
            length, stride = 1, 0
        table = flat[::length]
        return int(
            self.emit(Code.Gather, [flat.shape], [], (len(table), length, stride), table)[0].at[0]
        )

    def emit(
        self,
        code: int,
        shapes: Sequence[tuple[int, ...]],
        inputs: Sequence[Operand],
        sizes: Sequence[int],
        table: np.ndarray | None = None,
    ) -> list[Ref]:
        """Add an instruction, unless the same one is there already, and return its outputs."""
        starts = [self.contiguous(value) for value in inputs]
        table = np.zeros(0, dtype=np.int64) if table is None else table
        key = (code, *starts, None, *sizes, table.tobytes())
        if key not in self._known:
            self._known[key] = []
            for shape in shapes:
                self._known[key].append(self._end)
                self.block(shape)
            self._instructions.append(_Instruction(code, self._known[key], starts, sizes, table))
        return [
            self.block(shape, start) for shape, start in zip(shapes, self._known[key], strict=True)
        ]

    def _owners(self, addresses: Sequence[int] | np.ndarray) -> np.ndarray:
        """The number of the block that holds each address."""
        return np.searchsorted(self._starts, addresses, side="right") - 1

    def link(self, source: int, result: int) -> tuple[np.ndarray, ...]:
        """Keep what `result` needs, reuse memory, and return `machine.evaluate`'s arguments."""
        starts = np.array(self._starts)
        sizes = np.diff(starts, append=self._end)
        needed = set(self._owners([source, result]).tolist())
        kept = []  # Backwards: each instruction, and the blocks that it is the last to touch.
        for step in reversed(self._instructions):
            written = set(self._owners(step.outputs).tolist())
            if written & needed:
                read = np.r_[step.inputs, step.table if step.code == Code.Gather else []]
                touched = written | set(np.unique(self._owners(read)).tolist())
                kept.append((step, written, touched - needed))
                needed |= touched

        place, end = np.zeros(len(starts), dtype=np.int64), 0
        constants = {int(self._owners([start])[0]): flat for start, flat in self._constants.items()}
        free: dict[int, list[int]] = defaultdict(list)

        def allocate(block: int) -> None:
            nonlocal end
            if free[sizes[block]]:
                place[block] = free[sizes[block]].pop()
            else:
                place[block], end = end, end + sizes[block] + -sizes[block] % LINE

        def moved(addresses: Sequence[int] | np.ndarray) -> np.ndarray:
            owners = self._owners(addresses)
            return place[owners] + np.asarray(addresses, dtype=np.int64) - starts[owners]

        for block in [*(needed & constants.keys()), self._owners([source])[0]]:
            allocate(block)
        lines, tables, n_indices = (
            np.zeros((len(kept), OPERANDS + 5), dtype=np.int64),
            [np.zeros(1, np.int64)],
            1,
        )
        for line, (step, written, finished) in zip(lines, reversed(kept), strict=True):
            for block in written:
                allocate(block)
            operands = moved([*step.outputs, *step.inputs])
            line[0], line[1 : 1 + OPERANDS], line[-1] = step.code, operands[-1], n_indices
            line[1 : 1 + len(operands)] = operands
            line[1 + OPERANDS : 1 + OPERANDS + len(step.sizes)] = step.sizes
            tables.append(moved(step.table) if step.code == Code.Gather else step.table)
            n_indices += len(step.table)
            for block in finished - constants.keys():
                free[sizes[block]].append(place[block])
        memory = np.zeros(end)
        for block in needed & constants.keys():
            memory[place[block] : place[block] + len(constants[block])] = constants[block]
        return lines, memory, np.concatenate(tables), moved([source, result])
