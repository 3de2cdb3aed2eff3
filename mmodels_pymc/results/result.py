"""Everything that a fit consists of, and how it is made."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc import caches
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.laplace.limits import refuse_unsuited
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.results.criteria import Criteria, assess
from mmodels_pymc.sampling.diagnostics import Diagnostics
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.sampling.storage import refuse_if_too_large

_LIBRARIES = (
    "mmodels_pymc",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
)


@dataclass(frozen=True, eq=False, repr=False)
class Result[M: Specification]:
    """The contents of a fit. `Fit` documents them."""

    model: M
    data: Data
    tree: xr.DataTree
    criteria: Criteria
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    seed: int
    seconds: dict[str, float]
    versions: dict[str, str]

    def __post_init__(self) -> None:
        if not self.data._is_frozen:
            vars(self)["data"] = self.data._snapshot()._freeze()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.data._freeze()

    @cached_property
    def _posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """Summaries that took a pass over all the draws."""
        return {}

    def _once[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Make a summary the first time that its key is asked for, and keep it."""
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]


def fit_model[R: Result](
    cls: type[R], model: Specification, data: Data, notes: list[str], settings: Settings
) -> R:
    """Fit a resolved model. Every refusal comes before PyMC is imported."""
    start, data = time.perf_counter(), data._snapshot()
    # Counting the cores reads several files, and the sampler asks for them each time that it polls.
    design, settings = Design(model, data), replace(settings, cores=settings.threads)
    n_columns = len(design.regression.matrix)
    if settings.method == "laplace":
        refuse_unsuited(design)
    refuse_if_too_large(
        data.lower.size, n_columns, settings.chains, settings.draws, settings.threads
    )

    caches.announce()
    # For each optional package that it lacks, this inspects the stack and every module loaded so
    # far. That takes several times as long from within nutpie's import.
    import_module("arviz_base")
    if settings.method == "laplace":
        from mmodels_pymc.laplace.posterior import laplace_posterior

        sampled = laplace_posterior(design, settings)
    else:
        from mmodels_pymc.sampling.posterior import sample_posterior

        sampled = sample_posterior(design, settings)
    criteria, leave_one_out = assess(sampled.pointwise, sampled.scores, model._has_lag)
    cells = sampled.pointwise.cells
    places = zip(data._coords.items(), np.unravel_index(cells, data.shape), strict=True)
    labels = {f"cell_{dim}": ("cell", np.array(own)[place]) for (dim, own), place in places}
    coords = {"cell": cells, **{dim: sampled.posterior[dim] for dim in ("chain", "draw")}}
    groups = {
        "posterior": sampled.posterior,
        "sample_stats": sampled.sample_stats,
        "log_likelihood": xr.Dataset({"observed": sampled.pointwise.draws}, coords),
        "observed_data": xr.Dataset(
            {"observed": ("cell", data.observed.ravel()[cells])}, {"cell": cells, **labels}
        ),
        "constant_data": xr.Dataset(
            {"expected": (list(data._coords), data.expected.copy())}, data._coords
        ),
        "log_prior": sampled.log_prior,
        "leave_one_out": leave_one_out,
    }
    return cls(
        model,
        data._freeze(),
        xr.DataTree.from_dict(groups),
        criteria,
        sampled.diagnostics,
        (*data.notes, *notes, *dict.fromkeys(design.notes), *sampled.notes),
        settings.seed,
        {**sampled.seconds, "total": time.perf_counter() - start},
        {name: version(name) for name in _LIBRARIES},
    )
