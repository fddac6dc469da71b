"""Where the tasks of a batch run: local processes or threads, or the user's executor."""

import contextlib
import functools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import cloudpickle
import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor

from pyjabba.base import (
    InputError,
    SamplerError,
    remove_abandoned_scratch,
    scratch_folder,
    writing_to,
)
from pyjabba.engines import JAGS_SETTINGS, abandoned, available_cores, blas_libraries, sampler
from pyjabba.results.tasks import Outcome, Task, run_pickled, task_cores

if TYPE_CHECKING:
    from distributed import Client

# The default executor: local processes that fail one at a time.
#
# A process pool is lost whole when one worker dies, so each worker here is a loky pool of its own.
# loky starts workers without running the caller's script again, so no ``__main__`` guard is needed.


#: Starting a worker costs seconds, so an idle one waits this long for the next batch.
_IDLE_SECONDS = 60

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
#: A worker imports libraries as it needs them. loky would take 300 MB of them for a leak.
_ROOM_TO_GROW = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e9"}

_idle: list[ProcessPoolExecutor] = []
_lock = threading.Lock()

if hasattr(os, "register_at_fork"):  # a forked child cannot use its parent's workers
    os.register_at_fork(after_in_child=_idle.clear)


class LocalPool(Executor):
    """Runs calls in worker processes. A call whose worker dies is tried once more."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._busy: set[ProcessPoolExecutor] = set()
        self._closed = False

    def submit(self, call: Callable[[], object], /) -> Future:  # type: ignore[override]
        return self._threads.submit(self._run, call)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Stop at once. Workers are still busy only after an interruption, and are killed."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with _lock:
            self._closed = True
            busy = list(self._busy)
        for worker in busy:
            worker.shutdown(kill_workers=True)
        if busy:
            remove_abandoned_scratch()

    def _run(self, call: Callable[[], object]) -> object:
        for _ in range(2):
            worker = self._borrow()
            try:
                return _call_in(worker, call)
            except BrokenProcessPool:
                worker.shutdown()
                self._busy.discard(worker)
            finally:
                self._give_back(worker)
        raise SamplerError(
            "Its worker process died, and so did a second one. If memory ran out, lower cores "
            "or keep fewer draws."
        )

    def _borrow(self) -> ProcessPoolExecutor:
        with _lock:
            if self._closed:
                raise CancelledError
            worker = _idle.pop() if _idle else _new_worker()
            self._busy.add(worker)
        return worker

    def _give_back(self, worker: ProcessPoolExecutor) -> None:
        with _lock:
            if worker in self._busy and not self._closed:
                self._busy.remove(worker)
                _idle.append(worker)


def _new_worker() -> ProcessPoolExecutor:
    env = _ONE_THREAD | _ROOM_TO_GROW
    return ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, env=env, initializer=_serve, initargs=(os.getpid(),)
    )


def _serve(caller: int) -> None:
    """Leave Ctrl-C to the caller, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(psutil.Process(caller),), daemon=True).start()


def _exit_after(caller: psutil.Process) -> None:
    try:
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    finally:
        os._exit(1)


def _call_in(worker: ProcessPoolExecutor, call: Callable[[], object]) -> object:
    """The result comes back in a file. loky would wait for ever on the rest of a long message from
    a worker that was killed while sending it.
    """
    settings = {name: os.environ.get(name, "") for name in JAGS_SETTINGS}
    with scratch_folder() as scratch:
        result = scratch / "result"
        future = worker.submit(_as_caller, Path.cwd(), sys.path, settings, call, result)
        # loky wakes its watching thread before it replaces an idle process that has left, and
        # would miss the new one's death. An empty call wakes that thread once more.
        worker.submit(int)
        future.result()
        with result.open("rb") as file:
            return pickle.load(file)


def _as_caller(
    folder: Path,
    import_path: list[str],
    settings: dict[str, str],
    call: Callable[[], object],
    result: Path,
) -> None:
    """A worker may date from an earlier batch, when the caller was somewhere else."""
    os.chdir(folder)
    os.environ.update(settings)
    sys.path[:] = import_path
    try:
        value = call()
        with writing_to(f"to {result.parent}"), result.open("wb") as file:
            cloudpickle.dump(value, file)
    finally:
        os.chdir(sys.base_prefix)  # Windows cannot move or delete a folder that a process is in


# The executor of a small batch of compiled fits, which would be done before a process started.


#: Only the compiled part of a fit runs in parallel, so beyond this many, processes are faster.
_MOST_FITS = 16


def suits_threads(engine: str, fits: int) -> bool:
    """Whether threads will finish these fits sooner than processes."""
    return engine != "jags" and fits <= _MOST_FITS


class FitThreads(ThreadPoolExecutor):
    """Threads whose fits stop when the pool is shut down."""

    def __init__(self, threads: int, engine: str) -> None:
        # Imported now, so that the batch's limit on BLAS covers it. A model's own needs the same.
        sampler("nuts" if engine == "nuts" else "laplace")
        blas_libraries()
        self._left = threading.Event()
        super().__init__(threads, initializer=abandoned.set, initargs=(self._left,))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Fits are still under way only after an interruption, and are not waited for."""
        self._left.set()
        super().shutdown(wait=False, cancel_futures=True)


# The choice among executors.

#: Where a batch runs: on an executor, on a Dask client, or with None on local workers.
AnyExecutor: TypeAlias = "Executor | Client | None"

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
    executor: AnyExecutor, cores: int | None, tasks: int | None, engine: str | None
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
        yield Workers(executor, lambda: cores or available_cores())
    elif hasattr(executor, "get_executor"):
        yield Workers(executor.get_executor(pure=False), lambda: cores or _threads(executor))
    else:
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}. "
            "To set the number of local processes, use cores."
        )


def _threads(client: "Client") -> int:
    """A cluster's threads; at least 1, so that an adaptive one without workers gets work."""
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
