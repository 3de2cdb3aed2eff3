"""Offsets and covariates that the table of counts lacks, from a second table or from the map."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import is_total, says_total
from mmodels_pymc.errors import InputError, listing, option, refusal, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.matching import TableAreas
from mmodels_pymc.readers.options import OFFSETS, Reading
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.numbers import Numbers
from mmodels_pymc.readers.tables.roles import CountTable, likely
from mmodels_pymc.readers.tables.rows import (
    CountRows,
    Covariate,
    KeyedRows,
    Stratum,
    as_array,
    read_covariates,
)
from mmodels_pymc.readers.tables.second_table import SecondTable
from mmodels_pymc.readers.tables.table import Table, categorical, first_repeat, groups_of


class Populations:
    """Where the offsets are, besides the table of counts. If nowhere, the ledger gets a fault.

    `on_map` has the map's columns for each offset. Unless the counts `need_map`, those columns
    only fill absent rows. `name` is that of the source of the counts' offsets, if they need one.
    """

    def __init__(self, counts: CountTable, second: SecondTable | None, reading: Reading) -> None:
        self.second, self.reading = second, reading
        has = {*counts.offsets, *(second.offsets if second else ())}
        columns = {name.casefold(): name for name in reading.map.columns}
        self.on_map = {x: names for x, names in counts.elsewhere.items() if x in {*OFFSETS} - has}
        for role, names in self.on_map.items():
            if second and not all(name.casefold() in columns for name in names):
                for name in names:
                    second.require(name, role)
            if len(names) > 1 and counts.outcome not in counts.stacked:
                raise InputError(
                    f"{role} names several columns, {listing(names)}, and {counts.name} has no "
                    "count column for each outcome to pair them with. Name one; or, for a second "
                    "table's populations by period or age group, the stem of their headings."
                )
        usable = OFFSETS[1:] if reading.rates or reading.has_values else OFFSETS
        if {*has, *self.on_map}.isdisjoint(usable):
            if role := next((x for x in usable[:-1] if x in columns), ""):
                self.on_map[role] = [columns[role]]
            elif reading.has_values or reading.is_later:
                pass  # They need no population.
            elif second and not (has or self.on_map or reading.incidents):
                guess = likely(second.frame, "population") or likely(second.frame, "observed")
                text = f"{second.lacks('population')} Name the right one with"
                reading.ledger.faults.append(remedy(text, population=guess or ...))
            elif reading.rates or reading.reference_rates is not None or not reading.incidents:
                reading.ledger.faults.append(_no_offset(counts, reading))
        self.need_map = bool(self.on_map)
        self.name = second.name if second and second.offsets else "the map" if self.on_map else None
        names = [counts.offsets.get("population", "").casefold(), "population"]
        if reading.absent and "population" in has and (found := [*filter(columns.get, names)]):
            self.on_map["population"] = [columns[found[0]]]

    def with_their_areas(
        self, counts: CountTable, geography: Geography, out: set[str]
    ) -> Geography:
        """With no map, add the second table's areas, but for totals and those left `out`."""
        second, reader = self.second, self.reading.map
        if not (second and second.offsets) or reader.source is not None or reader.drop_empty_areas:
            return geography
        columns, areas = _area_columns(second, counts, geography, self.reading)
        if not columns:
            return geography
        labels = reader.recoded(second.labels(*columns))
        sizes = pd.to_numeric(second.frame[[*second.offsets.values()][-1]], errors="coerce")
        sums, further = sizes.groupby(labels).sum(), set(labels[areas < 0]) - {"", *out}
        further = {x for x in further if not says_total(x) and sums[x] < 0.49 * sums.sum()}
        return reader.join(TableAreas(np.array([*geography.areas, *further], dtype=object)), [])

    def sources(self, rows: CountRows, geography: Geography) -> list[KeyedRows]:
        """The second table and the map, keyed like the rows, in the order in which they serve."""
        notes = self.reading.notes
        found = [self._keyed(self.second, rows, geography, notes)] if self.second else []
        if not self.on_map:
            return found
        keys = {"area": geography.areas}
        if any(len(names) > 1 for names in self.on_map.values()):
            keys = {"outcome": tuple(rows.table.stacked[rows.heading("outcome")]), **keys}
        frame = pd.MultiIndex.from_product([*keys.values()], names=[*keys]).to_frame(index=False)
        for role, names in self.on_map.items():
            table = _of_map(geography, {name: geography.column(name, add=True) for name in names})
            table = replace(table, decimal=self.reading.decimal)
            frame[role] = np.resize([Numbers(table, x, names).amounts() for x in names], len(frame))
        uses = (f"the {role} is its column {listing(x)}" for role, x in self.on_map.items())
        scope = "has none" if self.need_map else "lacks a row"
        notes.append(f"The map serves where the table {scope}: {listing(uses)}.")
        return [*found, KeyedRows(frame, "the map", {})]

    def in_strata(self, rows: CountRows, names: list[str], geography: Geography) -> CountRows:
        """The rows repeated for strata that only the second table has, each with its population."""
        assert self.second
        keys = self.second.keys | {Stratum(name): name for name in names}
        summed = [name for name in self.second.summed if name not in names]
        source = self._keyed(replace(self.second, keys=keys, summed=summed), rows, geography, [])
        levels = source.frame[[*map(Stratum, names)]].drop_duplicates().astype("category")
        return join.attach(rows.having(rows.frame[rows.keys].merge(levels, "cross")), source, [])

    def _keyed(
        self, table: SecondTable, rows: CountRows, geography: Geography, notes: list[str]
    ) -> KeyedRows:
        """The rows of a second table for the study's areas, with each population's parts added."""
        columns, areas = _area_columns(table, rows.table, geography, self.reading)
        if not columns and table.offsets and rows.table.has_area:
            text = f"No column of {table.name} has the labels of the areas, such as"
            own = listing(table.frame.columns, 20)
            raise InputError(f"{text} {geography.areas[0]!r}. Its columns are: {own}. Add one.")
        labels = {key: table.labels(name) for key, name in table.keys.items()}
        frame = pd.DataFrame(labels, range(len(table.frame)))
        used = (frame != "").all(axis=1)
        if "time" in frame:
            used &= ~frame["time"].isin([*filter(says_total, frame["time"].unique())])
        if columns:
            written, used = table.labels(*columns), used & (areas >= 0)
            frame["area"] = categorical(areas, geography.areas)
            frame["origin"] = np.where(self.reading.map.recoded(written) == written, "", written)
        if frame.empty or not used.any():
            text = f"{table.name} shares no key with the counts."
            raise InputError(f"{text} Give it a column of areas.")
        strata, summed = [x for x in rows.strata if x in frame], [*map(Stratum, table.summed)]
        for key in strata:
            same = join.respelt(frame[key].unique(), rows.labels(key), rows.calendar)
            frame[key] = _relabelled(frame[key], same)
        table, numeric = table.keep(used.to_numpy()), [*table.offsets.values()]
        source = KeyedRows(frame, table.name, {}).keep(used.to_numpy())
        source = source.assign({key: table.labels(key.name) for key in summed})
        amounts = {role: Numbers(table, x, numeric).amounts() for role, x in table.offsets.items()}
        taken = [*table.keys.values(), *columns, *numeric]
        if not table.adds_up and (pair := first_repeat(groups_of(source.frame, [*source.frame]))):
            raise InputError(_clash(table, pair, taken, rows.table))
        unnamed = [name for name in table.frame if re.fullmatch("column [0-9]+", name)]
        covariates, unusable = read_covariates(
            table, taken + table.summed + unnamed, numeric, notes
        )
        source = source.assign(amounts).assign({Covariate(x): y for x, y in covariates.items()})
        return _parts_added(replace(source, unusable=unusable), summed, rows, notes)


