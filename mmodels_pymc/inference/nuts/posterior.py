"""From a design to diagnosed draws."""

import json
import sys
import time
from dataclasses import replace

import numpy as np
import xarray as xr

from mmodels_pymc.inference.checkpoint import Checkpoint
from mmodels_pymc.inference.diagnostics import Diagnostics, diagnose, shortfall
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.nuts.bridges import bridge_to
from mmodels_pymc.inference.nuts.chains import STATE, Chain, chains_in, state_of
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.nuts.plans import Planner, RunPlan
from mmodels_pymc.inference.nuts.remote import sample_on_cluster
from mmodels_pymc.inference.nuts.sampler import sample
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.inference.reported import Deriver, Sampled, slow_paths
from mmodels_pymc.inference.result import Result, n_draws
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.resources import one_blas_thread

_SAMPLED_HERE = (
    "Some chains were sampled here, because their workers computed another density. Give the "
    "workers the same versions of the libraries, and the same kind of processor."
)
_STARTED_ANEW = (
    "The chains could not go on where they had stopped, because another version or another kind of "
    "processor ran them. The added draws are from new starting points."
)


def sample_posterior(
    design: Design, settings: Settings, checkpoint: Checkpoint, earlier: Result | None = None
) -> Sampled:
    """Sample by NUTS. Unless `draws` was given, retry a run that has not converged.

    With an `earlier` fit, its chains go on, and the result has its draws before the new ones.
    """
    # BLAS threads would compete with the chains for cores.
    with one_blas_thread():
        runs = _Runs(design, settings, checkpoint, earlier)
        planner = Planner(runs.density.function.n_inputs, settings)
        (plan, chains), best, is_retry = runs.beginning(planner.first), None, False
        while True:
            start = time.perf_counter()
            chains = runs.sample(plan, chains)
            sampling, sampled = time.perf_counter() - start, runs.examined(plan, chains)
            found = sampled.diagnostics
            if best is None or shortfall(found) <= best[0]:
                best = shortfall(found), plan, chains
            steps = np.mean([chain.statistics["n_steps"] for chain in chains]) / plan.thin
            if not (following := planner.after(plan, float(steps), found)):
                break
            (plan, times_as_long), is_retry = following, True
            if settings.progress:
                expected = time.perf_counter() - start + sampling * (times_as_long - 1)
                _announce(found, expected, plan, is_last=plan.number + 1 == len(planner.thins))
            del sampled  # Its draws would otherwise stay in memory beside the new ones.
            chains = [x.halved() if plan.extends else x.refitted(runs.density) for x in chains]

        if best[2] is not chains:
            del sampled
            sampled = runs.examined(*best[1:])
    account = [_account(best[1], plan.number + 1, found.converged)] if is_retry else []
    return replace(sampled, notes=[*dict.fromkeys(runs.notes), *checkpoint.notes, *account])


class _Runs:
    """A model's density, ready to be sampled in one run after another."""

    def __init__(
        self, design: Design, settings: Settings, checkpoint: Checkpoint, earlier: Result | None
    ) -> None:
        self.design, self.settings, self.checkpoint = design, settings, checkpoint
        start, graph, self.earlier = time.perf_counter(), tuned_graph(design), earlier
        space = FlatModel(graph.model, graph.innovations, settings.on_tape)
        self.derive = Deriver(graph, space, earlier)
        self.density = Density.of(space, settings.progress)
        self.bridge = bridge_to(self.density)
        self.notes = slow_paths(space.declined, self.bridge.reason)
        checkpoint.verify(self.density)
        self.seconds = {"compile": time.perf_counter() - start, "sample": 0.0}

    def beginning(self, plan: RunPlan) -> tuple[RunPlan, list[Chain]]:
        """Return the first run's plan and chains: `plan` and new ones, or an earlier fit's."""
        density, earlier = self.density, self.earlier
        new = [Chain(n, density.centre, density.root) for n in range(self.settings.chains)]
        if earlier is None:
            return plan, new
        if STATE not in earlier.tree:  # A high `starts` gives each chain an unused random stream.
            self.notes.append(_STARTED_ANEW)
            thin = earlier.diagnostics.transitions // n_draws(earlier)
            return replace(plan, thin=thin), [replace(x, starts=n_draws(earlier)) for x in new]
        state = earlier.tree.children[STATE]
        chains = chains_in(state)
        if not all(chain.belongs_to(density) for chain in chains):
            self.notes.append(_STARTED_ANEW)
            chains = [replace(x, starts=old.starts) for x, old in zip(new, chains, strict=True)]
        return RunPlan(**json.loads(state.attrs["plan"])), chains

    def sample(self, plan: RunPlan, chains: list[Chain]) -> list[Chain]:
        """Bring the chains, or those that the checkpoint has of this run, to their full length."""
        start, settings, checkpoint = time.perf_counter(), self.settings, self.checkpoint
        chains = checkpoint.resumed(plan, chains)
        if settings.scheduler is not None:
            chains = sample_on_cluster(
                self.design, self.density, settings, plan, chains, checkpoint
            )
            if any(len(chain.draws) < settings.draws for chain in chains):
                self.notes.append(_SAMPLED_HERE)
        chains = sample(self.bridge, settings, plan, chains, checkpoint)
        self.seconds["sample"] += time.perf_counter() - start
        return chains

    def examined(self, plan: RunPlan, chains: list[Chain]) -> Sampled:
        """Return a run's labelled draws, after those of any earlier fit, with their diagnostics."""
        settings, earlier = self.settings, self.earlier
        to_graph = [chain.whitened(self.density).unwhiten for chain in chains]
        reported = self.derive([chain.draws for chain in chains], to_graph, settings)
        records = np.array([chain.statistics for chain in chains])
        divergences = int(records["diverging"].sum())
        columns = {name: records[name].copy() for name in records.dtype.names or ()}
        columns["diverging"] = columns["diverging"] > 0
        if earlier:
            divergences += earlier.diagnostics.divergences
            old = earlier.tree["sample_stats"]
            columns = {name: np.hstack([old[name], x]) for name, x in columns.items()}
        statistics = xr.Dataset(
            {name: (("chain", "draw"), x) for name, x in columns.items()},
            {dim: reported.posterior[dim] for dim in ("chain", "draw")},
        )
        found = diagnose(reported.posterior, self.design, divergences, plan.thin, settings.threads)
        groups = {"sample_stats": statistics, STATE: state_of(chains, plan, settings)}
        return Sampled(reported, groups, found, self.seconds, self.notes)


def _announce(found: Diagnostics, seconds: float, plan: RunPlan, is_last: bool) -> None:
    """Print why a run has not converged, and how long the next should take."""
    reason = found.problems[0].partition(" Try ")[0]
    if plan.extends:
        how, more = "add as many draws again, in", ""
    else:
        how = "go on in a longer run, of"
        more = " It is the last." if is_last else " One more may follow."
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
