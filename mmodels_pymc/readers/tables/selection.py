"""Keep some rows and drop others: `where` and `exclude`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.slices import in_range, range_text
from mmodels_pymc.errors import InputError, counted, listing, nearest, option, remedy
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.tables.counts import Ranges, cases_in
from mmodels_pymc.readers.tables.roles import Roles
from mmodels_pymc.readers.tables.rows import Rows
from mmodels_pymc.readers.tables.table import Table

_STEP = r"[0-9]{4}(-(W[0-9]{2}|Q[1-4]|[0-9]{2}))?"
_GATHERED = re.compile(rf"{_STEP}|({_STEP})?\.\.({_STEP})?")


@dataclass(frozen=True)
class Condition:
    """The values of one column whose rows are kept, or dropped."""

    column: str
    values: tuple[str, ...]
    keeps: bool
    calendar: Calendar = Calendar()

    def _named(self, value: str, labels: list[str]) -> dict[str, np.ndarray]:
        """The labels that a value names: as typed, or loosely, or else as a list or a range."""
        if value in labels:
            return {value: np.array([label == value for label in labels])}
        near = np.array([loose(label) == loose(value) for label in labels])
        if "," in value and not near.any():
            parts = (self._named(part.strip(), labels) for part in value.split(",") if part)
            return {text: named for own in parts for text, named in own.items()} or {value: near}
        inside = None if near.any() else in_range(labels, value, self.calendar)
        return {value: near if inside is None else inside}

    def passes(self, labels: pd.Categorical) -> np.ndarray:
        """Which rows stay."""
        known = [str(label) for label in labels.categories]
        named = np.zeros(len(known), dtype=bool)
        for value in self.values:
            named |= np.any([*self._named(value, known).values()], axis=0)
        return named[labels.codes] == self.keeps

    def check(self, labels: list[str], others: Sequence[str] = ()) -> None:
        """Refuse a value that no row has, nor any of another table's."""
        found = (item for value in self.values for item in self._named(value, labels).items())
        lacking = [value for value, named in found if not named.any()]
        if lacking and others:
            replace(self, values=tuple(lacking)).check([*dict.fromkeys([*labels, *others])])
        elif lacking:
            text = (
                f"No row has {lacking[0]!r} in {self.column!r}. Its values are: "
                f"{listing(map(repr, labels), 12)}. Choose among them, as in"
            )
            close = nearest(lacking[0], labels) or labels[0]
            raise InputError(remedy(text, **{self.option: {self.column: close}}))

    @property
    def trims(self) -> bool:
        """Whether it is one range, which leaves no hole among the values that stay."""
        ends = self.values[0].split("..") if len(self.values) == 1 else []
        return len(ends) == 2 and (self.keeps or not all(ends))

    def leaving_out(self, what: str) -> str:
        """Name the rows or periods that do not stay."""
        return f"{what} that {self} {'does not keep' if self.keeps else 'names'}"

    @property
    def option(self) -> str:
        """The option that states it."""
        return "where" if self.keeps else "exclude"

    def __str__(self) -> str:
        values = self.values[0] if len(self.values) == 1 else list(self.values)
        return option(**{self.option: {self.column: values}})


@dataclass(frozen=True)
class LeftOut:
    """What the user chose not to study, whose rows are not to be taken as absent."""

    areas: frozenset[str] = frozenset()
    other_areas: bool = False  # Only some areas were kept, so those never seen are out too.
    periods: frozenset[str] = frozenset()
    has_holes: bool = False  # Some of them may lie between periods that stay.

    def has_earlier(self, rows: Rows, calendar: Calendar) -> bool:
        """Whether a period before all those of the rows was left out, or may have been."""
        if not (gone := [label for label in self.periods if re.search("[0-9]", label)]):
            return False
        kept = list(rows.table.coded(rows.roles.time or "").categories)
        line = calendar.if_clear([*gone, *kept])
        return not line or min(line.places[: len(gone)]) < min(line.places[len(gone) :])

    def areas_of_study(self, geography: Geography, reader: MapReader) -> np.ndarray:
        """The positions of the areas whose rows may be absent, besides those that have some."""
        if self.other_areas and not reader.where:
            return np.zeros(0, dtype=int)
        labels = np.array(sorted(self.areas), dtype=object)
        gone = geography.locate(reader.recoded(labels)) if self.areas else np.zeros(0)
        return np.setdiff1d(np.arange(len(geography.areas)), gone)


