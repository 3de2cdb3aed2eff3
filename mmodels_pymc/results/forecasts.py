"""The next periods, from the draws of a finished fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mmodels_pymc.arguments import whole
from mmodels_pymc.arrays import ratio
from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.covariates import complete
from mmodels_pymc.data.labels import as_label
from mmodels_pymc.data.lags import for_forecast
from mmodels_pymc.data.subsets import in_periods
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import read_block
from mmodels_pymc.errors import InputError, worded
from mmodels_pymc.inference.result import Result, is_from_first_release, posterior_of, stored_draws
from mmodels_pymc.inference.summands import Summands, design_matrices
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.predictors import Predictor
from mmodels_pymc.model.regressors import Regression
from mmodels_pymc.model.specification import refuse_lag_in_forecast, terms_of, without_code
from mmodels_pymc.readers.files import check_cells
from mmodels_pymc.readers.future import extended
from mmodels_pymc.results import cautions, predictive, terms
from mmodels_pymc.results.families import block_of, coefficients_of, likelihood, predictors_of
from mmodels_pymc.results.future_terms import continued_terms
from mmodels_pymc.results.replicates import Replicates, replicate, with_stored_draws
from mmodels_pymc.results.summaries import joined, over_blocks

_REFIT = "Fit the data with empty rows for those periods, and read predictions()."


def ahead(fit: Result, periods: int, future: object) -> Result:
    """Return a result that has only the next periods: their draws of the risks, and `notes`.

    `periods` is their number, and `future` any table of their offsets and covariates.
    """
    number, notes = whole(periods, "periods", least=1), list[str]()
    check_cells(fit.data.lower[:, 0].size * number, f"{number:,} further periods")
    design = _design(fit, number, future, notes)
    posterior, later = posterior_of(fit).variables, slice(-number, None)
    sources = {str(x): posterior[x] for x in posterior} | continued_terms(fit, design, number)
    extra = {
        name: x.isel(time=later, missing_dims="ignore")
        for name, x in design_matrices(design).items()
    }
    # A fit in format 2 has no contrasts between slopes.
    owners = [column.variable for column in design.regression.columns]
    coefficients = [name for name in dict.fromkeys(owners) if name in posterior]
    if owners:
        extra["regressors"] = extra["regressors"][np.isin(owners, coefficients)]
    summands = Summands(sources, extra, ["intercept", *terms.variables(fit).values()], coefficients)

    data, family = in_periods(design.data, later), likelihood(fit)
    dims, store = (*block_of(fit),), storage.allocate((*stored_draws(fit).shape[:2], *data.shape))
    predictors = {
        each.variable: _future_predictor(fit, each, regression, number)
        for each, regression in design.predictors
    }
    view = with_stored_draws(fit, data, xr.Variable(dims, store), **predictors)
    defined = design.restore(design.margin(design.defined, dims[2:]), dims[2:])[:, later] > 0

    def fill(areas: slice, block: np.ndarray) -> None:
        """Write the future log-risks of some areas to the store. `block` gives only their shape."""
        eta = summands.total(block_of(fit, areas))
        others = predictors_of(view, areas)
        if (sd := family.noise_sd(others)) is not None:
            eta = eta + sd * np.random.default_rng([fit.seed, areas.start]).normal(size=block.shape)
        log_risk = np.where(defined[areas], family.stored(eta, others), np.nan)
        storage.write(store[:, :, areas], log_risk)

    over_blocks(fill, stored_draws(view))
    return replace(view, notes=tuple(map(worded, notes)))


def cautioned(fit: Result, periods: int, future: object) -> Result:
    """Return the forecast of `ahead`, and issue its notes and cautions as warnings."""
    view = ahead(fit, periods, future)
    cautions.tell(
        *view.notes, cautions.long_tailed_risks(view), *cautions.cautions(fit, "forecast")
    )
    return view


def _design(fit: Result, number: int, future: object, notes: list[str]) -> Design:
    """Return the model on the data with further periods, or refuse if its terms cannot go on."""
    refuse_lag_in_forecast(fit.model)
    for name, entry in terms_of(fit.model).items():
        if entry.is_code and "time" in terms.axes(fit, name):
            raise InputError(f"Only its code says how the term {name!r} goes on in time. {_REFIT}")
    model = without_code(fit.model)
    longer = extended(fit.data, number, future, notes)
    for entry in (entry for entry in terms_of(model).values() if entry.lags):
        longer = for_forecast(fit.data, longer, entry.lagged, entry.lags, notes)
    before = Design(model, fit.data, sort=False)
    if is_from_first_release(fit) and before.size("time") < len(fit.data.periods):
        raise InputError(
            "Version 0.1.0 spread its terms over the empty periods too, so these draws cannot go "
            "on as a new fit's would. Read predictions(), or fit again."
        )
    for term in before.terms:
        if any("time" in layer.factors and not layer.scale for layer in term.layers):
            raise InputError(
                f"Under RW2, {term.name} leaves each period a slope with a flat prior, so it has "
                "no forecast. Use 'rw1'."
            )
    for name in terms.categorical_columns(fit):
        old, new = (set(complete(data, name)[data.has_row]) for data in (fit.data, longer))
        if new - old:
            raise InputError(
                f"The fit knows nothing of the future's {name}={as_label(min(new - old))}. {_REFIT}"
            )
    design, past = Design(model, longer, sort=False), len(fit.data.periods)
    for was, now in zip(before.terms, design.terms, strict=True):
        if not (was.design_matrix and now.design_matrix):
            continue
        if (was.design_matrix.index != now.design_matrix.index[:, :, :past]).any():
            raise InputError(
                f"The periods after {fit.data.periods[-1]} have no known place in the cycle. List "
                "them in the column 'time' of the future."
            )
    return design


def _future_predictor(
    fit: Result, predictor: Predictor, regression: Regression, number: int
) -> xr.Variable:
    """Return the draws of a family's parameter in the next periods, on the scale of its link.

    They are its past draws less their regression, plus the regression on the new covariates.
    """
    variable, dims = posterior_of(fit).variables[predictor.variable], stored_draws(fit).dims
    if not regression.columns:
        return variable
    columns = np.array([column.values for column in regression.columns], dtype=float)
    regressors = xr.Variable(("regressor", *dims[2:]), columns)
    # The table of a dispersion begins with its intercept.
    beta = coefficients_of(fit, predictor)[:, :, -len(columns) :]
    line = Summands({"beta": beta}, {"regressors": regressors}, [], ["beta"])
    shape = *variable.shape[:2], len(fit.data.areas), number, *fit.data.shape[2:]
    store, past = storage.allocate(shape), len(fit.data.periods)

    def fill(areas: slice, _: np.ndarray) -> None:
        """Write the parameter's future draws in some areas to the store."""
        place = block_of(fit, areas)
        before, after = np.split(line.regression(place), [past], axis=3)
        rest = np.fmax.reduce(read_block(variable, place) - before, axis=3, keepdims=True)
        storage.write(store[:, :, areas], rest + after)

    storage.map_chunks(fill, store, size=storage.CHUNK * number // (past + number) + 1)
    return xr.Variable(dims, store)


def totals(view: Result, interval: float, by_area: bool) -> dict[str, np.ndarray]:
    """Summarise a forecast's counts summed over ages as (I, T, J), or over areas too as (T, J).

    Values are averaged instead, with their offsets as weights. A total of no cells is NaN.
    """
    data, kept = view.data, ["area", "time"] if by_area else ["time"]
    over = other_axes(data, *kept, "outcome")

    def add_up(block: Replicates) -> list[np.ndarray]:
        """Return Σ w·y and Σ w in each draw, over the cells that have a predicted y."""
        weight = data.offset[block.areas][..., None] if data.has_values else 1.0
        weights = np.where(np.isnan(block.counts), 0, weight)
        return [np.nansum(x, axis=over) for x in (weights * block.counts, weights)]

    def summarise(sums: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        pooled = ratio(sums, weights if data.has_values else weights > 0)
        return predictive.of_counts(pooled, interval)

    if by_area:
        return joined(replicate(view, lambda block: summarise(*add_up(block))))
    return summarise(*np.sum(replicate(view, add_up), axis=0))
