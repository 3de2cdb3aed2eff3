"""Share the compiling of the first fit after installing with a second process.

numba compiles one function at a time in a process. The second one takes the slowest kernels that
nearly every fit needs, and leaves their code in the cache. The fit never waits for it: a kernel
that is not yet there is compiled as usual.
"""

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache

import numpy as np

from mmodels_pymc import native, resources
from mmodels_pymc.inference.chain_statistics import chain_statistics
from mmodels_pymc.inference.settings import Settings

_LEAST_MEMORY = 2 * 10**9  # bytes. The second process must not take any that the fit needs.


def start_if_first(settings: Settings) -> None:
    """Start compiling in the background, if this is the first fit since installing or upgrading.

    Only a fit by NUTS does so, and only if it has a core and some memory to spare.
    """
    is_suited = settings.method == "nuts" and settings.on_tape and settings.threads > 1
    if is_suited and not native.has_code(chain_statistics):
        _start()


@cache
def _start() -> None:
    """Run this module in a process that ends with this one, at the latest."""
    # Where Python is embedded, as in a GIS, the executable may be the host application.
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    if not is_python or resources.cores() < 2 or resources.free_memory() < _LEAST_MEMORY:
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        threading.Thread(target=process.wait, daemon=True).start()
        atexit.register(process.kill)


def compile_kernels() -> None:
    """Compile and keep the numerical loops of the gradient, then of R-hat, then of the report.

    That is the order in which a fit needs them. Some are compiled by a call on made-up draws.
    """
    from mmodels_pymc.inference.nuts import callbacks
    from mmodels_pymc.inference.tape import machine, routines
    from mmodels_pymc.results.estimates import order_statistics

    for routine in (routines.gaussian_modes, routines.sparse_map, routines.gaussian_modes_pullback):
        machine.compiled(routine)
    callbacks.compiled()
    draws = np.random.default_rng(0).random((2, 100), dtype=np.float32)
    chain_statistics(draws)
    order_statistics.of_comparisons(draws, draws, (np.arange(2), np.arange(2)), True, 0.0, [0.5])
    order_statistics.of_ranks(draws, 1, [0.5])


if __name__ == "__main__":
    compile_kernels()
