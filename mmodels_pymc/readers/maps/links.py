"""A list of neighbours as its source gave it, and the checks of its links and weights."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isclose, isnan
from pathlib import Path

from mmodels_pymc.data.labels import label_list, match
from mmodels_pymc.errors import InputError, counted, listing, option, refusal, remedy
from mmodels_pymc.readers.files import Decoder, existing, read_bytes

type Link = tuple[str, str, float | None]  # With any weight, which is NaN if it cannot be read.
type Weights = dict[tuple[str, str], float]

_ROUNDING = 1e-6  # Two weights that differ by less than this share are equal.
_ORDER = "their labels in that order, as a list or a file with one on each line, in"


@dataclass(frozen=True)
class Links:
    """Directed links between labelled areas, from the file or object that messages call `name`."""

    name: str
    areas: Sequence[str]
    links: Sequence[Link]
    positional: bool | None = False  # Whether the labels are only positions. None if not stated.
    complete: bool = True  # Whether `areas` has the islands too.
    may_be_once: bool = False  # Whether the format may list every pair in one direction only.
    names: Mapping[str, str] = field(default_factory=dict)  # Each area's name, if it has one.

    def __post_init__(self) -> None:
        areas = set(self.areas)
        if len(areas) < len(self.areas):
            twice = next(area for area in self.areas if self.areas.count(area) > 1)
            raise InputError(f"{self.name} has two entries for the area {twice!r}. Keep one.")
        if stranger := next((link for link in self.links if link[1] not in areas), None):
            raise InputError(
                f"{self.name} gives {stranger[0]!r} the neighbour {stranger[1]!r}, which is not "
                "one of its areas. Correct it."
            )

    @classmethod
    def from_lists(cls, name: str, areas: Sequence[str], links: Sequence[Link]) -> "Links":
        """Make the links of a list for each area, which may spell its neighbours loosely."""
        if "" in areas or not areas:
            text = f"{name} has no label for an area. Give each area its label and its list."
            raise InputError(text)
        spelling = match({b for _, b, _ in links}, areas)
        return cls(name, areas, [(a, spelling.get(b, b), x) for a, b, x in links], complete=False)

    def _look_like_positions(self) -> bool:
        """Whether the labels are the numbers from 0 or 1, but for any islands that are left out."""
        highest = len(self.areas) if self.complete else 2 * len(self.areas)
        return set(self.areas) <= set(map(str, range(highest + 1)))

    def by_name(self) -> "Links":
        """The same links between the areas' names, in place of their codes."""
        name_of = {area: self.names[area] or area for area in self.areas}
        links = [(name_of[a], name_of[b], weight) for a, b, weight in self.links]
        names = list(name_of.values())
        return replace(self, areas=names, links=links, names={name: name for name in names})

    def labelled(self, order: object, decoder: Decoder) -> "Links":
        """The same links, with positions replaced by the labels in `order`: a list or a file."""
        if order is None:
            if self.positional:
                problem = f"{self.name} numbers its areas by position, and names none."
                raise refusal(f"{problem} Give {_ORDER}", map_order=...)
            if self.positional is None and self._look_like_positions():
                text = (
                    f"The numbers in {self.name} were taken as labels, and may be only positions."
                )
                decoder.notes.append(remedy(f"{text} If so, give {_ORDER}", map_order=...))
            return self
        if isinstance(order, str | Path):
            path = existing(order, "map_order file")
            lines = decoder.text(read_bytes(path), path.name).splitlines()
            order = [line.strip('" ') for line in lines if line.strip()]
        labels = label_list(order, "map_order")
        if not self.areas:
            raise InputError(f"{self.name} lists no areas. Export it again.")
        if not all(area.isdecimal() for area in self.areas):
            text = f"{self.name} names its areas, so map_order does not apply. Leave it out."
            raise InputError(text)
        numbers = {int(area) for area in self.areas}
        label_of = dict(enumerate(labels, 0 if 0 in numbers else 1))
        fits = numbers == label_of.keys() if self.complete else numbers <= label_of.keys()
        if not fits or len(set(labels)) < len(labels):
            raise InputError(
                f"{self.name} numbers {len(numbers)} areas from {min(numbers)} to {max(numbers)}, "
                f"and map_order has {len(labels)} labels, {len(set(labels))} of them distinct. "
                "List each area once, with no header."
            )
        links = [(label_of[int(a)], label_of[int(b)], weight) for a, b, weight in self.links]
        return Links(self.name, labels, links, may_be_once=self.may_be_once)

    def advice(self, has_matches: bool) -> str:
        """What to do about areas of the table that are not among these, or "" for the usual."""
        if self._look_like_positions():
            islands = "" if self.complete else " List each island as a pair with itself."
            drop = (
                f" Leave out their rows with {option(drop_unmatched=True)}." if has_matches else ""
            )
            order = "If the map numbers its areas by position, state their order with"
            return remedy(f"Correct them.{islands}{drop} {order}", map_order=...)
        if has_matches:
            return ""
        return remedy(
            f"Its labels are such as {listing(map(repr, self.areas[:2]))}. Give a file of old and "
            f"new labels with {option(recode=...)}, or name the table's column of these with",
            area=...,
        )

    def undirected(self, weighted: bool, symmetrise: bool, notes: list[str]) -> Weights:
        """The weight of each pair of neighbours, which is 1 unless `weighted`.

        A link that runs one way, or has another weight on its way back, needs `symmetrise`.
        """
        links = [link for link in self.links if link[2] != 0] if weighted else self.links
        pairs = {(a, b) for a, b, _ in links}
        one_way = [(a, b) for a, b in pairs if (b, a) not in pairs]
        if one_way and not (self.may_be_once and len(one_way) == len(pairs)):
            number = counted(len(one_way), "one-way link")
            if not symmetrise:
                shown = listing((f"{a!r} → {b!r}" for a, b in sorted(one_way)), 3)
                advice = "Neighbours must be mutual. Correct them, or set"
                raise refusal(f"{self.name} has {number}: {shown}. {advice}", symmetrise=True)
            notes.append(f"{number} became mutual.")
        if weighted:
            return _symmetric(_directed(links, self.name), self.name, symmetrise, notes)
        if len(unused := {x for a, b, x in links if a != b and x and not isnan(x)}) > 1:
            which = f"The weights in {self.name}, from {min(unused):g} to {max(unused):g},"
            text = f"{which} are not used: every link counts as 1. To keep them, set"
            notes.append(remedy(text, weighted=True))
        return dict.fromkeys(pairs, 1.0)


