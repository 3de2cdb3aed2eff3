"""The command that reads and describes data."""

from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.data_flags import DATA
from mmodels_pymc.cli.options import given, with_flags
from mmodels_pymc.cli.output import print_notes


@click.command()
@click.argument("counts")
@with_flags(DATA)
def check(counts: str, **flags: Any) -> None:
    """Read, validate and describe the data, without sampling."""
    from mmodels_pymc.data.dataset import overview

    data = mm.read_data(counts, **given(DATA, flags))
    click.echo(overview(data))
    if flags["map"] is None:
        print_notes(["No map was given, so every area is an island. Give one with --map."])
    print_notes(data.notes)
