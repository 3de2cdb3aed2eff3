"""What the commands share: groups of flags, the printing of notes, and exit statuses.

A flag that is not given keeps the library's default.
"""

from collections.abc import Callable, Iterable
from typing import Any

import click

from mmodels_pymc.errors import worded, working_in

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

type Flags = dict[str, dict[str, Any]]
SWITCH = {"is_flag": True, "default": None}
LIST = {"metavar": "A,B", "multiple": True}
# Each value of these may be one column with a comma in its name, so read_data does the splitting.
_COLUMN_LISTS = (
    "observed", "expected", "population", "trials", "strata", "value", "standard_error", "variance",
)  # fmt: skip


def pairs(metavar: str, text: str, *, lists: bool = False) -> dict[str, Any]:
    """A flag that builds a dict from KEY=VALUE. With `lists`, a key may have several values.

    A value with no "=" is the whole option, such as a file, and the last one counts. A flag of
    `lists` takes one only if its metavar names a FILE.
    """

    def read(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> object:
        bare = [value for value in values if "=" not in value]
        if bare and ((lists and "FILE" not in metavar) or len(bare) < len(values)):
            raise click.BadParameter(f"write {metavar.split('|')[-1]}, not {bare[0]!r}.")
        if bare or not values:
            return bare[-1] if bare else None
        found: dict[str, list[str]] = {}
        for key, own in (value.split("=", 1) for value in values):
            found.setdefault(key, []).append(own)
            if not lists and own != found[key][0]:
                raise click.BadParameter(
                    f"{key!r} is given both {found[key][0]!r} and {own!r}. Keep one."
                )
        return found if lists else {key: own[0] for key, own in found.items()}

    return {"metavar": metavar, "multiple": True, "callback": read, "help": text}


def choice(names: str, text: str) -> dict[str, Any]:
    """A flag whose value the library checks, so that Python gives the same message."""
    return {"metavar": names, "help": text}


QUIET: Flags = {"--quiet": {"is_flag": True, "help": "Print only notes and problems."}}


def with_flags[F: Callable[..., Any]](*groups: Flags) -> Callable[[F], F]:
    """Add groups of flags to a command, whose messages then name flags."""

    def decorate(command: F) -> F:
        command = working_in("flags")(command)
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


def print_notes(notes: Iterable[str]) -> None:
    """Print notes to standard error."""
    for note in notes:
        click.echo(f"Note: {worded(note)}", err=True)
