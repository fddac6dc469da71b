"""From a model to its mode, and to draws that importance sampling has corrected."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density import joint
from pyjabba.engines.laplace import intervals
from pyjabba.engines.laplace.importance import weighted_draws
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.modes import find_modes
from pyjabba.engines.laplace.optimum import optimum
from pyjabba.engines.laplace.record import LaplaceRecord, LaplaceSample
from pyjabba.engines.laplace.search import Mode, find_mode
from pyjabba.engines.mcmc import Request, Schedule
from pyjabba.engines.threads import one_blas_thread
from pyjabba.errors import SamplerError
from pyjabba.model.model import Model

#: The weighted draws are to be worth this share of those that are kept.
_WORTH = 0.7
_MOST_THREADS = 4


class Approximation(NamedTuple):
    #: The nodes of ``model.sampled``, each as (draw, ...), with equal weights.
    draws: dict[str, Array]
    record: LaplaceRecord
    mode: Mode


def sample(model: Model, request: Request) -> LaplaceSample:
    """As many draws as chains of the requested length would keep, or as the intervals need."""
    _schedule(request, intervals.DRAWS).require_memory(4 * len(model.years))
    rng = np.random.default_rng(request.seed)
    marginal = Marginal(joint.target(model, request.inits, rng), request.threads(_MOST_THREADS))
    with one_blas_thread():
        modes = find_modes(marginal, rng)
        found = optimum(model, marginal, modes[0])
        for count, goal in intervals.attempts(found, len(marginal.start)).items():
            schedule = _schedule(request, count)
            kept = schedule.nc * schedule.draws_per_chain
            draws, record, _ = _corrected(marginal, modes, kept, rng)
            error = None if request.ni else intervals.worst_width_error(model, draws)
            if error is None or error <= goal or record.is_hopeless:
                break
    chains = {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in draws.items()}
    return LaplaceSample(chains, schedule, record=replace(record, optimum=found, width_error=error))


def approximate(
    model: Model, count: int, rng: np.random.Generator, *, start: Mode | None = None
) -> Approximation:
    """A model's mode and draws, on one thread and without standard errors, for use in a loop.

    Nothing warns: see ``record.problem``.

    Args:
        model: The model.
        count: How many draws to return.
        rng: The source of random numbers.
        start: The mode of the same model on other data, which may have fewer years or more. No
            second mode is then looked for.

    Raises:
        SamplerError: If the density is 0 at the start, or at every draw.
    """
    marginal = Marginal(joint.target(model, {}, rng))
    with one_blas_thread():
        modes = _resumed(marginal, start) or find_modes(marginal, rng)
        return _corrected(marginal, modes, count, rng)


def _schedule(request: Request, draws: int) -> Schedule:
    nt, nb, nc = request.nt or 1, request.nb or 0, request.nc or 1
    return Schedule(ni=request.ni or nb + nt * math.ceil(draws / nc), nt=nt, nb=nb, nc=nc)


def _corrected(
    marginal: Marginal, modes: list[Mode], count: int, rng: np.random.Generator
) -> Approximation:
    weighted = weighted_draws(marginal, modes, math.ceil(_WORTH * count), rng)
    record = LaplaceRecord(
        converged=modes[0].converged,
        positive_definite=modes[0].positive_definite,
        pareto_k=weighted.pareto_k,
        proposed=len(weighted.u),
        effective=weighted.effective,
        kept=count,
    )
    draws = marginal.target.nodes(weighted.resampled(count, rng), rng)
    return Approximation(draws, record, modes[0])


def _resumed(marginal: Marginal, earlier: Mode | None) -> list[Mode] | None:
    """The mode from an earlier one, whose last year stands in for any new ones."""
    if earlier is None or len(earlier.u) != len(marginal.start):
        return None
    first, stride = len(marginal.target.parameters), marginal.target.stride
    x = np.r_[earlier.x, np.tile(earlier.x[-stride:], len(marginal.x))][: len(marginal.x)]
    x[:first] = marginal.x[:first]
    try:
        mode = find_mode(marginal, earlier.u, x)
    except SamplerError:
        return None
    return [mode] if mode.converged else None
