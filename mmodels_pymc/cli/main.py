"""The `mmodels` command. Imports wait until a command needs them, so that help is instant."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.options import DATA, MODEL, QUIET, SAMPLING, given, with_flags
from mmodels_pymc.errors import ConvergenceWarning, InputError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(mm.__version__, prog_name="mmodels")
def mmodels() -> None:
    """Bayesian mapping of disease and crime.

    Exit status: 0 done, 2 bad input, 3 written but not converged, 130 interrupted.
    """


@mmodels.command()
@click.argument("counts")
@with_flags(DATA)
def check(counts: str, **flags: Any) -> None:
    """Read, validate and describe the data, without sampling."""
    from mmodels_pymc.data.dataset import overview

    data = mm.read_data(counts, **given(DATA, flags))
    click.echo(overview(data))
    if flags["map"] is None:
        _print_notes(["No map was given, so every area is an island. Give one with --map."])
    _print_notes(data.notes)


@mmodels.command()
@click.argument("counts")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@click.option("--model", metavar="FILE", help="A TOML file of model options. Flags override it.")
@with_flags(MODEL, SAMPLING, QUIET, DATA)
def fit(counts: str, out: str, model: str | None, quiet: bool, **flags: Any) -> int:
    """Fit one model, and write its draws, tables and report."""
    from mmodels_pymc.data.files import read_toml

    options = read_toml(model, "model file") if model else {}
    if options.keys() == {"model"} and isinstance(options["model"], dict):
        options = options["model"]
    specification = mm.Model.from_dict(options | given(MODEL, flags))
    data = mm.read_data(counts, **given(DATA, flags))
    return _finish(_fit(specification, data, out, quiet, **given(SAMPLING, flags)), out, quiet)


@mmodels.command()
@click.option(
    "--out",
    default="out/demo",
    metavar="DIR",
    show_default=True,
    help="The folder for the results.",
)
@with_flags(QUIET)
def demo(out: str, quiet: bool) -> int:
    """Fit the simulated example that ships with the package."""
    from mmodels_pymc.plots.figures import Figures
    from mmodels_pymc.results.writing import replacing

    result = _fit(mm.Model(), mm.datasets.simulated(), out, quiet, seed=1)
    with replacing(Path(out) / "risks.png") as scratch:
        Figures(result, _in_pyplot=False).risks().savefig(scratch, dpi=110)
    return _finish(result, out, quiet)


@mmodels.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Write report.html again from fit.nc."""
    path = Path(os.path.expanduser(folder))
    target = (path if path.is_dir() else path.parent) / "report.html"
    mm.load(folder).report(target)
    click.echo(f"Wrote {target}")


@mmodels.command()
@click.argument("study", metavar="STUDY.toml")
@click.option(
    "--out", required=True, metavar="DIR", help="The folder for the fits and comparison.csv."
)
@click.option("--workers", default=1, show_default=True, help="Local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on instead.")
@with_flags(QUIET)
def run(study: str, out: str, workers: int, scheduler: str | None, quiet: bool) -> int:
    """Fit a grid of models. A rerun keeps the finished fits."""
    table = mm.run_study(study, out, workers=workers, scheduler=scheduler, progress=not quiet)
    if not quiet:
        name_and_grid = table.columns[: table.columns.get_loc("status")]
        shown = table[[*name_and_grid, "dic", "waic", "ls", "delta_ls", "delta_ls_se", "status"]]
        click.echo(shown.to_string(index=False, float_format="{:.1f}".format))
    for row in table[table["status"] != "converged"].itertuples():
        click.echo(
            f"{row.name}: "
            f"{row.error if row.status == 'failed' else 'not converged; see its fit.json.'}",
            err=True,
        )
    return 0 if (table["status"] == "converged").all() else NOT_CONVERGED


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def _fit(model: "mm.Model", data: "mm.Data", out: str, quiet: bool, **sampling: Any) -> "mm.Fit":
    from mmodels_pymc.results.writing import check_folder

    check_folder(out)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = model.fit(data, progress=not quiet, **sampling)
    result.write(out)
    return result


def _finish(result: "mm.Fit", out: str, quiet: bool) -> int:
    from mmodels_pymc.plots.findings import cautions

    _print_notes(result.notes)
    if not quiet:
        click.echo(f"{result.model}\n\n{result._table()}\n\n{result.criteria}")
    diagnostics = result.diagnostics
    if not quiet or not diagnostics.converged or diagnostics.divergences:
        click.echo(diagnostics, err=quiet or not diagnostics.converged)
    for caution in cautions(result):
        click.echo(f"Caution: {caution}", err=True)
    if not quiet:
        click.echo(f"Open {Path(out) / 'report.html'} to see the results.")
    return 0 if diagnostics.converged else NOT_CONVERGED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # A legacy console cannot print Greek letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return mmodels.main(arguments, "mmodels", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        if "unexpected extra argument" in error.message:
            hint = "Join a list with commas, as in --covariates a,b. Quote a name that has spaces."
            click.echo(hint, err=True)
        return BAD_INPUT
    except (InputError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        _print_notes(getattr(error, "__notes__", ()))
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. Earlier results are as they were.", err=True)
        return INTERRUPTED
