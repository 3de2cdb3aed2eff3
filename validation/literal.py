"""The models as the papers write them, in dense NumPy. Nothing here comes from the package's graph.

It reads a resolved `Model` only as a list of choices. Cells are laid out (area, time, outcome).
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.sparse.csgraph import connected_components


def distribution(prior: Any) -> Any:
    """SciPy's form of a prior. For a standard deviation, a PC prior is exponential."""
    if prior.__class__.__name__ == "PC":
        return stats.expon(scale=-prior.u / np.log(prior.alpha))
    p = dict(prior.parameters)
    return {
        "Normal": lambda: stats.norm(p["mu"], p["sigma"]),
        "HalfNormal": lambda: stats.halfnorm(scale=p["sigma"]),
        "Uniform": lambda: stats.uniform(p["lower"], p["upper"] - p["lower"]),
        "Exponential": lambda: stats.expon(scale=1 / p["lam"]),
        "Gamma": lambda: stats.gamma(p["alpha"], scale=1 / p["beta"]),
        "Logistic": lambda: stats.logistic(p["mu"], p["s"]),
        "Beta": lambda: stats.beta(p["alpha"], p["beta"]),
        "LogitNormal": lambda: stats.johnsonsb(-p["mu"] / p["sigma"], 1 / p["sigma"]),
    }[prior.distribution]()


def power_of(prior: Any) -> int:
    """The power of a standard deviation that a prior is on."""
    return {"precision": -2, "variance": 2}.get(getattr(prior, "on", None), 1)


def centring(size: int) -> np.ndarray:
    """The matrix that subtracts the mean."""
    return np.eye(size) - 1 / size


def geometric_mean(values: np.ndarray) -> float:
    """The typical size of some variances."""
    return np.exp(np.log(values).mean())


def row_sums(neighbours: np.ndarray) -> np.ndarray:
    """D of the proper CAR, in which an island has 1."""
    return neighbours.sum(axis=1) + ~neighbours.any(axis=1)


def intrinsic(neighbours: np.ndarray, scale: bool) -> np.ndarray:
    """Q⁺ within each piece, plus a level of typical variance for each piece, all centred."""
    covariance = np.linalg.pinv(np.diag(neighbours.sum(axis=1)) - neighbours, 1e-10, hermitian=True)
    piece, linked = connected_components(neighbours)[1], neighbours.any(axis=1)
    if scale:
        for own in {*piece[linked]}:
            covariance[piece == own] /= geometric_mean(np.diag(covariance)[piece == own])
    covariance += geometric_mean(np.diag(covariance)[linked]) * (piece[:, None] == piece)
    return centring(len(piece)) @ covariance @ centring(len(piece))


def walk(size: int, order: int, scale: bool) -> np.ndarray:
    """R⁺."""
    differences = np.diff(np.eye(size), order, axis=0)
    covariance = np.linalg.pinv(differences.T @ differences, 1e-10, hermitian=True)
    return covariance / (geometric_mean(np.diag(covariance)) if scale else 1)


def autoregression(size: int, rho: float, stationary: bool) -> np.ndarray:
    """The covariance of x[t] = ρ·x[t − 1] + z[t], from its innovations."""
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    loading = np.tril(float(rho) ** abs(lags))
    loading[:, 0] /= np.sqrt(1 - rho**2) if stationary else 1
    return loading @ loading.T


def column_covariances(term: Any, neighbours: np.ndarray, theta: float) -> list[np.ndarray]:
    """The covariance of a column of Φ.

    BYM has two kinds of column. For time, only the size of `neighbours` matters.
    """
    size, degree = len(neighbours), neighbours.sum(axis=1)
    eye = np.eye(size)
    covariances = {
        "iid": lambda: [eye],
        "icar": lambda: [intrinsic(neighbours, term.scale)],
        "pcar": lambda: [np.linalg.inv(np.diag(row_sums(neighbours)) - theta * neighbours)],
        "lcar": lambda: [np.linalg.inv(theta * (np.diag(degree) - neighbours) + (1 - theta) * eye)],
        "bym": lambda: [intrinsic(neighbours, term.scale), eye],
        "bym2": lambda: [theta * intrinsic(neighbours, True) + (1 - theta) * eye],
        "rw1": lambda: [walk(size, 1, term.scale)],
        "rw2": lambda: [walk(size, 2, term.scale)],
        "ar1": lambda: [autoregression(size, theta, term.stationary)],
    }[term.kind]()
    return [
        centring(size) @ each @ centring(size) if getattr(term, "centre", True) else each
        for each in covariances
    ]


def main_effect_covariance(
    term: Any, neighbours: np.ndarray, ms: list[np.ndarray], thetas: np.ndarray
) -> np.ndarray:
    """The covariance of Φ M, flattened by rows."""
    return sum(
        np.kron(column_covariances(term, neighbours, theta)[half], np.outer(row, row))
        for half, m in enumerate(ms)
        for row, theta in zip(m, thetas, strict=True)
    )


