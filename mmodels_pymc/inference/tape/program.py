"""Collect instructions over arrays whose addresses are not yet final."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import gcd, prod

import numpy as np

from mmodels_pymc.inference.tape import elementwise, routines
from mmodels_pymc.inference.tape.instructions import (
    Concatenation,
    Elementwise,
    Gather,
    Instruction,
    Product,
    Products,
    Runs,
    fuse,
    row_length,
)
from mmodels_pymc.inference.tape.layout import Linked, MemoryLayout
from mmodels_pymc.inference.tape.machine import Routine

_SHORTEST_PIECE = 32  # The mean length from which to copy an operand piece by piece.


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


def is_uniform(value: Operand) -> bool:
    """Whether an operand is a constant whose elements are all equal."""
    return not isinstance(value, Ref) and value.size > 0 and bool((value == value.flat[0]).all())


class Program:
    """Instructions over an unbounded address space. Address 0 is never used."""

    def __init__(self) -> None:
        self._starts, self._end = [0], 1
        self._constants: dict[bytes, int] = {}
        self._instructions: dict[Instruction, Instruction] = {}
        self._one = self.contiguous(np.ones(1))

    def reserve(self, size: int) -> int:
        """Return the first address of a new array."""
        self._starts.append(self._end)
        self._end += size + 1  # The gap keeps neighbouring arrays from looking like one.
        return self._starts[-1]

    def addresses(self, value: Operand) -> np.ndarray:
        """Return the address of each element of an operand. A constant is stored first."""
        if isinstance(value, Ref):
            return value.at
        return _block(self.contiguous(value).starts[0], value.shape).at

    def contiguous(self, value: Operand) -> Runs:
        """Return an operand as one run of consecutive addresses, copied only if it must be."""
        size = prod(value.shape)
        if not isinstance(value, Ref) or not size:
            key = np.asarray(value if size else [], dtype=float).tobytes()
            if key not in self._constants:
                self._constants[key] = self.reserve(size)
            start = self._constants[key]
        elif (runs := Runs.of(value.at)).is_contiguous:
            return runs
        else:
            start = self.copy(value)
        return Runs.contiguous(start, size)

    def copy(self, value: Ref) -> int:
        """Copy an operand to a new array, and return the first address of that."""
        runs, flat = Runs.of(value.at), value.at.ravel()
        if runs.stride not in (0, 1):
            # A strided run may step from one array into another, and the two will be moved apart.
            lasts = runs.starts + runs.stride * (runs.length - 1)
            first_blocks, last_blocks = np.searchsorted(self._starts, [runs.starts, lasts], "right")
            if runs.length < 4 or (first_blocks != last_blocks).any():
                runs = Runs(flat.tobytes(), 1, 0)
        copy: Instruction = Gather(routines.gather, (runs,), ())
        (breaks,) = (flat[1:] - flat[:-1] != 1).nonzero()
        if (len(breaks) + 1) * _SHORTEST_PIECE < len(flat):
            pieces = (Runs.contiguous(x[0], len(x)) for x in np.split(flat, breaks + 1))
            copy = Concatenation(routines.concatenate, tuple(pieces), ())
        return self._add(copy, [value.shape])[0]

    def call(
        self,
        routine: Routine,
        shapes: Sequence[tuple[int, ...]],
        inputs: Sequence[Operand],
        sizes: Sequence[int],
        table: Sequence[int] | np.ndarray = (),
    ) -> list[Operand]:
        """Add a call of a routine on contiguous inputs, and return its outputs, of these shapes."""
        indices = np.asarray(table, dtype=np.int64).tobytes()
        call = Instruction(routine, tuple(map(self.contiguous, inputs)), tuple(sizes), indices)
        return list(map(_block, self._add(call, shapes), shapes))

    def elementwise(self, routine: Routine, values: Sequence[Operand]) -> Ref:
        """Add an elementwise function of operands of one shape, and return its result."""
        shape = values[0].shape
        each = Elementwise(routine, tuple(self._in_rows(values, prod(shape))), (prod(shape),))
        return _block(self._add(each, [shape])[0], shape)

    def products(
        self,
        terms: Sequence[tuple[float, Sequence[Operand]]],
        sizes: tuple[int, int, int],
        shape: tuple[int, ...],
    ) -> Ref:
        """Add an instruction for Σ coefficient·Π factors over the `terms`; return its result.

        The elements are viewed as `sizes`, (outer, summed, inner), and summed along the middle
        axis. The result has the given `shape`.
        """
        runs = iter(self._in_rows([x for _, factors in terms for x in factors], row_length(sizes)))
        routine = elementwise.row_totals if sizes[1] > sizes[2] == 1 else elementwise.products
        each = Products(routine, (self._one,), sizes).with_terms(
            [Product(c, tuple(next(runs) for _ in factors)) for c, factors in terms]
        )
        return _block(self._add(each, [shape])[0], shape)

    def _in_rows(self, values: Sequence[Operand], row: int) -> list[Runs]:
        """Return each operand's addresses as evenly spaced runs that a routine reads in place.

        The runs' lengths share a divisor with `row`. An operand that is too scattered is copied.
        """
        found = []
        for value in values:
            if isinstance(value, Ref):
                runs = Runs.of(value.at)
            elif is_uniform(value):
                runs = Runs(self.contiguous(value.flat[:1]).packed, value.size, 0)
            else:  # A broadcast constant is stored without its repeats.
                base = value[tuple(slice(None if stride else 1) for stride in value.strides)]
                runs = Runs.of(np.broadcast_to(self.addresses(base), value.shape))
            found.append(runs if runs.suits(row) else self.contiguous(value))
            row = gcd(row, found[-1].length)
        return found

    def _add(self, new: Instruction, shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
        """Add an instruction, unless it is there already. Return its outputs' first addresses."""
        if (known := self._instructions.get(new)) is None:
            outputs = tuple(self.reserve(prod(shape)) for shape in shapes)
            known = self._instructions[new] = replace(new, outputs=outputs)
        return known.outputs

    def link(self, source: int, result: int) -> Linked:
        """Return the finished program: its instructions pruned, fused and laid out in memory.

        `source` and `result` are the addresses of its input and its output.
        """
        layout = MemoryLayout(self._starts, self._end, kept=(source, result))
        live = layout.needed(list(self._instructions.values()))
        readers = Counter(self._starts[block] for step in live for block in step.read)
        fused = fuse([step.instruction for step in live], readers)
        constants = {start: np.frombuffer(key) for key, start in self._constants.items()}
        return layout.link(fused, constants)


def _block(start: int, shape: tuple[int, ...]) -> Ref:
    """Return the contiguous array of a shape that begins at an address."""
    return Ref(np.arange(start, start + prod(shape)).reshape(shape))
