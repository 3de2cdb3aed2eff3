"""The whole reparameterisation: its blocks, in the order in which they are drawn."""

from collections.abc import Iterator
from functools import partial

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.build import Graph, build_graph
from mmodels_pymc.graph.equations import Equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.reparam.backfitting import InteractionPilot
from mmodels_pymc.inference.reparam.blocks import Block, Change, Shift
from mmodels_pymc.inference.reparam.interaction import draw_interaction, draw_large_layer
from mmodels_pymc.inference.reparam.joint import draw_joint
from mmodels_pymc.inference.reparam.main_effects import draw_main_effect, draw_trends
from mmodels_pymc.inference.reparam.pilot import Pilot
from mmodels_pymc.inference.reparam.predictors import draw_overdispersion, draw_probabilities
from mmodels_pymc.inference.reparam.series import draw_series
from mmodels_pymc.model.design import Design


def tuned_graph(design: Design) -> Graph:
    """Build the PyMC model in the free variables that NUTS samples well."""
    return build_graph(design, _substitutes)


def _substitutes(variables: Placeholders, written: Equations) -> dict[Tensor, Tensor]:
    """Run the pilot fit and every block, and return the expression that replaces each variable."""
    change, pilot = Change(variables, written), Pilot(variables.design)
    shift = Shift(change.design, pilot.weight)
    for term in change.design.terms:
        if term.function:  # A user's term keeps its own variables.
            shift = shift.plus(written.parts[term.name])
    for block in _blocks(pilot):
        shift = block(change, pilot, shift)
    return change.substitutes


def _blocks(pilot: Pilot) -> Iterator[Block]:
    """Yield the blocks in the order of drawing. The later a term, the more of η it can absorb."""
    yield draw_probabilities
    for large in pilot.large_layers:
        yield partial(draw_large_layer, large)
    if pilot.joint.size:
        yield draw_joint
    main_effects = list(pilot.main_effects)
    for interaction in pilot.interactions:
        if isinstance(interaction, InteractionPilot):
            yield partial(draw_interaction, interaction)
        elif interaction.temporal and interaction is pilot.interactions[-1]:
            main_effects.remove(interaction.temporal)
            temporal = partial(draw_main_effect, interaction.temporal)
            yield partial(draw_series, interaction, temporal)
        else:
            yield partial(draw_series, interaction, None)
    for main_effect in main_effects:
        yield partial(draw_main_effect, main_effect)
    yield draw_trends
    if pilot.cell_layer:
        yield partial(draw_large_layer, pilot.cell_layer)
    yield draw_overdispersion
