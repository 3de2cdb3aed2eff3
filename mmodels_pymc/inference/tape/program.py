"""Collect instructions over arrays whose addresses are not yet final."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.tape.layout import MemoryLayout
from mmodels_pymc.inference.tape.machine import Code, Instruction
from mmodels_pymc.inference.tape.tiling import Tiler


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


class Program:
    """Instructions over an unbounded address space. Address 0 is never used."""

    def __init__(self) -> None:
        self._starts, self._end = [0], 1
        self._constants = {0: np.zeros(1)}
        self._instructions: list[Instruction] = []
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
            self._instructions.append(Instruction(code, self._known[key], starts, sizes, table))
        return [
            self.block(shape, start) for shape, start in zip(shapes, self._known[key], strict=True)
        ]

    def _owners(self, addresses: Sequence[int] | np.ndarray) -> np.ndarray:
        """The number of the block that holds each address."""
        return np.searchsorted(self._starts, addresses, side="right") - 1

    def link(self, source: int, result: int) -> tuple[np.ndarray, ...]:
        """Return `machine.evaluate`'s arguments for what `result` needs."""
        steps = MemoryLayout(self._starts, self._end).needed(self._instructions, [source, result])
        readers = Counter(self._starts[block] for step in steps for block in step.read)
        tiler = Tiler(
            read_once={start for start, n in readers.items() if n == 1},
            uniform={start for start, x in self._constants.items() if (x == x[:1]).all()},
            reserve=lambda size: int(self.block((size,)).at[0]),
        )
        tiled = tiler.rewrite([step.instruction for step in steps])
        return MemoryLayout(self._starts, self._end).link(tiled, self._constants, source, result)
