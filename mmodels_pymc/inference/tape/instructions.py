"""The kinds of instruction, how each becomes a line of the machine, and the fusing of sums."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import gcd, prod
from typing import NamedTuple

import numpy as np

from mmodels_pymc.inference.tape import elementwise
from mmodels_pymc.inference.tape.machine import Routine

type Relocation = Callable[[Sequence[int] | np.ndarray], np.ndarray]  # To the final addresses.

_SHORTEST = 8  # Shorter runs are copied together before they are worked on.


class Runs(NamedTuple):
    """The addresses of a flattened operand: `length` from each of the `starts`, `stride` apart."""

    packed: bytes  # The starts, in a form that can be hashed.
    length: int
    stride: int

    @classmethod
    def of(cls, addresses: np.ndarray) -> "Runs":
        """Describe an array of addresses by runs that are as long as can be."""
        flat = addresses.ravel()
        if len(flat) < 2:
            return cls(flat.tobytes(), 1, 0)
        steps = flat[1:] - flat[:-1]
        (breaks,) = (steps != steps[0]).nonzero()
        length = gcd(len(flat), int(np.gcd.reduce(breaks + 1))) if len(breaks) else len(flat)
        return cls(flat[::length].tobytes(), length, int(steps[0]) if length > 1 else 0)

    @classmethod
    def contiguous(cls, start: int, length: int) -> "Runs":
        """Describe consecutive addresses."""
        return cls(np.int64(start).tobytes(), length, int(length > 1))

    @property
    def starts(self) -> np.ndarray:
        """The first address of each run."""
        return np.frombuffer(self.packed, dtype=np.int64)

    @property
    def is_contiguous(self) -> bool:
        """Whether the addresses are consecutive."""
        return len(self.starts) == 1 and (self.stride == 1 or self.length == 1)

    def suits(self, row: int) -> bool:
        """Whether an elementwise routine can read these runs in place, within rows of a length."""
        return self.stride in (0, 1) and gcd(row, self.length) >= min(row, _SHORTEST)

    def rows(self, length: int, move: Relocation) -> np.ndarray:
        """Cut the runs into rows of a length. Return their addresses, as ~a if repeated."""
        starts = move(self.starts)
        if length < self.length:
            starts = (starts[:, None] + self.stride * np.arange(0, self.length, length)).ravel()
        return starts if self.stride else ~starts


class Product(NamedTuple):
    """A constant times the elementwise product of one or two operands."""

    coefficient: float
    factors: tuple[Runs, ...]


@dataclass(frozen=True)
class Instruction:
    """A call of a routine on contiguous arrays. `outputs` has their first addresses."""

    routine: Routine
    inputs: tuple[Runs, ...]
    sizes: tuple[int, ...]
    table: bytes = b""
    outputs: tuple[int, ...] = field(default=(), compare=False)

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Return the sizes, the addresses of the inputs and the table that the routine reads."""
        return self.sizes, [runs.starts[0] for runs in self.inputs], self.table

    @property
    def is_elementwise(self) -> bool:
        """Whether each element of the output depends only on the same element of each input."""
        return False


class Gather(Instruction):
    """A contiguous copy of one input."""

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Return the sizes of the runs, no inputs, and a table of the runs' addresses."""
        (runs,) = self.inputs
        return (len(runs.starts), runs.length, runs.stride), [], move(runs.starts).tobytes()


class Concatenation(Instruction):
    """A copy of contiguous inputs, end to end."""

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Return the number of pieces, no inputs, and a table of their addresses and lengths."""
        starts = move([runs.starts[0] for runs in self.inputs])
        return (len(starts),), [], np.c_[starts, [runs.length for runs in self.inputs]].tobytes()


class Elementwise(Instruction):
    """A function of up to three inputs, element by element. `sizes` has the number of elements."""

    is_elementwise = True

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Return the number and length of the rows, no inputs, and a table of their addresses."""
        length = gcd(*(runs.length for runs in self.inputs))
        table = np.array([runs.rows(length, move) for runs in self.inputs]).T
        return (len(table), length), [], table.tobytes()


