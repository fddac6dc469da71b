"""What is asked of an engine, and what it returns."""

import os
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np
import psutil
from tqdm.auto import tqdm

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.progress import progress_bar

#: Fewer draws than this in a chain leave R-hat and ESS undefined.
MIN_DRAWS = 4


class Inits(TypedDict, total=False):
    """The starting values that the user gave."""

    K: float
    r: float
    q: Array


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
    inits: Inits = field(default_factory=lambda: Inits())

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


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
