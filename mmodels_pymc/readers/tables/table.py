"""A table as named columns, whose values are not yet interpreted."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, as_labels
from mmodels_pymc.errors import InputError, counted, listing, nearest, refusal

MERGED = "\u200b"  # In a cell that is merged with the one above it. As a label it is empty.


@dataclass(frozen=True)
class Table:
    """A table whose index is what its owner would call each row: a line number, or a label.

    Where columns were stacked into one, `stacked` lists them under the new column's name, and
    `source` has the position in that list of the column from which each row came.
    """

    frame: pd.DataFrame
    name: str
    unit: str = "row"
    delimiter: str = ","
    decimal: str | None = None  # The decimal mark, if the user states it.
    stacked: Mapping[str, Sequence[str]] = field(default_factory=dict)
    source: np.ndarray | None = None

    def where(self, position: int) -> str:
        """A row's place in the file, such as "line 7 of counts.csv"."""
        return f"{self.unit} {self.frame.index[position]} of {self.name}"

    def fault(self, column: str, rows: int | np.ndarray, problem: str) -> InputError:
        """The error for a column's value in one row, or in the first of a mask of rows."""
        row, more = (rows, 0) if isinstance(rows, int) else (int(np.argmax(rows)), rows.sum() - 1)
        value = as_label(self.frame[column].iloc[row])[:60]
        if self.source is not None and column in self.stacked:
            column = self.stacked[column][self.source[row]]
        place = self.where(row) + (f" (and {counted(int(more), 'other')})" if more else "")
        return InputError(f"The value {value!r} of {column!r}, in {place}, {problem}")

    def keep(self, rows: np.ndarray) -> Self:
        """The table with some of its rows, given as a mask or as positions."""
        source = None if self.source is None else self.source[rows]
        return replace(self, frame=self.frame.iloc[rows], source=source)

    def assign(self, columns: Mapping[str, object]) -> Self:
        """The table with columns added or replaced."""
        return replace(self, frame=with_columns(self.frame, columns))

    def free_name(self, name: str) -> str:
        """The name, with as many underscores after it as make it no column's."""
        return name if self.find(name) is None else self.free_name(f"{name}_")

    def find(self, *names: str | None) -> str | None:
        """The heading that matches the first of the names that any does, in any letter case."""
        for name in map(as_label, filter(None, names)):
            found = [x for x in self.frame.columns if x.casefold() == name.casefold()]
            if len(found) > 1 and found.count(name) != 1:
                text = f"{self.name} has {len(found)} columns named {name!r}."
                raise InputError(f"{text} Rename all but one.")
            if found:
                return name if name in found else found[0]
        return None

    def others(self, taken: Iterable[str | None] = ()) -> list[str]:
        """The headings that are not `taken`, without any that several columns share."""
        return list(self.frame.columns.drop_duplicates(keep=False).difference([*taken], sort=False))

    def lacks(self, name: str) -> str:
        """The message that there is no such column, with the columns that there are."""
        close, columns = nearest(name, self.frame.columns), listing(self.frame.columns, 20)
        hint = f" Did you mean {close!r}?" if close else ""
        return f"{self.name} has no column {name!r}.{hint} Its columns are: {columns}."

    def require(self, name: object, option: str) -> str:
        """The heading that matches a name. Without one, the error offers the `option`."""
        if (found := self.find(as_label(name))) is not None:
            return found
        close = nearest(name, self.frame.columns) or ...
        raise refusal(f"{self.lacks(str(name))} Name the right one with", **{option: close})

    def coded(self, *columns: str) -> pd.Categorical:
        """Each row's label in a column, or in several joined by commas. An empty value is ""."""
        try:
            codes, distinct = pd.factorize(self.frame[columns[0]], use_na_sentinel=False)
        except TypeError:  # Lists and other values that cannot be hashed.
            codes, distinct = np.arange(len(self.frame)), self.frame[columns[0]]
        texts = as_labels(pd.Series(distinct))
        if len(columns) > 1:
            rest = self.coded(*columns[1:])
            size = len(rest.categories)
            codes, pairs = pd.factorize(codes * size + rest.codes)
            parts = zip(texts[pairs // size], rest.categories[pairs % size], strict=True)
            texts = np.array([", ".join(filter(None, part)) for part in parts], dtype=object)
        tidy, labels = pd.factorize(texts)
        return categorical(tidy[codes], labels)

    def labels(self, *columns: str) -> np.ndarray:
        """The labels of `coded`, as an array of text."""
        return np.asarray(self.coded(*columns), dtype=object)

    def levels(self, *columns: str) -> list[str]:
        """The distinct labels of `coded`, in the order in which they first appear."""
        return list(self.coded(*columns).categories)

    def refuse_empty(self, *columns: str) -> None:
        """Refuse a row that has no label in any of the columns."""
        if (empty := self.coded(*columns) == "").any():
            text = f"The column {columns[0]!r} is empty in {self.where(int(np.argmax(empty)))}."
            if self.name == "the DataFrame":
                text += " If it is the label 'NA', read the file with keep_default_na=False."
            advice = "Fill it in, or leave such rows out with"
            raise refusal(f"{text} {advice}", exclude={columns[0]: ""})

    def differences(self, pair: list[int], taken: Iterable[str]) -> list[str]:
        """The columns not `taken` in which two rows differ, those with fewest levels first."""
        rows = self.frame.iloc[pair]
        names = [x for x in self.others(taken) if len(set(map(as_label, rows[x]))) > 1]
        return sorted(names, key=lambda name: len(self.levels(name)))


def categorical(positions: np.ndarray, labels: Iterable[object]) -> pd.Categorical:
    """A categorical column, from each row's position among the labels."""
    return pd.Categorical.from_codes(positions, pd.Index(list(labels), dtype=object))


def with_columns[K](frame: pd.DataFrame, columns: Mapping[K, object]) -> pd.DataFrame:
    """`DataFrame.assign`, for headings of any kind and without a copy of the other columns."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[name] = values
    return frame


def groups_of(frame: pd.DataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    """A number for each row, shared by those that agree in some columns, in their sorted order."""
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


def agrees(values: pd.Series | np.ndarray, group: np.ndarray) -> bool:
    """Whether the rows of each group share one value."""
    codes = pd.factorize(values)[0]
    shared = np.zeros(int(group.max(initial=0)) + 1, dtype=int)
    shared[group] = codes
    return bool((shared[group] == codes).all())


def first_repeat(keys: np.ndarray) -> list[int]:
    """The positions of the first two rows that share a key. It is empty if none do."""
    repeats = np.flatnonzero(pd.Index(keys).duplicated())
    return [int(np.argmax(keys == keys[repeats[0]])), int(repeats[0])] if len(repeats) else []


def as_names(value: object) -> list[str]:
    """One name or several, as a list."""
    if value is None:
        return []
    return [str(name) for name in value] if isinstance(value, list | tuple) else [str(value)]


def split_names(table: Table, names: list[str]) -> list[str]:
    """Split each name at its commas, as on the command line, unless it is a whole heading."""
    return [part for name in names for part in ([name] if table.find(name) else name.split(","))]
