"""Running an engine: what is asked of it, what it returns, and the threads that its chains use.

None of this needs a compiler, so that a saved fit can be read without one. The samplers release
the GIL, so threads suffice, and a script needs no ``__main__`` guard.
"""

import contextlib
import functools
import importlib
import importlib.metadata
import importlib.util
import os
import platform
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import ModuleType
from typing import Protocol

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from pyjabba import __version__
from pyjabba.base import Array, InputError, SamplerError, checks, progress_bar
from pyjabba.contract import Target

#: Above this Pareto k, importance sampling cannot be trusted.
K_LIMIT = 0.7
#: Nor can it where the weighted draws are worth less than this share of those that were kept.
LEAST_WORTH = 0.4
#: Nor can a 95% interval, where its width has a greater Monte Carlo error than this share of it.
WIDTH_ERROR_LIMIT = 0.1


@dataclass(frozen=True, kw_only=True)
class LaplaceRecord:
    """The optimum, and how well the approximation about it served."""

    converged: bool
    positive_definite: bool
    #: None where the draws are the normal approximation's own, without weights.
    pareto_k: float | None
    #: How many draws were weighted, how many independent ones they are worth, and how many of
    #: them were kept.
    proposed: int
    effective: float
    kept: int
    #: The largest relative Monte Carlo error of an interval's width; None if ``ni`` was given.
    width_error: float | None = None
    #: Each quantity's value at the mode, and its standard error.
    optimum: dict[str, list[float]] = field(default_factory=dict)
    #: Minus the log of the marginal density at the mode, where its constant is known.
    objective: float | None = None

    @property
    def is_hopeless(self) -> bool:
        """Whether it has a fault that more draws would not cure."""
        return not (self.converged and self.positive_definite) or self._is_thin

    @property
    def _is_thin(self) -> bool:
        return self.effective < LEAST_WORTH * self.kept

    @property
    def faults(self) -> list[str]:
        """Why the draws cannot be trusted."""
        error, k = self.width_error or 0.0, self.pareto_k or 0.0
        found = {
            "the search for the mode did not converge": not self.converged,
            "the Hessian at the mode is not positive definite": not self.positive_definite,
            f"Pareto k is {k:.2f}, above {K_LIMIT}": k > K_LIMIT,
            f"{self.proposed:,} weighted draws are worth only {self.effective:,.0f}": self._is_thin,
            f"a long tail leaves the width of an interval uncertain by {error:.0%}": (
                error > WIDTH_ERROR_LIMIT
            ),
        }
        return [fault for fault, present in found.items() if present]

    @property
    def problem(self) -> str | None:
        """The faults and their cure, in plain words; None if there are none."""
        if not self.faults:
            return None
        faults = ", and ".join(self.faults)
        return f"The Laplace approximation cannot be trusted here: {faults}. {self.cure}"

    @property
    def source(self) -> str:
        return "the normal approximation" if self.pareto_k is None else "importance sampling"

    @property
    def cure(self) -> str:
        if self.pareto_k is None:
            return "Give firmer priors, fix a parameter, or try other starting values."
        return 'Use engine="nuts".'


#: Fewer draws than this in a chain leave R-hat and ESS undefined.
MIN_DRAWS = 4


@dataclass(frozen=True, kw_only=True)
class Request:
    """The user's MCMC settings. An engine fills in those that are None."""

    ni: int | None = None
    nt: int | None = None
    nb: int | None = None
    nc: int | None = None
    #: Whether NUTS, left to choose its own length, starts with a short run.
    quick: bool = False
    seed: int = 123
    cores: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        for name, least in {"ni": 1, "nt": 1, "nb": 0, "nc": 1, "seed": 0, "cores": 1}.items():
            if getattr(self, name) is not None or name == "seed":
                value = checks.integer(name, getattr(self, name), at_least=least)
                object.__setattr__(self, name, value)

    def threads(self, chains: int) -> int:
        """How many chains to run at once."""
        return min(chains, self.cores or available_cores())

    @property
    def has_spare_core(self) -> bool:
        return self.threads(2) > 1

    def progress_bar(self, total: int) -> tqdm:
        return progress_bar("Sampling", total, "iteration", self.progress)


@dataclass(frozen=True)
class Schedule:
    """``nc`` chains of ``ni`` iterations, keeping every ``nt``-th after the first ``nb``."""

    ni: int
    nt: int
    nb: int
    nc: int

    def __post_init__(self) -> None:
        if self.draws_per_chain < MIN_DRAWS:
            raise InputError(
                f"ni = {self.ni} includes the burn-in nb = {self.nb}, and thinning by nt = "
                f"{self.nt} then leaves fewer than {MIN_DRAWS} draws. Raise ni, or lower nb or nt."
            )

    @property
    def draws_per_chain(self) -> int:
        return (self.ni - self.nb) // self.nt

    def require_memory(self, values_per_draw: int) -> None:
        """Refuse a run whose draws, with what is derived from them, would not fit in memory."""
        working_copies = 8
        needed = 8 * working_copies * values_per_draw * self.draws_per_chain * self.nc
        available = psutil.virtual_memory().available
        if needed > available:
            raise InputError(
                f"{self.draws_per_chain * self.nc:,} draws need about {needed / 1e9:,.1f} GB of "
                f"memory, and the limit is the {available / 1e9:.1f} GB free. Raise nt or lower ni."
            )


