"""Find the table's areas among a map's labels, and say what to do about those that are not."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import loose, match, one_spelling
from mmodels_pymc.errors import InputError, counted, listing, nearest, option, remedy
from mmodels_pymc.readers.maps.near_labels import near_match

type Matches = dict[str, str]  # The map's label for each label of the table that has one.

_MOST_SHOWN = 10  # labels in a message


class Unmatched(InputError):
    """The table's `labels` are not on the map."""

    labels: Sequence[str] = ()


class TableAreas:
    """The area of each row of a table, as `codes` into its distinct `labels`.

    Rows of one period, outcome and stratum have equal `cells`. `periods` are positions in time.
    By default all the rows are of one cell and period.
    """

    def __init__(
        self, labels: np.ndarray, cells: np.ndarray | None = None, periods: np.ndarray | None = None
    ) -> None:
        self.codes, distinct = pd.factorize(np.asarray(labels, dtype=object), sort=True)
        self.labels: list[str] = distinct.tolist()
        self._cells = np.zeros_like(self.codes) if cells is None else cells
        self._periods = np.zeros_like(self.codes) if periods is None else periods

    @cached_property
    def _cells_of(self) -> dict[str, np.ndarray]:
        """The cells of each label's rows."""
        cells, ends = self._cells[np.argsort(self.codes)], np.cumsum(np.bincount(self.codes))
        return dict(zip(self.labels, np.split(cells, ends[:-1]), strict=True))

    def in_one_spelling(self, notes: list[str]) -> "TableAreas":
        """These rows, with one label for those that differ only in how they are typed."""
        labels = one_spelling(np.array(self.labels, dtype=object)[self.codes], "areas", notes)
        return TableAreas(labels, self._cells, self._periods)

    def is_repeated(self, label: str) -> bool:
        """Whether a label has two rows in one cell."""
        return len(set(self._cells_of[label].tolist())) < len(self._cells_of[label])

    def _share_a_cell(self, first: str, second: str) -> bool:
        """Whether two labels each have a row in some cell."""
        return bool(np.isin(self._cells_of[first], self._cells_of[second]).any())

    def among(self, known: Iterable[str]) -> Matches:
        """Match the labels to `known` ones. Two may stand for one area if they share no cell."""
        all_share = len(np.unique(self.codes[self._cells == self._cells[:1]])) == len(self.labels)
        return near_match(self.labels, known, None if all_share else self._share_a_cell)

    def note_spellings(self, notes: list[str]) -> None:
        """Add a note on pairs of labels that may name one area. It is for a table with no map.

        Such labels never have a row for the same cell, and the ASCII letters and digits of one are
        those of the other, or of a run of its words.
        """
        by_rows = [self.labels[n] for n in np.argsort(np.bincount(self.codes), kind="stable")]
        commonest, same = {_ascii_part(x): x for x in by_rows if re.search("[a-zA-Z]", x)}, {}
        for label in self.labels:
            words = [*map(_ascii_part, re.findall(r"\w+", label))]
            runs = ("".join(words[a:b]) for a, b in combinations(range(min(len(words), 12) + 1), 2))
            for other in sorted({commonest.get(run, label) for run in runs} - {label}):
                if not self._share_a_cell(label, other):
                    same[label] = other
        if same:
            pairs = listing((f"{a!r} and {b!r}" for a, b in same.items()), 3)
            text = (
                f"These areas never have a row for the same cell, and may be one: {pairs}. If "
                f"accents are garbled, give the file's {option(encoding=...)}. To join areas, use"
            )
            notes.append(remedy(text, recode=dict([*same.items()][:3])))

    def best_columns(self, columns: Mapping[str, Iterable[str]]) -> list[tuple[str, Matches]]:
        """The name and the matches of each of a map's columns that match most labels."""
        matches = {name: match(self.labels, values) for name, values in columns.items()}
        if all(len(found) < len(self.labels) for found in matches.values()):
            for name, values in columns.items():
                if len(columns) == 1 or not numbers_the_rows(values):  # "Ward 3" is not row 3.
                    matches[name] = self.among(values)
        most = max(map(len, matches.values()))
        return [(name, found) for name, found in matches.items() if len(found) == most]

    def unmatched(self, matches: Matches, known: set[str], where: str, advice: str) -> Unmatched:
        """Make the error for the labels with no match. Any `advice` replaces the usual remedy."""
        lacking = [label for label in self.labels if label not in matches]
        spare = known - set(matches.values())
        close = {label: nearest(label, spare or known) for label in lacking[:_MOST_SHOWN]}
        misspelt = {x: other for x, other in close.items() if other in spare and _is_typo(x, other)}
        if renamed := self._successions(lacking):
            advice = remedy(
                "One label stops when another starts. If the area was renamed or merged, set "
                f"{option(recode=renamed)}. If not, leave out the rows with",
                drop_unmatched=True,
            )
        elif not advice:
            how = f", as with {option(recode=misspelt)}" if misspelt else ""
            advice = remedy(f"Correct them{how}, or leave out their rows with", drop_unmatched=True)
        if seem_garbled(close, spare or known):
            advice = f"If a file's accents are garbled, give its {option(encoding=...)}. {advice}"
        shown = (f"{x!r} (nearest: {close[x]!r})" if close.get(x) else repr(x) for x in lacking)
        error = Unmatched(
            f"{counted(len(lacking), 'area')} of the table cannot be matched in {where}: "
            f"{listing(shown, _MOST_SHOWN)}. {advice}"
        )
        error.labels = lacking
        return error

    def _successions(self, lacking: list[str]) -> dict[str, str]:
        """Old and new labels, where one stops just before the other starts and one is lacking."""
        if len(lacking) > _MOST_SHOWN:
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


def _ascii_part(label: str) -> str:
    """A label's ASCII letters and digits, in lower case. A wrong encoding keeps that part."""
    return re.sub("[^a-zA-Z0-9]", "", label).lower()


def seem_garbled(labels: Iterable[str], known: Iterable[str]) -> bool:
    """Whether a label and a known one have the same ASCII part, and are not both ASCII alone."""
    known_of = {_ascii_part(x): x for x in known}
    return any(
        not (x + known_of[key]).isascii() for x in labels if (key := _ascii_part(x)) in known_of
    )


def _is_typo(label: str, other: str) -> bool:
    """Whether two names differ by about a letter. Codes that do so are different areas."""
    has_same_digits = re.findall("[0-9]", label) == re.findall("[0-9]", other)
    return has_same_digits and similarity(label, other) > 0.85


def similarity(label: str, other: str) -> float:
    """The share of two labels' characters that match in order, ignoring case: from 0 to 1."""
    return SequenceMatcher(None, label.casefold(), other.casefold()).ratio()


def note_matches(matches: Matches, notes: list[str]) -> None:
    """Tell the user of every match that is not exact."""
    inexact = [(label, found) for label, found in sorted(matches.items()) if label != found]
    for is_loose, ignored in (
        (True, "letter case or leading zeros"),
        (False, "punctuation, accents, footnote marks, or a part that one side adds"),
    ):
        if pairs := [f"{a!r} as {b!r}" for a, b in inexact if (loose(a) == loose(b)) == is_loose]:
            text = f"{counted(len(pairs), 'area')} matched the map only without regard to"
            notes.append(f"{text} {ignored}: {listing(pairs, 3)}.")


def numbers_the_rows(labels: Iterable[str]) -> bool:
    """Whether labels count up from 0 or 1."""
    return any(all(label == str(n) for n, label in enumerate(labels, first)) for first in (0, 1))
