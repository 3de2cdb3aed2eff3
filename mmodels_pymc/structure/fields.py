"""What each term's prior is, as Gaussian layers. Later stages know terms only in this form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.model.spatial import BYM, BYM2, ICAR, LCAR, PCAR, Mixed
from mmodels_pymc.model.temporal import RW1, RW2
from mmodels_pymc.model.terms import IID, MainEffect
from mmodels_pymc.structure.factor import Pattern
from mmodels_pymc.structure.matrices import (
    Structure,
    diagonal,
    identity,
    intrinsic,
    laplacian,
    random_walk,
)
from mmodels_pymc.structure.mixing import Distance, Mixing, settle_mixing
from mmodels_pymc.structure.spectrum import Spectrum, positive_spectrum


@dataclass(frozen=True, eq=False)
class Layer:
    """Independent columns, each with the precision Σₛ weights(θ, 1 − θ)[s] · structures[s].

    With two structures, `spectrum` holds the eigenvalues of the first relative to the second.
    """

    structures: tuple[Structure, ...]
    weights: Callable[[Any, Any], tuple[Any, ...]] = lambda theta, rest: (1.0,)
    spectrum: Spectrum | None = None

    def __post_init__(self) -> None:
        if len(self.structures) != 1 + (self.spectrum is not None):
            raise ValueError("A layer has one structure, or two and their spectrum.")

    @property
    def size(self) -> int:
        """The length of a column."""
        return self.structures[0].size

    @property
    def order(self) -> int:
        """The number of unpenalised directions: 0, the constant, or the line too."""
        return min(structure.order for structure in self.structures)

    @cached_property
    def pattern(self) -> Pattern:
        """The pattern of the precision's sparse factor."""
        return Pattern(sum(abs(structure.local) for structure in self.structures))

    @cached_property
    def loaded(self) -> np.ndarray:
        """Each structure's sparse approximation, laid out on that pattern."""
        return np.array([self.pattern.load(structure.nearly) for structure in self.structures])

    def log_det(self, weights: tuple[Any, ...], xp: Any = np) -> Any:
        """The log-determinant of each column's precision, up to a constant."""
        if self.spectrum is None:
            return (self.size - self.order) * xp.log(weights[0])
        first, second = (xp.asarray(w)[..., None] if xp is np else w[..., None] for w in weights)
        return (self.spectrum.counts * xp.log(first * self.spectrum.values + second)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Field:
    """The prior of a term: a layer, and for the BYM models a second one of iid `noise`."""

    layer: Layer
    noise: Layer | None = None
    mixing: Mixing | None = None


@singledispatch
def field_of(term: MainEffect, graph: Neighbours) -> Field:
    """The prior of a main effect on a graph. For time, the graph has only a size."""
    raise NotImplementedError(f"No field is registered for {type(term).__name__}.")


@field_of.register
def _(term: IID, graph: Neighbours) -> Field:
    return Field(Layer((identity(graph.size),)))


@field_of.register
def _(term: RW1 | RW2, graph: Neighbours) -> Field:
    return Field(Layer((random_walk(graph.size, 2 if isinstance(term, RW2) else 1, term.scale),)))


@field_of.register
def _(term: ICAR, graph: Neighbours) -> Field:
    return Field(Layer((intrinsic(graph, term.scale),)))


@field_of.register
def _(term: BYM, graph: Neighbours) -> Field:
    return Field(Layer((intrinsic(graph, term.scale),)), noise=Layer((identity(graph.size),)))


@field_of.register
def _(term: LCAR, graph: Neighbours) -> Field:
    structure = Structure(laplacian(graph), order=1)
    return _blend(term, structure, np.ones(graph.size), graph.n_pieces, negative=False)


@field_of.register
def _(term: PCAR, graph: Neighbours) -> Field:
    # D − ρW = ρ(D − W) + (1 − ρ)D. An island counts as having degree 1, so its variance is 1.
    degree, n_islands = np.maximum(graph.degree, 1.0), int((graph.degree == 0).sum())
    local = sparse.csr_array(sparse.diags_array(degree) - graph.adjacency)
    structure = Structure(local, order=int(n_islands == 0))
    return _blend(term, structure, degree, graph.n_pieces - n_islands, negative=True)


def _blend(term: Mixed, smooth: Structure, base: np.ndarray, n_zeros: int, negative: bool) -> Field:
    """The precision θ·smooth + (1 − θ)·diag(base).

    θ may be `negative` while that stays definite.
    """
    root = sparse.diags_array(base**-0.5)
    positive = positive_spectrum(sparse.csr_array(root @ smooth.local @ root), n_zeros)
    layer = Layer(
        (smooth, diagonal(base)),
        lambda theta, rest: (theta, rest),
        positive.joined(np.zeros(n_zeros)),
    )
    distance = Distance(positive.joined(np.zeros(n_zeros - 1)), power=-1)
    least = 1 / (1 - positive.values[-1]) if negative else 0.0
    return Field(layer, mixing=settle_mixing(term, distance, least))


@field_of.register
def _(term: BYM2, graph: Neighbours) -> Field:
    structure = intrinsic(graph, scale=True)
    precisions = positive_spectrum(structure.local, graph.n_pieces)
    sizes = np.bincount(graph.piece)
    levels = np.linalg.eigvalsh(np.diag(sizes) - np.outer(sizes, sizes) / graph.size)[1:]
    variances = replace(precisions, values=1 / precisions.values).joined(levels)
    distance = Distance(variances, power=1)
    return Field(
        Layer((structure,), lambda theta, rest: (1 / theta,)),
        noise=Layer((identity(graph.size),), lambda theta, rest: (1 / rest,)),
        mixing=settle_mixing(term, distance, least=0.0),
    )
