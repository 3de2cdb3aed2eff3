"""The groups of flags that several commands share.

A flag that is not given keeps the library's default.
"""

from collections.abc import Callable
from typing import Any

import click

type Flags = dict[str, dict[str, Any]]
_SWITCH = {"is_flag": True, "default": None}
_LIST = {"metavar": "A,B", "multiple": True}
# Each value of these may be one column with a comma in its name, so read_data does the splitting.
_COLUMN_LISTS = ("observed", "expected", "population", "strata")


def _choice(names: str, text: str) -> dict[str, Any]:
    # The library checks the value, so that Python and the command line give the same message.
    return {"metavar": names, "help": text}


DATA: Flags = {
    "--map": {"metavar": "FILE", "help": "Polygons, or a neighbour file."},
    "--area": {"metavar": "COLUMN", "help": "Each column defaults to the one of its own name."},
    "--time": {"metavar": "COLUMN"},
    "--outcome": {"metavar": "COLUMN"},
    "--observed": {**_LIST, "help": "The counts: one column, or one for each outcome."},
    "--expected": _LIST,
    "--population": _LIST,
    "--rates": {**_SWITCH, "help": "Use the population as the offset, and report rates."},
    "--strata": {**_LIST, "help": "Columns to standardise over, such as age and sex."},
    "--reference-rates": {"metavar": "FILE", "help": "The strata with their rate per person."},
    "--suppressed": {
        "metavar": "RANGE",
        "help": "What a marker such as * stands for: 1-9, or missing.",
    },
    "--period-order": {
        **_LIST,
        "help": "The periods in order, if their labels do not tell.",
    },
    "--day-first/--month-first": {
        "default": None,
        "help": "How to read a date such as 01/02/2020.",
    },
    "--decimal": {"metavar": ".|,", "help": "The decimal mark, if the table does not tell."},
    "--encoding": {"metavar": "NAME", "help": "The code page of a text file that is not UTF-8."},
    "--sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "--map-id": {"metavar": "COLUMN", "help": "The map's column of labels."},
    "--map-layer": {"metavar": "NAME", "help": "The layer of a map file."},
    "--map-order": {
        "metavar": "FILE",
        "help": "The areas, one a line, as a neighbour file numbers them.",
    },
    "--contiguity": _choice("queen|rook", "Whether a shared corner makes neighbours. [queen]"),
    "--tolerance": {
        "type": float,
        "help": "The widest gap between neighbours, in the map's units.",
    },
    "--symmetrise": {**_SWITCH, "help": "Make one-way links mutual."},
    "--link-islands": {**_SWITCH, "help": "Link each island to its nearest area."},
    "--drop-empty-areas": {**_SWITCH, "help": "Drop the map's areas that have no rows."},
}
MODEL: Flags = {
    "--spatial": _choice("none|iid|icar|pcar|lcar|bym|bym2", "[icar]"),
    "--temporal": _choice("none|iid|linear|rw1|rw2", "[rw1]"),
    "--interaction": _choice("none|linear|I|II|III|IV", "[II]"),
    "--effects": _choice("fixed|random", "The prior on M. [random]"),
    "--covariates": {**_LIST, "help": "Columns to regress on."},
    "--family": _choice("poisson|negative-binomial|normal-poisson", "[poisson]"),
    "--spatial-lag": {**_SWITCH, "help": "Regress on the neighbours' mean crude rate."},
}
SAMPLING: Flags = {
    "--seed": {"type": int},
    "--chains": {"type": int, "help": "[4]"},
    "--draws": {
        "type": int,
        "help": "Draws in each chain. [1,000 kept, from a longer run if need be]",
    },
    "--tune": {"type": int, "help": "Warm-up draws in each chain. [300]"},
    "--target-accept": {"type": float, "help": "Raise it to remove divergences. [0.8]"},
}
QUIET: Flags = {"--quiet": {"is_flag": True, "help": "Print only notes and problems."}}


def with_flags[F: Callable[..., Any]](*groups: Flags) -> Callable[[F], F]:
    """Add groups of flags to a command."""

    def decorate(command: F) -> F:
        for flag, settings in reversed([item for group in groups for item in group.items()]):
            command = click.option(flag, **settings)(command)
        return command

    return decorate


def given(group: Flags, values: dict[str, Any]) -> dict[str, Any]:
    """The flags of a group that the user gave, as keyword arguments."""
    names = (flag.split("/")[0].removeprefix("--").replace("-", "_") for flag in group)
    found = {name: values[name] for name in names if values[name] not in (None, ())}
    return {
        name: ",".join(value) if isinstance(value, tuple) and name not in _COLUMN_LISTS else value
        for name, value in found.items()
    }
