"""Fit a model, by NUTS or by the Laplace fit, and extend a fit."""

import json
import sys
import time
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version

import numpy as np
import xarray as xr

from mmodels_pymc import caches
from mmodels_pymc.arguments import whole
from mmodels_pymc.data.axes import cell_name, coords_of, labels_at
from mmodels_pymc.data.grid import Grid, freeze, snapshot
from mmodels_pymc.data.parts import merged
from mmodels_pymc.draws.storage import refuse_if_too_large
from mmodels_pymc.errors import InputError, counted, refusal
from mmodels_pymc.inference.checkpoint import Checkpoint
from mmodels_pymc.inference.laplace.limits import refuse_unsuited
from mmodels_pymc.inference.nuts.chains import STATE
from mmodels_pymc.inference.result import Result, is_from_first_release, stored_draws
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.inference.summands import n_stored
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.resolve import with_lags_of
from mmodels_pymc.model.specification import Specification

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
    cls: type[R],
    model: Specification,
    data: Grid,
    notes: list[str],
    settings: Settings,
    earlier: Result | None = None,
) -> R:
    """Fit a resolved model to the data, and return the draws, criteria and notes as a `cls`.

    The draws of any `earlier` fit come first. Every other refusal comes before PyMC is imported.
    """
    if (crossed := np.argwhere(data.lower > data.upper)).size:
        raise InputError(
            f"The count of {cell_name(data, crossed[0])} has `lower` above `upper`. To change "
            "a count, change both."
        )
    start, data = time.perf_counter(), snapshot(with_lags_of(model, data))
    # Counting the cores reads several files, and the sampler asks for them each time that it polls.
    design, settings = Design(model, data), replace(settings, cores=settings.threads)
    if settings.method == "laplace":
        refuse_unsuited(design)
    n_earlier = stored_draws(earlier).shape[1] if earlier else 0
    sizes = data.lower.size, n_stored(design), len(design.regression.matrix)
    refuse_if_too_large(
        *sizes, settings.chains, n_earlier + settings.draws, settings.tune, settings.threads
    )

    caches.announce()
    # For each optional package that it lacks, this inspects the stack and every module loaded so
    # far. That takes several times as long from within nutpie's import.
    if settings.method == "nuts" and "arviz" not in sys.modules:
        import_module("arviz_base")
    from pytensor import config

    from mmodels_pymc.inference.scoring import assess

    versions = {name: version(name) for name in _LIBRARIES}
    origin = [earlier.seed, earlier.seconds] if earlier else None
    checkpoint = Checkpoint.of(settings.seed, data, repr(model), settings.given, versions, origin)
    settings = replace(settings, seed=checkpoint.seed)
    # PyTensor would note the stack at each variable that it makes, for a tenth of a graph's time.
    with checkpoint.saved_if_stopped(), config.change_flags(traceback__limit=0):
        if settings.method == "laplace":
            from mmodels_pymc.inference.laplace.posterior import laplace_posterior

            sampled = laplace_posterior(design, settings)
        else:
            from mmodels_pymc.inference.nuts.posterior import sample_posterior

            sampled = sample_posterior(design, settings, checkpoint, earlier)
        criteria, leave_one_out = assess(design, reported := sampled.reported, settings)

    cells, counts = design.observations.cells, merged(data)
    labels = {f"cell_{dim}": ("cell", np.array(x)) for dim, x in labels_at(counts, cells).items()}
    coords = {"cell": cells, **{dim: reported.posterior[dim] for dim in ("chain", "draw")}}
    groups = {
        "posterior": reported.posterior,
        **sampled.groups,
        "log_likelihood": xr.Dataset({"observed": reported.log_likelihood}, coords),
        "observed_data": xr.Dataset(
            {"observed": ("cell", counts.observed.ravel()[cells])}, {"cell": cells, **labels}
        ),
        "constant_data": xr.Dataset(
            {"expected": (list(coords_of(data)), data.expected.copy())}, coords_of(data)
        ),
        "log_prior": reported.log_prior,
        "leave_one_out": leave_one_out,
    }
    seconds = {**sampled.seconds, "total": time.perf_counter() - start}
    if earlier:
        seconds = {name: x + earlier.seconds.get(name, 0) for name, x in seconds.items()}
        notes = [*earlier.notes, *notes, *(x for x in sampled.notes if x not in earlier.notes)]
    else:
        notes = [*data.notes, *notes, *dict.fromkeys(design.notes), *sampled.notes]
    tree, facts = xr.DataTree.from_dict(groups), (tuple(notes), settings.seed, seconds, versions)
    return cls(model, freeze(data), tree, criteria, sampled.diagnostics, *facts)


def extend_fit[R: Result](fit: R, draws: int, progress: bool) -> R:
    """Return a new fit, in which each chain of this one has gone on for so many kept draws."""
    draws, (chains, before) = whole(draws, "draws", least=1), stored_draws(fit).shape[:2]
    if fit.diagnostics.method == "laplace":
        raise refusal(
            "A Laplace fit has no chains to extend: its draws are made as one set. Fit it again "
            "with",
            draws=before + draws,
        )
    if is_from_first_release(fit):
        raise InputError(
            "A fit by version 0.1.0, in format 1, cannot be extended, because its terms and its "
            "log-likelihood were defined otherwise. Fit the model again."
        )
    state = fit.tree.children.get(STATE)
    options = json.loads(state.attrs["options"]) if state is not None else {}
    settings = Settings.read(fit.seed, chains, progress=progress, **options)
    note = (
        f"Each chain was extended by {counted(draws, 'draw')}, to {before + draws:,}. The "
        "diagnostics are those of all the draws."
    )
    settings = replace(settings, draws=draws, may_retry=False)
    return fit_model(type(fit), fit.model, fit.data, [note], settings, fit)
