"""The axes of the grid: their labels, their positions, and long tables over them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsIndex

import numpy as np
import pandas as pd

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import Label


def coords_of(data: Grid) -> dict[str, list[Label]]:
    """The labels of each axis, in the order of the arrays."""
    axes = {"area": data.areas, "time": data.periods, "age": data.ages}
    return {dim: list(x) for dim, x in (axes | {"outcome": data.outcomes}).items() if x}


def other_axes(data: Grid, *dims: str) -> tuple[int, ...]:
    """The positions of all the other axes, to sum or average over."""
    return tuple(n for n, dim in enumerate(coords_of(data)) if dim not in dims)


def absent_axes(data: Grid) -> list[str]:
    """The axes that the table lacked, which have one made-up label."""
    has = {"area": data.has_area, "time": data.has_time, "outcome": data.has_outcome}
    return [dim for dim in has if not has[dim]]


def area_names(data: Grid) -> tuple[str, ...]:
    """What people call each area: its name, with its label if another has that name too."""
    names = [n or area for n, area in zip(data.names or data.areas, data.areas, strict=True)]
    uses = Counter(names)
    return tuple(
        name if uses[name] == 1 else f"{name} ({area})"
        for name, area in zip(names, data.areas, strict=True)
    )


def cell_name(data: Grid, cell: Iterable[SupportsIndex]) -> str:
    """Name a cell by its labels, on the axes that the data have."""
    axes = zip(coords_of(data).items(), cell, strict=True)
    return ", ".join(
        f"{axis} {labels[n]}" for (axis, labels), n in axes if axis not in absent_axes(data)
    )


def long_table(
    data: Grid, columns: Mapping[str, np.ndarray], dims: Sequence[str] = ()
) -> pd.DataFrame:
    """Lay arrays out in long form, with a column for each axis that the data have."""
    dims = list(dims or coords_of(data))
    index = pd.MultiIndex.from_product([coords_of(data)[dim] for dim in dims], names=dims)
    frame = pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)
    return frame.reset_index().drop(columns=absent_axes(data), errors="ignore")
