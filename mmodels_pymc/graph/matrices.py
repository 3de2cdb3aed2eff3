"""Priors on M that are stated through the covariance Σ = MᵀM.

Every rotation of M is then equally likely. The matrices with a given Σ have a volume proportional
to 1/|M|, so the density of M is that of Σ times |M|.
"""

import numpy as np
import pytensor.tensor as pt

from mmodels_pymc.arrays import Tensor, dot, is_symbolic, sqrt
from mmodels_pymc.graph.distributions import Distribution, Normal, Scale, Shape
from mmodels_pymc.graph.ops import gaussian_modes
from mmodels_pymc.graph.variables import Dims, Variables
from mmodels_pymc.model.priors.effects import Scales, Shrunk, Wishart, wishart_scale
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.terms.names import Name, named


def inverse_root(matrix: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return L⁻ᵀ and log|L|, for the Cholesky factor L of a positive-definite matrix."""
    if not is_symbolic(matrix):
        root = np.linalg.cholesky(matrix)
        return np.linalg.inv(root).T, np.log(np.diag(root)).sum()
    inverse, log_scale = gaussian_modes(
        matrix[:, :, None] * np.ones(size), np.zeros((size, size)), np.eye(size)
    )
    return inverse, -log_scale.sum() / size


def inverse_of(m: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return (MᵀM)⁻¹Mᵀ and log|MᵀM|/2 for an M of `size` columns: if square, M⁻¹ and log|M|."""
    root, log_det = inverse_root(pt.dot(m.T, m), size)
    return pt.dot(pt.dot(root, root.T), m.T), log_det


def _any_root(covariance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an M with MᵀM = covariance, uniformly over its rotations."""
    from scipy.stats import ortho_group

    size = len(covariance)
    rotation = ortho_group.rvs(size, random_state=rng) if size > 1 else np.eye(1)
    return rotation @ np.linalg.cholesky(covariance).T


class WishartRoot(Distribution):
    """The prior on M under which Σ = MᵀM, or its inverse, is Wishart."""

    elementwise = False

    def __init__(self, prior: Wishart, order: np.ndarray) -> None:
        self.inverse, self.df = prior.inverse, prior.df or len(order)
        self.scale = wishart_scale(prior, order)
        self.label = "Root of inverse Wishart" if prior.inverse else "Root of Wishart"

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return (df − J)·log|M| − tr(S⁻¹Σ)/2, or −(df + J)·log|M| − tr(S⁻¹Σ⁻¹)/2 if inverse."""
        size, covariance = len(self.scale), pt.dot(value.T, value)
        root, log_det = inverse_root(covariance, size)
        subject = pt.dot(root, root.T) if self.inverse else covariance
        power = -(self.df + size) if self.inverse else self.df - size
        return power * log_det - pt.sum(np.linalg.inv(self.scale) * subject) / 2

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw Σ, and then an M with MᵀM = Σ."""
        from scipy.stats import wishart

        matrix = np.atleast_2d(wishart.rvs(self.df, self.scale, random_state=rng))
        return _any_root(np.linalg.inv(matrix) if self.inverse else matrix, rng)

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """Return the M of independent outcomes, each with a standard deviation of 0.3."""
        return 0.3 * np.eye(shape[0])


class ScalesRoot(Distribution):
    """The prior on M under which each standard deviation has a prior, and cor(MᵀM) is uniform."""

    elementwise = False

    def __init__(self, prior: Scales) -> None:
        self.scale = Scale(prior.sigma)
        self.label, self.proper = f"{self.scale.label} scales, LKJ(1)", self.scale.proper

    def log_density(self, value: Tensor, *parameters: Tensor) -> Tensor:
        """Return log|M| + Σⱼ (log p(σⱼ) − J·log σⱼ), where σⱼ is the length of column j of M."""
        size, sd = value.type.shape[0], pt.sqrt((value**2).sum(axis=0))
        _, log_det = inverse_root(pt.dot(value.T, value), size)
        return (self.scale.log_density(sd) - size * pt.log(sd)).sum() + log_det

    def draw(self, rng: np.random.Generator, shape: Shape, *parameters: np.ndarray) -> np.ndarray:
        """Draw uniform correlations and the standard deviations, and then an M that has them."""
        vectors = rng.normal(size=(shape[0] + 1, shape[0]))  # Their correlation matrix is uniform.
        vectors /= np.linalg.norm(vectors, axis=0)
        return _any_root(vectors.T @ vectors, rng) * self.scale.draw(rng, shape[:1])

    def start(self, shape: Shape, *parameters: Tensor) -> Tensor:
        """Return the M of independent outcomes, with the standard deviations' starting values."""
        return np.diag(self.scale.start(shape[:1]))


def shrunk(variables: Variables, name: Name, sigma: Tensor, dims: Dims) -> Tensor:
    """Return an M, with the dimensions `dims`, under which all correlations may be high together.

        λ = τ·u,   u ~ N(0, I),   τ ~ Exponential(1)
        S ~ InverseWishart(2J + 2, I + λλᵀ)
        MᵀM = D·cor(S)·D,   D[j,j] = σ·h[j],   h ~ HalfNormal(1)

    I + λλᵀ is one shared factor with a remainder in each outcome, and at τ = 0 is independence. The
    inverse Wishart spreads the correlations about those of the factor, so that enough counts can
    show any other pattern.
    """
    size, each = variables.design.size("outcome"), ("outcome",)
    sds = sigma * variables.sample(
        named("size_{}", name), Scale(Prior("HalfNormal", sigma=1)), each
    )
    if size == 1:
        return sds[None]
    tau = variables.sample(named("strength_{}", name), Scale(Prior("Exponential", lam=1)))
    loadings = tau * variables.sample(named("loading_{}", name), Normal(), each)
    wishart = WishartRoot(Wishart(Shrunk.degrees_of_freedom(size)), np.arange(size))
    spread = variables.sample(named("spread_{}", name), wishart, dims)
    # The symmetric root of I + λλᵀ.
    factor = np.eye(size) + loadings[:, None] * loadings / (1 + sqrt(1 + (loadings**2).sum()))
    root = dot(inverse_root(dot(spread.T, spread), size)[0].T, factor)
    return root * (sds / sqrt((root**2).sum(axis=0)))
