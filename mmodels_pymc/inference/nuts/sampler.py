"""NUTS, through nutpie. Each chain is a sampler of its own, and writes its draws to our store."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import nutpie
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from mmodels_pymc import interrupts
from mmodels_pymc.draws.storage import allocate, read, release, slices, write
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.nuts.bridges import Bridge
from mmodels_pymc.inference.nuts.callbacks import RECORD_HEADER
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.inference.settings import SECONDS_BETWEEN_LINES, Settings

if TYPE_CHECKING:
    from nutpie.sample import _BackgroundSampler

# Among thousands of standard normals, a U-turn takes an integration time of π or more. Stopping at
# 2 halves the cost, and leaves their squares less correlated. A slow parameter would suffer.
_BRIEF = {"target_integration_time": 2.0}
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "n_steps",
    "energy": "energy",
    "step_size": "step_size",
    "logp": "lp",
}


@dataclass(frozen=True)
class Run:
    """Each chain's kept positions (draw, unknown), and the sampler's statistics (chain, draw).

    In a thinned run, a kept draw carries the divergences and steps of those dropped before it.
    """

    positions: list[np.ndarray]
    statistics: dict[str, np.ndarray]
    divergences: int


def sample(bridge: Bridge, settings: Settings, plan: RunPlan, earlier: Run | None = None) -> Run:
    """Run the chains. After an `earlier` run, each goes on from its own draws.

    An interruption raises KeyboardInterrupt, and never returns part of a run.
    """
    size, draws, tune = bridge.density.function.n_inputs, settings.draws, settings.tune
    thin, bridges, new = plan.thin, [bridge] * settings.chains, plan.new_draws(settings)
    for chain, rows in enumerate(earlier.positions if earlier else ()):
        bridges[chain] = bridge.after(rows)
        release(rows)
    stores = allocate((settings.chains, RECORD_HEADER + draws * size))
    headers = stores[:, :RECORD_HEADER].view(np.int32)
    headers[:] = 0, tune, thin, draws - new
    entropy = np.random.SeedSequence([settings.seed, thin, plan.number])
    seeds = entropy.generate_state(settings.chains)

    def start(chain: int) -> "_BackgroundSampler":
        """Start one chain of nutpie's NUTS in the background, and return its sampler."""
        return nutpie.sample(
            bridges[chain].chain(stores[chain]),
            draws=new * thin,
            tune=tune,
            chains=1,
            cores=1,
            seed=int(seeds[chain]),
            target_accept=plan.target_accept,
            maxdepth=plan.depth,
            max_step_size=plan.longest_step,
            # The posterior is nearly a standard normal here. Integrating that part exactly doubles
            # the step.
            exact_normal_trajectory=True,
            progress_bar=False,
            blocking=False,
            **bridge.options,
            **(_BRIEF if plan.brief else {}),
        )

    waiting, traces = list(range(settings.chains)), {}
    running: dict[int, _BackgroundSampler] = {}
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    console = Console(stderr=True)
    shown = settings.progress and (console.is_interactive or console.is_jupyter)
    with Progress(*columns, console=console, disable=not shown, transient=True) as bar:
        total, began, lines = len(waiting) * plan.iterations(settings), time.monotonic(), 1
        task = bar.add_task("Sampling", total=total)
        try:
            while waiting or running:
                interrupts.check()  # nutpie may have caught the exception.
                while waiting and len(running) < settings.threads:
                    chain = waiting.pop(0)
                    running[chain] = start(chain)
                for chain, sampler in list(running.items()):
                    if (trace := _statistics_if_finished(bridge, sampler)) is not None:
                        traces[chain] = trace
                        del running[chain]
                done, seconds = int(headers[:, 0].sum()), time.monotonic() - began
                bar.update(task, completed=done)
                if settings.progress and not shown and seconds > lines * SECONDS_BETWEEN_LINES:
                    print(f"Sampling: {done / total:.0%} after {seconds:.0f} s.", file=sys.stderr)
                    lines += 1
                release(stores)
        finally:
            for sampler in running.values():
                with suppress(ValueError, RuntimeError):  # It may have stopped already.
                    sampler.cancel()
    if (headers[:, 3] != draws).any():
        raise KeyboardInterrupt
    positions = [store[RECORD_HEADER:].reshape(draws, size) for store in stores]
    for own, rows in zip(bridges, positions, strict=True) if earlier else ():
        own.density.translate(rows[-new:], to=bridge.density)
        release(rows)
    statistics = {
        name: np.array([traces[chain][source][-new * thin :] for chain in sorted(traces)])
        for source, name in _STATISTICS.items()
    }
    run = Run(positions, _thinned(statistics, thin), int(statistics["diverging"].sum()))
    return _joined(earlier, run, draws - new) if earlier and plan.extends else run


def _statistics_if_finished(
    bridge: Bridge, sampler: "_BackgroundSampler"
) -> dict[str, np.ndarray] | None:
    """Return a chain's statistics for each draw, or None if it is still running."""
    try:
        return bridge.statistics(sampler.wait(timeout=0.005), _STATISTICS)
    except TimeoutError:
        return None
    except (RuntimeError, ValueError) as error:
        if "initial" not in str(error).lower():
            raise
        raise InputError(
            "The sampler found no starting point with a finite density. Check that no bounded "
            "prior on an intercept or a slope excludes the values that the counts show, and that "
            "any term of your own is finite near its variables' typical values."
        ) from error


def _thinned(statistics: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """Keep the statistics of one draw in `thin`, with the steps and divergences of all."""
    groups = {name: x.reshape(len(x), -1, thin) for name, x in statistics.items()}
    totals = {
        "diverging": groups["diverging"].any(axis=2),
        "n_steps": groups["n_steps"].sum(axis=2),
    }
    return {name: x[..., -1] for name, x in groups.items()} | totals


def _joined(earlier: Run, later: Run, n_old: int) -> Run:
    """Fill the first `n_old` draws of the later run, left empty, with every other earlier one."""
    for old, rows in zip(earlier.positions, later.positions, strict=True):
        for part in slices(n_old, rows.shape[1]):
            write(rows[part], read(old[1::2][part]))
    first = _thinned({name: x[:, : 2 * n_old] for name, x in earlier.statistics.items()}, 2)
    statistics = {name: np.hstack([x, later.statistics[name]]) for name, x in first.items()}
    return Run(later.positions, statistics, earlier.divergences + later.divergences)
