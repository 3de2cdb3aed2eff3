"""Make the weights that a source gave its links symmetric and positive, or refuse them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from math import inf, isclose, isnan, nan

from mmodels_pymc.data.maps.links import Links
from mmodels_pymc.errors import InputError, counted, listing, option, remedy

type Weights = dict[tuple[str, str], float]

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_ROUNDING = 1e-6  # Two weights that differ by less than this share are equal.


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


def none_in(source: str) -> InputError:
    """Make the error for a map that has no weights."""
    return InputError(
        f"{option(weighted=True)} needs neighbours with weights, and {source}. Leave it out, or "
        "give the map as a GWT file, a matrix, or a CSV of pairs with a column 'weight'."
    )


def note_unused(links: Links, notes: list[str]) -> None:
    """Tell the user if the links have weights that differ."""
    weights = {x for a, b, x in links.links if a != b and x and not isnan(x)}
    if len(weights) > 1:
        text = (
            f"The weights in {links.name}, from {min(weights):g} to {max(weights):g}, are not "
            "used: every link counts as 1. To keep them, set"
        )
        notes.append(remedy(text, weighted=True))


def of_pairs(links: Links, symmetrise: bool, notes: list[str]) -> Weights:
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
            raise none_in(f"{links.name} has none")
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
