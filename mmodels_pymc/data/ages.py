"""The ages that a label such as "5-9", "Under 5 years" or "Y_GE85" stands for."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from math import floor, inf

import numpy as np

from mmodels_pymc.data.labels import folded
from mmodels_pymc.errors import InputError, listing, refusal

type Bounds = tuple[float, float]

OLDEST = 150
_UNITS = {
    r"years?|yrs?|y(?! m[aá]s)|años?|anos?|ans?|anni|jahren?|jahr": 1,
    r"months?|mos?|mes(?:es)?|mois": 12,
    r"weeks?|wks?": 365 / 7,
    r"days?|d[ií]as?|jours?": 365,
}
_FILLER = r"\b(?:age[ds]?|group|old|of|de|from|edad|idade)\b"
_BELOW = r"<|lt|under|below|less than|younger than|menor(?:es)?|menos|moins|unter"
_ONWARDS = (
    r"\+|plus|(?:and|or|&) (?:over|older|above|more|up)|[yoe] (?:m[aá]s|mais|più|oltre)"
    r"|(?:et|ou) (?:plus|mais)|und (?:mehr|älter)"
)
_TO = r"-|to|through|a|à|bis"
_N = r"([0-9]{1,3})(?:\.0+)?"
# Each form, with the bounds that its numbers give.
_FORMS = (
    (r"([0-9]{1,9})(?:[.,]0+)?", lambda a: (a, a + 1)),
    (rf"{_N} ?(?:{_TO}) ?(?:{_BELOW}) ?{_N}", lambda a, b: (a, b)),
    (rf"{_N}(?: ?(?:{_TO}) ?| ){_N}", lambda a, b: (a, b + 1)),
    (rf"(?:{_BELOW}) ?{_N}", lambda b: (0, b)),
    (rf"(?:<=|≤|le|up to) ?{_N}", lambda b: (0, b + 1)),
    (rf"{_N} (?:and|or|&) (?:under|younger|below|less)", lambda b: (0, b + 1)),
    (rf"{_N} ?(?:{_ONWARDS})", lambda a: (a, inf)),
    (rf"(?:>=|≥|ge) ?{_N}", lambda a: (a, inf)),
    (rf"(?:>|gt|over|above|older than|more than) ?{_N}", lambda a: (a + 1, inf)),
)
_END = r"(-?[0-9]{1,3}(?:\.[0-9]+)?|-?inf)"
_INTERVAL = re.compile(rf"([\[(]) ?{_END} ?[,;] ?{_END} ?([\])])")
_UNKNOWN = re.compile(
    r"\b(?:unk|unknown|ns|n/?a|missing|unspecified|undetermined|inconnu|unbekannt)\b|^\W*$"
    r"|\bnot (?:stated|known|reported|specified|recorded|available)|ignorad|desconocid|no consta"
    r"|^(?:99[0-9]+|888+)$"
)


def bounds(label: str) -> Bounds | None:
    """The age in years at which a group starts, and that at which the next would start.

    So "5-9" is (5, 10), "85+" is (85, inf), and a bare number is one year. None if the label
    names no ages.
    """
    if is_unknown(label):
        return None
    text = re.sub("[‐‑‒–—−]", "-", folded(label)).replace("_", " ")
    if interval := _INTERVAL.fullmatch(text):
        return _of_interval(*interval.groups())
    text = re.sub(r"^(?:y|age)(?=[0-9])", "", text)
    per_year = set()
    for words, number in _UNITS.items():
        text, found = re.subn(rf"(?<![^\W\d])(?:{words})\b", " ", text)
        if found:
            per_year.add(number)
    text = " ".join(re.sub(_FILLER, " ", text).split())
    if len(per_year) > 1:
        return None
    unit = max(per_year, default=1)
    for pattern, of_numbers in _FORMS:
        if parts := re.fullmatch(pattern, text):
            lower, upper = (x / unit for x in of_numbers(*map(int, parts.groups())))
            is_plausible = parts.re.groups == 1 or lower < upper <= OLDEST + 1
            return (lower, upper) if lower < upper and is_plausible else None
    return None


def _of_interval(opening: str, first: str, last: str, closing: str) -> Bounds | None:
    """The bounds of an interval of completed years, such as "(4, 9]" from R's or pandas' `cut`."""
    lower, upper = max(float(first), -1), float(last)
    if not lower < upper or upper < 0:
        return None
    start = floor(lower) + 1 if opening == "(" else lower
    end = floor(upper) + 1 if closing == "]" and upper < inf else upper
    return (float(max(start, 0)), float(end)) if start < end else None


def is_unknown(label: str) -> bool:
    """Whether a label stands for people whose age is not known, as "Not stated" and 999 do."""
    return bool(_UNKNOWN.search(folded(label).replace("_", " ")))


def spans_of(labels: Iterable[str]) -> dict[str, Bounds]:
    """The bounds of the labels that name ages, from the youngest."""
    spans = {label: own for label in sorted(labels) if (own := bounds(label))}
    return dict(sorted(spans.items(), key=lambda item: item[1]))


def overlapping(labels: Iterable[str]) -> dict[str, list[str]]:
    """Each group that shares some ages with others, and those others."""
    spans = spans_of(labels)
    found = {
        label: [x for x, (a, b) in spans.items() if x != label and max(a, low) < min(b, high)]
        for label, (low, high) in spans.items()
    }
    return {label: others for label, others in found.items() if others}


def covering(labels: Iterable[str]) -> list[str]:
    """The groups that contain others, as a subtotal does. Years of birth count as ages do.

    One bare number within a group may be a code, as 99 is beside "85+".
    """
    held = contained(labels).items()
    return [x for x, inside in held if len(inside) > 1 or not all(map(str.isdecimal, inside))]


def contained(labels: Iterable[str]) -> dict[str, list[str]]:
    """For each label that names ages or years of birth, the narrower labels that lie within it."""
    spans = {label: own for label in labels if (own := bounds(label) or _range(label))}
    return {
        label: [
            x for x, (a, b) in spans.items() if low <= a and b <= high and (a, b) != (low, high)
        ]
        for label, (low, high) in spans.items()
    }


def covering_all(labels: Collection[str]) -> list[str]:
    """The groups that span the ages of all the others, as "0+" does."""
    spans = spans_of(labels).values()
    whole = min((a for a, _ in spans), default=0), max((b for _, b in spans), default=0)
    return [label for label in covering(labels) if bounds(label) == whole]


def _range(label: str) -> Bounds | None:
    """The bounds of a range whose numbers are too large for ages."""
    found = re.fullmatch(r"([0-9]+) ?(?:(?:-|–|to) ?([0-9]+)|\+|and over)", label)
    return (int(found[1]), float(found[2] or inf) + 1) if found else None


def has_own_ages(label: str, labels: Iterable[str]) -> bool:
    """Whether a label shows that its group is no total of the others. A bare code does not."""
    return not label.isdecimal() and bool(bounds(label)) and label not in overlapping(labels)


def are_bare(labels: Sequence[str]) -> bool:
    """Whether several groups, sorted by age, are bare numbers, but perhaps for the oldest."""
    return len(labels) > 1 and all(label.isdecimal() for label in labels[:-1])


def gaps(labels: Sequence[str]) -> list[tuple[str, str]]:
    """The successive groups that leave ages out between them.

    Bare numbers are codes or lower bounds. They leave a gap only where an even series skips a
    term, as in 10, 15, 25, 30.
    """
    spans = spans_of(labels)
    if are_bare(list(spans)):
        steps = np.diff([lower for lower, _ in spans.values()])
        before, own, after = steps[:-2], steps[1:-1], steps[2:]
        skips = (before == after) & (own > before) & (own % before.clip(1) == 0)
        return [list(pairwise(spans))[n + 1] for n in np.flatnonzero(skips)]
    return [(a, b) for a, b in pairwise(spans) if spans[b][0] - spans[a][1] > 0.01]


def edges(labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which some groups start and end. Refuses groups that do not follow each other.

    Each but the oldest ends where the next starts, so bare numbers are read as lower bounds.
    """
    spans = spans_of(labels)
    if unnamed := [label for label in labels if label not in spans]:
        text = f"The group {unnamed[0]!r} names no ages. Recode it, or leave it out with"
        raise refusal(text, exclude={"age": unnamed[0]})
    if shared := overlapping(labels):
        raise InputError(f"The age groups {listing(shared)} overlap.")
    if absent := gaps(labels):
        raise InputError(
            f"The ages between the groups {absent[0][0]!r} and {absent[0][1]!r} are absent. Add "
            "them, or label each group with its first and last age, as in '5-14'."
        )
    starts, ends = np.array(list(spans.values())).T
    ends[:-1] = starts[1:]
    places = [list(spans).index(label) for label in labels]
    return starts[places], ends[places]


def respelt(labels: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """The known label with the same ages as each of the `labels`, where there is one."""
    label_of = {span: label for label, span in spans_of(known).items()}
    return {label: label_of[span] for label, span in spans_of(labels).items() if span in label_of}


def nested(labels: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The `known` group that holds each label, where several labels fill that group exactly."""
    spans, totals, found = spans_of(labels), covering(known), dict[str, str]()
    for group, (low, high) in spans_of(x for x in known if x not in totals).items():
        parts = {x: own for x, own in spans.items() if low <= own[0] and own[1] <= high}
        starts, ends = [a for a, _ in parts.values()], [b for _, b in parts.values()]
        if len(parts) > 1 and starts == [low, *ends[:-1]] and high in (ends[-1], inf):
            found |= dict.fromkeys(parts, group)
    return found
