"""The cores and the memory that this process may really use.

A container or a batch job is held to less than the machine has. On Linux its limits are those of
its control group, of either version, and of every group above that. `loky.cpu_count` reads only the
topmost group and ignores SLURM, so it would overcount in a step of a job.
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
_BLAS_LOCK, _BLAS_LIMITS, _BLAS_HOLDERS = threading.Lock(), ExitStack(), set[object]()

ROOT = Path("/")
_M_ARENA_MAX = -8


def cores() -> int:
    """Count the usable cores: the least of the affinity, SLURM's allocation and any CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    found = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        found.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match _words(*(group / file for file in files)):
                case [quota, period] if quota.isdigit():  # No limit is written as "max" or as -1.
                    found.append(math.ceil(int(quota) / int(period)))
    return max(1, min(found))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread within a block.

    The setting belongs to the whole process. So where blocks in several threads overlap, the last
    to end restores what the first one found.
    """
    with _BLAS_LOCK:
        _BLAS_LIMITS.enter_context(threadpool_limits(1, user_api="blas"))
        _BLAS_HOLDERS.add(holder := object())
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_HOLDERS.remove(holder)
            if not _BLAS_HOLDERS:
                _BLAS_LIMITS.close()


def free_memory() -> int:
    """The bytes of memory that can still be used. Cached files give way, so they count as free."""
    found = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, usage, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            if (most := "".join(_words(group / limit))).isdigit():
                words = _words(group / "memory.stat")
                stat = dict(zip(words[::2], map(int, words[1::2]), strict=False))
                cached = sum(stat.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
                used = sum(map(int, _words(group / usage))) - cached
                found.append(int(most) - max(0, used))
    return max(0, min(found))


def free_addresses() -> tuple[float, float]:
    """The bytes left under `ulimit -v`, which counts mapped files, and under `ulimit -d`."""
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
    """Yield the folders of this process's control group for a controller, and of its parents."""
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = ROOT / "sys/fs/cgroup" / (controller if controllers else "")
                own = Path(path.lstrip("/"))
                yield from (mount / part for part in (own, *own.parents))


def _words(*files: Path) -> list[str]:
    """Return the words in some system files. A file that cannot be read has none."""
    with suppress(OSError, ValueError):
        return [word for file in files for word in file.read_text(encoding="utf-8").split()]
    return []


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
