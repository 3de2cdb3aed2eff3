"""Numbers and counts as people write them."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, counted, option, remedy
from mmodels_pymc.readers.tables.table import Table

MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "."}

_ASCII = str.maketrans("−．０１２３４５６７８９", "-.0123456789")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), f"[{thousands} '’]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    if decimal == ".":  # Indian grouping too: 12,34,567.
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}(?![0-9,])"
    return re.compile(
        f"[-+]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


class _Column:
    """A column's distinct values, each read with a decimal point and with a decimal comma."""

    def __init__(self, values: pd.Series) -> None:
        if values.dtype.kind in "iufb":
            self.codes, numbers = (
                np.arange(len(values)),
                values.to_numpy(dtype=float, na_value=np.nan),
            )
            self.texts, self.readings = np.full(len(values), ""), {".": numbers, ",": numbers}
            return
        values = values.map(_hashable) if values.dtype == object else values
        self.codes, distinct = pd.factorize(values, use_na_sentinel=False)
        cells = [x if isinstance(x, Real) else as_label(x).translate(_ASCII) for x in distinct]
        self.texts = np.array(
            [x if isinstance(x, str) and x.casefold() not in MISSING else "" for x in cells],
            dtype=object,
        )
        self.readings = {
            mark: np.array([_read(cell, mark) for cell in cells], dtype=float) for mark in _PATTERNS
        }

    @property
    def is_word(self) -> np.ndarray:
        """The values that are not numbers in either reading, and not missing."""
        return (self.texts != "") & np.isnan(self.readings["."]) & np.isnan(self.readings[","])

    def first_needing(self, mark: str) -> int | None:
        """The first row that is a number only with this decimal mark."""
        other = self.readings["," if mark == "." else "."]
        return self.first(~np.isnan(self.readings[mark]) & np.isnan(other))

    def first(self, mask: np.ndarray) -> int | None:
        """The first row whose value is in a mask over the distinct values."""
        return int(np.argmax(mask[self.codes])) if mask.any() else None


def _hashable(value: Any) -> Any:
    return value if isinstance(value, str | Real) else as_label(value)


def _read(cell: Any, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell)
    return float(cell.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else np.nan


class Numbers:
    """Reads a table's numeric columns. Those in `witnesses` settle which decimal mark it uses."""

    def __init__(self, table: Table, witnesses: Iterable[str], decimal: str | None) -> None:
        self.table, self.decimal = table, decimal
        self._columns = {name: _Column(table.frame[name]) for name in witnesses}
        self._seen = {
            mark
            for c in self._columns.values()
            for mark in _PATTERNS
            if c.first_needing(mark) is not None
        }

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            self._columns[name] = _Column(self.table.frame[name])
        return self._columns[name]

    def fault(self, name: str, rows: int | np.ndarray, problem: str) -> InputError:
        """Make the error for one value, or for the first of those in a mask."""
        row, more = (rows, 0) if isinstance(rows, int) else (int(np.argmax(rows)), rows.sum() - 1)
        value = as_label(self.table.frame[name].iloc[row])
        others = f" (and {counted(int(more), 'other')})" if more else ""
        return InputError(
            f"The value {value[:60]!r} of {self.table.heading(name, row)!r}, in "
            f"{self.table.where(row)}{others}, {problem}"
        )

    def words(self, name: str) -> dict[str, np.ndarray]:
        """Each value that is neither a number nor missing, with the positions of its rows."""
        column = self._column(name)
        rows = np.flatnonzero(column.is_word[column.codes])
        groups = pd.Series(rows).groupby(column.texts[column.codes[rows]], sort=False)
        return {str(text): own.to_numpy() for text, own in groups}

    def whole(self, name: str) -> np.ndarray:
        """The count that each row seems to hold, or zero. Nothing is refused."""
        try:
            values = self.values(name)
        except InputError:
            column = self._column(name)
            values = np.fmax(*column.readings.values())[column.codes]
        with np.errstate(invalid="ignore"):
            return np.where((values % 1 == 0) & (values > 0) & (values < 1e15), values, 0)

    def values(self, name: str) -> np.ndarray:
        """The number in each row, and NaN for a word or a missing value."""
        column = self._column(name)
        needs = {mark: row for mark in _PATTERNS if (row := column.first_needing(mark)) is not None}
        mark = self.decimal or min(needs, key=needs.__getitem__, default=None)
        if mark is None:
            mark = self._settle(name, column)
        elif (row := needs.get("," if mark == "." else ".")) is not None:
            raise self.fault(
                name,
                row,
                f"is not a number with the decimal mark {mark!r}. Write all the column's numbers "
                "one way.",
            )
        values = column.readings[mark][column.codes]
        if np.isinf(values).any():
            raise self.fault(name, int(np.argmax(np.isinf(values))), "is not finite. Correct it.")
        return values

    def _settle(self, name: str, column: _Column) -> str:
        """Choose the mark for a column that both marks can read."""
        point, comma = column.readings["."], column.readings[","]
        row = column.first(~np.isnan(point) & (point != comma))
        if row is None:
            return "."
        if len(self._seen) == 1:
            return next(iter(self._seen))
        has_comma = any("," in text for text in column.texts[~np.isnan(point)])
        if self.table.delimiter == "," and not has_comma and not self._seen:
            return "."
        code = column.codes[row]
        raise self.fault(
            name,
            row,
            remedy(
                f"could mean {point[code]:g} or {comma[code]:g}. For the second, use "
                f"{option(decimal=',')} and for the first",
                decimal=".",
            ),
        )

    def amounts(self, name: str) -> np.ndarray:
        """A column of numbers that cannot be negative. A marker with no digits is missing."""
        values = self.values(name)
        for text, rows in self.words(name).items():
            if re.search(r"\d", text):
                raise self.fault(name, int(rows[0]), "is not a number. Correct it.")
        if (values < 0).any():
            raise self.fault(name, values < 0, "is negative. Correct it.")
        return values

    def covariate(self, name: str) -> np.ndarray:
        """A column of numbers, or of categories if it has none. A mix is an error."""
        column = self._column(name)
        if (row := column.first(column.is_word)) is None:
            return self.values(name)
        numeric = ~np.isnan(column.readings["."]) | ~np.isnan(column.readings[","])
        if numeric.any():
            raise self.fault(
                name,
                row,
                "is not a number, and others in its column are. Correct it, or write all as "
                "categories.",
            )
        labels = self.table.coded(name)
        # "None" is an ordinary category, unlike the other ways to write a missing value.
        texts = ["" if x.casefold() in MISSING - {"none"} else x for x in labels.categories]
        return np.array(texts, dtype=object)[labels.codes]


def is_number(text: str) -> bool:
    """Whether a text is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())
