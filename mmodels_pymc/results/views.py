"""Other risks than a fit's own, draw by draw: of a recorded case, over all ages, or at one age.

A view is a fit whose posterior has only `log_risk`, so that the summaries of risks work on it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.explore import ratio
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.result import Result
from mmodels_pymc.results.summaries import over_blocks
from mmodels_pymc.sampling import storage
from mmodels_pymc.sampling.derived import laid_out


def second_predictors(
    fit: Result, areas: slice = slice(None), draws: slice = slice(None)
) -> list[np.ndarray]:
    """The family's second predictors, each to broadcast against the same block of `log_risk`."""
    place = dict.fromkeys(map(str, fit._posterior["log_risk"].dims), slice(None))
    place |= {"area": areas, "draw": draws}
    return [
        each.linear(laid_out(fit._posterior.variables[each.variable], place))
        for each in fit.model.family._second_predictors
    ]


def misses_cases(fit: Result) -> bool:
    """Whether the family has cases that are not recorded."""
    family = fit.model.family
    return family._log_recorded(*np.zeros(len(family._second_predictors))) is not None


def require_missed_cases(fit: Result, option: str) -> None:
    """Refuse an option that is for under-reported counts alone."""
    if not misses_cases(fit):
        raise InputError(
            f"{option} is for under-reported counts, and the {fit.model.family.kind} family takes "
            "every case as recorded. Leave it out, or fit with family=UnderReported(...)."
        )


def recorded(fit: Result) -> Result:
    """The risks of a recorded case."""

    def thinned(areas: slice, log_risk: np.ndarray) -> np.ndarray:
        return log_risk + fit.model.family._log_recorded(*second_predictors(fit, areas))

    if not misses_cases(fit):
        return fit
    return fit._once(recorded, lambda: _derived(fit, fit.data, thinned))


def over_ages(fit: Result) -> Result:
    """The cases of all ages, over those that the age groups' own rates would give.

    Where some groups have counts, it is of those alone, as are the view's counts.
    """
    return fit._once(over_ages, lambda: _over_ages(fit)) if fit.data.ages else fit


def _over_ages(fit: Result) -> Result:
    data, counted, offset = fit.data, fit.data.in_likelihood, fit.data.offset
    wanted = (counted | ~counted.any(axis=2, keepdims=True)) & (offset > 0)
    summed = replace(data, expected=offset * data.reference)._over_ages()

    def pool(areas: slice, log_risk: np.ndarray) -> np.ndarray:
        cases = np.sum(offset[areas] * np.exp(log_risk), axis=4, where=wanted[areas])
        return np.log(ratio(cases, summed.expected[areas]))

    return _derived(fit, summed, pool)


def at_age(fit: Result, position: int) -> Result:
    """The risks of one age group."""

    def view() -> Result:
        draws = fit._posterior.variables["log_risk"].isel(age=position)
        return of(fit, fit.data._at_age(position), draws)

    return fit._once((at_age, position), view)


def _derived(
    fit: Result, data: Data, function: Callable[[slice, np.ndarray], np.ndarray]
) -> Result:
    source = fit._posterior["log_risk"]
    store = storage.allocate((*source.shape[:2], *data.shape))

    def fill(areas: slice, log_risk: np.ndarray) -> None:
        storage.write(store[:, :, areas], function(areas, log_risk.astype(float)))

    over_blocks(fill, source)
    return of(fit, data, xr.Variable(("chain", "draw", *data._coords), store))


def of(fit: Result, data: Data, log_risk: xr.Variable, **others: xr.Variable) -> Result:
    """A view with some risks for some data."""
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"log_risk": log_risk, **others})})
    facts = fit.criteria, fit.diagnostics, fit.notes, fit.seed, fit.seconds, fit.versions
    return Result(fit.model, data, tree, *facts)
