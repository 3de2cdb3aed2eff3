"""Open a second table, of populations and covariates, and put it in long form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from mmodels_pymc.data import ages
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables import titles_and_footers
from mmodels_pymc.readers.tables.counts import holds_counts
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.headings import by_stem, stem_of
from mmodels_pymc.readers.tables.numbers import is_number
from mmodels_pymc.readers.tables.periods import YEAR, in_one_column
from mmodels_pymc.readers.tables.roles import OFFSETS, Given, Roles, likely, split_names
from mmodels_pymc.readers.tables.rows import STRATUM
from mmodels_pymc.readers.tables.selection import Condition
from mmodels_pymc.readers.tables.table import Table
from mmodels_pymc.readers.tables.wide import stack


@dataclass(frozen=True)
class SecondTable:
    """The table, with its keys besides the area and its offsets, each under its name in `Rows`.

    Rows that differ only in the `summed` columns are parts of one population.
    """

    table: Table
    keys: dict[str, str]
    offsets: dict[str, str]
    summed: list[str]
    adds_up: bool  # Whether repeated rows are parts too, as they are in SaTScan's file.


def open_second(options: Options, reader: MapReader, notes: list[str]) -> tuple[Table, list[str]]:
    """The table; and its strata, if it has no header.

    Beside counts with no header it may have none either. It then has the area, the year and the
    population, and next the strata in the order of the counts' further columns.
    """
    source, wanted, columns = options.population_table, options.wanted, options.columns

    def read(names: Sequence[str], notes: list[str]) -> Table:
        return read_table(
            source,
            wanted,
            notes,
            encoding=options.encoding,
            labels=reader.texts,
            columns=names,
            area=options.given["area"],
        )

    is_file = isinstance(source, str | PathLike)
    if not _is_satscan(source):
        table = read([], own := list[str]())
        headings = list(table.frame.columns)
        is_named = any(map(table.find, wanted)) or not any(map(is_number, headings))
        if is_named or not columns or not is_file:
            notes += own
            return table if is_file else replace(table, name="the population table"), []
    table = read(["area"], notes)
    if table.frame.shape[1] == 2:
        return replace(table, frame=table.frame.set_axis(["area", "population"], axis=1)), []
    parts = {
        x for part in ("area", "observed", "time", "outcome") for x in options.given[part] or [part]
    }
    names = ["area", "time", "population", *(name for name in columns if name not in parts)]
    names = [*names, *table.frame.columns[len(names) :]][: table.frame.shape[1]]
    return replace(table, frame=table.frame.set_axis(names, axis=1)), names[3:]


def _is_satscan(source: object) -> bool:
    return isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".pop"


def among_the_rows(
    table: Table, given: Given, chosen: list[Condition]
) -> tuple[Table, list[str]] | None:
    """The populations of a table that has a row for each measure, if `population` names one."""
    if len(given["population"]) != 1 or table.find(name := given["population"][0]):
        return None
    count = table.find(next(iter(given["observed"]), "observed"))
    for condition in chosen:
        column = table.find(condition.column)
        if count and column and condition.keeps:
            rows = Condition(column, (name,), True).passes(table.coded(column))
            if rows.any():
                frame = table.frame.rename(columns={count: name}).drop(columns=column)
                return replace(table, frame=frame).keep(rows), []
    return None


def prepared(
    table: Table,
    strata: list[str],
    roles: Roles,
    outcomes: Sequence[str],
    chosen: list[Condition],
    options: Options,
    notes: list[str],
) -> SecondTable:
    """The table in long form, with only the chosen rows."""
    table, offsets = _long(table, roles, outcomes, options.wide == "area")
    parts = [table.find(name) for name in split_names(table, options.given["time"])]
    if len(parts) > 1 and all(parts):
        table, time = in_one_column(table, [*filter(None, parts)], options.step)
        roles = replace(roles, time=time)
    keys = {
        "time": _first(table, roles.time, "time") or _likely_time(table, roles, offsets),
        "outcome": roles.outcome and _first(table, roles.outcome, "outcome"),
        **{STRATUM + name: table.find(name) for name in roles.strata},
    }
    if roles.age:
        keys[STRATUM + roles.age] = _first(table, roles.age, "age")
    merged = filter(None, [*keys.values(), *map(table.find, [*roles.area, "area"])])
    table = titles_and_footers.unmerged(table, list(merged), [], notes, guess=False)
    for condition in chosen:
        column = table.find(condition.column)
        if roles.age and condition.column.casefold() in (roles.age.casefold(), "age"):
            column = keys[STRATUM + roles.age]
        if column and column in (x for key, x in keys.items() if key.startswith(STRATUM)):
            labels, values = table.coded(column).categories, condition.values
            same = {*values, *ages.respelt(labels, values), *ages.nested(labels, values)}
            condition = replace(condition, values=tuple(sorted(same)))
        # Other periods may be needed to interpolate between.
        if column and not (roles.time and column == keys["time"]):
            if (rows := condition.passes(table.coded(column))).any():
                table = table.keep(rows)
            else:
                notes.append(f"{condition} would leave no row of {table.name}, so it was not used.")
    table = titles_and_footers.without_flags(table, offsets.values(), {}, notes)
    found = {
        key: column for key, column in keys.items() if column and (roles.time or key != "time")
    }
    summed = [table.require(name, "strata") for name in roles.elsewhere.get("strata", [])]
    summed = [name for name in dict.fromkeys([*summed, *strata]) if name not in found.values()]
    return SecondTable(table, found, offsets, summed, _is_satscan(options.population_table))


def _likely_time(table: Table, roles: Roles, offsets: dict[str, str]) -> str | None:
    """A column that is named like one of periods, or else the one that holds nothing but years."""
    taken = {*offsets.values(), *map(table.find, (*roles.keys, "area"))}
    years = [
        name
        for name in table.frame.columns.drop_duplicates(keep=False)
        if name not in taken and table.coded(name).categories.str.fullmatch(YEAR).all()
    ]
    return likely(table, "time") or (years[0] if len(years) == 1 else None)


def _first(table: Table, *names: str | None) -> str | None:
    return next((column for name in names if name and (column := table.find(name))), None)


def _long(
    table: Table, roles: Roles, outcomes: Sequence[str], by_area: bool
) -> tuple[Table, dict[str, str]]:
    """Find the offsets, which may have a column for each outcome, period, age group or area."""
    offsets: dict[str, str] = {}
    has_trials = "trials" in roles.offsets or "trials" in roles.elsewhere
    for role in OFFSETS[2:] if has_trials else OFFSETS[:2]:
        names = roles.elsewhere.get(role, [])
        if len(names) > 1 and len(names) == len(outcomes) and all(map(table.find, names)):
            offsets[role] = table.free_name(role)
            table = stack(table, "outcome", outcomes, {offsets[role]: names})
        elif column := _first(table, *names[:1] or (roles.offsets.get(role), role)):
            offsets[role] = column
    names = roles.elsewhere.get("population", [])
    if "population" in offsets or has_trials:
        return table, offsets
    listed = names if len(names) > 1 and all(map(table.find, names)) else []
    headings = {"time": "time", "age": roles.age or next(iter(roles.strata), "")}
    for axis, name in [*headings.items(), ("area", "area")]:
        if not name or table.find(name) or (axis == "area" and not by_area):
            continue
        if axis == "area":
            free = table.frame.columns.difference(
                [*filter(None, map(table.find, roles.keys))], False
            )
            families = {
                "": {x: x for x in free if x != likely(table, "time") and holds_counts(table, x)}
            }
        else:
            families = by_stem(listed or table.frame.columns, axis)
        stems = [*families] if listed else [stem_of(name) for name in names]
        stems = stems or ["", *(stem for stem in families if stem.startswith("pop"))]
        if found := next((families[stem] for stem in stems if stem in families), None):
            offsets["population"] = table.free_name("population")
            return stack(table, name, [*found.values()], {offsets["population"]: [*found]}), offsets
    return table, offsets