@dataclass(frozen=True, eq=False)
class Sample:
    """An engine's draws. Every array is laid out as (chain, draw, ...)."""

    draws: dict[str, Array]
    schedule: Schedule
    #: The sampler's own record of each draw, under ArviZ's names, such as "diverging".
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    #: The table of R-hat and ESS by which the run was ended, if it was.
    mixing: pd.DataFrame | None = None
    laplace: LaplaceRecord | None = None


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_ENGINES = ("jags", "nuts", "laplace", "delta")


def engine_name(requested: str | None, offered: Sequence[str] = _ENGINES) -> str:
    """The engine asked for, or else a model's first. NUTS takes JAGS's place without pyjags."""
    if requested is not None:
        engine = checks.choice("engine", requested, dict.fromkeys([*offered, *_ENGINES]))
        if engine not in offered:
            raise InputError(f'engine="{engine}" cannot fit this model. Use engine="{offered[0]}".')
        return engine
    return "nuts" if offered[0] == "jags" and not has_pyjags() else offered[0]


def has_pyjags() -> bool:
    return importlib.util.find_spec("pyjags") is not None


def sampler(engine: str) -> Callable[[Target, Request], Sample]:
    """The ``sample`` function of "nuts" or "laplace", the engines that take any target."""
    try:
        return importlib.import_module(f"pyjabba.engines.{engine}").sample
    except ModuleNotFoundError as error:
        if error.name not in ("numba", "llvmlite"):
            raise
        raise SamplerError(
            f'engine="{engine}" needs numba, which is not installed. On an Intel Mac, pip has it '
            "only up to Python 3.13: install pyjabba under that, or install the JAGS program and "
            'fit JABBA with engine="jags". Elsewhere, run: pip install numba'
        ) from error


def package_versions(engine: str) -> dict[str, str]:
    """The versions of the software that a fit's draws depend on, apart from JAGS."""
    versions = {"pyjabba": __version__, "python": platform.python_version()}
    return versions | installed_versions("numpy", "scipy", *["numba"] * (engine != "jags"))


@functools.cache
def installed_versions(*distributions: str) -> dict[str, str]:
    versions = {}
    for name in distributions:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


#: Chains and their caller look up this often, to show progress and to heed Ctrl-C.
SECONDS_PER_LOOK = 0.1

#: Ctrl-C reaches only the main thread, which sets this to stop a fit that runs in another.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class Runnable(Protocol):
    """A chain that a thread can run."""

    @property
    def iterations(self) -> int:
        """How many are done."""

    def run(self, stop: threading.Event) -> None:
        """Sample, and return early once ``stop`` is set."""


def run_chains(chains: Sequence[Runnable], threads: int, bar: tqdm) -> None:
    """Run the chains, at most ``threads`` at a time. An error or Ctrl-C stops them all."""
    stop, before = threading.Event(), bar.n
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(chain.run, stop) for chain in chains]
            while True:
                done, running = wait(futures, SECONDS_PER_LOOK, FIRST_EXCEPTION)
                if (event := abandoned.get()) and event.is_set():
                    raise CancelledError
                bar.update(before + sum(chain.iterations for chain in chains) - bar.n)
                if not running or any(future.exception() for future in done):
                    break
        finally:
            stop.set()
    for future in futures:
        future.result()


def one_blas_thread() -> AbstractContextManager[object]:
    """A threaded BLAS would compete with the chains, and make rounding depend on the cores."""
    return blas_libraries().limit(limits=1)


#: Found once. The search is slow, and can deadlock with an import in another thread.
blas_libraries = functools.cache(ThreadpoolController)


def import_library(name: str) -> ModuleType:
    """Import a library that imports ArviZ."""
    if "arviz" not in sys.modules and importlib.metadata.version("arviz").startswith("0."):
        _import_early_arviz()
    return importlib.import_module(name)


def _import_early_arviz() -> None:
    """ArviZ 0.23 warns of its next release, and notes the date in the user's cache folder.

    If that folder cannot be written, it is lent a temporary one.
    """
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            importlib.import_module("arviz")
        except OSError:
            users = os.environ.get("XDG_CACHE_HOME", "")  # empty counts as unset
            with tempfile.TemporaryDirectory() as folder:
                os.environ["XDG_CACHE_HOME"] = folder
                try:
                    importlib.import_module("arviz")
                finally:
                    os.environ["XDG_CACHE_HOME"] = users
