"""Shrunk effects: a prior on M under which all the correlations may be high together.

    λ = τ·u,   u ~ N(0, I),   τ ~ Exponential(1)
    S ~ InverseWishart(2J + 2, I + λλᵀ)
    MᵀM = D·cor(S)·D,   D[j,j] = σ·h[j],   h ~ HalfNormal(1)

I + λλᵀ is one shared factor with a remainder in each outcome, and at τ = 0 is independence. The
inverse Wishart spreads the correlations about those of the factor, so that enough counts can show
any other pattern.
"""

import numpy as np

from mmodels_pymc.arrays import Tensor, dot, sqrt
from mmodels_pymc.graph.distributions import Normal, Scale
from mmodels_pymc.graph.matrices import WishartRoot, inverse_root
from mmodels_pymc.graph.variables import Dims, Variables
from mmodels_pymc.model.priors.effects import Shrunk, Wishart
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.terms.names import Name, named

_SIZE, _STRENGTH = Prior("HalfNormal", sigma=1), Prior("Exponential", lam=1)


def shrunk(variables: Variables, name: Name, sigma: Tensor, dims: Dims) -> Tensor:
    """M, with the dimensions `dims`, for outcomes whose standard deviations have the scale σ."""
    size, each = variables.design.size("outcome"), ("outcome",)
    sds = sigma * variables.sample(named("size_{}", name), Scale(_SIZE), each)
    if size == 1:
        return sds[None]
    tau = variables.sample(named("strength_{}", name), Scale(_STRENGTH))
    loadings = tau * variables.sample(named("loading_{}", name), Normal(), each)
    wishart = WishartRoot(Wishart(Shrunk.degrees_of_freedom(size)), np.arange(size))
    spread = variables.sample(named("spread_{}", name), wishart, dims)
    # The symmetric root of I + λλᵀ.
    factor = np.eye(size) + loadings[:, None] * loadings / (1 + sqrt(1 + (loadings**2).sum()))
    root = dot(inverse_root(dot(spread.T, spread), size)[0].T, factor)
    return root * (sds / sqrt((root**2).sum(axis=0)))
