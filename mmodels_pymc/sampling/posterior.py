"""From a design to diagnosed draws."""

import sys
import time
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mmodels_pymc.coordinates.tuned import tuned_graph
from mmodels_pymc.model.design import Design
from mmodels_pymc.sampling.bridges import bridge_to
from mmodels_pymc.sampling.density import Density
from mmodels_pymc.sampling.derive import Deriver, Pointwise
from mmodels_pymc.sampling.diagnostics import DRAWS_PER_DIVERGENCE, Diagnostics
from mmodels_pymc.sampling.examine import examine
from mmodels_pymc.sampling.nuts import sample
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.sampling.space import Space
from mmodels_pymc.sampling.storage import has_addresses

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
    log_prior: xr.Dataset
    pointwise: Pointwise
    scores: np.ndarray
    diagnostics: Diagnostics
    seconds: dict[str, float]
    notes: list[str]


def sample_posterior(design: Design, settings: Settings) -> Sampled:
    """Sample. If the number of draws was left to us, run again, longer, until the fit converges."""
    # BLAS threads would compete with the chains for cores.
    with threadpool_limits(1, user_api="blas"):
        start = time.perf_counter()
        graph, is_quick = tuned_graph(design), settings.backend == "auto"
        space = Space(graph.model, graph.innovations, on_tape=is_quick)
        density, derive = Density.of(space), Deriver(graph, space)
        bridge = bridge_to(density)
        slower = [
            f"{outcome}, because {reason}. The posterior is the same, but the fit is slower."
            for outcome, reason in (
                ("PyTensor compiled the model in place of our interpreter", space.declined),
                ("nutpie was called through Python", bridge.reason),
            )
            if reason
        ]
        seconds = {"compile": time.perf_counter() - start, "sample": 0.0}
        took: list[float] = []

        def attempt(thin: int, target_accept: float, notes: list[str], brief: bool) -> Sampled:
            start = time.perf_counter()
            run = sample(bridge, settings, thin, target_accept, brief)
            took.append(time.perf_counter() - start)
            seconds["sample"] = sum(took)
            posterior, log_prior, pointwise, scores, diagnostics = examine(
                derive, run, density, settings, thin
            )
            statistics = {name: (("chain", "draw"), x) for name, x in run.statistics.items()}
            sample_stats = xr.Dataset(
                statistics, {dim: posterior[dim] for dim in ("chain", "draw")}
            )
            return Sampled(
                posterior,
                sample_stats,
                log_prior,
                pointwise,
                scores,
                diagnostics,
                seconds,
                slower + notes,
            )

        brief = settings.may_retry and density.function.n_inputs >= _LARGE
        thins = _THINNING_IF_LARGE if brief else _THINNING if settings.may_retry else (1,)
        target_accept = settings.target_accept
        sampled = attempt(thins[0], target_accept, [], brief)
        for last, thin in pairwise(thins):
            found, steps = sampled.diagnostics, float(sampled.sample_stats["n_steps"].mean())
            size = density.function.n_inputs * min(settings.chains, settings.threads)
            is_too_long = not has_addresses(size, settings.tune + settings.draws * thin)
            if found.converged or steps * thin / last > _MOST_STEPS or is_too_long:
                break
            if 4 * found.divergences * DRAWS_PER_DIVERGENCE > found.transitions:
                target_accept = 1 - (1 - target_accept) / 4
            note = (
                "A shorter run did not converge, so the chains were run again, keeping one draw "
                f"in {thin}, with target_accept={target_accept:.4g}."
            )
            if settings.progress:
                growth = (settings.tune + settings.draws * thin) / (
                    settings.tune + settings.draws * last
                )
                _announce(found, took[-1] * growth)
            del sampled  # Its draws would otherwise stay in memory beside the new ones.
            sampled = attempt(thin, target_accept, [note], False)
    return sampled


def _announce(found: Diagnostics, seconds: float) -> None:
    print(
        f"That run has not converged: largest R-hat {found.max_r_hat:.3f}, least ESS "
        f"{min(found.min_ess_bulk, found.min_ess_tail):,.0f}, divergences {found.divergences:,}. "
        f"Starting a longer one, which should take {seconds:,.0f} s or more.",
        file=sys.stderr,
    )
