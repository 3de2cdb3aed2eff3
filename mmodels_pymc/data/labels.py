"""Labels as text, and matching one list of them to another."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from mmodels_pymc.errors import InputError, listing, unknown

type Label = str | int

# ANSI colour codes, control characters and zero-width marks.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\ufeff]")
_WHOLE = re.compile(r"0*([0-9]+)(?:[.,]0+)?")
_TOTAL = r"(?:(?:grand|sub)[- ]?)?tota(?:ls?|le|al|ux|is|les)|insgesamt|gesamt|ensemble"
_EVERY = r"all|both|persons|people|t|_t|tot|ambos|todos|todas|tous|alle"


def noun(key: str) -> str:
    """What one label of an axis or a column is called."""
    return {"time": "period", "age": "age group"}.get(key, key)


def as_label(value: Any) -> str:
    """Write a value as text without stray spaces. 6037.0 is "6037", and a missing value is ""."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if not isinstance(value, str):
        if np.ndim(value) == 0 and pd.isna(value):
            return ""
        if isinstance(value, float | np.floating) and value.is_integer():
            value = int(value)
        elif isinstance(value, datetime) and value.time() == datetime.min.time():
            value = date(value.year, value.month, value.day)
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(value))).split())


def positions(
    chosen: object, labels: Sequence[object], what: str, names: Sequence[str] = ()
) -> list[int]:
    """The positions of one label or several, or of their `names`. None stands for all."""
    if chosen is None:
        return list(range(len(labels)))
    places = {str(text): n for texts in (names, labels) for n, text in enumerate(texts)}
    several = [chosen] if isinstance(chosen, str) or not isinstance(chosen, Iterable) else chosen
    wanted = [as_label(label) for label in several]
    for label in wanted or [""]:
        if label not in places:
            raise unknown(what, label, places)
    return [places[label] for label in wanted]


def label_list(values: object, option: str) -> list[str]:
    """The labels that the user lists for an option."""
    if not isinstance(values, Iterable) or isinstance(values, set | dict):
        raise InputError(f"{option} must be a list of labels in order, not {values!r}.")
    return [as_label(value) for value in values]


def as_labels(values: pd.Series) -> np.ndarray:
    """Apply `as_label` to a column."""
    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:  # Lists and other values that cannot be hashed.
        codes, distinct = np.arange(len(values)), values
    return np.array([as_label(value) for value in distinct], dtype=object)[codes]


def levels_of(values: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Each cell's level, which is −1 if it has none, and the levels in order."""
    column = pd.Series(values.ravel())
    codes, levels = pd.factorize(column.mask(column == ""), sort=True)
    return codes.reshape(values.shape), levels.tolist()


def folded(label: str) -> str:
    """What remains of a label without its letter case, the width of its letters, or a full stop."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def loose(label: str) -> str:
    """A label `folded`, and without leading zeros."""
    number = _WHOLE.fullmatch(folded(label))
    return number[1] if number else folded(label)


def says_total(label: str) -> bool:
    """Whether a label has a word such as "Total" at either end."""
    return bool(re.search(rf"^\W*(?:{_TOTAL})\b|\b(?:{_TOTAL})\W*$", label, re.IGNORECASE))


def is_total(label: str) -> bool:
    """Whether a level is named like the whole of the others: "Total", or "All ages"."""
    return says_total(label) or bool(
        re.match(rf"(?:{_EVERY})$|(?:all|both|ambos|todos|todas) (?!other)", label, re.IGNORECASE)
    )


def one_spelling(labels: np.ndarray, what: str, notes: list[str]) -> np.ndarray:
    """Give labels that are equal once `folded` their commonest spelling."""
    chosen: dict[str, str] = {}
    counts = Counter(labels.tolist())
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        chosen.setdefault(folded(label), label)
    changed = {old: new for old in sorted(counts) if (new := chosen[folded(old)]) != old}
    if not changed:
        return labels
    pairs = listing((f"{old!r} as {new!r}" for old, new in changed.items()), 3)
    notes.append(f"Some {what} differ only in how they are typed, and were joined: {pairs}.")
    return np.array([changed.get(label, label) for label in labels], dtype=object)


def match(labels: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Match labels to known ones: exactly, or else loosely where only one known label fits."""
    exact, by_key = set(known), defaultdict(list)
    for label in exact:
        by_key[loose(label)].append(label)
    candidates = (
        (label, [label] if label in exact else by_key.get(loose(label), [])) for label in labels
    )
    return {label: found[0] for label, found in candidates if len(found) == 1}
