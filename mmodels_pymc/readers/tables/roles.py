"""Find the role of each column of the long table: area, period, count, offset and so on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from mmodels_pymc.errors import InputError, listing, nearest, option, refusal, remedy
from mmodels_pymc.readers.options import ERRORS, OFFSETS, Given, Reading, response
from mmodels_pymc.readers.tables.counts import holds_counts
from mmodels_pymc.readers.tables.headings import by_stem, part_of_year
from mmodels_pymc.readers.tables.table import Table

# What such columns are often called. These only ever suggest an option, but for `time` in a
# population table, whose periods are then checked against those of the counts.
_HEADINGS = {
    "area": r"fips|geo(?!m)|county|district|munic|ward|region|province|tract|area|code",
    "time": r"^(year|yr|time|period|date|month|week|quarter|ano|año|année|jahr)(?![a-z]{3})",
    "observed": r"death|case|count\b|number|obs|casos|óbitos|value|^n$",
    "population": r"^pop|person|resident|einwohner|poblaci|habitant",
    "east": r"^(lon|lng|east|x$)",
    "north": r"^(lat|north|y$)",
}


@dataclass(frozen=True, kw_only=True)
class CountTable(Table):
    """The long table of counts, with the names of the columns that have each role.

    `elsewhere` has the names that it lacks, and that the population table or the map must have.
    The column of `age` is among the `strata` too, since it is read as one until the grid is made.
    """

    area: list[str]
    time: str | None
    outcome: str | None
    age: str | None
    strata: list[str]
    observed: str  # Of counts; or of values, if it `has_values`.
    has_values: bool
    errors: dict[str, str]  # The standard errors or the variances of the values, if it has any.
    offsets: dict[str, str]
    coordinates: list[str]
    names: str | None
    elsewhere: Given
    has_area: bool
    is_list: bool  # Whether each row is one case.

    @property
    def numeric(self) -> list[str]:
        """The columns of counts or values, and of their errors and offsets."""
        return [self.observed, *self.errors.values(), *self.offsets.values()]

    @property
    def summed(self) -> list[str]:
        """The columns of strata, without that of the axis of ages."""
        return [name for name in self.strata if name != self.age]

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [name for name in (*self.area, self.time, self.outcome, *self.strata) if name]

    def columns_for(self, name: str) -> list[str]:
        """The column with a name, or else those that have the role of that name."""
        if not self.find(name) and name.casefold() == "area":
            return self.area
        roles = {"time": self.time, "outcome": self.outcome, "age": self.age}
        return [column] if (column := self.find(name) or roles.get(name.casefold())) else []


def with_roles(table: Table, given: Given, has_second: bool, reading: Reading) -> CountTable:
    """Find the columns that the user names, and for the other roles those of the same name."""
    faults, on_map = reading.ledger.faults, {name.casefold() for name in reading.map.columns}
    found: Given = {role: [] for role in given}
    elsewhere: Given = {}
    for role, names in given.items():
        for name in names:
            is_mapped = role in (*OFFSETS, "names") and name.strip().casefold() in on_map
            if column := table.find(name):
                found[role].append(column)
            elif is_mapped or (has_second and role in (*OFFSETS, "strata")):
                elsewhere.setdefault(role, []).append(name.strip())
            elif not (reading.is_later and role in (*OFFSETS, "strata", "names")):
                faults.append(lacking(table, name, role))
    taken = [column for role, columns in found.items() if role != "names" for column in columns]
    if twice := [column for column in taken if taken.count(column) > 1]:
        text = f"The column {twice[0]!r} is named for two parts."
        raise InputError(f"{text} Give each part its own column.")
    by_default = ["area", "time", "outcome", response(given)]
    if not given["trials"]:
        by_default += ["population"] if reading.has_values else ["expected", "population"]
    for role in by_default:
        is_replaced = (
            given["coordinates"] if role == "area" else role == "observed" and reading.incidents
        )
        if not (given[role] or is_replaced) and (column := table.find(role)) not in (None, *taken):
            found[role] = [str(column)]

    has = {role for role in given if given[role] or found[role]}
    has_area = reading.map.source is not None or bool(has & {"area", "coordinates"})
    has_area |= not has & {"time", "age"}
    lacks_counts = response(given) not in has and not reading.incidents
    if has_area and not has & {"area", "coordinates"}:
        faults.append(lacking(table, "area", "area"))
    if lacks_counts:
        faults.append(lacking(table, "observed", "observed"))
    for role in ("time", "outcome", "age", "observed", "names", "value", *ERRORS, *OFFSETS):
        if len(found[role]) > 1:
            each = ", or one for each of the count columns" if role in OFFSETS else ""
            faults.append(f"{role} must name one column{each}, not {listing(found[role])}.")
        elif role in OFFSETS and 0 < len(found[role]) < len(given[role]) and not faults:
            text = f"Of the columns that {role} names, {table.name} has only {found[role][0]!r}."
            faults.append(f"{text} Put them all in one table.")
    if len(found["coordinates"]) not in (0, 2) and not faults:
        text = "coordinates must name two columns, east and then north, as in"
        faults.append(remedy(text, coordinates=["lon", "lat"]))
    if faults and not has_area and likely(table.frame, "area"):
        faults.insert(0, lacking(table, "area", "area"))
    if lacks_counts:
        faults += _if_wide(table, [*taken, *found["area"]], "area" in has)
    reading.ledger.refuse_faults()
    if reading.step and "time" not in has:
        text = f"{option(step=reading.step)} needs dates. Name their column with"
        raise refusal(text, time=...)

    one = {role: columns[0] for role, columns in found.items() if columns}
    if is_list := response(given) not in one:
        if (column := table.find("observed")) and table.levels(column) != ["1"]:
            text = f"Each row would be one case, but {table.name} has counts. To add those up, use"
            raise refusal(text, observed=column)
        one["observed"] = column or "observed"
        table = table.assign({one["observed"]: 1.0})
    return CountTable(
        **vars(table),
        area=found["area"],
        time=one.get("time"),
        outcome=one.get("outcome"),
        age=one.get("age"),
        strata=[*found["age"], *found["strata"]],
        observed=one[response(given)],
        has_values=reading.has_values,
        errors={role: one[role] for role in ERRORS if role in one},
        offsets={role: one[role] for role in OFFSETS if role in one},
        coordinates=found["coordinates"],
        names=one.get("names"),
        elsewhere=elsewhere,
        has_area=has_area,
        is_list=is_list,
    )


def likely(headings: Iterable[str], role: str) -> str | None:
    """The first heading that suits a role. A code is preferred to a name."""
    found = [x for x in headings if re.search(_HEADINGS.get(role, "$^"), x, re.IGNORECASE)]
    return next((name for name in found if "code" in name.casefold()), next(iter(found), None))


def _if_wide(table: Table, taken: list[str], has_area: bool) -> list[str]:
    """Advice that names the axis which the columns seem to run over, if they seem to."""
    counts = [name for name in table.others(taken) if holds_counts(table, name)]
    if len(counts) < 2 or by_stem(counts) or (likely(table.frame, "observed") and len(counts) < 6):
        return []
    if max(map(len, by_stem(counts, "age").values()), default=0) > 1:
        return [remedy("If each age group has a column of counts, use", wide="age")]
    if sum(map(bool, map(part_of_year, counts))) > 1 or (has_area and len(counts) >= 12):
        text = "If each month, week or quarter has a column of counts, beside one of years, use"
        return [remedy(text, wide="time", time=likely(table.frame, "time") or ...)]
    return [] if has_area else [remedy("If each area has a column of counts, use", wide="area")]


def lacking(table: Table, name: str, role: str) -> str:
    """The message that a role's column is not there, with the option that the table suggests."""
    headings = list(table.frame.columns)
    problem = f"{role} must name a column of its own." if table.find(name) else table.lacks(name)
    guess = (name == role and likely(headings, role)) or nearest(name, headings)
    numbers = pd.to_numeric(pd.Series(headings, dtype=object), errors="coerce")
    if numbers.notna().sum() > max(map(len, by_stem(headings).values()), default=0):
        leading = ["area", "observed", "time"][: len(headings)]
        return remedy(f"{problem} If it has no header, name its columns, as in", columns=leading)
    if name == role == "area" and all(place := [likely(headings, x) for x in ("east", "north")]):
        text = f"{problem} Name it with {option(area=guess or ...)}, or place incidents with"
        return remedy(text, incidents=True, coordinates=place)
    if not name == role == "observed":
        return remedy(f"{problem} Name the right one with", **{role: guess or ...})
    if guess:
        text = f"{problem} If each row is one case, use {option(incidents=True)}."
        return remedy(f"{text} Otherwise name the counts with", observed=guess)
    if by_stem(headings):
        return remedy(f"{problem} If each period has a column of counts, use", wide="time")
    text = f"{problem} Name the counts with {option(observed=...)}."
    return remedy(f"{text} If each row is one case, use", incidents=True)
