"""A list of neighbours as its source gave it, and the checks of its links and weights."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isclose, isnan, nan
from pathlib import Path
from typing import Any

from mmodels_pymc.data.labels import label_list
from mmodels_pymc.errors import InputError, counted, listing, option, remedy
from mmodels_pymc.readers.files import Decoder, existing, read_bytes

type Link = tuple[str, str, float | None]  # With any weight, which is NaN if it cannot be read.
type Weights = dict[tuple[str, str], float]

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_ROUNDING = 1e-6  # Two weights that differ by less than this share are equal.
_ORDER = "their labels in that order, as a list or a file with one on each line, in"


@dataclass(frozen=True)
class Links:
    """Directed links between labelled areas.

    Attributes
    ----------
    positional : bool
        Whether the labels are only positions.
    complete : bool
        Whether `areas` has the islands too.
    once : bool
        Whether each pair is listed in one direction only, by convention.
    may_be_positional : bool
        Whether the format allows labels that are only positions, and does not say.
    names : dict
        The name of each area, if the source has them.
    """

    name: str
    areas: Sequence[str]
    links: Sequence[Link]
    positional: bool = False
    complete: bool = True
    once: bool = False
    may_be_positional: bool = False
    names: Mapping[str, str] = field(default_factory=dict)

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

    @property
    def has_positions(self) -> bool:
        """Whether the labels are the numbers from 0 or 1, but for any islands that are left out."""
        if not all(area.isdecimal() and area == str(int(area)) for area in self.areas):
            return False
        return max(map(int, self.areas), default=0) <= len(self.areas) * (2 - self.complete)

    def renamed(self, label_of: Mapping[str, str], areas: list[str], **changes: Any) -> "Links":
        """The same links between other labels."""
        links = [(label_of[a], label_of[b], weight) for a, b, weight in self.links]
        return replace(self, areas=areas, links=links, **changes)

    def labelled(self, order: object, decoder: Decoder) -> "Links":
        """Replace positions by the labels that the user lists."""
        if order is None:
            if self.positional:
                problem = f"{self.name} numbers its areas by position, and names none."
                raise InputError(remedy(f"{problem} Give {_ORDER}", map_order=...))
            if self.may_be_positional and self.has_positions:
                doubt = (
                    f"The numbers in {self.name} were taken as labels, and may be only positions."
                )
                decoder.notes.append(remedy(f"{doubt} If so, give {_ORDER}", map_order=...))
            return self
        if isinstance(order, str | Path):
            path = existing(order, "map_order file")
            lines = decoder.text(read_bytes(path), path.name).splitlines()
            order = [line.strip('" ') for line in lines if line.strip()]
        labels = label_list(order, "map_order")
        if not self.areas:
            raise InputError(f"{self.name} lists no areas. Export it again.")
        if not all(area.isdecimal() for area in self.areas):
            raise InputError(
                f"{self.name} names its areas, so map_order does not apply. Leave it out."
            )
        numbers = {int(area) for area in self.areas}
        first = 0 if 0 in numbers else 1
        expected = set(range(first, first + len(labels)))
        if (
            len(set(labels)) < len(labels)
            or not numbers <= expected
            or (self.complete and numbers != expected)
        ):
            raise InputError(
                f"{self.name} numbers {len(numbers)} areas from {min(numbers)} to {max(numbers)}, "
                f"and map_order has {len(labels)} labels, {len(set(labels))} of them distinct. "
                "List each area once, with no header."
            )
        label_of = {area: labels[int(area) - first] for area in self.areas}
        return self.renamed(label_of, labels, complete=True, names={})

    def check_mutual(self, symmetrise: bool, notes: list[str]) -> None:
        """Refuse a link that runs one way."""
        links = {link[:2] for link in self.links}
        one_way = [] if self.once else sorted((a, b) for a, b in links if (b, a) not in links)
        if one_way and not symmetrise:
            shown = listing((f"{a!r} → {b!r}" for a, b in one_way), 3)
            text = f"{self.name} has {counted(len(one_way), 'one-way link')}: {shown}."
            advice = "Neighbours must be mutual. Correct them, or set"
            raise InputError(remedy(f"{text} {advice}", symmetrise=True))
        if one_way:
            notes.append(f"{counted(len(one_way), 'one-way link')} became mutual.")


def as_numbers(cells: Sequence[str], name: str) -> list[float]:
    """Read weights, with a decimal point or comma. NaN stands for one that is no number."""
    # A point is in doubt only beside whole numbers or decimal commas.
    has_rival = any("," in cell or re.fullmatch("[0-9]{2,3}", cell) for cell in cells)
    for mark in ",." if has_rival else "":
        marked = [cell for cell in cells if mark in cell]
        if marked and all(map(_THOUSANDS.fullmatch, marked)):
            raise InputError(
                f"In {name}, the weight {marked[0]!r} could have decimals or a separator of "
                "thousands. Remove the separators; or, if they are decimals, add a zero to one."
            )
    return [as_number(cell) for cell in cells]


def as_number(cell: str) -> float:
    """Read one weight, whose comma is a decimal one."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return nan


