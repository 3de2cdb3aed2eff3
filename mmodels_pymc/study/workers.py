"""Run a job, or several in local processes.

A runner yields every job once, with None or the reason that it failed.
"""

import signal
import threading
import warnings
from collections import defaultdict
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.folder import write_folder
from mmodels_pymc.cluster import DIED
from mmodels_pymc.errors import ConvergenceWarning, InputError, working_in
from mmodels_pymc.inference.checkpoint import resumable
from mmodels_pymc.resources import allowed_cores, sharing
from mmodels_pymc.study.plan import Job
from mmodels_pymc.study.resume import how_to_finish, stamp

type Finished = Generator[tuple[Job, str | None]]


def reason(error: BaseException) -> str:
    """An error as text for the table, with its notes."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join([text, *getattr(error, "__notes__", ())])


def fit_into(job: Job, data: Data, folder: Path, cores: int | None) -> str | None:
    """Fit one job and write its folder. Return None, or the reason that it failed."""
    try:
        with resumable(folder), working_in("keys"), sharing(cores):
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fit = job.model.fit(data, **job.sampling, progress=False)
            write_folder(fit, folder, stamp(job), advice=how_to_finish(folder), heading=job.heading)
    except Exception as error:  # One failure must not end the study.
        return reason(error)
    return None


def in_processes(jobs: list[Job], data: Data, out: Path, workers: int) -> Finished:
    """Run the jobs in local processes. One that dies takes only its own job with it.

    The workers end when this process does, however that happens. One that is writing keeps its
    draws first.
    """
    from loky import BrokenProcessPool, ProcessPoolExecutor

    workers = max(1, min(workers, len(jobs)))
    cores = max(1, allowed_cores() // workers)
    lifeline, held = Pipe(duplex=False)
    # A pool breaks when any of its processes dies, so each thread has a pool of one process.
    pools: dict[int, ProcessPoolExecutor] = defaultdict(
        lambda: ProcessPoolExecutor(1, timeout=20, initializer=_end_with, initargs=(lifeline,))
    )

    def run(job: Job) -> tuple[Job, str | None]:
        thread, folder = threading.get_ident(), (out / job.name).absolute()
        try:
            return job, pools[thread].submit(fit_into, job, data, folder, cores).result()
        except BrokenProcessPool:
            del pools[thread]
            return job, DIED

    threads = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    except BaseException:
        threads.shutdown(wait=False, cancel_futures=True)
        held.close()
        raise
    finally:
        try:
            threads.shutdown()
        finally:
            for pool in list(pools.values()):
                pool.shutdown(kill_workers=True)
            held.close()
            lifeline.close()


def _end_with(lifeline: Connection) -> None:
    """Send this worker SIGTERM when the other end of a pipe closes."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        if hasattr(signal, "pthread_kill"):  # This also wakes a main thread that is waiting.
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()
