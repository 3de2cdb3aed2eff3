"""Settings that suit a process which runs one command and ends. A library may not make them."""

import atexit
import gc
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


def take_over(arguments: Sequence[str]) -> None:
    """Spare the command some work that nothing needs."""
    # Imports make a million lasting objects, which the collector would search again and again, and
    # once more on the way out.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    if "run" not in arguments:
        sys.meta_path[:] = [_WithoutDask if x is PathFinder else x for x in sys.meta_path]


class _WithoutDask(PathFinder):
    """Only a study uses Dask. Where it is installed, xarray imports all of it to write a file."""

    @classmethod
    def find_spec(cls, fullname: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, *arguments, **options)
