"""The commands that fit one model or a study, and write the results."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.data_flags import DATA, HOLD_OUT, data_from
from mmodels_pymc.cli.model_flags import MODEL, SAMPLING, with_model_flags
from mmodels_pymc.cli.options import (
    NOT_CONVERGED,
    QUIET,
    Flags,
    choice,
    given,
    print_notes,
    with_flags,
)
from mmodels_pymc.errors import ConvergenceWarning, refusal, worded, working_in

_OUT: dict[str, Any] = {"metavar": "DIR", "help": "The folder for the results."}
_SCHEDULER: Flags = {"--scheduler": choice("ADDRESS", "A Dask scheduler to run on instead.")}
_HEADING: Flags = {
    "--title": choice("TEXT", "What the report is about."),
    "--description": choice("TEXT", "A sentence or two beneath the report's title."),
}


@click.command()
@click.argument("counts")
@click.option("--out", required=True, **_OUT)
@click.option("--model", metavar="FILE", help="A TOML file of model options. Flags override it.")
@with_flags(MODEL, SAMPLING, _SCHEDULER, _HEADING, QUIET, DATA, HOLD_OUT)
def fit(counts: str, out: str, model: str | None, quiet: bool, **flags: Any) -> int:
    """Fit one model, and write its draws, tables and report. A stopped fit resumes."""
    from mmodels_pymc.readers.files import read_toml

    options = read_toml(model, "model file") if model else {}
    if options.keys() == {"model"} and isinstance(options["model"], dict):
        options = options["model"]
    specification = mm.Model.from_dict(with_model_flags(options, flags))
    data = data_from(counts, flags)
    with _sampling_into(out):
        sampling = given(SAMPLING | _SCHEDULER, flags)
        result = specification.fit(data, progress=not quiet, **sampling)
        result.write(out, **given(_HEADING, flags))
    return _finish(result, out, quiet)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--draws", default=250, show_default=True, help="More kept draws in each chain.")
@click.option("--out", metavar="DIR", help="The folder for the results. [DIR itself]")
@with_flags(QUIET)
def extend(folder: str, draws: int, out: str | None, quiet: bool) -> int:
    """Add draws to a finished fit, and write its tables and report again."""
    from mmodels_pymc.api.folder import heading_in, write_folder
    from mmodels_pymc.store.fit_file import load_stamp, located

    path = located(folder)
    if out is None and path.name != "fit.nc":
        raise refusal(f"{path.name} is not the fit.nc of a folder of results. Add", out=...)
    with _sampling_into(out := out or str(path.parent)):
        earlier, stamp = mm.load(path), load_stamp(path)
        result = earlier.extend(draws, progress=not quiet)
        earlier.tree.close()
        # A study keeps a fit that has its stamp.
        write_folder(result, out, stamp or {}, heading=heading_in(path.parent))
    return _finish(result, out, quiet)


@click.command()
@click.option("--out", default="out/demo", show_default=True, **_OUT)
@with_flags(QUIET)
def demo(out: str, quiet: bool) -> int:
    """Fit the simulated example that ships with the package."""
    from matplotlib import pyplot

    from mmodels_pymc.api.folder import write_folder

    def draw(scratch: Path) -> None:
        pyplot.switch_backend("agg")  # It needs no screen.
        result.plot.risks().savefig(scratch / "risks.png", dpi=110)
        pyplot.close()

    with _sampling_into(out):
        result = mm.Model().fit(mm.datasets.simulated(), seed=1, progress=not quiet)
        write_folder(result, out, {}, also=draw)
    return _finish(result, out, quiet)


@click.command()
@click.argument("folder", metavar="DIR")
@with_flags(_HEADING)
def report(folder: str, title: str | None, description: str | None) -> None:
    """Write report.html again from fit.nc."""
    from mmodels_pymc.api.folder import heading_in
    from mmodels_pymc.report.heading import heading_of
    from mmodels_pymc.report.of_fit import render
    from mmodels_pymc.store.fit_file import located
    from mmodels_pymc.store.writing import replacing

    path = located(folder)
    target = path.with_name("report.html")
    with replacing(target) as scratch:  # Under its lock, no newer fit can arrive meanwhile.
        heading = heading_in(path.parent) | heading_of(title, description)
        scratch.write_text(render(mm.load(path), **heading), encoding="utf-8")
    click.echo(f"Wrote {target}")


@click.command()
@click.argument("folder", metavar="DIR")
def methods(folder: str) -> int:
    """Print a finished fit's methods paragraph, with its references."""
    result = mm.load(folder)
    click.echo(result.methods())
    return 0 if result.diagnostics.converged else NOT_CONVERGED


