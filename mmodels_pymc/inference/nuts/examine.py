"""All that follows a run of the sampler: its draws are derived, scored and diagnosed."""

from collections.abc import Callable
from functools import partial
from operator import call
from threading import Event
from typing import Any

import numpy as np
import xarray as xr

from mmodels_pymc.draws.storage import in_threads
from mmodels_pymc.inference.diagnostics import Diagnostics, diagnose
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.nuts.sampler import Run
from mmodels_pymc.inference.psis import leave_one_out
from mmodels_pymc.inference.reported import Deriver, Pointwise
from mmodels_pymc.inference.settings import Settings


def examine(
    derive: Deriver, run: Run, density: Density, settings: Settings, thin: int
) -> tuple[xr.Dataset, xr.Dataset, Pointwise, np.ndarray, Diagnostics]:
    """Return the posterior, the log-priors, the log-likelihood, its scores, and the diagnostics."""
    posterior, log_prior, pointwise = derive(run.positions, density.graph_coordinates, settings)
    # The scores hold the GIL and the diagnostics do not, so they run side by side.
    stop = Event()
    tasks: list[Callable[[], Any]] = [
        partial(leave_one_out, derive.log_likelihood(pointwise, settings.threads), stop),
        partial(diagnose, posterior, run.divergences, thin, settings.threads, stop),
    ]
    scores, diagnostics = in_threads(call, tasks, min(settings.threads, 2), stop)
    return posterior, log_prior, pointwise, scores, diagnostics
