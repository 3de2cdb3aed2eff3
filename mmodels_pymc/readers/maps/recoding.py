"""Areas that were renamed or merged."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, listing, refusal
from mmodels_pymc.readers.files import Decoder, existing
from mmodels_pymc.readers.maps.near_labels import near_match
from mmodels_pymc.readers.tables.formats import content_of, rows_of

_HEADINGS = (("old", "new"), ("from", "to"))


class Recoding:
    """The new label of each old one, from a dict or a table of the two."""

    def __init__(self, source: object, decoder: Decoder) -> None:
        given: dict[str, str] = {}
        for old, new in [] if source is None else read_pairs(source, decoder):
            if not old or not new:
                raise InputError(f"recode pairs {old!r} with {new!r}. Give both labels.")
            if given.setdefault(old, new) != new:
                raise refusal(
                    f"recode turns {old!r} into both {given[old]!r} and {new!r}, and counts cannot "
                    "be split. If it did split, use parts. Or join the parts, with",
                    recode={given[old]: old, new: old},
                )
        self.new_of = {old: new for old, new in given.items() if old != new}
        self._used: set[str] = set()
        for old, new in self.new_of.items():
            if last := self.new_of.get(new):
                raise refusal(
                    f"recode turns {old!r} into {new!r}, and {new!r} into {last!r}. These may be "
                    "one area or two. Give each its final label, as in",
                    recode={old: last, new: last} if last != old else {old: new},
                )

    def apply(
        self, labels: np.ndarray, in_table: Iterable[str] = (), record: bool = False
    ) -> np.ndarray:
        """Recode labels, but for those that stand for another area `in_table`.

        With `record`, the old labels that are found count for `notes`.
        """
        if not self.new_of:
            return labels
        codes, distinct = pd.factorize(np.asarray(labels, dtype=object), use_na_sentinel=False)
        known, news = {x for x in distinct if isinstance(x, str)}, set(self.new_of.values())
        olds = near_match({*self.new_of, *in_table} - news, known - news)
        olds = {old: found for old, found in olds.items() if old in self.new_of}
        if record:
            self._used.update(olds)
        spelt = near_match({*news, *in_table}, known - set(olds.values()))
        new_of = {x: spelt.get(self.new_of[old], self.new_of[old]) for old, x in olds.items()}
        return np.array([new_of.get(x, x) for x in distinct], dtype=object)[codes]

    def notes(self) -> list[str]:
        """Say which labels were recoded, and which were not found."""
        done = [f"{old!r} as {self.new_of[old]!r}" for old in sorted(self._used)]
        idle = [repr(old) for old in self.new_of if old not in self._used]
        texts = {
            f"Areas were recoded: {listing(done)}.": done,
            f"recode lists labels that neither the counts nor the map have: {listing(idle)}.": idle,
        }
        return [text for text, labels in texts.items() if labels]


def read_pairs(
    source: object, decoder: Decoder, option: str = "recode", headings: tuple[str, str] = ("", "")
) -> list[tuple[str, str]]:
    """The (old, new) labels of a dict, or of a table's only two columns or the two so headed."""
    if isinstance(source, Mapping | pd.Series):
        return [(as_label(old), as_label(new)) for old, new in source.items()]
    if isinstance(source, pd.DataFrame):
        name, content = "the DataFrame", source.reset_index(drop=not any(source.index.names))
    else:
        path = existing(source, f"{option} file")
        name, content = path.name, content_of(path, decoder, _HEADINGS[0])
    numbered = rows_of(content, name)
    first = next((n for n, row in numbered if any(row[1:])), 0)
    if prose := [n for n, row in numbered if not any(row[1:]) and (n < first or " " in row[0])]:
        decoder.notes.append(f"Lines of {name} that pair no labels were skipped: {listing(prose)}.")
    rows = [row for n, row in numbered if n not in prose]
    for start, row in enumerate(rows):
        words = [cell.casefold().replace("_", " ").split() for cell in row]
        for pair in (headings, *(_HEADINGS[:1] if start else _HEADINGS)):
            old, new = ([n for n, own in enumerate(words) if word in own] for word in pair)
            is_header = len(old) == len(new) == 1 and old != new
            if is_header and max(old + new) < min(map(len, rows[start:])):
                first_pair, *pairs = ((own[old[0]], own[new[0]]) for own in rows[start:])
                # "Old Town, New Town" is no heading if Old Town has another pair.
                if not any(a == first_pair[0] and b != first_pair[1] for a, b in pairs):
                    return pairs
    if not rows or any(len(row) < 2 or any(row[2:]) for row in rows):
        raise InputError(
            f"{name} must have two columns, of old labels and new ones. If it has more, head those "
            "two 'old' and 'new'."
        )
    return [(row[0], row[1]) for row in rows]
