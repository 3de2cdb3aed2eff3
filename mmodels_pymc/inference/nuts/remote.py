"""The chains of one run on a Dask cluster, each on one thread of a worker."""

import sys
import uuid
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from weakref import WeakValueDictionary

from mmodels_pymc import cluster
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.inference.checkpoint import Checkpoint
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.nuts.bridges import Bridge, bridge_to
from mmodels_pymc.inference.nuts.chains import Chain
from mmodels_pymc.inference.nuts.density import Density
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.inference.nuts.sampler import sample
from mmodels_pymc.inference.reparam.tuned import tuned_graph
from mmodels_pymc.inference.settings import Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.resources import one_blas_thread

# Chains of one run that overlap on a worker share its graph, which goes when the last of them ends.
_BRIDGES: WeakValueDictionary[str, Bridge] = WeakValueDictionary()


def sample_on_cluster(
    design: Design,
    density: Density,
    settings: Settings,
    plan: RunPlan,
    chains: Sequence[Chain],
    checkpoint: Checkpoint,
) -> list[Chain]:
    """Do what `sample` does, on the cluster of `settings.scheduler`.

    A tape cannot leave its process, so each worker builds the density again. A chain comes back
    unchanged if its worker's density was not this one.
    """
    assert settings.scheduler is not None
    alone = replace(settings, scheduler=None, cores=1, progress=False)
    run = partial(_sample_chain, uuid.uuid4().hex, design.model, design.data, alone, plan)
    found = {chain.number: chain for chain in chains}
    calls = [partial(run, chain) for chain in chains if len(chain.draws) < settings.draws]
    with closing(cluster.results(settings.scheduler, calls, by_thread=True)) as ended:
        for n_done, (_, chain) in enumerate(ended, 1):
            if chain.belongs_to(density):
                found[chain.number] = chain
                checkpoint.update(plan, chain)
                checkpoint.save()
            if settings.progress:
                print(f"Sampling: {n_done} of {len(calls)} chains have ended.", file=sys.stderr)
    return list(found.values())


def _sample_chain(
    run: str, model: Specification, data: Grid, settings: Settings, plan: RunPlan, chain: Chain
) -> Chain:
    """Go on with one chain on a worker. `run` is a name that the run's other chains share."""
    with cluster.whole_worker():
        if (bridge := _BRIDGES.get(run)) is None:
            design = Design(model, data)
            with one_blas_thread():
                graph = tuned_graph(design)
                space = FlatModel(graph.model, graph.innovations, settings.on_tape)
                bridge = _BRIDGES[run] = bridge_to(Density.of(space))
    with one_blas_thread():
        return sample(bridge, settings, plan, [chain], Checkpoint(settings.seed))[0]
