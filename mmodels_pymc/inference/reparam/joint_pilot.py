"""The pilot fit of the joint block: the coefficients, and each layer with no tuned path of its own.

A season, a group or a smooth may be confounded with a main effect, and backfitting converges slowly
between such terms. So the block's coefficients u are solved for together, with the terms that are
drawn later integrated out. Let A be the block's design matrix, W the working weights and y the
working response, and let the later terms have the design matrix Z and the prior precision Q. Then
the likelihood of u is normal, with the information H = AᵀVA and the score AᵀVy, where

    V = W − WZ (Q + ZᵀWZ)⁻¹ ZᵀW.

H is a Schur complement. V is dense, and is never formed.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from mmodels_pymc.inference.reparam.backfitting import FlatLayer, MainPilot
from mmodels_pymc.inference.reparam.smoothing import THETA, contrasts
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.layer_operator import LayerOperator
from mmodels_pymc.model.terms.statement import Layer, Term

RIDGE = 0.25  # Added to the information of standardised coefficients, which may be nearly zero.
FLAT_SD = 10.0  # The approximations give a layer with a flat prior this σ.
MOST_TOGETHER = 125  # A layer across the ages with more coefficients is drawn before the others.
_SCALE_ITERATIONS = 5

# A term that is drawn later: its design matrix (cells, m) and its prior precision (m, m).
type LaterTerm = tuple[sparse.sparray, sparse.sparray]


class JointLayer(FlatLayer):
    """A layer of the joint block. Each outcome's N values are `free` times r coefficients.

    Attributes
    ----------
    free : (N, r)
        An orthonormal basis of the values that satisfy the layer's constraints.
    entering : (N, r)
        That basis as it enters the design matrix: centred, and times any basis of the layer's.
    unit_precision : (r, r)
        The prior precision of the coefficients at σ = 1 and θ = `THETA`.
    scale : (J,)
        The estimate of σ.
    coefficients : (J, r)
        Their estimates.
    """

    def __init__(self, term: Term, layer: Layer, design: Design) -> None:
        super().__init__(term, layer, design)
        factors = layer.factors.values()
        self.free = reduce(np.kron, (contrasts(x.size, x.order) for x in factors))
        as_outcomes = np.moveaxis(self.free.reshape(*self.sizes, -1), -1, -2)
        entering = self.operator.centred_in_basis(as_outcomes)
        self.entering = np.moveaxis(entering, -2, -1).reshape(self.free.shape)
        self.unit_precision = self.on_coefficients([x.dense(THETA) for x in factors])
        self.scale = np.full(design.size("outcome"), 0.3 if layer.scale else FLAT_SD)
        self.coefficients = np.zeros((len(self.scale), self.free.shape[1]))

    def on_coefficients(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """Return Fᵀ (S₁ ⊗ … ⊗ Sₙ) F, for a matrix S on each axis and the basis F = `free`."""
        return self.free.T @ reduce(np.kron, matrices) @ self.free

    @property
    def cells(self) -> np.ndarray:
        """The layer's part of the predictor η."""
        return self.to_cells(self.coefficients @ self.entering.T)

    @property
    def is_drawn_first(self) -> bool:
        """Whether the layer lies across the ages, and would be most of the cost of the block.

        One that has a slope trades it with the ages as their scales move, so it stays for longer.
        """
        has_slope = any(factor.order < 2 for factor in self.layer.factors.values())
        size = self.coefficients.shape[1] if has_slope else self.coefficients.size
        return size > MOST_TOGETHER and lies_across_ages(self.design, self.term)

    def update_scale(self, covariance: np.ndarray) -> None:
        """Move each outcome's σ towards the maximum of its marginal likelihood.

        This is a Fellner-Schall step: σ² becomes uᵀPu over the effective degrees of freedom
        r − tr(ΣP)/σ², where P is the unit precision and Σ the posterior `covariance` of the
        coefficients u. A prior σ ~ Exponential(1) keeps σ away from zero and infinity.
        """
        u, variance = self.coefficients, self.scale**2
        squares = (u @ self.unit_precision * u).sum(axis=1)
        traces = np.einsum("jajb,ab->j", covariance.reshape(u.shape * 2), self.unit_precision)
        freedom = np.maximum(u.shape[1] - traces / variance, 0)
        self.scale = np.sqrt((squares + variance) / (freedom + self.scale))


