"""A family's further parameters: a dispersion, or the probability of a zero or of a record."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.arrays import (
    Tensor,
    broadcast_to,
    complement,
    concatenate,
    dot,
    log,
    static_shape,
)
from mmodels_pymc.graph.distributions import Normal, Scale, Share
from mmodels_pymc.graph.regression import coefficients
from mmodels_pymc.graph.variables import Variables
from mmodels_pymc.model.families.predictors import Dispersion, Probability, SecondPredictor
from mmodels_pymc.model.loading import compact
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.regressors import Regression


def second_predictor(
    variables: Variables, second: SecondPredictor, regression: Regression
) -> Tensor:
    """Its value in each cell, on the scale of its regression."""
    if isinstance(second, Probability):
        cells = _logit(variables, second, regression)
    else:
        assert isinstance(second, Dispersion)
        cells = _log_dispersion(variables, second, regression)
    return broadcast_to(cells, variables.shape(variables.design.axes))


def _log_dispersion(variables: Variables, second: Dispersion, regression: Regression) -> Tensor:
    """log τ = log(τ at the covariates' means) + (x − x̄)ᵀγ."""
    name = second.name
    at_means = variables.sample(name, Scale(second.sigma, second.power))
    if not regression.columns:
        variables.report(name, at_means, (), Role.FAMILY)
        return log(at_means)
    labels = [column.label for column in regression.columns]
    variables.labels |= {f"{name}_slope": labels, f"{name}_covariate": ["intercept", *labels]}
    gamma = coefficients(variables, f"{name}_beta", regression, slice(None), (f"{name}_slope",))
    standardised = gamma * regression.scales
    at_zero = log(at_means) - dot(standardised, regression.means[:, :1])
    table = concatenate([at_zero, gamma])
    variables.report(f"{name}_beta", table, (f"{name}_covariate",), Role.FAMILY)
    cells = log(at_means) + regression.combine(standardised)
    undefined = np.where(regression.defined, 0, np.nan)
    variables.report_cells(second.variable, cells + undefined, variables.design.axes, Role.OTHER)
    return cells


def _logit(variables: Variables, second: Probability, regression: Regression) -> Tensor:
    """logit p = logit(p[j] at the covariates' means) + (x − x̄)ᵀγ + u[i,j]."""
    design, name, each = variables.design, second.name, ("outcome",)
    chance = variables.sample(f"{name}_probability", Share(second.intercept), each)
    variables.report(f"{name}_probability", chance, each, Role.FAMILY)
    cells = design.spread(log(chance) - log(complement(chance)), each)
    undefined = compact(np.where(regression.defined, 0, np.nan)[None])[0]
    if regression.columns:
        variables.labels[f"{name}_covariate"] = [column.label for column in regression.columns]
        dims = (f"{name}_covariate", *each * second.covariates.by_outcome)
        gamma = coefficients(variables, f"{name}_beta", regression, slice(None), dims)
        variables.report(f"{name}_beta", gamma, dims, Role.FAMILY)
        shortened = replace(regression, matrix=compact(regression.matrix))
        cells = cells + shortened.combine(gamma.reshape((-1,)) * regression.scales)
    if second.sigma:
        sigma = variables.sample(f"sigma_{name}", Scale(second.sigma), each)
        variables.report(f"sigma_{name}", sigma, each, Role.FAMILY)
        by_area = variables.sample(f"U_{name}", Normal(sigma[:, None]), (*each, "area"))
        cells = cells + design.spread(by_area, (*each, "area"))
    lengths = zip(design.axes, static_shape(cells), undefined.shape, strict=True)
    axes = [axis for axis, *own in lengths if own != [1, 1] or axis == "outcome"]
    variables.report_cells(second.variable, cells + undefined, axes, Role.FIELD)
    return cells
