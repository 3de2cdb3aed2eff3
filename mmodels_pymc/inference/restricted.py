"""Restricted coefficients (Adin, Goicoa, Hodges, Schnell and Ugarte 2020), from a fit's draws.

In one outcome, write η = Xβ + u, where X holds the intercept and the covariates, and u is the sum
of the terms. The part of u that X explains under the working weights W is moved to β:

    β* = β + (XᵀWX)⁻¹XᵀW u = (XᵀWX)⁻¹XᵀW η.

What is left of u is orthogonal to X, and η has not changed. So no other model need be fitted.
W = (dμ/dη)² / Var y, at the posterior mean of each cell's η, and is the same in every draw.
"""

import numpy as np
import xarray as xr

from mmodels_pymc.draws.lazy import given_by, predictor_sources, read_block
from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.priors.regression import RESTRICTED, names_by_outcome
from mmodels_pymc.model.regressors import projected_on


def with_restricted(posterior: xr.Dataset, design: Design, threads: int) -> xr.Dataset:
    """Return a posterior with β* among its parameters, after β."""
    columns, leading = design.regression.columns, posterior["beta"].shape[:2]
    values = np.array([column.values for column in columns])
    seen = values[:, design.data.in_likelihood]
    means, sds = seen.mean(axis=1), seen.std(axis=1)
    standardised = ((values.T - means) / np.where(sds > 0, sds, 1)).T
    matrix = np.concatenate([np.ones((1, *values.shape[1:])), standardised])
    information, scores = _normal_equations(posterior, design, matrix, threads)

    slopes = np.zeros((len(information), len(columns), scores.shape[-1]))
    for j in range(len(slopes)):
        chosen = projected_on(columns, j)
        own = np.array([any(column is x for x in chosen) for column in columns])
        rows = np.flatnonzero(np.r_[True, own])
        solved = np.linalg.solve(information[j][np.ix_(rows, rows)], scores[j, rows])
        slopes[j, own] = solved[1:] / sds[own, None]
    draws = slopes.T.reshape(*leading, len(columns), -1)[:, :, : posterior.sizes["covariate"]]
    restricted = xr.Variable(("chain", "draw", "covariate", "outcome"), draws)
    if names_by_outcome(design.model.covariates):  # Each column is one outcome's already.
        restricted = restricted.sum("outcome")
    names = posterior.attrs["parameters"].splitlines()
    names.insert(names.index("beta") + 1, RESTRICTED)
    return posterior.assign({RESTRICTED: restricted}).assign_attrs(parameters="\n".join(names))


def _normal_equations(
    posterior: xr.Dataset, design: Design, matrix: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each outcome's XᵀWX, (J, P, P), and XᵀWη, (J, P, samples), for X as (P, *cells)."""
    data, family = design.data, design.model.family
    likelihood, (first, *others) = likelihood_of(family), predictor_sources(family)
    constants = likelihood.constants(data.lower, data.offset, data.variance)
    stored, used = posterior[first].variable, data.in_likelihood

    def of_areas(areas: slice, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a block of areas' part of both sums."""
        place = dict.fromkeys(map(str, stored.dims), slice(None)) | {"area": areas}
        given = given_by(family, {x: read_block(posterior[x].variable, place) for x in others})
        eta = likelihood.eta(block.astype(float), given)
        typical = Given(constants.at(areas) | given.map(lambda x: x.mean(axis=(0, 1))))
        with np.errstate(divide="ignore", invalid="ignore"):  # In the cells with no count.
            mean = likelihood.mean(likelihood.stored(eta.mean(axis=(0, 1)), typical), typical)
            slope = likelihood.mean_derivative(mean, typical)
            weight = slope**2 / likelihood.variance(mean, typical)
        information, scores = [], []
        for j in range(used.shape[-1]):
            own = used[areas, ..., j]
            x = matrix[:, areas, ..., j][:, own]
            weighted = x * weight[..., j][own]
            information.append(weighted @ x.T)
            scores.append((eta[..., j][:, :, own] @ weighted.T).reshape(-1, len(x)).T)
        return np.array(information), np.array(scores)

    information, scores = zip(*map_chunks(of_areas, stored, threads), strict=True)
    return np.sum(information, axis=0), np.sum(scores, axis=0)
