"""Everything that a fit consists of."""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Concatenate

import pandas as pd
import xarray as xr

from mmodels_pymc.data.grid import Grid, freeze, is_frozen, snapshot
from mmodels_pymc.inference.criteria import Criteria
from mmodels_pymc.inference.diagnostics import Diagnostics
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.specification import Specification

FIRST_RELEASE = "first_release"  # An attribute of the posterior, which saving keeps.


@dataclass(frozen=True, eq=False, repr=False)
class Result[M: Specification]:
    """A fit without its methods: the model, the data, the draws, and facts about the run."""

    model: M
    data: Grid
    tree: xr.DataTree
    criteria: Criteria
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    seed: int
    seconds: dict[str, float]
    versions: dict[str, str]

    def __post_init__(self) -> None:
        if not is_frozen(self.data):
            vars(self)["data"] = freeze(snapshot(self.data))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        freeze(self.data)

    @cached_property
    def _posterior(self) -> xr.Dataset:
        """The posterior group of the tree, as a dataset."""
        return self.tree["posterior"].to_dataset()

    @cached_property
    def _memo(self) -> dict[Hashable, Any]:
        """Summaries that took a pass over all the draws."""
        return {}


def posterior_of(fit: Result) -> xr.Dataset:
    """The posterior group of a fit's tree."""
    return fit._posterior


def stored_draws(fit: Result) -> xr.DataArray:
    """The draws that give each cell's risk by `Likelihood.risk`. For counts, the log-risks."""
    return fit._posterior[likelihood_of(fit.model.family).variable]


def n_draws(fit: Result) -> int:
    """The number of posterior draws, in all the chains together."""
    return fit._posterior.sizes["chain"] * fit._posterior.sizes["draw"]


def thinning(fit: Result, wanted: int) -> slice:
    """The slice of each chain that keeps evenly spaced draws, about `wanted` or more in all."""
    return slice(None, None, max(1, n_draws(fit) // wanted))


def is_from_first_release(fit: Result) -> bool:
    """Whether release 0.1.0 made the fit. Its tables then keep their rows and random streams."""
    return FIRST_RELEASE in fit.tree["posterior"].attrs


def cached[T](fit: Result, key: Hashable, make: Callable[[], T]) -> T:
    """Return the summary that a fit keeps under a key, calling `make` if it has none yet."""
    if key not in fit._memo:
        fit._memo[key] = make()
    return fit._memo[key]


def once_per_fit[**P, T](
    function: Callable[Concatenate[Result, P], T],
) -> Callable[Concatenate[Result, P], T]:
    """Cache a function's results on the fit that is its first argument. Tables are copied out."""

    @wraps(function)
    def wrapper(fit: Result, /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Return the function's cached result for this fit and these arguments, or compute it."""
        key = wrapper, args, *kwargs.items()
        found = cached(fit, key, lambda: function(fit, *args, **kwargs))
        return copy(found) if isinstance(found, pd.DataFrame | dict) else found

    return wrapper
