"""Run a study's jobs on a Dask cluster, one at a time on each worker.

A fit's files and its checkpoint are written on its worker's disk, and travel in pieces, so that
neither a shared disk nor much memory is needed.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.folder import OPTIONAL_FILES
from mmodels_pymc.cluster import Lost, Scheduler, Task, outcomes, whole_worker
from mmodels_pymc.inference import checkpoint
from mmodels_pymc.resources import allowed_cores
from mmodels_pymc.store.writing import Draws, staged, staged_with_draws
from mmodels_pymc.study.plan import Job
from mmodels_pymc.study.resume import how_to_finish
from mmodels_pymc.study.workers import Finished, fit_into, reason

if TYPE_CHECKING:
    from distributed import Client, Worker

PIECE = 2**24  # bytes


@dataclass(frozen=True)
class WorkerFiles:
    """The sizes of the files that a job left on its worker, and the reason if it failed."""

    sizes: dict[str, int]
    failure: str | None


def on_cluster(jobs: list[Job], data: Data, out: Path, scheduler: Scheduler) -> Finished:
    """Run the jobs on a Dask client or scheduler address. A dead worker's job goes to another."""
    tasks = [_RemoteFit(partial(_fit, job, data), out / job.name) for job in jobs]
    with closing(outcomes(scheduler, tasks)) as ended:
        for number, failure in ended:
            yield jobs[number], reason(failure) if isinstance(failure, Exception) else failure


class _RemoteFit(Task):
    """A job that runs in a `remote` folder of its worker, and whose files come to `target`."""

    def __init__(self, function: Callable[[str], WorkerFiles], target: Path) -> None:
        super().__init__(function)
        self.target, self.remote, self._copied_at = target, "", 0.0

    def prepare(self, client: "Client", worker: str) -> Callable[[], WorkerFiles]:
        """Make the job's folder on a worker, with any checkpoint that `target` has."""
        self.remote, self._copied_at = _on(client, worker, _new_folder), time.monotonic()
        for name in _checkpoint_sizes(self.target):
            with (self.target / name).open("rb") as file:
                while piece := file.read(PIECE):
                    _on(client, worker, _append, self.remote, name, piece)
        return partial(self.function, self.remote)

    def watch(self, client: "Client", worker: str) -> None:
        """Now and then, make the checkpoint in `target` a copy of the worker's."""
        if time.monotonic() - self._copied_at < checkpoint.SECONDS_BETWEEN_SAVES / 2:
            return
        with suppress(Lost, OSError):  # The fit may have ended, and deleted its checkpoint.
            there = _on(client, worker, _checkpoint_sizes, self.remote)
            here = _checkpoint_sizes(self.target)
            for name in here.keys() - there.keys() if there else ():
                (self.target / name).unlink()
            for name in sorted(there.keys() - here.keys()):
                scratch = (self.target / name).with_suffix(".partial")
                scratch.parent.mkdir(parents=True, exist_ok=True)
                self._fetch(client, worker, name, there[name], scratch)
                scratch.replace(self.target / name)
        self._copied_at = time.monotonic()

    def receive(self, client: "Client", worker: str, result: WorkerFiles) -> str | None:
        """Bring the job's files to `target`, and return the reason if it failed."""
        target, sizes, failure = self.target, result.sizes, result.failure
        # After a failure there are no files, or only the draws that were rescued.
        fit_file = next((name for name in sizes if name.endswith(".nc")), None)
        obsolete = () if failure else OPTIONAL_FILES
        arrives = target / (f"rescued-{os.urandom(4).hex()}.nc" if failure else "fit.nc")
        if fit_file:
            write = partial(self._fetch, client, worker, fit_file, sizes[fit_file])
            draws = Draws(write, sizes[fit_file], how_to_finish(target))
            staging = staged_with_draws(arrives, draws, obsolete)
        else:
            staging = staged(target, obsolete)
        try:
            if sizes:
                with staging as scratch:
                    for name in sizes.keys() - {fit_file}:
                        self._fetch(client, worker, name, sizes[name], scratch / Path(name).name)
        finally:
            with suppress(Lost, OSError):
                if worker in client.nthreads():
                    _on(client, worker, shutil.rmtree, self.remote)
        if not failure:
            checkpoint.clear(target)
        elif fit_file:
            return failure.replace(str(Path(self.remote, fit_file)), str(arrives))
        return failure

    def _fetch(self, client: "Client", worker: str, name: str, size: int, path: Path) -> None:
        """Copy a file of this name and size from the worker's folder to a path."""
        with path.open("wb") as file:
            for start in range(0, size, PIECE):
                file.write(_on(client, worker, _piece, self.remote, name, start, PIECE))


def _on(client: "Client", worker: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function on a worker at once, beside any task. Raise `Lost` if that fails."""
    try:
        return client.run(function, *arguments, workers=[worker])[worker]
    except (OSError, KeyError) as error:
        raise Lost from error


def _new_folder(dask_worker: "Worker") -> str:
    """Make a folder that Dask deletes when its worker ends."""
    return tempfile.mkdtemp(prefix="fit-", dir=dask_worker.local_directory)


def _fit(job: Job, data: Data, folder: str) -> WorkerFiles:
    """Fit a job on a worker, into one of that worker's folders."""
    with whole_worker():
        failure = fit_into(job, data, Path(folder), allowed_cores())
    return WorkerFiles(
        {x.name: x.stat().st_size for x in Path(folder).iterdir() if x.is_file()}, failure
    )


def _checkpoint_sizes(folder: str | Path) -> dict[str, int]:
    """Return the size of each checkpoint file in a job's folder, by its path from there."""
    files = checkpoint.checkpoint_files(Path(folder))
    return {file.relative_to(folder).as_posix(): file.stat().st_size for file in files}


def _piece(folder: str, name: str, start: int, size: int) -> bytes:
    """Read some bytes of a file."""
    with Path(folder, name).open("rb") as file:
        file.seek(start)
        return file.read(size)


def _append(folder: str, name: str, piece: bytes) -> None:
    """Add some bytes to a file, and make it and its folder if need be."""
    Path(folder, name).parent.mkdir(exist_ok=True)
    with Path(folder, name).open("ab") as file:
        file.write(piece)