def conditions(where: object, exclude: object, calendar: Calendar) -> list[Condition]:
    """Read the two options."""
    found = []
    for name, given in (("where", where), ("exclude", exclude)):
        if not isinstance(given, Mapping | None):
            text = f"{name} must give columns with their values, not {given!r}. Write it as in"
            raise InputError(remedy(text, **{name: {"sex": "Total"}}))
        for column, own in (given or {}).items():
            values = own if pd.api.types.is_list_like(own) else [own]
            texts = tuple(map(range_text, values))
            found.append(Condition(str(column), texts, name == "where", calendar))
    return found


def of_gathered_periods(
    chosen: list[Condition], table: Table, roles: Roles
) -> tuple[list[Condition], list[Condition]]:
    """Set apart the conditions that name periods which `step` has yet to make."""
    late = [
        condition
        for condition in chosen
        if roles.time
        and roles.columns(table, condition.column) == [roles.time]
        and all(map(_GATHERED.fullmatch, condition.values))
        and not table.frame[roles.time].astype(str).isin(condition.values).any()
    ]
    return [condition for condition in chosen if condition not in late], late


def check(
    chosen: list[Condition], table: Table, roles: Roles, second: Table | None, ledger: Ledger
) -> None:
    """Refuse a column or a value that is not there. One may be in the population table alone."""
    for condition in chosen:
        with ledger.checking():
            columns = roles.columns(table, condition.column)
            labels = list(table.coded(*columns).categories) if columns else []
            others = []
            if second and (column := second.find(condition.column)):
                others = [] if columns and condition.keeps else [*second.coded(column).categories]
            if not labels and not others:
                close = nearest(condition.column, table.frame.columns) or table.frame.columns[0]
                text = f"{table.lacks(condition.column)} Name one of them, as in"
                raise InputError(remedy(text, **{condition.option: {close: condition.values}}))
            condition.check(labels or others, others)
    ledger.refuse_faults()


def select(
    table: Table,
    roles: Roles,
    chosen: list[Condition],
    stated: Ranges,
    is_list: bool,
    ledger: Ledger,
) -> tuple[Table, LeftOut]:
    """Apply each condition whose column the table has."""
    assert roles.observed
    kept, left_out = np.ones(len(table.frame), dtype=bool), LeftOut()
    cases = cases_in(table, roles.observed, stated) if chosen else kept
    for condition in chosen:
        if not (columns := roles.columns(table, condition.column)):
            continue
        passes = condition.passes(labels := table.coded(*columns))
        gone = kept & ~passes
        ledger.found += int(cases[gone].sum())
        ledger.drop(cases[gone].sum(), condition.leaving_out(counted(int(gone.sum()), "row")))
        kept &= passes
        if {roles.outcome, *roles.strata}.intersection(columns) or passes.all():
            continue
        # Among a few incidents, or where each has its own moment, any column may seem to
        # describe the area or the period.
        least = 1 if columns in (roles.area, [roles.time]) or not is_list else 5
        if roles.area and _describes(labels, areas := table.coded(*roles.area), least):
            left_out = replace(
                left_out,
                areas=left_out.areas | set(areas[~passes].unique()),
                other_areas=left_out.other_areas or condition.keeps,
            )
        elif roles.time and _describes(labels, periods := table.coded(roles.time), least):
            left_out = replace(
                left_out,
                periods=left_out.periods | set(periods[~passes].unique()),
                has_holes=left_out.has_holes or not condition.trims,
            )
    if not kept.any():
        raise InputError(f"No row of {table.name} is left by {listing(chosen)}. Relax that.")
    return table if kept.all() else table.keep(kept), left_out


def _describes(labels: pd.Categorical, key: pd.Categorical, least: int) -> bool:
    """Whether a column has one value for each label of a key, as a state has for its counties.

    That takes `least` rows to a label.
    """
    value = np.zeros(len(key.categories), dtype=int)
    value[key.codes] = labels.codes
    return len(key) >= least * len(value) and bool((value[key.codes] == labels.codes).all())
