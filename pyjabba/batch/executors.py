"""Where the tasks of a batch run."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import cloudpickle

from pyjabba.batch.outcomes import Outcome
from pyjabba.batch.pool import LocalPool
from pyjabba.batch.task import Task, run_pickled, task_cores
from pyjabba.batch.threads import FitThreads, suits_threads
from pyjabba.engines.mcmc import available_cores
from pyjabba.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECTION_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """An executor, with what a batch needs to know of it."""

    #: None runs each task in this process.
    executor: Executor | None
    #: How many tasks it can run at once. A cluster may grow during a batch.
    count: Callable[[], int]
    cores_per_task: int = 1

    @property
    def holds_results(self) -> bool:
        """Whether the results are few and already here, and so are kept even once saved."""
        return isinstance(self.executor, FitThreads)

    def submit(self, task: Task) -> "Future[Outcome]":
        """Start a task. Whatever goes wrong is left in the future."""
        future: Future[Outcome] = Future()
        try:
            if isinstance(self.executor, FitThreads):
                return self.executor.submit(task.run, self.cores_per_task)
            if self.executor is not None:
                # Pickling now takes a copy, and lets any executor carry a lambda.
                call = functools.partial(run_pickled, cloudpickle.dumps(task), self.cores_per_task)
                return self.executor.submit(call)
            future.set_result(task.run(self.cores_per_task))
        except Exception as error:
            future.set_exception(error)
        return future


@contextlib.contextmanager
def workers_for(
    executor: object, cores: int | None, tasks: int | None, engine: str | None
) -> Iterator[Workers]:
    """The user's executor or Dask client, which is left open, or else local workers.

    ``engine`` is that of the tasks, if they are plain fits that run none of the user's code.
    """
    if executor is None:
        cores = task_cores.get() or cores or available_cores()
        processes = min(cores, cores if tasks is None else tasks)
        if processes <= 1:
            yield Workers(None, lambda: 1, cores)
            return
        in_threads = engine is not None and tasks is not None and suits_threads(engine, tasks)
        # While one thread is in Python, another's chains can have its core, if all may be used.
        share = cores if in_threads and cores >= available_cores() else cores // processes
        with FitThreads(processes, str(engine)) if in_threads else LocalPool(processes) as pool:
            yield Workers(pool, lambda: processes, share)
    elif isinstance(executor, Executor):
        size = cores or getattr(executor, "_max_workers", None) or available_cores()
        yield Workers(executor, lambda: size)
    elif hasattr(executor, "get_executor"):
        client = cast("Client", executor)
        yield Workers(client.get_executor(pure=False), lambda: cores or _threads(client))
    else:
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}. "
            "To set the number of local processes, use cores."
        )


def _threads(client: "Client") -> int:
    """At least 1, so that an adaptive cluster with no workers yet is given work."""
    return max(1, sum(client.nthreads().values())) if client.status == "running" else 1


@contextlib.contextmanager
def scheduler_client(address: str | None) -> Iterator["Client | None"]:
    """The ``executor`` for an optional ``--scheduler ADDRESS``: a Dask client, or None."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from error
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, which looks "
            "like tcp://HOST:8786, and that the scheduler is running."
        ) from error
    with client:
        yield client
