"""The command that reads and describes data."""

from typing import Any

import click

from mmodels_pymc.cli.data_flags import DATA, HOLD_OUT, data_from
from mmodels_pymc.cli.options import LIST, print_notes, with_flags


@click.command()
@click.argument("counts")
@with_flags({"--covariates": {**LIST, "help": "Columns to check as covariates."}}, DATA, HOLD_OUT)
def check(counts: str, covariates: tuple[str, ...], **flags: Any) -> None:
    """Read, validate and describe the data, without sampling."""
    from mmodels_pymc.data.covariates import faults_in_columns, faults_in_covariates
    from mmodels_pymc.data.explore import overview
    from mmodels_pymc.data.grid import ledger_of
    from mmodels_pymc.data.ledger import Faults

    names = [name.strip() for own in covariates for name in own.split(",")]
    try:
        data = data_from(counts, flags)
    except Faults as error:
        raise Faults("\n".join([str(error), *faults_in_columns(error.columns, names)])) from error
    if faults := faults_in_covariates(data, names):
        raise Faults("\n".join(faults))
    click.echo(overview(data))
    # The ledger describes the file. Without it the output depends only on the data, so two runs
    # can be compared with diff.
    if not data.has_values:
        click.echo(ledger_of(data), err=True)
    if flags["map"] is None and data.has_area:
        print_notes(["No map was given, so every area is an island. Give one with --map"])
    print_notes(data.notes)
