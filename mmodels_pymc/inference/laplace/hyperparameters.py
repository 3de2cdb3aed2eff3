"""The hyperparameters: every variable outside the latent field, as one unconstrained vector.

The transformations are those of NUTS without its pilot fit: log-scales, partial correlations and
logits. The rotation of an M has a chart of its own. A *point* is a value of that vector.
"""

from dataclasses import dataclass
from itertools import accumulate
from math import prod

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.build import substitute
from mmodels_pymc.graph.equations import equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.inference.flat_model import function_of
from mmodels_pymc.inference.laplace.field import LatentField
from mmodels_pymc.inference.reparam.blocks import Change
from mmodels_pymc.inference.reparam.pilot import WorkingLikelihood
from mmodels_pymc.inference.reparam.predictors import draw_predictor
from mmodels_pymc.inference.reparam.scales import Scaling, draw_theta
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Matrix, Term

_MOST_COLUMNS = 12  # The permanent has 2ᴷ terms. Beyond this it is taken as constant.
_TYPICAL = 0.3  # Every standard deviation has this value at the point zero.
_STEP = 1e-5


@dataclass(frozen=True)
class Rotation:
    """Cayley's chart (I − S)⁻¹(I + S) of the rotations, for a skew matrix S, times a `centre`.

    The rotation of M matters when the columns of Φ have their own mixing parameters. Reordering
    them, or changing their signs, changes nothing that a fit reports. So the posterior has K!·2ᴷ
    copies of itself, and one is enough. Each rotation R keeps the share Π R[k,k]⁴ / per(R⁴) of its
    mass, where per is the permanent. The shares of a rotation's copies sum to 1, so every rotation
    is covered, and the copy that remains lies about the centre of the chart. Until the chart has a
    centre, every copy keeps its whole mass.
    """

    rank: int
    centre: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The dimension of the chart, K(K − 1)/2."""
        return self.rank * (self.rank - 1) // 2

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rotation matrix for each row of Cayley coordinates, and its log-density.

        The density is the uniform one on rotations. Once there is a `centre`, it is weighted so
        that rotations which differ only by the order and signs of their rows count once.
        """
        skew, eye = np.zeros((len(points), self.rank, self.rank)), np.eye(self.rank)
        skew[:, *np.tril_indices(self.rank, -1)] = points / 2
        skew -= skew.transpose(0, 2, 1)
        rotations = np.linalg.solve(eye - skew, eye + skew)
        log_density = -(self.rank - 1) * np.linalg.slogdet(eye + skew)[1]
        if self.centre is None:
            return rotations, log_density
        with np.errstate(divide="ignore"):
            log_density += 4 * np.log(rotations.diagonal(axis1=1, axis2=2).clip(0)).sum(axis=1)
        if self.rank <= _MOST_COLUMNS:
            log_density -= np.log(_permanent(rotations**4))
        return rotations @ self.centre, log_density


def _permanent(matrices: np.ndarray) -> np.ndarray:
    """Return the permanent of each matrix in a stack, by Glynn's formula."""
    size = matrices.shape[-1]
    signs = 1 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)
    return (signs @ matrices).prod(axis=-1) @ signs.prod(axis=-1) / len(signs)


@dataclass(frozen=True)
class HyperValues:
    """All that depends on the hyperparameters, at one point.

    Attributes
    ----------
    log_prior
        The log-density of the point, with the term log|Q| / 2 of the latent field's prior.
    scalars
        The multipliers of the entries of A and Q: see `field.py`.
    predictors : (predictors, counts)
        The family's distributional parameters, on the scales of their links.
    sites
        The hyperparameters as the equations have them, flattened and concatenated.
    """

    log_prior: float
    scalars: np.ndarray
    predictors: np.ndarray
    sites: np.ndarray


