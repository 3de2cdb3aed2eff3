"""The areas that the report calls high-risk."""

from dataclasses import dataclass, replace

import numpy as np

from mmodels_pymc.inference.result import Result, once_per_fit
from mmodels_pymc.plots.area_risks import AreaRisks
from mmodels_pymc.plots.labels import HIGH_RISK
from mmodels_pymc.results import seasons
from mmodels_pymc.results.estimates import ranks, tables
from mmodels_pymc.results.estimates.cells import eligible_cells, latest_periods, without
from mmodels_pymc.results.estimates.comparisons import Relative
from mmodels_pymc.results.estimates.hotspots import is_structural_zero
from mmodels_pymc.results.estimates.measures import Ratio
from mmodels_pymc.results.estimates.quantities import ROUNDING
from mmodels_pymc.results.families import default_scale, likelihood, misses_cases


@dataclass(frozen=True)
class HighRisk:
    """One outcome in its last period with counts. Only areas with a count then take part.

    If terms add to the risk, each ratio here is a difference instead.

    Attributes
    ----------
    differ : bool
        Whether the model lets the areas' risks differ at all.
    usual, against : str
        What ratios are relative to, and what the listed areas exceed. In a part of a year that is
        the level of all areas then, since the season alone may put every area above the usual.
        So it is for under-reported counts, whose level rests on a prior.
    areas, p_exceed : ndarray
        The positions of the areas that very probably exceed it, highest first, and how probably.
    n_counted, n_structural : int
        How many areas take part, and how many do not because their zero is probably structural.
    level : float or None
        The risk of all the areas over the usual, if it is clearly not 1 and is not `against`.
    above_level : ndarray
        The positions of the areas that very probably exceed the risk of all the areas.
    top_ratio, p_top : float
        The highest area's median risk over the usual, and the probability that it is the highest.
    n_tied : int
        How many areas have that same risk, as those of one category may.
    """

    outcome: int
    period: int
    differ: bool
    usual: str
    against: str
    areas: np.ndarray
    p_exceed: np.ndarray
    n_counted: int
    n_structural: int
    level: float | None
    above_level: np.ndarray
    top_ratio: float
    p_top: float
    n_tied: int

    @property
    def false_ones(self) -> float:
        """How many of the listed areas are expected not to exceed."""
        return float(np.sum(1 - self.p_exceed))


@once_per_fit
def high_risk(fit: Result) -> list[HighRisk]:
    """The high-risk areas of each outcome, over all ages. A table with no areas has none."""
    if not fit.data.has_area:
        return []
    risks, found = AreaRisks(fit), []
    compare = np.subtract if likelihood(fit).is_additive else np.divide
    data, latest = risks.data, latest_periods(risks.data)
    cells = data.in_likelihood & np.isin(np.arange(len(data.periods)), latest)[:, None]
    among = cells[:, :, None] if fit.data.ages else cells
    quantity = replace(risks.quantity, among=among & risks.quantity.among & eligible_cells(fit))
    rows, relative = tables.summarise(Relative(quantity, "area", default_scale(fit)))
    above = relative["p_exceed"].reshape(data.shape)
    is_zero = is_structural_zero(quantity, rows).reshape(data.shape)
    overall = replace(quantity, by=without(fit.data, quantity.by, "area"))
    if not data.has_values:
        overall = replace(overall, measure=Ratio(fit, reference=risks.reference))
    levels = {name: x.reshape(data.shape[1:]) for name, x in tables.summarise(overall)[1].items()}
    if data.has_values:
        level = compare(levels["median"], risks.centre)
        is_usual = (abs(levels["p_exceed"] - 0.5) <= 0.475) | (len(data.periods) == 1)
    else:
        level = levels["median"]
        is_usual = (levels["lower"] <= 1 + ROUNDING) & (levels["upper"] >= 1 - ROUNDING)
    p_highest = np.ones(data.shape)
    if len(data.areas) > 1:
        p_highest = ranks.ranks(quantity, 1, 0.95)[1]["p_top"].reshape(data.shape)
    # Without ages the table of risks has these already. With them, the last periods are enough.
    summaries = tables.summarise(quantity)[1] if fit.data.ages else risks.summaries
    is_relative = seasons.periods_per_year(fit) > 1 or misses_cases(fit)
    for j, t in enumerate(latest):
        counted, p_above = cells[:, t, j], np.nan_to_num(above[:, t, j])
        own = {name: x.reshape(data.shape)[:, t, j] for name, x in summaries.items()}
        ratios = compare(own["median"], risks.centre[j])
        p_exceed = p_above if is_relative else own["p_exceed"]
        differ = bool(p_above.any()) or counted.sum() == 1
        can_be_high = counted & ~is_zero[:, t, j]
        high = np.flatnonzero(can_be_high & (p_exceed > HIGH_RISK) & differ)
        high = high[np.argsort(-ratios[high], kind="stable")]
        top = high[0] if len(high) else 0
        found.append(
            HighRisk(
                outcome=j,
                period=t,
                differ=differ,
                usual=risks.reference_name,
                against="the level of all areas" if is_relative else risks.reference_name,
                areas=high,
                p_exceed=p_exceed[high],
                n_counted=int(can_be_high.sum()),
                n_structural=int((counted & ~can_be_high).sum()),
                level=None if is_relative or is_usual[t, j] else level[t, j],
                above_level=np.flatnonzero(can_be_high & (p_above > HIGH_RISK)),
                top_ratio=ratios[top],
                p_top=p_highest[top, t, j],
                n_tied=int(np.isclose(ratios[counted], ratios[top], rtol=1e-9, atol=0).sum()),
            )
        )
    return found
