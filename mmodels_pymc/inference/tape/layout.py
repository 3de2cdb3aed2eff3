"""Drop unused instructions, and lay the arrays of the others out in as little memory as can be."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.inference.tape.machine import LINE, OPERANDS, Code, Instruction


@dataclass(frozen=True)
class LiveInstruction:
    """An instruction, with the blocks that it writes, reads, and is the last to touch."""

    instruction: Instruction
    written: set[int]
    read: set[int]
    finished: set[int]


class MemoryLayout:
    """The arrays of a program as blocks of addresses, numbered in order of their `starts`."""

    def __init__(self, starts: Sequence[int], end: int) -> None:
        self.starts = np.array(starts)
        self.sizes = -(-np.diff(self.starts, append=end) // LINE) * LINE

    def _owners(self, addresses: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return the number of the block that holds each address."""
        return self.starts.searchsorted(addresses, side="right") - 1

    def needed(self, instructions: list[Instruction], kept: Sequence[int]) -> list[LiveInstruction]:
        """Return the instructions that the values at the `kept` addresses depend on."""
        wanted, steps = set(self._owners(kept).tolist()), []
        for each in reversed(instructions):
            written = set(self._owners(each.outputs).tolist())
            if written & wanted:
                sources = each.table if each.code == Code.Gather else each.inputs
                read = set(self._owners(sources).tolist())
                steps.append(LiveInstruction(each, written, read, (written | read) - wanted))
                wanted |= written | read
        return steps[::-1]

    def link(
        self,
        instructions: list[Instruction],
        constants: Mapping[int, np.ndarray],
        source: int,
        result: int,
    ) -> tuple[np.ndarray, ...]:
        """Return `machine.evaluate`'s arguments. A finished block's memory is used again."""
        steps, sizes = self.needed(instructions, [source, result]), self.sizes
        read = set().union(*(step.read for step in steps))
        owned = zip(self._owners(list(constants)).tolist(), constants.values(), strict=True)
        stored = {block: values for block, values in owned if block in read}
        place, free = np.full(len(sizes), -1), defaultdict[int, list[int]](list)
        end = 0

        def allocate(block: int) -> None:
            nonlocal end
            if place[block] >= 0:  # Tiles write to one array many times.
                return
            if free[sizes[block]]:  # The last to be freed is the likeliest to be in the cache.
                place[block] = free[sizes[block]].pop()
            else:
                place[block], end = end, end + sizes[block]

        def moved(addresses: Sequence[int] | np.ndarray) -> np.ndarray:
            owners = self._owners(addresses)
            return place[owners] + np.asarray(addresses, dtype=np.int64) - self.starts[owners]

        for block in [*stored, self._owners([source])[0]]:
            allocate(block)
        lines = np.zeros((len(steps), OPERANDS + 5), dtype=np.int64)
        tables, n_indices = {b"": 0}, 0  # Where each distinct table begins.
        for line, step in zip(lines, steps, strict=True):
            for block in step.written:
                allocate(block)
            each = step.instruction
            table = moved(each.table) if each.code == Code.Gather else each.table
            if (key := table.astype(np.int64).tobytes()) not in tables:
                tables[key], n_indices = n_indices, n_indices + len(table)
            operands = moved([*each.outputs, *each.inputs])
            line[0], line[1 : 1 + OPERANDS], line[-1] = each.code, operands[-1], tables[key]
            line[1 : 1 + len(operands)] = operands
            line[1 + OPERANDS : 1 + OPERANDS + len(each.sizes)] = each.sizes
            for block in step.finished - stored.keys():
                free[sizes[block]].append(place[block])
        memory = np.zeros(end)
        for block, values in stored.items():
            memory[place[block] : place[block] + len(values)] = values
        indices = np.frombuffer(b"".join(tables), dtype=np.int64).copy()
        return lines, memory, indices, moved([source, result])
