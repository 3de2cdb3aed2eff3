"""The family's part in the pilot fit: working weights, and rough values of its own parameters."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logit, softmax

from mmodels_pymc.graph.distributions import Share
from mmodels_pymc.graph.likelihood import candidates
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.predictors import Dispersion, Probability, SecondPredictor


class Working:
    """Near some η, each cell acts as a normal observation `response` of its η.

    Attributes
    ----------
    cell_weight, response : cells
        The precision and the value of those observations.
    weight : cells
        Their precision once the family's noise is integrated out.
    spread : float
        The `sigma` of the family's dispersion.
    logits : dict
        The logit of each of the family's probabilities, in each outcome.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.spread, self.cell_noise = 0.3, np.zeros(design.shape)
        half = np.full(design.size("outcome"), 0.5)
        self.logits: dict[SecondPredictor, np.ndarray] = {
            each: design.spread(Share(each.intercept).logits(half), ["outcome"])
            for each, _ in design.second_predictors
            if isinstance(each, Probability)
        }

    @property
    def second(self) -> list[np.ndarray]:
        """The family's second predictors, without their regressions."""
        return [
            each.power * np.log(self.spread) if isinstance(each, Dispersion) else self.logits[each]
            for each, _ in self.design.second_predictors
        ]

    @property
    def _noise_variance(self) -> float:
        return (self.design.family._noise(*self.second) or 0.0) ** 2

    def _refit_family(self, residual: np.ndarray, own_variance: np.ndarray | None) -> None:
        """Fit its noise and probabilities, and its dispersion once there is an `own_variance`."""
        self.cell_noise = self._noise_variance * self.weight * residual
        if own_variance is not None and len(self.second) > len(self.logits):
            self._refit_spread(residual, own_variance)
        for each in self.logits:
            if isinstance(each, Probability) and each.is_identified:
                self.logits[each] = self._logit_of_uninformative()

    def _logit_of_uninformative(self) -> np.ndarray:
        """A step of EM for the share of each outcome's counts that say nothing of their risk."""
        design = self.design
        shares = (1 - self._informative) * design.used, design.used
        zeros, cells = (design.margin(x, ["outcome"]) for x in shares)
        return design.spread(logit((zeros + 1) / (cells + 2)), ["outcome"])

    def _linearise(self, smooth_part: np.ndarray) -> None:
        """One step of iteratively reweighted least squares."""
        design, family, second = self.design, self.design.family._unmodified, self.second
        eta = (smooth_part + self.cell_noise).clip(-60, 30)
        recorded = eta if (lost := design.family._log_recorded(*second)) is None else eta + lost
        self._mean = mean = design.offset * np.exp(family._log_risk(recorded))
        slope = family._mean_derivative(mean, design.offset)
        variance = family._variance(mean, design.offset, *second)
        count, hidden = self._expected_counts(recorded, mean)
        bounds = (np.where(design.used, x, 1) for x in (design.lower, design.upper))
        self._informative = design.family._share_informative(*bounds, eta, design.offset, *second)
        seen = np.maximum(1 - hidden / variance, 0.05)  # The share of the information in a range.
        # Newton's step overshoots a count far from its mean, so it is shortened there.
        step = (count - mean) / (seen * slope)
        damped = np.where(
            abs(step) > 1, np.sign(step) * (1 + np.log(np.maximum(abs(step), 1))), step
        )
        shortening = np.divide(step, damped, out=np.ones(step.shape), where=step != 0)
        self.cell_weight = seen * slope**2 / variance * shortening * design.used
        self.cell_weight *= np.maximum(self._informative, 1e-9)
        self.response = eta + damped
        self.weight = self.cell_weight / (1 + self._noise_variance * self.cell_weight)

    def _expected_counts(self, eta: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each count, given its range. An exact count has variance 0."""
        design = self.design
        count, variance = np.where(design.used, design.lower, mean), np.zeros(mean.shape)
        if (ranged := design.used & (design.lower < design.upper)).any():
            values, inside = candidates(design.lower[ranged], (design.upper - design.lower)[ranged])
            arguments = eta[ranged], design.offset[ranged], *self.second
            logits = design.family._unmodified._log_probability(values, *arguments)
            chance = softmax(np.where(inside, logits, -np.inf), axis=0)
            count[ranged] = (chance * values).sum(axis=0)
            variance[ranged] = (chance * (values - count[ranged]) ** 2).sum(axis=0)
        return count, variance

    def _refit_spread(self, residual: np.ndarray, own_variance: np.ndarray) -> None:
        used = self.design.used
        unit = self.design.family._variance_per_spread(self._mean[used], self.design.offset[used])
        # A term with a value in each cell has fitted part of the spread, which this undoes.
        own = np.broadcast_to(own_variance, used.shape)[used]
        error = residual[used] * (1 + own * self.weight[used])
        variance = 1 / self.weight[used] - unit * self.spread**2 + own

        def loss(log_spread: float) -> float:
            total = np.maximum(variance, 1e-12) + unit * np.exp(2 * log_spread)
            return np.sum(error**2 / total + np.log(total)) / 2 - log_spread

        self.spread = np.exp(minimize_scalar(loss, bounds=(-5, 1.5), options={"xatol": 0.02}).x)
