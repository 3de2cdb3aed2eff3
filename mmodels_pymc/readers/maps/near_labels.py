"""Match labels that two sources write by different conventions.

A convention is something that most labels of a source share, such as the word "County". One label
that merely looks like another is never matched to it. Each `_same_*` function is one rule, and
yields the (own label, their label) pairs that it finds between two sources.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from itertools import combinations, product

from mmodels_pymc.data.labels import folded, match

type Words = tuple[str, ...]
type View = dict[str, str]  # For each label, the text by which it is compared.
type Pairs = Iterator[tuple[str, str]]

_CODE = r"[A-Za-z]{0,3}[0-9][0-9A-Za-z.]*"
_CODE_FIRST = re.compile(rf"\(?(?P<code>{_CODE})\)?[ :,_–-]+(?P<name>[^\W\d].*)")
_CODE_LAST = re.compile(rf"(?P<name>[^\W\d].*?)[ :,_–-]+[(\[]?(?P<code>{_CODE})[)\]]?")
_FOOTNOTE = re.compile(
    r"(?<=[^\W\d]{3}|..[.)])([0-9¹²³⁴-⁹]{1,2}|[0-9](, ?[0-9]+)+| ?[(\[][0-9]+[)\]])$"
)
_SHORTEST_CODE, _MOST_EXTRA_DIGITS = 3, 3


def near_match(
    labels: Collection[str],
    known: Iterable[str],
    clash: Callable[[str, str], bool] | None = None,
) -> dict[str, str]:
    """Match as `match` does, and then by convention, where only one known label fits.

    Two labels may name one area unless they `clash`. By default all do.
    """
    known = set(known) - {""}
    matches = match(labels, known)
    is_full = known <= set(matches.values()) and clash is None
    if len(matches) == len(labels) or is_full or not known:
        return matches
    own, theirs = ({label: label for label in side} for side in (labels, known))
    fits = _grouped(_same_words(own, theirs))
    # Where codes mostly differ in their digits, 010105 is 01010 and is 10105 only by chance.
    cut = _grouped(_same_digits(_padded(own), _padded(theirs)))
    if len(cut) > len(matches):
        matches = {label: found for label, found in matches.items() if label not in cut}
        fits |= cut
    views = [(view, theirs) for view in (own, *_parts(own))]
    views += [(own, view) for view in _parts(theirs)]
    claimed = {*matches.values(), *(x for found in fits.values() for x in found)}
    further = (
        pair
        for a, b in views
        for pairs in (_same_words(a, b), _same_stems(a, b, claimed), _same_digits(a, b))
        for pair in pairs
    )
    unmarked = {x: _FOOTNOTE.sub("", x) for x in labels if _FOOTNOTE.search(x)}
    # Where the known labels are numbered, as Leeds1 is, a digit is no mark of a footnote.
    footnoted = _same_words({} if any(map(_FOOTNOTE.search, known)) else unmarked, theirs)
    fits = _grouped(footnoted) | _grouped(further) | fits
    near = {x: min(found) for x, found in fits.items() if len(found) == 1 and x not in matches}
    for spellings in _grouped((found, x) for x, found in (matches | near).items()).values():
        if any(clash is None or clash(*pair) for pair in combinations(spellings, 2)):
            for label in spellings:
                near.pop(label, None)
    return matches | near


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    """The set of values that each key has among (key, value) pairs."""
    groups = defaultdict(set)
    for key, value in pairs:
        groups[key].add(value)
    return dict(groups)


@lru_cache(maxsize=2**16)
def _words(text: str) -> Words:
    """The runs of letters or digits, without case, accents, punctuation or leading zeros."""
    if re.match("-[0-9]", text):  # The usual code for an unknown place.
        return (text,)
    text = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFD", folded(text)))
    text = text.replace("&", " and ")
    text = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in text)
    return tuple(word.lstrip("0") or "0" for word in re.findall("[0-9]+|[^0-9 ]+", text))


def _key(words: Iterable[str]) -> str:
    """Join words for comparing. Spaces do not count, except between numbers: 1.11 is not 11.1."""
    return "".join(f"{word}." if word.isdecimal() else word for word in words)


def _parts(view: View) -> list[View]:
    """The parts that most labels have: the code and name of "01 Alava", the digits of "39-001"."""
    fused = {x: re.sub(r"\D", "", x) for x in view if re.fullmatch(r"\d+(\W+\d+)+", x)}
    views = [fused] if len(fused) > len(view) / 2 else []
    for pattern in (_CODE_FIRST, _CODE_LAST):
        found = {label: both for label in view if (both := pattern.fullmatch(label))}
        parts = [{label: both[part] for label, both in found.items()} for part in ("code", "name")]
        are_distinct = all(len(set(part.values())) > len(found) / 2 for part in parts)
        if len(found) >= len(view) / 2 and are_distinct:
            views += parts
    return views


def _same_words(own: View, theirs: View) -> Pairs:
    """Pair the labels that have the same words."""
    by_key = _grouped((_key(_words(text)), label) for label, text in theirs.items())
    for label, text in own.items():
        if key := _key(_words(text)):
            yield from product([label], by_key.get(key, ()))


def _stems(view: View, other: View) -> dict[str, tuple[Words, Words]]:
    """Split each label's words into its stem, and those that most labels add but `other` lacks."""
    words = {label: _words(text) for label, text in view.items()}
    distinct, others = set(words.values()), [_words(text) for text in other.values()]
    added = {
        word
        for word, n in Counter(word for own in distinct for word in set(own)).most_common(8)
        # A label that comes both with the word and without it counts once.
        if n > max(1, len({tuple(w for w in own if w != word) for own in distinct}) / 2)
        and n / len(distinct) > 0.4 + sum(word in own for own in others) / len(others)
    }
    return {
        label: (tuple(w for w in own if w not in added), tuple(w for w in own if w in added))
        for label, own in words.items()
    }