class Hyperparameters:
    """The map from a point to its `HyperValues`, and the latent `field` that they belong to.

    Attributes
    ----------
    names : list of str
        The variables of the equations that are hyperparameters.
    rotations : dict
        The chart of each M whose columns have their own mixing parameters, by the placeholder of
        its rotation. Their dimensions come last in a point.
    size : int
        The length of a point.
    declined : str
        Why the tape is not used, if it declined the graph.
    """

    def __init__(self, design: Design, on_tape: bool) -> None:
        variables = Placeholders(design)
        self.rotations: dict[Tensor, Rotation] = {}
        with pm.Model(model=None) as model:
            written = equations(variables)
            self.field, change = LatentField(variables, written), Change(variables, written)
            for term in design.terms:
                self._unconstrain_term(change, term)
            for predictor, regression in design.predictors:
                draw_predictor(change, predictor, regression, WorkingLikelihood(design), False)
        others = {*self.field.sites, *variables.unobserved}
        self.names = [name for name in variables.sites if name not in others]
        sites = [variables.sites[name] for name in self.names]
        log_prior = pt.add(
            self.field.log_det / 2, *model.potentials, *(x.log_density() for x in sites), 0.0
        )
        predictors = (self.field.counts.pick(design.within(x)) for x in written.predictors.values())
        outputs = [
            log_prior,
            pt.concatenate(self.field.scalars),
            pt.concatenate([pt.zeros(0), *predictors]),
            pt.concatenate([pt.zeros(0), *(site.value.ravel() for site in sites)]),
        ]
        substitute(change.substitutes, outputs)
        unused = pt.scalar("unused")  # There may be no other input, and the tape needs one.
        inputs = {x: x.type.shape for x in (*model.free_RVs, *self.rotations, unused)}
        self._function, self.declined = function_of(inputs, outputs, on_tape)
        n_plain = sum(prod(x.type.shape) for x in model.free_RVs)
        *self._splits, self.size = accumulate([n_plain, *(x.size for x in self.rotations.values())])

    def _unconstrain_term(self, change: Change, term: Term) -> None:
        """Write a term's θ, and its σ or M, as functions of unconstrained variables."""
        guess = np.full(change.design.size("outcome"), _TYPICAL)
        thetas = [draw_theta(change, term, axis) for axis in term.dependence]
        for scale in dict.fromkeys(layer.scale for layer in term.layers):
            rows = rotation = None
            if isinstance(scale, Matrix) and thetas and thetas[0].ndim and scale.rank > 1:
                rows = _row_scales(term, *thetas)
                rotation = pt.tensor(f"{scale.name}_rotation", shape=(scale.rank,) * 2)
                self.rotations[rotation] = Rotation(scale.rank)
            Scaling(change, scale, guess, 0, rows, rotation)

    @np.errstate(invalid="ignore")
    def at(self, points: np.ndarray) -> list[HyperValues]:
        """Return the log-prior, scales and family parameters at each row of `points`."""
        plain, *in_charts = np.split(points, self._splits, axis=1)
        rotated = [x.at(y) for x, y in zip(self.rotations.values(), in_charts, strict=True)]
        matrices = (each.reshape(len(points), each.shape[1] ** 2) for each, _ in rotated)
        rows = self._function.evaluator()(np.hstack([plain, *matrices, np.zeros((len(points), 1))]))
        log_prior, scalars, predictors, sites = self._function.split(rows)
        log_prior = log_prior + sum(log_density for _, log_density in rotated)
        shape = len(points), len(self.field.design.predictors), len(self.field.counts.cells)
        columns = log_prior, scalars, predictors.reshape(shape), sites
        return [HyperValues(*row) for row in zip(*columns, strict=True)]

    def at_point(self, point: np.ndarray) -> HyperValues:
        """Return the log-prior, scales and family parameters at one unconstrained vector."""
        return self.at(point[None])[0]

    def gradient(
        self, point: np.ndarray, in_scalars: np.ndarray, in_predictors: np.ndarray
    ) -> np.ndarray:
        """Return the gradient of log prior + f in the hyperparameters, by central differences.

        `in_scalars` has the derivatives of f in the multipliers of the latent field's matrices, and
        `in_predictors` those in the family's parameters.
        """
        steps = _STEP * np.eye(self.size)
        totals = [
            x.log_prior + x.scalars @ in_scalars + np.vdot(x.predictors, in_predictors)
            for x in self.at(point + np.r_[steps, -steps])
        ]
        return np.subtract(totals[: self.size], totals[self.size :]) / (2 * _STEP)

    def recentre(self, point: np.ndarray) -> np.ndarray:
        """Move the origin of each M's rotation coordinates to `point`, a hyperparameter vector.

        Return the same vector in the new coordinates, where those of the rotations are zero.
        """
        plain, *in_charts = np.split(point, self._splits)
        for (rotation, chart), own in zip(self.rotations.items(), in_charts, strict=True):
            self.rotations[rotation] = Rotation(chart.rank, chart.at(own[None])[0][0])
        return np.r_[plain, np.zeros(self.size - len(plain))]


def _row_scales(term: Term, theta: Tensor) -> Tensor:
    """Return multipliers of M's rows that keep a term's variance nearly constant as θ changes."""
    factors = [factor for layer in term.layers for factor in layer.factors.values()]
    precisions = (sum(w * x.diagonal.mean() for w, x in each.at(theta)) for each in factors)
    return sum(1 / precision for precision in precisions) ** -0.5