def no_weights(source: str) -> InputError:
    """Make the error for a map that has no weights."""
    return InputError(
        f"{option(weighted=True)} needs neighbours with weights, and {source}. Leave it out, or "
        "give the map as a GWT file, a matrix, or a CSV of pairs with a column 'weight'."
    )


def note_unused_weights(links: Links, notes: list[str]) -> None:
    """Tell the user if the links have weights that differ."""
    weights = {x for a, b, x in links.links if a != b and x and not isnan(x)}
    if len(weights) > 1:
        text = (
            f"The weights in {links.name}, from {min(weights):g} to {max(weights):g}, are not "
            "used: every link counts as 1. To keep them, set"
        )
        notes.append(remedy(text, weighted=True))


def symmetric_weights(links: Links, symmetrise: bool, notes: list[str]) -> Weights:
    """The weight of each pair, listed once. A link that runs one way keeps its own."""
    directed = _directed(links)
    uneven = [
        f"{a!r} → {b!r} has {weight:g} and the reverse has {directed[b, a]:g}"
        for (a, b), weight in sorted(directed.items())
        if a < b and not isclose(weight, directed.get((b, a), weight), rel_tol=_ROUNDING)
    ]
    if uneven and _rows_sum_to_one(directed):
        raise InputError(
            f"The weights in {links.name} are row-standardised, and so not symmetric: {uneven[0]}. "
            "A model divides by each area's total itself. Give the weights as they were before; "
            "or, if they were all 1, leave out the option weighted."
        )
    if uneven and not symmetrise:
        text = (
            f"The weights in {links.name} are not symmetric in {counted(len(uneven), 'pair')}: "
            f"{listing(uneven, 2)}. Correct them, or take the mean of each two with"
        )
        raise InputError(remedy(text, symmetrise=True))
    if uneven:
        notes.append(f"{counted(len(uneven), 'pair')} took the mean of two unequal weights.")
    weights = {
        (min(a, b), max(a, b)): weight / 2 + directed.get((b, a), weight) / 2
        for (a, b), weight in directed.items()
    }
    if weights:
        notes.append(
            f"The weights in {links.name} run from {min(weights.values()):g} to "
            f"{max(weights.values()):g}. A larger one ties two areas more closely, so distances "
            "must be inverted first."
        )
    return weights


def _directed(links: Links) -> Weights:
    directed: Weights = {}
    for a, b, weight in links.links:
        if weight is None:
            raise no_weights(f"{links.name} has none")
        if a == b:
            continue
        if not 0 < weight < inf:
            shown = "missing, or not a plain number" if isnan(weight) else f"{weight:g}"
            raise InputError(
                f"In {links.name}, the weight of {a!r} → {b!r} is {shown}. Give each link a "
                "positive, finite weight, or 0 for no link."
            )
        if directed.setdefault((a, b), weight) != weight:
            raise InputError(
                f"{links.name} gives {a!r} → {b!r} two weights, {directed[a, b]:g} and {weight:g}. "
                "Keep one."
            )
    return directed


def _rows_sum_to_one(directed: Weights) -> bool:
    sums: dict[str, float] = defaultdict(float)
    for (area, _), weight in directed.items():
        sums[area] += weight
    return all(abs(total - 1) < 0.03 for total in sums.values())  # They may have two decimals.
