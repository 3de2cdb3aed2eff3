"""The flags that say how to read the table and the map."""

import re
from typing import Any

import click

import mmodels_pymc as mm
from mmodels_pymc.cli.options import LIST, SWITCH, Flags, choice, given, pairs

DATA: Flags = {
    "--map": {"metavar": "FILE", "help": "Polygons, or a neighbour file."},
    "--area": {
        "metavar": "COLUMN",
        "help": "Or A,B. Each column defaults to the one of its own name.",
    },
    "--time": {"metavar": "COLUMN", "help": "Or YEAR,WEEK: a year with a week, month or quarter."},
    "--outcome": {"metavar": "COLUMN", "help": "Or A,B: an outcome for each combination."},
    "--age": {"metavar": "COLUMN", "help": "Age groups to keep as an axis. It has no default."},
    "--observed": {**LIST, "help": "The counts: one column, or one for each outcome."},
    "--expected": LIST,
    "--population": LIST,
    "--rates": {**SWITCH, "help": "Report rates per person, standardised over any strata."},
    "--trials": {**LIST, "help": "The binomial denominator, in place of a population."},
    "--value": {**LIST, "help": "Values that are not counts, such as a survey's estimates."},
    "--standard-error": {**LIST, "help": "The standard error of each value."},
    "--variance": {**LIST, "help": "The variance of each value, in place of its standard error."},
    "--strata": {**LIST, "help": "Columns to standardise over, such as age and sex."},
    "--reference-rates": {"metavar": "FILE", "help": "The strata with their rate per person."},
    "--suppressed": choice("RANGE", "What a marker stands for: 1-9, 0, missing, or X=1-4,-=0."),
    "--absent": choice("zero|missing|RANGE", "What an absent row means."),
    "--blank": choice("zero|missing|RANGE", "What an empty count means. [missing]"),
    "--where": pairs("COLUMN=VALUE", "Keep these rows: A, A,B or a range A..B.", lists=True),
    "--exclude": pairs("COLUMN=VALUE", "Drop these rows.", lists=True),
    "--columns": {**LIST, "help": "Names for the leading columns of a file with no header."},
    "--wide": choice("time|area|age", "The axis that the count columns run over."),
    "--cumulative": {**SWITCH, "help": "The counts are running totals."},
    "--population-table": {"metavar": "FILE", "help": "Populations and covariates."},
    "--incidents": {**SWITCH, "help": "Each row is one case."},
    "--coordinates": {"metavar": "X,Y", "help": "The columns that place each incident."},
    "--crs": {"metavar": "SYSTEM", "help": "Their system, such as EPSG:27700. [degrees]"},
    "--step": choice("day|week|month|quarter|year", "Gather dates into these periods."),
    "--weeks": choice("iso|mmwr", "Weeks from Monday, or from Sunday as the CDC's are. [iso]"),
    "--names": {"metavar": "COLUMN", "help": "What to show people in place of codes."},
    "--recode": pairs("FILE|OLD=NEW", "Areas that were renamed or merged."),
    "--parts": pairs("FILE|WHOLE=A,B", "Areas whose counts are sums of others.", lists=True),
    "--period-order": {
        **LIST,
        "help": "The periods in order, if their labels do not tell.",
    },
    "--day-first/--month-first": {
        "default": None,
        "help": "How to read a date such as 01/02/2020.",
    },
    "--decimal": {"metavar": ".|,", "help": "The decimal mark, if the table does not tell."},
    "--encoding": {"metavar": "NAME", "help": "The code page of a text file that is not UTF-8."},
    "--sheet": {"metavar": "NAME", "help": "The sheet, layer or data frame of the table."},
    "--map-id": {"metavar": "COLUMN", "help": "The map's column of labels, or A,B."},
    "--map-where": pairs("COLUMN=VALUE", "Keep these polygons.", lists=True),
    "--join-polygons": {**SWITCH, "help": "Join any polygons that share a label."},
    "--drop-unmatched": {**SWITCH, "help": "Drop rows whose area is not on the map."},
    "--map-layer": {"metavar": "NAME", "help": "The layer of a map file."},
    "--map-order": {
        "metavar": "FILE",
        "help": "The areas, one a line, as a neighbour file numbers them.",
    },
    "--contiguity": choice("queen|rook", "Whether a shared corner makes neighbours. [queen]"),
    "--neighbour-order": {"type": int, "help": "With 2, link neighbours of neighbours too. [1]"},
    "--tolerance": {
        "type": float,
        "help": "The widest gap between neighbours, in the map's units.",
    },
    "--weighted": {**SWITCH, "help": "Keep the weights of the neighbours."},
    "--symmetrise": {**SWITCH, "help": "Make one-way links mutual, and average unequal weights."},
    "--link-islands": {**SWITCH, "help": "Link each island to its nearest area."},
    "--drop-empty-areas": {**SWITCH, "help": "Drop the map's areas that have no rows."},
}


def _cells(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[dict[str, str]]:
    """Read each --hold-out as a dict. A comma starts another key only if "=" follows."""
    found = []
    for value in values:
        parts = [part.partition("=") for part in re.split("[,;](?=[^,;=]+=)", value)]
        found.append({key.strip(): levels for key, sign, levels in parts if sign})
        if len(found[-1]) < len(parts):
            raise click.BadParameter(f"write KEY=VALUE, with each key once, not {value!r}.")
    return found


HOLD_OUT: Flags = {
    "--hold-out": {
        "metavar": "KEY=VALUE",
        "multiple": True,
        "callback": _cells,
        "help": "Keep these counts out of the fit: time=2020-03.. or area=A,B,time=2020.. "
        "Repeat it for a union.",
    }
}


def data_from(counts: str, flags: dict[str, Any]) -> "mm.Data":
    """Read the data as the flags of `DATA` say, and hold out the cells of --hold-out."""
    data = mm.read_data(counts, **given(DATA, flags))
    return data.hold_out(*flags["hold_out"]) if flags["hold_out"] else data
