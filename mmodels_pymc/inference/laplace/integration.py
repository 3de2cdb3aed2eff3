"""Integrate over the hyperparameters by adaptive importance sampling.

Each round draws points from a proposal, and the first rounds refit it. All the points count,
weighted against the mixture of all the proposals (Cornuet, Marin, Mira and Robert, 2012).
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from mmodels_pymc.draws.storage import in_threads
from mmodels_pymc.inference.laplace.conditional import FieldApproximation
from mmodels_pymc.inference.laplace.diagnostics import MOST_K
from mmodels_pymc.inference.laplace.hyperparameters import HyperValues
from mmodels_pymc.inference.laplace.marginal import Mode, Point, PointEvaluator, Probe
from mmodels_pymc.inference.psis import psis_loo
from mmodels_pymc.inference.settings import SECONDS_BETWEEN_LINES
from mmodels_pymc.linalg.matrices import covariance_from_gradients, matrix_power

_LEAST_EIGENVALUE = 1e-12  # of a covariance, as a share of its largest
_POWERS = np.array(list(product([0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7], repeat=2))).T
_WIDTH = 2.0  # A power takes hold at this many standard deviations from the middle.
FEWEST_WANTED, _MOST_WANTED, _MOST_POINTS = 200, 1000, 8000
_SD_ERROR = 0.015  # The standard error that the choice of points may leave in the sd of a risk.
_EFFICIENT = 0.4  # The proposal is refitted until a round has this ESS for each point.
_FEWEST_FITS, _MOST_FITS = 2, 8
_BATCH, _MOST_BYTES = 64, 10**9
_HOPELESS = 0.01  # With a smaller ESS for each point, no more are added.


@dataclass(frozen=True)
class YeoJohnson:
    """y = sign(t)·((1 + |t|)ᵖ − 1)/p for t = (x − middle)/width (Yeo and Johnson, 2000).

    The power p is `below` where t < 0, and otherwise `above`.
    """

    middle: np.ndarray
    width: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return y, the log-Jacobian log dy/dx, and the derivative of that in x."""
        t = (x - self.middle) / self.width
        power, base = np.where(t < 0, self.below, self.above), 1 + abs(t)
        log_slope = (power - 1) * np.log(base) - np.log(self.width)
        derivative = np.sign(t) * (power - 1) / (base * self.width)
        return np.sign(t) * (base**power - 1) / power, log_slope, derivative

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Return the x whose transformation is y."""
        power = np.where(y < 0, self.below, self.above)
        return self.middle + self.width * np.sign(y) * ((1 + power * abs(y)) ** (1 / power) - 1)


@dataclass(frozen=True)
class Proposal:
    """A t mixture with this `mean` and the scale matrix root·rootᵀ, after the `transform`.

    A Yeo–Johnson transformation of each hyperparameter takes up a skew or a long tail. The
    transformed vector has a mixture of two multivariate t distributions. It is fitted to gradients
    of the log-posterior, of which a few dozen are more informative than thousands of weighted
    draws.
    """

    transform: YeoJohnson
    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def about(cls, mode: np.ndarray, covariance: np.ndarray) -> "Proposal":
        """Return an untransformed proposal about a mode, with `covariance` as its scale matrix."""
        ones = np.ones(len(mode))
        return cls(YeoJohnson(mode, ones, ones, ones), 0 * ones, _root(covariance))

    def _components(self) -> list[tuple[float, float, float]]:
        """Return each mixture component's probability, degrees of freedom and scale factor.

        With more dimensions, heavy tails waste more of the points. So only some come from a
        wide component, which bounds the weights where the fit is too narrow.
        """
        return [(0.7, 6 + 1.5 * len(self.mean), 1.0), (0.3, 6, 1.4)]

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Draw `number` hyperparameter vectors, by a scrambled Sobol sequence for even cover."""
        size, (usual, wide) = len(self.mean), self._components()
        sequence = stats.qmc.Sobol(size + 2, rng=rng).random_base2(int(np.ceil(np.log2(number))))
        part, radius, shares = np.split(sequence[:number].clip(1e-9, 1 - 1e-9), [1, 2], axis=1)
        _, freedom, stretch = np.where(part < usual[0], usual, wide).T[..., None]
        stretch = stretch * np.sqrt(freedom / stats.chi2.ppf(radius, freedom))
        return self.transform.inverse(self.mean + stretch * stats.norm.ppf(shares) @ self.root.T)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the proposal's log-density at each row of `points`."""
        y, log_slope, _ = self.transform.at(points)
        z, eye = np.linalg.solve(self.root, (y - self.mean).T).T, np.eye(len(self.mean))
        parts = [
            np.log(share) + stats.multivariate_t(shape=stretch**2 * eye, df=freedom).logpdf(z)
            for share, freedom, stretch in self._components()
        ]
        return log_slope.sum(axis=1) + np.logaddexp(*parts) - np.linalg.slogdet(self.root)[1]

    def moved(self, points: np.ndarray, weights: np.ndarray) -> "Proposal":
        """Return this proposal moved towards the moments of weighted points, by their ESS.

        The gradients describe the bulk of the posterior, and can leave a far tail uncovered.
        """
        y, ess = self.transform.at(points)[0], 1 / np.sum(weights**2)
        share, gaps = ess / (ess + 2 * len(self.mean)), y - weights @ y
        covariance = share * (gaps.T * weights) @ gaps + (1 - share) * self.root @ self.root.T
        mean = self.mean + share * (weights @ y - self.mean)
        return Proposal(self.transform, mean, _root(covariance))

    @classmethod
    @np.errstate(all="ignore")
    def fitted(
        cls, points: np.ndarray, gradients: np.ndarray, weights: np.ndarray
    ) -> "Proposal | None":
        """Fit a proposal to weighted points and the log-posterior's gradients at them.

        Each hyperparameter takes the powers under which its gradient is most nearly linear, as a
        normal's is. The mean and the covariance then match the gradients. Returns None if the
        gradients overflow.
        """
        size, middle = points.shape[1], weights @ points
        width = _WIDTH * np.sqrt(weights @ (points - middle) ** 2)
        transform = YeoJohnson(middle, width, np.ones(size), np.ones(size))
        y, root = transform.at(points)[0], np.sqrt(weights)[:, None]
        for k in [*range(size)] * 2:
            others = np.linalg.qr(root * np.c_[np.ones(len(y)), np.delete(y, k, axis=1)])[0]
            candidates = YeoJohnson(middle[k], width[k], *_POWERS)
            trials, log_slope, derivative = candidates.at(points[:, [k]])
            scores = (gradients[:, [k]] - derivative) / np.exp(log_slope)
            own, score = (root * x - others @ (others.T @ (root * x)) for x in (trials, scores))
            explained = (own * score).sum(axis=0) ** 2
            best = np.argmin(
                ((own**2).sum(axis=0) * (score**2).sum(axis=0) - explained) / explained
            )
            (transform.below[k], transform.above[k]), y[:, k] = _POWERS[:, best], trials[:, best]

        _, log_slope, derivative = transform.at(points)
        scores = (gradients - derivative) / np.exp(log_slope)
        spread, curvature = (np.atleast_2d(np.cov(x.T, aweights=weights)) for x in (y, scores))
        if not (np.isfinite(spread @ curvature).all() and (spread @ curvature).any()):
            return None
        covariance = covariance_from_gradients(spread, curvature, _LEAST_EIGENVALUE)
        return cls(transform, weights @ y + covariance @ (weights @ scores), _root(covariance))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root of a covariance matrix, kept away from singular."""
    return matrix_power(covariance, 0.5, _LEAST_EIGENVALUE)


def effective_size(log_weights: np.ndarray) -> float:
    """Return Kish's effective sample size (Σw)² / Σw², or 0 if every weight is zero."""
    return float(1 / np.sum(softmax(log_weights) ** 2)) if np.isfinite(log_weights).any() else 0.0


