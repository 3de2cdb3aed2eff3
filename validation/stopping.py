"""Stop a fit by a real signal, at a chosen point of its sampling."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from unittest import mock

from mmodels_pymc.inference.nuts import sampler


@contextmanager
def stopped_after(iterations: int, by: int = signal.SIGINT, run: int = 1) -> Iterator[None]:
    """Send this process a signal, once the chains of the `run`-th run have made some iterations."""
    runs = 0

    @contextmanager
    def progress(total: int, is_wanted: bool) -> Iterator[Callable[[int], None]]:
        nonlocal runs
        runs += 1
        yield lambda done: signal.raise_signal(by) if runs == run and done >= iterations else None

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job has none.
    try:
        with mock.patch.object(sampler, "_progress", progress):
            yield
    finally:
        signal.signal(signal.SIGINT, earlier)
