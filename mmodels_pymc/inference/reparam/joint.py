"""The joint block: the coefficients, and each layer with no tuned path of its own.

Given the hyperparameters θ, the block's unknowns v are about N(Q⁻¹b, Q⁻¹), where

    Q = P(θ) + ΛᵀHΛ,    b = Λᵀ (score − AᵀVs).

P(θ) is their prior precision, s is the shift by earlier blocks, and H, A, V and the score are as in
`joint_pilot.py`. Λ takes v to the outcomes' coefficients. It is the identity, except that an M of
lower rank is applied by it. Q = LLᵀ is factorised at every step, and v = Q⁻¹b + L⁻ᵀz.

This needs only a layer's design matrix and its Kronecker factors, so it serves any new term. A
long series of cohorts would be most of the cost of L, so it is drawn first, in a fixed basis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, product
from math import prod

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, sparse

from mmodels_pymc.arrays import Tensor, is_symbolic
from mmodels_pymc.graph.ops import SparseGaussian, SparseMap, gaussian_modes
from mmodels_pymc.inference.reparam.backfitting import unflattened
from mmodels_pymc.inference.reparam.blocks import Change, Shift
from mmodels_pymc.inference.reparam.joint_pilot import JointLayer, JointPilot
from mmodels_pymc.inference.reparam.modes import gram, to_columns
from mmodels_pymc.inference.reparam.parameters import (
    add_jacobian,
    constrained_coefficients,
    free_variable,
)
from mmodels_pymc.inference.reparam.scales import Scaling, draw_scales, draw_theta
from mmodels_pymc.inference.reparam.smoothing import THETA
from mmodels_pymc.linalg.tiles import Tiles, slots_for
from mmodels_pymc.model.priors.regression import COEFFICIENTS

# A constant matrix, after the positions in v of its rows and of its columns.
type Submatrix = tuple[np.ndarray, np.ndarray, np.ndarray | sparse.sparray]
# The matrix Σₘ multiples[m]·submatrices[m], whose multiples depend on the hyperparameters.
type Summand = tuple[Tensor, list[Submatrix]]


@dataclass(frozen=True)
class Part:
    """β or one layer, as K columns of r unknowns.

    Attributes
    ----------
    unknowns, coefficients : (K, r) and (J, r)
        The positions of its columns in v, and of the outcomes' coefficients in the pilot's u.
    to_outcomes : (K, J)
        Its block of Λᵀ.
    """

    unknowns: np.ndarray
    coefficients: np.ndarray
    to_outcomes: Tensor

    def kronecker(
        self, scaling: Scaling, weight: Tensor, matrix: np.ndarray | sparse.sparray
    ) -> Summand:
        """Return C ⊗ matrix, where C is the precision between the columns times a `weight`."""
        submatrices = [
            (rows, columns, matrix if scaling.m or rows[0] == columns[0] else 0 * matrix)
            for rows, columns in product(self.unknowns, repeat=2)
        ]
        return scaling.column_precision(weight).ravel(), submatrices


def parts_of(places: list[np.ndarray], mixings: list[Tensor], ranks: list[int]) -> list[Part]:
    """Lay out v, from each part's `coefficients`, its `to_outcomes` and its number of columns."""
    parts, size = [], 0
    for own, mixing, rank in zip(places, mixings, ranks, strict=True):
        unknowns = size + np.arange(rank * own.shape[1]).reshape(rank, own.shape[1])
        parts.append(Part(unknowns, own, mixing))
        size += unknowns.size
    return parts


def score_of(parts: list[Part], score: Tensor) -> Tensor:
    """Return Λᵀ·score: the score of v, from that of the outcomes' coefficients."""
    each = (pt.dot(x.to_outcomes.copy(), entries_at(score, x.coefficients)) for x in parts)
    return pt.concatenate([x.ravel() for x in each])


