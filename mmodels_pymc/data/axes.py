"""The axes of the grid: their labels, their positions, and long tables over them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import SupportsIndex

import numpy as np
import pandas as pd

from mmodels_pymc.data.grid import Grid, stored_sums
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
    labels = labels_at(data, np.ravel_multi_index([[int(n)] for n in cell], data.shape))
    return ", ".join(
        f"{axis} {x[0]}" for axis, x in labels.items() if axis not in absent_axes(data)
    )


def labels_at(data: Grid, cells: np.ndarray) -> dict[str, list[Label]]:
    """Return each axis's label for some cells, given by their positions in the flattened grid.

    A cell that stands for a sum of several takes the label of the whole area or age band.
    A whole that shares its label with an area is named by its parts, as in "East + West".
    """
    coords = coords_of(data)
    places = zip(coords.items(), np.unravel_index(cells, data.shape), strict=True)
    labels = {axis: [own[n] for n in place.tolist()] for (axis, own), place in places}
    if sums := stored_sums(data):
        numbers, areas = sums.of_cell.flat[cells], set(data.areas)
        for n in np.flatnonzero((numbers >= 0) & ~np.isnan(data.lower.flat[cells])):
            whole, band = sums.names[sums.name_of[numbers[n]]]
            if whole in areas:
                period = np.unravel_index(cells[n], data.shape)[1]
                own = np.unique(np.nonzero(sums.of_cell[:, period] == numbers[n])[0])
                whole = " + ".join(data.areas[i] for i in own)
            for axis, label in (("area", whole), ("age", band)):
                if label:
                    labels[axis][n] = label
    return labels


def long_table(
    data: Grid, columns: Mapping[str, np.ndarray], dims: Sequence[str] = ()
) -> pd.DataFrame:
    """Lay arrays out in long form, with a column for each axis that the data have."""
    dims = list(dims or coords_of(data))
    index = pd.MultiIndex.from_product([coords_of(data)[dim] for dim in dims], names=dims)
    frame = pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)
    return frame.reset_index().drop(columns=absent_axes(data), errors="ignore")
