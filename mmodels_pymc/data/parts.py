"""Masks and transformations for data in which some counts are known only as sums of cells.

A part is one cell of such a sum. It is `in_likelihood`, and its bounds are NaN. So code that reads
the bounds without the functions here gets NaN, and never a wrong number.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.grid import Grid, stored_sums
from mmodels_pymc.data.sums import Sums


def sums_of(data: Grid) -> Sums | None:
    """The data's sums, with only those parts that have an offset and no count of their own."""
    if (sums := stored_sums(data)) is None:
        return None
    is_part = (data.offset > 0) & np.isnan(data.lower)
    return replace(sums, of_cell=np.where(is_part, sums.of_cell, -1))


def part_cells(data: Grid) -> np.ndarray:
    """A mask of the cells that inform a fit only as parts of a sum."""
    return data.in_likelihood & np.isnan(data.lower)


def first_parts(sums: Sums) -> np.ndarray:
    """A mask of each sum's first cell, which stands for it in a list of the observations."""
    numbers, places = np.unique(sums.of_cell, return_index=True)
    is_first = np.zeros(sums.of_cell.shape, dtype=bool)
    is_first.flat[places[numbers >= 0]] = True
    return is_first


def split_by(data: Grid, *groups: np.ndarray) -> np.ndarray:
    """A mask of the parts of each sum that spans several groups, in any of the arrays `groups`."""
    if (sums := sums_of(data)) is None:
        return np.zeros(data.shape, dtype=bool)
    is_first, differs = first_parts(sums), np.zeros(data.shape, dtype=bool)
    for values in groups:
        differs |= values != sums.in_cells(sums.total(np.where(is_first, values, 0)))
    return sums.in_cells(sums.total(differs)) > 0


def with_other_parts(data: Grid, cells: np.ndarray) -> np.ndarray:
    """A mask of some cells, and of all that share a sum with one of them."""
    sums = stored_sums(data)
    return cells if sums is None else cells | (sums.in_cells(sums.total(cells)) > 0)


def merged[G: Grid](data: G, groups: np.ndarray | None = None) -> G:
    """The data with each sum and its offsets in its first cell, and zeros in its other parts.

    Each cell in the likelihood is then one observation. With `groups` for the cells, a sum whose
    parts lie in several groups is missing instead, so that every group's total is right.
    """
    if (sums := sums_of(data)) is None:
        return data
    if groups is not None:
        sums = replace(sums, of_cell=np.where(split_by(data, groups), -1, sums.of_cell))
    is_part, is_first = sums.of_cell >= 0, first_parts(sums)

    def gathered(own: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return np.where(is_part, is_first * sums.in_cells(totals), own)

    people = data.population
    return replace(
        data,
        lower=gathered(data.lower, sums.lower),
        upper=gathered(data.upper, sums.upper),
        expected=gathered(data.expected, sums.total(data.expected)),
        population=None if people is None else gathered(people, sums.total(people)),
        _sums=sums.without(np.ones(data.shape, dtype=bool)),  # They still name those cells.
    )


def merged_by_age[G: Grid](data: G) -> G:
    """The data `merged` within each age group. A band is shared out by its expected counts."""
    if not data.ages or (sums := sums_of(data)) is None:
        return merged(data)
    ages = np.arange(len(data.ages))[:, None]
    share = ratio(data.expected, sums.in_cells(sums.total(data.expected)))
    own, is_band = merged(data, ages), split_by(data, ages)
    return replace(
        own,
        lower=np.where(is_band, share * sums.in_cells(sums.lower), own.lower),
        upper=np.where(is_band, share * sums.in_cells(sums.upper), own.upper),
    )


def without_cells[G: Grid](data: G, hidden: np.ndarray) -> G:
    """The data with no counts in the `hidden` cells, nor for any sum that has a part among them."""
    lower, upper = np.where(hidden, np.nan, [data.lower, data.upper])
    sums = stored_sums(data)
    return replace(data, lower=lower, upper=upper, _sums=sums and sums.without(hidden))


def with_wholes(rows: pd.DataFrame, of_merged: pd.DataFrame, sums: Sums) -> pd.DataFrame:
    """Add a row for each sum to a table of cells, from the like table of the `merged` data.

    Both are indexed by the flat cells. The parts keep their rows, for their offsets and covariates,
    but for one that has the label of its whole.
    """
    first = np.flatnonzero(first_parts(sums))
    names = np.array(sums.names, dtype=object)[sums.name_of[sums.of_cell.flat[first]]]
    wholes = of_merged.iloc[first].copy()
    for axis, labels in zip(("area", "age"), names.T, strict=True):
        if axis in wholes:
            wholes[axis] = np.where(labels == "", wholes[axis], labels)
    keys = [axis for axis in ("area", "time", "age", "outcome") if axis in rows]
    own = wholes[keys].merge(rows, "left", keys, indicator=True).set_axis(wholes.index)
    others = rows.columns.difference([*keys, "observed", "expected", "population"])
    wholes[others] = own[others].where(own["_merge"] == "both", wholes[others], axis=0)
    return pd.concat([rows, wholes]).drop_duplicates(keys, keep="last").sort_index(kind="stable")


def summed_again[G: Grid](data: G) -> G:
    """Replace the parts' counts by their sums, in data with a count in every cell, as simulated."""
    if (sums := stored_sums(data)) is None:
        return data
    totals = sums.total(np.where(data.offset > 0, data.lower, 0))
    data = without_cells(data, sums.of_cell >= 0)
    return replace(data, _sums=replace(sums, lower=totals, upper=totals))
