"""An estimate's table as a figure, named from the same parts as its definition."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import in_series
from mmodels_pymc.plots import style
from mmodels_pymc.plots.cells import KeyedValues
from mmodels_pymc.plots.measures import Kind, Measure
from mmodels_pymc.results.estimates.cells import in_all
from mmodels_pymc.results.estimates.comparisons import Relative
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.estimates.shorthands import overall_level
from mmodels_pymc.results.families import misses_cases

_KINDS: dict[str, Kind] = {
    "level": "ratio",
    "ratio": "ratio",
    "count": "count",
    "difference": "difference",
}


def has_own_levels(data: Grid) -> bool:
    """Whether the outcomes are different people, each standardised to their own crude rate."""
    if not data.standardised or data.population is None or not np.ptp(data.reference):
        return False
    return bool((abs(data.population - data.population[..., :1]) > 0).any())


def people_of(quantity: Quantity) -> int:
    """How many people a figure gives a rate for, or a difference of rates. Otherwise 1."""
    data, pooled = quantity.data, quantity.pooled
    if pooled.scale != "level" or quantity.scale == "ratio" or not data.rates or data.has_trials:
        return 1
    levels = overall_level(pooled, by_age=False)
    return style.per_people(levels[levels > 0] if (levels > 0).any() else np.ones(1))


def label_of(quantity: Quantity) -> str:
    """What an axis calls a quantity, in a few lines."""
    pooled, people = quantity.pooled, people_of(quantity)
    own = pooled.measure.label if people == 1 else f"{pooled.measure.label} per {people:,}"
    lines, remarks = quantity.label(own).split("\n"), []
    if quantity.qualifier and quantity.qualifier not in own:
        comma = "," if lines[0].endswith(",") else ""
        lines[0] = f"{lines[0].rstrip(',')}, {quantity.qualifier.removeprefix('directly ')}{comma}"
    if misses_cases(quantity.fit) and "cases" not in own:
        remarks.append("true cases")
    if pooled.where:
        remarks.append(in_series(pooled.where))
    if remarks:
        lines.append(f"({'; '.join(remarks)})")
    text = "\n".join(style.text(line, 120) for line in lines)
    return text[0].upper() + text[1:]


def grid_of(
    quantity: Quantity, table: pd.DataFrame, interval: float, chance: str = ""
) -> KeyedValues:
    """Lay out a quantity's table, about its usual value and in the unit of its label."""
    data, pooled = quantity.data, quantity.pooled
    if not chance and "p_exceed" in table:
        chance = f"Probability that it is above {1 if quantity.scale == 'ratio' else 0}"
    is_level, kind = quantity.scale == "level", _KINDS[quantity.scale]
    if isinstance(quantity, Relative) and (quantity.inner.scale, quantity.on) == ("count", "ratio"):
        kind, chance = "level", ""  # These are shares, which have no usual value.
    measure = Measure(
        label_of(quantity),
        kind,
        interval,
        chance,
        is_apart=is_level and has_own_levels(data),
    )
    counted = data.in_likelihood | (not pooled.measure.is_held_against_counts)
    grid = KeyedValues.of_table(data, measure, table).counting(counted & pooled.cells)
    if is_level:
        grid = grid.about(overall_level(pooled, "age" in quantity.by), people_of(quantity))
    else:
        grid = grid.times(people_of(quantity))
    chosen = (
        in_all(data, (x for x in pooled.where if x.key in coords_of(data))) & pooled.measure.cells
    )
    for axis in grid._axes():
        kept = chosen.any(axis=other_axes(data, axis))
        if not kept.all():
            grid = grid.choosing(axis, np.flatnonzero(kept))
    return grid
