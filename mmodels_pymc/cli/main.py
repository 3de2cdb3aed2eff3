"""The `mmodels` command. Imports wait until a command needs them, so that help is instant."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc import interrupts
from mmodels_pymc.cli.check import check
from mmodels_pymc.cli.fit import demo, extend, fit, methods, report, run
from mmodels_pymc.cli.options import BAD_INPUT, INTERRUPTED, print_notes
from mmodels_pymc.cli.tables import compare, estimate, table
from mmodels_pymc.errors import InputError


@click.group(
    commands=[check, fit, extend, demo, report, methods, table, estimate, compare, run],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(mm.__version__, prog_name="mmodels")
def mmodels() -> None:
    """Bayesian mapping of disease and crime.

    Exit status: 0 done, 2 bad input, 3 written but not converged, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:
        _tune_process(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):  # A legacy console cannot print Greek letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with interrupts.watched():
            return mmodels.main(arguments, "mmodels", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        if "unexpected extra argument" in error.message:
            hint = "Join a list with commas, as in --covariates a,b. Quote a name that has spaces."
            click.echo(hint, err=True)
        return BAD_INPUT
    except (InputError, OSError, MemoryError) as error:
        no_memory = "The memory ran out. Reduce --draws or --chains, or fit less data."
        click.echo(f"Error: {no_memory if isinstance(error, MemoryError) else error}", err=True)
        print_notes(getattr(error, "__notes__", ()))
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt) as error:
        if isinstance(error.__cause__, EOFError):  # click takes any of these for Ctrl-D.
            raise error.__cause__ from None
        click.echo(
            "Interrupted. Earlier results are as they were, unless new ones were complete.",
            err=True,
        )
        print_notes(interrupts.notes(error))
        return INTERRUPTED


def _tune_process(arguments: Sequence[str]) -> None:
    """Make the settings that suit a process which runs one command. A library may not make them."""
    # Imports make a million lasting objects, which the collector would search again and again, and
    # once more on the way out.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    # Arrow's own allocator holds on to what reading a table has freed, which raises the peak.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # nutpie imports ArviZ, and so matplotlib and scipy.stats, for a trace that we do not use.
    _defer("arviz")
    if "run" not in arguments and not any(x.startswith("--scheduler") for x in arguments):
        sys.meta_path[:] = [_WithoutDask if x is PathFinder else x for x in sys.meta_path]


def _defer(name: str) -> None:
    """Let `import name` bind an empty module, which imports the real one when it is first used.

    importlib's LazyLoader would not wait: `inspect` wakes it, by asking every module for its file.
    """
    if name in sys.modules or (spec := find_spec(name)) is None:
        return

    def attribute(wanted: str) -> object:
        if sys.modules.get(name) is empty:
            del sys.modules[name]
        return getattr(import_module(name), wanted)

    empty = sys.modules[name] = module_from_spec(spec)
    vars(empty)["__getattr__"] = attribute


class _WithoutDask(PathFinder):
    """Hides Dask from a command that does not use it. xarray would import it to write a file."""

    @classmethod
    def find_spec(cls, fullname: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, *arguments, **options)
