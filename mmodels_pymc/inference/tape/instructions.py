"""The kinds of instruction, how each becomes a line of the machine, and the fusing of sums."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import gcd, prod
from typing import NamedTuple

import numpy as np

from mmodels_pymc.inference.tape import elementwise, routines
from mmodels_pymc.inference.tape.machine import Routine

type Relocation = Callable[[Sequence[int] | np.ndarray], np.ndarray]  # To the final addresses.

_SHORTEST = 8  # Shorter runs are copied together before they are worked on.
_LEAST_PART = 2**14  # The fewest input values for which a further thread is worth its overhead.


class Runs(NamedTuple):
    """The addresses of a flattened operand: `length` from each of the `starts`, `stride` apart."""

    packed: bytes  # The starts, in a form that can be hashed.
    length: int
    stride: int

    @classmethod
    def of(cls, addresses: np.ndarray) -> "Runs":
        """Split an array of memory addresses into the longest runs of one length and stride."""
        flat = addresses.ravel()
        if len(flat) < 2:
            return cls(flat.tobytes(), 1, 0)
        steps = flat[1:] - flat[:-1]
        (breaks,) = (steps != steps[0]).nonzero()
        length = gcd(len(flat), int(np.gcd.reduce(breaks + 1))) if len(breaks) else len(flat)
        return cls(flat[::length].tobytes(), length, int(steps[0]) if length > 1 else 0)

    @classmethod
    def contiguous(cls, start: int, length: int) -> "Runs":
        """Return the single run of `length` consecutive memory addresses from `start`."""
        return cls(np.int64(start).tobytes(), length, int(length > 1))

    @property
    def starts(self) -> np.ndarray:
        """The first memory address of each evenly spaced run of the operand's elements."""
        return np.frombuffer(self.packed, dtype=np.int64)

    @property
    def is_contiguous(self) -> bool:
        """Whether the addresses are consecutive."""
        return len(self.starts) == 1 and (self.stride == 1 or self.length == 1)

    def suits(self, row: int) -> bool:
        """Whether an elementwise routine can read this operand without first copying it.

        Its stride must be 0 or 1, and its runs must cut rows of length `row` into long pieces.
        """
        return self.stride in (0, 1) and gcd(row, self.length) >= min(row, _SHORTEST)

    def rows(self, length: int, move: Relocation) -> np.ndarray:
        """Return the first memory address of each piece of `length` elements of the operand.

        `move` maps provisional addresses to final ones. A piece that repeats the one number at
        address a is given as ~a.
        """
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
        """Return the instruction's sizes, input addresses and index table, for the interpreter."""
        return self.sizes, [runs.starts[0] for runs in self.inputs], self.table

    @property
    def is_elementwise(self) -> bool:
        """Whether each element of the output depends only on the same element of each input."""
        return False

    @property
    def most_parts(self) -> int:
        """The most threads that the instruction has work for, if its routine can share it out."""
        if self.routine in routines.INDIVISIBLE:
            return 1
        return max(len(runs.starts) * runs.length for runs in self.inputs) // _LEAST_PART


class Gather(Instruction):
    """A contiguous copy of one input."""

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Encode a strided copy for the interpreter, as (sizes, [], table).

        The sizes are the number, length and stride of the runs to copy. The table has their first
        addresses, made final by `move`.
        """
        (runs,) = self.inputs
        return (len(runs.starts), runs.length, runs.stride), [], move(runs.starts).tobytes()


class Concatenation(Instruction):
    """A copy of contiguous inputs, end to end."""

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Encode a concatenation for the interpreter, as ((number of pieces,), [], table).

        The table has each piece's address, made final by `move`, and its length.
        """
        starts = move([runs.starts[0] for runs in self.inputs])
        return (len(starts),), [], np.c_[starts, [runs.length for runs in self.inputs]].tobytes()


class Elementwise(Instruction):
    """A function of up to three inputs, element by element. `sizes` has the number of elements."""

    is_elementwise = True

    def encode(self, move: Relocation) -> tuple[Sequence[int], list[int], bytes]:
        """Encode an elementwise operation for the interpreter, as (sizes, [], table).

        The sizes are the number and length of the rows. The table has each input's address in each
        row, made final by `move`.
        """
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
        """Encode a sum of products Σ c·a·b for the interpreter, as (sizes, [], table).

        The sizes are the rows, their length and the terms in each. The table has each term's c and
        the addresses of a and b, made final by `move`.
        """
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
    """Return `inner` from the sizes (outer, summed, inner), or `summed` if `inner` is 1."""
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
    """Return a sum of products with operands replaced by the `formulas` that compute them.

    That saves storing them, and is done only where the result is still a sum of products.
    """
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
    """Whether all the terms' operands can be read in common pieces of `least` or more.

    That is, whether gcd(row, the length of each operand's runs of addresses) ≥ `least`.
    """
    return gcd(row, *(runs.length for term in terms for runs in term.factors)) >= least
