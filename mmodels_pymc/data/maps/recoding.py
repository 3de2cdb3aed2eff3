"""Areas that were renamed or merged."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mmodels_pymc.data.files import decode, existing, read_bytes
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.maps.near_labels import near_match
from mmodels_pymc.data.tables.delimited import text_rows
from mmodels_pymc.data.tables.formats import read_table
from mmodels_pymc.errors import InputError, listing, remedy

_HEADINGS = (("old", "new"), ("from", "to"))


class Recoding:
    """The new label of each old one, from a dict or a table of the two."""

    def __init__(self, source: object) -> None:
        self.new_of: dict[str, str] = {}
        self._used: set[str] = set()
        for old, new in _pairs(source):
            if not old or not new:
                raise InputError(f"recode pairs {old!r} with {new!r}. Give both labels.")
            if self.new_of.setdefault(old, new) != new:
                raise InputError(
                    remedy(
                        f"recode turns {old!r} into both {self.new_of[old]!r} and {new!r}, and "
                        "counts cannot be split. Join the parts instead, with",
                        recode={self.new_of[old]: old, new: old},
                    )
                )
        self.new_of = {old: new for old, new in self.new_of.items() if old != new}
        for old, new in self.new_of.items():
            if last := self.new_of.get(new):
                raise InputError(
                    remedy(
                        f"recode turns {old!r} into {new!r}, and {new!r} into {last!r}. These may "
                        "be one area or two. Give each its final label, as in",
                        recode={old: last, new: last} if last != old else {old: new},
                    )
                )

    def preview(self, labels: np.ndarray, in_table: Iterable[str] = ()) -> np.ndarray:
        """Recode labels, but for those that stand for another area `in_table`."""
        return self._recode(labels, in_table)[0]

    def apply(self, labels: np.ndarray, in_table: Iterable[str] = ()) -> np.ndarray:
        """Recode labels as `preview` does, and remember which old ones were there."""
        recoded, used = self._recode(labels, in_table)
        self._used |= used
        return recoded

    def _recode(self, labels: np.ndarray, in_table: Iterable[str]) -> tuple[np.ndarray, set[str]]:
        if not self.new_of:
            return labels, set()
        codes, distinct = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
        known, news = {x for x in distinct if isinstance(x, str)}, set(self.new_of.values())
        olds = near_match({*self.new_of, *in_table} - news, known - news)
        olds = {old: found for old, found in olds.items() if old in self.new_of}
        spelt = near_match({*news, *in_table}, known - set(olds.values()))
        new_of = {
            found: spelt.get(self.new_of[old], self.new_of[old]) for old, found in olds.items()
        }
        return np.array([new_of.get(x, x) for x in distinct], dtype=object)[codes], set(olds)

    def notes(self) -> list[str]:
        """Say which labels were recoded, and which were not found."""
        done = [f"{old!r} as {self.new_of[old]!r}" for old in sorted(self._used)]
        idle = [repr(old) for old in self.new_of if old not in self._used]
        texts = {
            f"Areas were recoded: {listing(done)}.": done,
            f"recode lists labels that neither the counts nor the map have: {listing(idle)}.": idle,
        }
        return [text for text, labels in texts.items() if labels]


def _pairs(source: object) -> list[tuple[str, str]]:
    if source is None:
        return []
    if isinstance(source, Mapping | pd.Series):
        return [(as_label(old), as_label(new)) for old, new in source.items()]
    name, rows = _rows(source)
    for start, row in enumerate(rows):
        for words in _HEADINGS:
            found = [
                [
                    n
                    for n, cell in enumerate(row)
                    if word in cell.casefold().replace("_", " ").split()
                ]
                for word in words
            ]
            if all(len(places) == 1 for places in found) and (words[0] == "old" or not start):
                (old,), (new,) = found
                if old != new and all(len(own) > max(old, new) for own in rows[start:]):
                    return [(own[old], own[new]) for own in rows[start + 1 :]]
    if not rows or any(len(row) < 2 or any(row[2:]) for row in rows):
        raise InputError(
            f"{name} must have two columns, of old labels and new ones. If it has more, head those "
            "two 'old' and 'new'."
        )
    return [(row[0], row[1]) for row in rows]


def _rows(source: object) -> tuple[str, list[list[str]]]:
    """A table's name and rows. The first may be a header or a pair."""
    if not isinstance(source, pd.DataFrame):
        path = existing(source, "recode file")
        if path.suffix.lower() not in (".xlsx", ".xls", ".ods", ".parquet", ".dta"):
            rows = text_rows(decode(read_bytes(path), path.name, None, []), path.name)[0]
            return path.name, [[as_label(cell) for cell in row] for _, row in rows]
    table = read_table(source, _HEADINGS[0], [])
    cells = [table.frame.columns, *table.frame.to_numpy(dtype=object)]
    return table.name, [[as_label(cell) for cell in row] for row in cells]
