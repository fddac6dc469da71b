"""Running one chain over a stretch of iterations, and tuning its step size."""

import math
import threading
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.c_functions import CFunction
from pyjabba.engines.density.compiling import Struct
from pyjabba.engines.density.target import POINT
from pyjabba.engines.nuts import orbit
from pyjabba.engines.nuts.leapfrog import DENSITY, INTEGRATOR
from pyjabba.engines.nuts.orbit import CHANCES, DEPTH, LENGTH, ORBIT, STATS

#: Iterations between two changes of the step size, and between two looks at Ctrl-C.
_TUNING_BATCH, _BATCH = 5, 50


class Density(Protocol):
    """A compiled log density, which reads a POINT's x and sets its gradient."""

    function: CFunction
    data: Struct

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each row of z."""


class OverBudget(Exception):
    """A chain has strayed to where its steps are very costly."""


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A stretch of every chain: ``tune`` iterations of adaptation, then ``draws`` kept ones."""

    tune: int
    draws: int
    thin: int = 1
    #: The acceptance rate that the step size is tuned to.
    acceptance: float
    #: A chain that takes more gradients than this raises ``OverBudget``.
    budget: float = math.inf

    @property
    def iterations(self) -> int:
        return self.tune + self.draws * self.thin


class Chain:
    """One chain over one stage. Once run, it holds the draws ``z``, and their ``stats``."""

    def __init__(
        self, density: Density, start: Array, step_size: float, stage: Stage, seed: int
    ) -> None:
        self.step_size, self.iterations, self._gradients = step_size, 0, 0
        self.z, self.stats = np.empty((stage.draws, len(start))), np.zeros(stage.draws, STATS)
        self._stage, self._sampler = stage, _Sampler(density, start, np.random.default_rng(seed))

    def run(self, stop: threading.Event) -> None:
        stage, tried = self._stage, list[float]()
        while self.iterations < stage.tune and not stop.is_set():
            _, stats = self._advance(min(_TUNING_BATCH, stage.tune - self.iterations))
            # Robbins and Monro's method, whose later values are averaged.
            gain = 2 / math.sqrt(len(tried) + 2)
            miss = stats["acceptance_rate"].mean() - stage.acceptance
            self.step_size *= math.exp(gain * miss)
            tried.append(math.log(self.step_size))
        if tried:
            self.step_size = math.exp(np.mean(tried[len(tried) // 2 :]))
        while self.iterations < stage.iterations and not stop.is_set():
            self._keep(min(_BATCH, stage.iterations - self.iterations))

    def _keep(self, count: int) -> None:
        """Run some iterations, of which every ``thin``-th is kept."""
        first = self.iterations - self._stage.tune
        rows, places = np.divmod(np.arange(first, first + count), self._stage.thin)
        z, stats = self._advance(count)
        diverging, kept = self.stats["diverging"], places == self._stage.thin - 1
        # Thinning must not hide a divergence.
        diverging[rows[stats["diverging"]]] = True
        stats["diverging"] = diverging[rows]
        self.z[rows[kept]], self.stats[rows[kept]] = z[kept], stats[kept]

    def _advance(self, count: int) -> tuple[Array, np.ndarray]:
        self.iterations += count
        z, stats = self._sampler.iterate(count, self.step_size)
        self._gradients += stats["n_steps"].sum()
        if self._gradients > self._stage.budget:
            raise OverBudget
        return z, stats


class _Sampler:
    """The memory that the compiled sampler works in."""

    def __init__(self, density: Density, start: Array, rng: np.random.Generator) -> None:
        n, self._rng, self._density, self._iterate = len(start), rng, density, orbit.iterate()
        phase, phases = np.zeros(3 * n + 2), np.zeros((LENGTH, 3 * n + 2))
        (phases[0, DENSITY],), (gradient,) = density.evaluate(start[None])
        phases[0, : 2 * n] = np.r_[start, gradient]
        self._point = Struct(POINT, x=phase[:n], gradient=phase[n : 2 * n])
        self._integrator = Struct(
            INTEGRATOR,
            density=density.function.address,
            data=density.data.address,
            point=self._point.address,
            phase=phase,
        )
        self._orbit = Struct(
            ORBIT,
            integrator=self._integrator.record,
            phases=phases,
            leapfrogs=np.zeros(LENGTH),
            momenta=np.empty((_BATCH, n)),
            chances=np.empty(_BATCH * DEPTH, CHANCES),
            draws=np.empty((_BATCH, n)),
            stats=np.zeros(_BATCH, STATS),
        )

    def iterate(self, count: int, step_size: float) -> tuple[Array, np.ndarray]:
        """The draws and STATS of ``count`` iterations, which the next call overwrites."""
        self._rng.standard_normal(out=self._orbit["momenta"][:count])
        self._rng.random(out=self._orbit["chances"][: count * DEPTH].view(float))
        self._orbit.record["step_size"] = step_size
        self._iterate.ctypes(self._orbit.address, count)
        return self._orbit["draws"][:count], self._orbit["stats"][:count]
