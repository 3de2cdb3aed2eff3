"""Which column plays which part."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, listing, nearest, option, remedy
from mmodels_pymc.readers.tables.counts import holds_counts
from mmodels_pymc.readers.tables.headings import by_stem
from mmodels_pymc.readers.tables.periods import part_of_year
from mmodels_pymc.readers.tables.table import Table, split_names
from mmodels_pymc.readers.tables.table import as_names as as_names

type Given = Mapping[str, list[str]]  # The names that the user gives for each part.

OFFSETS = ("expected", "population", "trials")
# What such columns are often called. These only ever suggest an option, but for `time` in a
# population table, whose periods are then checked against those of the counts.
_HEADINGS = {
    "area": r"fips|geo(?!m)|county|district|munic|ward|region|province|tract|area|code",
    "time": r"^(year|yr|time|period|date|month|week|quarter|ano|año|année|jahr)(?![a-z]{3})",
    "observed": r"death|case|count\b|number|obs|casos|óbitos|value|^n$",
    "population": r"^pop|person|resident|einwohner|poblaci|habitant",
}


def likely(table: Table, role: str) -> str | None:
    """A column whose name suits a part. A code is preferred to a name."""
    pattern = re.compile(_HEADINGS.get(role, "$^"), re.IGNORECASE)
    found = [name for name in table.frame.columns if pattern.search(name)]
    return next((name for name in found if "code" in name.casefold()), next(iter(found), None))


def likely_coordinates(table: Table) -> list[str | None]:
    """The columns whose names suit the east and the north."""
    return [
        next((name for name in table.frame.columns if re.match(pattern, name, re.IGNORECASE)), None)
        for pattern in ("lon|lng|east|x$", "lat|north|y$")
    ]


@dataclass(frozen=True)
class Roles:
    """The columns of a long table by their parts.

    `elsewhere` has the names that it lacks, and that the population table or the map must have.
    The column of `age` is among the `strata` too, since it is read as one until the grid is made.
    """

    area: list[str]
    time: str | None
    outcome: str | None
    observed: str | None
    strata: list[str]
    offsets: dict[str, str]
    coordinates: list[str]
    names: str | None
    elsewhere: dict[str, list[str]]
    age: str | None = None
    has_area: bool = True

    @property
    def numeric(self) -> list[str]:
        """The columns of counts and offsets."""
        return [name for name in (self.observed, *self.offsets.values()) if name]

    @property
    def summed(self) -> list[str]:
        """The strata that the user names as such."""
        return [name for name in self.strata if name != self.age]

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [name for name in (*self.area, self.time, self.outcome, *self.strata) if name]

    def columns(self, table: Table, name: str) -> list[str]:
        """The column with a name, or else those that play the part of that name."""
        parts: dict[str, Sequence[str | None]]
        parts = {
            "area": self.area,
            "time": [self.time],
            "outcome": [self.outcome],
            "age": [self.age],
        }
        found = [table.find(name)] if table.find(name) else parts.get(name.casefold(), [])
        return [column for column in found if column]


def find_roles(
    table: Table,
    given: Given,
    *,
    incidents: bool,
    on_map: Collection[str],
    has_second: bool,
    has_map: bool,
) -> Roles:
    """Find the columns that the user names, and for the other parts those of the same name."""
    ledger, on_map = Ledger(), {name.casefold() for name in on_map}
    found: dict[str, list[str]] = {role: [] for role in given}
    elsewhere: dict[str, list[str]] = {}
    for role, names in given.items():
        for name in split_names(table, names):
            is_mapped = role in (*OFFSETS, "names") and name.strip().casefold() in on_map
            if column := table.find(name):
                found[role].append(column)
            elif is_mapped or (has_second and role in (*OFFSETS, "strata")):
                elsewhere.setdefault(role, []).append(name.strip())
            else:
                ledger.faults.append(lacking(table, name, role))
    taken = [column for role, columns in found.items() if role != "names" for column in columns]
    if twice := [column for column in taken if taken.count(column) > 1]:
        raise InputError(
            f"The column {twice[0]!r} is named for two parts. Give each part its own column."
        )
    if given["trials"] and (rivals := [r for r in OFFSETS[:2] if given[r]]):
        raise InputError(f"With trials, {rivals[0]} would not be used. Leave one out.")
    if given["area"] and given["coordinates"]:
        raise InputError("The coordinates supply the area. Leave one of the two options out.")

    has_area = bool(has_map or given["area"] or given["coordinates"]) or table.find("area") not in (
        None,
        *taken,
    )
    has_area |= not (given["time"] or given["age"] or table.find("time") not in (None, *taken))
    needed = ["area"] * (has_area and not given["coordinates"]) + ["observed"] * (not incidents)
    optional = ["time", "outcome", *(() if given["trials"] else OFFSETS[:2])]
    for role in [role for role in (*needed, *optional) if not given[role]]:
        if (column := table.find(role)) is not None and column not in taken:
            found[role] = [column]
        elif role in needed:
            ledger.faults.append(lacking(table, role, role))
    for role in ("time", "outcome", "age", "observed", "names", *OFFSETS):
        if len(found[role]) > 1:
            each = ", or one for each of the count columns" if role in OFFSETS else ""
            ledger.faults.append(f"{role} must name one column{each}, not {listing(found[role])}.")
    if given["coordinates"] and len(found["coordinates"]) != 2 and not ledger.faults:
        text = "coordinates must name two columns, east and then north, as in"
        ledger.faults.append(remedy(text, coordinates=["lon", "lat"]))
    if ledger.faults and not has_area and likely(table, "area"):
        ledger.faults.insert(0, lacking(table, "area", "area"))
    if not found["observed"] and not given["observed"] and not incidents:
        ledger.faults += _if_wide(
            table, [*taken, *found["area"]], bool(found["area"] or given["area"])
        )
    ledger.refuse_faults()
    one = {role: next(iter(columns), None) for role, columns in found.items()}
    offsets = {role: found[role][0] for role in OFFSETS if found[role]}
    return Roles(
        found["area"], one["time"], one["outcome"], one["observed"],
        [*found["age"], *found["strata"]], offsets, found["coordinates"], one["names"], elsewhere,
        one["age"], has_area,
    )  # fmt: skip


def _if_wide(table: Table, taken: list[str], has_area: bool) -> list[str]:
    """Offer the axis that the columns seem to run over, where none of them is named as counts."""
    free = table.frame.columns.drop_duplicates(keep=False).difference(taken, sort=False)
    counts = [name for name in free if holds_counts(table, name)]
    if len(counts) < 2 or by_stem(counts) or (likely(table, "observed") and len(counts) < 6):
        return []
    if max(map(len, by_stem(counts, "age").values()), default=0) > 1:
        return [remedy("If each age group has a column of counts, use", wide="age")]
    if sum(map(bool, map(part_of_year, counts))) > 1 or (has_area and len(counts) >= 12):
        text = "If each month, week or quarter has a column of counts, beside one of years, use"
        return [remedy(text, wide="time", time=likely(table, "time") or ...)]
    return [] if has_area else [remedy("If each area has a column of counts, use", wide="area")]


def lacking(table: Table, name: str, role: str) -> str:
    """Say that a column is not there, and offer the option that the table's shape suggests."""
    headings, problem = list(table.frame.columns), table.lacks(name)
    if table.find(name):
        problem = f"{role} must name a column of its own."
    guess = likely(table, role) if name == role else None
    guess = guess or nearest(name, headings)
    numbers = pd.to_numeric(pd.Series(headings, dtype=object), errors="coerce")
    if numbers.notna().sum() > max(map(len, by_stem(headings).values()), default=0):
        leading = ["area", "observed", "time"][: len(headings)]
        return remedy(f"{problem} If it has no header, name its columns, as in", columns=leading)
    if name == role == "observed" and not guess and by_stem(headings):
        return remedy(f"{problem} If each period has a column of counts, use", wide="time")
    east, north = likely_coordinates(table)
    if name == role == "area" and east and north:
        text = f"{problem} Name it with {option(area=guess or ...)}, or place incidents with"
        return remedy(text, incidents=True, coordinates=[east, north])
    if name == role == "observed":
        text = f"{problem} If each row is one case, use {option(incidents=True)}. Otherwise name"
        if not guess:
            text = (
                f"{problem} Name the counts with {option(observed=...)}. If each row is one case,"
            )
            return remedy(f"{text} use", incidents=True)
        return remedy(f"{text} the counts with", observed=guess)
    return remedy(f"{problem} Name the right one with", **{role: guess or ...})


def no_offset(table: Table, rates: bool, hint: str | None = None) -> str:
    """Say that there is nothing to set the counts against. `hint` may name the population."""
    problem = (
        f"{option(rates=True)} needs a population."
        if rates
        else f"{table.name} has no column 'expected' or 'population'. Its columns are: "
        f"{listing(table.frame.columns, 20)}."
    )
    expected = "" if rates else f"{option(expected=...)} or "
    if guess := hint or likely(table, "population"):
        text = (
            f"Give a second table with {option(population_table=...)}, or name it with {expected}"
        )
        return remedy(f"{problem} {text.strip()}", population=guess)
    text = f"Name a column with {expected}{option(population=...)}, or give a second table with"
    return remedy(f"{problem} {text}", population_table="population.csv")
