"""From a design to diagnosed draws."""

import sys
import time

import numpy as np
import xarray as xr

from mmodels_pymc.inference.diagnostics import Diagnostics, diagnose, shortfall
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.nuts.bridges import bridge_to
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.nuts.plans import Planner, RunPlan
from mmodels_pymc.inference.nuts.sampler import Run, sample
from mmodels_pymc.inference.psis import psis_loo
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.inference.reported import Deriver, Pointwise, Sampled, slow_paths
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.resources import one_blas_thread


def sample_posterior(design: Design, settings: Settings) -> Sampled:
    """Sample by NUTS. Unless `draws` was given, retry a run that has not converged."""
    # BLAS threads would compete with the chains for cores.
    with one_blas_thread():
        start = time.perf_counter()
        graph, is_quick = tuned_graph(design), settings.backend == "auto"
        space = FlatModel(graph.model, graph.innovations, on_tape=is_quick)
        density, derive = Density.of(space, settings.progress), Deriver(graph, space)
        bridge = bridge_to(density)
        notes = slow_paths(space.declined, bridge.reason)
        seconds = {"compile": time.perf_counter() - start, "sample": 0.0}

        def examined(run: Run, plan: RunPlan) -> Sampled:
            """Return a run's labelled draws, with its statistics, scores and diagnostics."""
            results = examine(derive, run, density, settings, plan.thin)
            statistics = {name: (("chain", "draw"), x) for name, x in run.statistics.items()}
            labels = {dim: results[0][dim] for dim in ("chain", "draw")}
            return Sampled(xr.Dataset(statistics, labels), seconds, notes, *results)

        planner = Planner(density.function.n_inputs, settings)
        plan, run, best = planner.first, None, None
        while True:
            start = time.perf_counter()
            run = sample(bridge, settings, plan, earlier=run)
            seconds["sample"] += (sampling := time.perf_counter() - start)
            sampled = examined(run, plan)
            found, steps = sampled.diagnostics, run.statistics["n_steps"].mean() / plan.thin
            if best is None or shortfall(found) <= best[0]:
                best = shortfall(found), run, plan
            if not (following := planner.after(plan, steps, found)):
                break
            plan, times_as_long = following
            if settings.progress:
                expected = time.perf_counter() - start + sampling * (times_as_long - 1)
                _announce(found, expected, plan, is_last=plan.number + 1 == len(planner.thins))
            del sampled  # Its draws would otherwise stay in memory beside the new ones.

        if best[1] is not run:
            del sampled
            sampled = examined(*best[1:])
        if plan is not planner.first:
            notes.append(_account(best[2], plan.number + 1, found.converged))
    return sampled


def examine(
    derive: Deriver, run: Run, density: Density, settings: Settings, thin: int
) -> tuple[xr.Dataset, xr.Dataset, Pointwise, np.ndarray, Diagnostics]:
    """Return a run's posterior, log-priors, log-likelihood, PSIS-LOO scores and diagnostics."""
    posterior, log_prior, pointwise = derive(run.positions, density.unwhiten, settings)
    scores = psis_loo(derive.log_likelihood(pointwise, settings.threads), settings.threads)
    diagnostics = diagnose(posterior, run.divergences, thin, settings.threads)
    return posterior, log_prior, pointwise, scores, diagnostics


def _announce(found: Diagnostics, seconds: float, plan: RunPlan, is_last: bool) -> None:
    """Print why a run has not converged, and how long the next should take."""
    reason = found.problems[0].partition(" Try ")[0]
    if plan.extends:
        how, more = "add as many draws again, in", ""
    else:
        how, more = (
            "go on in a longer run, of",
            " It is the last." if is_last else " One more may follow.",
        )
    print(
        f"That run has not converged. {reason} The chains {how} about "
        f"{max(seconds, 1):,.0f} s.{more}",
        file=sys.stderr,
    )


def _account(kept: RunPlan, runs: int, converged: bool) -> str:
    """Return the fit's note on its retries, and on the run whose draws were kept."""
    why = (
        "A shorter run did not converge, so the chains went on,"
        if converged
        else f"None of {runs} runs converged. These draws are from the best, run {kept.number + 1},"
    )
    return f"{why} keeping one draw in {kept.thin}, with target_accept={kept.target_accept:.4g}."
