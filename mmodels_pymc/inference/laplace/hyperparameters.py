"""All that is not in the latent field, as a function of unbounded coordinates.

They are those of NUTS, without a pilot: log-scales, partial correlations and logits. The rotation
of an M has a chart of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.build import substitute
from mmodels_pymc.graph.distributions import Share
from mmodels_pymc.graph.equations import equations
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.graph.predictors import level_prior
from mmodels_pymc.inference.flat_model import function_of
from mmodels_pymc.inference.laplace.field import Field
from mmodels_pymc.inference.laplace.rotation import Rotation
from mmodels_pymc.inference.reparam.parameters import add_jacobian, scale_parameter
from mmodels_pymc.inference.reparam.predictors import draw_probability, draw_regression
from mmodels_pymc.inference.reparam.scales import draw_m, draw_sigma, draw_theta
from mmodels_pymc.inference.reparam.shifts import Change
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.priors.effects import Scales
from mmodels_pymc.model.terms.statement import Matrix, Sigma, Term

_TYPICAL = 0.3  # A standard deviation, at a coordinate of zero.
_STEP = 1e-5


@dataclass(frozen=True)
class Values:
    """What the hyperparameters settle. Each array may have a leading axis, for several points.

    Attributes
    ----------
    log_prior
        The density of the coordinates, with the normalising constant of the latent field's prior.
    predictors : (predictors, counts)
        The family's distributional parameters, on the scales of their links.
    sites
        The hyperparameters as the equations have them, joined.
    """

    log_prior: np.ndarray
    factors: np.ndarray
    predictors: np.ndarray
    sites: np.ndarray

    def __getitem__(self, point: int) -> "Values":
        return Values(*(array[point] for array in vars(self).values()))

    def __iter__(self) -> Iterator["Values"]:
        return map(self.__getitem__, range(len(self.log_prior)))


class Hyperparameters:
    """The map from coordinates to `Values`. It also makes the `field`, whose factors it gives.

    Attributes
    ----------
    names : list of str
        The variables of the equations that are hyperparameters.
    rotation : Rotation
        That of the M whose columns have their own mixing parameters. Its coordinates come last.
    declined : str
        Why the tape is not used, if it declined the graph.
    """

    def __init__(self, design: Design, on_tape: bool) -> None:
        variables, self.rotation = Placeholders(design), Rotation(1)
        self._rotated = pt.tensor("rotation", shape=(1, 1))
        with pm.Model(model=None) as model:
            written = equations(variables)
            self.field, change = Field(variables, written), Change(variables, written)
            for term in design.terms:
                self._draw_term(change, term)
            _draw_family(change)
        self.names = [
            name
            for name in variables.sites
            if name not in {*self.field.sites, *variables.unobserved}
        ]
        sites = [variables.sites[name] for name in self.names]
        log_prior = pt.add(
            self.field.log_det / 2, *model.potentials, *(x.log_density() for x in sites), 0.0
        )
        predictors = (self.field.counts.pick(design.within(x)) for x in written.predictors.values())
        outputs = [
            log_prior,
            pt.concatenate(self.field.factors),
            pt.concatenate([pt.zeros(0), *predictors]),
            pt.concatenate([pt.zeros(0), *(site.value.ravel() for site in sites)]),
        ]
        substitute(change.substitutes, outputs)
        inputs = {x: x.type.shape for x in (*model.free_RVs, self._rotated)}
        self._function, self.declined = function_of(inputs, outputs, on_tape)
        self._n_plain = sum(prod(x.type.shape) for x in model.free_RVs)
        self.size = self._n_plain + self.rotation.size

    def _draw_term(self, change: Change, term: Term) -> None:
        guess = np.full(change.design.size("outcome"), _TYPICAL)
        thetas = [draw_theta(change, term, axis, [0.5]) for axis in term.dependence]
        for scale in dict.fromkeys(layer.scale for layer in term.layers):
            if isinstance(scale, Sigma):
                draw_sigma(change, scale, guess, size=0)
            elif isinstance(scale, Matrix):
                m = draw_m(change, scale, guess, None, size=0).m
                if thetas and thetas[0].ndim and scale.rank > 1:
                    change.put(change.written.scales[scale.name], self._turned(m, term, *thetas))

    def _turned(self, m: Tensor, term: Term, theta: Tensor) -> Tensor:
        """Rotate M, and scale its rows so that a change in θ leaves the term's size as it was."""
        matrix = term.layers[0].scale
        assert isinstance(matrix, Matrix)
        self.rotation = Rotation(matrix.rank)
        self._rotated = pt.tensor("rotation", shape=(matrix.rank,) * 2)
        if isinstance(matrix.prior, Scales):  # Whose bounds are on the scales of M.
            return pt.dot(self._rotated, m)
        sides = [side for layer in term.layers for side in layer.sides.values()]
        precisions = (sum(w * x.diagonal.mean() for w, x in side.at(theta)) for side in sides)
        rows = sum(1 / precision for precision in precisions) ** -0.5
        add_jacobian(f"{matrix.name}_turned", m.type.shape[1] * pt.log(rows))
        return rows[:, None] * pt.dot(self._rotated, m)

    @np.errstate(invalid="ignore")
    def at(self, points: np.ndarray) -> Values:
        """The values at rows of coordinates."""
        rotations, log_density = self.rotation.at(points[:, self._n_plain :])
        rows = np.hstack([points[:, : self._n_plain], rotations.reshape(-1, self.rotation.rank**2)])
        log_prior, factors, predictors, sites = self._function.split(
            self._function.evaluator()(rows)
        )
        shape = len(points), len(self.field.design.predictors), len(self.field.counts.cells)
        return Values(log_prior + log_density, factors, predictors.reshape(shape), sites)

    def gradient(
        self, point: np.ndarray, by_factors: np.ndarray, by_second: np.ndarray
    ) -> np.ndarray:
        """That of the log-prior, plus a function with these derivatives in the other values."""
        steps = _STEP * np.eye(self.size)
        near = self.at(point + np.r_[steps, -steps])
        totals = (
            near.log_prior + near.factors @ by_factors + (near.predictors * by_second).sum((1, 2))
        )
        return (totals[: self.size] - totals[self.size :]) / (2 * _STEP)

    def centred(self, point: np.ndarray) -> np.ndarray:
        """Centre the chart of the rotation on a point, and return the point's new coordinates."""
        self.rotation = self.rotation.centred(point[self._n_plain :])
        return np.r_[point[: self._n_plain], np.zeros(self.rotation.size)]


def _draw_family(change: Change) -> None:
    for predictor, regression in change.design.predictors:
        if isinstance(prior := level_prior(predictor), Share):
            half = np.full(change.design.size("outcome"), 0.5)
            draw_probability(change, predictor, regression, prior.logits(half))
            continue
        spread = scale_parameter(predictor.name, prior, np.log(_TYPICAL))
        change.put(change.sites[predictor.name].value, spread)
        if regression.columns:
            draw_regression(change, predictor.name, regression, is_hyper=True)
