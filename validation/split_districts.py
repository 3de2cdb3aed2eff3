"""Uttar Pradesh with pairs of districts merged in its early years, beside the fit to all counts."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.harness import Row, fit
from validation.held_out import MODEL
from validation.uttar_pradesh import data

LAST_MERGED = 2007  # The first 7 of the 14 years.
LEAST_COVERED, MOST_SHIFT = 90, 0.5


def neighbouring_pairs(data: mm.Data, most: int | None = None) -> dict[str, list[str]]:
    """Disjoint pairs of neighbours, taken in a seeded random order until none is left."""
    pairs, taken = {}, set()
    for first, second in np.random.default_rng(1).permutation(data.neighbours.pairs):
        if taken.isdisjoint((first, second)):
            taken |= {first, second}
            pairs[f"{data.areas[first]} and {data.areas[second]}"] = [
                data.areas[first],
                data.areas[second],
            ]
    return dict(list(pairs.items())[:most])


def added_up(
    table: pd.DataFrame, key: str, parts: Mapping[str, Sequence[str]], periods: Collection[object]
) -> pd.DataFrame:
    """A table's counts and offsets, with wholes in place of their parts in some periods."""
    whole = table[key].map({part: name for name, own in parts.items() for part in own})
    table = table.assign(**{key: whole.where(table["time"].isin(periods)).fillna(table[key])})
    keys = [x for x in ("area", "time", "age", "outcome") if x in table]
    numbers = [x for x in ("observed", "expected", "population") if x in table]
    return table.groupby(keys, sort=False)[numbers].sum().reset_index()


def _beside(full: mm.Fit, most: int | None, has_populations: bool) -> Row:
    """Merge some pairs, and compare their hidden counts and their later risks with the truth."""
    parts, table = neighbouring_pairs(data(), most), data().to_frame().drop(columns="expected")
    people = table[["area", "time", "outcome", "population"]] if has_populations else None
    counts = added_up(table, "area", parts, range(LAST_MERGED + 1))
    result = fit(MODEL, mm.read_data(counts, data().geometry, parts=parts, population_table=people))
    source = "known" if has_populations else "from later shares"
    row, predicted = Row(f"{len(parts)} pairs; populations {source}"), result.predictions()
    is_split = predicted["area"].isin([area for own in parts.values() for area in own])
    hidden, later = is_split & (predicted["time"] <= LAST_MERGED), predicted["time"] > LAST_MERGED
    assert predicted["observed"].isna().equals(hidden)
    truth = pd.Series(data().observed.ravel())
    covered = 100 * truth.between(predicted["lower"], predicted["upper"])[hidden].mean()
    row.cells["Hidden counts"] = str(hidden.sum())
    row.require("Inside the 95% interval", f"{covered:.1f}%", covered >= LEAST_COVERED)
    ours, theirs = result.risks(), full.risks()
    shifts = (ours["mean"] - theirs["mean"]) / theirs["sd"]
    for label, cells in (
        ("Later risks, RMS in sds", later),
        ("Of the parts alone", later & is_split),
    ):
        shift = np.sqrt((shifts[cells] ** 2).mean())
        row.require(label, f"{shift:.2f}", shift <= MOST_SHIFT)
    row.diagnose(result)
    return row


def split_districts() -> dict[str, list[Row]]:
    """As many pairs as the map allows, and five, which is how many districts really split."""
    table = data().to_frame().drop(columns="expected")
    full = fit(MODEL, mm.read_data(table, data().geometry))
    cases = (None, True), (None, False), (5, False)
    return {"split-districts": [_beside(full, *case) for case in cases]}
