"""A table as named columns, whose values are not yet interpreted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label, as_labels
from mmodels_pymc.errors import InputError, listing, nearest, remedy

MERGED = "\u200b"  # In a cell that is merged with the one above it. As a label it is empty.


@dataclass(frozen=True)
class Table:
    """A table whose index is what its owner would call each row: a line number, or a label.

    Where columns were stacked into one, `stacked` lists them under its name, and `layer` says
    from which of them each row came.
    """

    frame: pd.DataFrame
    name: str
    unit: str = "row"
    delimiter: str = ","
    stacked: Mapping[str, Sequence[str]] = field(default_factory=dict)
    layer: np.ndarray | None = None

    def where(self, position: int) -> str:
        """Say where a row is."""
        return f"{self.unit} {self.frame.index[position]} of {self.name}"

    def heading(self, column: str, position: int) -> str:
        """The name under which a row's value stands in the file."""
        if self.layer is None or column not in self.stacked:
            return column
        return self.stacked[column][self.layer[position]]

    def keep(self, rows: np.ndarray) -> "Table":
        """Take some rows, by a mask or by their positions."""
        layer = None if self.layer is None else self.layer[rows]
        return replace(self, frame=self.frame.iloc[rows], layer=layer)

    def assign(self, columns: Mapping[str, object]) -> "Table":
        """Add or replace columns."""
        frame = self.frame.copy(deep=False)
        for name, values in columns.items():
            frame[name] = values
        return replace(self, frame=frame)

    def free_name(self, name: str) -> str:
        """A name for a new column."""
        return name if self.find(name) is None else self.free_name(f"{name}_")

    def find(self, name: object) -> str | None:
        """The column with a name, in any letter case."""
        wanted = as_label(name)
        matches = [
            column for column in self.frame.columns if column.casefold() == wanted.casefold()
        ]
        if len(matches) > 1 and matches.count(wanted) != 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns named {wanted!r}. Rename all but one."
            )
        return wanted if wanted in matches else next(iter(matches), None)

    def lacks(self, name: object) -> str:
        """Say that there is no such column."""
        close = nearest(name, self.frame.columns)
        return (
            f"{self.name} has no column "
            f"{str(name)!r}.{f' Did you mean {close!r}?' if close else ''} "
            f"Its columns are: {listing(self.frame.columns, 20)}."
        )

    def require(self, name: object, option: str) -> str:
        """The column with a name, or an error that says which option names it."""
        if (found := self.find(name)) is not None:
            return found
        close = nearest(name, self.frame.columns) or ...
        raise InputError(remedy(f"{self.lacks(name)} Name the right one with", **{option: close}))

    def coded(self, *columns: str) -> pd.Categorical:
        """A column as tidy text, or several joined by commas. An empty value is ""."""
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
        return pd.Categorical.from_codes(tidy[codes], pd.Index(labels, dtype=object))

    def labels(self, *columns: str) -> np.ndarray:
        """`coded`, with no empty value."""
        labels = np.asarray(self.coded(*columns), dtype=object)
        if (empty := labels == "").any():
            text = f"The column {columns[0]!r} is empty in {self.where(int(np.argmax(empty)))}."
            if self.name == "the DataFrame":
                text += " If it is the label 'NA', read the file with keep_default_na=False."
            advice = "Fill it in, or leave such rows out with"
            raise InputError(remedy(f"{text} {advice}", exclude={columns[0]: ""}))
        return labels


def as_names(value: object) -> list[str]:
    """One name or several, as a list."""
    if value is None:
        return []
    return [str(name) for name in value] if isinstance(value, list | tuple) else [str(value)]


def split_names(table: Table, names: list[str]) -> list[str]:
    """Part the names that are joined by commas, as on the command line."""
    return [part for name in names for part in ([name] if table.find(name) else name.split(","))]