def draw_joint(joint: JointPilot, change: Change, earlier: Shift) -> Shift:
    """Draw β and the joint block's layers, with each layer's θ and its σ or M."""
    scalings = dict(zip(joint.layers, _draw_hyperparameters(change, joint.layers), strict=True))
    score = joint.score - _fall_in_score(joint, earlier)
    places, drawn = dict(zip(joint.layers, joint.places[1:], strict=True)), {}
    for each in (each for each in joint.layers if each.is_drawn_first):
        own, scaling = places.pop(each), scalings[each]
        later = np.concatenate([x.ravel() for x in (joint.places[0], *places.values())])
        drawn[each] = _draw_in_modes(joint, each, scaling, own, later, score)
        coefficients = pt.dot(scaling.to_outcomes.T, drawn[each]).reshape((1, -1))
        score = score - pt.dot(coefficients, joint.information[own.ravel()])[0]

    if len(joint.beta) or places:
        mixings = [np.eye(1), *(scalings[each].to_outcomes for each in places)]
        ranks = [1, *(scalings[each].rank for each in places)]
        parts = parts_of([joint.places[0], *places.values()], mixings, ranks)
        summands = [information_of(parts, joint.information)]
        for each, part in zip(places, parts[1:], strict=True):
            summands += _prior_precision(change, each, scalings[each], part)
        v = draw_sparse_normal("joint", summands, score_of(parts, score))
        drawn |= {x: entries_at(v, y.unknowns) for x, y in zip(places, parts[1:], strict=True)}

    if n_beta := len(joint.beta):
        sd, regression = np.sqrt(np.diag(joint.covariance())[:n_beta]), change.design.regression
        beta = constrained_coefficients("beta", regression, v[:n_beta], joint.beta, sd)
        change.put_in_turn((change.sites[x].value for x in COEFFICIENTS if x in change.sites), beta)
        earlier = earlier.plus(change.written.parts["covariates"], joint.covariate_cells)
    for each, scaling in scalings.items():
        columns = unflattened(pt.dot(drawn[each], each.free.T), scaling.rank, each.sizes[-1])
        scaling.put(each.layer, columns, each.free.shape[1])
        earlier = earlier.plus(change.written.layers[each.layer.name].cells, each.cells)
    return earlier


def _draw_in_modes(
    joint: JointPilot,
    each: JointLayer,
    scaling: Scaling,
    places: np.ndarray,
    later: np.ndarray,
    score: Tensor,
) -> Tensor:
    """Draw one layer's columns (K, r), with the coefficients at `later` integrated out.

    Those have the pilot's scales, so the layer's information is a constant Schur complement. The
    modes are its generalised eigenvectors with the prior, and only its diagonal in them is used.
    """
    own, name, to_outcomes = places.ravel(), each.layer.name, scaling.to_outcomes
    reduction = np.eye(joint.size)[own]
    between = joint.information[np.ix_(later, own)]
    reduction[:, later] = -np.linalg.solve(joint.precision()[np.ix_(later, later)], between).T
    information = (reduction @ joint.information[:, own]).reshape(places.shape * 2)
    _, modes = linalg.eigh(np.einsum("jajb,j->ab", information, each.scale**2), each.unit_precision)
    diagonal = (np.einsum("jajb->jab", information) @ modes * modes).sum(axis=1).clip(0)
    # With this added to the score, the gradient is right at the pilot's estimate.
    missed = diagonal * (each.coefficients @ each.unit_precision @ modes)
    missed -= np.tensordot(information, each.coefficients, 2) @ modes
    score = pt.dot(pt.dot(score[None], reduction.T).reshape(places.shape), modes) + missed
    precision = scaling.column_precision(1.0)[..., None] + gram(to_outcomes, diagonal, to_outcomes)
    z = free_variable(name, (scaling.rank, len(modes)))
    x, log_scale = gaussian_modes(precision, to_columns(to_outcomes, score, (len(modes),)), z)
    add_jacobian(name, log_scale)
    return pt.dot(x, modes.T)


def _fall_in_score(joint: JointPilot, earlier: Shift) -> Tensor:
    """Return AᵀVs, which the earlier blocks' shift s in η subtracts from the score.

    AᵀV is formed only if it is no larger than its two factors.
    """
    sums, combination = joint.sums, joint.combination
    if earlier.parts and joint.size * sums.shape[1] <= sums.nnz + combination.size:
        shift = earlier.mean(earlier.design.axes).reshape((1, -1))
        return pt.dot(shift, sums.T @ combination.T)[0]
    return pt.dot(earlier.times(sums)[None], combination.T)[0]


