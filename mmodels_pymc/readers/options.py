"""The options of `read_data` that concern the tables, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.timeline import STEPS, WEEKS
from mmodels_pymc.errors import InputError, option, remedy, unknown
from mmodels_pymc.readers.tables.counts import Ranges, stated_range, stated_ranges
from mmodels_pymc.readers.tables.roles import OFFSETS, Given, as_names
from mmodels_pymc.readers.tables.selection import Condition, conditions

_PARTS = ("area", "time", "outcome", "observed", *OFFSETS, "strata", "coordinates", "names", "age")
_SWITCHES = (
    "rates", "cumulative", "incidents", "symmetrise", "link_islands", "drop_empty_areas",
    "drop_unmatched", "join_polygons", "weighted",
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    """As `read_data` describes them. `given` has the names of columns, by their parts."""

    counts: object
    population_table: object
    reference_rates: object
    given: Given
    columns: list[str]
    chosen: list[Condition]
    suppressed: Ranges
    absent: tuple[float, float] | None
    blank: tuple[float, float] | None
    rates: bool
    wide: str | None
    cumulative: bool
    incidents: bool
    crs: object
    step: str | None
    period_order: object
    calendar: Calendar
    decimal: str | None
    encoding: str | None
    sheet: str | None

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "Options":
        """Read the arguments of `read_data`."""
        _check(arguments)
        columns = [x.strip() for name in as_names(arguments["columns"]) for x in name.split(",")]
        given = {part: as_names(arguments[part]) for part in _PARTS}
        # In SaTScan's case file, rows add up and absent ones are zero.
        is_cases = bool(columns) and Path(str(arguments["counts"])[-99:]).suffix.lower() == ".cas"
        incidents = arguments["incidents"] or is_cases or bool(given["coordinates"])
        if incidents and not given["observed"] and "observed" in columns:
            given["observed"] = ["observed"]
        calendar = Calendar(arguments["day_first"], arguments["weeks"], arguments["step"])
        own = {
            "given": given,
            "columns": columns,
            "calendar": calendar,
            "chosen": conditions(arguments["where"], arguments["exclude"], calendar),
            "suppressed": stated_ranges(arguments["suppressed"]),
            "absent": (0, 0) if incidents else None,
            "incidents": incidents,
        }
        for name in ("absent", "blank"):
            if arguments[name] is not None:
                own[name] = stated_range(arguments[name], name, "'zero', 'missing'")
        return cls(**{x.name: {**arguments, **own}[x.name] for x in fields(cls)})

    @property
    def wanted(self) -> list[str]:
        """The names by which a header is known."""
        by_default = ("area", "time", "outcome", "observed", "expected", "population", "strata")
        named = [own or [part] * (part in by_default) for part, own in self.given.items()]
        return [x.strip() for own in named for name in own for x in (name, *name.split(","))]


def _check(arguments: Mapping[str, Any]) -> None:
    for name in (*_SWITCHES, *["day_first"] * (arguments["day_first"] is not None)):
        if not isinstance(arguments[name], bool):
            raise InputError(f"{name} must be true or false, not {arguments[name]!r}.")
    for name, choices in (("wide", ("time", "area", "age")), ("step", STEPS), ("weeks", [*WEEKS])):
        if arguments[name] is not None and arguments[name] not in choices:
            raise unknown(f"value of {name}:", arguments[name], choices)
    if arguments["decimal"] not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {arguments['decimal']!r}.")
    has = {name for name, x in arguments.items() if x is not None and x is not False}
    for first, second in (
        ("trials", "reference_rates"),
        ("incidents", "cumulative"),
        ("coordinates", "cumulative"),
        ("step", "period_order"),
    ):
        if {first, second} <= has:
            raise InputError(f"With {first}, {second} would not be used. Leave one out.")
    if "crs" in has and not has & {"coordinates", "incidents"}:
        text = f"{option(crs=arguments['crs'])} is for the coordinates of incidents. Name them with"
        raise InputError(remedy(text, coordinates=["x", "y"]))
