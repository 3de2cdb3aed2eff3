"""Fit a model, by NUTS or by the Laplace fit."""

import time
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version

import numpy as np
import xarray as xr

from mmodels_pymc import caches
from mmodels_pymc.data.axes import cell_name, coords_of
from mmodels_pymc.data.grid import Grid, freeze, snapshot
from mmodels_pymc.draws.storage import refuse_if_too_large
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.criteria import assess
from mmodels_pymc.inference.laplace.limits import refuse_unsuited
from mmodels_pymc.inference.result import Result
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.specification import Specification, has_lag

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


def fit_model[R: Result](
    cls: type[R], model: Specification, data: Grid, notes: list[str], settings: Settings
) -> R:
    """Fit a resolved model to the data, and return the draws, criteria and notes as a `cls`.

    Every refusal comes before PyMC is imported.
    """
    if (crossed := np.argwhere(data.lower > data.upper)).size:
        raise InputError(
            f"The count of {cell_name(data, crossed[0])} has `lower` above `upper`. To change "
            "a count, change both."
        )
    start, data = time.perf_counter(), snapshot(data)
    # Counting the cores reads several files, and the sampler asks for them each time that it polls.
    design, settings = Design(model, data), replace(settings, cores=settings.threads)
    n_columns = len(design.regression.matrix)
    if settings.method == "laplace":
        refuse_unsuited(design)
    refuse_if_too_large(
        data.lower.size, n_columns, settings.chains, settings.draws, settings.tune, settings.threads
    )

    caches.announce()
    # For each optional package that it lacks, this inspects the stack and every module loaded so
    # far. That takes several times as long from within nutpie's import.
    import_module("arviz_base")
    if settings.method == "laplace":
        from mmodels_pymc.inference.laplace.posterior import laplace_posterior

        sampled = laplace_posterior(design, settings)
    else:
        from mmodels_pymc.inference.nuts.posterior import sample_posterior

        sampled = sample_posterior(design, settings)
    criteria, leave_one_out = assess(sampled.pointwise, sampled.scores, has_lag(model))
    cells = sampled.pointwise.cells
    places = zip(coords_of(data).items(), np.unravel_index(cells, data.shape), strict=True)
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
            {"expected": (list(coords_of(data)), data.expected.copy())}, coords_of(data)
        ),
        "log_prior": sampled.log_prior,
        "leave_one_out": leave_one_out,
    }
    return cls(
        model,
        freeze(data),
        xr.DataTree.from_dict(groups),
        criteria,
        sampled.diagnostics,
        (*data.notes, *notes, *dict.fromkeys(design.notes), *sampled.notes),
        settings.seed,
        {**sampled.seconds, "total": time.perf_counter() - start},
        {name: version(name) for name in _LIBRARIES},
    )
