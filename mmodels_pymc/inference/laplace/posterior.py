"""From a design to diagnosed draws, by the Laplace fit."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr

from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.flat_model import Space
from mmodels_pymc.inference.laplace.conditional import Newton
from mmodels_pymc.inference.laplace.diagnostics import REMEDY, LaplaceDiagnostics
from mmodels_pymc.inference.laplace.draws import MixtureDraws, graph_of, sd_noise
from mmodels_pymc.inference.laplace.hyperparameters import Hyperparameters
from mmodels_pymc.inference.laplace.integration import (
    FEWEST_WANTED,
    Integration,
    effective_size,
    pareto_k,
)
from mmodels_pymc.inference.laplace.layout import Layout
from mmodels_pymc.inference.laplace.likelihood import ExpectedLogLikelihood
from mmodels_pymc.inference.laplace.marginal import Mode, PointEvaluator, find_mode
from mmodels_pymc.inference.laplace.skewness import NEGLIGIBLE, skew_errors
from mmodels_pymc.inference.psis import leave_one_out
from mmodels_pymc.inference.reported import Deriver, Sampled, slow_paths
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.resources import one_blas_thread

# The counts at which the risks' spread and skewness are measured. Each costs a solve.
_WATCHED, _WATCHED_IF_LARGE = 1200, 300
_MOST_LOST = 0.02  # A share of the points may lie so far out that the field has no mode there.
_LARGE = 10**5  # With fewer products of tiles, threads would mostly queue for the GIL.


def laplace_posterior(design: Design, settings: Settings) -> Sampled:
    """Find the mode, integrate over the hyperparameters, and draw from the mixture."""
    with one_blas_thread():
        start, on_tape = time.perf_counter(), settings.backend == "auto"
        hypers = Hyperparameters(design, on_tape)
        newton = Newton(Layout(hypers.field), ExpectedLogLikelihood(hypers.field))
        graph = graph_of(hypers)
        derive = Deriver(graph, space := Space(graph.model, graph.innovations, on_tape))
        notes = slow_paths(hypers.declined or space.declined)
        seconds = {"compile": time.perf_counter() - start}

        rng = np.random.default_rng(settings.seed)
        mode, threads = _mode(hypers, newton, rng), settings.threads
        is_large = len(newton.layout.targets) > _LARGE
        watched = rng.permutation(newton.likelihood.n_counts)
        watched = watched[: _WATCHED_IF_LARGE if is_large else _WATCHED]
        evaluator = PointEvaluator(hypers, newton, mode.field, watched)
        integration = Integration(
            evaluator, mode, rng, threads if is_large else 1, settings.progress
        )
        correction, error = skew_errors(integration.widest_field(), newton.likelihood, watched)
        is_skewed = correction > NEGLIGIBLE
        if settings.may_retry and not is_skewed and integration.wanted < 2 * FEWEST_WANTED:
            # The draws are independent and the risks nearly normal, so half as many serve.
            settings = replace(settings, draws=settings.draws // 2)
        draws = MixtureDraws(integration, settings, is_skewed)
        seconds["sample"] = time.perf_counter() - start - seconds["compile"]

        derived = derive(draws.positions, draws.with_hyperparameters, settings)
        posterior, log_prior, pointwise = derived
        labels = {dim: posterior[dim] for dim in ("chain", "draw")}
        statistics = xr.Dataset({"point": (("chain", "draw"), draws.points)}, labels)
        del draws
        scores = leave_one_out(derive.log_likelihood(pointwise, threads))

    weights, stored = integration.log_weights, posterior[design.likelihood.variable].variable
    diagnostics = LaplaceDiagnostics.of(
        mode.is_found and integration.lost <= _MOST_LOST,
        pareto_k(weights) if hypers.size else 0.0,
        len(weights),
        effective_size(weights),
        correction,
        error if is_skewed else correction,
        sd_noise(stored, design.likelihood, design.data.in_likelihood, threads),
    )
    return Sampled(statistics, seconds, notes, posterior, log_prior, pointwise, scores, diagnostics)


def _mode(hypers: Hyperparameters, newton: Newton, rng: np.random.Generator) -> Mode:
    """Return the hyperparameters' mode from a random start, in charts that are centred on it."""
    # At zero the columns of Φ are alike, and a search could never tell them apart.
    for spread in (0.1, 0.5, 1.0):
        if mode := find_mode(hypers, newton, spread * rng.normal(size=hypers.size)):
            if not hypers.rotations:
                return mode
            if mode := find_mode(hypers, newton, hypers.recentre(mode.point), mode):
                return mode
    raise InputError(f"The Laplace fit found no mode of the latent field. {REMEDY}")
