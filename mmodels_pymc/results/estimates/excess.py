"""The excess of held-out counts over the fit's, with its baseline and its running total."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mmodels_pymc.data.axes import cell_name, other_axes
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.held_out import held_out_bounds
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import InputError, counted
from mmodels_pymc.inference.result import n_draws
from mmodels_pymc.results.estimates import cases, tables
from mmodels_pymc.results.estimates.cells import eligible_cells, without
from mmodels_pymc.results.estimates.measures import Measure, Totals
from mmodels_pymc.results.estimates.quantities import Pooled, Quantity, Values
from mmodels_pymc.results.families import likelihood, require_counts
from mmodels_pymc.results.summaries import moments


@dataclass(eq=False)
class Excess(Measure):
    """Σ y − Σ ỹ, where y is a held-out count and ỹ a count drawn from the fit."""

    name = "excess"
    scale = "difference"
    threshold = 0.0
    is_of_held_out = True

    def __post_init__(self) -> None:
        """Refuse a fit with no held-out counts, and set the words for the excess."""
        if (bounds := held_out_bounds(self.fit.data)) is None:
            raise InputError(
                f"The measure {self.name} is of {observation_name(self.fit.data)}s that the fit "
                "has not seen. Keep some aside with data.hold_out({'time': slice(2020, None)}), "
                "and fit again."
            )
        self.cells = eligible_cells(self.fit) & ~np.isnan(bounds[0])
        self.label, self.per_head = "excess cases", "relative-excess"
        self.phrase = "the excess (the held-out cases less a count drawn from the fit)"
        if self.fit.data.has_values:
            self.label, self.per_head = "excess value", ""  # This is a mean, and no total.
            self.phrase = "the excess (the mean of the held-out values less one drawn from the fit)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The excess, as (row, sample)."""
        observed, drawn = self._observed_and_drawn(totals)
        return observed - drawn

    def _observed_and_drawn(self, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
        """Σ y and Σ ỹ as (row, sample), or for values their weighted means."""
        weight = totals.offset[:, 0] if self.fit.data.has_values else 1
        return totals.observed[:, 0] / weight, totals.cases[:, 0] / weight

    def cases(self) -> cases.Cases:
        """The baseline: posterior predictive counts, in the cells that have a count to compare."""
        return cases.baseline(self.fit)

    def cautions(self, asked: np.ndarray) -> list[str]:
        """A caution if some of the `asked` cells in the held-out span have no count."""
        data = self.fit.data
        if not (gaps := asked & _gaps_among(np.asarray(self.cells), data)).any():
            return []
        return [
            f"The excess leaves out {counted(int(gaps.sum()), 'cell')} of the held-out span with "
            f"no observation or no baseline, first for {cell_name(data, np.argwhere(gaps)[0])}. So "
            "a total lacks their excess, and rows that are compared may not pool the same cells. "
            "Fill them in, or choose complete areas or periods with where."
        ]

    def false_discovery_rates(self, p_exceed: np.ndarray) -> np.ndarray:
        """Benjamini and Hochberg's adjusted p-values, for rows by falling `p_exceed`.

        The fit has not seen the counts, so 1 − p_exceed is a p-value and no chance of being false.
        The real count is taken as one more among the samples, so that no p-value is 0.
        """
        from scipy.stats import false_discovery_control

        return false_discovery_control(1 - p_exceed * n_draws(self.fit) / (n_draws(self.fit) + 1))

    def columns(self, totals: Totals) -> dict[str, np.ndarray]:
        """The held-out count, and the posterior mean of the predicted one."""
        observed, drawn = self._observed_and_drawn(totals)
        return {"observed": observed[:, 0], "baseline": drawn.mean(axis=1)}


def _gaps_among(held: np.ndarray, data: Grid) -> np.ndarray:
    """A mask of the cells that are neither `held` out nor fitted, though those around are held out.

    Such a cell lies between its outcome's first and last held-out periods. Either its series over
    time has held-out cells, or no area is fitted in its period. Cells with nobody are no gaps.
    """
    periods = held.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    in_span = (periods.cumsum(axis=1) > 0) & (periods[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    is_meant = held.any(axis=1, keepdims=True) | ~data.in_likelihood.any(axis=0, keepdims=True)
    has_people = (data.offset > 0).any(axis=1, keepdims=True) & (data.offset != 0)
    return in_span & is_meant & has_people & ~held & ~data.in_likelihood


@dataclass(eq=False)
class RelativeExcess(Excess):
    """(Σ y − Σ ỹ) / E[Σ ỹ]: the excess, divided by the posterior mean of the predicted count."""

    name = "relative-excess"

    def __post_init__(self) -> None:
        """Refuse a baseline that may be 0 or less, and set the words for the relative excess."""
        super().__post_init__()
        if likelihood(self.fit).is_additive:
            raise InputError(
                "The measure 'relative-excess' divides by a baseline that may be zero or negative "
                "under the identity link. Use the measure 'excess'."
            )
        self.label, self.per_head = "excess as a share of the baseline", ""
        self.phrase = (
            "the relative excess (the held-out cases less a count drawn from the fit, over the "
            "mean of that count)"
        )
        if self.fit.data.has_values:
            self.phrase = "the relative excess (that of the held-out values, over their baseline)"

    def __call__(self, totals: Totals) -> np.ndarray:
        """The relative excess, as (row, sample)."""
        return super().__call__(totals) / self.columns(totals)["baseline"][:, None]


@dataclass(eq=False)
class Baseline(Excess):
    """Σ ỹ, the count that the fit predicts, in cells that are held out or fitted."""

    def __call__(self, totals: Totals) -> np.ndarray:
        """The predicted count, as (row, sample)."""
        return self._observed_and_drawn(totals)[1]


def baseline_of(excess: Pooled) -> Pooled:
    """Make the baseline of an excess by time, with that of the same series in the other periods.

    A series is the cells of one area, age group and outcome. Only its fitted cells are added.
    """
    data, held = excess.data, excess.cells
    series = held.any(axis=1, keepdims=True)
    periods = held.any(axis=other_axes(data, "time", "outcome"), keepdims=True)
    baseline = Baseline(excess.fit)
    baseline.cells = held | (series & ~periods & data.in_likelihood)
    return Pooled(baseline, excess.by)


def running_total(quantity: Quantity, interval: float) -> pd.DataFrame:
    """Tabulate an excess or a relative excess over all the held-out periods up to each one."""
    fit, measure = quantity.fit, quantity.measure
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
        return moments(totals, interval)

    return plan.rows.keys().assign(**plan.columns(of_chunk))
