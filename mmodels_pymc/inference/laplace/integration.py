"""Integrate over the hyperparameters by adaptive importance sampling.

Each round draws points from a proposal, and the first rounds refit it. All the points count,
weighted against the mixture of all the proposals (Cornuet, Marin, Mira and Robert, 2012).
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from mmodels_pymc.draws.storage import in_threads
from mmodels_pymc.inference.laplace.conditional import FieldApproximation
from mmodels_pymc.inference.laplace.diagnostics import MOST_K
from mmodels_pymc.inference.laplace.hyperparameters import HyperValues
from mmodels_pymc.inference.laplace.marginal import Mode, Point, PointEvaluator, Probe
from mmodels_pymc.inference.laplace.proposal import Proposal
from mmodels_pymc.inference.psis import leave_one_out
from mmodels_pymc.inference.settings import SECONDS_BETWEEN_LINES

FEWEST_WANTED, _MOST_WANTED, _MOST_POINTS = 200, 1000, 8000
_SD_ERROR = 0.015  # The standard error that the choice of points may leave in the sd of a risk.
_EFFICIENT = 0.4  # The proposal is refitted until a round has this ESS for each point.
_FEWEST_FITS, _MOST_FITS = 2, 8
_BATCH, _MOST_BYTES = 64, 10**9
_HOPELESS = 0.01  # With a smaller ESS for each point, no more are added.


def effective_size(log_weights: np.ndarray) -> float:
    """Return Kish's effective sample size (Σw)² / Σw², or 0 if every weight is zero."""
    return float(1 / np.sum(softmax(log_weights) ** 2)) if np.isfinite(log_weights).any() else 0.0


def pareto_k(log_weights: np.ndarray) -> float:
    """Return the shape k of a Pareto fit to the weights' upper tail, or NaN with too few."""
    finite = log_weights[np.isfinite(log_weights)]
    return float(leave_one_out(-finite[None, :, None])[1, 0]) if len(finite) > 25 else np.nan


