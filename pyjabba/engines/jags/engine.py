"""Sampling a model's posterior with JAGS.

The burn-in holds two pilot runs, after each of which the model's moves are aimed afresh. Unless
``ni`` is given, the chains are then extended until they have converged.
"""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.engines import mixing
from pyjabba.engines.jags.program import jags_model, monitored
from pyjabba.engines.jags.runner import Chains, shaped, values_per_draw
from pyjabba.engines.jags.starting import dispersed_point, several_modes, starting_values
from pyjabba.engines.jags.tuning import Tuning
from pyjabba.engines.limits import observed_values
from pyjabba.engines.mcmc import Request, Sample, Schedule
from pyjabba.files import PathLike, write_text
from pyjabba.model.inputs import ModelInput
from pyjabba.model.model import Model
from pyjabba.model.to_layout import sampler_data

#: The first run, where no length is given.
CHAINS, BURN_IN, DRAWS = 4, 600, 1000
#: The chains are extended up to this many iterations, and thinned to at most this many draws each.
CAP, MOST_DRAWS = 30_000, 2500

#: A year costs as much as this many observed values. The cap falls beyond a size of so many values.
_VALUES_A_YEAR, _FULL_CAP_SIZE = 5, 700
#: JAGS's slice samplers set their widths after 50 iterations.
_TUNE = 60
#: The shares of the burn-in that the pilot runs take, and the least burn-in that they need.
_PILOTS, _LEAST_BURN_IN = (0.4, 0.5), 300


def sample(model: Model, request: Request) -> Sample:
    """Draw from the posterior."""
    schedule = _first_schedule(request) if request.ni is None else jags_schedule(request)
    schedule.require_memory(values_per_draw(model.sampled))
    # The user's own starting values stand, and a very short run is not worth a search.
    searched = schedule.nb >= _LEAST_BURN_IN and not request.inits
    modes = several_modes(model, request) if searched else []
    with request.progress_bar(schedule.nc * schedule.ni) as bar:
        run = _Run(model, modes, schedule, request, bar)
        result = run.sample()
        while request.ni is None and (shortfall := mixing.shortfall(model, result)):
            if result.schedule.ni >= run.cap:
                mixing.warn_at_cap("JAGS", result.schedule, shortfall + _started_in(modes))
                break
            run.extend()
            result = run.sample()
    return result


def jags_schedule(request: Request) -> Schedule:
    """The request with R JABBA's defaults. A short run gets a burn-in in the same proportion."""
    ni = request.ni or 30000
    nb = min(5000, ni // 6) if request.nb is None else request.nb
    return Schedule(ni=ni, nt=request.nt or 5, nb=nb, nc=request.nc or 2)


def iteration_cap(model: Model) -> int:
    """``CAP``, or fewer for a large model, so that giving up takes no longer than for the rest."""
    size = observed_values(model) + _VALUES_A_YEAR * len(model.years)
    return min(CAP, CAP * _FULL_CAP_SIZE // size)


def _started_in(modes: list[Nodes]) -> str:
    if not modes:
        return ""
    places = (f"K = {mode['K']:.3g} and a last B/K of {mode['P'][-2]:.2f}" for mode in modes)
    return f". The chains started in the posterior's {len(modes)} modes, at {'; '.join(places)}"


def _first_schedule(request: Request) -> Schedule:
    nt, nb = request.nt or 1, BURN_IN if request.nb is None else request.nb
    return Schedule(ni=nb + DRAWS * nt, nt=nt, nb=nb, nc=request.nc or CHAINS)


class _Run:
    """The chains of one fit, run for a first schedule."""

    def __init__(
        self, model: Model, modes: list[Nodes], schedule: Schedule, request: Request, bar: tqdm
    ) -> None:
        self._schedule, self._shapes, self._bar = schedule, model.sampled, bar
        self.cap = iteration_cap(model)
        self._jags, self._data = jags_model(model), sampler_data(model)
        self._coordinates = [coordinate.name for coordinate in self._jags.coordinates]
        self._chains = Chains(schedule.nc, request, bar)
        points = [dispersed_point(model, rng, request.inits) for rng in self._chains.rngs]
        if modes:
            points = [modes[i % len(modes)] for i in range(schedule.nc)]
        starts = [starting_values(model, point) for point in points]
        self._chains.compile(self._jags.text(), self._data, starts)
        self._names = monitored(model)
        self._nodes = [*self._names.values(), *(self._coordinates if request.ni is None else [])]
        tune = schedule.nb - self._pilots(schedule.nb)
        self._draws = self._chains.run(tune, schedule.draws_per_chain, schedule.nt, self._nodes)

    def sample(self) -> Sample:
        draws = {
            name: shaped(self._draws[x], self._shapes[name]) for name, x in self._names.items()
        }
        return Sample(draws, self._schedule)

    def extend(self) -> None:
        """Make the chains half as long again, and count their oldest tenth as burn-in."""
        ni, thin, count = self._schedule.ni, self._schedule.nt, self._schedule.draws_per_chain
        self._retune(self._draws)
        step = 2 if 1.5 * count > MOST_DRAWS else 1
        kept, thin = 9 * count // 10 // step, thin * step
        more = min(2 * kept // 3, max((self.cap - ni - _TUNE - 1) // thin + 1, 1))
        self._bar.total += self._schedule.nc * (_TUNE + more * thin)
        new = self._chains.run(_TUNE, more, thin, self._nodes)
        self._draws = {
            name: np.concatenate([old[:, count - kept * step :: step], new[name]], axis=1)
            for name, old in self._draws.items()
        }
        ni += _TUNE + more * thin
        self._schedule = Schedule(
            ni=ni, nt=thin, nb=ni - (kept + more) * thin, nc=self._schedule.nc
        )

    def _pilots(self, burn_in: int) -> int:
        """Run them, and return the iterations that they took."""
        lengths = [int(share * burn_in) for share in _PILOTS if burn_in >= _LEAST_BURN_IN]
        for length in lengths:
            thin = 1 + length // MOST_DRAWS
            draws = 3 * length // 4 // thin
            self._retune(self._chains.run(length - draws * thin, draws, thin, self._coordinates))
        return sum(lengths)

    def _retune(self, draws: dict[str, Array]) -> None:
        with threadpool_limits(1):  # or rounding would depend on the cores
            tuning = Tuning(self._jags, draws)
        starts = [tuning.resumed(i, state) for i, state in enumerate(self._chains.states)]
        self._chains.compile(tuning.text, self._data | tuning.data, starts)


@checks.r_function
def jabba2jags(jbinput: ModelInput, dir: PathLike | None = None) -> str:
    """The text of the JAGS model. It also runs in rjags, on ``jbinput.jagsdata``.

    Args:
        jbinput: The result of ``build_jabba`` or ``build_jabba_select``.
        dir: A folder in which to leave the text too, as JABBA.jags.
    """
    text = jags_model(jbinput.model).text()
    if dir is not None:
        write_text(text, Path(dir, "JABBA.jags"))
    return text