def entries_at(vector: Tensor, places: np.ndarray) -> Tensor:
    """Return the entries of a vector at consecutive positions, in the shape of `places`."""
    start = int(places.flat[0]) if places.size else 0
    return vector[start : start + places.size].reshape(places.shape)


def _draw_hyperparameters(change: Change, layers: list[JointLayer]) -> list[Scaling]:
    """Draw each θ of the layers' terms, and return the σ or M of each layer."""
    scalings = []
    for _, group in groupby(layers, lambda each: each.term.name):
        own = list(group)
        term = own[0].term
        if own[0].layer is term.layers[0]:  # Else an interaction's block has drawn the θ's.
            for axis in term.dependence:
                draw_theta(change, term, axis)
        estimates = {x.layer: (x.scale, x.coefficients @ x.free.T) for x in own}
        scalings += draw_scales(change, term, estimates, np.full(len(own[0].scale), THETA))
    return scalings


def information_of(parts: list[Part], information: np.ndarray | sparse.csr_array) -> Summand:
    """Return ΛᵀHΛ as a sum over the pairs of Λ's entries, for the `information` H."""
    multiples: list[Tensor] = []
    places: list[tuple[np.ndarray, np.ndarray]] = []
    for part in (part for part in parts if part.unknowns.size):
        entries = pt.as_tensor(part.to_outcomes)
        if is_symbolic(part.to_outcomes):
            multiples.append(entries.ravel())
            places += product(part.unknowns, part.coefficients)
        else:
            multiples.append(pt.ones(1))
            places.append((part.unknowns.ravel(), part.coefficients.ravel()))
    joined = pt.concatenate(multiples)
    submatrices = [
        (rows, columns, information[first][:, second])
        for (rows, first), (columns, second) in product(places, repeat=2)
    ]
    return (joined[:, None] * joined).ravel(), submatrices


def _prior_precision(
    change: Change, each: JointLayer, scaling: Scaling, part: Part
) -> Iterator[Summand]:
    """Yield a layer's prior precision as Kronecker products C(θ) ⊗ S.

    There is one for each choice of a structure on every axis, and S is the product of those. C is
    the precision between the layer's columns, times the structures' weights.
    """
    at_theta = (
        factor.at(change.written.theta.get((each.term.name, axis), 0.0))
        for axis, factor in each.layer.factors.items()
    )
    for chosen in product(*at_theta):
        weights, structures = zip(*chosen, strict=True)
        matrix = each.on_coefficients([structure.dense() for structure in structures])
        yield part.kronecker(scaling, prod(weights), matrix)


def draw_sparse_normal(
    name: str, summands: list[Summand], score: Tensor, slots: np.ndarray | None = None
) -> Tensor:
    """Draw a vector from N(Q⁻¹·score, Q⁻¹), where Q is the sum of the `summands`.

    `slots` gives the order of elimination, which by default is that of minimum degree.
    """
    multiples, groups = zip(*summands, strict=True)
    entries = []
    for m, (rows, columns, matrix) in enumerate(x for group in groups for x in group):
        a, b, values = sparse.find(matrix)
        own = rows[a], columns[b], np.full(len(a), m), values
        entries.append([x[rows[a] >= columns[b]] for x in own])
    rows, columns, owners, values = map(np.concatenate, zip(*entries, strict=True))
    size = int(rows.max()) + 1
    pairs, pair_of = np.unique(rows * size + columns, return_inverse=True)
    if slots is None:
        slots = slots_for(sparse.coo_array((np.ones(len(rows)), (rows, columns)), (size, size)))
    tiles = Tiles(slots, *np.divmod(pairs, size))
    linear = sparse.csr_array((values, (pair_of, owners)), (len(pairs), len(entries)))
    precision = SparseMap.product(linear)(pt.concatenate(multiples)[None])[0]
    v, log_jacobian, *_ = SparseGaussian(tiles)(precision, score, free_variable(name, (size,)))
    add_jacobian(name, log_jacobian)
    return v
