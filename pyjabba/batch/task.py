"""One fit of a batch, as a worker runs it."""

import inspect
import pickle
import time
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from pyjabba.batch.outcomes import Outcome
from pyjabba.batch.relay import listening

#: The share of cores of the task that is running, so that a batch inside a batch keeps to it.
task_cores: ContextVar[int | None] = ContextVar("task_cores", default=None)


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides one result."""

    item: Any
    estimator: Callable[..., Any]
    arguments: dict[str, Any]
    summarise: Callable[[Any], Any] | None
    seed: int

    def run(self, cores: int) -> Outcome:
        """The outcome. An error comes back as text, since not every exception can be pickled."""
        started, token = time.perf_counter(), task_cores.set(cores)
        with listening() as heard, threadpool_limits(1):
            try:
                result = {"value": self._value(cores)}
            except (Exception, SystemExit) as error:
                result = described(error)
            finally:
                task_cores.reset(token)
        seconds = time.perf_counter() - started
        return Outcome(seed=self.seed, seconds=seconds, warnings=tuple(heard), **result)

    def _value(self, cores: int) -> Any:
        offered = {"seed": self.seed, "cores": cores, "verbose": False}
        value = self.estimator(self.item, **_accepted(self.estimator, offered), **self.arguments)
        return value if self.summarise is None else self.summarise(value)


def run_pickled(task: bytes, cores: int) -> Outcome:
    """Run a task that the calling process pickled."""
    return pickle.loads(task).run(cores)


def described(error: BaseException) -> dict[str, Any]:
    """The fields of an ``Outcome`` that record an error."""
    return {
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def _accepted(function: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return {}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return offered
    return {name: value for name, value in offered.items() if name in parameters}
