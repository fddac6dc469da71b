"""Feeding tasks to workers a few at a time, and keeping each result as it arrives."""

from collections.abc import Hashable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import NamedTuple

from tqdm.auto import tqdm

from pyjabba.batch.executors import Workers
from pyjabba.batch.folder import record_path, save_outcome, saved_outcome
from pyjabba.batch.outcomes import Outcome
from pyjabba.batch.task import Task, failure

#: Tasks in hand for each worker: one that runs, and one that keeps it from waiting.
_TASKS_PER_WORKER = 2

#: An executor that cancels a future does not always wake those who wait for it.
_POLL_SECONDS = 1.0


class _Ticket(NamedTuple):
    name: Hashable
    seed: int
    record: Path | None


class Dispatcher:
    """One run through a stream of named tasks."""

    def __init__(self, workers: Workers, folder: Path | None, bar: tqdm) -> None:
        self._workers, self._folder, self._bar = workers, folder, bar
        self._running: dict[Future[Outcome], _Ticket] = {}
        self._outcomes: dict[Hashable, Outcome | None] = {}
        self._failed = 0

    @property
    def outcomes(self) -> dict[Hashable, Outcome]:
        """Those that are known so far, in the order of the tasks."""
        return {name: outcome for name, outcome in self._outcomes.items() if outcome is not None}

    def run(self, tasks: Iterator[tuple[Hashable, Task]]) -> None:
        """Run them all. If the stream itself fails, the fits under way are still kept."""
        try:
            try:
                for name, task in tasks:
                    self._start(name, task)
            except Exception:
                self._finish()
                raise
            self._finish()
        finally:
            for future in self._running:
                future.cancel()

    def _start(self, name: Hashable, task: Task) -> None:
        self._outcomes[name] = None
        record = self._folder and record_path(self._folder, name, task)
        if record and (saved := saved_outcome(record)):
            self._keep(name, saved)
            return
        self._running[self._workers.submit(task)] = _Ticket(name, task.seed, record)
        self._collect(timeout=0)
        while len(self._running) >= _TASKS_PER_WORKER * self._workers.count():
            self._collect(_POLL_SECONDS)

    def _finish(self) -> None:
        while self._running:
            self._collect(_POLL_SECONDS)

    def _collect(self, timeout: float) -> None:
        wait(self._running, timeout, FIRST_COMPLETED)
        for future in [future for future in self._running if future.done()]:
            name, seed, record = self._running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # from the executor: a task returns its own errors
                outcome = failure(seed, error)
            try:
                if record and outcome.error is None:
                    outcome = save_outcome(record, outcome, self._workers.holds_results)
            finally:  # a result that cannot be saved still reaches the caller, in the error
                self._keep(name, outcome)

    def _keep(self, name: Hashable, outcome: Outcome) -> None:
        self._outcomes[name] = outcome
        if outcome.error is not None:
            self._failed += 1
            self._bar.set_postfix(failed=self._failed, refresh=False)
        self._bar.update()