def _parts_added(
    source: KeyedRows, summed: list[Stratum], rows: CountRows, notes: list[str]
) -> KeyedRows:
    """Add up a source's finer ages, recoded areas and `summed` strata, leaving out any totals."""
    for key in (key for key in rows.strata if key in source.strata):
        if groups := ages.nested(source.frame[key].unique(), rows.labels(key)):
            source = source.assign({key: _relabelled(source.frame[key], groups)})
            notes.append(f"The ages of {source.name} were added up into the groups of the counts.")
    for key in dict.fromkeys([*summed, *source.strata]) if source.offsets else ():
        source = _without_total(source, key, rows, notes)
    if names := listing(key.name for key in summed):
        notes.append(f"The populations of {source.name} were added up over {names}.")
    for key in summed:
        if covering := ages.covering(source.frame[key].unique()):
            text = (
                f"In {source.name}, the {key.name} {listing(map(repr, covering))} covers other "
                "groups, so people count twice."
            )
            notes.append(rows.excluding(text, key, covering))
    source = source.having(source.frame.drop(columns=["origin", *summed], errors="ignore"))
    return source.added_up(f"the rows of one cell in {source.name}")


def _relabelled(labels: pd.Series, new: Mapping[str, str]) -> pd.Series:
    """A column with some of its labels replaced."""
    return labels.map({label: new.get(label, label) for label in labels.unique()})


def _area_columns(
    table: SecondTable, counts: CountTable, geography: Geography, reading: Reading
) -> tuple[list[str], np.ndarray]:
    """The columns of areas, by their names or else by their labels; and each row's area."""

    def located(columns: list[str]) -> np.ndarray:
        labels = table.coded(*columns)
        areas = geography.locate(reading.map.recoded(labels.categories.to_numpy()))
        return areas[labels.codes]

    named = [[table.find(name) or "" for name in x] for x in (counts.area, ["area"])]
    others = [[name] for name in table.others([*table.keys.values(), *table.offsets.values()])]
    for candidates in (named[:1], named[1:], others) if counts.has_area else ():
        found = [(columns, located(columns)) for columns in candidates if all(columns)]
        sizes = [len(np.unique(areas[areas >= 0])) for _, areas in found]
        best = [pair for pair, size in zip(found, sizes, strict=True) if size == max(sizes) > 0]
        if any((areas != best[0][1]).any() for _, areas in best):
            raise InputError(
                f"The columns {listing(repr(x[0]) for x, _ in best)} of {table.name} all match "
                f"the areas, in different ways. Call the right one {counts.area[0]!r}."
            )
        if best:
            return best[0]
    return [], np.zeros(0)


