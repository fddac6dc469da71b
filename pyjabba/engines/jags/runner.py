"""Running any JAGS model through pyjags, with the chains in parallel.

Each chain is its own JAGS model with its own seed, so the draws do not depend on how many run
at once.
"""

import contextlib
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.libraries import import_library
from pyjabba.engines.mcmc import Request, Sample, Schedule
from pyjabba.engines.threads import SECONDS_PER_LOOK, run_chains
from pyjabba.errors import SamplerError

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
    #: NaN marks a missing value. Entries that the text does not name are left out.
    data: Mapping[str, object]
    #: Draws one chain's starting values.
    inits: Callable[[np.random.Generator], Mapping[str, object]]
    #: The nodes to record, with the shape of one draw of each.
    monitors: Mapping[str, tuple[int, ...]]


def run_jags(program: Program, schedule: Schedule, request: Request) -> Sample:
    """Run the chains, and return their draws in order."""
    schedule.require_memory(sum(int(np.prod(shape)) for shape in program.monitors.values()))
    seeds = np.random.SeedSequence(request.seed).spawn(schedule.nc)
    chains = [_Chain(program, schedule, seed) for seed in seeds]
    with request.progress_bar(schedule.nc * schedule.ni) as bar:
        run_chains(chains, request.threads(schedule.nc), bar)
    draws = {name: np.stack([chain.draws[name] for chain in chains]) for name in program.monitors}
    return Sample(draws, schedule)


class _Chain:
    """One chain, compiled on creation and advanced in short stretches."""

    def __init__(self, program: Program, schedule: Schedule, seed: np.random.SeedSequence) -> None:
        self.model = _compile(program, np.random.default_rng(seed))
        self.schedule = schedule
        self.iterations = 0
        self.draws: dict[str, Array] = {
            name: np.empty((schedule.draws_per_chain, *shape))
            for name, shape in program.monitors.items()
        }

    def run(self, stop: threading.Event) -> None:
        console, thin = self.model.console, self.schedule.nt
        with _explained_errors():
            self._advance(self.schedule.nb, stop)
            # Setting a monitor ends adaptation, so the samplers tune during the burn-in only.
            for name in self.draws:
                console.setMonitor(name, thin, "trace")
            self._advance(self.schedule.draws_per_chain * thin, stop)
            if stop.is_set():
                return
            for name, values in console.dumpMonitors("trace", False).items():
                by_draw = np.moveaxis(values[..., 0], -1, 0)  # JAGS gives (..., draw, chain)
                self.draws[name][:] = by_draw.reshape(self.draws[name].shape)

    def _advance(self, iterations: int, stop: threading.Event) -> None:
        stretch = 1
        while iterations > 0 and not stop.is_set():
            stretch = min(stretch, iterations)
            started = time.perf_counter()
            self.model.console.update(stretch)
            self.iterations += stretch
            iterations -= stretch
            if time.perf_counter() - started < SECONDS_PER_LOOK:
                stretch *= 2


def _compile(program: Program, rng: np.random.Generator) -> Any:
    names = set(re.findall(r"[A-Za-z][\w.]*", re.sub(r"#.*", "", program.text)))
    data = {
        name: np.ma.masked_invalid(np.asarray(value, dtype=float))
        for name, value in program.data.items()
        if name in names
    }
    inits = {name: value for name, value in program.inits(rng).items() if name in names}
    inits |= {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": int(rng.integers(1, 2**31))}
    with _COMPILER, _explained_errors():
        return load_pyjags().Model(
            code=program.text, data=data, init=inits, chains=1, adapt=0, progress_bar=False
        )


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
            f"JAGS is not available ({error}). Install pyjags (pyjags-jw on Python 3.11), or fit "
            'with engine="nuts".'
        ) from error
    return pyjags


@contextlib.contextmanager
def _explained_errors() -> Iterator[None]:
    pyjags = load_pyjags()
    try:
        yield
    except pyjags.console.JagsError as error:
        report = " ".join(str(error).split())
        causes = (cause for sign, cause in _LIKELY_CAUSES.items() if sign in report)
        cause = next(causes, "Check the priors and bounds against the units of the data.")
        raise SamplerError(f"JAGS stopped ({report}). {cause}") from error
