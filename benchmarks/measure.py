"""Time whole commands, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Linux starts a process's peak memory at its parent's, so the command gets a small parent.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Timing:
    """A command's wall time in seconds, peak resident memory in GB, and reported figures."""

    wall: float
    memory: float
    figures: dict[str, Any]


def python(*arguments: object, cold: bool = False, source: Path | None = None) -> Timing:
    """Run Python, on the package in the folder `source` if there is one.

    With `cold`, numba and PyTensor start from empty caches.
    """
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as output:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)],
            cwd=source,
            stdout=output,
            stderr=output,
            # Bytecode is cached, as it is for an installed package.
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (empty if cold else {}),
            check=True,
        )
        output.seek(0)
        *lines, last = output.read().splitlines()
    wall, peak, status = map(float, last.split())
    if status not in (0, 3):
        raise RuntimeError("\n".join([f"{arguments} failed:", *lines]))
    figures = next((json.loads(line) for line in lines if line.startswith("{")), {})
    timing = Timing(
        wall,
        peak * (1 if sys.platform == "darwin" else 1024) / 1e9,
        {**figures, "converged": status == 0},
    )
    print(
        f"{wall:7.1f} s {timing.memory:5.2f} GB ",
        *(Path(str(each)).name[:20] for each in arguments),
        flush=True,
    )
    return timing


def fit(
    counts: Path,
    map_file: Path | None,
    *flags: object,
    cold: bool = False,
    source: Path | None = None,
    out: Path | None = None,
) -> Timing:
    """Run the whole `mmodels fit` command. Its results are kept only if there is an `out`."""
    with tempfile.TemporaryDirectory() as scratch:
        out = out or Path(scratch)
        timing = python(
            "-m",
            "mmodels_pymc",
            "fit",
            counts,
            *(["--map", map_file] if map_file else []),
            *flags,
            "--out",
            out,
            "--quiet",
            cold=cold,
            source=source,
        )
        record = json.loads((out / "fit.json").read_text())
        megabytes = (out / "fit.nc").stat().st_size / 1e6
    timing.figures.update(
        record["diagnostics"],
        ess=record["diagnostics"]["min_ess_bulk"],
        sample=record["seconds"]["sample"],
        megabytes=megabytes,
    )
    return timing
