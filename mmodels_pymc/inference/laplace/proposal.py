"""The proposal for importance sampling of the hyperparameters.

A Yeo–Johnson transformation of each hyperparameter takes up a skew or a long tail. The transformed
vector has a mixture of two multivariate t distributions. It is fitted to gradients of the
log-posterior, of which a few dozen are more informative than thousands of weighted draws.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats

from mmodels_pymc.linalg.matrices import covariance_from_gradients, matrix_power

_LEAST_EIGENVALUE = 1e-12  # of a covariance, as a share of its largest
_POWERS = np.array(list(product([0.25, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.4, 1.7], repeat=2))).T
_WIDTH = 2.0  # A power takes hold at this many standard deviations from the middle.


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
    """A t mixture with this `mean` and the scale matrix root·rootᵀ, after the `transform`."""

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
        """Return `number` points, from a scrambled Sobol sequence for an even cover."""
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
