"""Fill in the rows and the counts that a table leaves out, as zeros, ranges or missing counts."""

from math import prod

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import loose, noun
from mmodels_pymc.errors import counted, listing, remedy
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables.counts import Bounds
from mmodels_pymc.readers.tables.join import at_times
from mmodels_pymc.readers.tables.roles import CountTable
from mmodels_pymc.readers.tables.rows import Column, CountRows
from mmodels_pymc.readers.tables.selection import RowChoice
from mmodels_pymc.readers.tables.table import agrees, categorical, groups_of


def _as_text(lower: float, upper: float) -> str:
    """The bounds of a count as a table might have them: "0", "0 to 9" or "missing"."""
    if np.isnan(lower):
        return "missing"
    return f"{lower:g} to {upper:g}" if lower < upper else f"{lower:g}"


def with_blanks(table: CountTable, bounds: Bounds | None, notes: list[str]) -> CountTable:
    """Write in what an empty count means. Unless that is stated, note any that may be zeros."""
    counts = table.coded(table.observed)
    if not (empty := counts == "").any():
        notes += ["blank is not used: no count is empty."] if bounds else []
        return table
    periods = table.coded(table.time) if table.time else pd.Categorical([""] * len(empty))
    unseen = ~np.isin(periods.codes, periods.codes[~empty])  # Perhaps periods to come.
    if bounds is None:
        if (empty & ~unseen).any() and "0" not in map(loose, counts.categories):
            text = "Some counts are empty, and none is 0. If an empty cell means no cases, use"
            notes.append(remedy(text, blank="zero"))
        return table
    notes.append(f"{counted(int(empty.sum()), 'empty cell')} counted as {_as_text(*bounds)}.")
    if table.time and (labels := sorted(periods[unseen].unique())):
        notes[-1] += f" They include all of {counted(len(labels), 'period')}: {listing(labels, 4)}."
    if np.isnan(bounds[0]):
        return table
    values = table.frame[table.observed].astype(object)
    return table.assign({table.observed: np.where(empty, _as_text(*bounds), values)})


def areas_of_study(selection: RowChoice, geography: Geography, reading: Reading) -> np.ndarray:
    """The positions of the areas whose rows may be absent, besides those that have some."""
    if selection.other_areas and not reading.map.where:
        return np.zeros(0, dtype=int)
    labels = np.array(sorted(selection.areas), dtype=object)
    gone = geography.locate(reading.map.recoded(labels)) if selection.areas else np.zeros(0)
    return np.setdiff1d(np.arange(len(geography.areas)), gone)


def filled(
    rows: CountRows,
    areas: np.ndarray,
    strata: pd.DataFrame | None,
    gaps_too: bool,
    reading: Reading,
) -> CountRows:
    """Give the `areas` a row for each period, outcome and stratum, with the count of `absent`.

    An outcome has the strata that it is seen with, and those of `strata`. A period with no rows
    is filled only with `gaps_too`, and never if it may not exist.
    """
    assert reading.absent
    notes, (lower, upper) = reading.notes, map(float, reading.absent)
    kinds = rows.frame[rows.keys[2:]].drop_duplicates()
    if strata is not None:
        for key in rows.strata:  # They may have levels with no row.
            rows = rows.relabelled(key, sorted({*rows.labels(key), *strata[key]}))
        kinds = pd.concat([kinds, kinds[["outcome"]].drop_duplicates().merge(strata, "cross")])
        kinds = kinds.astype(object).astype(rows.frame[rows.keys[2:]].dtypes).drop_duplicates()
    areas, periods = np.union1d(areas, rows["area"]), np.unique(rows["time"])
    if gaps_too:
        periods = np.flatnonzero(~rows.labels("time").isin(rows.phantoms))
    sizes = len(areas), len(periods), len(kinds)
    check_cells(prod(sizes), "{:,} areas, {:,} periods and {:,} outcomes and strata".format(*sizes))
    area, period, kind = np.indices(sizes).reshape(3, -1)
    grid = kinds.iloc[kind].assign(lower=lower, upper=upper, cases=0.0, row=-1)
    grid["area"] = categorical(areas[area], rows.labels("area"))
    grid["time"] = categorical(periods[period], rows.labels("time"))
    group = groups_of(pd.concat([rows.frame[rows.keys], grid[rows.keys]]), rows.keys)
    new = grid[~np.isin(group[len(rows.frame) :], group[: len(rows.frame)])]
    if len(areas) == len(rows.labels("area")):
        notes[:] = [x for x in notes if "have no rows stay in the graph" not in x]
    if new.empty:
        notes += [] if reading.incidents else ["absent is not used: no row is absent."]
        return rows
    text = f"{counted(len(new), 'absent row')} counted as {_as_text(lower, upper)}."
    for axis in ("time", "area"):
        if len(empty := rows.labels(axis)[np.setdiff1d(new[axis].cat.codes, rows[axis])]):
            text += f" They include all of {counted(len(empty), noun(axis))}: {listing(empty, 4)}."
            if axis == "area":
                text = remedy(f"{text} If those are outside the study, use", drop_empty_areas=True)
    notes.append(text)
    return rows.having(pd.concat([rows.frame, new]))


def with_nearest_offsets(rows: CountRows, notes: list[str]) -> CountRows:
    """Give absent rows the offsets of their area and stratum, and say which still have none."""
    is_new, time = rows["row"] < 0, rows["time"]
    for name in [x for x in rows.offsets if np.isnan(rows[x][is_new]).any()]:
        values, known = rows[name].copy(), ~np.isnan(rows[name])
        is_shared = name != "expected" and agrees(values[known], rows.groups("outcome")[known])
        series = rows.groups("time", "outcome") if is_shared else rows.groups("time")
        needed = is_new & ~known
        found = at_times(rows.frame[name], (series, time), (series[needed], time[needed]))[0]
        values[needed] = found.round() if name == "trials" else found
        if n_found := int(found.notna().sum()):
            same = f"the {name} of the same area{' and stratum' if rows.strata else ''}"
            notes.append(f"{counted(n_found, 'absent row')} took {same} in the nearest periods.")
        rows = rows.assign({name: values})
    if not rows.offsets or not (lacking := is_new & np.isnan(rows[rows.offsets[0]])).any():
        return rows
    text = (
        f"{counted(int(lacking.sum()), 'absent row')} will stay out of the likelihood for want of "
        f"a population, first {rows.describe(int(np.argmax(lacking)))}. Leaving out small counts "
        "makes risks too high. Give their populations with"
    )
    notes.append(remedy(text, population_table="population.csv"))
    cell = rows.groups(*rows.summed)
    return rows.keep(~lacking | (np.bincount(cell, ~lacking)[cell] == 0))


def with_shared_covariates(rows: CountRows) -> CountRows:
    """Give absent rows the covariates that belong to their area, period, outcome or age."""
    owners: list[list[Column]] = [["area"], ["time"], ["outcome"], ["area", "time"], rows.keys[:3]]
    if rows.age:
        owners += [[*keys, rows.age] for keys in ([], *owners)]
    for name in rows.covariates:
        for keys in owners:
            values = rows.frame[name]
            if (has := (rows["row"] >= 0) | values.notna().to_numpy()).all():
                break
            group = groups_of(rows.frame, keys)
            if len(np.unique(group[has])) < has.sum() and agrees(values[has], group[has]):
                shared = values.groupby(group).transform("first")
                rows = rows.assign({name: values.where(has, shared)})
    return rows
