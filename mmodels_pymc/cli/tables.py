"""The commands that print tables from finished fits."""

import inspect
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.options import (
    LIST,
    NOT_CONVERGED,
    SWITCH,
    Flags,
    choice,
    given,
    pairs,
    print_notes,
    with_flags,
)
from mmodels_pymc.errors import InputError, listing, unknown

if TYPE_CHECKING:
    import pandas as pd


def _keys(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    """Read the flag --by. An empty text gives no keys, and None stands for the default ones."""
    words = (word.strip() for value in values for word in value.split(","))
    return [word for word in words if word] if values else None


_BY = {**LIST, "callback": _keys}
TABLES = (
    "summary", "risks", "spatial", "temporal", "interaction", "effect", "aggregate", "change",
    "ranks", "hotspots", "standardised", "surprises", "correlations", "variability", "rate_ratios",
    "marginal_effects", "predictions", "forecast", "checks", "residual_autocorrelation",
    "cross_validate", "alarms",
)  # fmt: skip
TABLE_FLAGS: Flags = {
    "--interval": {"type": float, "help": "The probability of each interval. [0.95]"},
    "--threshold": {"type": float, "help": "risks: what p_exceed is measured against."},
    "--reference": choice(
        "period|VALUE",
        "risks, hotspots: against the same period's overall risk. effect: against this value of a "
        "lagged column.",
    ),
    "--recorded": {**SWITCH, "help": "risks: those of a recorded case."},
    "--name": choice("TERM", "effect: the term, such as seasonal or area:age."),
    "--by": {**_BY, "help": "aggregate, change, standardised: the axes or columns to keep."},
    "--quantity": choice("risk|cases|excess|unrecorded", "aggregate. [risk]"),
    "--start": choice("PERIOD", "change: the first period."),
    "--end": choice("PERIOD", "change: the second period."),
    "--top": {"type": int, "help": "ranks: the places that p_top counts. surprises: the rows."},
    "--fdr": {"type": float, "help": "hotspots, alarms: the expected false share. [0.05]"},
    "--counts": choice("FILE", "alarms: the new periods, written as the fit's own table was."),
    "--joint": {**SWITCH, "help": "hotspots: in every outcome at once."},
    "--periods": {"type": int, "help": "forecast: how many."},
    "--future": choice("FILE", "forecast: the offsets and covariates of those periods."),
    "--ahead": {"type": int, "help": "cross_validate: the periods forecast from each origin. [1]"},
    "--folds": {"type": int, "help": "cross_validate: the refits. [3]"},
    "--neighbours": {"type": int, "help": "cross_validate: hold out areas, and those this near."},
    "--scheduler": choice("ADDRESS", "cross_validate: a Dask scheduler to fit the folds on."),
    "--standard": choice("esp2013|us2000|who2000|study", "standardised, change, ranks, hotspots."),
}
ESTIMATE_FLAGS: Flags = {
    "--by": {**_BY, "help": "The axes or columns to keep, or '' for none. [area,time]"},
    "--where": pairs("KEY=VALUE", "The cells to use: a label, a list or a range.", lists=True),
    "--standard": pairs(
        "esp2013|us2000|who2000|study|AGES=WEIGHT", "Standardise directly for age."
    ),
    "--at": {"type": float, "metavar": "AGE", "help": "With life-expectancy: the age. [0]"},
    "--before": {"type": float, "metavar": "AGE", "help": "With years-lost: the age. [75]"},
    "--given": pairs("COLUMN=VALUE", "Another value of a covariate, as for attributable."),
    "--contrast": {
        "nargs": 3,
        "multiple": True,
        "metavar": "KEY LEVEL REFERENCE",
        "help": "Set one level against another. Each may be a list or a range.",
    },
    "--inequality": {
        "metavar": "COLUMN",
        "help": "The slope index over a column, or with --scale ratio the relative index.",
    },
    "--trend": {**SWITCH, "help": "The factor per year."},
    "--relative": {
        "is_flag": False,
        "flag_value": "area",
        "metavar": "[KEY]",
        "help": "Set each level against all together. [area]",
    },
    "--scale": choice(
        "ratio|difference",
        "That of the last comparison. [ratio, or for additive values difference]",
    ),
    "--ranks": {**SWITCH, "help": "Print the areas' ranks."},
    "--top": {"type": int, "help": "With --ranks: the places that p_top counts. [10]"},
    "--hotspots": {**SWITCH, "help": "Print only the rows that are surely high."},
    "--fdr": {"type": float, "help": "With --hotspots: the expected share of false ones. [0.05]"},
    "--interval": {"type": float, "help": "The probability of each interval. [0.95]"},
}


@click.command(epilog=f"NAME is one of: {', '.join(TABLES)}.")
@click.argument("folder", metavar="DIR")
@click.argument("which", metavar="NAME")
@with_flags(TABLE_FLAGS)
def table(folder: str, which: str, **flags: Any) -> int:
    """Print a table of a finished fit as CSV."""
    if (name := which.replace("-", "_")) not in TABLES:
        raise unknown("table", which, TABLES)
    make = _cross_validate if name == "cross_validate" else getattr(mm.Fit, name)
    options, (_, *taken) = given(TABLE_FLAGS, flags), inspect.signature(make).parameters.values()
    parameters = {each.name: each for each in taken}
    if name == "effect" and "reference" in options:
        with suppress(ValueError):  # The table refuses any other text.
            options["reference"] = float(options["reference"])
    if extra := [f"--{key}" for key in options if key not in parameters]:
        own = listing(f"--{key}" for key in parameters) or "no flags"
        raise InputError(f"The table {which} takes {own}, and not {listing(extra)}.")
    needed = (key for key, each in parameters.items() if each.default is each.empty)
    if absent := [f"--{key}" for key in needed if key not in options]:
        raise InputError(f"The table {which} needs {listing(absent)}.")
    fit = mm.load(folder)
    return _print_table(lambda: make(fit, **options), {folder: fit})


def _cross_validate(
    fit: "mm.Fit",
    ahead: int | None = None,
    folds: int = 3,
    neighbours: int | None = None,
    scheduler: str | None = None,
) -> "pd.DataFrame":
    return fit.model.cross_validate(
        fit.data,
        ahead,
        folds,
        neighbours=neighbours,
        seed=fit.seed,
        scheduler=scheduler,
        method=fit.method,
    )


@click.command()
@click.argument("folders", metavar="DIR DIR...", nargs=-1, required=True)
@with_flags()
def compare(folders: tuple[str, ...]) -> int:
    """Rank finished fits to the same counts, and print the table as CSV."""
    fits = {folder: mm.load(folder) for folder in folders}
    if len(fits) < 2:
        raise InputError("Give the folders of at least two different fits.")
    return _print_table(lambda: mm.compare(fits).reset_index(), fits)


@click.command(
    epilog="Comparisons apply in this order: --inequality, --contrast, --trend, --relative."
)
@click.argument("folder", metavar="DIR")
@click.argument("measure", metavar="MEASURE")
@with_flags(ESTIMATE_FLAGS)
def estimate(folder: str, measure: str, **flags: Any) -> int:
    """Print a measure of a finished fit as CSV, such as risk, cases or smr."""
    contrasts, options = flags["contrast"], given(ESTIMATE_FLAGS, flags | {"contrast": None})
    for flag, needed in (("top", "ranks"), ("fdr", "hotspots")):
        if flag in options and needed not in options:
            raise InputError(f"--{flag} goes with --{needed}.")
    if "ranks" in options and "hotspots" in options:
        raise InputError("Give --ranks or --hotspots, not both.")
    takes_scale = {"relative", "inequality"} & set(options) or (
        contrasts and "trend" not in options
    )
    if "scale" in options and not takes_scale:
        raise InputError(
            "--scale goes with a last comparison that is --contrast or --relative, or with "
            "--inequality."
        )
    fit = mm.load(folder)

    def make() -> "pd.DataFrame":
        arguments = ("by", "where", "standard", "given", "at", "before")
        found = fit.estimate(measure, **{name: flags[name] for name in arguments})
        found = _compared(found, contrasts, options)
        method = next((name for name in ("ranks", "hotspots") if name in options), "table")
        own = {name: options[name] for name in ("top", "fdr", "interval") if name in options}
        table = getattr(found, method)(**own)
        click.echo(table.attrs["definition"], err=True)
        return table

    return _print_table(make, {folder: fit})


def _compared(
    found: "mm.Estimate", contrasts: tuple[tuple[str, str, str], ...], options: dict[str, Any]
) -> "mm.Estimate":
    """Apply --inequality, --contrast, --trend and --relative in turn.

    --scale is that of the last. With --inequality it is that of all, and by default the difference.
    """
    scale, has_index = options.get("scale"), "inequality" in options
    if has_index:
        scale = scale or "difference"
        found = found.inequality(options["inequality"], scale)
    for n, (key, level, reference) in enumerate(contrasts, 1):
        is_last = n == len(contrasts) and "relative" not in options
        found = found.contrast(key, level, reference, scale if is_last or has_index else None)
    if "trend" in options:
        found = found.trend()
    return found.relative(options["relative"], scale) if "relative" in options else found


def _print_table(make: Callable[[], "pd.DataFrame"], fits: dict[str, "mm.Fit"]) -> int:
    """Print a table, and to standard error whatever casts doubt on it."""
    from mmodels_pymc.store.writing import write_csv

    # To a file or a pipe Windows would write its code page, and lose the letters outside it.
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        write_csv(made := make(), sys.stdout)
    print_notes(made.attrs.get("notes", ()))
    for warning in caught:
        click.echo(f"Caution: {warning.message}", err=True)
    failed = [folder for folder, fit in fits.items() if not fit.diagnostics.converged]
    for folder in failed:
        click.echo(f"The fit in {folder} has not converged, so do not rely on this.", err=True)
    return NOT_CONVERGED if failed else 0
