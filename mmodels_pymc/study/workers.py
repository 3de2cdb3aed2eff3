"""Where jobs run: in this process, in local processes, or on a Dask cluster.

Each runner yields every job once, with None or the reason that it failed.
"""

import queue
import tempfile
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmodels_pymc.api.folder import write_folder
from mmodels_pymc.data.dataset import Data
from mmodels_pymc.errors import ConvergenceWarning, InputError
from mmodels_pymc.results.writing import staged
from mmodels_pymc.sampling.settings import Settings
from mmodels_pymc.study.plan import Job

type Finished = Iterator[tuple[Job, str | None]]
_ONE_AT_A_TIME = threading.Lock()


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def fit_into(job: Job, data: Data, folder: Path, cores: int | None) -> str | None:
    """Fit one job and write its folder."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fit = job.model.fit(data, **job.sampling, cores=cores, progress=False)
        write_folder(fit, folder, {"fingerprint": job.fingerprint})
    except Exception as error:  # One failure must not end the study.
        return _reason(error)
    return None


def here(jobs: list[Job], data: Data, out: Path) -> Finished:
    """Run the jobs in turn, each on all the cores."""
    return ((job, fit_into(job, data, out / job.name, None)) for job in jobs)


def in_processes(jobs: list[Job], data: Data, out: Path, workers: int) -> Finished:
    """Run the jobs in local processes. One that dies takes only its own job with it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    cores = max(1, Settings.read().threads // workers)
    pools = [ProcessPoolExecutor(1, timeout=20) for _ in range(workers)]
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for slot in range(workers):
        idle.put(slot)

    def run(job: Job) -> tuple[Job, str | None]:
        slot = idle.get()
        try:
            return job, pools[slot].submit(
                fit_into, job, data, (out / job.name).absolute(), cores
            ).result()
        except BrokenProcessPool:
            pools[slot] = ProcessPoolExecutor(1, timeout=20)
            return job, "Its worker process died, perhaps for lack of memory. Try fewer workers."
        finally:
            idle.put(slot)

    threads = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _fit_to_bytes(job: Job, data: Data) -> str | dict[str, bytes]:
    """Fit on a Dask worker, and send the files back, so that no shared disk is needed."""
    from distributed import get_worker

    # PyTensor and matplotlib are not safe in threads, so a worker gives all its threads to one fit.
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        failure = fit_into(job, data, Path(scratch), get_worker().state.nthreads)
        return failure or {file.name: file.read_bytes() for file in Path(scratch).iterdir()}


@contextmanager
def _connection(scheduler: Any) -> Iterator[Any]:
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


def on_cluster(jobs: list[Job], data: Data, out: Path, scheduler: Any) -> Finished:
    """Run the jobs on a Dask client or scheduler address.

    Dask reruns the job of a worker that dies.
    """
    with _connection(scheduler) as client:
        from distributed import as_completed as as_finished

        # Each task carries the data: scattered data would be lost with the worker that held them.
        pending = {client.submit(_fit_to_bytes, job, data, pure=False): job for job in jobs}
        try:
            # Without `loop`, Dask waits on the default client's, which may be another or missing.
            for future in as_finished(list(pending), loop=client.loop):
                job = pending.pop(future)
                try:
                    files = future.result()
                except Exception as error:  # Such as a job that killed every worker that tried it.
                    files = _reason(error)
                future.release()
                if not isinstance(files, str):
                    with staged(out / job.name) as scratch:
                        for name, content in files.items():
                            (scratch / Path(name).name).write_bytes(content)
                yield job, files if isinstance(files, str) else None
        finally:
            client.cancel(list(pending))
