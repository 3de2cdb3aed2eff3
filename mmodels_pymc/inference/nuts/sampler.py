"""NUTS, through nutpie. Each chain is a sampler of its own, and writes its draws to our store."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from mmodels_pymc import interrupts
from mmodels_pymc.draws.storage import allocate, read, release, slices, write
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.checkpoint import Checkpoint
from mmodels_pymc.inference.nuts.bridges import Bridge
from mmodels_pymc.inference.nuts.callbacks import RECORD_HEADER
from mmodels_pymc.inference.nuts.chains import STATISTICS, Chain, thinned
from mmodels_pymc.inference.nuts.plans import RunPlan
from mmodels_pymc.inference.settings import LEAST_TUNE, SECONDS_BETWEEN_LINES, Settings
from mmodels_pymc.resources import cores

# Among thousands of standard normals, a U-turn takes an integration time of π or more. Stopping at
# 2 halves the cost, and leaves their squares less correlated. A slow parameter would suffer.
_BRIEF = {"target_integration_time": 2.0}
_IN_NUTPIE = "diverging", "n_steps", "energy", "step_size", "logp"  # the fields of `STATISTICS`


def sample(
    bridge: Bridge,
    settings: Settings,
    plan: RunPlan,
    chains: Sequence[Chain],
    checkpoint: Checkpoint,
) -> list[Chain]:
    """Go on with each chain until it has `settings.draws` draws, and tell the checkpoint of them.

    An interruption raises KeyboardInterrupt, and never returns part of a run.
    """
    short = [chain for chain in chains if len(chain.draws) < settings.draws]
    stores = allocate(
        (len(short), RECORD_HEADER + settings.draws * bridge.density.function.n_inputs)
    )
    # The threads of a chain wait for each other actively, so each must have a core.
    bridge = replace(bridge, threads=max(min(settings.threads, cores()) // max(len(short), 1), 1))
    every = [_Sampling(bridge, settings, plan, *x) for x in zip(short, stores, strict=True)]
    waiting, running, found = every.copy(), list[_Sampling](), {x.number: x for x in chains}

    def note_progress() -> None:
        """Give the checkpoint each running chain as far as it has come."""
        if checkpoint.folder:
            for each in running:
                checkpoint.update(plan, each.so_far())

    total = sum(each.iterations for each in every)
    # nutpie would catch the exception of a signal, or lose a finished chain's trace to it.
    with _progress(total, settings.progress) as show, interrupts.watched(deferred=True):
        try:
            while waiting or running:
                interrupts.check()
                while waiting and len(running) < settings.threads:
                    waiting[0].start()
                    running.append(waiting.pop(0))
                for each in running.copy():
                    if chain := each.if_finished():
                        running.remove(each)
                        found[chain.number] = chain
                        checkpoint.update(plan, chain)
                if checkpoint.is_due():
                    note_progress()
                    checkpoint.save()
                show(sum(each.done for each in every))
                release(stores)
        except KeyboardInterrupt:
            note_progress()
            raise
        finally:
            for each in running:
                with suppress(ValueError, RuntimeError):  # It may have stopped already.
                    each.sampler.cancel()
    if any(len(chain.draws) < settings.draws for chain in found.values()):
        raise KeyboardInterrupt
    return list(found.values())


class _Sampling:
    """One call of nutpie that continues a chain. Its earlier and new draws share a `store`.

    nutpie can neither export nor import its step size and mass matrix. So a chain that has had its
    warm-up gets a third of one again, which is enough from a start within the posterior.
    """

    def __init__(
        self, bridge: Bridge, settings: Settings, plan: RunPlan, chain: Chain, store: np.ndarray
    ) -> None:
        origin = chain.position if chain.position.size else None
        self.bridge = replace(bridge, density=chain.whitened(bridge.density), origin=origin)
        self.plan, self.chain, self.store, n_old = plan, chain, store, len(chain.draws)
        self.tune = max(settings.tune - chain.warm_up, settings.tune // 3, LEAST_TUNE)
        self.iterations = self.tune + (settings.draws - n_old) * plan.thin
        entropy = np.random.SeedSequence([settings.seed, plan.thin, chain.starts])
        self.seed = int(entropy.generate_state(chain.number + 1)[-1])
        self.header = store[:RECORD_HEADER].view(np.int32)
        self.header[:] = 0, self.tune, plan.thin, n_old
        self.rows = store[RECORD_HEADER:].reshape(settings.draws, -1)
        for part in slices(n_old, self.rows.shape[1]):
            write(self.rows[part], read(chain.draws[part]))

    @property
    def done(self) -> int:
        """The iterations that have been made, with those of the warm-up."""
        return int(self.header[0])

    def start(self) -> None:
        """Start nutpie's NUTS in the background."""
        self.sampler = nutpie.sample(
            self.bridge.chain(self.store),
            draws=self.iterations - self.tune,
            tune=self.tune,
            chains=1,
            cores=1,
            seed=self.seed,
            target_accept=self.plan.target_accept,
            maxdepth=self.plan.depth,
            max_step_size=self.plan.longest_step,
            # The posterior is nearly a standard normal here. Integrating that part exactly doubles
            # the step.
            exact_normal_trajectory=True,
            progress_bar=False,
            blocking=False,
            **self.bridge.options,
            **(_BRIEF if self.plan.brief else {}),
        )

    def if_finished(self) -> Chain | None:
        """Return the chain with its new draws, or None if the sampler is still running."""
        try:
            return self._with_draws(self.sampler.wait(timeout=0.005))
        except TimeoutError:
            return None
        except (RuntimeError, ValueError) as error:
            if "initial" not in str(error).lower():
                raise
            raise InputError(
                "The sampler found no starting point with a finite density. Check that no bounded "
                "prior on an intercept or a slope excludes the values that the data show, and "
                "that any term of your own is finite near its variables' typical values."
            ) from error

    def so_far(self) -> Chain:
        """Return the chain as far as it has come, and leave the sampler running."""
        # nutpie's trace lags the store by a draw.
        if self.done > self.tune + self.plan.thin:
            with suppress(ValueError, RuntimeError):  # The sampler may have ended just now.
                return self._with_draws(self.sampler.inspect())
        if self.done < 2:
            return self.chain
        # The first free row has the latest position. It may mix two, which will do for a warm-up.
        moved = self._moved_to(self.rows[len(self.chain.draws)])
        return moved if np.isfinite(moved.gradient).all() else self.chain

    def _with_draws(self, trace: Any) -> Chain:
        """Return the chain with the new kept draws that a trace of nutpie's has statistics for."""
        columns = self.bridge.statistics(trace, _IN_NUTPIE, self.tune)
        new = np.rec.fromarrays(columns, STATISTICS).view(STATISTICS, np.ndarray)
        kept = np.concatenate([self.chain.statistics, thinned(new, self.plan.thin)])
        draws = self.rows[: len(kept)]
        return replace(self._moved_to(draws[-1]), draws=draws, statistics=kept)

    def _moved_to(self, position: np.ndarray) -> Chain:
        """Return the chain at a position, with this start and its warm-up counted."""
        chain, warm_up = self.chain, self.chain.warm_up + min(self.done, self.tune)
        counted = replace(chain, starts=chain.starts + 1, warm_up=warm_up)
        return counted.stopped_at(position, self.bridge.density)


@contextmanager
def _progress(total: int, is_wanted: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that shows how many iterations are done: by a bar, or else by lines."""
    console, began, lines = Console(stderr=True), time.monotonic(), 1
    has_bar = is_wanted and (console.is_interactive or console.is_jupyter)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()

    def show(done: int) -> None:
        nonlocal lines
        bar.update(task, completed=done)
        seconds = time.monotonic() - began
        if is_wanted and not has_bar and seconds > lines * SECONDS_BETWEEN_LINES:
            print(f"Sampling: {done / total:.0%} after {seconds:.0f} s.", file=sys.stderr)
            lines += 1

    with Progress(*columns, console=console, disable=not has_bar, transient=True) as bar:
        task = bar.add_task("Sampling", total=total)
        yield show
