"""Open a second table, of populations and covariates, and put it in long form."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from mmodels_pymc.data import ages
from mmodels_pymc.data.slices import Condition
from mmodels_pymc.errors import listing, remedy
from mmodels_pymc.readers.options import OFFSETS, Given, Reading
from mmodels_pymc.readers.tables.counts import holds_counts, without_flags
from mmodels_pymc.readers.tables.headings import by_stem, columns_of_years, joined_periods, stem_of
from mmodels_pymc.readers.tables.layout import unmerged
from mmodels_pymc.readers.tables.numbers import is_number
from mmodels_pymc.readers.tables.roles import CountTable, likely
from mmodels_pymc.readers.tables.rows import Column, Stratum
from mmodels_pymc.readers.tables.table import Table, split_names
from mmodels_pymc.readers.tables.wide import joined_outcomes, stack


@dataclass(frozen=True)
class SecondTable(Table):
    """A table of populations, with the columns of its offsets and of its keys besides the area."""

    keys: dict[Column, str] = field(default_factory=dict)
    offsets: dict[str, str] = field(default_factory=dict)
    summed: list[str] = field(default_factory=list)  # The strata over which populations are added.
    adds_up: bool = False  # Whether repeated rows are parts too, as they are in SaTScan's file.


def open_second(counts: Table, given: Given, reading: Reading) -> SecondTable | None:
    """The table of populations, if there is one: in a file, a DataFrame or the counts' own rows.

    Beside counts with no header it may have none either. It then has the area, the year and the
    population, and next the strata in the order of the counts' further columns.
    """
    source, n_notes = reading.population_table, len(reading.notes)
    paths = [Path(x).resolve() for x in (reading.counts, source) if isinstance(x, str | PathLike)]
    if source is None or len(paths) > len(set(paths)):
        return _among_the_rows(counts, given, reading.conditions)
    if not isinstance(source, str | PathLike):
        table = reading.table_from(source, reading.wanted)
        return SecondTable(**vars(replace(table, name="the population table")))
    if not (is_satscan := Path(source).suffix.lower() == ".pop"):
        table = reading.table_from(source, reading.wanted)
        is_named = table.find(*reading.wanted) or not any(map(is_number, table.frame.columns))
        if is_named or not reading.columns:
            return SecondTable(**vars(table))
        del reading.notes[n_notes:]
    table = reading.table_from(source, reading.wanted, columns=["area"])
    roles = {
        y for x in ("area", "observed", "value", "time", "outcome") for y in reading.given[x] or [x]
    }
    names = ["area", "time", "population", *(x for x in reading.columns if x not in roles)]
    names = [*names, *table.frame.columns[len(names) :]][: table.frame.shape[1]]
    frame = table.frame.set_axis(["area", "population"] if len(names) == 2 else names, axis=1)
    return SecondTable(**vars(replace(table, frame=frame)), summed=names[3:], adds_up=is_satscan)


def _among_the_rows(table: Table, given: Given, conditions: list[Condition]) -> SecondTable | None:
    """The populations of a table that has a row for each measure, if `population` names one."""
    if len(given["population"]) != 1 or table.find(name := given["population"][0]):
        return None
    count = table.find(next(iter(given["observed"]), "observed"))
    for column in filter(None, (table.find(x.column) for x in conditions if x.keeps and count)):
        if (rows := Condition(column, (name,), "where").passes(table.coded(column))).any():
            frame = table.frame.rename(columns={count: name}).drop(columns=column)
            return SecondTable(**vars(replace(table, frame=frame).keep(rows)))
    return None


def prepared(table: SecondTable, counts: CountTable, reading: Reading) -> SecondTable:
    """The second table in long form, with its keys and offsets found, and only the chosen rows."""
    table, time = _with_offsets(table, counts, reading), counts.time
    parts = [table.find(name) or "" for name in split_names(table, reading.given["time"])]
    if len(parts) > 1 and all(parts):
        time = table.free_name("time")
        table = table.assign({time: joined_periods(table, parts, reading.step)})
    if not (period := table.find(time, "time") or likely(table.frame, "time")):
        taken = [*table.offsets.values(), *map(table.find, (*counts.keys, "area"))]
        period = years[0] if len(years := columns_of_years(table, taken)) == 1 else None
    parts = [table.find(name) or "" for name in reading.outcome_levels]
    if counts.outcome and parts and all(parts):
        table = table.assign({counts.outcome: joined_outcomes(table, parts, [])[0]})
    found: dict[Column, str | None] = {"time": period}
    found["outcome"] = counts.outcome and table.find(counts.outcome, "outcome")
    found |= {Stratum(x): table.find(x, "age" if x == counts.age else x) for x in counts.strata}
    merged = filter(None, [*found.values(), *map(table.find, [*counts.area, "area"])])
    table = unmerged(table, list(merged), [], reading.notes, guess=False)
    keys = {key: column for key, column in found.items() if column and (time or key != "time")}
    for condition in reading.conditions:
        column = table.find(condition.column)
        if counts.age and condition.column.casefold() in (counts.age.casefold(), "age"):
            column = found[Stratum(counts.age)]
        if not column or column == keys.get("time"):
            continue  # Other periods may be needed to interpolate between.
        if column in (found[Stratum(name)] for name in counts.strata):
            labels, values = table.levels(column), condition.values
            same = {*values, *ages.respelt(labels, values), *ages.nested(labels, values)}
            condition = replace(condition, values=tuple(sorted(same)))
        if (rows := condition.passes(table.coded(column))).any():
            table = table.keep(rows)
        else:
            text = f"{condition} would leave no row of {table.name}, so it was not used."
            reading.notes.append(text)
    table = without_flags(table, [*table.offsets.values()], {}, reading.notes)
    summed = [table.require(name, "strata") for name in counts.elsewhere.get("strata", [])]
    summed = [name for name in dict.fromkeys([*summed, *table.summed]) if name not in keys.values()]
    return replace(table, keys=keys, summed=summed)


def _with_offsets(table: SecondTable, counts: CountTable, reading: Reading) -> SecondTable:
    """Return the table with its columns of populations, expected counts or trials identified.

    Any that are wide, with a column for each outcome, period, age group or area, are made long.
    """
    offsets, by_outcome, outcomes = {}, {}, counts.stacked.get(counts.outcome or "", ())
    has_trials = "trials" in counts.offsets or "trials" in counts.elsewhere
    roles = ["population"] if counts.has_values else ["trials"] if has_trials else OFFSETS[:2]
    for role in roles:
        names = counts.elsewhere.get(role, [])
        columns = [*filter(None, map(table.find, names))]
        if 1 < len(columns) == len(outcomes):
            offsets[role] = table.free_name(role)
            by_outcome[offsets[role]] = columns
        elif len(names) < 2 and (column := table.find(*names or (counts.offsets.get(role), role))):
            offsets[role] = column
    table = replace(table, offsets=offsets)
    if by_outcome:
        table = stack(table, "outcome", outcomes, by_outcome)
    if has_trials or "population" in offsets or len(counts.elsewhere.get("population", [])) > 1:
        return table
    return _with_wide_population(table, counts, reading)


def _with_wide_population(table: SecondTable, counts: CountTable, reading: Reading) -> SecondTable:
    """Stack the populations, if they have a column for each period, age group or area."""
    named = [*map(stem_of, counts.elsewhere.get("population", []))]
    axes = {"time": "time", "age": next(iter(counts.strata), "")}
    if reading.wide == "area":
        axes["area"] = "area"
    for axis, name in axes.items():
        if not name or table.find(name):
            continue
        if axis == "area":
            free = table.others([*map(table.find, counts.keys), likely(table.frame, "time")])
            families = {"": {x: x for x in free if holds_counts(table, x)}}
        else:
            families = by_stem(table.frame.columns, axis)
        stems = named or ["", *(stem for stem in families if stem.startswith("pop"))]
        if stems := [stem for stem in stems if families.get(stem)]:
            found, column = families[stems[0]], table.free_name("population")
            if len(stems) > 1:
                text = f"The populations of {table.name} were taken from {listing(found, 3)}."
                reading.notes.append(remedy(f"{text} For another set, use", population=stems[1]))
            table = replace(table, offsets=table.offsets | {"population": column})
            return stack(table, name, [*found.values()], {column: [*found]})
    return table
