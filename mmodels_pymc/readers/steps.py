"""The order in which a table is read. Each step is in `tables/`, and reports to the ledger."""

from copy import copy
from dataclasses import replace

import pandas as pd
import pyarrow

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.readers.kept_options import options_as_json
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables import absent, age_groups, incidents, join, parts, series, totals
from mmodels_pymc.readers.tables.areas import as_one_area, on_the_map
from mmodels_pymc.readers.tables.checks import check_offsets
from mmodels_pymc.readers.tables.counts import without_flags
from mmodels_pymc.readers.tables.layout import unmerged
from mmodels_pymc.readers.tables.periods import periods_of
from mmodels_pymc.readers.tables.populations import Populations, in_strata_of
from mmodels_pymc.readers.tables.roles import CountTable, with_roles
from mmodels_pymc.readers.tables.rows import CountRows, KeyedRows, Stratum, parse
from mmodels_pymc.readers.tables.second_table import open_second, prepared
from mmodels_pymc.readers.tables.selection import RowChoice, checked, selected
from mmodels_pymc.readers.tables.table import split_names
from mmodels_pymc.readers.tables.to_grid import on_grid, values_on_grid
from mmodels_pymc.readers.tables.wide import long_form, with_one_outcome


def read_grid(reading: Reading) -> Grid:
    """Read the table of counts, and whatever else the options name, into cells on the map."""
    rows, geography, populations, options = read_rows(reading)
    to_grid = values_on_grid if reading.has_values else on_grid
    data = to_grid(rows, geography, populations, reading)
    orders = {
        name: [*map(as_label, dtype.categories)]
        for table in filter(None, (populations.second, rows.table))
        for name, dtype in table.frame.dtypes.items()
        if name in data.covariates and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    }
    data = replace(data, _is_gathered=reading.is_gathered, _partial_periods=reading.partial_periods)
    return replace(data, _reading=options, _level_orders=orders)


def read_rows(reading: Reading) -> tuple[CountRows, Geography, Populations, str]:
    """A row for each cell and stratum; the map; the populations; and the options, as JSON."""
    stated = copy(reading)  # A layer of points will add its own coordinate system.
    table, populations, selection = _long_tables(reading)
    options = options_as_json(stated, table)
    if table.coordinates:
        table = incidents.placed(table, reading)
    if reading.incidents:
        rows = parse(*incidents.tally(table, reading), reading)
    else:
        rows = parse(table, periods_of(table, reading), reading)
    if reading.step and not (reading.incidents or reading.cumulative or reading.has_values):
        rows = series.by_day(rows)
    pyarrow.default_memory_pool().release_unused()  # Arrow would keep what parsing freed.
    second = populations.second
    columns = [*rows.table.frame, *(second.frame if second else ()), *reading.map.columns]
    reading.ledger.columns = {**dict.fromkeys(columns), **rows.unusable}
    wholes = parts.parts_of_areas(reading)
    rows = parts.as_parts(rows, wholes, reading)
    rows, geography = on_the_map(rows, populations.name is None, reading)
    if reading.absent and not selection.other_areas:
        geography = populations.with_their_areas(rows.table, geography, {*selection.areas, *wholes})
        rows = rows.relabelled("area", geography.areas)
    wider = parts.with_wholes(geography, wholes, rows)
    sources = [
        parts.in_parts(x, rows, wholes, wider, reading) for x in populations.sources(rows, wider)
    ]
    rows = _completed(rows, geography, sources, populations, selection)
    return rows, geography, populations, options


def _long_tables(reading: Reading) -> tuple[CountTable, Populations, RowChoice]:
    """The tables of counts and of populations in long form, with only the rows that are wanted."""
    notes = reading.notes
    table = reading.table_from(reading.counts, reading.wanted, reading.columns, reading.sheet)
    given = {role: split_names(table, names) for role, names in reading.given.items()}
    if reading.incidents:
        table = incidents.with_points(table, given, reading)
    table = with_one_outcome(long_form(table, given, reading), given, reading)
    second = open_second(table, given, reading)
    table = with_roles(table, given, second is not None, reading)
    filters = [x for condition in reading.conditions for x in table.columns_for(condition.column)]
    table = unmerged(table, table.keys, filters, notes, guess=not reading.incidents)
    selection = checked(table, second, reading)
    second = prepared(second, table, reading) if second else None
    populations = Populations(table, second, reading)
    if table.age and not table.has_values:  # Risks are rates if each age group has a population.
        by_age = second and "population" in second.offsets and Stratum(table.age) in second.keys
        reading.rates = reading.rates or "population" in table.offsets or bool(by_age)
    table = without_flags(table, table.numeric, reading.suppressed, notes)
    if not table.coordinates and not table.is_list:
        table = totals.without_total_rows(table, reading)
    table = selected(table, selection, reading)
    if not table.has_values:
        table = absent.with_blanks(table, reading.blank, notes)
    return table if table.has_area else as_one_area(table, reading), populations, selection


def _completed(
    rows: CountRows,
    geography: Geography,
    sources: list[KeyedRows],
    populations: Populations,
    selection: RowChoice,
) -> CountRows:
    """Make each row the new cases of one cell and stratum, with its population."""
    reading = populations.reading
    notes, ledger = reading.notes, reading.ledger
    if rows.strata and not (rows.table.is_list or reading.has_values):
        rows = totals.without_total_strata(rows, join.attach_all(rows, sources, []), ledger)
    if reading.cumulative:
        rows = series.new_cases(rows, selection.periods, reading)
    if reading.absent:
        areas, strata = absent.areas_of_study(selection, geography, reading), None
        first = sources[0] if sources and reading.incidents and rows.strata else None
        if first and first.offsets and first.strata == rows.strata:
            strata = first.frame[rows.strata].drop_duplicates()  # Even those with no incident.
        rows = absent.filled(rows, areas, strata, not selection.has_holes, reading)
    if rows.age:
        rows = age_groups.in_order(rows, rows.age, ledger)
    if not reading.is_later:  # A later table keeps its strata, to be matched with the fit's.
        rows = in_strata_of(rows, sources, notes)
    rows = parts.attach(rows, sources, notes)
    if populations.name:
        check_offsets(rows, reading, populations.name)
        ledger.refuse_faults()
    if reading.absent:
        rows = absent.with_shared_covariates(absent.with_nearest_offsets(rows, notes))
    if reading.step and not reading.incidents:
        rows = series.gathered(rows, reading.step, reading)
    if reading.calendar.weeks and not (rows.calendar.step == "week" or reading.step):
        notes.append("weeks is not used: the periods are not numbered weeks.")
    for condition in selection.on_gathered:
        rows = series.chosen_periods(rows, condition, reading)
    if reading.cumulative:
        series.refuse_falls(rows)
    return rows
