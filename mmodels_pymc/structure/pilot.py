"""A rough fit that tells the graph where the posterior lies, and how sharp it is.

The pilot only chooses the sampler's coordinates. Any pilot gives the same posterior; a good
one makes that posterior nearly a standard normal. It alternates a quadratic approximation of
the likelihood with backfitting of each term to it, one outcome at a time.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, softmax

from mmodels_pymc.model.families import NegativeBinomial, NormalPoisson
from mmodels_pymc.structure.bases import detrended, joint_basis
from mmodels_pymc.structure.design import Design
from mmodels_pymc.structure.fields import Field
from mmodels_pymc.structure.matrices import polynomials
from mmodels_pymc.structure.smoothing import Smoother

_SWEEPS, _TUNED_SWEEPS = 8, (1, 4)


class MainPilot:
    """The pilot's spatial or temporal term. `layer` and `noise` have the shape (J, n)."""

    def __init__(self, field: Field, n_outcomes: int, spatial: bool) -> None:
        self.smoothers = [Smoother(field) for _ in range(n_outcomes)]
        self.layer, self.noise = np.zeros((2, n_outcomes, field.layer.size))
        self.spatial = spatial

    def margin(self, cells: np.ndarray) -> np.ndarray:
        """Sum cells (T, J, I) to the term's (J, n). Works on tensors too."""
        return cells.sum(axis=0) if self.spatial else cells.sum(axis=2).T

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Broadcast the term's (J, n) against the cells. Works on tensors too."""
        return values[None] if self.spatial else values.T[:, :, None]

    @property
    def cells(self) -> np.ndarray:
        """The term's share of the log-risks."""
        return self.spread(self.layer + self.noise)

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the term again, to the residual that it and the other terms leave."""
        scores, weights = self.margin(weight * (residual + self.cells)), self.margin(weight)
        for j, smoother in enumerate(self.smoothers):
            if tune:
                smoother.tune(weights[[j]], scores[[j]])
            self.layer[j], self.noise[j], _ = smoother.smooth(weights[[j]], scores[[j]])


class InteractionPilot:
    """The pilot's interaction: `patterns` (T, L) times `fields` (L, J, I), and any `slopes`."""

    def __init__(self, design: Design, weight: np.ndarray, spatial: MainPilot | None) -> None:
        assert design.crossing is not None
        n_periods, n_outcomes, n_areas = design.shape
        time, self.free_slopes = design.crossing.time, design.crossing.free_slopes
        self.time = polynomials(n_periods, 2)[:, 1]
        self.spatial = spatial
        self.has_constant = time is not None and time.order == 0
        self.absorbed = 2 if self.free_slopes else int(spatial is not None or self.has_constant)
        if time is None:
            self.patterns, self.analysis = (
                self.time[:, None],
                self.time[None] / (self.time @ self.time),
            )
        else:
            shape = weight.sum(axis=(1, 2))
            self.patterns = joint_basis(time.dense(), shape, max(time.order, 1), self.absorbed)
            if self.has_constant:
                self.patterns = np.column_stack(
                    [self.patterns, np.full(n_periods, n_periods**-0.5)]
                )
            self.analysis = time.times(self.patterns.T)
        self.smoothers = [
            Smoother(Field(design.crossing.space), scale=0.1) for _ in range(n_outcomes)
        ]
        self.fields = np.zeros((self.patterns.shape[1], n_outcomes, n_areas))
        self.slopes = np.zeros((n_outcomes, n_areas))

    @property
    def cells(self) -> np.ndarray:
        """The term's share of the log-risks."""
        return np.tensordot(self.patterns, self.fields, 1) + self.time[:, None, None] * self.slopes

    def seen(self, pattern: np.ndarray, weight: np.ndarray, absorbed: int) -> np.ndarray:
        """What other terms leave of a pattern in each area, (T, J, I)."""
        return detrended(pattern[:, None], weight.transpose(1, 2, 0), absorbed)[..., 0].transpose(
            2, 0, 1
        )

    def evidence(
        self, mode: int, weight: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return a pattern as `seen`, and the residual's weight and score (J, I) for its field."""
        is_constant = self.has_constant and mode == len(self.fields) - 1
        seen = self.seen(self.patterns[:, mode], weight, 0 if is_constant else self.absorbed)
        information = (weight * seen**2).sum(axis=0)
        if is_constant and self.spatial:  # The spatial term takes its share of each area's mean.
            variance = np.array([smoother.local_variance for smoother in self.spatial.smoothers])
            kept = 1 / (1 + variance * weight.sum(axis=0))
            return seen * kept, information * kept, (weight * seen * residual).sum(axis=0)
        return seen, information, (weight * seen * residual).sum(axis=0)

    def refit(self, weight: np.ndarray, residual: np.ndarray, tune: bool) -> None:
        """Fit the term again, one pattern after another."""
        modes = range(len(self.fields))
        if self.free_slopes:
            seen = self.seen(self.time, weight, int(self.spatial is not None))
            step = (weight * seen * residual).sum(axis=0) / ((weight * seen**2).sum(axis=0) + 1e-8)
            self.slopes += step
            residual = residual - seen * step
        if tune:
            evidence = np.array([self.evidence(mode, weight, residual)[1:] for mode in modes])
            weights, scores = evidence[:, 0], evidence[:, 1] + evidence[:, 0] * self.fields
            for j, smoother in enumerate(self.smoothers):
                smoother.tune(weights[:, j], scores[:, j])
        for mode in modes:
            seen, weights, scores = self.evidence(mode, weight, residual)
            old = self.fields[mode].copy()
            for j, smoother in enumerate(self.smoothers):
                self.fields[mode, j] = smoother.smooth(weights[[j]], (scores + weights * old)[[j]])[
                    0
                ]
            residual = residual - seen * (self.fields[mode] - old)


class Pilot:
    """The fitted pilot. Near it, cell c acts as a normal observation `response` of its log-risk.

    Attributes
    ----------
    cell_weight, response : (T, J, I)
        The precision and the value of those observations.
    weight : (T, J, I)
        Their precision once the normal Poisson's cell effects are integrated out.
    spread : float
        The family's extra standard deviation.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        n_outcomes = design.shape[1]
        middle = np.where(design.used, (design.lower + design.upper) / 2, 0)
        offset = np.where(design.used, np.exp(design.log_offset), 0)
        totals = [np.einsum("ftj,tji->f", design.intercepts, x) for x in (middle, offset)]
        self.trend = np.r_[
            np.log((totals[0] + 0.5) / (totals[1] + 1e-300)).clip(-50, 50),
            np.zeros(len(design.slopes)),
        ]
        self.beta = np.zeros(len(design.regression.matrix))
        self.spread, self.cell_noise = 0.3, np.zeros(design.shape)
        self.spatial = MainPilot(design.spatial, n_outcomes, True) if design.spatial else None
        self.temporal = MainPilot(design.temporal, n_outcomes, False) if design.temporal else None
        self.main_effects = [term for term in (self.spatial, self.temporal) if term]
        self.interaction = (
            InteractionPilot(design, middle + 0.1 * design.used, self.spatial)
            if design.crossing
            else None
        )
        for sweep in range(_SWEEPS):
            self._sweep(tune=sweep in _TUNED_SWEEPS, started=sweep > 0)

    @property
    def trend_cells(self) -> np.ndarray:
        """The intercepts' and slopes' share of the log-risks."""
        return np.tensordot(self.trend, self.design.trends, 1)[..., None]

    @property
    def smooth_part(self) -> np.ndarray:
        """The log-risks without the family's cell effects."""
        terms: list[MainPilot | InteractionPilot] = [
            *self.main_effects,
            *filter(None, [self.interaction]),
        ]
        covariates = np.tensordot(self.beta, self.design.regression.matrix, 1)
        return covariates + self.trend_cells + sum(term.cells for term in terms)

    @property
    def residual(self) -> np.ndarray:
        """What the terms leave of the response."""
        return self.response - self.smooth_part

    def _sweep(self, tune: bool, started: bool) -> None:
        self._linearise()
        if len(self.beta):
            matrix = self.design.regression.matrix.reshape(len(self.beta), -1)
            self.beta += _least_squares(matrix, self.weight.ravel(), self.residual.ravel())
        self._refit_main_effects(tune)
        if self.interaction and started:
            self.interaction.refit(self.weight, self.residual, tune)
            self._refit_main_effects(False)
        if isinstance(self.design.model.family, NormalPoisson):
            self.cell_noise = self.spread**2 * self.weight * self.residual
        if started:
            self._refit_spread()

    def _refit_main_effects(self, tune: bool) -> None:
        self.trend += self.fit_trends(self.residual)
        for term in self.main_effects:
            term.refit(self.weight, self.residual, tune)
        self.trend += self.fit_trends(self.residual)

    def fit_trends(self, cells: np.ndarray) -> np.ndarray:
        """Weighted least squares for the intercepts and slopes."""
        weight = self.weight.sum(axis=2).ravel()
        mean = (self.weight * cells).sum(axis=2).ravel() / np.maximum(weight, 1e-300)
        return _least_squares(self.design.trends.reshape(len(self.trend), -1), weight, mean)

    def _linearise(self) -> None:
        design, family = self.design, self.design.model.family
        log_risk = (self.smooth_part + self.cell_noise).clip(-60, 30)
        mean = np.where(design.used, np.exp(log_risk + design.log_offset), 1.0)
        self.count, hidden = _expected_counts(design, mean)
        information = np.maximum(mean - hidden, 0.05 * mean)
        # Newton's step overshoots a count far above its mean, so it is shortened there.
        step = (self.count - mean) / information
        damped = np.where(
            abs(step) > 1, np.sign(step) * (1 + np.log(np.maximum(abs(step), 1))), step
        )
        information = information * np.divide(
            step, damped, out=np.ones(step.shape), where=step != 0
        )
        if isinstance(family, NegativeBinomial):
            information = information / (1 + mean * self.spread**2)
        self.cell_weight, self.response = information * design.used, log_risk + damped * design.used
        noise = self.spread**2 * isinstance(family, NormalPoisson)
        self.weight = self.cell_weight / (1 + noise * self.cell_weight)

    def _refit_spread(self) -> None:
        used = self.design.used
        if self.design.model.family.kind == "poisson":
            return
        error, variance = self.residual[used], 1 / self.weight[used] - self.spread**2

        def loss(log_spread: float) -> float:
            total = np.maximum(variance, 1e-12) + np.exp(2 * log_spread)
            return np.sum(error**2 / total + np.log(total)) / 2 - log_spread

        self.spread = np.exp(minimize_scalar(loss, bounds=(-5, 1.5), options={"xatol": 0.02}).x)

    def coefficient_information(self) -> np.ndarray:
        """The precision of the coefficients, after the other terms have fitted what they can."""
        matrix, left = self.design.regression.matrix, []
        for cells in matrix:
            fits = [np.zeros(())] * len(self.main_effects)
            for _ in range(3):
                cells = (
                    cells - np.tensordot(self.fit_trends(cells), self.design.trends, 1)[..., None]
                )
                for n, term in enumerate(self.main_effects):
                    partial = cells + fits[n]
                    rows = zip(
                        term.smoothers,
                        term.margin(self.weight),
                        term.margin(self.weight * partial),
                        strict=True,
                    )
                    fits[n] = term.spread(
                        np.array([np.add(*s.smooth(w[None], g[None])[:2])[0] for s, w, g in rows])
                    )
                    cells = partial - fits[n]
            left.append((self.weight * cells).ravel())
        information = matrix.reshape(len(matrix), -1) @ np.transpose(left)
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return vectors * np.maximum(values, 0.25) @ vectors.T


def _least_squares(design: np.ndarray, weight: np.ndarray, response: np.ndarray) -> np.ndarray:
    """A weighted step for the design (P, n), shortened where counts say little."""
    weighted = design * weight
    return np.linalg.solve(weighted @ design.T + 0.25 * np.eye(len(design)), weighted @ response)


def _expected_counts(design: Design, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each count, given its range. An exact count has variance 0."""
    count, variance = np.where(design.used, design.lower, mean), np.zeros(mean.shape)
    ranged = design.used & (design.lower < design.upper)
    if ranged.any():
        values, inside = candidates(design.lower[ranged], design.upper[ranged])
        logits = values * np.log(mean[ranged]) - gammaln(values + 1)
        chance = softmax(np.where(inside, logits, -np.inf), axis=0)
        count[ranged] = (chance * values).sum(axis=0)
        variance[ranged] = (chance * (values - count[ranged]) ** 2).sum(axis=0)
    return count, variance


def candidates(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ranged count's possible values, (widest range, cells), and which are not padding."""
    values = lower + np.arange((upper - lower).max() + 1)[:, None]
    return np.minimum(values, upper), values <= upper
