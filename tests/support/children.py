"""Child processes in which the machine really fails. They fork from one that has the imports."""

import ctypes
import multiprocessing
import os
import platform
import signal
import struct
import sys

import pytest

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits")
_IMPORTED = [
    "tests.conftest",
    "tests.support.finished_fit",
    "mmodels_pymc.report.of_fit",
    "dask.array",
]


def run(function, *arguments):
    """Call a function in a child. Return its exit status, and what it printed to standard error."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_IMPORTED)
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_start, args=(writer, function, arguments))
    child.start()
    writer.close()
    try:
        with reader, open(reader.fileno(), encoding="utf-8", closefd=False) as printed:
            text = printed.read()
        child.join()
    finally:
        child.kill()
    return child.exitcode, text


def _start(writer, function, arguments):
    os.dup2(writer.fileno(), 2)
    sys.stderr = os.fdopen(2, "w", 1, "utf-8", closefd=False)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    sys.exit(function(*arguments))


def limit_files(size):
    """Make any write beyond this many bytes of a file fail. None lifts the limit."""
    import resource

    most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.setrlimit(resource.RLIMIT_FSIZE, (most if size is None else size, most))


def heed_permissions():
    """Give up root's right to write anywhere. The user stays, and so can still read the code."""
    header, capabilities = struct.pack("Ii", 0x20080522, 0), bytes(24)
    assert ctypes.CDLL(None).capset(header, capabilities) == 0
    assert ctypes.CDLL(None).prctl(38, 1, 0, 0, 0) == 0  # Nor does a new program regain it.


def refuse_flock(code):
    """Have the kernel answer every `flock` with this error, as some network disks do."""
    flock = {"x86_64": 73, "aarch64": 32}[platform.machine()]
    # A seccomp filter: load the call's number, and give the error if it is flock's.
    steps = [(0x20, 0, 0, 0), (0x15, 0, 1, flock), (6, 0, 0, 0x50000 | code), (6, 0, 0, 0x7FFF0000)]
    rules = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    libc = ctypes.CDLL(None)
    assert libc.prctl(38, 1, 0, 0, 0) == 0
    assert libc.prctl(22, 2, struct.pack("HP", len(steps), ctypes.addressof(rules)), 0, 0) == 0
