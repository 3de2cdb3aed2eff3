"""The coefficients, as ratios and as differences of rates."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.priors.regression import RESTRICTED, names_by_outcome, prior_of
from mmodels_pymc.model.quantities import elements
from mmodels_pymc.model.regressors import Column, columns_of
from mmodels_pymc.model.specification import columns_with_own_slopes
from mmodels_pymc.model.terms.names import slopes_name
from mmodels_pymc.results import terms
from mmodels_pymc.results.families import likelihood, neutral_given
from mmodels_pymc.results.summaries import table_of, variable

STRAIGHT = "straight part of its curve"


def regressors(fit: Result) -> list[Column]:
    """The columns of the design matrix: the covariates', and then any spatial lag's."""
    covariates = fit.model.covariates
    return columns_of(
        covariates, fit.model.spatial_lag, partial(prior_of, covariates), fit.data, []
    )


def _at_counts(fit: Result, column: Column) -> np.ndarray:
    """A column's values in the cells with counts, of its own outcome if it is for one."""
    return column.values[fit.data.in_likelihood & column.cells()]


def _is_indicator(fit: Result, column: Column) -> bool:
    """Whether a column is a covariate's, and holds only zeros and ones."""
    return bool(column.covariate and np.isin(_at_counts(fit, column), (0, 1)).all())


def covariate_names(fit: Result) -> list[str]:
    """The covariate that each element of `beta` belongs to, in lower case."""
    if (beta := posterior_of(fit).get("beta")) is None:
        return []
    columns, sets = regressors(fit)[: beta.sizes["covariate"]], beta.sizes.get("outcome", 1)
    return [str(column.covariate).casefold() for column in columns for _ in range(sets)]


def parts(fit: Result) -> list[str]:
    """Return a qualifier for each element of `beta`, such as "on average", or "".

    It says which part of the covariate's effect the coefficient is, where that is not the whole.
    """
    found = {
        name.casefold(): f"apart from the {each.name} probability"
        for each in terms.probabilities(fit)
        for name in each.covariates.names
    }
    linear = [term.linear for term in terms.with_design_matrix(fit).values() if term.linear]
    found |= {part.column.casefold(): "on average" for part in linear}
    found |= {name.casefold(): "averaged over the outcomes" for name in own_slopes(fit)}
    found |= {part.column.casefold(): STRAIGHT for part in linear if part.at is not None}
    return [found.get(name, "") for name in covariate_names(fit)]


def own_slopes(fit: Result) -> dict[str, xr.DataArray]:
    """The draws (chain, draw, J) of the slope of each covariate with a slope for each outcome.

    A fit in format 2 has none.
    """
    names = {name: slopes_name(name) for name in columns_with_own_slopes(fit.model)}
    return {name: posterior_of(fit)[own] for name, own in names.items() if own in posterior_of(fit)}


def of_column(fit: Result, name: str) -> np.ndarray:
    """The draws of a numeric covariate's coefficient in each outcome, (chain, draw, J)."""
    for covariate, slopes in own_slopes(fit).items():
        if covariate.casefold() == name.casefold():
            return slopes.to_numpy().astype(float)
    beta, outcomes = posterior_of(fit)["beta"].to_numpy(), np.arange(len(fit.data.outcomes))
    total = np.zeros((*beta.shape[:2], len(outcomes)))
    for n, column in enumerate(regressors(fit)[: beta.shape[2]]):
        if str(column.covariate).casefold() == name.casefold():
            total += np.atleast_3d(beta[:, :, n]) * [column.outcome in (None, j) for j in outcomes]
    return total


def _coefficients(fit: Result) -> list[xr.DataArray]:
    """The draws of `beta` and of `spatial_lag`, if present. Refuse a model that has neither."""
    names = [name for name in ("beta", "spatial_lag") if name in posterior_of(fit)]
    return [variable(fit, name, "covariates") for name in names or ["beta"]]


def natural_steps(fit: Result) -> np.ndarray:
    """The sd over the counts of the covariate in each row of `table`, or NaN for an indicator."""
    steps = [np.nan if _is_indicator(fit, x) else _at_counts(fit, x).std() for x in regressors(fit)]
    found = np.repeat(steps, len(fit.data.outcomes) if fit.model.covariates.by_outcome else 1)
    for x in _restricted(fit):
        found = np.r_[found, np.repeat(steps[: x.sizes["covariate"]], x.sizes.get("outcome", 1))]
    return found


def _restricted(fit: Result) -> list[xr.DataArray]:
    """The draws of the restricted coefficients, if the model asks for them."""
    return [posterior_of(fit)[RESTRICTED]] if fit.model.covariates.restricted else []


def table(fit: Result, interval: float, steps: np.ndarray | None = None) -> pd.DataFrame:
    """Tabulate exp(β·step), or β·step under the identity link. Restricted ones come last."""
    variables = *_coefficients(fit), *_restricted(fit)
    names, betas = zip(*(pair for x in variables for pair in elements(x)), strict=True)
    effects = np.array(betas, dtype=float) if steps is None else betas * steps[:, None, None]
    with np.errstate(over="ignore", invalid="ignore"):
        effects = effects if likelihood(fit).is_additive else np.exp(effects)
        return table_of(zip(names, effects, strict=True), interval)


