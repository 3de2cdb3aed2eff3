"""The tests of a term's shape, which choose the block that fits and draws it."""

from math import prod

from mmodels_pymc.linalg import matrices
from mmodels_pymc.model.terms.statement import Layer, Sigma, Term

_JOINT_DIVISOR = 4  # The joint block takes terms of up to DENSE_LIMIT over this many values.


def is_main_effect(term: Term) -> bool:
    """Whether a term has one value for each level of one axis of the cells, and a scale."""
    is_on_axis = len(term.axes) == 1 and bool(term.layers) and not term.design_matrix
    return is_on_axis and term.layers[0].scale is not None


def is_interaction(term: Term) -> bool:
    """Whether a term is an interaction of exactly two axes."""
    return len(term.axes) == 2


def is_large(term: Term) -> bool:
    """Whether a term has too many values for the joint block, whose cost grows with their cube."""
    size = prod(factor.size for factor in term.layers[0].factors.values())
    return size > matrices.DENSE_LIMIT // _JOINT_DIVISOR


def is_separable(term: Term) -> bool:
    """Whether a `LargePilot` can fit a term.

    The term must be one layer, with one θ for all its columns, of which each cell takes one value.
    """
    (layer, *others), matrix = term.layers, term.design_matrix
    is_alike = all(dependence.shared for dependence in term.dependence.values())
    is_diagonal = layer.basis is None and (matrix is None or len(matrix.index) == 1)
    return not others and is_alike and is_diagonal


def has_free_mean(layer: Layer, axis: str) -> bool:
    """Whether a layer is on `axis` and one other, and its mean over the other is unconstrained.

    Such an interaction is confounded with a main effect on `axis`.
    """
    is_free = all(axis in axes for axes in layer.zero_sums)
    return len(layer.factors) == 2 and axis in layer.factors and is_free


def is_long(term: Term) -> bool:
    """Whether an interaction is an independent, long series for each area and outcome."""
    (layer, *slopes), (time, area) = term.layers, term.axes
    is_series = time in layer.factors and layer.factors[area].is_diagonal and not slopes
    is_apart = isinstance(layer.scale, Sigma)
    return is_series and is_apart and layer.factors[time].size > matrices.LONG_SERIES
