"""How long to sample, and on how many cores."""

import os
from dataclasses import dataclass

from mmodels_pymc.arguments import number, whole
from mmodels_pymc.cluster import Scheduler, check_scheduler
from mmodels_pymc.errors import InputError, unknown
from mmodels_pymc.resources import allowed_cores

DRAWS, TUNE, CHAINS, TARGET_ACCEPT = 1000, 300, 4, 0.8
LEAST_TUNE = 10
BACKENDS, METHODS = ("auto", "pymc"), ("nuts", "laplace")
SECONDS_BETWEEN_LINES = 30  # Of progress, where no bar is drawn.


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`, checked.

    `may_retry` is true if `draws` was not given, and `is_seeded` if `seed` was.
    """

    seed: int
    chains: int
    draws: int
    tune: int
    target_accept: float
    cores: int | None
    progress: bool
    may_retry: bool
    backend: str
    method: str
    scheduler: Scheduler | None
    is_seeded: bool

    @classmethod
    def read(
        cls,
        seed: int | None = None,
        chains: int = CHAINS,
        draws: int | None = None,
        tune: int = TUNE,
        target_accept: float = TARGET_ACCEPT,
        cores: int | None = None,
        progress: bool = True,
        backend: str = "auto",
        method: str = "nuts",
        scheduler: Scheduler | None = None,
    ) -> "Settings":
        """Check the arguments, and draw a seed if there is none."""
        is_seeded = seed is not None
        seed = int.from_bytes(os.urandom(4)) if seed is None else whole(seed, "seed", least=0)
        if seed >= 2**63:
            raise InputError(f"The seed {seed} is too large. Use one below 2**63.")
        if backend not in BACKENDS:
            raise unknown("backend", backend, BACKENDS)
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        check_scheduler(scheduler)
        if scheduler is not None and method == "laplace":
            raise InputError("The Laplace fit has no chains to run on a scheduler. Leave one out.")
        return cls(
            seed,
            whole(chains, "chains", least=1),
            DRAWS if draws is None else whole(draws, "draws", least=10),
            whole(tune, "tune", least=LEAST_TUNE),
            number(target_accept, "target_accept", above=0, below=1),
            None if cores is None else whole(cores, "cores", least=1),
            bool(progress),
            may_retry=draws is None,
            backend=backend,
            method=method,
            scheduler=scheduler,
            is_seeded=is_seeded,
        )

    @property
    def given(self) -> list[object]:
        """The settings that decide the draws, with None for a seed that was not given."""
        run = self.chains, self.draws, self.tune, self.target_accept, self.may_retry
        return [self.seed if self.is_seeded else None, *run, self.backend, self.method]

    @property
    def on_tape(self) -> bool:
        """Whether graphs may run on our interpreter, and need not be compiled by PyTensor."""
        return self.backend == "auto"

    @property
    def threads(self) -> int:
        """The number of cores to use."""
        return self.cores or allowed_cores()
