"""α + xᵀβ. Coefficients are in the user's units, and the arithmetic is on centred covariates."""

import numpy as np

from mmodels_pymc.arrays import Tensor, concatenate, dot
from mmodels_pymc.graph.distributions import Coefficients
from mmodels_pymc.graph.variables import Dims, Variables
from mmodels_pymc.model.priors.regression import COEFFICIENTS, CONTRASTS, LAG
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.regressors import Regression
from mmodels_pymc.model.terms.names import slopes_name


def covariates(variables: Variables) -> tuple[Tensor, Tensor]:
    """Return (x − x̄)ᵀβ in each cell, and x̄ᵀβ in each outcome."""
    model, regression = variables.design.model, variables.design.regression
    by_outcome = ("outcome",) if model.covariates.by_outcome else ()
    owners = [column.variable for column in regression.columns]
    variables.labels["covariate"] = [x.label for x in regression.columns if x.variable == "beta"]
    dims = {"beta": ("covariate", *by_outcome), CONTRASTS: ("contrast",), LAG: by_outcome}
    if CONTRASTS in owners:
        variables.labels["contrast"] = range(owners.count(CONTRASTS))
    parts = {}
    for name in (name for name in COEFFICIENTS if name in owners):
        rows = slice(owners.index(name), owners.index(name) + owners.count(name))
        parts[name] = coefficients(variables, name, regression, rows, dims[name])
        role = Role.OTHER if name == CONTRASTS else Role.COEFFICIENT
        variables.report(name, parts[name], dims[name], role)
    if CONTRASTS in parts:
        _report_slopes(variables, parts["beta"], parts[CONTRASTS])
    standardised = concatenate([part.reshape((-1,)) for part in parts.values()]) * regression.scales
    return regression.combine(standardised), dot(standardised, regression.means)


def _report_slopes(variables: Variables, beta: Tensor, contrasts: Tensor) -> None:
    """Report each outcome's own slope in a covariate: β + Σₖ contrast[k]·departures[k,j]."""
    design = variables.design
    columns = [column for column in design.regression.columns if column.variable == CONTRASTS]
    departures = np.array([column.departures for column in columns])[:, design.order]
    for label in dict.fromkeys(column.label for column in columns):
        own = departures * [[column.label == label] for column in columns]
        slopes = beta[variables.labels["covariate"].index(label)] + dot(contrasts, own)
        variables.report(slopes_name(label), slopes, ("outcome",), Role.COEFFICIENT)


def intercept(variables: Variables, centring: Tensor) -> tuple[Tensor, Tensor]:
    """Return α, which is the value at covariates of zero, and α + x̄ᵀβ as cells."""
    design, prior = variables.design, variables.design.intercept_prior
    dims = () if design.shared_intercept else ("outcome",)
    shift = None
    if prior.on and design.regression.columns:
        shift = centring if dims else centring[0]
    alpha = variables.sample(
        "intercept", Coefficients([prior], np.ones(variables.shape(dims)), shift), dims
    )
    return alpha, design.spread(alpha + centring + np.zeros(design.size("outcome")), ["outcome"])


def coefficients(
    variables: Variables, name: str, regression: Regression, rows: slice, dims: Dims
) -> Tensor:
    """Return the coefficients of some of a regression's columns, in the user's units."""
    priors = [column.prior for column in regression.columns[rows]]
    scales = regression.scales.reshape(-1, regression.sets)[rows]
    units = np.where([[bool(prior.on)] for prior in priors], scales, 1.0)
    return variables.sample(name, Coefficients(priors, units.reshape(variables.shape(dims))), dims)