@dataclass(frozen=True)
class Products(Instruction):
    """A sum of `terms`, viewed in the shape `sizes`, (outer, summed, inner), and summed on axis 1.

    This is any addition, subtraction, multiplication or sum along an axis.
    The first of its `inputs` is the constant 1, and the others are the terms' factors.
    """

    terms: tuple[Product, ...] = ()

    @property
    def is_elementwise(self) -> bool:
        """Whether no axis is summed."""
        return self.sizes[1] == 1

    def with_terms(self, terms: Sequence[Product]) -> "Products":
        """Return this instruction with other terms."""
        factors = (factor for term in terms for factor in term.factors)
        return replace(self, inputs=(self.inputs[0], *factors), terms=tuple(terms))

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Return the sizes, no inputs, and the table of terms."""
        outer, summed, inner = self.sizes
        is_total = self.routine is elementwise.row_totals
        length = gcd(row_length(self.sizes), *(runs.length for runs in self.inputs[1:]))
        table: np.ndarray = np.empty(
            (prod(self.sizes) // length, len(self.terms), 3), dtype=np.int64
        )
        table[..., 0].view(float)[:] = [term.coefficient for term in self.terms]
        table[..., 1] = self.inputs[0].rows(1, move)
        for n, term in enumerate(self.terms):
            factors = sorted(term.factors, key=lambda runs: runs.stride)
            for column, runs in enumerate(factors, 3 - len(factors)):
                table[:, n, column] = runs.rows(length, move)
        if not is_total:
            table = table.reshape(outer, summed, inner // length, -1).swapaxes(1, 2)
        rows = outer if is_total else outer * inner // length
        return (rows, length, table.size // (3 * rows)), [], table.tobytes()


def row_length(sizes: Sequence[int]) -> int:
    """Return the length of the last axis that exceeds 1 in the `sizes` of `Products`."""
    return sizes[2] if sizes[2] > 1 else sizes[1]


def fuse(instructions: list[Instruction], readers: Mapping[int, int]) -> list[Instruction]:
    """Substitute elementwise sums of products into the `Products` that read them.

    `readers` counts the reads of each array, by its first address. An instruction that has been
    substituted is left with no reader. Additions keep their order, so cancellation is no worse.
    """
    formulas: dict[Runs, tuple[Product, ...]] = {}
    fused = []
    for each in instructions:
        if isinstance(each, Products):
            each = _substituted(each, formulas)
            (start,), size = each.outputs, each.sizes[2]
            # One product that reads a single whole array is cheaper to repeat than to store.
            n_whole = sum(runs.is_contiguous and runs.length > 1 for runs in each.inputs)
            is_cheap = len(each.terms) == 1 and n_whole <= 1
            if each.is_elementwise and (readers[start] == 1 or is_cheap):
                formulas[Runs.contiguous(start, size)] = each.terms
        fused.append(each)
    return fused


def _substituted(products: Products, formulas: Mapping[Runs, tuple[Product, ...]]) -> Products:
    """Replace operands by their formulas, wherever the result is still a sum of products."""
    terms = []
    for coefficient, factors in products.terms:
        for factor in tuple(factors):
            match formulas.get(factor):
                case [term] if len(factors) + len(term.factors) <= 3:
                    at = factors.index(factor)
                    factors = factors[:at] + term.factors + factors[at + 1 :]
                    coefficient *= term.coefficient
        terms.append(Product(coefficient, factors))
    row = row_length(products.sizes)
    if not _share_rows(terms, row, min(row, _SHORTEST)):
        return products
    # One operand may become several terms. They go first, so that they are added up as before.
    for n, (sign, factors) in enumerate(terms):
        if len(factors) == abs(sign) == 1 and factors[0] in formulas:
            inner = [Product(sign * c, own) for c, own in formulas[factors[0]]]
            longer = inner + terms[:n] + terms[n + 1 :]
            if products.is_elementwise and _share_rows(longer, row, min(row, _SHORTEST)):
                return products.with_terms(longer)
            if products.routine is elementwise.row_totals and _share_rows(longer, row, row):
                return products.with_terms(longer)
    return products.with_terms(terms)


def _share_rows(terms: Sequence[Product], row: int, least: int) -> bool:
    """Whether `row` and the lengths of all the factors' runs have a divisor of at least `least`."""
    return gcd(row, *(runs.length for term in terms for runs in term.factors)) >= least
