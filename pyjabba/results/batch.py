"""``fit_many``: one call for a batch of fits, which are fed to workers a few at a time."""

import inspect
import operator
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from pyjabba.base import InputError, PathLike, checks, progress_bar, warn
from pyjabba.contract import ModelInput
from pyjabba.engines import Request, engine_name
from pyjabba.results.fitting import fit_jabba
from pyjabba.results.resuming import prepared_folder, record_path, save_outcome, saved_outcome
from pyjabba.results.tasks import (
    BatchError,
    Fits,
    Outcome,
    Task,
    failure,
    failure_report,
    repeat_warnings,
)
from pyjabba.results.workers import AnyExecutor, Workers, workers_for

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
        """The outcomes that are known so far, in the order of the tasks."""
        return {name: outcome for name, outcome in self._outcomes.items() if outcome is not None}

    def run(self, tasks: Iterator[tuple[Hashable, Task]]) -> None:
        """Run every task. If the stream itself fails, the fits under way are still kept."""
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


def fit_many(
    inputs: Iterable[object],
    *,
    executor: AnyExecutor = None,
    cores: int | None = None,
    output_dir: PathLike | None = None,
    summarise: Callable[..., object] | None = None,
    estimator: Callable[..., object] = fit_jabba,
    seed: int | Callable[..., int] = 123,
    on_error: str = "raise",
    total: int | None = None,
    verbose: bool = True,
    **fit_arguments: Any,
) -> Fits:
    """Fit many models in parallel. The results depend on neither the executor nor the order.

    Args:
        inputs: A mapping from names to inputs, or any iterable of inputs or of (name, input)
            pairs. An input without a name is known by its position, from 0. A generator is read
            only as fast as its inputs are fitted.
        executor: A ``concurrent.futures`` executor or a Dask client, on which each fit gets one
            core. By default the fits run in local processes, which need no ``__main__`` guard and
            wait 60 s for another batch. Up to 16 NUTS or Laplace fits run in threads instead,
            unless you give ``summarise`` or ``estimator``.
        cores: How many cores to use; by default all. With 1, the fits run in this process. With
            an ``executor``, how many workers to keep busy: by default all of a Dask cluster's, or
            else as many as this machine has cores. Fewer fits than cores share the cores equally,
            and a batch inside a batch keeps to its share.
        output_dir: A folder in which each result is saved as soon as it is done. Fits then stay
            on disk until asked for, and a rerun skips those whose input and settings are the same.
        summarise: A function of one result, run in the worker, whose value is kept in its place.
            To be saved, that value may hold numbers, text, arrays, pandas tables, lists, tuples and
            dicts. A named tuple comes back as a plain tuple.
        estimator: What to call on each input in place of ``fit_jabba``; the inputs can then be
            anything. It is also given ``seed``, ``cores`` and ``verbose=False`` if it takes them.
        seed: The seed of every fit, or a function that gives the seed for a name.
        on_error: What to do, once all the other fits are done, if some failed: "raise" or "warn".
        total: How many inputs a generator will give, for the progress bar.
        verbose: Whether to show a progress bar. Outside a terminal or a notebook, an occasional
            line of text takes its place.
        **fit_arguments: Passed to the estimator, such as ``engine`` or ``ni``. Without
            ``engine``, each model is fitted by its own default engine.

    Returns:
        A mapping from names to results, with ``failures`` and a ``log`` of every fit. The fits'
        warnings are repeated at the end. After ten of one class, the rest are only in the log.

    Raises:
        BatchError: If a fit failed. It names the fit and its seed, and holds the rest in ``fits``.
        InputError: If an argument cannot be used.

    Example:
        >>> inputs = {shape: inp.rebuild(model_type=shape) for shape in ("Fox", "Schaefer")}
        >>> fits = jb.fit_many(inputs, engine="laplace", verbose=False)
        >>> fits
        <Fits: 2 finished (0 resumed), 0 failed>
        >>> estimates = fits["Fox"].estimates
    """
    checks.choice("on_error", on_error, ("raise", "warn"))
    shown = checks.flag("verbose", verbose)
    cores = None if cores is None else checks.integer("cores", cores, at_least=1)
    total = None if total is None else checks.integer("total", total, at_least=0)
    asked = fit_arguments.get("engine")
    if estimator is fit_jabba:
        fit_arguments = _checked_fit_arguments(fit_arguments)
    for name, function in {"estimator": estimator, "summarise": summarise or estimator}.items():
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r}.")
    named = _named(inputs, models_only=estimator is fit_jabba)
    if isinstance(inputs, list | tuple | dict):  # already in memory, so refuse a bad one at once
        named = iter(list(named))
    total = (
        len(inputs) if isinstance(inputs, Sized) else total or operator.length_hint(inputs) or None
    )
    tasks = (
        (
            name,
            Task(
                item, estimator, _for(item, fit_arguments, asked), summarise, _seed_of(name, seed)
            ),
        )
        for name, item in named
    )
    plain = estimator is fit_jabba and summarise is None and isinstance(inputs, Sized)
    engine = fit_arguments["engine"] if plain else None
    folder = None if output_dir is None else prepared_folder(output_dir)
    with (
        workers_for(executor, cores, total, engine) as workers,
        progress_bar("Fitting", total, "model", shown) as bar,
        # Tasks that run in this process change both of these, and may end in any order.
        warnings.catch_warnings(),
        threadpool_limits(1),
    ):
        dispatcher = Dispatcher(workers, folder, bar)
        try:
            dispatcher.run(tasks)
        except (Exception, KeyboardInterrupt) as error:
            error.fits = Fits(dispatcher.outcomes)  # type: ignore[union-attr]
            raise
    return _concluded(dispatcher.outcomes, on_error)


