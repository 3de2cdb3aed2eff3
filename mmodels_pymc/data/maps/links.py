"""A list of neighbours as its source gave it, and the checks that make it a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mmodels_pymc.data.files import Decoder, existing, read_bytes
from mmodels_pymc.data.labels import label_list
from mmodels_pymc.errors import InputError, counted, listing, remedy

type Link = tuple[str, str, float | None]  # With any weight, which is NaN if it cannot be read.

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
