"""The whole change of variables. Each part of η allows for those that were drawn before it."""

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot
from mmodels_pymc.inference.reparam.interaction import draw_interaction
from mmodels_pymc.inference.reparam.main_effects import draw_main_effect
from mmodels_pymc.inference.reparam.outer import draw_large_layer, draw_small_layers
from mmodels_pymc.inference.reparam.predictors import (
    draw_dispersion,
    draw_noise,
    draw_probabilities,
)
from mmodels_pymc.inference.reparam.regression import draw_covariates, draw_trends
from mmodels_pymc.inference.reparam.series import draw_series
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.design import Design


def tuned_graph(design: Design) -> Graph:
    """The model in the variables that NUTS samples well."""
    return build_graph(design, _substitutes)


def _substitutes(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
    change = Change(variables, written)
    design, pilot = change.design, change.pilot
    for term in design.terms:  # Any other term keeps its own variables, and the rest allow for it.
        if term.function:
            change.drawn(written.parts[term.name])
    for layer in pilot.literal_layers:
        change.drawn(written.effects[layer.name].cells)
    draw_probabilities(change)
    for large in pilot.large_layers:
        draw_large_layer(change, large)
    draw_small_layers(change, draw_covariates(change) if design.regression.columns else None)
    waiting = list(pilot.main_effects)
    for interaction in pilot.interactions:
        if isinstance(interaction, InteractionPilot):
            draw_interaction(change, interaction)
            continue
        levels = draw_series(change, interaction)
        # Areas may have their cases at different times, so their levels must allow for the trend.
        if interaction.temporal in waiting and interaction is pilot.interactions[-1]:
            draw_main_effect(change, waiting.pop(waiting.index(interaction.temporal)))
        change.shifted(levels, interaction.dims[1:])
    for main_effect in waiting:
        draw_main_effect(change, main_effect)
    draw_trends(change)
    for predictor, regression in design.predictors:
        if predictor.name not in pilot.logits:
            draw_dispersion(change, predictor, regression)
    if "noise" in change.sites:
        draw_noise(change)
    return change.substitutes
