"""A column of counts: exact ones, ranges such as "<5", and markers for those that are hidden."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import InputError, counted, listing, option, refusal, remedy
from mmodels_pymc.readers.tables.numbers import MISSING, Numbers, is_number
from mmodels_pymc.readers.tables.table import Table

type Bounds = Sequence[float]  # The least and the greatest count.
type Ranges = Mapping[str, Bounds]

WIDEST_RANGE = 200
_ANY_MARKER = "ANY"  # It is no marker of a table, since those are put in lower case.
MOST_COUNT = 1e12
_BETWEEN = re.compile(r"([0-9]+) ?(?:-|–|—|to|\.\.) ?([0-9]+)")
_BELOW = re.compile(r"(<=|=<|≤|<) ?([0-9]+)")
_UNKNOWN = {":", "missing", "not available", "not applicable"}  # These hide no small count.
_DASHES = {"-", "–", "—"}
# "11 p", "11(e)" or "11*". A letter that may mean thousands or millions is no flag.
_FLAGGED = re.compile(
    r"(?P<value>-?[0-9][0-9.,' ]*(?<=[0-9])|:)"
    r"(?P<flag> [b-fnprsuz]{1,3}| ?[prPRE]| ?[(\[][A-Za-z ]{1,12}[)\]]| ?[*†‡§¹²³]+)"
)


def range_of(text: str) -> Bounds | None:
    """The least and greatest count. None if the text is no range, or an empty or too wide one."""
    if below := _BELOW.fullmatch(text):
        lower, upper = 0, int(below[2]) - (below[1] == "<")
    elif between := _BETWEEN.fullmatch(text):
        lower, upper = int(between[1]), int(between[2])
    else:
        return None
    return (lower, upper) if 0 <= upper - lower <= WIDEST_RANGE else None


def stated_range(given: object, name: str) -> Bounds:
    """The bounds that the user gives for an option. Both are NaN for "missing"."""
    text = "-".join(map(as_label, given)) if isinstance(given, tuple | list) else as_label(given)
    text = "0" if text == "zero" else text
    if text == "missing":
        return np.nan, np.nan
    if (bounds := range_of(f"{text}-{text}" if text.isdigit() else text)) is None:
        problem = f"{name} must be 'zero', 'missing' or a range at most {WIDEST_RANGE} wide"
        raise refusal(f"{problem}, not {given!r}. Write it as in", **{name: "1-9"})
    return bounds


def stated_ranges(suppressed: object) -> Ranges:
    """The user's range for each marker. The key `_ANY_MARKER` stands for every bare one."""
    if suppressed is None:
        return {}
    pairs: list[tuple[object, object]] = [(None, suppressed)]
    if isinstance(suppressed, Mapping):
        pairs = list(suppressed.items())
    elif isinstance(suppressed, str) and re.search("[^<]=(?!<)", suppressed):  # "-=0,X=1-4"
        pairs = [pair.rpartition("=")[::2] for pair in suppressed.split(",")]
    ranges: dict[str, Bounds] = {}
    for marker, given in pairs:
        key = _ANY_MARKER if marker is None else as_label(marker).casefold()
        bounds = stated_range(given, "suppressed")
        if not np.array_equal(ranges.setdefault(key, bounds), bounds, equal_nan=True):
            raise InputError(
                f"suppressed gives the marker {marker!r} two meanings. Letter case does not tell "
                "markers apart, so keep one meaning, or change one marker in the table."
            )
        # Only words are looked up among the markers, so any other marker would be ignored.
        if is_number(key) or (key in MISSING and bounds[0] >= 0):
            meaning = "a number" if is_number(key) else "a missing count"
            text = f"suppressed cannot use the marker {key!r}, which is read as {meaning}."
            raise InputError(f"{text} Replace it in the table with one such as '*'.")
    return ranges


def without_flags[T: Table](table: T, columns: list[str], stated: Ranges, notes: list[str]) -> T:
    """The table with each flagged number of some columns, such as "11 p", as the bare number."""
    for name in [name for name in columns if table.frame[name].dtype.kind == "O"]:
        if table.frame[name].astype(str).str.fullmatch("[0-9.,]*", na=True).all():
            continue  # Tidying every number of a long column takes time.
        labels = table.coded(name)
        unstated = (x for x in labels.categories if x.casefold() not in stated)
        if found := {x: parts for x in unstated if (parts := _FLAGGED.fullmatch(x))}:
            flagged = labels.isin(list(found))
            values = table.frame[name].to_numpy(dtype=object, copy=True)
            values[flagged] = [found[label]["value"] for label in labels[flagged]]
            flags = sorted({repr(parts["flag"].strip()) for parts in found.values()})
            notes.append(
                f"The flag was ignored on {counted(int(flagged.sum()), 'value')} of {name!r}: "
                f"{listing(flags)}, first in {table.where(int(np.argmax(flagged)))}. The source "
                "says what it means, such as provisional."
            )
            table = table.assign({name: values})
    return table


