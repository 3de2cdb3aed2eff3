"""The whole change of variables, from the innermost part of η to the outermost."""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.coordinates.backfitting import InteractionPilot
from mmodels_pymc.coordinates.interaction import draw_interaction
from mmodels_pymc.coordinates.main_effects import draw_main_effect
from mmodels_pymc.coordinates.parameters import add_jacobian, coordinates
from mmodels_pymc.coordinates.regression import draw_covariates, draw_second, draw_trends
from mmodels_pymc.coordinates.series import draw_series
from mmodels_pymc.coordinates.shifts import Change
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.model.design import Design


def tuned_graph(design: Design) -> Graph:
    """The model in the variables that NUTS samples well."""
    return build_graph(design, _substitutes)


def _substitutes(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
    change = Change(variables, written)
    design, pilot = change.design, change.pilot
    tuned = [each.term for each in pilot.main_effects] + [each.term for each in pilot.interactions]
    for term in design.terms:  # Any other term keeps its own variables, and the rest allow for it.
        if term.function:
            change.drawn(written.parts[term.name])
        for layer in term.layers * (term not in tuned):
            change.drawn(written.effects[layer.name].cells)
    if design.regression.columns:
        draw_covariates(change)
    waiting = list(pilot.main_effects)
    for interaction in pilot.interactions:
        if isinstance(interaction, InteractionPilot):
            draw_interaction(change, interaction)
            continue
        levels = draw_series(change, interaction)
        # Areas may have their cases at different times, so their levels must allow for the trend.
        if interaction.temporal in waiting:
            draw_main_effect(change, waiting.pop(waiting.index(interaction.temporal)))
        change.shifted(levels, ["outcome", interaction.term.axes[1]])
    for main_effect in waiting:
        draw_main_effect(change, main_effect)
    draw_trends(change)
    for second, regression in design.second_predictors:
        draw_second(change, second, regression)
    if "noise" in change.sites:
        _draw_noise(change)
    return change.substitutes


def _draw_noise(change: Change) -> None:
    """The family's noise, relative to its conditional posterior in each cell."""
    pilot, site = change.pilot, change.sites["noise"]
    precision = site.distribution.parameters[0] ** -2 + pilot.cell_weight
    residual = pilot.response - change.design.within(change.written.smooth)
    z = coordinates("noise", np.shape(pilot.response))
    change.put(site.value, pilot.cell_weight * residual / precision + z / pt.sqrt(precision))
    add_jacobian("noise", -pt.log(precision) / 2)
