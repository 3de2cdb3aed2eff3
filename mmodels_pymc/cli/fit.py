"""The commands that fit one model and write its results."""

import warnings
from pathlib import Path
from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.data_flags import DATA
from mmodels_pymc.cli.model_flags import MODEL, SAMPLING, with_model_flags
from mmodels_pymc.cli.options import QUIET, given, with_flags
from mmodels_pymc.cli.output import NOT_CONVERGED, print_notes
from mmodels_pymc.errors import ConvergenceWarning, worded


@click.command()
@click.argument("counts")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@click.option("--model", metavar="FILE", help="A TOML file of model options. Flags override it.")
@with_flags(MODEL, SAMPLING, QUIET, DATA)
def fit(counts: str, out: str, model: str | None, quiet: bool, **flags: Any) -> int:
    """Fit one model, and write its draws, tables and report."""
    from mmodels_pymc.readers.files import read_toml

    options = read_toml(model, "model file") if model else {}
    if options.keys() == {"model"} and isinstance(options["model"], dict):
        options = options["model"]
    specification = mm.Model.from_dict(with_model_flags(options, flags))
    data = mm.read_data(counts, **given(DATA, flags))
    result = _fit(specification, data, out, quiet, **given(SAMPLING, flags))
    result.write(out)
    return _finish(result, out, quiet)


@click.command()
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
    from mmodels_pymc.api.folder import write_folder
    from mmodels_pymc.plots.figures import Figures

    def draw(scratch: Path) -> None:
        Figures(result, _in_pyplot=False).risks().savefig(scratch / "risks.png", dpi=110)

    result = _fit(mm.Model(), mm.datasets.simulated(), out, quiet, seed=1)
    write_folder(result, out, {}, also=draw)
    return _finish(result, out, quiet)


@click.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Write report.html again from fit.nc."""
    from mmodels_pymc.report.of_fit import render
    from mmodels_pymc.store.fit_file import located
    from mmodels_pymc.store.writing import replacing

    path = located(folder)
    target = path.with_name("report.html")
    with replacing(target) as scratch:  # Under its lock, no newer fit can arrive meanwhile.
        scratch.write_text(render(mm.load(path)), encoding="utf-8")
    click.echo(f"Wrote {target}")


@click.command()
@click.argument("folder", metavar="DIR")
def methods(folder: str) -> int:
    """Print a finished fit's methods paragraph, with its references."""
    result = mm.load(folder)
    click.echo(result.methods())
    return 0 if result.diagnostics.converged else NOT_CONVERGED


def _fit(model: "mm.Model", data: "mm.Data", out: str, quiet: bool, **sampling: Any) -> "mm.Fit":
    from mmodels_pymc.store.writing import check_folder

    check_folder(out)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return model.fit(data, progress=not quiet, **sampling)


def _finish(result: "mm.Fit", out: str, quiet: bool) -> int:
    from mmodels_pymc.results.footnotes import footnotes

    print_notes(result.notes)
    if not quiet:
        click.echo(f"{result.model}\n\n{result._table()}\n")
        click.echo("\n".join([*footnotes(result), str(result.criteria)]))
    diagnostics = result.diagnostics
    if not quiet or not diagnostics.converged or diagnostics.divergences:
        click.echo(worded(str(diagnostics)), err=quiet or not diagnostics.converged)
    for caution in result.cautions:
        click.echo(f"Caution: {caution}", err=True)
    if not quiet:
        click.echo(f"Open {Path(out) / 'report.html'} to see the results.")
    return 0 if diagnostics.converged else NOT_CONVERGED