def entry_sds(effects: Any, sigmas: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The standard deviation of each entry of M, from its one σ, or one for each row or column."""
    is_by_row = getattr(effects, "scales", None) == "row"
    return np.broadcast_to(np.reshape(sigmas, (-1, 1) if is_by_row else (1, -1)), shape)


def restricted_coefficients(eta: np.ndarray, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Model 3 of Adin et al. (2020) in one outcome, for η (n, draws) and covariates x (n, P).

    With L an orthonormal basis of what is orthogonal to W^½ X, the terms u are replaced by
    W^−½ L Lᵀ W^½ u. That is the same function of η, and the coefficients explain the rest exactly.
    """
    design, root = np.column_stack([np.ones(len(x)), x]), np.sqrt(weights)[:, None]
    basis = linalg.null_space((root * design).T)
    fixed_part = eta - basis @ (basis.T @ (root * eta)) / root
    coefficients = np.linalg.lstsq(design, fixed_part)[0]
    np.testing.assert_allclose(design @ coefficients, fixed_part, atol=1e-8)
    return coefficients[1:]


def interaction_covariance(
    model: Any, neighbours: np.ndarray, n_periods: int, rho: float | None = None
) -> np.ndarray:
    """The covariance of one outcome's Δ at σ = 1, flattened by areas."""
    term, size = model.interaction, len(neighbours)
    time = np.arange(n_periods) - (n_periods - 1) / 2
    order = 2 if model.temporal and model.temporal.kind == "rw2" else 1
    if term.time:
        series = autoregression(n_periods, rho, term.time.stationary)
        if term.type == "IV":
            return np.kron(intrinsic(neighbours, term.scale), series)
        return (
            centring(size * n_periods) @ np.kron(np.eye(size), series) @ centring(size * n_periods)
        )
    return {
        "linear": lambda: np.kron(centring(size), np.outer(time, time)),
        "I": lambda: centring(size * n_periods),
        "II": lambda: np.kron(np.eye(size), walk(n_periods, order, term.scale)),
        "III": lambda: np.kron(intrinsic(neighbours, term.scale), np.eye(n_periods)),
        "IV": lambda: np.kron(
            intrinsic(neighbours, term.scale), walk(n_periods, order, term.scale)
        ),
    }[term.type]()


class MixingPrior:
    """The prior of ρ, λ or φ, with a distribution function for each kind."""

    def __init__(self, term: Any, neighbours: np.ndarray) -> None:
        degree = row_sums(neighbours)
        ratios = np.linalg.eigvalsh(neighbours / np.sqrt(np.outer(degree, degree)))
        lower, prior = 1 / ratios[0] if term.kind == "pcar" else 0, term.mixing
        if prior is None and term.kind != "bym2":
            self.lower, self.cdf = lower, stats.uniform(lower, 1 - lower).cdf
        elif hasattr(prior, "distribution"):
            self.lower, self.cdf = 0, distribution(prior).cdf
        else:
            laplacian = np.linalg.eigvalsh(np.diag(neighbours.sum(axis=1)) - neighbours)[1:].clip(0)
            scaled = np.linalg.eigvalsh(intrinsic(neighbours, True))[1:]
            variance = {
                "pcar": lambda theta: 1 / (1 - theta * ratios[:-1]),
                "lcar": lambda theta: 1 / (1 + theta * (laplacian - 1)),
                "bym2": lambda theta: 1 + theta * (scaled - 1),
            }[term.kind]

            @cache
            def distance(theta: float) -> float:
                r = variance(min(theta, 1 - 1e-14))
                return np.sqrt(max(np.sum(r - 1 - np.log(r)), 0))

            def cdf(theta: float, rate: float) -> float:
                return np.expm1(-rate * distance(theta)) / np.expm1(-rate * distance(1))

            u, alpha = (prior.u, prior.alpha) if prior else (0.5, 2 / 3)
            rate = (
                1e-9
                if cdf(u, 1e-9) > alpha
                else optimize.brentq(lambda r: cdf(u, r) - alpha, 1e-9, 1e3)
            )
            self.lower, self.cdf = 0, lambda theta: cdf(theta, rate)

    def log_density(self, theta: float) -> float:
        """By differencing the distribution function."""
        return np.log((self.cdf(theta + 1e-6) - self.cdf(theta - 1e-6)) / 2e-6)

    def draw(self, rng: np.random.Generator) -> float:
        """By inverting it."""
        chance = rng.uniform()
        return optimize.brentq(lambda theta: self.cdf(theta) - chance, self.lower, 1)


def normal_log_density(values: np.ndarray, covariance: np.ndarray) -> float:
    """The density of a normal on the subspace that it lives in. Values must lie there."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > 1e-11 * variances.max()
    coordinates = vectors.T @ values.ravel()
    np.testing.assert_allclose(
        coordinates[~kept], 0, atol=1e-8, err_msg="a constraint does not hold"
    )
    return stats.norm.logpdf(coordinates[kept], scale=np.sqrt(variances[kept])).sum()


def normal_draw(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw from a normal whose covariance may be singular."""
    variances, vectors = linalg.eigh(covariance)
    return vectors @ (np.sqrt(variances.clip(0)) * rng.normal(size=len(variances)))


def binomial_log_likelihood(data: Any, chance: np.ndarray) -> np.ndarray:
    """The same as `log_likelihood`, for cases out of trials."""
    return in_ranges(data.lower, data.upper, stats.binom(data.population, chance))


def log_likelihood(
    lower: np.ndarray, upper: np.ndarray, mean: np.ndarray, tau: Any = None
) -> np.ndarray:
    """The log-probability of each count or range, and 0 where it is missing.

    Broadcasts over draws.
    """
    counts = stats.poisson(mean) if tau is None else stats.nbinom(tau, tau / (tau + mean))
    return in_ranges(lower, upper, counts)


def in_ranges(lower: np.ndarray, upper: np.ndarray, counts: Any) -> np.ndarray:
    """The log-probability of each range under a distribution, and 0 where it is missing."""
    steps = range(int(np.nanmax(upper - lower)) + 1)
    terms = [
        np.where(lower + step <= upper, counts.logpmf(np.nan_to_num(lower) + step), -np.inf)
        for step in steps
    ]
    return np.where(np.isnan(lower), 0, special.logsumexp(terms, axis=0))
