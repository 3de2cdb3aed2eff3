"""Drop unused instructions, and lay the arrays of the others out in as little memory as can be."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mmodels_pymc.inference.tape import machine
from mmodels_pymc.inference.tape.instructions import Instruction, Runs
from mmodels_pymc.inference.tape.machine import LINE, MOST_PARTS, OPERANDS, SIZES, TABLE, WIDTH


class Linked(NamedTuple):
    """The first arguments of `machine.evaluate`. The addresses of routines hold in one process."""

    lines: np.ndarray
    memory: np.ndarray
    indices: np.ndarray
    places: np.ndarray


class LiveInstruction(NamedTuple):
    """An instruction, with the blocks that it writes, reads, and is the last to touch."""

    instruction: Instruction
    written: list[int]
    read: list[int]  # A block is listed once for each input that reads it.
    finished: set[int]


class MemoryLayout:
    """The arrays of a program as blocks of addresses, numbered in order of their `starts`.

    `kept` has the addresses of the program's input and output, whose memory is never reused.
    """

    def __init__(self, starts: Sequence[int], end: int, kept: tuple[int, int]) -> None:
        self.starts, self.kept = np.array(starts), kept
        self.sizes = (-(-np.diff(self.starts, append=end) // LINE) * LINE).tolist()

    def _owners(self, addresses: Sequence[int] | np.ndarray) -> list[int]:
        """Return the number of the block that holds each address."""
        return (self.starts.searchsorted(addresses, side="right") - 1).tolist()

    def needed(self, instructions: list[Instruction]) -> list[LiveInstruction]:
        """Return the instructions that the program's output depends on."""
        wanted, steps = set(self._owners(self.kept)), []
        for each in reversed(instructions):
            if wanted.intersection(written := self._owners(each.outputs)):
                read = [block for runs in each.inputs for block in set(self._owners(runs.starts))]
                steps.append(LiveInstruction(each, written, read, {*written, *read} - wanted))
                wanted.update(read)
        return steps[::-1]

    def _overwritable(self, step: LiveInstruction, finished: set[int]) -> int | None:
        """Return a block of memory that an instruction's output may overwrite, or None.

        It is one of the `finished` blocks, which nothing later needs. The instruction must be
        elementwise, and read it only whole and in order.
        """
        if step.instruction.is_elementwise:
            for block in finished:
                whole = Runs.contiguous(self.starts[block], step.instruction.sizes[-1])
                if step.read.count(block) == step.instruction.inputs.count(whole):
                    return block
        return None

    def link(self, instructions: list[Instruction], constants: Mapping[int, np.ndarray]) -> Linked:
        """Give each block its final address, and encode the instructions.

        A block's memory is used again once the last instruction to read it has run.
        """
        steps, sizes = self.needed(instructions), self.sizes
        read = {block for step in steps for block in step.read}
        owned = zip(self._owners(list(constants)), constants.values(), strict=True)
        stored = {block: values for block, values in owned if block in read}
        place, free = np.zeros(len(sizes), dtype=np.int64), defaultdict[int, list[int]](list)
        end = 0

        def allocate(block: int) -> None:
            """Give a block its final address: that of a freed one of its size, or else the end."""
            nonlocal end
            if free[sizes[block]]:  # The last to be freed is the likeliest to be in the cache.
                place[block] = free[sizes[block]].pop()
            else:
                place[block], end = end, end + sizes[block]

        for block in [*stored, *self._owners(self.kept[:1])]:
            allocate(block)
        for step in steps:
            finished = step.finished - stored.keys()
            # An output that overwrites an input finds its memory in the cache.
            if (spent := self._overwritable(step, finished)) is not None:
                finished.remove(spent)
                free[sizes[spent]].append(place[spent])
            for block in step.written:
                allocate(block)
            for block in finished:
                free[sizes[block]].append(place[block])
        memory, shifts = np.zeros(end), place - self.starts
        for block, values in stored.items():
            memory[place[block] : place[block] + len(values)] = values

        def move(addresses: Sequence[int] | np.ndarray) -> np.ndarray:
            """Return the final memory addresses for some provisional ones."""
            old = np.asarray(addresses, dtype=np.int64)
            return old + shifts[self.starts.searchsorted(old, side="right") - 1]

        lines = np.zeros((len(steps), WIDTH), dtype=np.int64)
        tables, n_indices = {b"": 0}, 0  # Where each distinct table begins.
        for line, (each, *_) in zip(lines, steps, strict=True):
            own_sizes, inputs, table = each.encode(move)
            if table not in tables:
                tables[table], n_indices = n_indices, n_indices + len(table) // 8
            line[: TABLE + 1] = machine.compiled(each.routine).address, tables[table]
            line[MOST_PARTS] = each.most_parts
            line[SIZES:][: len(own_sizes)] = own_sizes
            line[OPERANDS:][: len(each.outputs) + len(inputs)] = move([*each.outputs, *inputs])
        indices = np.frombuffer(b"".join(tables), dtype=np.int64).copy()
        return Linked(lines, memory, indices, move(self.kept))
