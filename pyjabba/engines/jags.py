"""Running any JAGS model, with the chains in parallel.

Each chain is its own JAGS model with its own seed, so the draws do not depend on how many run
at once. pyjags runs the chains where it is installed, and the JAGS program runs them elsewhere.
"""

import contextlib
import functools
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np
from tqdm.auto import tqdm

from pyjabba.base import Array, SamplerError
from pyjabba.engines.jags_terminal import (
    SETTING,
    JagsRun,
    TerminalChain,
    TerminalError,
    find_terminal,
    setting,
)
from pyjabba.engines.mcmc import (
    SECONDS_PER_LOOK,
    Request,
    Sample,
    Schedule,
    has_pyjags,
    import_library,
    installed_versions,
    run_chains,
)

#: Nodes by name. NaN marks a missing value.
Values = Mapping[str, object]

_JAGS_NA = -1e308

# JAGS's parser and module list are global.
_COMPILER = threading.Lock()

_LIKELY_CAUSES = {
    "inconsistent with": "A starting value or an observation is impossible under the priors. "
    "Check the bounds, the units of the priors, and any starting values that you gave.",
    "Invalid parent": "A parameter reached a value that the model cannot use. Check that the "
    "priors are in the units of the data and are not extremely wide.",
    "infinite density": "A prior has infinite density at one end. Give it a smaller CV.",
    "stuck": "The posterior is too sharp to sample. Check for errors fixed at or near 0.",
}


@dataclass(frozen=True, eq=False)
class Program:
    """All that JAGS needs to run one model."""

    text: str
    data: Values
    #: Draws one chain's starting values.
    inits: Callable[[np.random.Generator], Values]
    #: The nodes to record, with the shape of one draw of each.
    monitors: Mapping[str, tuple[int, ...]]


def run_jags(program: Program, schedule: Schedule, request: Request) -> Sample:
    """Run the chains for a fixed length, and return their draws in order."""
    schedule.require_memory(values_per_draw(program.monitors))
    with request.progress_bar(schedule.nc * schedule.ni) as bar:
        chains = Chains(schedule.nc, request, bar)
        chains.compile(program.text, program.data, [program.inits(rng) for rng in chains.rngs])
        draws = chains.run(schedule.nb, schedule.draws_per_chain, schedule.nt, program.monitors)
    shapes = program.monitors.items()
    return Sample({name: shaped(draws[name], shape) for name, shape in shapes}, schedule)


def values_per_draw(shapes: Mapping[str, tuple[int, ...]]) -> int:
    return sum(math.prod(shape) for shape in shapes.values())


def shaped(draws: Array, shape: tuple[int, ...]) -> Array:
    """Draws as (chain, draw, *shape). JAGS makes no difference between a number and one of one."""
    return np.ascontiguousarray(draws.reshape(*draws.shape[:2], *shape))


class Chains:
    """The chains of one fit. They may be compiled afresh between runs."""

    def __init__(self, count: int, request: Request, bar: tqdm) -> None:
        seeds = np.random.SeedSequence(request.seed).spawn(count)
        self.rngs = [np.random.default_rng(seed) for seed in seeds]
        self._threads, self._bar = request.threads(count), bar
        self._backend = backend()
        self._chains: list[_Chain] = []
        self._sampled: set[str] = set()

    def compile(self, text: str, data: Values, starts: Sequence[Values]) -> None:
        """Give each chain a new JAGS model. Entries that the text does not name are left out."""
        self._chains.clear()  # first, to free their memory
        self._sampled = set(re.findall(r"([\w.]+)(?:\[[^]]*\])? ~", text))
        names = set(re.findall(r"[A-Za-z][\w.]*", re.sub(r"#.*", "", text)))

        def named(values: Values) -> dict[str, Array]:
            return {name: np.asarray(x, dtype=float) for name, x in values.items() if name in names}

        for start, rng in zip(starts, self.rngs, strict=True):
            seeding = {
                ".RNG.name": "base::Mersenne-Twister",
                ".RNG.seed": int(rng.integers(1, 2**31)),
            }
            with _explained(self._backend.error):
                self._chains.append(self._backend.chain(text, named(data), named(start) | seeding))

    def run(self, tune: int, draws: int, thin: int, nodes: Iterable[str]) -> dict[str, Array]:
        """Tune the samplers, then record each node as (chain, draw, ...), with NaN for gaps."""
        names = list(dict.fromkeys(nodes))
        runs = [_Job(chain, JagsRun(tune, draws * thin, thin, names)) for chain in self._chains]
        with _explained(self._backend.error):
            run_chains(runs, self._threads, self._bar)
        # JAGS gives (..., draw, chain).
        return {
            x: np.stack([np.moveaxis(r.draws.pop(x)[..., 0], -1, 0) for r in runs]) for x in names
        }

    @property
    def states(self) -> list[dict[str, Array]]:
        """The value of each chain's sampled nodes, without the other names that they go by."""
        states = (chain.state() for chain in self._chains)
        return [{name: x for name, x in state.items() if name in self._sampled} for state in states]


