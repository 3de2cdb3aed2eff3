"""Keep some rows and drop others: `where` and `exclude`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, loose
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.data.maps.geography import Geography
from mmodels_pymc.data.maps.reader import MapReader
from mmodels_pymc.data.tables.counts import cases_in
from mmodels_pymc.data.tables.ranges import Ranges
from mmodels_pymc.data.tables.roles import Roles
from mmodels_pymc.data.tables.rows import Rows
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.data.tables.timeline import timeline
from mmodels_pymc.errors import InputError, counted, listing, nearest, option, remedy

_GATHERED = re.compile(r"[0-9]{4}(-(W[0-9]{2}|Q[1-4]|[0-9]{2}))?")


@dataclass(frozen=True)
class Condition:
    """The values of one column whose rows are kept, or dropped."""

    column: str
    values: tuple[str, ...]
    keeps: bool

    def passes(self, labels: pd.Categorical) -> np.ndarray:
        """Which rows stay. A value that is there as typed stands for no other spelling."""
        known = [str(label) for label in labels.categories]
        near = {loose(value) for value in self.values if value not in known}
        named = [label in self.values or loose(label) in near for label in known]
        return np.array(named)[labels.codes] == self.keeps

    def lacking(self, labels: Sequence[str]) -> list[str]:
        """The values that no row has."""
        known = set(map(loose, labels))
        return [value for value in self.values if loose(value) not in known]

    def unknown(self, labels: Sequence[str]) -> InputError:
        """Make the error for a value that no row has."""
        value = self.lacking(labels)[0]
        close = nearest(value, labels) or next(iter(labels))
        text = (
            f"No row has {value!r} in {self.column!r}. Its values are: "
            f"{listing(map(repr, labels), 12)}. Choose among them, as in"
        )
        return InputError(remedy(text, **{self.option: {self.column: close}}))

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

    def has_earlier(self, rows: Rows, day_first: bool | None) -> bool:
        """Whether a period before all those of the rows was left out, or may have been."""
        if not (gone := [label for label in self.periods if re.search("[0-9]", label)]):
            return False
        kept = list(rows.table.coded(rows.roles.time or "").categories)
        line = timeline([*gone, *kept], day_first, [])
        return not line or min(line.places[: len(gone)]) < min(line.places[len(gone) :])

    def areas_of_study(self, geography: Geography, reader: MapReader) -> np.ndarray:
        """The positions of the areas whose rows may be absent, besides those that have some."""
        if self.other_areas and not reader.where:
            return np.zeros(0, dtype=int)
        labels = np.array(sorted(self.areas), dtype=object)
        gone = geography.locate(reader.recoded(labels)) if self.areas else np.zeros(0)
        return np.setdiff1d(np.arange(len(geography.areas)), gone)


def conditions(where: object, exclude: object) -> list[Condition]:
    """Read the two options."""
    found = []
    for name, given in (("where", where), ("exclude", exclude)):
        if not isinstance(given, Mapping | None):
            text = f"{name} must give columns with their values, not {given!r}. Write it as in"
            raise InputError(remedy(text, **{name: {"sex": "Total"}}))
        for column, own in (given or {}).items():
            values = own if pd.api.types.is_list_like(own) else [own]
            found.append(Condition(str(column), tuple(map(as_label, values)), name == "where"))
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
            if second and (column := second.find(condition.column)):
                labels += (
                    [] if columns and condition.keeps else list(second.coded(column).categories)
                )
            if not labels:
                close = nearest(condition.column, table.frame.columns) or table.frame.columns[0]
                text = f"{table.lacks(condition.column)} Name one of them, as in"
                raise InputError(remedy(text, **{condition.option: {close: condition.values}}))
            if condition.lacking(labels):
                raise condition.unknown(labels)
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
        ledger.drop(cases[gone].sum(), f"{counted(int(gone.sum()), 'row')} by {condition}")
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
            left_out = replace(left_out, periods=left_out.periods | set(periods[~passes].unique()))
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
