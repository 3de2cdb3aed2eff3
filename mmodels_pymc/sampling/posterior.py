"""From a design to diagnosed draws."""

import time
from dataclasses import dataclass
from itertools import pairwise

import xarray as xr
from threadpoolctl import threadpool_limits

from mmodels_pymc.graph.build import build_graph
from mmodels_pymc.sampling import callbacks
from mmodels_pymc.sampling.density import Density
from mmodels_pymc.sampling.derive import Deriver, Pointwise
from mmodels_pymc.sampling.diagnostics import DRAWS_PER_DIVERGENCE, Diagnostics, diagnose
from mmodels_pymc.sampling.nuts import sample
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.structure.design import Design

# One draw in this many is kept, in the first run and in each retry. The largest of thousands of
# R-hats exceeds 1.01 by chance unless the draws are nearly independent, and thinning makes them
# so in no more memory.
_THINNING = (2, 6, 16)
# A model with this many coordinates tries brief trajectories first, so its ladder starts lower.
_LARGE, _THINNING_IF_LARGE = 10_000, (2, 3, 12)
_MOST_STEPS = 1000  # No retry is made that would cost more leapfrog steps for each kept draw.


@dataclass(frozen=True)
class Sampled:
    """The last run's results, and the seconds that all runs took."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    pointwise: Pointwise
    diagnostics: Diagnostics
    seconds: dict[str, float]
    notes: list[str]


def sample_posterior(design: Design, settings: Settings) -> Sampled:
    """Sample. If the number of draws was left to us, run again, longer, until the fit converges."""
    # BLAS threads would compete with the chains for cores.
    with threadpool_limits(1, user_api="blas"):
        start = time.perf_counter()
        graph = build_graph(design)
        density, derive = Density.of(graph.model), Deriver(graph)
        callbacks.compiled()
        seconds = {"compile": time.perf_counter() - start, "sample": 0.0}

        def attempt(thin: int, target_accept: float, notes: list[str], brief: bool) -> Sampled:
            start = time.perf_counter()
            run = sample(density, settings, thin, target_accept, brief)
            seconds["sample"] += time.perf_counter() - start
            posterior, pointwise = derive(run, density, settings.threads)
            diagnostics = diagnose(posterior, run.divergences, thin, settings.threads)
            statistics = {name: (("chain", "draw"), x) for name, x in run.statistics.items()}
            sample_stats = xr.Dataset(
                statistics, {dim: posterior[dim] for dim in ("chain", "draw")}
            )
            return Sampled(posterior, sample_stats, pointwise, diagnostics, seconds, notes)

        brief = settings.may_retry and density.tape.n_inputs >= _LARGE
        thins = _THINNING_IF_LARGE if brief else _THINNING if settings.may_retry else (1,)
        target_accept = settings.target_accept
        sampled = attempt(thins[0], target_accept, [], brief)
        for last, thin in pairwise(thins):
            found, steps = sampled.diagnostics, float(sampled.sample_stats["n_steps"].mean())
            if found.converged or steps * thin / last > _MOST_STEPS:
                break
            if 4 * found.divergences * DRAWS_PER_DIVERGENCE > found.transitions:
                target_accept = 1 - (1 - target_accept) / 4
            note = (
                "A shorter run did not converge, so the chains were run again, keeping one draw "
                f"in {thin}, with target_accept={target_accept:.4g}."
            )
            del sampled  # Its draws would otherwise stay in memory beside the new ones.
            sampled = attempt(thin, target_accept, [note], False)
    return sampled
