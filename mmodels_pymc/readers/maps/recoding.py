"""Areas that were renamed or merged."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing, remedy
from mmodels_pymc.readers.files import Decoder, existing
from mmodels_pymc.readers.maps.near_labels import near_match
from mmodels_pymc.readers.tables.formats import content_of, rows_of

_HEADINGS = (("old", "new"), ("from", "to"))


class Recoding:
    """The new label of each old one, from a dict or a table of the two."""

    def __init__(self, source: object, decoder: Decoder) -> None:
        self.new_of: dict[str, str] = {}
        self._used: set[str] = set()
        for old, new in _pairs(source, decoder):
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


def _pairs(source: object, decoder: Decoder) -> list[tuple[str, str]]:
    if source is None:
        return []
    if isinstance(source, Mapping | pd.Series):
        return [(as_label(old), as_label(new)) for old, new in source.items()]
    name, content = "the DataFrame", source
    if not isinstance(source, pd.DataFrame):
        path = existing(source, "recode file")
        name, content = path.name, content_of(path, decoder, _HEADINGS[0])
    elif any(source.index.names):
        content = source.reset_index()
    numbered = rows_of(content, name)
    first = next((n for n, row in numbered if any(row[1:])), 0)
    if prose := [n for n, row in numbered if not any(row[1:]) and (n < first or " " in row[0])]:
        decoder.notes.append(f"Lines of {name} that pair no labels were skipped: {listing(prose)}.")
    rows = [row for n, row in numbered if n not in prose]
    for start, row in enumerate(rows):
        words = [cell.casefold().replace("_", " ").split() for cell in row]
        for pair in _HEADINGS[:1] if start else _HEADINGS:
            old, new = ([n for n, own in enumerate(words) if word in own] for word in pair)
            if len(old) == len(new) == 1 and min(map(len, rows[start:])) > max(old + new) > min(
                old + new
            ):
                return [(own[old[0]], own[new[0]]) for own in rows[start + 1 :]]
    if not rows or any(len(row) < 2 or any(row[2:]) for row in rows):
        raise InputError(
            f"{name} must have two columns, of old labels and new ones. If it has more, head those "
            "two 'old' and 'new'."
        )
    return [(row[0], row[1]) for row in rows]
