"""Ranges of periods, ages or numbers, such as `2015..2019`, `2020-03..` or `..74`."""

from collections.abc import Iterable, Sequence
from math import inf

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import as_label, positions
from mmodels_pymc.errors import InputError, listing

type Extents = list[tuple[float, float]]


def range_text(value: object) -> str:
    """A value as a label, or a slice as a flag writes it."""
    if not isinstance(value, slice):
        return as_label(value)
    if value.step is not None:
        raise InputError(f"A range has two ends and no step, unlike {value!r}.")
    return f"{as_label(value.start)}..{as_label(value.stop)}"


def chosen_labels(
    labels: Sequence[object], value: object, what: str, names: Sequence[str], calendar: Calendar
) -> np.ndarray:
    """A mask of the labels that a user chose: by a label or its name, a range, or a list of those.

    Text that is no label may be a list with commas.
    """
    if isinstance(value, str) and as_label(value) not in {*map(as_label, labels), *names}:
        value = value.split(",")
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    chosen = np.zeros(len(labels), dtype=bool)
    for item in items:
        inside = in_range(labels, item, calendar)
        if inside is None and what == "period" and _is_year_of_parts(item, labels):
            inside = in_range(labels, slice(item, item), calendar)
        if inside is None:
            chosen[positions(as_label(item), labels, what, names)] = True
        else:
            chosen |= inside
    if not chosen.any():
        raise InputError(f"No {what} is in [{listing(map(range_text, items))}].")
    return chosen


def _is_year_of_parts(value: object, periods: Sequence[object]) -> bool:
    """Whether a value is a year that is no period itself, and that some periods name."""
    year, texts = as_label(value), [*map(as_label, periods)]
    return (
        len(year) == 4 and year.isdecimal() and year not in texts and any(year in x for x in texts)
    )


def in_range(
    labels: Sequence[object], value: object, calendar: Calendar | None = None
) -> np.ndarray | None:
    """A mask of the labels in a slice, or in a range written with "..". Both ends count.

    None if the value is no range, or is itself a label. A period or an age group must lie wholly
    inside or outside, but a week goes with its middle day. Labels such as "Unknown" lie outside.
    """
    texts, text = [as_label(label) for label in labels], range_text(value)
    if text.count("..") != 1 or text in texts or text == "..":
        return np.ones(len(texts), dtype=bool) if isinstance(value, slice) else None
    ends = [end.strip() for end in text.split("..")]
    stated = [end for end in ends if end]
    placed = [x for x in dict.fromkeys(texts) if any(map(str.isdigit, x))]
    extents = placed and (
        _of_periods(placed, stated, calendar or Calendar())
        or _of_numbers([*placed, *stated])
        or _of_ages(placed, stated)
    )
    if not extents:
        raise InputError(
            f"The range {text} cannot be set against {listing(map(repr, dict.fromkeys(texts)), 4)}."
            " A range takes periods, ages or numbers, with its ends written like them."
        )
    of_labels, of_ends = dict(zip(placed, extents, strict=False)), extents[len(placed) :]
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


def _of_periods(labels: list[str], ends: list[str], calendar: Calendar) -> Extents:
    """The (start, end) of each period and range end: as places on one timeline, or else in days."""
    if (line := calendar.read(labels, [])) is None:
        return []
    joint = calendar.if_clear([*labels, *ends])
    if joint and joint.per_year == line.per_year:
        return [(place, place) for place in joint.places]
    lines = [calendar.if_clear([end]) for end in ends]
    spans = [span for own in (line, *lines) if own for span in own.spans]
    if len(spans) < len(labels) + len(ends):
        return []
    days = [(first.toordinal(), last.toordinal() + 1) for first, last in spans]
    own = [(a + 3, a + 4) if b - a == 7 else (a, b) for a, b in days[: len(labels)]]
    return [*own, *days[len(labels) :]]


def _of_numbers(texts: list[str]) -> Extents:
    """Each text's number as both its start and its end. Empty unless all are numbers."""
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
    return [] if numbers.isna().any() else [(x, x) for x in numbers]


def _of_ages(labels: list[str], ends: list[str]) -> Extents:
    """The ages at which each label and range end starts and stops. Empty unless all are ages."""
    spans = [(np.nan, np.nan) if ages.is_unknown(x) else ages.bounds(x) for x in (*labels, *ends)]
    return [span for span in spans if span] if all(spans) else []