def pareto_k(log_weights: np.ndarray) -> float:
    """Return the shape k of a Pareto fit to the weights' upper tail, or NaN with too few."""
    finite = log_weights[np.isfinite(log_weights)]
    return float(psis_loo(-finite[None, :, None])[1, 0]) if len(finite) > 25 else np.nan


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
        """Return function(n, values) for each numbered sample of the hyperparameters, in threads.

        `values` is the `HyperValues` of sample n.
        """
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
        """Return the latent field's normal approximation at hyperparameters that make it wide.

        They are the sample whose mean variance of η is at the posterior's 90% quantile.
        """
        values = self.evaluator.hypers.at_point(self.locations[self._widest])
        return self.evaluator.field_at(values, self.points[self._widest])

    def _adapt(self, proposal: Proposal) -> tuple[Proposal, float]:
        """Refit the importance proposal to rounds of samples and their log-posterior gradients.

        Return the proposal, and the last round's ESS as a share of its size.
        """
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
        """Set the target ESS, so that the sd of 95% of the η has an error of at most 1.5%.

        `probes` are the first samples of the hyperparameters, with the moments of η at each. This
        also chooses the sample for `widest_field`.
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
        """Add importance samples until ESS reaches `wanted` and Pareto k ≤ 0.7, or give up."""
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
        """Draw and evaluate `size` more samples of the hyperparameters, and reweight all so far.

        Return this round's ESS / size. With `probe`, each sample also keeps its gradient.
        """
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
