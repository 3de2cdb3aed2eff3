"""Run tasks on a Dask cluster: the fits of a study, the folds of a cross-validation, or chains.

Dask would hand a worker a task for each of its threads, and keep them there while later workers
idle. So tasks wait here until a worker is free.
"""

import logging
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from mmodels_pymc.errors import InputError
from mmodels_pymc.resources import sharing

if TYPE_CHECKING:
    from distributed import Client, Future

type Scheduler = str | Client

DIED = "Its worker died, perhaps for lack of memory. Try fewer workers, or give each more."
_MOST_DEATHS = 3
_PATIENCE = 3  # Seconds without a worker before a warning is logged.
_ONE_AT_A_TIME = threading.Lock()
_NO_WORKERS = (
    "The Dask cluster has no workers, so the work is waiting for one. If none is on its way, "
    "start one with: dask worker %s"
)


class Lost(Exception):
    """A worker has gone, and its task with it."""


class Task:
    """A function to call on a worker. A subclass may exchange files with that worker."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def prepare(self, client: "Client", worker: str) -> Callable[[], Any]:
        """Return the call that the worker is to make."""
        return self.function

    def watch(self, client: "Client", worker: str) -> None:
        """Do any periodic work, such as copying a checkpoint. It is polled while the call runs."""

    def receive(self, client: "Client", worker: str, result: Any) -> Any:
        """Return the task's outcome, from what the call returned."""
        return result


def outcomes(
    scheduler: Scheduler, tasks: Sequence[Task], by_thread: bool = False
) -> Generator[tuple[int, Any]]:
    """Yield each task's index as it ends, with its outcome or else the exception that ended it.

    A worker has one task at a time, or `by_thread` one for each thread. A dead worker's task goes
    to another.
    """
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    running: dict[int, tuple[str, Future]] = {}
    with _connection(scheduler) as client:
        demand = [_placeholder(client) for _ in tasks]
        alive_workers = _census(client)
        try:
            while waiting or running:
                alive, ended = next(alive_workers), dict[int, Any]()
                for worker in _free(alive, [x for x, _ in running.values()], by_thread):
                    if waiting:
                        number = waiting.popleft()
                        demand.pop().cancel()
                        try:
                            call = tasks[number].prepare(client, worker)
                            future = client.submit(call, key=_key(), workers=[worker])
                            running[number] = worker, future
                        except Exception as error:
                            ended[number] = error
                for number, (worker, future) in list(running.items()):
                    if worker in alive and not future.done():
                        tasks[number].watch(client, worker)
                    elif not ended:
                        del running[number]
                        ended[number] = _outcome(client, worker, tasks[number], future)
                for number, outcome in ended.items():
                    if not isinstance(outcome, Lost):
                        yield number, outcome
                        continue
                    deaths[number] += 1
                    if deaths[number] == _MOST_DEATHS:
                        yield number, InputError(DIED)
                    else:
                        waiting.appendleft(number)
                        demand.append(_placeholder(client))
                if not ended:
                    time.sleep(0.1)
        finally:
            client.cancel([*demand, *(future for _, future in running.values())])


def results[T](
    scheduler: Scheduler, calls: Sequence[Callable[[], T]], by_thread: bool = False
) -> Generator[tuple[int, T]]:
    """Yield each call's index and result as it ends on the cluster. Raise the first error."""
    with closing(outcomes(scheduler, list(map(Task, calls)), by_thread)) as ended:
        for number, outcome in ended:
            if isinstance(outcome, Exception):
                raise outcome
            yield number, outcome


def mapped[S, T](
    scheduler: Scheduler | None, function: Callable[[S], T], items: Sequence[S]
) -> list[T]:
    """Return `function(item)` for each item: locally, or one at a time on each Dask worker.

    Warnings that arose on a worker are issued again in this process.
    """
    if scheduler is None:
        return list(map(function, items))
    found = dict(results(scheduler, [partial(_with_warnings, function, x) for x in items]))
    for number in sorted(found):
        for warning in found[number][1]:
            warnings.warn(warning, stacklevel=2)
    return [found[number][0] for number in sorted(found)]


def _with_warnings[S, T](function: Callable[[S], T], item: S) -> tuple[T, list[Warning | str]]:
    """Call a function alone on this worker, and return its result and its warnings."""
    with whole_worker(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(item), [each.message for each in caught]


@contextmanager
def whole_worker() -> Iterator[None]:
    """Take this worker's lock, so that one task runs at a time, and let it use all the cores.

    PyTensor and matplotlib are not safe in threads, and other clients may share the worker.
    """
    from distributed import get_worker

    with _ONE_AT_A_TIME, sharing(get_worker().state.nthreads):
        yield


def _outcome(client: "Client", worker: str, task: Task, future: "Future") -> Any:
    """Return a task's outcome or its exception, which is `Lost` if its worker has gone."""
    from distributed import KilledWorker

    try:
        if not future.done():
            return Lost()
        try:
            result = future.result(timeout=30)
        except (KilledWorker, TimeoutError):
            return Lost()
        return task.receive(client, worker, result)
    except Exception as error:
        return error
    finally:
        future.cancel()


def _free(threads: dict[str, int], busy: list[str], by_thread: bool) -> list[str]:
    """List each worker once for every further task that it can take, the least busy first."""
    places = (
        (place, worker)
        for worker, number in threads.items()
        for place in range(busy.count(worker), number if by_thread else 1)
    )
    return [worker for _, worker in sorted(places)]


def _census(client: "Client") -> Iterator[dict[str, int]]:
    """Yield {worker: its threads} without end. Log a warning if there are no workers for long."""
    say_at: float | None = time.monotonic() + _PATIENCE
    while True:
        if alive := client.nthreads():
            say_at = time.monotonic() + _PATIENCE
        elif say_at is not None and time.monotonic() >= say_at:
            say_at = None
            logging.getLogger(__name__).warning(_NO_WORKERS, client.scheduler.address)
        yield alive


def _key() -> str:
    """Return a new name for a task, so that Dask never takes it for an earlier one."""
    return f"fit-{uuid.uuid4().hex}"


def _placeholder(client: "Client") -> "Future":
    """Submit a task that no worker can take. It shows an adaptive cluster that one is waiting."""
    return client.submit(int, key=_key(), resources={"mmodels-waiting": 1})


def check_scheduler(scheduler: object) -> None:
    """Refuse a value that is neither None, a scheduler's address, nor a Dask client."""
    if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "nthreads")):
        raise InputError(
            f"scheduler must be a Dask scheduler's address or a distributed.Client, not "
            f"{scheduler!r}. For a cluster, give cluster.get_client()."
        )


@contextmanager
def _connection(scheduler: Scheduler) -> Iterator["Client"]:
    """Yield a client: the one that was given, or one that is connected to the address meanwhile."""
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
