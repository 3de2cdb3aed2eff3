"""The whole reparameterisation: its blocks, in the order in which they are drawn."""

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.interaction import draw_interaction, draw_large_layer
from mmodels_pymc.inference.reparam.joint import draw_joint
from mmodels_pymc.inference.reparam.main_effects import draw_main_effect, draw_trends
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.predictors import (
    draw_overdispersion,
    draw_probabilities,
    information_gain,
)
from mmodels_pymc.inference.reparam.series import draw_series
from mmodels_pymc.inference.reparam.together import draw_together, drawn_together
from mmodels_pymc.model.design import Design


def tuned_graph(design: Design) -> Graph:
    """Build the PyMC model in the free variables that NUTS samples well."""
    return build_graph(design, _substitutes)


def _substitutes(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
    """Run the pilot fit and every block, and return the expression that replaces each variable.

    The later a term is drawn, the more of η it can absorb.
    """
    change, pilot = Change(variables, written), Pilot(variables.design)
    change.gain = information_gain(change, pilot)
    shift, main_effects = Shift(change.design, pilot.weight), list(pilot.main_effects)
    for term in change.design.terms:
        if term.function:  # A user's term keeps its own variables.
            shift = shift.plus(written.parts[term.name])
    shift = draw_probabilities(change, pilot, shift)
    for large in pilot.large_layers:
        shift = draw_large_layer(large, change, pilot, shift)
    if pilot.joint.size:
        shift = draw_joint(pilot.joint, change, shift)
    for interaction in pilot.interactions:
        if isinstance(interaction, InteractionPilot):
            shift = draw_interaction(interaction, change, pilot, shift)
        else:
            temporal = interaction.temporal if interaction is pilot.interactions[-1] else None
            main_effects = [main for main in main_effects if main is not temporal]
            shift = draw_series(interaction, temporal, change, pilot, shift)
    if maps := drawn_together(pilot):
        shift = draw_together(maps, change, pilot, shift)
    for main in (main for main in main_effects if main not in maps):
        shift = draw_main_effect(main, change, pilot, shift)
    shift = draw_trends(change, pilot, shift)
    if pilot.cell_layer:
        draw_large_layer(pilot.cell_layer, change, pilot, shift)
    draw_overdispersion(change, pilot)
    return change.substitutes
