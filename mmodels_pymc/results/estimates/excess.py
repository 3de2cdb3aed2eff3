"""What the figures of an excess show: its baseline over all periods, and its running total."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.estimates import cases, tables
from mmodels_pymc.results.estimates.cells import without
from mmodels_pymc.results.estimates.measures import Excess, RelativeExcess, Totals
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity, Values
from mmodels_pymc.results.families import require_counts
from mmodels_pymc.results.summaries import joined, moments


@dataclass(eq=False)
class Baseline(Excess):
    """Σ ỹ, the count that the fit predicts, in some `shown` cells that are held out or fitted."""

    shown: np.ndarray = field(kw_only=True)

    def __call__(self, totals: Totals) -> np.ndarray:
        """The predicted count, as (row, sample)."""
        return self._observed_and_drawn(totals)[1]

    @property
    def cells(self) -> np.ndarray:
        """The mask `shown`."""
        return self.shown

    def cases(self) -> cases.Cases:
        """A posterior predictive count in each cell that has a count, held out or not."""
        return cases.baseline(self.fit, with_fitted=True)


def baseline_of(excess: Pooled) -> Pooled:
    """Make the baseline of an excess by time, with that of the same series in the other periods.

    A series is the cells of one area, age group and outcome. Only its fitted cells are added.
    """
    data, held = excess.data, excess.cells
    series = held.any(axis=1, keepdims=True)
    periods = held.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    shown = held | (series & ~periods & data.in_likelihood)
    return Pooled(Baseline(excess.fit, shown=shown), excess.by)


def running_total(quantity: Quantity, interval: float) -> pd.DataFrame:
    """Tabulate an excess or a relative excess over all the held-out periods up to each one."""
    fit, measure = quantity.fit, quantity.pooled.measure
    if not measure.is_of_held_out or quantity.compared or "time" not in quantity.by:
        raise InputError(
            "A cumulative figure is of the measure 'excess' or 'relative-excess', with 'time' "
            "among the keys in by and no comparison."
        )
    require_counts(fit, "A cumulative figure")
    plan = tables.planned(replace(quantity.pooled, measure=Excess(fit)))
    others = quantity.pooled.rows(without(fit.data, quantity.by, "time"))
    series = plan.rows.at_first(others.of_cell)

    def of_chunk(rows: np.ndarray, values: Values) -> dict[str, np.ndarray]:
        totals = np.empty_like(values.samples)
        for own in (series[rows] == each for each in np.unique(series[rows])):
            totals[own] = values.samples[own].cumsum(axis=0)
            if isinstance(measure, RelativeExcess):
                totals[own] /= values.columns["baseline"][own].cumsum()[:, None]
        return moments(totals, interval) | {"row": rows}

    return plan.rows.keys().join(pd.DataFrame(joined(plan.map(of_chunk))).set_index("row"))
