"""Fill in the rows and the counts that a table leaves out, as zeros, ranges or missing counts."""

import numpy as np
import pandas as pd

from mmodels_pymc.data.labels import loose
from mmodels_pymc.data.ledger import Ledger
from mmodels_pymc.errors import counted, listing, remedy
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.tables.lookup import at_times
from mmodels_pymc.readers.tables.roles import Roles
from mmodels_pymc.readers.tables.rows import Rows, agrees, axis, groups_of
from mmodels_pymc.readers.tables.table import Table


def _meaning(lower: float, upper: float) -> str:
    if np.isnan(lower):
        return "missing"
    return f"{lower:g} to {upper:g}" if lower < upper else f"{lower:g}"


def with_blanks(
    table: Table, roles: Roles, bounds: tuple[float, float] | None, notes: list[str]
) -> Table:
    """Write in what an empty count means. Unless that is stated, note any that may be zeros."""
    assert roles.observed
    counts = table.coded(roles.observed)
    if not (empty := np.asarray(counts == "")).any():
        notes += ["blank is not used: no count is empty."] if bounds else []
        return table
    periods = table.coded(roles.time) if roles.time else pd.Categorical([""] * len(empty))
    unseen = ~np.isin(periods.codes, periods.codes[~empty])  # Perhaps periods to come.
    if bounds is None:
        if (empty & ~unseen).any() and "0" not in map(loose, counts.categories):
            text = "Some counts are empty, and none is 0. If an empty cell means no cases, use"
            notes.append(remedy(text, blank="zero"))
        return table
    text = f"{counted(int(empty.sum()), 'empty cell')} counted as {_meaning(*bounds)}."
    if roles.time and unseen.any():
        labels = sorted(periods[unseen].unique())
        text += f" They include all of {counted(len(labels), 'period')}: {listing(labels, 4)}."
    notes.append(text)
    if np.isnan(bounds[0]):
        return table
    values = table.frame[roles.observed].astype(object)
    return table.assign({roles.observed: np.where(empty, _meaning(*bounds), values)})


def filled(
    rows: Rows,
    bounds: tuple[float, float],
    areas: np.ndarray,
    gaps_too: bool,
    strata: pd.DataFrame | None,
    ledger: Ledger,
) -> Rows:
    """Give the `areas` a row for each period, outcome and stratum.

    An outcome has the strata that it is seen with, and those of `strata`. A period with no rows
    is filled only with `gaps_too`, and never if it may not exist.
    """
    kinds = rows.frame[rows.keys[2:]].drop_duplicates()
    if strata is not None:
        for key in rows.strata:  # They may have levels with no row.
            levels = pd.Index(sorted({*rows.labels(key), *strata[key]}), dtype=object)
            rows = rows.assign({key: rows.frame[key].cat.set_categories(levels)})
        further = strata.astype(object).astype(rows.frame[rows.strata].dtypes)
        outcomes = rows.frame[["outcome"]].drop_duplicates()
        kinds = pd.concat([rows.frame[rows.keys[2:]], outcomes.merge(further, "cross")])
        kinds = kinds.drop_duplicates()
    periods = (
        np.flatnonzero(~rows.labels("time").isin(rows.phantoms))
        if gaps_too
        else np.unique(rows["time"])
    )
    areas = np.union1d(areas, rows["area"])
    sizes = len(areas), len(periods), len(kinds)
    check_cells(
        int(np.prod(sizes)), "{:,} areas, {:,} periods and {:,} outcomes and strata".format(*sizes)
    )
    area, period, kind = np.indices(sizes).reshape(3, -1)
    grid = kinds.iloc[kind].assign(
        area=axis(areas[area], rows.labels("area")), time=axis(periods[period], rows.labels("time"))
    )
    group = groups_of(pd.concat([rows.frame[rows.keys], grid]), rows.keys)
    new = grid[~np.isin(group[len(rows.frame) :], group[: len(rows.frame)])]
    if len(areas) == len(rows.labels("area")):
        ledger.notes[:] = [x for x in ledger.notes if "have no rows stay in the graph" not in x]
    if new.empty:
        return rows
    lower, upper = bounds
    ledger.notes.append(f"{counted(len(new), 'absent row')} counted as {_meaning(*bounds)}.")
    for key, noun in (("time", "period"), ("area", "area")):
        if len(empty := rows.labels(key)[np.setdiff1d(new[key].cat.codes, rows[key])]):
            text = f" They include all of {counted(len(empty), noun)}: {listing(empty, 4)}."
            if key == "area":
                text = remedy(f"{text} If those are outside the study, use", drop_empty_areas=True)
            ledger.notes[-1] += text
    new = new.assign(lower=float(lower), upper=float(upper), cases=0.0, row=-1)
    return rows.having(pd.concat([rows.frame, new]))


def with_nearest_offsets(rows: Rows, ledger: Ledger) -> Rows:
    """Give absent rows the offsets of their area and stratum, and say which still have none."""
    is_new = rows["row"] < 0
    for name in rows.offsets:
        values, needed = rows[name].copy(), is_new & np.isnan(rows[name])
        if not needed.any():
            continue
        known = ~np.isnan(values)
        is_shared = name != "expected" and agrees(
            rows.frame[name][known], rows.groups("outcome")[known]
        )
        series = rows.groups("time", *["outcome"] * is_shared)
        found = at_times(
            rows.frame[name], (series, rows["time"]), (series[needed], rows["time"][needed])
        )[0]
        values[needed] = found.round() if name == "trials" else found
        if found.notna().any():
            ledger.notes.append(
                f"{counted(int(found.notna().sum()), 'absent row')} took the {name} of the same "
                f"area{' and stratum' if rows.strata else ''} in the nearest periods."
            )
        rows = rows.assign({name: values})
    if not rows.offsets or not (lacking := is_new & np.isnan(rows[rows.offsets[0]])).any():
        return rows
    text = (
        f"{counted(int(lacking.sum()), 'absent row')} will stay out of the likelihood for want of "
        f"a population, first {rows.describe(int(np.argmax(lacking)))}. Leaving out small counts "
        "makes risks too high. Give their populations with"
    )
    ledger.notes.append(remedy(text, population_table="population.csv"))
    cell = rows.groups(*rows.summed)
    return rows.having(rows.frame[~(lacking & (np.bincount(cell, ~lacking)[cell] > 0))])


def with_shared_covariates(rows: Rows) -> Rows:
    """Give absent rows the covariates that belong to their area, period, outcome or age."""
    is_new = rows["row"] < 0
    owners = [["area"], ["time"], ["outcome"], ["area", "time"], ["area", "time", "outcome"]]
    if rows.age:
        owners += [[*keys, rows.age] for keys in ([], *owners)]
    for name in rows.covariates if is_new.any() else ():
        values = rows.frame[name]
        has = ~is_new | values.notna().to_numpy()
        for keys in owners:
            if has.all():
                break
            group = groups_of(rows.frame, keys)
            if len(np.unique(group[has])) < has.sum() and agrees(values[has], group[has]):
                values = values.where(has, values.groupby(group).transform("first"))
                has = has | values.notna().to_numpy()
        rows = rows.assign({name: values})
    return rows