@contextmanager
def _sampling_into(out: str) -> Iterator[None]:
    """Check a folder, and keep a checkpoint there until the block has written a fit's results."""
    from mmodels_pymc.inference.checkpoint import resumable
    from mmodels_pymc.store.writing import check_folder

    with (
        resumable(check_folder(out)),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        yield


def _finish(result: "mm.Fit", out: str, quiet: bool) -> int:
    """Print a written fit's summary, diagnostics and cautions, and return the exit status."""
    from mmodels_pymc.api.fit import summary_text
    from mmodels_pymc.results.footnotes import footnotes

    print_notes(result.notes)
    if not quiet:
        click.echo(f"{result.model}\n\n{summary_text(result)}\n")
        click.echo("\n".join([*footnotes(result), str(result.criteria)]))
    diagnostics = result.diagnostics
    if not quiet or not diagnostics.converged or diagnostics.divergences:
        click.echo(worded(str(diagnostics)), err=quiet or not diagnostics.converged)
    for caution in result.cautions:
        click.echo(f"Caution: {caution}", err=True)
    if not quiet:
        click.echo(f"Open {Path(out) / 'report.html'} to see the results.")
    return 0 if diagnostics.converged else NOT_CONVERGED


@click.command()
@click.argument("study", metavar="STUDY.toml")
@click.option(
    "--out", required=True, metavar="DIR", help="The folder for the fits and their comparison."
)
@click.option("--workers", default=1, show_default=True, help="Local processes.")
@with_flags(_SCHEDULER, QUIET)
def run(study: str, out: str, workers: int, scheduler: str | None, quiet: bool) -> int:
    """Fit a grid of models. A rerun keeps the finished fits."""
    from mmodels_pymc.study.run import REPORT

    table = mm.run_study(study, out, workers=workers, scheduler=scheduler, progress=not quiet)
    if not quiet:
        name_and_grid = table.columns[: table.columns.get_loc("status")]
        method = ["method"] if (table["method"] == "laplace").any() else []
        figures = "dic", "waic", "ls", "delta_ls", "delta_ls_se"
        shown = table[[*name_and_grid, *figures, "status", *method]]
        click.echo(shown.to_string(index=False, float_format="{:.1f}".format, na_rep="-"))
    fits_by_caution: dict[str, list[str]] = {}
    for row in table.itertuples():
        if row.status == "failed":
            click.echo(f"{row.name}: {row.error}", err=True)
            continue
        if row.status != "converged":
            click.echo(f"{row.name}: not converged; see its fit.json.", err=True)
        record = Path(out, row.name, "fit.json").expanduser().read_text(encoding="utf-8")
        for text in dict.fromkeys(filter(None, [row.caution, *json.loads(record)["cautions"]])):
            fits_by_caution.setdefault(text, []).append(row.name)
    with working_in("keys"):
        for text, names in fits_by_caution.items():
            click.echo(f"Caution: {', '.join(names)}: {worded(text)}", err=True)
    if not quiet:
        click.echo(f"Open {Path(out) / REPORT} to see the comparison.")
    return 0 if (table["status"] == "converged").all() else NOT_CONVERGED