def _for(item: object, arguments: dict[str, Any], asked: str | None) -> dict[str, Any]:
    """The engine that stands in for a missing JAGS is not for a model with another default."""
    if arguments.get("engine") != asked and getattr(item, "engines", ["jags"])[0] != "jags":
        return arguments | {"engine": asked}
    return arguments


def _checked_fit_arguments(arguments: dict[str, Any]) -> dict[str, object]:
    """Refuse a mistake once rather than in every fit, and choose one engine for all workers."""
    known = [*inspect.signature(fit_jabba).parameters, *inspect.signature(fit_many).parameters]
    checks.known_names(arguments, known, "argument of fit_many")
    for name in ("save_jabba", "save_csvs"):
        if arguments.get(name):
            raise InputError(f"fit_many does not take {name}. Give output_dir to save every fit.")
    Request(**{name: arguments[name] for name in ("ni", "nt", "nb", "nc") if name in arguments})
    engine = engine_name(asked := arguments.get("engine"))
    # JAGS is the default of only those models that it can fit.
    return arguments | {"engine": asked if engine == "jags" else engine}


def _named(inputs: Iterable[object], models_only: bool) -> Iterator[tuple[Hashable, object]]:
    if isinstance(inputs, str | pd.DataFrame) or not isinstance(inputs, Iterable):
        raise InputError(
            f"fit_many needs a list, dict or generator of inputs, not a {type(inputs).__name__}."
        )
    seen: set[Hashable] = set()
    for position, entry in enumerate(inputs.items() if isinstance(inputs, Mapping) else inputs):
        name, item = entry if type(entry) is tuple and len(entry) == 2 else (position, entry)
        if not isinstance(name, Hashable):
            raise InputError(
                f"Input {position} is a pair, which is read as (name, input), but a "
                f"{type(name).__name__} cannot be a name. Put a name before the pair."
            )
        if name in seen:
            raise InputError(f"Two inputs are named {name!r}. Give each its own name.")
        if models_only and not isinstance(item, ModelInput):
            raise InputError(
                f"Input {name!r} is a {type(item).__name__}, not the result of build_jabba."
            )
        seen.add(name)
        yield name, item


def _seed_of(name: Hashable, seed: int | Callable[..., int]) -> int:
    return checks.integer("seed", seed(name) if callable(seed) else seed, at_least=0)


def _concluded(outcomes: dict[Hashable, Outcome], on_error: str) -> Fits:
    fits, report = Fits(outcomes), failure_report(outcomes)
    repeat_warnings(outcomes)
    if report and on_error == "raise":
        error = BatchError(
            f"{report}\nThe {len(fits)} that finished are in this error's .fits.", fits
        )
        first = next(outcome.traceback for outcome in outcomes.values() if outcome.traceback)
        raise error from RuntimeError(f"The first failure, where it happened:\n{first}")
    if report:
        warn(report)
    return fits