class JointPilot:
    """The joint block. Its `size` coefficients u are the standardised β, and then each layer's.

    Attributes
    ----------
    places : list of arrays
        The positions in u of β, (1, P), and then of each layer's coefficients, (J, r).
    information, score : (size, size) and (size,)
        H = AᵀVA and b = AᵀVy, so that log p(y | u) = bᵀu − uᵀHu/2.
    sums, combination : sparse (m, cells) and (size, m)
        Their product combination·sums is AᵀV, which takes a shift in η to the fall in the score.
    """

    def __init__(self, design: Design, layers: list[JointLayer]) -> None:
        self.layers, self.regressors = layers, design.within(design.regression.matrix)
        self.beta = np.zeros(len(self.regressors))
        self.places, self.size = [], 0
        for part in (self.beta[None], *(layer.coefficients for layer in layers)):
            self.places.append(self.size + np.arange(part.size).reshape(part.shape))
            self.size += part.size
        # A = matrix·basis. The product is dense, so it is never formed.
        self._matrix = sparse.hstack(
            [as_columns(design, self.regressors), *(layer.matrix for layer in layers)], format="csr"
        )
        each_outcome = np.eye(design.size("outcome"))
        self._basis = linalg.block_diag(
            np.eye(len(self.beta)), *(np.kron(each_outcome, layer.entering) for layer in layers)
        )

    @property
    def covariate_cells(self) -> np.ndarray:
        """The covariates' part xᵀβ of the predictor η."""
        return np.tensordot(self.beta, self.regressors, 1)

    @property
    def cells(self) -> np.ndarray:
        """The block's part Au of the predictor η."""
        return sum((layer.cells for layer in self.layers), self.covariate_cells)

    def integrate_out(
        self, later: Sequence[LaterTerm], weight: np.ndarray, weighted_response: np.ndarray
    ) -> None:
        """Set the likelihood of u without the `later` terms, from W and Wy as arrays of cells.

        β gets a normal penalty of precision `RIDGE`, which is centred on its present estimate.
        """
        matrices, precisions = zip(*later, strict=True)
        both, n_own = sparse.hstack([self._matrix, *matrices], format="csr"), len(self._basis)
        self.sums = sparse.csr_array(both.T @ sparse.diags_array(weight.ravel()))
        gram = self.sums @ both
        with_block = gram[:, :n_own] @ self._basis
        of_later = sparse.csc_array(gram[n_own:, n_own:] + sparse.block_diag(precisions))
        inner = splu(of_later, diag_pivot_thresh=0)  # A pivot in an intercept's row would fill it.
        self.combination = np.r_[self._basis, -inner.solve(with_block[n_own:])].T
        self.information = self.combination @ with_block
        self.score = self.combination @ (weighted_response.ravel() @ both)
        self.information[self.places[0], self.places[0]] += RIDGE
        self.score[self.places[0]] += RIDGE * self.beta

    def precision(self) -> np.ndarray:
        """Return the posterior precision of u, at the present estimate of each σ."""
        priors = (np.kron(np.diag(x.scale**-2), x.unit_precision) for x in self.layers)
        return self.information + linalg.block_diag(np.zeros((len(self.beta),) * 2), *priors)

    def covariance(self) -> np.ndarray:
        """Return the inverse of that precision."""
        return np.linalg.inv(self.precision())

    def refit(self, tune: bool) -> None:
        """Set u to its posterior mean. With `tune`, estimate each layer's σ too."""
        for _ in range(_SCALE_ITERATIONS if tune else 1):
            covariance = self.covariance()
            mean = covariance @ self.score
            self.beta = mean[self.places[0].ravel()]
            for each, places in zip(self.layers, self.places[1:], strict=True):
                each.coefficients = mean[places]
                if tune and each.layer.scale:
                    each.update_scale(covariance[np.ix_(places.ravel(), places.ravel())])


def lies_across_ages(design: Design, term: Term) -> bool:
    """Whether a term is one layer with no θ, whose design matrix varies with age, like cohorts."""
    (layer, *others), has_ages = term.layers, "age" in design.axes
    if others or term.dependence or not (has_ages and layer.design_matrix and layer.scale):
        return False
    index, _ = LayerOperator(design, layer).entries()
    return index[0].shape[design.axes.index("age")] > 1


def as_columns(design: Design, stack: np.ndarray) -> sparse.csr_array:
    """Return a stack of m arrays of cells as a sparse design matrix (cells, m)."""
    whole = np.broadcast_to(stack, (len(stack), *design.shape))
    return sparse.csr_array(whole.reshape(len(stack), design.used.size).T)


def along_axis(design: Design, axis: str, precisions: Sequence[sparse.sparray]) -> LaterTerm:
    """Return a term with a value for each outcome and level of an axis, from J prior precisions."""
    size = len(precisions) * design.size(axis)
    places = design.spread(np.arange(size).reshape(len(precisions), -1), ["outcome", axis])
    identity = sparse.eye_array(size, format="csr")
    matrix = identity[np.broadcast_to(places, design.shape).ravel()]
    return matrix, sparse.block_diag(precisions) + 1e-6 * identity


def layers_of(main: MainPilot) -> Iterator[LaterTerm]:
    """Yield a main effect's structured layer and any iid one, with the pilot's prior precisions."""
    structures = [each.sparse_approximation for each in main.smoother.precision.structures]
    precisions = [np.dot(row, structures) for row in main.smoother.precisions]
    yield along_axis(main.design, main.axis, precisions)
    if len(main.term.layers) > 1:
        identity = sparse.eye_array(main.design.size(main.axis))
        noise = [identity / variance for variance in main.smoother.noise.clip(1e-12)]
        yield along_axis(main.design, main.axis, noise)