@contextlib.contextmanager
def _explained(errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        report = " ".join(str(error).split())
        causes = (cause for sign, cause in _LIKELY_CAUSES.items() if sign in report)
        cause = next(causes, "Check the priors and bounds against the units of the data.")
        raise SamplerError(f"JAGS stopped ({report}). {cause}") from error


# The choice between pyjags and the JAGS program.


class _Chain(Protocol):
    """One chain of one model."""

    def sample(self, run: JagsRun, stop: threading.Event) -> dict[str, Array]:
        """Each node's draws, in JAGS's layout with NaN for gaps; none if ``stop`` is set."""

    def state(self) -> dict[str, Array]:
        """The values at which the last run ended."""


class Backend(NamedTuple):
    """A way to run JAGS."""

    #: Makes a chain from the model's text, the data and the starting values.
    chain: Callable[[str, Values, Values], _Chain]
    #: The error that holds JAGS's own report.
    error: type[Exception]
    versions: dict[str, str]


def backend() -> Backend:
    """pyjags, unless it is missing or the user names a program. Raises ``SamplerError``."""
    if has_pyjags() and not setting(SETTING):
        pyjags = load_pyjags()
        versions = installed_versions("pyjags", "pyjags-jw")
        versions = versions | {"JAGS": ".".join(map(str, pyjags.version()))}
        return Backend(_PyjagsChain, pyjags.console.JagsError, versions)
    path, version = find_terminal()
    return Backend(functools.partial(TerminalChain, path), TerminalError, {"JAGS program": version})


@dataclass
class _Job:
    """A chain's run, as ``run_chains`` takes it."""

    chain: _Chain
    plan: JagsRun
    draws: dict[str, Array] = field(default_factory=dict)

    @property
    def iterations(self) -> int:
        return self.plan.done

    def run(self, stop: threading.Event) -> None:
        self.draws = self.chain.sample(self.plan, stop)


# pyjags.


class _PyjagsChain:
    """A chain that pyjags runs in this process, in short stretches."""

    def __init__(self, text: str, data: Values, start: Values) -> None:
        data, start = (
            {
                name: np.ma.masked_invalid(x) if isinstance(x, np.ndarray) else x
                for name, x in values.items()
            }
            for values in (data, start)
        )
        with _COMPILER:
            model = load_pyjags().Model(
                code=text, data=data, init=start, chains=1, adapt=0, progress_bar=False
            )
        self._console = model.console

    def sample(self, run: JagsRun, stop: threading.Event) -> dict[str, Array]:
        self._advance(run, run.tune, stop)
        # Setting a monitor ends adaptation, so the samplers never tune while they are recorded.
        for name in run.names:
            self._console.setMonitor(name, run.thin, "trace")
        self._advance(run, run.tune + run.recorded, stop)
        if stop.is_set():
            return {}
        draws = _gaps_as_nan(self._console.dumpMonitors("trace", False))
        for name in run.names:
            self._console.clearMonitor(name, "trace")
        return draws

    def state(self) -> dict[str, Array]:
        return _gaps_as_nan(self._console.dumpState(load_pyjags().console.DUMP_PARAMETERS, 1))

    def _advance(self, run: JagsRun, until: int, stop: threading.Event) -> None:
        stretch = 1
        while run.done < until and not stop.is_set():
            stretch = min(stretch, until - run.done)
            started = time.perf_counter()
            self._console.update(stretch)
            run.done += stretch
            if time.perf_counter() - started < SECONDS_PER_LOOK:
                stretch *= 2


def _gaps_as_nan(dumped: Values) -> dict[str, Array]:
    arrays = {name: x for name, x in dumped.items() if isinstance(x, np.ndarray)}
    return {
        name: np.where(np.isfinite(x) & (x <= _JAGS_NA), np.nan, x) for name, x in arrays.items()
    }


def load_pyjags() -> ModuleType:
    """pyjags, with JAGS's modules loaded. Raises ``SamplerError`` if it cannot be used."""
    try:
        pyjags = import_library("pyjags")
        bundled = Path(str(pyjags.__file__)).with_name("jags_modules")
        # On macOS, pyjags 2.4 looks for its modules as .dylib files, though it ships them as .so.
        unchosen = pyjags.modules.modules_dir is None and not os.environ.get("JAGS_MODULE_PATH")
        if unchosen and (bundled / "basemod.so").is_file():
            pyjags.set_modules_dir(str(bundled))
        for module in ("basemod", "bugs"):
            if module not in pyjags.list_modules():
                pyjags.load_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        raise SamplerError(
            f"pyjags cannot be used ({error}). Reinstall it (it is pyjags-jw on Python 3.11), or "
            f"set the environment variable {SETTING} to the folder of the JAGS program. A stock "
            'can also be fitted with engine="nuts", which needs no JAGS.'
        ) from error
    return pyjags
