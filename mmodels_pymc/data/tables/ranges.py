"""The ranges that stand for suppressed counts, such as "<5" or "1-9"."""

import re
from collections.abc import Mapping

import numpy as np

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError, remedy

type Ranges = Mapping[str | None, tuple[float, float]]

WIDEST_RANGE = 200

_BETWEEN = re.compile(r"([0-9]+) ?(?:-|–|—|to|\.\.) ?([0-9]+)")
_BELOW = re.compile(r"(<=|=<|≤|<) ?([0-9]+)")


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