def _same_stems(own: View, theirs: View, claimed: set[str]) -> Pairs:
    """Pair the labels of one stem, as "Adams" and "Adams County". `claimed` ones have a match."""
    stems = _stems(theirs, own)
    by_key = _grouped((_key(stem), label) for label, (stem, _) in stems.items())
    # "Baltimore" may be "Baltimore City" as well as "Baltimore County".
    free = {label: stem for label, (stem, _) in stems.items() if label not in claimed}
    longer = _grouped((_key(stem[:-1]), label) for label, stem in free.items() if len(stem) > 1)
    for label, (stem, extra) in _stems(own, theirs).items():
        for found in by_key.get(_key(stem), ()) if stem else ():
            other = stems[found][1]
            if _abridges(extra, other) or _abridges(other, extra):
                yield label, found
                for second in longer.get(_key(stem), ()):
                    if len(stems[second][1]) < len(other) and _abridges(extra, stems[second][1]):
                        yield label, second


def _abridges(short: Words, long: Words) -> bool:
    """Whether words are among others, whole or cut short: "Co." for "County, OH"."""
    return all(
        any(other == word or (word.isalpha() and other.startswith(word)) for other in long)
        for word in short
    )


def _same_digits(own: View, theirs: View) -> Pairs:
    """Match area codes of the table and the map that differ only by redundant extra digits."""
    for a, b in product(_by_length(own), _by_length(theirs)):
        n_a, n_b = (len(next(iter(codes.values()))) for codes in (a, b))
        if not 0 < abs(n_a - n_b) <= _MOST_EXTRA_DIGITS or min(n_a, n_b) < _SHORTEST_CODE:
            continue
        n, long = (n_a, b) if n_a < n_b else (n_b, a)
        has_one_prefix = len({code[:-n] for code in long.values()}) == 1
        for cut in [slice(n), slice(-n, None)] if has_one_prefix else [slice(n)]:
            if len({code[cut] for code in long.values()}) == len(set(long.values())):
                by_code = _grouped((code[cut], label) for label, code in b.items())
                found = {x: by_code[code[cut]] for x, code in a.items() if code[cut] in by_code}
                if len(found) > max(1, len(a) / 2):
                    yield from ((x, other) for x, others in found.items() for other in others)


def _padded(view: View) -> View:
    """The codes, with any leading zeros that a spreadsheet took."""
    codes = {label: text for label, text in view.items() if text.isdecimal()}
    width = max(map(len, codes.values()), default=0)
    return {label: code.zfill(width) for label, code in codes.items()}


def _by_length(view: View) -> list[View]:
    """The labels that are codes, in groups with one number of digits."""
    codes: dict[int, View] = defaultdict(dict)
    for label, text in view.items():
        if text.isdecimal():
            codes[len(text)][label] = text
    return list(codes.values())
