"""Ctrl-C that cannot be lost.

Python raises KeyboardInterrupt wherever it happens to be. In a finaliser that is printed and
forgotten, and native libraries may turn it into an error of their own.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_pressed = threading.Event()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def check() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed inside `watched`, and has had no effect."""
    if _pressed.is_set() and _in_main_thread():
        raise KeyboardInterrupt


@contextmanager
def watched(*, deferred: bool = False) -> Iterator[None]:
    """End the block with KeyboardInterrupt if Ctrl-C is pressed during it.

    If `deferred`, it is raised only by `check` or at the end. A program's own handler is respected.
    """
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if not _in_main_thread() or handler not in (signal.default_int_handler, _raise, _note):
        yield
        return
    timers: list[threading.Timer] = []

    def press_again(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is not KeyboardInterrupt:
            hook(lost)
            return
        _pressed.set()
        timers.append(threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]))
        timers[-1].start()

    try:
        signal.signal(signal.SIGINT, _note if deferred else _raise)
        sys.unraisablehook = press_again
        yield
    finally:
        signal.signal(signal.SIGINT, _note)
        sys.unraisablehook = hook
        for timer in timers:
            timer.cancel()
            timer.join()
        signal.signal(signal.SIGINT, handler)
        if _pressed.is_set():
            _pressed.clear()
            if not isinstance(sys.exception(), KeyboardInterrupt):
                raise KeyboardInterrupt


def _note(number: int, frame: FrameType | None) -> None:
    _pressed.set()


def _raise(number: int, frame: FrameType | None) -> None:
    _pressed.set()
    raise KeyboardInterrupt
