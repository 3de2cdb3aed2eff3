"""A list of neighbours as its source gave it, and the checks that make it a graph."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mmodels_pymc.data.files import Decoder, existing, read_bytes
from mmodels_pymc.data.labels import label_list
from mmodels_pymc.errors import InputError, counted, listing, remedy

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
    values : sequence of float, optional
        The weight of each of the links, if the source has any. NaN where one cannot be read.
    names : dict
        The name of each area, if the source has them.
    """

    name: str
    areas: Sequence[str]
    links: Sequence[tuple[str, str]]
    positional: bool = False
    complete: bool = True
    once: bool = False
    may_be_positional: bool = False
    values: Sequence[float] | None = None
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_positions(self) -> bool:
        """Whether the labels are the numbers from 0 or 1, but for any islands that are left out."""
        if not all(area.isdecimal() and area == str(int(area)) for area in self.areas):
            return False
        return max(map(int, self.areas), default=0) <= len(self.areas) * (2 - self.complete)

    def having(self, entries: Iterable[tuple[str, str, float]]) -> "Links":
        """The same with these links and their weights. A weight of zero is no link."""
        kept = [(a, b, weight) for a, b, weight in entries if weight]
        return replace(self, links=[x[:2] for x in kept], values=[x[2] for x in kept])

    def by_name(self) -> "Links":
        """Label the areas by their names."""
        name_of = {area: self.names[area] or area for area in self.areas}
        return replace(
            self,
            areas=list(name_of.values()),
            links=[(name_of[a], name_of[b]) for a, b in self.links],
            names={name: name for name in name_of.values()},
        )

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
        for a, b in self.links:
            if not b.isdecimal() or int(b) not in numbers:
                raise self._stranger(a, b)
        links = [(labels[int(a) - first], labels[int(b) - first]) for a, b in self.links]
        return replace(self, areas=labels, links=links, positional=False, complete=True, names={})

    def _stranger(self, area: str, neighbour: str) -> InputError:
        return InputError(
            f"{self.name} gives {area!r} the neighbour {neighbour!r}, which is not one of its "
            "areas. Correct it."
        )

    def check(self, symmetrise: bool, notes: list[str]) -> None:
        """Refuse a neighbour that is not an area, and a link that runs one way."""
        areas, links = set(self.areas), set(self.links)
        if len(areas) < len(self.areas):
            twice = next(area for area in self.areas if self.areas.count(area) > 1)
            raise InputError(f"{self.name} has two entries for the area {twice!r}. Keep one.")
        for a, b in self.links:
            if b not in areas:
                raise self._stranger(a, b)
        one_way = [] if self.once else sorted((a, b) for a, b in links if (b, a) not in links)
        if one_way and not symmetrise:
            raise InputError(
                remedy(
                    f"{self.name} has {counted(len(one_way), 'one-way link')}: "
                    f"{listing((f'{a!r} → {b!r}' for a, b in one_way), 3)}. "
                    "Neighbours must be mutual. Correct them, or set",
                    symmetrise=True,
                )
            )
        if one_way:
            notes.append(f"{counted(len(one_way), 'one-way link')} became mutual.")

    def unused_weights(self) -> list[str]:
        """A note if the links have weights that differ."""
        pairs = zip(self.links, self.values or (), strict=False)
        if len(weights := {x for (a, b), x in pairs if a != b and abs(x) > 0}) < 2:
            return []
        text = (
            f"The weights in {self.name}, from {min(weights):g} to {max(weights):g}, are not "
            "used: every link counts as 1. To keep them, set"
        )
        return [remedy(text, weighted=True)]