def _clash(table: Table, pair: list[int], taken: list[str], counts: CountTable) -> str:
    """The message that two rows have the population of one cell, with the likely remedies."""
    places = f"{table.unit} {table.frame.index[pair[0]]} and {table.where(pair[1])}"
    problem = f"Two rows give the population of one cell: {places}."
    if not (differing := table.differences(pair, taken)):
        return f"{problem} Remove one, or add them up."
    where = {(name := differing[0]): table.coded(name)[pair[0]]}
    if counts.time is None and name == likely(table.frame, "time"):
        text = f"{problem} They differ in {name!r}, and the counts have no periods. Keep one with"
        return remedy(text, where=where)
    strata = option(strata=[*counts.summed, *counts.elsewhere.get("strata", []), name])
    text = (
        f"{problem} They differ in {listing(map(repr, differing), 4)}. If that is the period, call "
        f"it {counts.time or 'time'!r} in both tables. If they are parts of the population, use"
    )
    return remedy(f"{text} {strata} to add them up. Otherwise keep one with", where=where)


def _without_total(source: KeyedRows, key: Stratum, rows: CountRows, notes: list[str]) -> KeyedRows:
    """Leave out a level that the counts lack, if it is called a total or is the sum of the rest."""
    sums = source.frame[source.offsets[0]].groupby(source[key]).sum()
    seen = rows.labels(key) if key in rows.strata else ()
    for label, whole in sums.items():
        is_sum = len(sums) > 2 and abs(sums.sum() - 2 * whole) <= 0.002 * whole
        is_sum = is_sum and not (key == rows.age and ages.has_own_ages(label, sums.index))
        if len(sums) > 1 and label not in seen and (is_sum or is_total(label)):
            notes.append(f"The rows of {source.name} for {label!r} are totals, and were skipped.")
            source = source.keep(source[key] != label)
    return source


def _no_offset(table: CountTable, reading: Reading) -> str:
    """The message that there is nothing to set the counts against."""
    problem, expected = f"{option(rates=True)} needs a population.", ""
    if not reading.rates:
        problem = f"{table.name} has no column 'expected' or 'population'. Its columns are: "
        problem, expected = f"{problem}{listing(table.frame, 20)}.", f" {option(expected=...)} or"
    # A column by which `where` picks the measure to count may have a value such as "POP".
    columns = filter(None, (table.find(x.column) for x in reading.conditions if x.keeps))
    values = (x for column in columns for x in table.levels(column) if x.lower().startswith("pop"))
    if guess := next(values, None) or likely(table.frame, "population"):
        text = f"Give a second table with {option(population_table=...)}, or name it with{expected}"
        return remedy(f"{problem} {text}", population=guess)
    text = f"Name a column with{expected} {option(population=...)}, or give a second table with"
    return remedy(f"{problem} {text}", population_table="population.csv")


def in_strata_of(rows: CountRows, sources: list[KeyedRows], notes: list[str]) -> CountRows:
    """The rows added up over any strata by which their only population is not divided."""
    source = next((source for source in sources if source.offsets), None)
    lacking = [key for key in rows.strata if key not in source.strata] if source else rows.summed
    if rows.offsets or not lacking:
        return rows
    if source and rows.age in lacking:
        text = (
            f"Rates by age need the population of each age group, and {source.name} has no "
            f"column {rows.table.age!r}. Give a table that has one with"
        )
        raise refusal(text, population_table="population.csv")
    notes.append(
        f"There is no population by {listing(key.name for key in lacking)}, so the counts were "
        "added up over it, and are not standardised for it."
    )
    return rows.over(lacking)


def map_columns(
    geography: Geography, names: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Of some columns of the map, those that could be covariates; and those that are only keys."""
    columns = {}
    for name in names:
        with suppress(InputError):  # Polygons that were joined may differ in it.
            columns[name] = geography.column(name)
    covariates, unusable = read_covariates(_of_map(geography, columns), [], [], [])
    arrays = {name: as_array(pd.Series(values)) for name, values in covariates.items()}
    labels = {name: arrays.pop(name) for name in unusable if name in arrays}
    return arrays, labels


def _of_map(geography: Geography, columns: Mapping[str, pd.Series]) -> Table:
    """Columns of the map as a table with a row for each area."""
    values = {name: column.array for name, column in columns.items()}
    return Table(pd.DataFrame(values, index=pd.Index(geography.areas)), "the map", "area")
