"""Run each large elementwise expression a tile at a time.

On a large map a gradient waits on memory, not on arithmetic. Within a tile, an expression's
intermediate values stay in the processor's cache, and a broadcast is never written out in full.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, gcd, prod

import numpy as np

from mmodels_pymc.inference.tape.machine import LINE, Code, Instruction

LARGE = 8192  # Smaller arrays stay in the cache anyway.
TILE = 2048
SHORTEST = 256  # A shorter run of elements would not repay an instruction of its own.

type _Expression = dict[int, Instruction]  # By output, operands first.


def _size(step: Instruction) -> int:
    """How many elements a step works through, or 0 if that cannot be done in tiles."""
    if step.code >= Code.Exp:
        return step.sizes[0]
    in_rows = (step.code == Code.Sum and step.sizes[2] == 1) or (
        step.code == Code.Gather and step.sizes[2] <= 1
    )
    return prod(step.sizes[:2]) if in_rows and step.sizes[1] >= SHORTEST else 0


def _copies(step: Instruction) -> list[Instruction]:
    """A Gather of single elements as a few copies, if it only joins arrays end to end."""
    firsts = np.flatnonzero(np.diff(step.table, prepend=-2) != 1).tolist()
    if step.sizes[1] > 1 or len(firsts) * SHORTEST > len(step.table):
        return [step]
    return [
        replace(step, outputs=[step.outputs[0] + a], sizes=(1, b - a, 1), table=step.table[[a]])
        for a, b in pairwise([*firsts, len(step.table)])
    ]


@dataclass(frozen=True)
class Tiler:
    """Rewrites instructions. It knows arrays by their first addresses.

    Attributes
    ----------
    read_once
        The arrays that one instruction alone reads.
    uniform
        The constants whose elements are all equal.
    reserve
        Returns a new array of a given size.
    """

    read_once: Collection[int]
    uniform: Collection[int]
    reserve: Callable[[int], int]

    def rewrite(self, steps: list[Instruction]) -> list[Instruction]:
        """Put tiles in place of each expression's last step. Its others are then unused."""
        makers = {step.outputs[0]: step for step in steps if step.code != Code.Sum}
        absorbed: set[int] = set()
        backwards: list[Instruction] = []
        for step in reversed(steps):
            parts = [step]
            if step.code == Code.Gather and len(step.table) >= LARGE:
                parts = _copies(step)
            elif _size(step) >= LARGE and step.outputs[0] not in absorbed:
                inner = self._operands(step, makers)
                rows = [s.sizes[1] for s in [*inner.values(), step] if s.code < Code.Exp]
                if inner and (row := gcd(_size(step), *rows)) >= SHORTEST:
                    parts = list(self._tiles(step, inner, row))
                    absorbed |= inner.keys()
            backwards += reversed(parts)
        return backwards[::-1]

    def _operands(self, step: Instruction, makers: _Expression) -> _Expression:
        """The steps that feed this one alone, and the broadcasts that they read."""
        found: _Expression = {}
        for start in step.inputs:
            maker = makers.get(start)
            if maker is None or _size(maker) != _size(step):
                continue
            if maker.code == Code.Gather or start in self.read_once:
                found |= self._operands(maker, makers) | {start: maker}
        return found

    def _tiles(self, last: Instruction, inner: _Expression, row: int) -> Iterator[Instruction]:
        """No tile crosses a multiple of `row`."""
        width = LINE * ceil(row / ceil(row / TILE) / LINE)
        tiles = [
            (first + offset, min(width, row - offset))
            for first in range(0, _size(last), row)
            for offset in range(0, row, width)
        ]
        scratch = {start: self.reserve(TILE) for start in inner}
        is_sum = last.code == Code.Sum
        out = self.reserve(len(tiles)) if is_sum else last.outputs[0]
        for number, (first, n) in enumerate(tiles):
            at = dict(scratch)
            for start, step in inner.items():
                if step.code != Code.Gather:
                    yield self._part(step, at[start], at, first, (n,))
                    continue
                run, offset = divmod(first, step.sizes[1])
                if step.sizes[2] == 1:  # A copy, so read the original.
                    at[start] = int(step.table[run]) + offset
                elif offset == 0:  # One value, which serves to the end of the run.
                    table = step.table[run : run + 1]
                    yield replace(step, outputs=[at[start]], sizes=(1, width, 0), table=table)
            place, sizes = (number, (1, n, 1)) if is_sum else (first, (n,))
            yield self._part(last, out + place, at, first, sizes)
        if is_sum:
            n_sums = last.sizes[0]
            yield replace(last, inputs=[out], sizes=(n_sums, len(tiles) // n_sums, 1))

    def _part(
        self, step: Instruction, out: int, at: dict[int, int], first: int, sizes: tuple[int, ...]
    ) -> Instruction:
        inputs = [at.get(x, x if x in self.uniform else x + first) for x in step.inputs]
        return replace(step, outputs=[out], inputs=inputs, sizes=sizes)