def rate_ratios(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate exp(β) for each coefficient. Refuse a fit with the identity link."""
    if likelihood(fit).is_additive:
        raise InputError(
            "Under the identity link a coefficient adds to the value, so there are no rate ratios. "
            "Read summary() or marginal_effects()."
        )
    return table(fit, interval)


def marginal_effects(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate β·d(rate)/dη at the covariates' means, averaged over the ages by population.

    The effect of an indicator is the rate in its category less that in the reference category.
    """
    data, family = fit.data, likelihood(fit)
    coefficients, log_risk = _coefficients(fit), posterior_of(fit)[f"{family.variable}_at_means"]
    eta = log_risk.copy(data=family.eta(log_risk.to_numpy(), neutral_given(fit)))
    known = data.in_likelihood
    if data.population is not None:
        known = known & (data.population > 0)

    def totals(cells: np.ndarray) -> xr.DataArray:
        """Sum an array over the usable cells with counts, by outcome and any age group."""
        kept = ["age", "outcome"] if data.ages else ["outcome"]
        return xr.DataArray(np.sum(cells, other_axes(data, *kept), where=known), dims=kept)

    weights = totals(data.offset)
    people = weights if data.population is None else totals(data.population)
    if data.ages:
        eta, people = eta + _by_age(fit), people.sum("age")
    risk = _risk(fit, eta)
    slope = risk.copy(data=family.mean_derivative(risk.to_numpy(), neutral_given(fit)))
    rows: list[tuple[str, np.ndarray]] = []
    for beta in coefficients:
        changes = _changes(fit, beta, eta, slope) if "covariate" in beta.dims else slope * beta
        effect = changes * weights / people
        if data.ages:
            effect = effect.sum("age", skipna=False)
        rows += elements(_in_own_outcomes(fit, effect.transpose(*beta.dims, ...).rename(beta.name)))
    return table_of(rows, interval)


def _by_age(fit: Result) -> xr.DataArray:
    """Draws of the sum of the terms in η that vary with age and no other axis but the outcome."""
    total = xr.DataArray(np.zeros(len(fit.data.ages)), dims="age")
    mapped, shape = terms.with_design_matrix(fit), (1, 1, 1, len(fit.data.ages), 1)
    for name, own in terms.variables(fit).items():
        draws = posterior_of(fit)[own]
        if name not in mapped:
            if terms.axes(fit, name) == ("age",):
                total = total + draws
        elif (
            not mapped[name].linear and (x := mapped[name].design_matrix) and x.index.shape == shape
        ):
            levels = xr.DataArray(x.index.ravel(), dims="age")
            total = total + draws.isel({draws.dims[2]: levels}, drop=True)
    return total


def _risk(fit: Result, eta: xr.DataArray) -> xr.DataArray:
    """The risk at η, with the family's other parameters at 0 on the scale of their links.

    Those parameters only scale the risk, and cancel between `Likelihood.eta` and this function.
    """
    family = likelihood(fit)
    return eta.copy(data=family.risk(family.stored(eta.to_numpy(), neutral_given(fit))))


def _in_own_outcomes(fit: Result, effect: xr.DataArray) -> xr.DataArray:
    """Where each outcome has its own covariates, keep a column's effect on that outcome alone."""
    if "covariate" not in effect.dims or not names_by_outcome(fit.model.covariates):
        return effect
    outcomes = [column.outcome for column in regressors(fit)[: effect.sizes["covariate"]]]
    return effect.isel(outcome=xr.DataArray(outcomes, dims="covariate"))


def _changes(
    fit: Result, beta: xr.DataArray, eta: xr.DataArray, slope: xr.DataArray
) -> xr.DataArray:
    """Return draws of each covariate column's marginal effect on the risk at η.

    That is β·`slope`, where `slope` is d(risk)/dη. For an indicator it is the risk in its category
    less that in the reference category.
    """
    columns = regressors(fit)[: beta.sizes["covariate"]]
    for name, slopes in own_slopes(fit).items():
        beta = beta.where(beta["covariate"] != name, slopes)
    used, cells = fit.data.in_likelihood, other_axes(fit.data, "outcome")
    means = [np.mean(column.values, cells, where=used) for column in columns]
    parts = beta * xr.DataArray(means, dims=("covariate", "outcome"))
    changes = []
    for n, column in enumerate(columns):
        change = beta.isel(covariate=[n])
        if _is_indicator(fit, column):
            siblings = [other.covariate == column.covariate for other in columns]
            reference = eta - parts.isel(covariate=siblings).sum("covariate")
            changes.append(_risk(fit, change + reference) - _risk(fit, reference))
        else:
            changes.append(change * slope)
    return xr.concat(changes, "covariate", data_vars="all")