class Integration:
    """An importance sample of the hyperparameters. A model that has none gets a single point.

    Attributes
    ----------
    locations, points, log_weights
        Each point's unconstrained hyperparameters, its evaluation and its log importance weight.
    wanted : float
        The effective sample size to aim for. It is larger if Var η differs between the points.
    lost : float
        The share of the last round's points at which the latent field had no mode.
    """

    def __init__(
        self,
        evaluator: PointEvaluator,
        mode: Mode,
        rng: np.random.Generator,
        threads: int,
        progress: bool,
    ) -> None:
        self.evaluator, self.threads, self._rng = evaluator, threads, rng
        self._size, self._rounds = len(mode.point), list[tuple[Proposal, int]]()
        self.locations, self.points = np.empty((0, self._size)), list[Point]()
        self.log_weights = np.zeros(0)
        self.wanted, self._widest, self.lost = float(FEWEST_WANTED), 0, 0.0
        kept = 8 * len(mode.field.eta)  # bytes for each point
        self._most = int(np.clip(_MOST_BYTES // kept, 3 * FEWEST_WANTED, _MOST_POINTS))
        self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES if progress else np.inf
        if self._size:
            self._finish(*self._adapt(Proposal.about(mode.point, mode.covariance)))
        if not self._size or not effective_size(self.log_weights):
            self.locations, self.log_weights = mode.point[None], np.zeros(1)
            self.points = [Point(0.0, mode.field.quadratics)]

    def each[T](self, function: Callable[[int, HyperValues], T], numbers: np.ndarray) -> list[T]:
        """Return function(n, values at point n) for each n in `numbers`, computed in threads."""
        hypers, found = self.evaluator.hypers, list[T]()
        for batch in np.split(numbers, range(_BATCH, len(numbers), _BATCH)):
            pairs = zip(batch.tolist(), hypers.at(self.locations[batch]), strict=True)
            found += in_threads(lambda pair: function(*pair), pairs, self.threads)
            if time.monotonic() > self._next_line:
                line = f"Laplace fit: {len(found):,} of this round's {len(numbers):,} points."
                print(line, file=sys.stderr)
                self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES
        return found

    def widest_field(self) -> FieldApproximation:
        """Return q(u) at the point whose mean variance of η is at the posterior's 90% quantile."""
        values = self.evaluator.hypers.at_point(self.locations[self._widest])
        return self.evaluator.field_at(values, self.points[self._widest])

    def _adapt(self, proposal: Proposal) -> tuple[Proposal, float]:
        """Refit the proposal to rounds of probes. Return it, and the last round's efficiency."""
        for number in range(1, _MOST_FITS + 1):
            efficiency = self._round(proposal, 16 + 3 * self._size, probe=True)
            probes = {n: x for n, x in enumerate(self.points) if isinstance(x, Probe)}
            if len(probes) < 2 * self._size + 6:
                continue
            gradients = np.array([probe.gradient for probe in probes.values()])
            weights = self._tempered(self.log_weights[list(probes)])
            proposal = Proposal.fitted(self.locations[list(probes)], gradients, weights) or proposal
            is_good = number >= _FEWEST_FITS and efficiency > _EFFICIENT
            if is_good or 4 * len(self.points) > self._most:
                break
        if probes:
            self.evaluator.try_shortcut(list(probes.values()), self.log_weights[list(probes)])
            self._set_wanted(probes)
        return proposal, efficiency

    def _tempered(self, logs: np.ndarray) -> np.ndarray:
        """Return normalised weights, tempered by a power below 1 if their ESS is too small."""
        least = min(0.8 * len(logs), max(len(logs) / 3, 2.5 * self._size + 8))
        if effective_size(logs) >= least:
            return softmax(logs)
        log_power = brentq(lambda x: effective_size(np.exp(x) * logs) - least, -700, 0, xtol=0.02)
        return softmax(np.exp(log_power) * logs)

    def _set_wanted(self, probes: dict[int, Probe]) -> None:
        """Set `wanted` so that the sd of 95% of the η has a relative error of at most 1.5%.

        This also finds the point for `widest_field`.
        """
        weights = softmax(self.log_weights[list(probes)])
        eta, variance = np.stack([(x.eta, x.variance) for x in probes.values()], axis=1)
        squares = variance + (eta - weights @ eta) ** 2
        scatter = weights @ (squares / (weights @ squares + 1e-300) - 1) ** 2
        wanted = np.quantile(scatter, 0.95) / (2 * _SD_ERROR) ** 2
        self.wanted = float(np.clip(wanted, FEWEST_WANTED, _MOST_WANTED))
        order = np.argsort(variance.mean(axis=1))
        self._widest = list(probes)[order[np.cumsum(weights[order]).searchsorted(0.9)]]

    def _finish(self, proposal: Proposal, efficiency: float) -> None:
        """Add rounds until ESS reaches `wanted` and Pareto k is at most 0.7, or give up."""
        first, best = len(self.points), 0.0
        while (number := len(self.points)) < self._most:
            lacking = self.wanted - (ess := effective_size(self.log_weights))
            if lacking <= 0 and pareto_k(self.log_weights) <= MOST_K:
                break
            # One heavy point may have found a new region, so only lasting failure ends the search.
            if (best := max(best, ess)) < _HOPELESS * number and 4 * number > self._most:
                break
            if number > first:
                proposal = proposal.moved(self.locations, softmax(self.log_weights))
            size = np.clip(lacking / max(efficiency, _HOPELESS), number / 4, number / 2)
            efficiency = self._round(proposal, int(min(size, self._most - number)), probe=False)

    def _round(self, proposal: Proposal, size: int, probe: bool) -> float:
        """Add `size` points from a proposal, and return the round's efficiency: its ESS / size."""
        self.locations = np.r_[self.locations, proposal.draw(self._rng, size)]
        self.points += self.each(
            lambda n, values: self.evaluator(self.locations[n], values, probe),
            len(self.points) + np.arange(size),
        )
        self._rounds.append((proposal, size))
        mixture = [np.log(n) + each.log_density(self.locations) for each, n in self._rounds]
        logs = np.array([point.log_density for point in self.points])
        self.lost = float(np.isnan(logs[-size:]).mean())
        logs = np.where(np.isnan(logs), -np.inf, logs)
        self.log_weights = logs - logsumexp(mixture, axis=0)
        return effective_size((logs - mixture[-1])[-size:]) / size