def no_weights(reason: str) -> InputError:
    """Make the error for a map that has no weights."""
    return InputError(
        f"{option(weighted=True)} needs neighbours with weights, and {reason}. Leave it out, or "
        "give the map as a GWT file, a matrix, or a CSV of pairs with a column 'weight'."
    )


def _directed(links: Sequence[Link], name: str) -> Weights:
    """The weight of each link between two areas, which must be one positive, finite number."""
    directed: Weights = {}
    for a, b, weight in links:
        if weight is None:
            raise no_weights(f"{name} has none")
        if a != b and not 0 < weight < inf:
            shown = "missing, or not a plain number" if isnan(weight) else f"{weight:g}"
            raise InputError(
                f"In {name}, the weight of {a!r} → {b!r} is {shown}. Give each link a positive, "
                "finite weight, or 0 for no link."
            )
        if a != b and directed.setdefault((a, b), weight) != weight:
            both = f"{directed[a, b]:g} and {weight:g}"
            raise InputError(f"{name} gives {a!r} → {b!r} two weights, {both}. Keep one.")
    return directed


def _symmetric(directed: Weights, name: str, symmetrise: bool, notes: list[str]) -> Weights:
    """Each pair once, with the mean of its two weights. A link that runs one way keeps its own."""
    weights, uneven, row_sums = {}, [], defaultdict[str, float](float)
    for (a, b), weight in sorted(directed.items()):
        reverse = directed.get((b, a), weight)
        weights[min(a, b), max(a, b)] = weight / 2 + reverse / 2
        row_sums[a] += weight
        if a < b and not isclose(weight, reverse, rel_tol=_ROUNDING):
            uneven.append(f"{a!r} → {b!r} has {weight:g} and the reverse has {reverse:g}")
    if uneven:
        if all(abs(total - 1) < 0.03 for total in row_sums.values()):  # Perhaps to two decimals.
            raise InputError(
                f"The weights in {name} are row-standardised, and so not symmetric: {uneven[0]}. "
                "A model divides by each area's total itself. Give the weights as they were "
                "before; or, if they were all 1, leave out the option weighted."
            )
        if not symmetrise:
            text = f"The weights in {name} are not symmetric in {counted(len(uneven), 'pair')}"
            advice = "Correct them, or take the mean of each two with"
            raise refusal(f"{text}: {listing(uneven, 2)}. {advice}", symmetrise=True)
        notes.append(f"{counted(len(uneven), 'pair')} took the mean of two unequal weights.")
    if values := weights.values():
        notes.append(
            f"The weights in {name} run from {min(values):g} to {max(values):g}. A larger one ties "
            "two areas more closely, so distances must be inverted first."
        )
    return dict(sorted(weights.items()))
