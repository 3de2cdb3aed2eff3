"""Everything that a fit consists of."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from mmodels_pymc.data.grid import Grid, freeze, is_frozen, snapshot
from mmodels_pymc.inference.criteria import Criteria
from mmodels_pymc.inference.diagnostics import Diagnostics
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.specification import Specification


@dataclass(frozen=True, eq=False, repr=False)
class Result[M: Specification]:
    """The contents of a fit. `Fit` documents them."""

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
        return self.tree["posterior"].to_dataset()

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """Summaries that took a pass over all the draws."""
        return {}


def posterior_of(fit: Result) -> xr.Dataset:
    """The posterior group of a fit's tree."""
    return fit._posterior


def stored_draws(fit: Result) -> xr.DataArray:
    """The draws that give each cell's risk by `Likelihood.risk`. For counts, the log-risks."""
    return fit._posterior[likelihood_of(fit.model.family).variable]


def cached[T](fit: Result, key: Hashable, make: Callable[[], T]) -> T:
    """Make a summary of a fit the first time that its key is asked for, and keep it."""
    if key not in fit._memo:
        fit._memo[key] = make()
    return fit._memo[key]
