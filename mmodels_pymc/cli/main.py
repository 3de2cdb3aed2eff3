"""The `mmodels` command. Imports wait until a command needs them, so that help is instant."""

import sys
from collections.abc import Sequence

import click

import mmodels_pymc as mm
from mmodels_pymc import interrupts
from mmodels_pymc.cli.check import check
from mmodels_pymc.cli.estimate import estimate
from mmodels_pymc.cli.fit import demo, fit, methods, report
from mmodels_pymc.cli.output import BAD_INPUT, INTERRUPTED, print_notes
from mmodels_pymc.cli.process import take_over
from mmodels_pymc.cli.run import run
from mmodels_pymc.cli.tables import compare, table
from mmodels_pymc.errors import InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(mm.__version__, prog_name="mmodels")
def mmodels() -> None:
    """Bayesian mapping of disease and crime.

    Exit status: 0 done, 2 bad input, 3 written but not converged, 130 interrupted.
    """


for _command in (check, fit, demo, report, methods, table, estimate, compare, run):
    mmodels.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:
        take_over(sys.argv[1:])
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
    except (InputError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        print_notes(getattr(error, "__notes__", ()))
        return BAD_INPUT
    except MemoryError as error:
        click.echo(
            "Error: The memory ran out. Reduce --draws or --chains, or fit less data.", err=True
        )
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
