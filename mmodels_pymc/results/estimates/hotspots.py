"""The rows that are surely high, allowing for how many were looked at."""

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import n_draws
from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.cells import Rows, forecast_cells, in_all
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.predictive import structural_zeros

LEAST_CHANCE = 0.8  # Sure rows would otherwise pay for listing doubtful ones.


def is_structural_zero(quantity: Quantity, rows: Rows) -> np.ndarray:
    """A mask of the rows in which over half the offset is expected to be in structural zeros.

    The fit's risk there is the average of such places, though this one probably has none.
    """
    chances, offset = structural_zeros(quantity.fit), quantity.data.offset
    if chances is None:
        return np.zeros(len(rows), dtype=bool)
    cells = quantity.pooled.cells & in_all(quantity.data, quantity.selections[:1])
    cells &= ~np.isnan(chances)
    return rows.total(offset * chances, cells) > rows.total(offset, cells) / 2


def can_be_listed(quantity: Quantity, rows: Rows) -> np.ndarray:
    """A mask of the rows that may be hot spots: not wholly forecast, empty or structural zeros."""
    past = quantity.pooled.cells & in_all(quantity.data, quantity.selections[:1])
    if not quantity.pooled.measure.is_of_held_out:  # Held-out counts have happened.
        past &= ~forecast_cells(quantity.data)
    return (rows.total(past, past) > 0) & ~is_structural_zero(quantity, rows)


def listed(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Keep the most rows, by falling `p_exceed` from 1 to 0.8, whose mean 1 − p_exceed ≤ `fdr`.

    That mean is the expected share of false rows (Newton, Noueiry, Sarkar and Ahlquist 2004).
    """
    table = table[table["p_exceed"] >= LEAST_CHANCE]
    table = table.sort_values("p_exceed", ascending=False, kind="stable", ignore_index=True)
    false_share = np.cumsum(1 - table["p_exceed"].to_numpy()) / np.arange(1, len(table) + 1)
    return table[false_share <= fdr]


def _rejected(table: pd.DataFrame, fdr: float, n_samples: int) -> pd.DataFrame:
    """Keep the rows of an excess that Benjamini and Hochberg's procedure rejects, surest first.

    The fit has not seen those counts, so 1 − p_exceed is a p-value and no chance of being false.
    The real count is taken as one more among the `n_samples`, so that no p-value is 0.
    """
    from scipy.stats import false_discovery_control

    table = table.dropna(subset="p_exceed")
    p_values = 1 - table["p_exceed"].to_numpy() * n_samples / (n_samples + 1)
    table = table[(false_discovery_control(p_values) <= fdr) & (table["p_exceed"] >= LEAST_CHANCE)]
    return table.sort_values("p_exceed", ascending=False, kind="stable", ignore_index=True)


def hotspots(quantity: Quantity, fdr: float, interval: float) -> pd.DataFrame:
    """Tabulate the rows of a comparison that exceed its threshold, at a false discovery rate."""
    fdr = number(fdr, "fdr", above=0, below=1)
    measure = quantity.pooled.measure
    if not quantity.compared and not measure.reference and measure.threshold is None:
        raise InputError(
            "A hot spot is high against something, and this estimate has no reference. Compare "
            "it first, as with relative() (--relative)."
        )
    rows, columns = tables.summarise(quantity, interval)
    table = tables.tabulated(quantity, rows, columns | {"raw": tables.raw(quantity)})
    table = table[can_be_listed(quantity, rows)]
    if measure.is_of_held_out:
        return _rejected(table, fdr, n_draws(quantity.fit))
    return listed(table, fdr)
