"""Ctrl-C that cannot be lost, and SIGTERM that lets a block clean up.

Python raises KeyboardInterrupt wherever it happens to be. In a finaliser that is printed and
forgotten, and native libraries may turn it into an error of their own. SIGTERM and SIGHUP end a
process on the spot. Here they unwind the stack as Ctrl-C does, and end the process after that.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}
if hasattr(signal, "SIGHUP"):
    _DEFAULTS[signal.SIGHUP] = signal.SIG_DFL

_received: set[int] = set()  # A signal stays until the outermost block that watches it ends.


def _in_main_thread() -> bool:
    """Whether this is the main thread, which alone can set and run signal handlers."""
    return threading.current_thread() is threading.main_thread()


def check() -> None:
    """Raise KeyboardInterrupt if a signal came inside `watched`."""
    if _received and _in_main_thread():
        raise KeyboardInterrupt


def notes(error: BaseException | None) -> list[str]:
    """The notes of an error and of those that led to it, which an interruption may have hidden."""
    found: list[str] = []
    while error is not None:
        found += getattr(error, "__notes__", ())
        error = error.__context__
    return list(dict.fromkeys(found))


@contextmanager
def watched(*, deferred: bool = False) -> Iterator[None]:
    """End the block with KeyboardInterrupt if Ctrl-C, SIGTERM or SIGHUP comes during it.

    If `deferred`, it is raised only by `check`, or once no enclosing block defers it. After SIGTERM
    or SIGHUP, the outermost block prints the notes of the error, and ends the process by that
    signal. A program's own handlers are respected.
    """
    earlier = {
        number: handler
        for number, default in _DEFAULTS.items()
        if (handler := signal.getsignal(number)) in (default, _raise, _note)
    }
    if not earlier or not _in_main_thread():
        yield
        return
    hook, timers = sys.unraisablehook, []

    def send_again(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is not KeyboardInterrupt or not _received:
            hook(lost)
            return
        timers.append(threading.Timer(0.05, signal.raise_signal, [max(_received)]))
        timers[-1].start()

    try:
        for number in earlier:
            signal.signal(number, _note if deferred else _raise)
        sys.unraisablehook = send_again
        if not deferred:
            check()
        yield
    finally:
        for number in earlier:
            signal.signal(number, _note)
        sys.unraisablehook = hook
        for timer in timers:
            timer.cancel()
            timer.join()
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if _received and not (deferred and _note in earlier.values()):
            _act({number for number in _received if earlier.get(number) == _DEFAULTS[number]})


def _act(due: set[int]) -> None:
    """Interrupt the enclosing code, or end the process if a fatal signal is `due`."""
    _received.difference_update(due)
    if fatal := due - {signal.SIGINT}:
        with suppress(OSError):  # After SIGHUP there may be no terminal.
            for note in notes(sys.exception()):
                print(f"Note: {note}", file=sys.stderr, flush=True)
        signal.raise_signal(max(fatal))
        raise SystemExit(128 + max(fatal))  # A container's first process outlives the signal.
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt


@contextmanager
def held() -> Iterator[None]:
    """Run no handler of these signals until the block ends, not even a program's own."""
    handlers = {
        number: handler
        for number in _DEFAULTS
        if callable(handler := signal.getsignal(number)) and _in_main_thread()
    }
    waiting: list[tuple[int, FrameType | None]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *arguments: waiting.append(arguments))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in waiting:
            handlers[number](number, frame)


def _note(number: int, frame: FrameType | None) -> None:
    """A signal handler that only records the signal, for `check` to raise later."""
    _received.add(number)


def _raise(number: int, frame: FrameType | None) -> None:
    """A signal handler that records the signal, and raises KeyboardInterrupt."""
    _received.add(number)
    # A worker may get SIGTERM from both its parent and the system. Only Ctrl-C cuts cleaning short.
    if number == signal.SIGINT or not isinstance(sys.exception(), KeyboardInterrupt):
        raise KeyboardInterrupt
