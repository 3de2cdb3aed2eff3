"""Reasons to doubt one estimate: it compares unlike things, or the counts contradict it."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.data.labels import noun
from mmodels_pymc.errors import counted, remedy
from mmodels_pymc.results import cautions as of_fit
from mmodels_pymc.results import seasons
from mmodels_pymc.results.estimates import margins, predictive_test, tables
from mmodels_pymc.results.estimates.cells import axes_of, in_all, with_risks
from mmodels_pymc.results.estimates.comparisons import Comparison, Relative, Trend
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.estimates.references import is_own_standard
from mmodels_pymc.results.estimates.sums import Adder

_HALF_A_MONTH = np.pi / 12  # on the circle of the year


def cautions(quantity: Quantity) -> list[str]:
    """Those of the fit that concern a quantity, and then its own."""
    fit, axes = quantity.fit, predictive_test.resolved_axes(quantity)
    shared = of_fit.cautions(fit, "estimate")
    for margin in margins.LEVELS:
        if axes >= set(margin):
            shared += of_fit.cautions(fit, " × ".join(margin))
    return [*shared, *own_cautions(quantity)]


def own_cautions(quantity: Quantity) -> list[str]:
    """Those that are of this quantity alone."""
    finders = crude, _own_standards, _uneven_cells, _seasons, predictive_test.caution
    return [text for find in finders if (text := find(quantity))]


def crude_ranks(quantity: Quantity) -> str:
    """Ranks compare the areas, even if the quantity that is ranked compares nothing."""
    return crude(Relative(quantity, "area", "ratio")) if quantity.scale == "level" else ""


def _departure(quantity: Quantity, other: Quantity) -> str:
    """Count the rows in which another quantity's median lies outside the 95% interval."""
    adder = Adder(other.pooled.measure.cases())
    plan = other.plan(adder, other.by, ())
    if not plan.present.any():
        return ""
    theirs = tables.by_row(adder, plan, lambda x: {"median": np.median(x.samples, axis=1)})[
        "median"
    ]
    rows, own = tables.summarise(quantity)
    beyond = np.maximum(own["lower"] - theirs, theirs - own["upper"])
    is_outside = beyond > 1e-4 * abs(theirs)
    if not is_outside.any():
        return ""
    n = int(np.argmax(np.where(is_outside, beyond, 0)))
    return (
        f"it lies outside the interval in {counted(int(is_outside.sum()), 'row')}: for "
        f"{rows.name(n)} it is {theirs[n]:.3g}, and not {own['median'][n]:.3g}"
    )


def crude(quantity: Quantity) -> str:
    """A caution if the ages of the population move a comparison of crude rates."""
    standardised = quantity.pooled.measure.standardised()
    compares_ages = any(
        axes_of(quantity.data, key) == {"age"} for key in (*quantity.by, *quantity.compared)
    )
    if not (quantity.compared and standardised and quantity.pools_ages) or compares_ages:
        return ""
    if not (found := _departure(quantity, quantity.of(standardised))):
        return ""
    text = (
        "This compares crude rates, which also move with the ages of the population. Standardised "
        f"for age, {found}. To compare like with like, give"
    )
    return remedy(text, standard="study")


def _own_standards(quantity: Quantity) -> str:
    """Outcomes whose expected counts each come from their own counts have no common scale."""
    data = quantity.data
    if "outcome" not in quantity.compared or (data.rates and not data.standardised):
        return ""
    if quantity.pooled.scale == "count" or not is_own_standard(data):
        return ""
    levels_are = "their crude rates" if data.rates else "1"
    return (
        f"Each outcome's expected counts come from its own cases, so over all cells the outcomes' "
        f"levels are {levels_are}, whatever their ages. To compare them, read the data with common "
        "reference_rates, or with age= and then give standard=."
    )


def _uneven_cells(quantity: Quantity) -> str:
    """A caution if the levels that are compared pool different areas, periods or ages."""
    data = quantity.data
    chosen = in_all(data, quantity.pooled.where) & quantity.pooled.among
    for key in {"time", "outcome"} & set(quantity.compared):
        sides = [each.cells for each in quantity.selections if each.key == key]
        cells = chosen & np.any(sides, axis=0) if sides else chosen
        known = cells & ~np.isnan(data.offset) & with_risks(quantity.fit)
        kept = tuple(n for n, axis in enumerate(data._coords) if axis not in (key, *quantity.by))
        if not kept:
            continue
        has_level = known.any(axis=kept, keepdims=True)
        has_series = known.any(axis=list(data._coords).index(key), keepdims=True)
        if (gaps := cells & ~known & has_level & has_series).any():
            return (
                f"The {noun(key)}s that are compared do not pool the same cells, since "
                f"{counted(int(gaps.sum()), 'cell')} of them had no row or no offset, first for "
                f"{data._cell_name(np.argwhere(gaps)[0])}. That alone can make a difference. Add "
                "those rows with an empty count, or choose the complete areas with where."
            )
    return ""


def _seasons(quantity: Quantity) -> str:
    """A caution if the seasons move a trend, or a contrast is of different seasons."""
    if "time" not in quantity.compared or (cycle := seasons.periods_per_year(quantity.fit)) == 1:
        return ""
    sides = [each for each in quantity.selections if each.key == "time"]
    if sides and np.isfinite(cycle):
        period = quantity.data._levels("time")[0]
        angles = [2j * np.pi * np.unique(period[each.cells]) / cycle for each in sides[:2]]
        # Like seasons have the same mean direction on the circle of the year.
        if abs(np.exp(angles[0]).mean() - np.exp(angles[1]).mean()) > _HALF_A_MONTH:
            return (
                f"{sides[0]} and {sides[1]} are different parts of the year, so this holds any "
                "seasonal difference too. For a change, contrast the same seasons, or whole years."
            )
    if (within := _within_seasons(quantity, cycle)) is None:
        return ""
    if not np.isfinite(cycle) or len(quantity.data.periods) <= cycle:
        return "No season comes twice, so this trend cannot be told from the seasons."
    if found := _departure(quantity, within):
        return (
            f"The seasons move this trend. Between like seasons, {found}. For a change, contrast "
            "whole years."
        )
    return ""


def _within_seasons(quantity: Quantity, cycle: float) -> Quantity | None:
    """The quantity with its trend found within each season, if it has a trend."""
    if isinstance(quantity, Trend):
        return replace(quantity, cycle=cycle)
    if isinstance(quantity, Comparison) and (inner := _within_seasons(quantity.inner, cycle)):
        return replace(quantity, inner=inner)
    return None
