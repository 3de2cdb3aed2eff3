"""The pointwise log-likelihood as a function of what a fit keeps.

The integrated likelihood needs every latent value. A fit keeps η and the small random variables,
and the one that has a value in each cell is what η leaves when the others are taken from it.
"""

from collections.abc import Container
from dataclasses import dataclass
from math import prod

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, toposort

from mmodels_pymc.arrays import Tensor, mixed
from mmodels_pymc.graph.equations import Equations, equations
from mmodels_pymc.graph.leave_one_out import integrated_likelihood
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.matrices import inverse_of
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.priors.regression import CONTRASTS
from mmodels_pymc.model.terms.statement import Layer, Matrix, Term


@dataclass(frozen=True)
class Input:
    """A random variable of the equations, or with `averaged` only its mean over those axes."""

    value: Tensor
    is_layer: bool
    averaged: tuple[int, ...] = ()


@dataclass(frozen=True)
class Replay:
    """Each count's log-likelihood, in the order of the cells.

    Attributes
    ----------
    eta, stated
        Its inputs in the data's layout: η, and η without the terms that a user wrote.
    inputs : dict
        Its other inputs, by the names of their random variables.
    """

    log_likelihood: Tensor
    eta: Tensor
    stated: Tensor
    inputs: dict[str, Input]


class _WithoutCode(Placeholders):
    def custom(self, term: Term) -> Tensor:
        return np.zeros((1,) * len(self.design.axes))


def replay(design: Design, held: Container[str] | None = None) -> Replay | None:
    """Return the pointwise log-likelihood as an expression in η and the small random variables.

    Return None if those inputs would be as large as the result, or η is not known where it is
    needed.

    `held` names the inputs that a finished fit has. One saved in format 2 gave all outcomes the
    same slopes, so it has no contrasts between them.
    """
    variables = _WithoutCode(design)
    written, sites = equations(variables), variables.sites
    eta, stated = (pt.tensor(dtype="float64", shape=design.data.shape) for _ in range(2))
    cells = design.arrange(eta) / design.unit
    counts = Observed(design, *map(design.within, [cells, *written.predictors.values()]))
    integrated = integrated_likelihood(variables, written, counts)
    plain = counts.log_likelihood(*counts.arguments(*counts.parameters))
    value = (plain if integrated is None else integrated)[counts.order]

    layers = {
        written.layers[layer.name].columns: layer for term in design.terms for layer in term.layers
    }
    inputs = {name: Input(site.value, site.value in layers) for name, site in sites.items()}
    needed = set(ancestors([value]))
    large = [
        name
        for name, site in sites.items()
        if site.value in needed
        and (name == "noise" or (site.value in layers and _is_solvable(design, layers[site.value])))
        and prod(site.value.type.shape) == prod(design.shape)
    ]
    if len(large) > 1 or (large and not design.within(design.defined).all()):
        return None
    for name in large:
        unknown = inputs.pop(name).value
        absent = [unknown, *(sites[other].value for other in variables.unobserved)]
        others = _replaced(written.eta, {x: pt.as_tensor(np.zeros(x.type.shape)) for x in absent})
        solved = design.within(design.arrange(stated)) / design.unit - design.within(others)
        if layer := layers.get(unknown):
            solved = _columns(design, written, layer, solved)
            if layer.loses_its_mean:
                axes = tuple(layer.dims().index(axis) for axis in layer.centred)
                shape = [1 if n in axes else size for n, size in enumerate(unknown.type.shape)]
                inputs[name] = Input(pt.tensor(dtype="float64", shape=shape), False, axes)
                solved = solved + inputs[name].value
        value = _replaced(value, {unknown: pt.specify_shape(solved, unknown.type.shape)})
        needed = set(ancestors([value]))
    if CONTRASTS in inputs and held is not None and CONTRASTS not in held:
        contrasts = inputs.pop(CONTRASTS).value
        value = _replaced(value, {contrasts: pt.as_tensor(np.zeros(contrasts.type.shape))})
    kept = {name: each for name, each in inputs.items() if each.value in needed}
    return Replay(value, eta, stated, kept)


def _is_solvable(design: Design, layer: Layer) -> bool:
    """Whether a layer's columns follow from its cells. Those of an M of higher rank do not."""
    is_square = not isinstance(layer.scale, Matrix) or layer.scale.rank == design.size("outcome")
    return is_square and not layer.design_matrix


def _columns(design: Design, written: Equations, layer: Layer, cells: Tensor) -> Tensor:
    """A layer's columns, less any mean that it lost, from its cells: Φ = Θ M⁻¹."""
    values = design.margin(cells, layer.dims())
    if not isinstance(layer.scale, Matrix):
        return values
    m = written.scales[layer.scale.name]
    return mixed(inverse_of(m, layer.scale.rank)[0].T, values)


def _replaced(expression: Tensor, substitutes: dict[Tensor, Tensor]) -> Tensor:
    """A copy of an expression, with other values for some of its inputs."""
    copies = dict(substitutes)
    for node in toposort([expression]):
        if any(x in copies for x in node.inputs):
            copy = node.clone()
            copy.inputs[:] = [copies.get(x, x) for x in node.inputs]
            copies.update(zip(node.outputs, copy.outputs, strict=True))
    return copies.get(expression, expression)
