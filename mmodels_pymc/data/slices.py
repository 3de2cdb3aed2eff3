"""Choose labels by name, or by a range of periods, ages or numbers: `2015..2019` or `..74`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import pandas as pd

from mmodels_pymc.data import ages
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.labels import as_label, loose, positions
from mmodels_pymc.errors import InputError, listing, nearest, option, refusal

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


@dataclass(frozen=True)
class Condition:
    """A filter on one column: `option` "exclude" drops rows with the `values`, others keep them."""

    column: str
    values: Sequence[str]
    option: str
    calendar: Calendar = Calendar()

    def _matches(self, values: Iterable[str], known: list[str]) -> Iterator[tuple[str, np.ndarray]]:
        """Each value with a mask of the labels it names: as typed, loosely, or as a range.

        A value with commas that names no label is a list of values.
        """
        for value in values:
            spelt = str if value in known else loose
            named = np.array([spelt(label) == spelt(value) for label in known], dtype=bool)
            if not named.any() and "," in value and value.strip(","):
                yield from self._matches((x.strip() for x in value.split(",") if x), known)
            else:
                inside = None if named.any() else in_range(known, value, self.calendar)
                yield value, named if inside is None else inside

    def passes(self, labels: pd.Categorical) -> np.ndarray:
        """The mask of the rows that stay, given their labels."""
        masks = (mask for _, mask in self._matches(self.values, [*map(str, labels.categories)]))
        return sum(masks, np.zeros(len(labels.categories), dtype=bool))[labels.codes] == self.keeps

    def check(self, labels: list[str], others: Sequence[str] = ()) -> None:
        """Refuse a value that names none of the labels, nor any of another table's."""
        lacking = [value for value, mask in self._matches(self.values, labels) if not mask.any()]
        if lacking and others:
            replace(self, values=tuple(lacking)).check([*dict.fromkeys([*labels, *others])])
        elif lacking:
            shown, close = listing(map(repr, labels), 12), nearest(lacking[0], labels) or labels[0]
            text = f"No row has {lacking[0]!r} in {self.column!r}. Its values are: {shown}."
            advice = {self.option: {self.column: close}}
            raise refusal(f"{text} Choose among them, as in", **advice)

    def leaving_out(self, what: str) -> str:
        """A phrase for the dropped rows `what`, such as "3 rows that where=... does not keep"."""
        return f"{what} that {self} {'does not keep' if self.keeps else 'names'}"

    @property
    def keeps(self) -> bool:
        """Whether the rows that have the values are those that stay."""
        return self.option != "exclude"

    def __str__(self) -> str:
        values = self.values[0] if len(self.values) == 1 else list(self.values)
        return option(**{self.option: {self.column: values}})


def conditions(calendar: Calendar, **options: object) -> Iterator[Condition]:
    """A condition for each column that one of the `options`, such as `where`, names."""
    for name, given in options.items():
        if not isinstance(given, Mapping | None):
            text = f"{name} must give columns with their values, not {given!r}. Write it as in"
            raise refusal(text, **{name: {"sex": "Total"}})
        for column, own in (given or {}).items():
            values = own if pd.api.types.is_list_like(own) else [own]
            yield Condition(str(column), tuple(map(range_text, values)), name, calendar)
