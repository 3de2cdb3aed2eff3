"""Run a program on several threads, by cutting each long instruction (a line) into parts.

A part is some of the line's outputs, each computed exactly as it would be by one thread. So the
results do not depend on the number of threads. A line lasts under a millisecond, which is too short
to wake a thread for, so the extra threads (assistants) spin on a shared array, the `board`. The
thread that runs the program does every part that no assistant has taken.
"""

import threading
import time
import weakref
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mmodels_pymc.inference.tape.machine import LINE, MOST_PARTS, PART, PARTS, WIDTH, call, pointer
from mmodels_pymc.native import inlined, kernel

# The places on a board: the number of threads, the count of runs, the offer of parts, and the count
# of parts done. Those that change often have lines of the cache to themselves.
THREADS, _RUNS, _OFFER, _DONE, _OWN_LINE, BOARD = 0, 1, LINE, 2 * LINE, 3 * LINE, 3 * LINE + WIDTH
_FIELD = 2**16  # An offer's digits in this base are its line, its parts, and the next part to take.
_FAILED = 2**32  # What a part that has failed adds to the count.
_PATIENCE = 2**24  # Polls of the board, some milliseconds' worth, before an assistant sleeps.
_REST = 0.002  # seconds


@intrinsic
def _read(_: object, place: Any) -> Any:
    """Atomically load the integer at a pointer, with acquire ordering."""
    return types.int64(place), lambda _, builder, __, x: builder.load_atomic(x[0], "acquire", 8)


@intrinsic(prefer_literal=True)
def _update(_: object, place: Any, how: Any, value: Any) -> Any:
    """Atomically "add" a value to the integer at a pointer, or "xchg" them. Return the old one."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.atomic_rmw(how.literal_value, values[0], values[2], "acq_rel")

    return types.int64(place, how, types.int64), generate


@inlined
def _has_parts(offer: int) -> bool:
    """Whether an offer has a part that is yet to be taken."""
    return offer % _FIELD < offer // _FIELD % _FIELD


@inlined
def _do_a_part(
    lines: np.ndarray, memory: np.ndarray, indices: np.ndarray, board: np.ndarray, own: np.ndarray
) -> None:
    """Take the next part on offer, if one is left, and run it from a copy of its line in `own`."""
    offer = _update(pointer(board, _OFFER), "add", 1)
    if _has_parts(offer):
        for column in range(WIDTH):
            own[column] = lines[offer // _FIELD**2, column]
        own[PART], own[PARTS] = offer % _FIELD, offer // _FIELD % _FIELD
        has_run = call(pointer(own, 0), memory, indices)
        _update(pointer(board, _DONE), "add", 1 if has_run else _FAILED + 1)


@inlined
def run(lines: np.ndarray, memory: np.ndarray, indices: np.ndarray, board: np.ndarray) -> bool:
    """Run a program, and offer parts of its long lines on the board. Return False if one fails."""
    board[_RUNS] += 1
    for n in range(len(lines)):
        parts = min(board[THREADS], lines[n, MOST_PARTS])
        if parts < 2:
            if not call(pointer(lines, n * WIDTH), memory, indices):
                return False
            continue
        _update(pointer(board, _DONE), "xchg", 0)
        _update(pointer(board, _OFFER), "xchg", (n * _FIELD + parts) * _FIELD)
        while _read(pointer(board, _DONE)) % _FAILED < parts:
            if _has_parts(_read(pointer(board, _OFFER))):
                _do_a_part(lines, memory, indices, board, board[_OWN_LINE:])
        if board[_DONE] >= _FAILED:
            return False
    return True


@kernel
def _assist(lines: np.ndarray, memory: np.ndarray, indices: np.ndarray, board: np.ndarray) -> None:
    """Do the parts that are offered on a board, until none has been for a while."""
    own, waited = np.empty(WIDTH, dtype=np.int64), 0
    while waited < _PATIENCE:
        waited += 1
        if _has_parts(_read(pointer(board, _OFFER))):
            _do_a_part(lines, memory, indices, board, own)
            waited = 0


def start_assistants(
    owner: object, lines: np.ndarray, memory: np.ndarray, indices: np.ndarray, board: np.ndarray
) -> None:
    """Start the further threads that a board asks for. They end once `owner` has been deleted."""
    is_owned = weakref.ref(owner)

    def assist() -> None:
        runs = 0
        while is_owned() is not None:
            if runs == board[_RUNS]:
                time.sleep(_REST)
            else:
                runs = board[_RUNS]
                _assist(lines, memory, indices, board)

    for _ in range(min(board[THREADS], lines[:, MOST_PARTS].max()) - 1):
        threading.Thread(target=assist, daemon=True).start()