def cases_in(table: Table, name: str, stated: Ranges) -> np.ndarray:
    """The exact count in each row, or zero. It serves the ledger, so nothing is refused."""
    numbers = Numbers(table, name)
    cases = numbers.whole()
    for text, rows in numbers.words().items():
        if (bounds := _bounds(text, stated)) and bounds[0] == bounds[1]:
            cases[rows] = bounds[0]
    return cases


def holds_counts(table: Table, name: str) -> bool:
    """Whether a column has a number or a range, or else no word."""
    labels = [x for x in table.levels(name) if x.casefold() not in MISSING]
    return any(is_number(x) or range_of(x) for x in labels) or not re.search(r"\w", "".join(labels))


def read_counts(numbers: Numbers, stated: Ranges, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of each count: equal where it is known, and NaN where it is missing or wrong."""
    if numbers.table.frame[numbers.name].dtype.kind == "b":
        problem = remedy("is not a count. Name the column of counts with", observed=...)
        raise numbers.fault(0, problem)
    values, words = numbers.values(), numbers.words()
    lower = values.round() + 0.0  # Adding zero turns −0 into 0.
    upper = lower.copy()
    bare = [text for text in words if _is_marker(text) and text.casefold() not in stated]
    markers = [text for text in bare if text.casefold() not in _UNKNOWN]
    if _ANY_MARKER in stated and not markers:
        stated = {**dict.fromkeys(map(str.casefold, bare), stated[_ANY_MARKER]), **stated}
    is_garbled, is_unstated = np.zeros((2, len(lower)), dtype=bool)
    for text, rows in words.items():
        if bounds := _bounds(text, stated):
            lower[rows], upper[rows] = bounds
        else:
            (is_unstated if _is_marker(text) else is_garbled)[rows] = True
    faults = {
        "is negative. Correct it, or leave it empty if it stands for a missing count.": values < 0,
        "is not a whole number. Counts are needed here, not rates. If they are cases that were "
        "shared out, as deaths of unknown age are, round them.": abs(values - lower) > 1e-9,
        f"is above the limit of {MOST_COUNT:g} for a count.": values > MOST_COUNT,
        f"is not a count, or a range such as '<5' or '1-9' at most {WIDEST_RANGE} wide. "
        "Correct it.": is_garbled,
        _ask_for_ranges(markers): is_unstated,
    }
    for problem, wrong in faults.items():
        if wrong.any():
            ledger.faults.append(str(numbers.fault(wrong, problem)))
            lower[wrong] = upper[wrong] = np.nan
    if len(markers) > 1:
        text = f"The markers {listing(map(repr, markers))} were all given one meaning."
        ledger.notes.append(remedy(f"{text} To part them, use", suppressed=_guesses(markers)))
    elif stated and not any(text.casefold() in stated or _is_marker(text) for text in words):
        ledger.notes.append(
            "suppressed is not used: no count is a marker that it covers. An empty count is "
            "missing, and one such as <5 has its own range."
        )
    return lower, upper


def _is_marker(text: str) -> bool:
    """Whether a text has no digit, as "*" and "Suppressed" have none."""
    return not re.search(r"\d", text)


def _bounds(text: str, stated: Ranges) -> Bounds | None:
    """The least and greatest count that a word stands for, or None if that is not known."""
    if text.casefold() in stated:
        return stated[text.casefold()]
    if text.casefold() in _UNKNOWN:
        return np.nan, np.nan
    return stated.get(_ANY_MARKER) if _is_marker(text) else range_of(text)


def _guesses(markers: list[str]) -> str:
    """A likely value of `suppressed`, in which a dash is 0 and any other marker is 1 to 9."""
    return ",".join(f"{text}={'0' if text in _DASHES else '1-9'}" for text in markers[:6])


def _ask_for_ranges(markers: list[str]) -> str:
    """The end of the message that asks what markers stand for, with the likeliest answer last."""
    if len(markers) > 1:
        text = "is not a count. Say what each marker stands for: 0, a range, or 'missing'. As in"
        return remedy(text, suppressed=_guesses(markers))
    readings = {"is not known": "missing", "means no cases": "0", "hides a small count": "1-9"}
    order = sorted(readings, key=lambda reading: _guesses(markers).endswith(readings[reading]))
    others = "".join(f"Use {option(suppressed=readings[x])} if it {x}. " for x in order[:2])
    return remedy(f"is not a count. {others}If it {order[2]}, use", suppressed=readings[order[2]])
