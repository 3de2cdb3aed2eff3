"""The coefficients, as ratios and as differences of rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mmodels_pymc.model.quantities import elements
from mmodels_pymc.model.regressors import columns_of
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import table_of, variable


@dataclass(frozen=True)
class _Regressor:
    """A column of the regression, with its spread and each outcome's mean over the counts.

    The indicators of one covariate's categories share its name as their `category`, which is
    None for a column that is not all zeros and ones.
    """

    category: str | None
    sd: float
    means: np.ndarray


def _regressors(fit: Result) -> list[_Regressor]:
    """The covariates' columns, and then any spatial lag."""
    data, covariates, found = fit.data, fit.model.covariates, []
    for column in columns_of(covariates, fit.model.spatial_lag, covariates._prior_of, data, []):
        values, used = column.values, data.in_likelihood
        owners = [name for name in covariates.names if f"{column.label}=".startswith(f"{name}=")]
        is_indicator = np.isin(values[used], (0, 1)).all()
        found.append(
            _Regressor(
                max(owners, key=len, default=None) if is_indicator else None,
                values[used].std(),
                np.sum(values, (0, 1), where=used) / used.sum(axis=(0, 1)),
            )
        )
    return found


def _coefficients(fit: Result) -> list[xr.DataArray]:
    found = [fit._posterior[name] for name in ("beta", "spatial_lag") if name in fit._posterior]
    return found or [variable(fit, "beta", "covariates")]


def natural_steps(fit: Result) -> np.ndarray:
    """A standard deviation of each coefficient's covariate, or NaN for an indicator."""
    steps = [np.nan if column.category else column.sd for column in _regressors(fit)]
    return np.repeat(steps, len(fit.data.outcomes) if fit.model.covariates.by_outcome else 1)


def rate_ratios(fit: Result, interval: float, units: np.ndarray | None = None) -> pd.DataFrame:
    """See `Fit.rate_ratios`. `units` has a step for each coefficient, in place of 1."""
    betas = [pair for beta in _coefficients(fit) for pair in elements(beta)]
    steps = np.ones(len(betas)) if units is None else units
    with np.errstate(over="ignore", invalid="ignore"):
        return table_of(
            ((name, np.exp(x * step)) for (name, x), step in zip(betas, steps, strict=True)),
            interval,
        )


def marginal_effects(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.marginal_effects`."""
    data, coefficients = fit.data, _coefficients(fit)
    family, log_risk = fit.model.family, fit._posterior["log_risk_at_means"]
    eta, per_person = log_risk.copy(data=family._eta(log_risk.to_numpy())), xr.DataArray(1.0)
    slope = log_risk.copy(data=family._mean_derivative(np.exp(log_risk.to_numpy()), np.ones(1)))
    if data.population is not None:
        known = data.in_likelihood & (data.population > 0)
        offset, people = (np.sum(x, (0, 1), where=known) for x in (data.offset, data.population))
        per_person = xr.DataArray(offset / people, dims="outcome")
    effects = (
        (
            per_person
            * (_changes(fit, beta, eta, slope) if "covariate" in beta.dims else slope * beta)
        )
        .transpose(*beta.dims, ...)
        .rename(beta.name)
        for beta in coefficients
    )
    return table_of((pair for effect in effects for pair in elements(effect)), interval)


def _changes(
    fit: Result, beta: xr.DataArray, eta: xr.DataArray, slope: xr.DataArray
) -> xr.DataArray:
    """Each effect on the risk at the means: a derivative, or a category less its reference."""

    def risk(at: xr.DataArray) -> xr.DataArray:
        return at.copy(data=np.exp(fit.model.family._log_risk(at.to_numpy())))

    columns = _regressors(fit)[: beta.sizes["covariate"]]
    parts = beta * xr.DataArray([c.means for c in columns], dims=("covariate", "outcome"))
    changes = []
    for n, column in enumerate(columns):
        change = beta.isel(covariate=[n])
        if column.category:
            siblings = [other.category == column.category for other in columns]
            reference = eta - parts.isel(covariate=siblings).sum("covariate")
            changes.append(risk(change + reference) - risk(reference))
        else:
            changes.append(change * slope)
    return xr.concat(changes, "covariate", data_vars="all")
