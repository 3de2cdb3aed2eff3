"""A family's distributional parameters, such as a dispersion or the probability of a zero."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import Tensor, broadcast_to, concatenate, dot, static_shape
from mmodels_pymc.graph.distributions import Normal, Scale, Share
from mmodels_pymc.graph.regression import coefficients
from mmodels_pymc.graph.variables import Variables
from mmodels_pymc.model.families.predictors import LOGIT, Predictor
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.regressors import Regression
from mmodels_pymc.model.terms.statement import compact


def level_prior(predictor: Predictor) -> Scale | Share:
    """The distribution of a parameter's value at the covariates' means."""
    if predictor.link != LOGIT:
        return Scale(predictor.prior, predictor.power)
    assert isinstance(predictor.prior, Prior)
    return Share(predictor.prior)


def linear_predictor(variables: Variables, predictor: Predictor, regression: Regression) -> Tensor:
    """g(ψ) = g(ψ̄) + (x − x̄)ᵀγ + u[i,j] in each cell, for a parameter ψ with the link g."""
    design, name = variables.design, predictor.name
    dims = () if predictor.shared else ("outcome",)
    level = variables.sample(predictor.level_name, level_prior(predictor), dims)
    if not (predictor.shared and regression.columns):  # If so, the table of γ has the level.
        variables.report(predictor.level_name, level, dims, Role.FAMILY)
    cells = predictor.link.function(level)
    cells = cells if predictor.shared else design.spread(cells, dims)
    if regression.columns:
        cells = cells + _regression(variables, predictor, regression, cells)
    if predictor.area_sigma:
        sigma = variables.sample(f"sigma_{name}", Scale(predictor.area_sigma), dims)
        variables.report(f"sigma_{name}", sigma, dims, Role.FAMILY)
        by_area = variables.sample(f"U_{name}", Normal(sigma[:, None]), (*dims, "area"))
        cells = cells + design.spread(by_area, (*dims, "area"))
    undefined = np.where(regression.defined, 0, np.nan)
    if not (predictor.shared or predictor.is_constant):
        undefined = compact(undefined[None])[0]
        lengths = zip(design.axes, static_shape(cells), undefined.shape, strict=True)
        axes = [axis for axis, *own in lengths if own != [1, 1] or axis == "outcome"]
        variables.report_cells(predictor.variable, cells + undefined, axes, Role.FIELD)
    elif regression.columns:
        variables.report_cells(predictor.variable, cells + undefined, design.axes, Role.OTHER)
    return broadcast_to(cells, variables.shape(design.axes))


def _regression(
    variables: Variables, predictor: Predictor, regression: Regression, level: Tensor
) -> Tensor:
    """(x − x̄)ᵀγ in each cell. The table of a shared γ begins with its intercept g(ψ̄) − x̄ᵀγ."""
    name, labels = f"{predictor.name}_beta", [column.label for column in regression.columns]
    rows = f"{predictor.name}_covariate"
    if predictor.shared:
        slopes = f"{predictor.name}_slope"
        variables.labels |= {slopes: labels, rows: ["intercept", *labels]}
        gamma = coefficients(variables, name, regression, slice(None), (slopes,))
        intercept = level - dot(gamma * regression.scales, regression.means[:, :1])
        variables.report(name, concatenate([intercept, gamma]), (rows,), Role.FAMILY)
    else:
        variables.labels[rows] = labels
        dims = (rows, "outcome") if predictor.covariates.by_outcome else (rows,)
        gamma = coefficients(variables, name, regression, slice(None), dims)
        variables.report(name, gamma, dims, Role.FAMILY)
        regression = replace(regression, matrix=compact(regression.matrix))
    return regression.combine(gamma.reshape((-1,)) * regression.scales)
