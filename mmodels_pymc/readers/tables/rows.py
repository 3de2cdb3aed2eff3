"""A table's rows once they are interpreted: their keys, their numbers and their covariates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import Label
from mmodels_pymc.readers.tables.roles import Roles
from mmodels_pymc.readers.tables.table import Table

AXES = ("area", "time", "outcome")
STRATUM, COVARIATE = "stratum ", "covariate "


@dataclass(frozen=True)
class Rows:
    """A frame with these columns, and the table that it came from.

    - `area`, `time`, `outcome`, and "stratum NAME" for each: categorical. An axis has all its
      labels as categories, in order.
    - `lower` and `upper`, the bounds of the count; and `cases`, its part that is known exactly.
    - `expected`, `population` and `trials`, where there are any.
    - "covariate NAME" for each: numbers or categories.
    - `row`, the position in `table`, or −1 for a row that was absent.
    """

    frame: pd.DataFrame
    table: Table
    roles: Roles
    unusable: Mapping[str, str]
    calendar: Calendar  # By which the labels of `time` are read.
    phantoms: Sequence[Label]  # As in `Periods`.

    @property
    def strata(self) -> list[str]:
        """The columns of strata."""
        return [name for name in self.frame.columns if name.startswith(STRATUM)]

    @property
    def age(self) -> str | None:
        """The stratum that is kept as an axis of ages."""
        return STRATUM + self.roles.age if self.roles.age else None

    @property
    def summed(self) -> list[str]:
        """The strata over which a cell is added up."""
        return [name for name in self.strata if name != self.age]

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*AXES, *self.strata]

    @property
    def covariates(self) -> list[str]:
        """The columns of covariates."""
        return [name for name in self.frame.columns if name.startswith(COVARIATE)]

    @property
    def offsets(self) -> list[str]:
        """The columns that counts are set against, with the one that counts most first."""
        return [name for name in ("trials", "expected", "population") if name in self.frame]

    def __getitem__(self, name: str) -> np.ndarray:
        """A column's numbers, or the positions of its labels."""
        column = self.frame[name]
        return column.cat.codes.to_numpy(int) if column.dtype == "category" else column.to_numpy()

    def labels(self, key: str) -> pd.Index:
        """The labels of a key, in order."""
        return self.frame[key].cat.categories

    def heading(self, key: str) -> str:
        """What `where` and `exclude` call a key."""
        area = self.roles.area[0] if len(self.roles.area) == 1 else None
        own = {"area": area, "time": self.roles.time, "outcome": self.roles.outcome}
        return own.get(key) or key.removeprefix(STRATUM)

    def describe(self, position: int) -> str:
        """Name a row by its keys."""
        unused = {"time": self.roles.time is None, "outcome": self.roles.outcome is None}
        unused["area"] = not self.roles.has_area
        keys = [key for key in self.keys if not unused.get(key)]
        return ", ".join(f"{self.heading(key)} {self.frame[key].iloc[position]}" for key in keys)

    def groups(self, *without: str) -> np.ndarray:
        """Number the rows that agree in every key but these."""
        return groups_of(self.frame, [key for key in self.keys if key not in without])

    def having(self, frame: pd.DataFrame) -> "Rows":
        """The same with other rows or columns."""
        return replace(self, frame=frame.reset_index(drop=True))

    def assign(self, columns: Mapping[str, object]) -> "Rows":
        """Add or replace columns."""
        return self.having(self.frame.assign(**columns))

    def added_up(self, why: str, means: Collection[str] = ()) -> "Rows":
        """Make one row of those that share their keys. A covariate must agree, or be a mean."""
        sums = [name for name in ("lower", "upper", "cases", *self.offsets) if name not in means]
        frame, mixed = add_up(self.frame, self.keys, sums, means)
        faults = {name.removeprefix(COVARIATE): f"It differs between {why}." for name in mixed}
        return replace(self.having(frame), unusable={**self.unusable, **faults})

    def over(self, strata: list[str]) -> "Rows":
        """Add up the rows over some strata."""
        return self.having(self.frame.drop(columns=strata)).added_up("the strata of one cell")


def axis(positions: np.ndarray, labels: Sequence[object]) -> pd.Categorical:
    """A key from each row's position among its labels."""
    return pd.Categorical.from_codes(positions, pd.Index(list(labels), dtype=object))


def as_array(covariate: pd.Series) -> np.ndarray:
    """Numbers with NaN where one is missing, or text with ""."""
    if covariate.dtype.kind == "f":
        return covariate.to_numpy()
    return covariate.astype(object).to_numpy(dtype=object, na_value="")


def groups_of(frame: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """Number the rows that agree in some columns, in the order of their values."""
    group = np.zeros(len(frame), dtype=int)
    for key in keys:
        column = frame[key]
        codes = column.array.codes if column.dtype == "category" else pd.factorize(column, True)[0]
        group = group * (int(codes.max(initial=0)) + 2) + codes + 1
        if group.max(initial=0) > 8 * len(group):
            group = pd.factorize(group, sort=True)[0]
        else:  # The same, far sooner.
            group = (np.cumsum(np.bincount(group) > 0) - 1)[group]
    return group


def add_up(
    frame: pd.DataFrame, keys: Sequence[str], sums: Collection[str], means: Collection[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each value of the keys; and the covariates that were lost, since they differ."""
    group = groups_of(frame, keys)
    _, first, sizes = np.unique(group, return_index=True, return_counts=True)
    whole, mixed = frame.iloc[first].copy(), []
    for name in frame.columns:
        if name in sums or name in means:
            values = frame[name].to_numpy()
            order = np.lexsort((values, group))  # The same sums to the bit, in any order of rows.
            whole[name] = np.bincount(group[order], values[order]) / (sizes if name in means else 1)
        elif name.startswith(COVARIATE) and not agrees(frame[name], group):
            mixed.append(name)
    return whole.drop(columns=mixed), mixed


def agrees(values: pd.Series | np.ndarray, group: np.ndarray) -> bool:
    """Whether the rows of each group share one value."""
    codes = pd.factorize(values)[0]
    shared = np.zeros(group.max(initial=0) + 1, dtype=int)
    shared[group] = codes
    return bool((shared[group] == codes).all())
