"""A list of neighbours as its source gave it, and the checks that make it a graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mmodels_pymc.data.files import decode, existing, read_bytes
from mmodels_pymc.data.labels import label_list, match, unmatched
from mmodels_pymc.errors import InputError, counted, listing

_ORDER = (
    "State their order with map_order= (--map-order): a list of labels, or a file with one on each "
    "line."
)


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
    """

    name: str
    areas: Sequence[str]
    links: Sequence[tuple[str, str]]
    positional: bool = False
    complete: bool = True
    once: bool = False

    def labelled(self, order: object) -> "Links":
        """Replace positions by the labels that the user lists."""
        if order is None:
            if self.positional:
                raise InputError(
                    f"{self.name} numbers its areas by position, and names none. {_ORDER}"
                )
            return self
        if isinstance(order, str | Path):
            path = existing(order, "map_order file")
            order = [
                line.strip('" ')
                for line in decode(read_bytes(path), path.name, None, []).splitlines()
                if line.strip()
            ]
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
        return replace(self, areas=labels, links=links, positional=False, complete=True)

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
                f"{self.name} has {counted(len(one_way), 'one-way link')}: "
                f"{listing((f'{a!r} → {b!r}' for a, b in one_way), 3)}. "
                "Neighbours must be mutual. Correct them, or set symmetrise=True (--symmetrise)."
            )
        if one_way:
            notes.append(f"{counted(len(one_way), 'one-way link')} became mutual.")

    def unlisted_islands(self, areas: list[str], notes: list[str]) -> list[str]:
        """The `areas` that a list of pairs leaves out. Refused if they may be misspellings."""
        matches = match(areas, self.areas)
        lacking = [area for area in areas if area not in matches]
        spare = set(self.areas) - set(matches.values())
        if lacking and (self.complete or spare or len(lacking) > len(matches)):
            advice = (
                "Correct them."
                if self.complete
                else "Correct them, or list each island as a pair with itself."
            )
            if all(area.isdecimal() for area in self.areas):
                advice += (
                    " If the map numbers its areas by position, state their order with map_order= "
                    "(--map-order)."
                )
            raise unmatched(lacking, spare or self.areas, self.name, advice)
        if lacking:
            notes.append(
                f"Areas that {self.name} does not mention were taken as islands: "
                f"{listing(lacking)}."
            )
        return lacking
