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
from mmodels_pymc.inference.laplace.conditional import Conditional
from mmodels_pymc.inference.laplace.diagnostics import MOST_K
from mmodels_pymc.inference.laplace.hyperparameters import Values
from mmodels_pymc.inference.laplace.mode import Mode
from mmodels_pymc.inference.laplace.points import Evaluator, Point, Probe
from mmodels_pymc.inference.laplace.proposal import Proposal
from mmodels_pymc.inference.settings import SECONDS_BETWEEN_LINES

FEWEST_WANTED, _MOST_WANTED, _MOST_POINTS = 200, 1000, 8000
_SD_ERROR = 0.015  # The standard error that the choice of points may leave in the sd of a risk.
_EFFICIENT = 0.4  # The proposal is refitted until a round's points are worth this share of theirs.
_FEWEST_FITS, _MOST_FITS = 2, 8
_BATCH, _MOST_BYTES = 64, 10**9
_HOPELESS = 0.01  # Points that are worth a smaller share are not added to.


def effective(log_weights: np.ndarray) -> float:
    """How many equally weighted points these are worth."""
    return float(1 / np.sum(softmax(log_weights) ** 2)) if np.isfinite(log_weights).any() else 0.0


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' upper tail, by ArviZ."""
    from arviz_stats.base import array_stats

    finite = log_weights[np.isfinite(log_weights)]
    return float(array_stats.psislw(-finite)[1]) if len(finite) > 25 else np.nan


class Integration:
    """Weighted points of the hyperparameters. With none of those, there is one point.

    Attributes
    ----------
    wanted : float
        The effective points to aim for. They are more if the risks' spread differs between points.
    lost : float
        The share of the last round's points at which the latent field had no mode.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        mode: Mode,
        rng: np.random.Generator,
        threads: int,
        progress: bool,
    ) -> None:
        self.evaluator, self.threads, self._rng = evaluator, threads, rng
        self._size, self._rounds = len(mode.point), list[tuple[Proposal, int]]()
        self.coordinates, self.points = np.empty((0, self._size)), list[Point]()
        self.log_weights = np.zeros(0)
        self.wanted, self._widest, self.lost = float(FEWEST_WANTED), 0, 0.0
        kept = 8 * len(mode.conditional.eta)  # bytes for each point
        self._most = int(np.clip(_MOST_BYTES // kept, 3 * FEWEST_WANTED, _MOST_POINTS))
        self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES if progress else np.inf
        if self._size:
            self._finish(*self._adapt(Proposal.about(mode.point, mode.covariance)))
        if not self._size or not effective(self.log_weights):
            self.coordinates, self.log_weights = mode.point[None], np.zeros(1)
            self.points = [Point(0.0, mode.conditional.quadratics)]

    def each[T](self, function: Callable[[int, Values], T], numbers: np.ndarray) -> list[T]:
        """Call a function on the number and the values of some points, in threads."""
        hypers, found = self.evaluator.hypers, list[T]()
        for batch in np.split(numbers, range(_BATCH, len(numbers), _BATCH)):
            pairs = zip(batch.tolist(), hypers.at(self.coordinates[batch]), strict=True)
            found += in_threads(lambda pair: function(*pair), pairs, self.threads)
            if time.monotonic() > self._next_line:
                print(
                    f"Laplace fit: {len(found):,} of this round's {len(numbers):,} points.",
                    file=sys.stderr,
                )
                self._next_line = time.monotonic() + SECONDS_BETWEEN_LINES
        return found

    def widest_field(self) -> Conditional:
        """The latent field at a point where η varies more than at 90% of the others."""
        values = self.evaluator.hypers.at(self.coordinates[[self._widest]])[0]
        return self.evaluator.field_at(values, self.points[self._widest])

    def _adapt(self, proposal: Proposal) -> tuple[Proposal, float]:
        """Return the last proposal, and the share that the points of the one before were worth."""
        for number in range(1, _MOST_FITS + 1):
            share = self._round(proposal, 16 + 3 * self._size, probe=True)
            probes = {n: x for n, x in enumerate(self.points) if isinstance(x, Probe)}
            if len(probes) < 2 * self._size + 6:
                continue
            gradients = np.array([probe.gradient for probe in probes.values()])
            weights = self._flattened(self.log_weights[list(probes)])
            proposal = (
                Proposal.fitted(self.coordinates[list(probes)], gradients, weights) or proposal
            )
            is_good = number >= _FEWEST_FITS and share > _EFFICIENT
            if is_good or 4 * len(self.points) > self._most:
                break
        if probes:
            self.evaluator.try_shortcut(list(probes.values()), self.log_weights[list(probes)])
            self._set_aim(probes)
        return proposal, share

    def _flattened(self, logs: np.ndarray) -> np.ndarray:
        """Weights raised to a power below 1, if too few of them would count otherwise."""
        least = min(0.8 * len(logs), max(len(logs) / 3, 2.5 * self._size + 8))
        if effective(logs) >= least:
            return softmax(logs)
        log_power = brentq(lambda x: effective(np.exp(x) * logs) - least, -700, 0, xtol=0.02)
        return softmax(np.exp(log_power) * logs)

    def _set_aim(self, probes: dict[int, Probe]) -> None:
        weights = softmax(self.log_weights[list(probes)])
        eta, variance = np.stack([(x.eta, x.variance) for x in probes.values()], axis=1)
        squares = variance + (eta - weights @ eta) ** 2
        scatter = weights @ (squares / (weights @ squares + 1e-300) - 1) ** 2
        wanted = np.quantile(scatter, 0.95) / (2 * _SD_ERROR) ** 2
        self.wanted = float(np.clip(wanted, FEWEST_WANTED, _MOST_WANTED))
        order = np.argsort(variance.mean(axis=1))
        self._widest = list(probes)[order[np.cumsum(weights[order]).searchsorted(0.9)]]

    def _finish(self, proposal: Proposal, share: float) -> None:
        """Add points until they are worth enough, and their weights have a light tail."""
        first, best = len(self.points), 0.0
        while (number := len(self.points)) < self._most:
            lacking = self.wanted - (worth := effective(self.log_weights))
            if lacking <= 0 and pareto_k(self.log_weights) <= MOST_K:
                break
            # One heavy point may have found a new region, so only lasting failure ends the search.
            if (best := max(best, worth)) < _HOPELESS * number and 4 * number > self._most:
                break
            if number > first:
                proposal = proposal.moved(self.coordinates, softmax(self.log_weights))
            size = np.clip(lacking / max(share, _HOPELESS), number / 4, number / 2)
            share = self._round(proposal, int(min(size, self._most - number)), probe=False)

    def _round(self, proposal: Proposal, size: int, probe: bool) -> float:
        """Add points, and return the share of their number that they are worth."""
        self.coordinates = np.r_[self.coordinates, proposal.draw(self._rng, size)]
        self.points += self.each(
            lambda n, values: self.evaluator(self.coordinates[n], values, probe),
            len(self.points) + np.arange(size),
        )
        self._rounds.append((proposal, size))
        mixture = [np.log(n) + each.log_density(self.coordinates) for each, n in self._rounds]
        logs = np.array([point.log_density for point in self.points])
        self.lost = float(np.isnan(logs[-size:]).mean())
        logs = np.where(np.isnan(logs), -np.inf, logs)
        self.log_weights = logs - logsumexp(mixture, axis=0)
        return effective((logs - mixture[-1])[-size:]) / size
