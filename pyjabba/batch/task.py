"""One fit of a batch, as a worker runs it."""

import inspect
import pickle
import time
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from pyjabba.batch.outcomes import Outcome
from pyjabba.batch.relay import listening

#: The share of cores of the task that is running, so that a batch inside a batch keeps to it.
task_cores: ContextVar[int | None] = ContextVar("task_cores", default=None)


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides one result."""

    item: object
    estimator: Callable[..., object]
    arguments: dict[str, object]
    summarise: Callable[..., object] | None
    seed: int

    def run(self, cores: int) -> Outcome:
        """The outcome. An error comes back as text, since not every exception can be pickled."""
        started, token = time.perf_counter(), task_cores.set(cores)
        with listening() as heard:
            try:
                outcome = Outcome(seed=self.seed, value=self._value(cores))
            except (Exception, SystemExit) as error:
                outcome = failure(self.seed, error)
            finally:
                task_cores.reset(token)
        seconds = time.perf_counter() - started
        return replace(outcome, seconds=seconds, warnings=tuple(heard))

    def _value(self, cores: int) -> object:
        offered: dict[str, object] = {"seed": self.seed, "cores": cores, "verbose": False}
        value = self.estimator(self.item, **_accepted(self.estimator, offered), **self.arguments)
        return value if self.summarise is None else self.summarise(value)


def run_pickled(task: bytes, cores: int) -> Outcome:
    """Run a task that the calling process pickled."""
    own = pickle.loads(task)  # first, since it may load the libraries that are to be limited
    with threadpool_limits(1):
        return own.run(cores)


def failure(seed: int, error: BaseException) -> Outcome:
    """The outcome that records an error."""
    where = "".join(traceback.format_exception(error))
    return Outcome(seed=seed, error=f"{type(error).__name__}: {error}", traceback=where)


def _accepted(function: Callable[..., object], offered: dict[str, object]) -> dict[str, object]:
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return {}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return offered
    return {name: value for name, value in offered.items() if name in parameters}
