"""The cores and the memory that this process may really use.

A container or a batch job is held to less than the machine has. On Linux its limits are those of
its control group, of either version, and of every group above that.
"""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

_SHARE: ContextVar[int | None] = ContextVar("share", default=None)

ROOT = Path("/")
_M_ARENA_MAX = -8


def cores() -> int:
    """The least of the machine's cores, the affinity, SLURM's allocation and any CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    found = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        found.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit is written as "max" or as -1.
                quota, period = map(int, " ".join(_text(group / f) for f in files).split())
                found += [math.ceil(quota / period)] * (quota > 0)
    return max(1, min(found))


class _BlasLimit:
    """The process has one setting for BLAS's threads, which fits in several threads must share."""

    def __init__(self) -> None:
        self._lock, self._holders, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Hold BLAS to one thread. The last block to end puts back what the first one found."""
        with self._lock:
            self._restore.enter_context(threadpool_limits(1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._restore.close()


one_blas_thread = _BlasLimit()


def free_memory() -> int:
    """The bytes of memory that can still be used. Cached files give way, so they count as free."""
    found = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, usage, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            if (most := _number(group / limit)) is not None:
                used = (_number(group / usage) or 0) - _cached(group, prefix)
                found.append(most - max(0, used))
    return max(0, min(found))


def free_addresses() -> tuple[float, float]:
    """The bytes left under `ulimit -v`, which counts mapped files too, and under `ulimit -d`."""
    if sys.platform != "linux":
        return math.inf, math.inf
    process = psutil.Process()
    used = process.memory_info()

    def left(kind: int, taken: int) -> float:
        limit = process.rlimit(kind)[0]
        return math.inf if limit == psutil.RLIM_INFINITY else max(0, limit - taken)

    return left(psutil.RLIMIT_AS, used.vms), left(psutil.RLIMIT_DATA, used.data)


def spare_addresses() -> None:
    """Under `ulimit -v`, stop glibc from reserving a heap of 64 MB for each new thread."""
    if free_addresses()[0] < math.inf:
        with suppress(AttributeError):  # Another C library has no such setting.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _groups(controller: str) -> Iterator[Path]:
    """The folders that may limit this process. A container shows only the upper ones."""
    with suppress(OSError, ValueError):
        for line in _text(ROOT / "proc/self/cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = ROOT / "sys/fs/cgroup" / (controller if controllers else "")
                own = Path(path.lstrip("/"))
                yield from (mount / part for part in (own, *own.parents))


def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


def _number(file: Path) -> int | None:
    with suppress(OSError, ValueError):
        return int(_text(file))
    return None


def _cached(group: Path, prefix: str) -> int:
    with suppress(OSError, ValueError, KeyError):
        facts = dict(line.split() for line in _text(group / "memory.stat").splitlines())
        return sum(int(facts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return 0


def allowed_cores() -> int:
    """The cores that this process may use, or its share of them inside `sharing`."""
    return _SHARE.get() or cores()


@contextmanager
def sharing(most: int | None) -> Iterator[None]:
    """Hold sampling and summaries to a number of cores, as one of several workers must."""
    token = _SHARE.set(most and min(most, cores()))
    try:
        yield
    finally:
        _SHARE.reset(token)
