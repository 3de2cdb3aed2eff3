"""Numbers and counts as people write them."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.tables.ranges import WIDEST_RANGE, range_of, stated_ranges
from mmodels_pymc.data.tables.table import Table
from mmodels_pymc.errors import InputError

MOST_COUNT = 1e12
MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "."}

_ASCII = str.maketrans("−０１２３４５６７８９", "-0123456789")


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
        self.codes, distinct = pd.factorize(values.map(_hashable), use_na_sentinel=False)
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
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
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

    def fault(self, name: str, row: int, problem: str) -> InputError:
        """Make the error for one value."""
        value = as_label(self.table.frame[name].iloc[row])
        return InputError(
            f"The value {value[:60]!r} of {name!r}, in {self.table.where(row)}, {problem}"
        )

    def _values(self, name: str) -> np.ndarray:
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
            f"could mean {point[code]:g} or {comma[code]:g}. Say which with decimal='.' or "
            "decimal=',' (--decimal).",
        )

    def amounts(self, name: str) -> np.ndarray:
        """A column of numbers that cannot be negative."""
        column, values = self._column(name), self._values(name)
        if (row := column.first(column.is_word)) is not None:
            raise self.fault(name, row, "is not a number. Correct it.")
        if (values < 0).any():
            raise self.fault(name, int(np.argmax(values < 0)), "is negative. Correct it.")
        return values

    def covariate(self, name: str) -> np.ndarray:
        """A column of numbers, or of categories if it has none. A mix is an error."""
        column = self._column(name)
        if (row := column.first(column.is_word)) is None:
            return self._values(name)
        is_number = ~np.isnan(column.readings["."]) | ~np.isnan(column.readings[","])
        if is_number.any():
            raise self.fault(
                name,
                row,
                "is not a number, and others in its column are. Correct it, or write all as "
                "categories.",
            )
        labels = np.array([as_label(value) for value in self.table.frame[name]], dtype=object)
        # "None" is an ordinary category, unlike the other ways to write a missing value.
        return np.where(
            (column.texts[column.codes] == "") & (np.char.lower(labels.astype(str)) != "none"),
            "",
            labels,
        )

    def counts(self, name: str, suppressed: object) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of each count: equal where it is known, and NaN where it is missing."""
        if self.table.frame[name].dtype.kind == "b":
            raise self.fault(
                name, 0, "is not a count. Name the column of counts with observed= (--observed)."
            )
        column, values = self._column(name), self._values(name)
        for wrong, problem in (
            (
                values < 0,
                "is negative. Correct it, or leave it empty if it stands for a missing count.",
            ),
            (
                abs(values - values.round()) > 1e-9,
                "is not a whole number. Counts are needed here, not rates.",
            ),
            (values > MOST_COUNT, f"is above the limit of {MOST_COUNT:g} for a count."),
        ):
            if wrong.any():
                raise self.fault(name, int(np.argmax(wrong)), problem)
        lower = values.round() + 0.0  # Adding zero turns −0 into 0.
        upper, stated = lower.copy(), stated_ranges(suppressed)
        _refuse_idle_markers(stated)
        for code in np.flatnonzero(column.is_word):
            text, rows = column.texts[code], column.codes == code
            is_marker = not re.search(r"\d", text)
            bounds = stated.get(text.casefold()) or (
                stated.get(None) if is_marker else range_of(text)
            )
            if bounds is None:
                problem = (
                    "is not a count. If it marks a suppressed one, give its range, such as "
                    "suppressed='1-9' (--suppressed 1-9), or suppressed='missing'."
                    if is_marker
                    else f"is not a count, or a range such as '<5' or '1-9' at most {WIDEST_RANGE} "
                    "wide. Correct it."
                )
                raise self.fault(name, int(np.argmax(rows)), problem)
            lower[rows], upper[rows] = bounds
        return lower, upper


def _refuse_idle_markers(stated: Mapping[str | None, tuple[float, float]]) -> None:
    """Only words are looked up among the markers, so any other marker would be ignored."""
    for marker, (lower, _) in stated.items():
        if marker is None:
            continue
        is_number = any(pattern.fullmatch(marker) for pattern in _PATTERNS.values())
        if is_number or (marker in MISSING and not np.isnan(lower)):
            raise InputError(
                f"suppressed cannot use the marker {marker!r}, which is read as "
                f"{'a number' if is_number else 'a missing count'}. Replace it in the table with "
                "one such as '*'."
            )
