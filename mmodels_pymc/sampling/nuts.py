"""NUTS, through nutpie.

nutpie's public entry points either compile the graph or call back into Python, where chains
queue for the GIL. So each chain is handed the C functions of `callbacks` through the same
interface that nutpie uses for PyMC, which is why its minor version is pinned.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie import _lib
from nutpie.sample import CompiledModel
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from mmodels_pymc.errors import InputError
from mmodels_pymc.sampling import callbacks
from mmodels_pymc.sampling.density import Density
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.sampling.storage import allocate, release

# On a posterior that is all but normal the step would grow to π, where each draw only changes sign.
_UNTIL_U_TURN = {"max_step_size": 0.6}
# Among thousands of standard normals, a U-turn takes half an orbit or more. Stopping at a third
# halves the cost, and leaves those coordinates less correlated. A slow parameter would suffer.
_BRIEF = {"max_step_size": 0.45, "target_integration_time": 2.0, "maxdepth": 6}
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "n_steps",
    "energy": "energy",
    "step_size": "step_size",
    "logp": "lp",
}


@dataclass(frozen=True)
class Run:
    """Each chain's kept coordinates (draw, n), and the sampler's statistics (chain, draw).

    In a thinned run, a kept draw carries the divergences and steps of those dropped before it.
    """

    positions: list[np.ndarray]
    statistics: dict[str, np.ndarray]
    divergences: int


@dataclass(frozen=True)
class _Chain(CompiledModel):
    """One chain as nutpie wants it. `store` is the recorder's block: a header, then the draws."""

    workspace: np.ndarray
    store: np.ndarray
    size: int
    n_hyper: int

    @property
    def n_dim(self) -> int:
        return self.size

    def _start(self, seed: int) -> np.ndarray:
        width = np.where(np.arange(self.size) < self.n_hyper, 2, 1)
        return np.random.default_rng(seed).uniform(-width, width)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        log_density, record = (function.address for function in callbacks.compiled())  # type: ignore[attr-defined]
        model = _lib.PyMcModel(
            _lib.LogpFunc(log_density, self.workspace.ctypes.data, self),
            _lib.ExpandFunc(self.size, 1, record, self.store.ctypes.data, self),
            _lib.PyVariable.new_variables(
                ["unused"], ["float64"], [(1,)], {"one": 1}, {"unused": ("one",)}
            ),
            self.size,
            {"one": 1},
            {},
            self._start,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def sample(
    density: Density, settings: Settings, thin: int, target_accept: float, brief: bool = False
) -> Run:
    """Run the chains, with `brief` trajectories if asked.

    An interruption raises KeyboardInterrupt, and never returns part of a run.
    """
    size, draws, tune = density.tape.n_inputs, settings.draws, settings.tune
    stores = allocate((settings.chains, callbacks.RECORD_HEADER + draws * size))
    headers = stores[:, : callbacks.RECORD_HEADER].view(np.int32)
    headers[:] = 0, tune, thin, 0
    seeds = np.random.SeedSequence([settings.seed, thin]).generate_state(settings.chains)

    def start(chain: int) -> Any:
        return nutpie.sample(
            _Chain(None, callbacks.workspace(density), stores[chain], size, len(density.centre)),
            draws=draws * thin,
            tune=tune,
            chains=1,
            cores=1,
            seed=int(seeds[chain]),
            target_accept=target_accept,
            # The posterior is nearly a standard normal here. Integrating that part exactly doubles
            # the step.
            exact_normal_trajectory=True,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
            **(_BRIEF if brief else _UNTIL_U_TURN),
        )

    waiting, traces = list(range(settings.chains)), {}
    running: dict[int, Any] = {}
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    console = Console(stderr=True)
    shown = settings.progress and (console.is_interactive or console.is_jupyter)
    with Progress(*columns, console=console, disable=not shown, transient=True) as bar:
        task = bar.add_task("Sampling", total=len(waiting) * (tune + draws * thin))
        try:
            while waiting or running:
                while waiting and len(running) < settings.threads:
                    chain = waiting.pop(0)
                    running[chain] = start(chain)
                for chain, sampler in list(running.items()):
                    if (trace := _statistics_if_finished(sampler)) is not None:
                        traces[chain] = trace
                        del running[chain]
                bar.update(task, completed=int(headers[:, 0].sum()))
                release(stores)
        finally:
            for sampler in running.values():
                with suppress(ValueError, RuntimeError):  # It may have stopped already.
                    sampler.cancel()
    if (headers[:, 3] != draws).any():
        raise KeyboardInterrupt
    positions = [store[callbacks.RECORD_HEADER :].reshape(draws, size) for store in stores]
    return _collect([traces[chain] for chain in sorted(traces)], positions, tune, thin)


def _statistics_if_finished(sampler: Any) -> pyarrow.RecordBatch | None:
    try:
        return pyarrow.record_batch(sampler.wait(timeout=0.005).get_arrow_trace()[1][0])
    except TimeoutError:
        return None
    except (RuntimeError, ValueError) as error:
        if "initial" not in str(error).lower():
            raise
        raise InputError(
            "The sampler found no starting point with a finite density. Check that no bounded "
            "prior on an intercept or a slope excludes the values that the counts show."
        ) from error


def _collect(
    chains: list[pyarrow.RecordBatch], positions: list[np.ndarray], tune: int, thin: int
) -> Run:
    statistics = {}
    for source, name in _STATISTICS.items():
        values = np.array(
            [chain.column(source).to_numpy(zero_copy_only=False)[tune:] for chain in chains]
        )
        statistics[name] = values.reshape(len(chains), -1, thin)
    merged = {
        "diverging": statistics["diverging"].any(axis=-1),
        "n_steps": statistics["n_steps"].sum(axis=-1),
    }
    kept = {name: values[..., -1] for name, values in statistics.items()}
    return Run(positions, kept | merged, int(statistics["diverging"].sum()))
