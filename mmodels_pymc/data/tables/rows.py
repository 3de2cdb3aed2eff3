"""A table's rows in long form: which column plays which part, and the checks on each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmodels_pymc.data.dataset import STANDARDISED
from mmodels_pymc.data.tables.numbers import Numbers
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.errors import InputError, listing


def as_names(value: Any) -> list[str]:
    """One name or several, as a list."""
    if value is None:
        return []
    return [str(name) for name in value] if isinstance(value, list | tuple) else [str(value)]


@dataclass(frozen=True)
class Roles:
    """The table's columns by their parts. Several `observed` columns make the table wide."""

    area: str
    time: str | None
    outcome: str | None
    observed: list[str]
    expected: list[str]
    population: list[str]
    strata: list[str]
    trials: list[str]

    @classmethod
    def find(cls, table: Table, given: dict[str, list[str]]) -> "Roles":
        """Find the columns that the user names, and for the other parts those of the same name."""
        found = {
            role: [column for name in names for column in _columns(table, name, role)]
            for role, names in given.items()
        }
        taken = [column for columns in found.values() for column in columns]
        if twice := [column for column in taken if taken.count(column) > 1]:
            raise InputError(
                f"The column {twice[0]!r} is named for two parts. Give each part its own column."
            )
        offsets = ["expected", "population"]
        if found["trials"] and (rivals := [role for role in (*offsets, "strata") if found[role]]):
            raise InputError(f"With trials, {rivals[0]} would not be used. Leave one out.")
        by_default = ["area", "time", "outcome", "observed", *([] if found["trials"] else offsets)]
        for role in [role for role in by_default if not found[role]]:
            column = table.require(role, role) if role in ("area", "observed") else table.find(role)
            found[role] = [column] if column is not None and column not in taken else []
        for role in ("area", "time", "outcome"):
            if len(found[role]) > 1 or (role == "area" and not found[role]):
                raise InputError(
                    f"{role} must name one column of its own, not {listing(found[role]) or 'none'}."
                )
        time, outcome = (next(iter(found.pop(role)), None) for role in ("time", "outcome"))
        roles = cls(found.pop("area")[0], time, outcome, **found)
        roles._check(table)
        return roles

    def _check(self, table: Table) -> None:
        if not self.observed:
            raise InputError("Name the column of counts with observed= (--observed).")
        if not (self.expected or self.population or self.trials):
            raise InputError(
                f"{table.name} has no column 'expected' or 'population'. Its columns are: "
                f"{listing(table.frame.columns, 20)}. "
                "Name one with expected= (--expected) or population= (--population)."
            )
        if len(self.observed) > 1 and self.outcome:
            raise InputError(
                f"There is a count column for each outcome, and also the column {self.outcome!r}. "
                "Use one form."
            )
        for role in ("expected", "population", "trials"):
            if len(getattr(self, role)) not in (0, 1, len(self.observed)):
                raise InputError(
                    f"{role} must name one column, or one for each of the {len(self.observed)} "
                    "count columns."
                )

    @property
    def numeric(self) -> list[str]:
        """The columns of counts and offsets."""
        return [*self.observed, *self.expected, *self.population, *self.trials]

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [column for column in (self.area, self.time, self.outcome, *self.strata) if column]


def _columns(table: Table, name: str, role: str) -> list[str]:
    """A name, or names joined by commas, as on the command line."""
    parts = [name] if table.find(name) else name.split(",")
    return [table.require(part, role) for part in parts]


@dataclass(frozen=True)
class Amounts:
    """The numbers of every row, with the table's rows repeated for each count column."""

    lower: np.ndarray
    upper: np.ndarray
    expected: np.ndarray | None
    population: np.ndarray | None
    has_trials: bool = False

    @classmethod
    def read(cls, numbers: Numbers, roles: Roles, suppressed: object, rates: bool) -> "Amounts":
        """Read the counts and their offsets, and check that they agree."""
        if rates and not (roles.population or roles.trials):
            raise InputError(
                "rates=True needs a population. Name its column with population= (--population)."
            )
        bounds = [numbers.counts(column, suppressed) for column in roles.observed]
        lower, upper = np.concatenate(bounds, axis=1)

        def stacked(columns: Sequence[str], is_offset: bool) -> np.ndarray | None:
            parts = []
            for column, (least, _) in zip(list(columns) * len(bounds), bounds, strict=False):
                parts.append(values := numbers.amounts(column))
                for wrong, problem in (
                    (
                        np.isnan(values) & ~np.isnan(least),
                        "is missing, and the row has a count. Fill it in, or empty the count.",
                    ),
                    (
                        (values == 0) & (least > 0),
                        "is zero, and the row has a positive count. Correct one of them.",
                    ),
                    *(_faults_of_trials(values, least) if roles.trials else ()),
                ):
                    if is_offset and wrong.any():
                        raise numbers.fault(column, int(np.argmax(wrong)), problem)
            return np.concatenate(parts) if parts else None

        if (trials := stacked(roles.trials, True)) is not None:
            return cls(lower, np.minimum(upper, trials), None, trials, has_trials=True)
        uses_expected = not rates or numbers.table.find(STANDARDISED) is not None
        expected = stacked(roles.expected, True) if uses_expected else None
        return cls(lower, upper, expected, stacked(roles.population, rates or expected is None))


def _faults_of_trials(trials: np.ndarray, least: np.ndarray) -> list[tuple[np.ndarray, str]]:
    return [
        (trials % 1 > 0, "is not a whole number of trials. Correct it."),
        (least > trials, "is fewer trials than the row has cases. Correct one of them."),
    ]


def refuse_duplicates(table: Table, roles: Roles, keys: np.ndarray) -> None:
    """Refuse two rows with the same key, and suggest a column that tells them apart."""
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not len(repeats):
        return
    earliest = repeats[np.argmin(order[repeats + 1])]
    first, second = (table.frame.iloc[order[earliest + n]] for n in (0, 1))
    cell = ", ".join(f"{column} {second[column]}" for column in roles.keys)
    differing = [
        c
        for c, a, b in zip(table.frame.columns, first, second, strict=True)
        if str(a) != str(b) and c not in (*roles.numeric, *roles.keys)
    ]
    hint = (
        f"They differ in {listing(map(repr, differing), 4)}: name such a column with time=, "
        "outcome= or strata= (--time, --outcome, --strata)."
    )
    raise InputError(
        f"Duplicate cell: {cell} is in {table.unit} {first.name} and again in "
        f"{table.where(order[earliest + 1])}. "
        + (hint if differing else "Remove one, or add them up.")
    )
