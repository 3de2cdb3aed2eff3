"""The order in which a table is read. Each step is in `tables/`, and reports to the ledger."""

from dataclasses import dataclass

from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, option, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables import (
    absent,
    age_groups,
    cumulative,
    gathering,
    incidents,
    selection,
    titles_and_footers,
    totals,
)
from mmodels_pymc.readers.tables.areas import as_one_area, on_the_map
from mmodels_pymc.readers.tables.checks import check_offsets
from mmodels_pymc.readers.tables.formats import read_table
from mmodels_pymc.readers.tables.parse import parse, periods_of
from mmodels_pymc.readers.tables.populations import Populations, open_populations
from mmodels_pymc.readers.tables.roles import Roles, find_roles
from mmodels_pymc.readers.tables.rows import Rows
from mmodels_pymc.readers.tables.table import Table
from mmodels_pymc.readers.tables.wide import long_form


@dataclass(frozen=True)
class LongTable:
    """The long table of the chosen rows, and what later steps need to know of the rest."""

    table: Table
    roles: Roles
    populations: Populations
    left_out: selection.LeftOut
    of_periods: list[selection.Condition]
    crs: object
    is_list: bool  # Whether each row is one case.

    @property
    def has_rates_by_age(self) -> bool:
        """Whether there are age groups, each with a population."""
        age = self.roles.age
        return bool(age and ("population" in self.roles.offsets or self.populations.is_by(age)))


def long_table(options: Options, reader: MapReader, ledger: Ledger) -> LongTable:
    """Find the table in its file, with a row for each count, and keep the rows that are wanted."""
    notes, stated = ledger.notes, options.suppressed
    table = read_table(
        options.counts,
        options.wanted,
        notes,
        encoding=options.encoding,
        sheet=options.sheet,
        labels=reader.texts,
        columns=options.columns,
        area=options.given["area"],
    )
    given, crs = options.given, options.crs
    if options.incidents:
        table, given, crs = incidents.with_points(table, given, crs)
    table, given = long_form(table, given, options, reader.texts, ledger)
    second = open_populations(table, given, options, reader, notes)
    roles = find_roles(
        table,
        given,
        incidents=options.incidents,
        on_map=reader.columns,
        has_second=bool(second),
        has_map=reader.source is not None,
    )
    if options.step and not roles.time:
        text = f"{option(step=options.step)} needs dates. Name their column with"
        raise InputError(remedy(text, time=...))

    is_list = roles.observed is None
    table, roles = incidents.one_case_each(table, roles)
    filters = [x for own in options.chosen for x in roles.columns(table, own.column)]
    table = titles_and_footers.unmerged(
        table, roles.keys, filters, notes, guess=not options.incidents
    )
    chosen, late = options.chosen, list[selection.Condition]()
    if options.step:
        chosen, late = selection.of_gathered_periods(chosen, table, roles)
    selection.check(chosen, table, roles, second[0] if second else None, ledger)
    populations = Populations.of(table, roles, second, chosen, options, reader, ledger)
    table = titles_and_footers.without_flags(table, roles.numeric, stated, notes)
    if not roles.coordinates and not is_list:
        table = titles_and_footers.without_totals(table, roles, options, reader.texts, ledger)
    table, left_out = selection.select(table, roles, chosen, stated, is_list, ledger)
    table = absent.with_blanks(table, roles, options.blank, notes)
    if not roles.has_area:
        table, roles = as_one_area(table, roles, options.incidents, ledger)
    return LongTable(table, roles, populations, left_out, late, crs, is_list)


def rows_on_the_map(
    found: LongTable, options: Options, reader: MapReader, ledger: Ledger
) -> tuple[Rows, Geography]:
    """Interpret the values, and match the areas. Every fault found by then is refused together."""
    table, roles, periods = found.table, found.roles, None
    if roles.coordinates:
        table, roles = incidents.placed(table, roles, reader, found.crs, options.decimal, ledger)
    if options.incidents:
        table, periods = incidents.tally(table, roles, options, ledger)
    periods = periods or periods_of(table, roles, options, found.is_list, ledger)
    rows = parse(table, roles, periods, options, ledger)
    if options.step and not (options.incidents or options.cumulative):
        rows = gathering.by_day(rows)
    others = dict.fromkeys([*table.frame.columns, *found.populations.columns, *reader.columns])
    ledger.columns = {**others, **rows.unusable}
    is_whole = not found.populations.has_offsets
    return on_the_map(rows, reader, options, found.is_list, is_whole, ledger)


def completed(
    rows: Rows,
    geography: Geography,
    found: LongTable,
    options: Options,
    reader: MapReader,
    ledger: Ledger,
) -> tuple[Rows, Geography]:
    """Make each row the new cases of one cell and stratum, with its population."""
    populations, left_out = found.populations, found.left_out
    if options.absent is not None and not left_out.other_areas:
        rows, geography = populations.with_their_areas(rows, geography, left_out.areas)
    lookups = populations.lookups(rows, geography)
    if rows.strata and not found.is_list:
        rows = totals.without_total_strata(rows, populations.attach(rows, lookups, []), ledger)
    if options.cumulative:
        from_zero = not left_out.has_earlier(rows, options.calendar)
        rows = cumulative.new_cases(rows, from_zero, options.absent == (0, 0), ledger)
    if options.absent is not None:
        areas = left_out.areas_of_study(geography, reader)
        strata = populations.strata(rows, lookups) if options.incidents else None
        n_rows = len(rows.frame)
        rows = absent.filled(rows, options.absent, areas, not left_out.has_holes, strata, ledger)
        if len(rows.frame) == n_rows and not options.incidents:
            ledger.notes.append("absent is not used: no row is absent.")
    rows = age_groups.in_order(rows, ledger)
    rows = populations.attach(populations.matching_strata(rows, lookups), lookups, ledger.notes)
    if populations.has_offsets:
        check_offsets(rows, options.rates, ledger, populations.name)
        ledger.refuse_faults()
    if options.absent is not None:
        rows = absent.with_shared_covariates(absent.with_nearest_offsets(rows, ledger))
    if options.step and not options.incidents:
        rows = gathering.gathered(rows, options.step, options.calendar, ledger)
    if options.calendar.weeks and not (rows.calendar.step == "week" or options.step):
        ledger.notes.append("weeks is not used: the periods are not numbered weeks.")
    rows = gathering.chosen_periods(rows, found.of_periods, ledger)
    if options.cumulative:
        cumulative.refuse_falls(rows)
    return rows, geography
