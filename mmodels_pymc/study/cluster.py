"""Run jobs on a Dask cluster, one at a time on each worker.

Dask would hand a worker a job for each of its threads, and keep them there while later workers
idle. So jobs wait here until a worker is free. A fit's files stay on its worker's disk, and come
back in pieces, so that neither a shared disk nor much memory is needed.
"""

import logging
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.folder import OPTIONAL_FILES
from mmodels_pymc.errors import InputError
from mmodels_pymc.store.writing import Draws, staged, staged_with_draws
from mmodels_pymc.study.plan import Job
from mmodels_pymc.study.resume import how_to_finish
from mmodels_pymc.study.workers import DIED, Finished, fit_into, reason

if TYPE_CHECKING:
    from distributed import Client, Future

PIECE = 2**24  # bytes
_MOST_DEATHS = 3
_PATIENCE = 3  # Seconds without a worker, before that is said.
_ONE_AT_A_TIME = threading.Lock()
_NO_WORKERS = (
    "The Dask cluster has no workers, so the study is waiting for one. If none is on its way, "
    "start one with: dask worker %s"
)


@dataclass(frozen=True)
class WorkerFiles:
    """A job's folder on its worker, the sizes of its files, and the reason if it failed."""

    folder: str
    sizes: dict[str, int]
    failure: str | None


class _Lost(Exception):
    """A worker has gone, and its files with it."""


def on_cluster(jobs: list[Job], data: Data, out: Path, scheduler: "str | Client") -> Finished:
    """Run the jobs on a Dask client or scheduler address. A dead worker's job goes to another."""
    waiting, deaths = deque(jobs), Counter[str]()
    running: dict[str, tuple[Job, Future]] = {}
    with _connection(scheduler) as client:
        demand = [_placeholder(client) for _ in jobs]
        say_at: float | None = time.monotonic() + _PATIENCE
        try:
            while waiting or running:
                if alive := client.nthreads():
                    say_at = time.monotonic() + _PATIENCE
                elif say_at is not None and time.monotonic() >= say_at:
                    say_at = None
                    logging.getLogger(__name__).warning(_NO_WORKERS, client.scheduler.address)
                for worker in [w for w in alive if w not in running][: len(waiting)]:
                    job = waiting.popleft()
                    future = client.submit(_fit, job, data, key=_key(), workers=[worker])
                    running[worker] = job, future
                    demand.pop().cancel()
                worker = next((w for w in running if w not in alive or running[w][1].done()), None)
                if worker is None:
                    time.sleep(0.1)
                    continue
                job, future = running.pop(worker)
                try:
                    failure = _collect(client, worker, future, out / job.name)
                except _Lost:
                    deaths[job.name] += 1
                    if deaths[job.name] < _MOST_DEATHS:
                        waiting.appendleft(job)
                        demand.append(_placeholder(client))
                        continue
                    failure = DIED
                except Exception as error:  # One failure must not end the study.
                    failure = reason(error)
                finally:
                    future.cancel()
                yield job, failure
        finally:
            client.cancel([*demand, *(future for _, future in running.values())])


def _key() -> str:
    return f"fit-{uuid.uuid4().hex}"


def _placeholder(client: "Client") -> "Future":
    """A task that no worker can take. It shows an adaptive cluster that a job is waiting."""
    return client.submit(int, key=_key(), resources={"mmodels-waiting": 1})


def _fit(job: Job, data: Data) -> WorkerFiles:
    """Fit on a worker, into the folder that Dask deletes when that worker ends."""
    from distributed import get_worker

    worker = get_worker()
    folder = Path(tempfile.mkdtemp(prefix="fit-", dir=worker.local_directory))
    # PyTensor and matplotlib are not safe in threads, and other studies may share the worker.
    with _ONE_AT_A_TIME:
        failure = fit_into(job, data, folder, worker.state.nthreads)
    sizes = {file.name: file.stat().st_size for file in folder.iterdir() if file.is_file()}
    return WorkerFiles(str(folder), sizes, failure)


def _piece(folder: str, name: str, start: int, size: int) -> bytes:
    with Path(folder, name).open("rb") as file:
        file.seek(start)
        return file.read(size)


def _collect(client: "Client", worker: str, future: "Future", target: Path) -> str | None:
    """Bring a job's files to `target`, and return the reason if it failed."""
    from distributed import KilledWorker

    try:
        if not future.done():
            raise _Lost
        files: WorkerFiles = future.result(timeout=30)
    except (KilledWorker, TimeoutError) as error:
        raise _Lost from error

    def fetch(name: str, start: int) -> bytes:
        try:
            return client.run(_piece, files.folder, name, start, PIECE, workers=[worker])[worker]
        except (OSError, KeyError) as error:
            raise _Lost from error

    def copy(name: str, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(fetch(name, start) for start in range(0, files.sizes[name], PIECE))

    # After a failure there are no files, or only the draws that were rescued.
    fit_file = next((name for name in files.sizes if name.endswith(".nc")), None)
    obsolete = () if files.failure else OPTIONAL_FILES
    arrives = target / (f"rescued-{os.urandom(4).hex()}.nc" if files.failure else "fit.nc")
    if fit_file:
        draws = Draws(partial(copy, fit_file), files.sizes[fit_file], how_to_finish(target))
        staging = staged_with_draws(arrives, draws, obsolete)
    else:
        staging = staged(target, obsolete)
    try:
        if files.sizes:
            with staging as scratch:
                for name in files.sizes.keys() - {fit_file}:
                    copy(name, scratch / Path(name).name)
    finally:
        with suppress(OSError):
            if worker in client.nthreads():
                client.run(shutil.rmtree, files.folder, ignore_errors=True, workers=[worker])
    if files.failure and fit_file:
        return files.failure.replace(str(Path(files.folder, fit_file)), str(arrives))
    return files.failure


@contextmanager
def _connection(scheduler: "str | Client") -> Iterator["Client"]:
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask. Install this package with its extra, "cluster".'
        ) from error
    try:
        client = Client(scheduler, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answered at {scheduler!r}. Check the address, and that it is "
            "running."
        ) from error
    with client:
        yield client
