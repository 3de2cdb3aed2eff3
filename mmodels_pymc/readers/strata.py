"""Keep the strata of a table with its data, and find those strata in a table of later periods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.stratum_rates import StratumRates
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.readers.tables.join import respelt
from mmodels_pymc.readers.tables.rows import CountRows, groups_of


def last_strata(rows: CountRows, expected: np.ndarray | None = None) -> StratumRates | None:
    """The last size of each area's strata, and their rates if each row's `expected` is given.

    An area that never had a stratum takes the rate of an area that had it.
    """
    if not (rows.summed and rows.offsets):
        return None
    stratum = groups_of(rows.frame, rows.summed)
    first = np.unique(stratum, return_index=True)[1]
    levels = tuple(map(tuple, rows.frame[rows.summed].iloc[first].astype(str).to_numpy().tolist()))
    size = rows["trials" if "trials" in rows.frame else rows.offsets[-1]]
    keys = [key for key in ("area", rows.age, "outcome") if key]
    shape = (*(len(rows.labels(key)) for key in keys), len(levels))
    slot = np.ravel_multi_index([*(rows[key] for key in keys), stratum], shape)

    def last_rows(among: np.ndarray) -> np.ndarray:
        """The position of each area and stratum's latest row `among` some, or −1."""
        latest_first = np.flatnonzero(among)[np.argsort(-rows["time"][among])]
        slots, places = np.unique(slot[latest_first], return_index=True)
        found = np.full(shape, -1)
        found.flat[slots] = latest_first[places]
        return found[:, None]

    last = last_rows(~np.isnan(size))
    period = np.append(rows["time"], -1)[last]
    is_current = period == period.max(axis=-1, keepdims=True)
    sizes = np.where(is_current, np.append(size, np.nan)[last], np.nan)
    columns = tuple(key.name for key in rows.summed)
    if expected is None or "population" not in rows.frame:
        return StratumRates(columns, levels, sizes, None)
    last = last_rows((size > 0) & ~np.isnan(expected))
    last = np.where(last < 0, last.max(axis=0), last)
    rates = np.append(ratio(expected, size), np.nan)[last]
    return StratumRates(columns, levels, sizes, rates, last)


def stratum_positions(strata: StratumRates, labels: Sequence[np.ndarray]) -> np.ndarray:
    """Each row's position among the fit's strata, from its `labels` in each of their columns.

    A stratum that the fit lacks is refused.
    """
    known, columns = pd.MultiIndex.from_tuples(strata.levels), []
    for n, own in enumerate(labels):
        spelling = respelt(list(pd.unique(own)), list(known.unique(n)), Calendar())
        columns.append([spelling.get(label, label) for label in own])
    found = pd.MultiIndex.from_arrays(columns)
    if ((places := known.get_indexer(found)) < 0).any():
        new = (repr(", ".join(level)) for level in found[places < 0].unique())
        raise InputError(
            f"The fit has no stratum {listing(new)} of {listing(strata.columns)}. Write each as "
            f"one of {listing(repr(', '.join(x)) for x in strata.levels)}, or fit again with it."
        )
    return places


def mix_warning(strata: StratumRates, people: np.ndarray) -> list[str]:
    """A warning if a stratum's share of a cell's `people` has moved by over 0.005 since the fit."""
    old, new = (ratio(x, np.nansum(x, axis=-1, keepdims=True)) for x in (strata.sizes, people))
    if not (abs(np.nan_to_num(old) - new) > 0.005).any():
        return []
    return [
        f"The mix of {listing(strata.columns)} has changed since the fit, which is not "
        "standardised for it. Each cell's risk is taken to be that of the old mix."
    ]
