"""The command that prints an estimate from a finished fit."""

from typing import TYPE_CHECKING, Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.options import LIST, SWITCH, Flags, choice, given, pairs, with_flags
from mmodels_pymc.cli.tables import keys, print_table
from mmodels_pymc.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

OPTIONS: Flags = {
    "--by": {**LIST, "help": "The axes or columns to keep, or '' for none. [area,time]"},
    "--where": pairs("KEY=VALUE", "The cells to use: a label, a list or a range.", lists=True),
    "--standard": pairs(
        "esp2013|us2000|who2000|study|AGES=WEIGHT", "Standardise directly for age."
    ),
    "--contrast": {
        "nargs": 3,
        "multiple": True,
        "metavar": "KEY LEVEL REFERENCE",
        "help": "Set one level against another. Each may be a list or a range.",
    },
    "--trend": {**SWITCH, "help": "The factor per year."},
    "--relative": {
        "is_flag": False,
        "flag_value": "area",
        "metavar": "[KEY]",
        "help": "Set each level against all together. [area]",
    },
    "--scale": choice("ratio|difference", "That of the last comparison. [ratio]"),
    "--ranks": {**SWITCH, "help": "Print the areas' ranks."},
    "--top": {"type": int, "help": "With --ranks: the places that p_top counts. [10]"},
    "--hotspots": {**SWITCH, "help": "Print only the rows that are surely high."},
    "--fdr": {"type": float, "help": "With --hotspots: the expected share of false ones. [0.05]"},
    "--interval": {"type": float, "help": "The probability of each interval. [0.95]"},
}


@click.command(epilog="Comparisons apply in this order: --contrast, --trend, --relative.")
@click.argument("folder", metavar="DIR")
@click.argument("measure", metavar="MEASURE")
@with_flags(OPTIONS)
def estimate(folder: str, measure: str, **flags: Any) -> int:
    """Print a measure of a finished fit as CSV, such as risk, cases or smr."""
    contrasts, options = flags["contrast"], given(OPTIONS, flags | {"contrast": None})
    for flag, needed in (("top", "ranks"), ("fdr", "hotspots")):
        if flag in options and needed not in options:
            raise InputError(f"--{flag} goes with --{needed}.")
    if "ranks" in options and "hotspots" in options:
        raise InputError("Give --ranks or --hotspots, not both.")
    if "scale" in options and "relative" not in options and (not contrasts or "trend" in options):
        raise InputError("--scale goes with a last comparison that is --contrast or --relative.")
    fit = mm.load(folder)

    def make() -> "pd.DataFrame":
        by = keys(options["by"]) if "by" in options else None
        found = fit.estimate(
            measure, by, where=options.get("where"), standard=options.get("standard")
        )
        table = _table(_compared(found, contrasts, options), options)
        click.echo(table.attrs["definition"], err=True)
        return table

    return print_table(make, {folder: fit})


def _compared(
    found: "mm.Estimate", contrasts: tuple[tuple[str, str, str], ...], options: dict[str, Any]
) -> "mm.Estimate":
    scale = options.get("scale", "ratio")
    for n, (key, level, reference) in enumerate(contrasts, 1):
        is_last = n == len(contrasts) and "relative" not in options
        found = found.contrast(key, level, reference, scale if is_last else "ratio")
    if "trend" in options:
        found = found.trend()
    return found.relative(options["relative"], scale) if "relative" in options else found


def _table(found: "mm.Estimate", options: dict[str, Any]) -> "pd.DataFrame":
    own = {name: options[name] for name in ("top", "fdr", "interval") if name in options}
    if "ranks" in options:
        return found.ranks(**own)
    return found.hotspots(**own) if "hotspots" in options else found.table(**own)
