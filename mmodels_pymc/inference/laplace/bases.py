"""One column of a layer, in unknowns whose precision is sparse and definite.

A sum to zero is dense. An interaction has one for every area, so along a series its values are
written as differences of the unknowns, which meet them all. The few that remain each get an
*auxiliary* unknown: a mean, which is subtracted from the values and constrained to equal theirs.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from mmodels_pymc.linalg.matrices import differencing, polynomials
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.statement import Layer

_SMALL_PIECE = 16  # The level of a piece of the map with no more areas simply links them all.


@dataclass(frozen=True)
class Basis:
    """The n values of a column in k unknowns u.

    Attributes
    ----------
    values, seen : (n, k)
        What gives the values from u, before and after any centring.
    structures : list of (k, k)
        Those of the prior. With two sides, there is one for each pair of theirs.
    ties : (k,)
        A precision that holds the levels which the prior leaves free. The values do not feel it.
    constraints : (c, k)
        Rows whose product with u is zero.
    """

    values: sparse.csr_array
    seen: sparse.csr_array
    structures: list[sparse.csr_array]
    ties: np.ndarray
    constraints: sparse.csr_array
    is_auxiliary: np.ndarray

    @classmethod
    def of(cls, layer: Layer) -> "Basis":
        """The basis of a layer's column, whose values are in the order of its sides."""
        sides = [
            _differences(side) if len(layer.sides) > 1 and axis != "area" else _tied(side)
            for axis, side in layer.sides.items()
        ]
        basis = reduce(_crossed, sides)
        if not layer.loses_its_mean:
            return basis
        groups = [
            np.ones((side.size, 1)) if axis in layer.centred else sparse.eye_array(side.size)
            for axis, side in layer.sides.items()
        ]
        centred = _less(basis, reduce(_kron, groups))
        return replace(centred, values=_widened(basis.values, len(centred.ties)))


def _kron(first: object, second: object) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(sparse.csr_array(first), sparse.csr_array(second)))


def _widened(matrix: sparse.csr_array, width: int, height: int | None = None) -> sparse.csr_array:
    wider = sparse.csr_array(matrix, copy=True)
    wider.resize((height or matrix.shape[0], width))
    return wider


def _plain(values: sparse.csr_array, structures: list[sparse.csr_array]) -> Basis:
    size = values.shape[1]
    none = sparse.csr_array((0, size))
    return Basis(values, values, structures, np.zeros(size), none, np.zeros(size, dtype=bool))


def _with_auxiliaries(basis: Basis, columns: sparse.csr_array) -> Basis:
    """Add unknowns that have no prior, and that reach the values through `columns`."""
    extra = columns.shape[1]
    size = len(basis.ties) + extra
    values = sparse.hstack([basis.values, columns], format="csr")
    return Basis(
        values,
        values,
        [_widened(structure, size, size) for structure in basis.structures],
        np.r_[basis.ties, np.zeros(extra)],
        _widened(basis.constraints, size),
        np.r_[basis.is_auxiliary, np.ones(extra, dtype=bool)],
    )


def _less(basis: Basis, patterns: object) -> Basis:
    """Subtract the values' part in some orthogonal patterns, (n, c)."""
    columns = sparse.csr_array(patterns)
    means = sparse.diags_array(1 / columns.power(2).sum(axis=0)) @ columns.T @ basis.values
    own = sparse.hstack([means, -sparse.eye_array(columns.shape[1])])
    wider = _with_auxiliaries(basis, -columns)
    return replace(wider, constraints=sparse.vstack([wider.constraints, own], format="csr"))


def _differences(side: Precision) -> Basis:
    """Differences of any series have no part in the constant, and second ones none in the line."""
    steps = differencing(side.size, side.order)
    structures = [sparse.csr_array(steps @ each.local @ steps.T) for each in side.structures]
    return _plain(sparse.csr_array(steps.T), structures)


def _tied(side: Precision) -> Basis:
    """Tie one value down for each free direction, and subtract the values' part in it."""
    basis = _plain(sparse.eye_array(side.size, format="csr"), [x.local for x in side.structures])
    if (levels := side.structures[0].levels) is not None:
        return _in_pieces(basis, levels)
    if not side.order:
        return basis
    basis.ties[[0, -1][: side.order]] = 1
    patterns = polynomials(side.size, side.order)
    return _less(basis, patterns / abs(patterns).max(axis=0))


def _in_pieces(basis: Basis, levels: sparse.csr_array) -> Basis:
    """On a map in several pieces, each large one loses its mean and gains a level with a prior."""
    is_large = np.diff(levels.indptr) > _SMALL_PIECE
    small, large = levels[~is_large], levels[is_large]
    (local,), members = basis.structures, sparse.csr_array(large.T != 0, dtype=float)
    basis.ties[large.indices[large.indptr[:-1]]] = 1
    basis = _less(replace(basis, structures=[local + small.T @ small]), members)
    prior = sparse.block_diag([*basis.structures, sparse.diags_array(large.sum(axis=1) ** 2)])
    return replace(_with_auxiliaries(basis, members), structures=[sparse.csr_array(prior)])


def _crossed(first: Basis, second: Basis) -> Basis:
    """The Kronecker product of two sides. Only one, that over areas, can have constraints."""
    values, (a, b) = _kron(first.values, second.values), (len(x.ties) for x in (first, second))
    constraints = [
        _kron(first.constraints, sparse.eye_array(b)),
        _kron(sparse.eye_array(a), second.constraints),
    ]
    return Basis(
        values,
        values,
        [_kron(*pair) for pair in product(first.structures, second.structures)],
        np.add.outer(first.ties, second.ties).ravel(),
        sparse.vstack(constraints, format="csr"),
        np.logical_or.outer(first.is_auxiliary, second.is_auxiliary).ravel(),
    )
