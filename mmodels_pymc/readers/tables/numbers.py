"""Numbers as people write them."""

import re
from collections.abc import Collection
from numbers import Real

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, option, remedy
from mmodels_pymc.readers.tables.table import Table

MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "."}

_ASCII = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with a decimal mark, and perhaps with its thousands set apart."""
    mark, group = re.escape(decimal), f"[{thousands} '’]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    if decimal == ".":  # Indian grouping too: 12,34,567.
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}(?![0-9,])"
    return re.compile(
        f"[-+]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# In 1.234, unlike 0.234 and 1.23, the point may set the thousands apart.
_UNGROUPED = r"-?(?:[0-9]{1,15}(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?|(?:0|[0-9]{4,15})\.[0-9]{3})"
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


class Numbers:
    """One column of a table as numbers. Each distinct value is read with both decimal marks.

    If no value tells which mark is meant, those of the columns `beside` it may.
    """

    def __init__(self, table: Table, name: str, beside: Collection[str] = ()) -> None:
        self.table, self.name, self._beside = table, name, beside
        column = table.frame[name]
        if column.dtype.kind in "iufb":
            self._codes, self._texts = np.arange(len(column)), np.full(len(column), "")
            self._readings = dict.fromkeys(".,", column.to_numpy(dtype=float, na_value=np.nan))
        else:
            if column.dtype == object:  # It may hold lists, which cannot be hashed.
                column = column.map(lambda x: x if isinstance(x, str | Real) else as_label(x))
            self._codes, distinct = pd.factorize(column, use_na_sentinel=False)
            self._texts, self._readings = np.full(len(distinct), "", object), _read_plain(distinct)
            rest = np.isnan(self._readings["."])
            cells = [
                x if isinstance(x, Real) else as_label(x).translate(_ASCII) for x in distinct[rest]
            ]
            self._texts[rest] = [
                x if isinstance(x, str) and x.casefold() not in MISSING else "" for x in cells
            ]
            for mark, values in self._readings.items():
                values[rest] = [_read(x, mark) for x in cells]
        point, comma = (~np.isnan(self._readings[mark]) for mark in ".,")
        self._is_number, self.has_numbers = point | comma, bool(point.any() or comma.any())
        only = {".": point & ~comma, ",": comma & ~point}
        # For each mark, the first row that is a number with that mark alone.
        self.needs = {mark: int(x[self._codes].argmax()) for mark, x in only.items() if x.any()}

    def fault(self, rows: int | np.ndarray, problem: str) -> InputError:
        """The error for the value in one row, or in the first of a mask of rows."""
        return self.table.fault(self.name, rows, problem)

    def words(self) -> dict[str, np.ndarray]:
        """Each value that is neither a number nor missing, with the positions of its rows."""
        rows = np.flatnonzero(((self._texts != "") & ~self._is_number)[self._codes])
        groups = pd.Series(rows).groupby(self._texts[self._codes[rows]], sort=False)
        return {str(text): own.to_numpy() for text, own in groups}

    def refuse_words(self, pattern: str, problem: str = "is not a number. Correct it.") -> None:
        """Refuse the first value that is no number, and in which a pattern is found."""
        rows = [int(own[0]) for text, own in self.words().items() if re.search(pattern, text)]
        if rows:
            raise self.fault(rows[0], problem)

    def values(self) -> np.ndarray:
        """The number in each row, and NaN for a word or a missing value."""
        mark = self.table.decimal or min(self.needs, key=self.needs.__getitem__, default=None)
        if (row := self.needs.get("," if mark == "." else ".")) is not None:
            problem = f"is not a number with the decimal mark {mark!r}."
            raise self.fault(row, f"{problem} Write all the column's numbers one way.")
        values = self._readings[mark or self._likely_mark()][self._codes]
        if np.isinf(values).any():
            raise self.fault(int(np.argmax(np.isinf(values))), "is not finite. Correct it.")
        return values

    def _likely_mark(self) -> str:
        """The decimal mark of a column that both marks can read. If it is in doubt, refuse."""
        point, comma = self._readings["."], self._readings[","]
        if not (is_unclear := ~np.isnan(point) & (point != comma)).any():
            return "."
        seen = {mark for name in self._beside for mark in Numbers(self.table, name).needs}
        if len(seen) == 1:
            return seen.pop()
        if self.table.delimiter == "," and not seen and "," not in "".join(self._texts[is_unclear]):
            return "."
        code = self._codes[row := int(is_unclear[self._codes].argmax())]
        text = f"could mean {point[code]:g} or {comma[code]:g}. For the second, use"
        advice = remedy(f"{option(decimal=',')} and for the first", decimal=".")
        raise self.fault(row, f"{text} {advice}")

    def whole(self) -> np.ndarray:
        """The count that each row seems to hold, or zero. Nothing is refused."""
        try:
            values = self.values()
        except InputError:
            values = np.fmax(*self._readings.values())[self._codes]
        with np.errstate(invalid="ignore"):
            return np.where((values % 1 == 0) & (values > 0) & (values < 1e15), values, 0)

    def amounts(self) -> np.ndarray:
        """The number in each row, which must not be negative. A marker with no digits is NaN."""
        values = self.values()
        self.refuse_words(r"\d")
        if (values < 0).any():
            raise self.fault(values < 0, "is negative. Correct it.")
        return values


def _read_plain(cells: pd.Index) -> dict[str, np.ndarray]:
    """The values such as 12 and 0.25 as numbers with each decimal mark, and NaN for any others.

    A long column has too many of them to read one by one.
    """
    point, comma = np.full((2, len(cells)), np.nan)
    if isinstance(cells.dtype, pd.StringDtype):
        is_plain = cells.str.fullmatch(_UNGROUPED, na=False)
        point[is_plain] = cells[is_plain].astype("float64[pyarrow]").to_numpy(float)
        comma = np.where(cells.str.contains(".", regex=False, na=False), np.nan, point)
    return {".": point, ",": comma}


def _read(cell: str | Real, mark: str) -> float:
    """A value as a number with a decimal mark, or NaN."""
    if not isinstance(cell, str):
        return float(cell)
    return float(cell.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else np.nan


def is_number(text: str) -> bool:
    """Whether a text is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def in_digits(label: str) -> str:
    """A whole number such as "５１" or "5.1E+01" in plain digits. Other labels stay as they are."""
    number = _read(label.translate(_ASCII), ".")
    return as_label(number) if number.is_integer() and "," not in label else label
