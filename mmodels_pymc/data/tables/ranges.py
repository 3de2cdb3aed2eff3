"""The ranges that stand for suppressed counts, such as "<5" or "1-9"."""

import re
from collections.abc import Mapping

import numpy as np

from mmodels_pymc.data.labels import as_label
from mmodels_pymc.errors import InputError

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


def stated_ranges(suppressed: object) -> dict[str | None, tuple[float, float]]:
    """The user's range for each marker. The key None stands for every bare marker."""
    if suppressed is None:
        return {}
    stated: dict[str | None, tuple[float, float]] = {}
    markers = suppressed if isinstance(suppressed, Mapping) else {None: suppressed}
    for marker, given in markers.items():
        text = (
            "-".join(map(as_label, given)) if isinstance(given, tuple | list) else as_label(given)
        )
        bounds = (
            (np.nan, np.nan)
            if text == "missing"
            else range_of(f"{text}-{text}" if text.isdigit() else text)
        )
        if bounds is None:
            raise InputError(
                f"suppressed must be 'missing', or a range such as '1-9' at most {WIDEST_RANGE} "
                f"wide, not {given!r}."
            )
        stated[None if marker is None else as_label(marker).casefold()] = bounds
    return stated
