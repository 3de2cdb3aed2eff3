"""The family's part in the pilot fit: working weights, and rough values of its own parameters."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logit

from mmodels_pymc.graph.distributions import Share
from mmodels_pymc.graph.predictors import level_prior
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.likelihood import Given


class WorkingLikelihood:
    """The likelihood's normal approximation near some η: in each cell, y ~ N(η, 1/W).

    Attributes
    ----------
    response, cell_weight : cells
        The working response y, and the working weight W.
    weight : cells
        W / (1 + σ²W): the weight with the family's iid noise, of sd σ, integrated out.
    cell_noise : cells
        The estimate of that noise.
    spread : float
        The estimate of the `sigma` of the family's dispersion.
    logits : dict
        The estimated logit of each of the family's probabilities, in each outcome.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.spread, self.cell_noise = 0.3, np.zeros(design.shape)
        half = np.full(design.size("outcome"), 0.5)
        self.logits = {
            each.name: design.spread(prior.logits(half), ["outcome"])
            for each, _ in design.predictors
            if isinstance(prior := level_prior(each), Share)
        }

    @property
    def given(self) -> Given:
        """The family's constants, and its parameters at their estimates, without regressions."""
        scales = {each.name: each.power * np.log(self.spread) for each, _ in self.design.predictors}
        return Given(self.design.constants | scales | self.logits)

    @property
    def _noise_variance(self) -> float:
        """The variance of the family's iid noise in η, or 0 if it has none."""
        return (self.design.likelihood.noise_sd(self.given) or 0.0) ** 2

    def linearise(self, eta: np.ndarray) -> None:
        """Set the working response and weights to those at `eta` plus the estimated noise."""
        design, eta = self.design, eta + self.cell_noise
        self._linearised = design.likelihood.linearised(design.lower, design.upper, eta, self.given)
        self.cell_weight = self._linearised.weight * design.used
        self.response = np.where(design.used, self._linearised.response, eta)
        self.weight = self.cell_weight / (1 + self._noise_variance * self.cell_weight)

    def refit_family(self, residual: np.ndarray, cell_variance: np.ndarray | None) -> None:
        """Estimate the family's noise, probabilities and dispersion from the working residual.

        The dispersion needs `Pilot.cell_variance`, and is left as it is without that.
        """
        self.cell_noise = self._noise_variance * self.weight * residual
        if cell_variance is not None and len(self.design.predictors) > len(self.logits):
            self._refit_spread(residual, cell_variance)
        for each, _ in self.design.predictors:
            if each.name in self.logits and each.is_identified:
                self.logits[each.name] = self._logit_of_structural_zeros()

    def _logit_of_structural_zeros(self) -> np.ndarray:
        """Return the logit of each outcome's share of structural zeros, by one step of EM."""
        design = self.design
        shares = (1 - self._linearised.informative) * design.used, design.used
        zeros, cells = (design.margin(x, ["outcome"]) for x in shares)
        return design.spread(logit((zeros + 1) / (cells + 2)), ["outcome"])

    def _refit_spread(self, residual: np.ndarray, cell_variance: np.ndarray) -> None:
        """Set `spread` to maximise the normal likelihood of the leave-one-out working residuals."""
        used = self.design.used
        constants = self.design.constants.at(used)
        unit = self.design.likelihood.variance_per_spread(self._linearised.mean[used], constants)
        # A term with a value in each cell has fitted part of the overdispersion, which this undoes.
        own = np.broadcast_to(cell_variance, used.shape)[used]
        error = residual[used] * (1 + own * self.weight[used])
        variance = 1 / self.weight[used] - unit * self.spread**2 + own

        def loss(log_spread: float) -> float:
            total = np.maximum(variance, 1e-12) + unit * np.exp(2 * log_spread)
            return np.sum(error**2 / total + np.log(total)) / 2 - log_spread

        self.spread = np.exp(minimize_scalar(loss, bounds=(-5, 1.5), options={"xatol": 0.02}).x)
