"""Find the table's areas among a map's labels, and say what to do about those that are not."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import cached_property

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import loose, match, note_loose_matches, unmatched
from mmodels_pymc.errors import InputError, counted, listing, nearest, option, remedy
from mmodels_pymc.readers.maps.near_labels import near_match

_MOST_RECODED = 10  # in a message


class Unmatched(InputError):
    """The table's `labels` are not on the map."""

    labels: Sequence[str] = ()


class TableAreas:
    """The area of each row of a table.

    Rows of one period, outcome and stratum have equal `cells`. `periods` are positions in time.
    """

    def __init__(
        self, labels: np.ndarray, cells: np.ndarray | None = None, periods: np.ndarray | None = None
    ) -> None:
        self.codes, distinct = pd.factorize(np.asarray(labels, dtype=object), sort=True)
        self.labels: list[str] = distinct.tolist()
        self._cells, self._periods = cells, periods

    @cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        ends = np.cumsum(np.bincount(self.codes))[:-1]
        return dict(zip(self.labels, np.split(np.argsort(self.codes), ends), strict=True))

    @cached_property
    def _all_meet(self) -> bool:
        """Whether every label has a row in one same cell, as in most tables."""
        if self._cells is None:
            return True
        return (
            np.bincount(self.codes[self._cells == self._cells[0]], None, len(self.labels))
            .all()
            .item()
        )

    def _share_a_cell(self, first: str, second: str) -> bool:
        assert self._cells is not None
        return bool(np.isin(*(self._cells[self._rows[label]] for label in (first, second))).any())

    def is_repeated(self, label: str) -> bool:
        """Whether a label has two rows in one cell."""
        return self._cells is not None and not pd.Index(self._cells[self._rows[label]]).is_unique

    def among(self, known: Iterable[str]) -> dict[str, str]:
        """The known label that each of the table's stands for, where there is one."""
        return near_match(self.labels, known, None if self._all_meet else self._share_a_cell)

    def refusal(
        self, matches: Mapping[str, str], known: Collection[str], where: str, advice: str = ""
    ) -> Unmatched:
        """Make the error for the labels with no match. Any `advice` replaces the usual remedy."""
        lacking = [label for label in self.labels if label not in matches]
        spare = set(known) - set(matches.values())
        if renamed := self._successions(lacking):
            advice = remedy(
                "One label stops when another starts. If the area was renamed or merged, set "
                f"{option(recode=renamed)}. If not, leave out the rows with",
                drop_unmatched=True,
            )
        elif not advice:
            close = {
                label: other
                for label in lacking[:_MOST_RECODED]
                if (other := nearest(label, spare)) and _is_misspelling(label, other)
            }
            advice = remedy(
                f"Correct them, as with {option(recode=close)}, or leave out their rows with"
                if close
                else "Correct them, or leave out their rows with",
                drop_unmatched=True,
            )
        if _are_garbled(lacking[:_MOST_RECODED], spare):
            advice = f"If a file's accents are garbled, give its {option(encoding=...)}. {advice}"
        error = Unmatched(str(unmatched(lacking, spare or known, where, advice)))
        error.labels = lacking
        return error

    def _successions(self, lacking: list[str]) -> dict[str, str]:
        """Old and new labels, where one stops just before the other starts and one is lacking."""
        if self._periods is None or len(lacking) > _MOST_RECODED:
            return {}
        steps = pd.Series(np.unique(self._periods, return_inverse=True)[1])
        by_label = steps.groupby(np.array(self.labels, dtype=object)[self.codes])
        first, last, renamed = by_label.min(), by_label.max(), dict[str, str]()
        for label in lacking:
            before = [x for x in last.index[last + 1 == first[label]] if x not in lacking]
            after = [x for x in first.index[first - 1 == last[label]] if x not in lacking]
            if len(lacking) == 1 and len(before + after) > 1:  # Several merged, or one was split.
                renamed |= dict.fromkeys(before + after, label)
            elif after:
                renamed[label] = nearest(label, after) or after[0]
            elif before:
                renamed[nearest(label, before) or before[0]] = label
        return renamed


def _are_garbled(labels: list[str], others: Collection[str]) -> bool:
    """Whether a label differs from another only beyond ASCII, as a wrong encoding leaves it."""

    def plain(texts: Collection[str]) -> set[bytes]:
        return {x.encode("ascii", "ignore").lower().strip() for x in texts if not x.isascii()}

    return not plain(labels).isdisjoint(plain(others))


def _is_misspelling(label: str, other: str) -> bool:
    """Whether two names differ by about a letter. Codes that do so are different areas."""
    digits = [re.findall("[0-9]", text) for text in (label, other)]
    return digits[0] == digits[1] and _likeness(label, other) > 0.85


def _likeness(label: str, other: str) -> float:
    return SequenceMatcher(None, label.casefold(), other.casefold()).ratio()


def note_matches(matches: Mapping[str, str], notes: list[str]) -> None:
    """Tell the user of every match that is not exact."""
    near = {label: found for label, found in matches.items() if loose(label) != loose(found)}
    note_loose_matches({x: found for x, found in matches.items() if x not in near}, notes)
    if near:
        pairs = (f"{label!r} as {found!r}" for label, found in sorted(near.items()))
        notes.append(
            f"{counted(len(near), 'area')} matched the map only without regard to punctuation, "
            f"accents, footnote marks, or a part that one side adds: {listing(pairs, 3)}."
        )


def best_columns(areas: TableAreas, columns: Mapping[str, np.ndarray]) -> dict[str, dict[str, str]]:
    """The matches in those of a map's columns that have the most."""
    matches = {name: match(areas.labels, values) for name, values in columns.items()}
    if all(len(found) < len(areas.labels) for found in matches.values()):
        # "Ward 3" need not be the third row.
        matches |= {
            name: areas.among(values)
            for name, values in columns.items()
            if len(columns) == 1 or not numbers_the_rows(values)
        }
    most = max(map(len, matches.values()))
    return {name: found for name, found in matches.items() if len(found) == most}


def numbers_the_rows(labels: Sequence[str] | np.ndarray) -> bool:
    """Whether labels count up from 0 or 1."""
    return any(all(label == str(n) for n, label in enumerate(labels, first)) for first in (0, 1))


def nearest_column(labels: Sequence[str], columns: Mapping[str, np.ndarray]) -> str:
    """The column whose values look most like some labels."""

    def likeness(name: str) -> float:
        values = sorted(set(columns[name]))
        return sum(_likeness(x, nearest(x, values) or values[-1]) for x in labels[:5])

    return max(columns, key=likeness)
