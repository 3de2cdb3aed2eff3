"""Reasons to doubt one estimate: it compares unlike things, or the counts contradict it."""

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.results import cautions as of_fit
from mmodels_pymc.results.estimates import margins, predictive_test, unlike
from mmodels_pymc.results.estimates.assumptions import term_for, uncrossed
from mmodels_pymc.results.estimates.cells import axes_of
from mmodels_pymc.results.estimates.comparisons import Relative
from mmodels_pymc.results.estimates.quantities import Quantity


def cautions(quantity: Quantity) -> list[str]:
    """Those of the fit that concern a quantity, and then its own."""
    fit, axes = quantity.fit, predictive_test.resolved_axes(quantity)
    outcomes = np.flatnonzero(quantity.pooled.cells.any(axis=other_axes(fit.data, "outcome")))
    found = of_fit.cautions(fit, "estimate")
    for margin in margins.LEVELS:
        # A loaded fit remembers its own cautions, so a margin is tested again only if it failed.
        if axes >= set(margin) and of_fit.cautions(fit, " × ".join(margin)):
            found.append(margins.caution(fit, margin, outcomes.tolist()))
    found += [find(quantity) for find in (*unlike.FINDERS, assumed, predictive_test.caution)]
    return [text for text in found if text]


def of_ranks(quantity: Quantity) -> list[str]:
    """Ranks compare the areas, even if the quantity that is ranked does not."""
    if "area" in quantity.compared:
        return []
    relative = Relative(quantity, "area", "difference" if quantity.compared else "ratio")
    return [assumed(relative), unlike.crude(relative) if quantity.scale == "level" else ""]


def assumed(quantity: Quantity) -> str:
    """A caution on a difference of differences, over two axes that nothing in the model crosses."""
    if quantity.pooled.scale == "count" or not quantity.pooled.measure.is_held_against_counts:
        return ""
    compared = {axis for key in quantity.compared for axis in axes_of(quantity.data, key)}
    for axes in uncrossed(quantity.fit):
        if compared >= set(axes):
            return (
                f"This asks how {' and '.join(axes)} act together, and the model assumes that they "
                "do not. Whatever it shows comes from the weights of the cells, however sure it "
                f"seems. The model has no {term_for(axes)}."
            )
    return ""
