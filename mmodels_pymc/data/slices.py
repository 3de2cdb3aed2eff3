"""Ranges of periods, ages or numbers, such as `2015..2019`, `2020-03..` or `..74`."""

from collections.abc import Sequence
from math import inf

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.tables.timeline import timeline
from mmodels_pymc.errors import InputError, listing

type Extent = tuple[float, float]


def range_text(value: object) -> str:
    """A value as a label, or a slice as a flag writes it."""
    if not isinstance(value, slice):
        return as_label(value)
    if value.step is not None:
        raise InputError(f"A range has two ends and no step, unlike {value!r}.")
    return f"{as_label(value.start)}..{as_label(value.stop)}"


def in_range(labels: Sequence[object], value: object) -> np.ndarray | None:
    """Which labels lie in a slice, or in a range written with "..". Both ends count.

    None if the value is no range, or is itself a label. A period or an age group must lie wholly
    inside or outside, but a week goes with its middle day. Labels such as "Unknown" lie outside.
    """
    texts, text = [as_label(label) for label in labels], range_text(value)
    if text.count("..") != 1 or text in texts or text == "..":
        return np.ones(len(texts), dtype=bool) if isinstance(value, slice) else None
    ends = [end.strip() for end in text.split("..")]
    placed = [x for x in dict.fromkeys(texts) if any(map(str.isdigit, x))]
    for read in (_periods, _numbers, _ages):
        if found := read(placed, [*filter(None, ends)]):
            break
    else:
        raise InputError(
            f"The range {text} cannot be set against {listing(map(repr, dict.fromkeys(texts)), 4)}."
            " A range takes periods, ages or numbers, with its ends written like them."
        )
    of_labels, of_ends = found
    low, high = of_ends[0][0] if ends[0] else -inf, of_ends[-1][1] if ends[1] else inf
    if low > high:
        raise InputError(f"The range {text} runs backwards. Put its lower end first.")
    first, last = np.array([of_labels.get(x, (np.nan, np.nan)) for x in texts]).T
    inside = (low <= first) & (last <= high)
    if (across := ~inside & (first < high) & (low < last)).any():
        raise InputError(
            f"{texts[across.argmax()]!r} lies partly in the range {text}. End the range where a "
            "label ends."
        )
    return inside


def _periods(labels: list[str], ends: list[str]) -> tuple[dict[str, Extent], list[Extent]] | None:
    """In places on the labels' own line if the ends are on it too, and otherwise in days."""
    line = timeline(labels, None, []) if labels else None
    if line is None:
        return None
    if (joint := timeline([*labels, *ends], None, [])) and bool(joint.days) == bool(line.days):
        extents = [(float(place), float(place)) for place in joint.places]
        return dict(zip(labels, extents, strict=False)), extents[len(labels) :]
    days = []
    for own in (line, *(timeline([end], None, []) for end in ends)):
        if not own or not own.days:
            return None
        days += [(a.toordinal(), b.toordinal() + 1) for a, b in map(own.days, own.places)]
    of_labels = [(a + 3, a + 4) if b - a == 7 else (a, b) for a, b in days]
    return dict(zip(labels, of_labels, strict=False)), [*days[len(labels) :]]


def _numbers(labels: list[str], ends: list[str]) -> tuple[dict[str, Extent], list[Extent]] | None:
    numbers = pd.to_numeric(pd.Series([*labels, *ends]), errors="coerce")
    if not labels or numbers.isna().any():
        return None
    extents = [(x, x) for x in numbers]
    return dict(zip(labels, extents, strict=False)), extents[len(labels) :]


def _ages(labels: list[str], ends: list[str]) -> tuple[dict[str, Extent], list[Extent]] | None:
    known = [label for label in labels if not ages.is_unknown(label)]
    spans = ages.spans_of([*known, *ends])
    if not known or not spans.keys() >= {*known, *ends}:
        return None
    return spans, [spans[end] for end in ends]
