"""The counts: their dispersion, and their likelihood with and without a cell's own risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import roots_hermitenorm

from mmodels_pymc.graph.distribution import Count, log_pmf
from mmodels_pymc.graph.gaussian import Conditional
from mmodels_pymc.graph.parameters import (
    MANY_DIMENSIONS,
    add_density,
    coordinates,
    standard_deviation,
)
from mmodels_pymc.graph.predictor import Predictor
from mmodels_pymc.graph.regression import coefficients, combine
from mmodels_pymc.model.families import Overdispersed
from mmodels_pymc.structure.design import Design
from mmodels_pymc.structure.pilot import candidates

_NEWTON_STEPS, _NODES = 3, 7


def log_dispersion(predictor: Predictor, family: Overdispersed) -> Any:
    """log τ in each cell, (T, J, I)."""
    design, regression = predictor.design, predictor.design.dispersion
    spread = standard_deviation(
        "dispersion",
        family.sigma,
        np.log(predictor.pilot.spread),
        side=int(design.used.sum() >= MANY_DIMENSIONS),
    )
    at_means = family.power * pt.log(spread)
    if regression is None:
        predictor.report("dispersion", pt.exp(at_means))
        return pt.broadcast_to(at_means, design.shape)
    flat = regression.matrix[:, design.used]
    gamma = coefficients(
        "dispersion_beta", regression, np.zeros(len(flat)), flat @ flat.T / 8 + np.eye(len(flat))
    )
    table = pt.concatenate(
        [[at_means - pt.dot(gamma, regression.means[:, 0])], gamma / regression.scales]
    )
    labels = ["intercept", *(column.label for column in regression.columns)]
    predictor.report(
        "dispersion_beta", table, ("dispersion_covariate",), dispersion_covariate=labels
    )
    cells = at_means + combine(regression, gamma)
    predictor.report_cells("log_dispersion", cells + np.where(regression.defined, 0, np.nan))
    return cells


def add_cell_effects(predictor: Predictor, log_variance: Any) -> None:
    """Add the normal Poisson's ν ~ N(0, τ), relative to its conditional posterior in each cell."""
    pilot, precision = predictor.pilot, pt.exp(-log_variance)
    total = precision + pilot.cell_weight
    mean = pilot.cell_weight * (pilot.response - predictor.total()) / total
    effects = mean + coordinates("cell_effects", predictor.design.shape) / pt.sqrt(total)
    add_density("cell_effects", -(effects**2 * precision + log_variance + pt.log(total)) / 2)
    predictor.add("cell_effects", effects, pilot.cell_noise)
    predictor.conditionals["cell_effects"] = Conditional(effects * precision, precision)


@dataclass(frozen=True)
class Counts:
    """The cells in the likelihood, as positions in the flattened (T, J, I).

    Exact counts come first.
    """

    positions: np.ndarray
    exact: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    log_offset: np.ndarray

    @classmethod
    def of(cls, design: Design) -> "Counts":
        """Collect the counts of a design."""
        ranged = design.used & (design.lower < design.upper)
        positions = np.r_[np.flatnonzero(design.used & ~ranged), np.flatnonzero(ranged)]
        bounds = design.lower[design.used & ~ranged], design.lower[ranged], design.upper[ranged]
        return cls(positions, *bounds, design.log_offset.ravel()[positions])

    def pick(self, cells: Any) -> Any:
        """The values of an array (T, J, I) in these cells. None stays None."""
        return None if cells is None else cells.ravel()[self.positions]

    def _arguments(self, part: slice, log_risk: Any, log_tau: Any) -> list[Any]:
        return [
            log_risk[part] + self.log_offset[part],
            *([] if log_tau is None else [log_tau[part]]),
        ]

    def _ranged(self, log_risk: Any, log_tau: Any) -> Any:
        """log P(lower ≤ count ≤ upper)."""
        values, real = candidates(self.lower, self.upper)
        terms = log_pmf(values, *self._arguments(slice(len(self.exact), None), log_risk, log_tau))
        return _log_sum_exp(terms, real.astype(float))

    def log_likelihood(self, log_risk: Any, log_tau: Any) -> Any:
        """The pointwise log-likelihood, from values picked in these cells."""
        exact = log_pmf(self.exact, *self._arguments(slice(len(self.exact)), log_risk, log_tau))
        return (
            pt.concatenate([exact, self._ranged(log_risk, log_tau)]) if len(self.lower) else exact
        )

    def observe(self, log_risk: Any, log_tau: Any) -> None:
        """Add the likelihood to the model."""
        pm.modelcontext(None).add_coord("cell", np.arange(len(self.exact)))
        arguments = self._arguments(slice(len(self.exact)), log_risk, log_tau)
        Count("observed", *arguments, observed=self.exact.astype(int), dims="cell")
        if len(self.lower):
            add_density("suppressed", self._ranged(log_risk, log_tau))

    def integrated(self, log_risk: Any, log_tau: Any, pull: Any, stiffness: Any) -> Any:
        """The pointwise log-likelihood, averaged over each log-risk's prior given all else.

        Gauss-Hermite quadrature, centred on the mode of the integrand.
        """
        centre = log_risk - pull / stiffness

        def log_integrand(at: Any) -> Any:
            return self.log_likelihood(at, log_tau) - stiffness * (at - centre) ** 2 / 2

        mode = log_risk.copy()
        for _ in range(_NEWTON_STEPS):
            slope = pytensor.grad(self.log_likelihood(mode, log_tau).sum(), mode)
            curvature = stiffness + pt.maximum(-pytensor.grad(slope.sum(), mode), 0)
            mode = mode + pt.clip((slope - stiffness * (mode - centre)) / curvature, -1.5, 1.5)
        nodes, weights = roots_hermitenorm(_NODES)
        terms = pt.stack(
            [log_integrand(mode + node / pt.sqrt(curvature)) + node**2 / 2 for node in nodes]
        )
        return (
            _log_sum_exp(terms, weights[:, None] / weights.sum())
            + pt.log(stiffness / curvature) / 2
        )


def _log_sum_exp(terms: Any, weights: np.ndarray) -> Any:
    largest = disconnected_grad(terms.max(axis=0))
    return largest + pt.log((weights * pt.exp(terms - largest)).sum(axis=0))
