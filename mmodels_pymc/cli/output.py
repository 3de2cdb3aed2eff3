"""What every command prints, and its exit status."""

from collections.abc import Iterable

import click

from mmodels_pymc.errors import worded

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def print_notes(notes: Iterable[str]) -> None:
    """Print notes to standard error."""
    for note in notes:
        click.echo(f"Note: {worded(note)}", err=True)
