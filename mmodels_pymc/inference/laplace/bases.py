"""One column of a layer, written in unknowns whose precision is sparse and positive definite.

A sum-to-zero constraint is a dense row. An interaction has one for every area, so along a series
its values are written as differences of the unknowns, which meet all those constraints. Each of the
few that remain gets an *auxiliary* unknown: a mean, which is subtracted from the values and is
constrained to equal theirs.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from mmodels_pymc.linalg.matrices import differencing, polynomials
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.terms.statement import Layer

_SMALL_PIECE = 16  # Up to this many areas, the prior on a piece's mean is kept as a dense block.


@dataclass(frozen=True)
class SparseBasis:
    """The n values of a column as a linear function of k unknowns u, with the prior of u.

    Attributes
    ----------
    values : (n, k)
        The map from u to the values.
    structures : list of (k, k)
        The structure matrices of u: one for each choice of a structure in every Kronecker factor.
    anchors : (k,)
        A diagonal precision that makes an intrinsic prior definite. The values do not depend on it.
    constraints : (c, k)
        The rows whose product with u is zero.
    """

    values: sparse.csr_array
    structures: list[sparse.csr_array]
    anchors: np.ndarray
    constraints: sparse.csr_array
    is_auxiliary: np.ndarray


def sparse_basis(layer: Layer) -> tuple[SparseBasis, sparse.csr_array]:
    """Return the basis of a layer's centred column, and the map from u to its uncentred values.

    The column's values are in the order of its Kronecker factors.
    """
    factors = layer.factors.items()
    each = [
        _differenced(factor) if len(factors) > 1 and axis != "area" else _anchored(factor)
        for axis, factor in factors
    ]
    basis = centred = reduce(_kronecker_basis, each)
    if layer.loses_its_mean:
        groups = [
            np.ones((factor.size, 1)) if axis in layer.centred else sparse.eye_array(factor.size)
            for axis, factor in factors
        ]
        centred = _projected_off(basis, reduce(_kron, groups))
    change = _sparser_auxiliaries(centred)
    structures = [change.T @ structure @ change for structure in centred.structures]
    values, constraints = centred.values @ change, centred.constraints @ change
    sparser = replace(centred, values=values, structures=structures, constraints=constraints)
    return sparser, _padded(basis.values, len(centred.anchors)) @ change


def _sparser_auxiliaries(basis: SparseBasis) -> sparse.csr_array:
    """Return a unit triangular T such that, with u = T·v, fewer auxiliaries enter each value.

    On a map in pieces, a piece's mean, its level and the overall mean all enter each of its areas.
    The work on a count grows with the square of the unknowns in it, so their sum becomes one
    unknown: a column of `values` is subtracted from each later one that repeats it.
    """
    identity = sparse.eye_array(len(basis.anchors), format="csr")
    own = identity[basis.is_auxiliary]
    columns, change = sparse.csr_array(basis.values @ own.T), np.eye(own.shape[0])
    for k in range(len(change)):
        if (rows := np.flatnonzero(columns @ change[:, k])).size:
            block = columns[rows] @ change[:, k:]
            ratios = block[:, 1:] / block[:, :1]
            repeats = (ratios == ratios[0]).all(axis=0)
            change[:, k + 1 :] -= np.outer(change[:, k], repeats * ratios[0])
    return identity + own.T @ sparse.csr_array(change - np.eye(len(change))) @ own


def _kron(first: object, second: object) -> sparse.csr_array:
    """Return the Kronecker product of two dense or sparse matrices, as a sparse one."""
    return sparse.csr_array(sparse.kron(sparse.csr_array(first), sparse.csr_array(second)))


def _padded(matrix: sparse.csr_array, width: int, height: int | None = None) -> sparse.csr_array:
    """Return a matrix with zeros added on the right up to `width`, and below up to `height`."""
    wider = sparse.csr_array(matrix, copy=True)
    wider.resize((height or matrix.shape[0], width))
    return wider


def _unconstrained(values: sparse.csr_array, structures: list[sparse.csr_array]) -> SparseBasis:
    """Return the basis x = values·u, with these prior structures and no constraint on u."""
    size = values.shape[1]
    none = sparse.csr_array((0, size))
    return SparseBasis(values, structures, np.zeros(size), none, np.zeros(size, dtype=bool))


def _with_auxiliaries(basis: SparseBasis, columns: sparse.csr_array) -> SparseBasis:
    """Return the basis of x + columns·m, where m are new auxiliary unknowns with a flat prior."""
    extra = columns.shape[1]
    size = len(basis.anchors) + extra
    return SparseBasis(
        sparse.hstack([basis.values, columns], format="csr"),
        [_padded(structure, size, size) for structure in basis.structures],
        np.r_[basis.anchors, np.zeros(extra)],
        _padded(basis.constraints, size),
        np.r_[basis.is_auxiliary, np.ones(extra, dtype=bool)],
    )


def _projected_off(basis: SparseBasis, directions: object) -> SparseBasis:
    """Return the basis of x − V·m given m = (VᵀV)⁻¹Vᵀx, for orthogonal `directions` V (n, c)."""
    columns = sparse.csr_array(directions)
    means = sparse.diags_array(1 / columns.power(2).sum(axis=0)) @ columns.T @ basis.values
    own = sparse.hstack([means, -sparse.eye_array(columns.shape[1])])
    wider = _with_auxiliaries(basis, -columns)
    return replace(wider, constraints=sparse.vstack([wider.constraints, own], format="csr"))


def _differenced(factor: Precision) -> SparseBasis:
    """Return the basis x = Dᵀu, where D takes differences of the order of the factor.

    Then x sums to zero, and for the second order has no linear trend, whatever u is.
    """
    steps = differencing(factor.size, factor.order)
    structures = [sparse.csr_array(steps @ each.local @ steps.T) for each in factor.structures]
    return _unconstrained(sparse.csr_array(steps.T), structures)


def _anchored(factor: Precision) -> SparseBasis:
    """Return a basis for one axis's prior in which its precision is positive definite.

    An intrinsic prior gains a unit precision on one value for each unpenalised direction. Those
    directions are then projected off, so the values keep their constrained prior.
    """
    identity = sparse.eye_array(factor.size, format="csr")
    basis = _unconstrained(identity, [each.local for each in factor.structures])
    if (levels := factor.structures[0].levels) is not None:
        return _in_pieces(basis, levels)
    if not factor.order:
        return basis
    basis.anchors[[0, -1][: factor.order]] = 1
    directions = polynomials(factor.size, factor.order)
    return _projected_off(basis, directions / abs(directions).max(axis=0))


def _in_pieces(basis: SparseBasis, levels: sparse.csr_array) -> SparseBasis:
    """Add the prior levelsᵀ·levels on the means of a map's connected pieces, and keep it sparse.

    Each large piece is anchored and centred, and gains an auxiliary unknown that has this prior.
    """
    is_large = np.diff(levels.indptr) > _SMALL_PIECE
    small, large = levels[~is_large], levels[is_large]
    (local,), members = basis.structures, sparse.csr_array(large.T != 0, dtype=float)
    basis.anchors[large.indices[large.indptr[:-1]]] = 1
    basis = _projected_off(replace(basis, structures=[local + small.T @ small]), members)
    prior = sparse.block_diag([*basis.structures, sparse.diags_array(large.sum(axis=1) ** 2)])
    return replace(_with_auxiliaries(basis, members), structures=[sparse.csr_array(prior)])


def _kronecker_basis(first: SparseBasis, second: SparseBasis) -> SparseBasis:
    """Return the Kronecker product of two bases, of which at most one has constraints."""
    constraints = [
        _kron(first.constraints, sparse.eye_array(len(second.anchors))),
        _kron(sparse.eye_array(len(first.anchors)), second.constraints),
    ]
    return SparseBasis(
        _kron(first.values, second.values),
        [_kron(*pair) for pair in product(first.structures, second.structures)],
        np.add.outer(first.anchors, second.anchors).ravel(),
        sparse.vstack(constraints, format="csr"),
        np.logical_or.outer(first.is_auxiliary, second.is_auxiliary).ravel(),
    )
