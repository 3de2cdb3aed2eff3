"""Where the offsets come from when the table of counts lacks some: a second table, or the map."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import says_total
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, listing, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Options
from mmodels_pymc.readers.tables import lookup
from mmodels_pymc.readers.tables.lookup import Lookup
from mmodels_pymc.readers.tables.population_file import (
    SecondTable,
    among_the_rows,
    open_second,
    prepared,
)
from mmodels_pymc.readers.tables.population_table import area_columns, as_lookup
from mmodels_pymc.readers.tables.roles import OFFSETS, Given, Roles, likely, no_offset
from mmodels_pymc.readers.tables.rows import STRATUM, Rows
from mmodels_pymc.readers.tables.selection import Condition
from mmodels_pymc.readers.tables.table import Table


def open_populations(
    table: Table, given: Given, options: Options, reader: MapReader, notes: list[str]
) -> tuple[Table, list[str]] | None:
    """The second table, with the columns over which it is to be added up."""
    paths = [x for x in (options.counts, options.population_table) if isinstance(x, str | PathLike)]
    if options.population_table is None or len(paths) > len({Path(x).resolve() for x in paths}):
        return among_the_rows(table, given, options.chosen)
    return open_second(options, reader, notes)


@dataclass(frozen=True)
class Populations:
    """The second table; and the map's columns, which are needed or else only fill absent rows."""

    second: SecondTable | None
    on_map: dict[str, list[str]]
    needs_map: bool
    options: Options
    reader: MapReader
    ledger: Ledger

    @classmethod
    def of(
        cls,
        table: Table,
        roles: Roles,
        opened: tuple[Table, list[str]] | None,
        chosen: list[Condition],
        options: Options,
        reader: MapReader,
        ledger: Ledger,
    ) -> "Populations":
        """Settle where each offset is. The ledger gets the fault if one is nowhere."""
        outcomes = table.stacked.get(roles.outcome or "", ())
        second = opened and prepared(*opened, roles, outcomes, chosen, options, ledger.notes)
        has = {*roles.offsets, *(second.offsets if second else ())}
        columns = {name.casefold(): name for name in reader.columns}
        on_map = {x: names for x, names in roles.elsewhere.items() if x in set(OFFSETS) - has}
        for role, names in on_map.items():
            if second and not all(name.casefold() in columns for name in names):
                second.table.require(names[0], role)
        for role in ["population"] if options.rates else OFFSETS[:2]:
            is_enough = (has | set(on_map)) - ({"expected"} if options.rates else set())
            if role in columns and not is_enough:
                on_map[role] = [columns[role]]
        has |= set(on_map)
        if not has - ({"expected"} if options.rates else set()):
            if second and "expected" not in has and not options.incidents:
                text = f"{second.table.lacks('population')} Name the right one with"
                guess = (
                    likely(second.table, "population") or likely(second.table, "observed") or ...
                )
                ledger.faults.append(remedy(text, population=guess))
            elif options.rates or options.reference_rates is not None or not options.incidents:
                ledger.faults.append(no_offset(table, options.rates, _measure(table, chosen)))
        needs_map = bool(on_map)
        if options.absent is not None and "population" in has - set(on_map):
            names = [roles.offsets.get("population", "").casefold(), "population"]
            if found := [columns[name] for name in names if name in columns]:
                on_map["population"] = found[:1]
        return cls(second, on_map, needs_map, options, reader, ledger)

    @property
    def has_offsets(self) -> bool:
        """Whether the table's own rows may take their offsets from here."""
        return self.needs_map or bool(self.second and self.second.offsets)

    def is_by(self, stratum: str) -> bool:
        """Whether the second table has a population for each level of a stratum."""
        second = self.second
        return bool(second and "population" in second.offsets and STRATUM + stratum in second.keys)

    @property
    def columns(self) -> list[str]:
        """The names of the second table's columns."""
        return list(self.second.table.frame.columns) if self.second else []

    @property
    def name(self) -> str:
        """What to call the source of those offsets."""
        return self.second.table.name if self.second and self.second.offsets else "the map"

    def with_their_areas(
        self, rows: Rows, geography: Geography, unwanted: Collection[str]
    ) -> tuple[Rows, Geography]:
        """With no map, the second table says which areas there are, even those with no cases."""
        second, reader = self.second, self.reader
        if not second or reader.source is not None or reader.drop_empty_areas:
            return rows, geography
        if not second.offsets or not (found := area_columns(second, rows.roles, geography, reader)):
            return rows, geography
        labels = reader.recoded(np.asarray(second.table.coded(*found[0]), dtype=object))
        sizes = pd.to_numeric(second.table.frame[[*second.offsets.values()][-1]], errors="coerce")
        sums = sizes.groupby(labels).sum()
        further = [
            label
            for label in set(labels[found[1] < 0]) - {"", *unwanted}
            if not says_total(label) and sums[label] < 0.49 * sums.sum()
        ]
        geography = reader.join(np.array([*geography.areas, *further], dtype=object), [])
        areas = rows.frame["area"].cat.set_categories(pd.Index(geography.areas, dtype=object))
        return rows.assign({"area": areas}), geography

    def lookups(self, rows: Rows, geography: Geography) -> list[Lookup]:
        """The sources, in the order in which they are tried."""
        decimal, notes, found = self.options.decimal, self.ledger.notes, []
        if self.second:
            found.append(as_lookup(self.second, rows, geography, self.reader, decimal, notes))
        if self.on_map:
            found.append(lookup.from_map(rows, geography, self.on_map, decimal))
            uses = (f"the {role} is its column {listing(x)}" for role, x in self.on_map.items())
            scope = "has none" if self.needs_map else "lacks a row"
            notes.append(f"The map serves where the table {scope}: {listing(uses)}.")
        return found

    def in_strata(self, rows: Rows, names: list[str], geography: Geography) -> Rows:
        """Repeat the rows for strata that only the second table has, each with its population."""
        assert self.second
        keys = {STRATUM + name: name for name in names}
        summed = [name for name in self.second.summed if name not in names]
        second = replace(self.second, keys=self.second.keys | keys, summed=summed)
        source = as_lookup(second, rows, geography, self.reader, self.options.decimal, [])
        levels = source.frame[list(keys)].drop_duplicates().astype("category")
        parts = rows.frame[[*rows.keys, "row"]].merge(levels, how="cross")
        return lookup.attach(rows.having(parts), source, [])

    def attach(self, rows: Rows, lookups: list[Lookup], notes: list[str]) -> Rows:
        """Give the rows what they lack."""
        for source in lookups:
            rows = lookup.attach(rows, source, notes)
        return rows

    def strata(self, rows: Rows, lookups: list[Lookup]) -> pd.DataFrame | None:
        """The strata that have a population, whether or not they have a case."""
        if not (rows.strata and lookups and lookups[0].offsets) or lookups[0].lacks(rows):
            return None
        return lookups[0].frame[rows.strata].drop_duplicates()

    def matching_strata(self, rows: Rows, lookups: list[Lookup]) -> Rows:
        """Add up the counts over any strata by which the only population is not divided."""
        source = next((source for source in lookups if source.offsets), None)
        if rows.offsets or not (lacking := source.lacks(rows) if source else rows.summed):
            return rows
        if source and rows.age in lacking:
            text = (
                f"Rates by age need the population of each age group, and {source.name} has no "
                f"column {rows.roles.age!r}. Give a table that has one with"
            )
            raise InputError(remedy(text, population_table="population.csv"))
        self.ledger.notes.append(
            f"There is no population by {listing(map(rows.heading, lacking))}, so the counts were "
            "added up over it, and are not standardised for it."
        )
        return rows.over(lacking)


def _measure(table: Table, chosen: list[Condition]) -> str | None:
    """A value such as "POP", in a column by which `where` picks the measure to count."""
    columns = [x for condition in chosen if condition.keeps and (x := table.find(condition.column))]
    values = (value for column in columns for value in table.coded(column).categories)
    return next((value for value in values if value.casefold().startswith("pop")), None)
