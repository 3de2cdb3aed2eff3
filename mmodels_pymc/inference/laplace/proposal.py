"""A distribution near the hyperparameters' posterior, to draw the points of the integration from.

Each coordinate is bent by a power on either side of its middle, which takes up a skew or a long
tail. The bent coordinates have a mixture of two Student's distributions. It is fitted to the
gradients of the log-posterior, of which a few dozen say more than thousands of weighted draws.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

from mmodels_pymc.linalg.matrices import matrix_power

_power = partial(matrix_power, least=1e-12)
_POWERS = np.array(list(product([0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7], repeat=2))).T
_BEND = 2.0  # A power takes hold at this many standard deviations from the middle.


@dataclass(frozen=True)
class Bend:
    """The transformation of Yeo and Johnson (2000), with a power `below` and one `above`."""

    middle: np.ndarray
    width: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bent values, the logarithm of their slope, and its derivative."""
        t = (x - self.middle) / self.width
        power, base = np.where(t < 0, self.below, self.above), 1 + abs(t)
        log_slope = (power - 1) * np.log(base) - np.log(self.width)
        turn = np.sign(t) * (power - 1) / (base * self.width)
        return np.sign(t) * (base**power - 1) / power, log_slope, turn

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """The values that were bent."""
        power = np.where(y < 0, self.below, self.above)
        return self.middle + self.width * np.sign(y) * ((1 + power * abs(y)) ** (1 / power) - 1)


@dataclass(frozen=True)
class Proposal:
    """The bent coordinates have this `mean`, and the scale matrix root·rootᵀ."""

    bend: Bend
    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def about(cls, mode: np.ndarray, covariance: np.ndarray) -> "Proposal":
        """One with no bend."""
        ones = np.ones(len(mode))
        return cls(Bend(mode, ones, ones, ones), 0 * ones, _power(covariance, 0.5))

    def _parts(self) -> list[tuple[float, float, float]]:
        """Each one's share of the points, degrees of freedom and stretch.

        With more dimensions, heavy tails waste more of the points. So only some come from a
        wide part, which bounds the weights where the fit is too narrow.
        """
        return [(0.7, 6 + 1.5 * len(self.mean), 1.0), (0.3, 6, 1.4)]

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Points from a scrambled Sobol sequence, which are spread more evenly than by chance."""
        size, (usual, wide) = len(self.mean), self._parts()
        sequence = stats.qmc.Sobol(size + 2, rng=rng).random_base2(int(np.ceil(np.log2(number))))
        part, radius, shares = np.split(sequence[:number].clip(1e-9, 1 - 1e-9), [1, 2], axis=1)
        _, freedom, stretch = np.where(part < usual[0], usual, wide).T[..., None]
        stretch = stretch * np.sqrt(freedom / stats.chi2.ppf(radius, freedom))
        return self.bend.inverse(self.mean + stretch * stats.norm.ppf(shares) @ self.root.T)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At rows of coordinates."""
        y, log_slope, _ = self.bend.at(points)
        z, eye = np.linalg.solve(self.root, (y - self.mean).T).T, np.eye(len(self.mean))
        parts = [
            np.log(share) + stats.multivariate_t(shape=stretch**2 * eye, df=freedom).logpdf(z)
            for share, freedom, stretch in self._parts()
        ]
        return log_slope.sum(axis=1) + np.logaddexp(*parts) - np.linalg.slogdet(self.root)[1]

    def moved(self, points: np.ndarray, weights: np.ndarray) -> "Proposal":
        """Move towards the moments of some weighted points, as far as their number allows.

        The gradients describe the bulk of the posterior, and can leave a far tail uncovered.
        """
        y, worth = self.bend.at(points)[0], 1 / np.sum(weights**2)
        share, gaps = worth / (worth + 2 * len(self.mean)), y - weights @ y
        covariance = share * (gaps.T * weights) @ gaps + (1 - share) * self.root @ self.root.T
        mean = self.mean + share * (weights @ y - self.mean)
        return Proposal(self.bend, mean, _power(covariance, 0.5))

    @classmethod
    @np.errstate(all="ignore")
    def fitted(
        cls, points: np.ndarray, gradients: np.ndarray, weights: np.ndarray
    ) -> "Proposal | None":
        """Bend each coordinate until its gradient is most nearly linear, as a normal one is.

        The covariance is then the geometric mean of the points' and the inverse of their
        gradients', which is exact for a normal posterior wherever the points lie. It is None if
        the gradients are so wild that they overflow.
        """
        size, middle = points.shape[1], weights @ points
        width = _BEND * np.sqrt(weights @ (points - middle) ** 2)
        bend, root = Bend(middle, width, np.ones(size), np.ones(size)), np.sqrt(weights)[:, None]
        y = bend.at(points)[0]
        for k in [*range(size)] * 2:
            others = np.linalg.qr(root * np.c_[np.ones(len(y)), np.delete(y, k, axis=1)])[0]
            trials, log_slope, turn = Bend(middle[k], width[k], *_POWERS).at(points[:, [k]])
            scores = (gradients[:, [k]] - turn) / np.exp(log_slope)
            own, pull = (root * x - others @ (others.T @ (root * x)) for x in (trials, scores))
            misfit = (own**2).sum(axis=0) * (pull**2).sum(axis=0) - (own * pull).sum(axis=0) ** 2
            best = np.argmin(misfit / (own * pull).sum(axis=0) ** 2)
            (bend.below[k], bend.above[k]), y[:, k] = _POWERS[:, best], trials[:, best]

        _, log_slope, turn = bend.at(points)
        scores = (gradients - turn) / np.exp(log_slope)
        spread, curvature = (np.atleast_2d(np.cov(x.T, aweights=weights)) for x in (y, scores))
        outer = _power(spread, 0.5)
        inner = outer @ curvature @ outer
        if not (np.isfinite(inner).all() and inner.any()):
            return None
        covariance = outer @ _power(inner, -0.5) @ outer
        return cls(bend, weights @ y + covariance @ (weights @ scores), _power(covariance, 0.5))
