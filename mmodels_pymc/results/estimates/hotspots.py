"""The rows that are surely high, allowing for how many were looked at."""

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.cells import Rows, forecast_cells, in_all
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.predictive import structural_zeros

LEAST_CHANCE = 0.8  # Sure rows would otherwise pay for listing doubtful ones.


def is_structural_zero(quantity: Quantity, rows: Rows) -> np.ndarray:
    """The rows in which most of the offset probably belongs to structural zeros.

    The risk there is what such a place has on average, and this one is known to have none.
    """
    chances, offset = structural_zeros(quantity.fit), quantity.data.offset
    if chances is None:
        return np.zeros(len(rows), dtype=bool)
    cells = quantity.pooled.cells & in_all(quantity.data, quantity.selections[:1])
    cells &= ~np.isnan(chances)
    return rows.total(offset * chances, cells) > rows.total(offset, cells) / 2


def can_be_listed(quantity: Quantity, rows: Rows) -> np.ndarray:
    """The rows that have a cell which counts and is no forecast, and are no structural zero."""
    past = quantity.pooled.cells & in_all(quantity.data, quantity.selections[:1])
    if quantity.pooled.measure.is_held_against_counts:  # Held-out counts have happened.
        past &= ~forecast_cells(quantity.data)
    return (rows.total(past, past) > 0) & ~is_structural_zero(quantity, rows)


def listed(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """The longest list, surest first, in which the mean of 1 − p_exceed is at most `fdr`.

    That mean is the expected share of false rows (Newton, Noueiry, Sarkar and Ahlquist 2004).
    """
    table = table[table["p_exceed"] >= LEAST_CHANCE]
    table = table.sort_values("p_exceed", ascending=False, kind="stable", ignore_index=True)
    false_share = np.cumsum(1 - table["p_exceed"].to_numpy()) / np.arange(1, len(table) + 1)
    return table[false_share <= fdr]


def false_discovery_rate(fdr: object) -> float:
    """Read the argument `fdr`."""
    return number(fdr, "fdr", above=0, below=1)


def hotspots(quantity: Quantity, fdr: float, interval: float) -> pd.DataFrame:
    """See `Estimate.hotspots`."""
    fdr = false_discovery_rate(fdr)
    if not quantity.has_threshold:
        raise InputError(
            "A hot spot is high against something, and this estimate has no reference. Compare "
            "it first, as with relative() (--relative)."
        )
    rows, columns = tables.summarise(quantity, interval)
    table = tables.tabulated(quantity, rows, columns | {"raw": tables.raw(quantity)})
    return listed(table[can_be_listed(quantity, rows)], fdr)
