"""A column of counts: exact ones, ranges such as "<5", and markers for those that are hidden."""

import re
from collections.abc import Mapping

import numpy as np

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, listing, option, remedy
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers, is_number
from mmodels_pymc.readers.tables.table import Table

type Ranges = Mapping[str | None, tuple[float, float]]

WIDEST_RANGE = 200

_BETWEEN = re.compile(r"([0-9]+) ?(?:-|–|—|to|\.\.) ?([0-9]+)")
_BELOW = re.compile(r"(<=|=<|≤|<) ?([0-9]+)")
MOST_COUNT = 1e12
_UNKNOWN = {":", "missing", "not available", "not applicable"}  # These hide no small count.
_DASHES = {"-", "–", "—"}


def range_of(text: str) -> tuple[float, float] | None:
    """The least and greatest count. None if the text is no range, or an empty or too wide one."""
    if below := _BELOW.fullmatch(text):
        lower, upper = 0, int(below[2]) - (below[1] == "<")
    elif between := _BETWEEN.fullmatch(text):
        lower, upper = int(between[1]), int(between[2])
    else:
        return None
    return (lower, upper) if 0 <= upper - lower <= WIDEST_RANGE else None


def stated_range(given: object, name: str, words: str = "'missing'") -> tuple[float, float]:
    """The bounds that the user gives for an option. Both are NaN for "missing"."""
    text = "-".join(map(as_label, given)) if isinstance(given, tuple | list) else as_label(given)
    text = "0" if text == "zero" else text
    if text == "missing":
        return np.nan, np.nan
    if (bounds := range_of(f"{text}-{text}" if text.isdigit() else text)) is None:
        problem = f"{name} must be {words}, or a range at most {WIDEST_RANGE} wide, not {given!r}."
        raise InputError(remedy(f"{problem} Write it as in", **{name: "1-9"}))
    return bounds


def stated_ranges(suppressed: object) -> Ranges:
    """The user's range for each marker. The key None stands for every bare marker."""
    if suppressed is None:
        return {}
    pairs: list[tuple[object, object]] = [(None, suppressed)]
    if isinstance(suppressed, Mapping):
        pairs = list(suppressed.items())
    elif isinstance(suppressed, str) and re.search("[^<]=(?!<)", suppressed):  # "-=0,X=1-4"
        pairs = [pair.rpartition("=")[::2] for pair in suppressed.split(",")]
    ranges: dict[str | None, tuple[float, float]] = {}
    for marker, given in pairs:
        key = None if marker is None else as_label(marker).casefold()
        bounds = stated_range(given, "suppressed")
        if not np.array_equal(ranges.setdefault(key, bounds), bounds, equal_nan=True):
            raise InputError(
                f"suppressed gives the marker {marker!r} two meanings. Letter case does not tell "
                "markers apart, so keep one meaning, or change one marker in the table."
            )
    return ranges


def cases_in(table: Table, name: str, stated: Ranges | None = None) -> np.ndarray:
    """The exact count in each row, or zero. It serves the ledger, so nothing is refused."""
    numbers = Numbers(table, [name], None)
    cases = numbers.whole(name)
    for text, rows in numbers.words(name).items():
        if (bounds := _bounds(text, stated or {})) and bounds[0] == bounds[1]:
            cases[rows] = bounds[0]
    return cases


def holds_counts(table: Table, name: str) -> bool:
    """Whether a column has a number or a range, or else no word."""
    labels = [x for x in table.coded(name).categories if x.casefold() not in MISSING]
    return any(is_number(x) or range_of(x) for x in labels) or not re.search(r"\w", "".join(labels))


def read_counts(
    numbers: Numbers, name: str, stated: Ranges, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of each count: equal where it is known, and NaN where it is missing or wrong."""
    if numbers.table.frame[name].dtype.kind == "b":
        problem = remedy("is not a count. Name the column of counts with", observed=...)
        raise numbers.fault(name, 0, problem)
    _refuse_idle_markers(stated)
    values = numbers.values(name)
    lower = values.round() + 0.0  # Adding zero turns −0 into 0.
    for wrong, problem in (
        (
            values < 0,
            "is negative. Correct it, or leave it empty if it stands for a missing count.",
        ),
        (
            abs(values - lower) > 1e-9,
            "is not a whole number. Counts are needed here, not rates. If they are cases that were "
            "shared out, as deaths of unknown age are, round them.",
        ),
        (values > MOST_COUNT, f"is above the limit of {MOST_COUNT:g} for a count."),
    ):
        if wrong.any():
            ledger.faults.append(str(numbers.fault(name, wrong, problem)))
            lower[wrong] = np.nan
    upper, words = lower.copy(), numbers.words(name)
    bare = [text for text in words if _is_marker(text) and text.casefold() not in stated]
    if None in stated and all(text.casefold() in _UNKNOWN for text in bare):
        stated = {**dict.fromkeys(map(str.casefold, bare), stated[None]), **stated}
    unread = np.zeros((2, len(lower)), dtype=bool)
    for text, rows in words.items():
        if bounds := _bounds(text, stated):
            lower[rows], upper[rows] = bounds
        else:
            unread[int(_is_marker(text)), rows] = True
    if unread[0].any():
        problem = f"is not a count, or a range such as '<5' or '1-9' at most {WIDEST_RANGE} wide."
        ledger.faults.append(str(numbers.fault(name, unread[0], f"{problem} Correct it.")))
    markers = [text for text in bare if text.casefold() not in _UNKNOWN]
    if unread[1].any():
        ledger.faults.append(str(numbers.fault(name, unread[1], _ask_for_ranges(markers))))
    elif len(markers) > 1:
        text = f"The markers {listing(map(repr, markers))} were all given one meaning."
        ledger.notes.append(remedy(f"{text} To part them, use", suppressed=_guesses(markers)))
    elif stated and not any(text.casefold() in stated or _is_marker(text) for text in words):
        ledger.notes.append(
            "suppressed is not used: no count is a marker that it covers. An empty count is "
            "missing, and one such as <5 has its own range."
        )
    return lower, upper


def _is_marker(text: str) -> bool:
    return not re.search(r"\d", text)


def _bounds(text: str, stated: Ranges) -> tuple[float, float] | None:
    if text.casefold() in stated:
        return stated[text.casefold()]
    if text.casefold() in _UNKNOWN:
        return np.nan, np.nan
    return stated.get(None) if _is_marker(text) else range_of(text)


def _guesses(markers: list[str]) -> str:
    return ",".join(f"{text}={'0' if text in _DASHES else '1-9'}" for text in markers[:6])


def _ask_for_ranges(markers: list[str]) -> str:
    if len(markers) > 1:
        text = "is not a count. Say what each marker stands for: 0, a range, or 'missing'. As in"
        return remedy(text, suppressed=_guesses(markers))
    readings = {"is not known": "missing", "means no cases": "0", "hides a small count": "1-9"}
    order = sorted(readings, key=lambda reading: _guesses(markers).endswith(readings[reading]))
    others = "".join(f"Use {option(suppressed=readings[x])} if it {x}. " for x in order[:2])
    return remedy(f"is not a count. {others}If it {order[2]}, use", suppressed=readings[order[2]])


def _refuse_idle_markers(stated: Ranges) -> None:
    """Only words are looked up among the markers, so any other marker would be ignored."""
    for marker, (lower, _) in stated.items():
        if marker is not None and (is_number(marker) or (marker in MISSING and lower >= 0)):
            raise InputError(
                f"suppressed cannot use the marker {marker!r}, which is read as "
                f"{'a number' if is_number(marker) else 'a missing count'}. Replace it in the "
                "table with one such as '*'."
            )
