"""The rows that are surely high, allowing for how many were looked at."""

import numpy as np
import pandas as pd

from mmodels_pymc.arguments import number
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.cells import Rows, in_all
from mmodels_pymc.results.estimates.measures import Measure
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.predictive import structural_zeros

# The false discovery rate is a mean, so rows with a p_exceed near 1 would let in doubtful ones.
LEAST_CHANCE = 0.8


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
    past &= ~quantity.pooled.forecasts
    return (rows.total(past, past) > 0) & ~is_structural_zero(quantity, rows)


def listed(measure: Measure, table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Keep the most rows, by falling `p_exceed` from 1 to 0.8, within a false discovery rate."""
    chances = table["p_exceed"].dropna().sort_values(ascending=False, kind="stable")
    is_listed = measure.false_discovery_rates(chances.to_numpy()) <= fdr
    return table.loc[chances.index[is_listed & (chances >= LEAST_CHANCE)]].reset_index(drop=True)


def hotspots(quantity: Quantity, fdr: float, interval: float) -> pd.DataFrame:
    """Tabulate the rows of a comparison that exceed its threshold, at a false discovery rate."""
    fdr = number(fdr, "fdr", above=0, below=1)
    measure = quantity.measure
    if not quantity.compared and not measure.reference and measure.threshold is None:
        raise InputError(
            "A hot spot is high against something, and this estimate has no reference. Compare "
            "it first, as with relative() (--relative)."
        )
    rows, columns = tables.summarise(quantity, interval)
    table = tables.tabulated(quantity, rows, columns | {"raw": tables.raw(quantity)})
    return listed(measure, table[can_be_listed(quantity, rows)], fdr)
