"""From a model to its mode, and to draws that importance sampling has corrected."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density import joint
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

#: The default number of draws, for a narrow posterior and for any other.
DRAWS, MOST_DRAWS = 1000, 4000
#: The weighted draws are to be worth this share of those that are kept.
_WORTH = 0.7
#: The relative Monte Carlo error of an interval's width that the default number of draws aims at.
_WIDTH_ERROR, _FEW_PARAMETERS = 0.043, 8
_MOST_THREADS = 4
_KEY_QUANTITIES = ("K", "r", "MSY", "BtoBmsy_last", "HtoHmsy_last")


class Approximation(NamedTuple):
    #: The nodes of ``model.sampled``, each as (draw, ...), with equal weights.
    draws: dict[str, Array]
    record: LaplaceRecord
    mode: Mode


def sample(model: Model, request: Request) -> LaplaceSample:
    """As many draws as chains of the requested length would keep."""
    _schedule(request, DRAWS).require_memory(4 * len(model.years))
    rng = np.random.default_rng(request.seed)
    marginal = Marginal(joint.target(model, request.inits, rng), request.threads(_MOST_THREADS))
    with one_blas_thread():
        modes = find_modes(marginal, rng)
        found = optimum(model, marginal, modes[0])
        schedule = _schedule(request, _enough_draws(found, len(marginal.start)))
        draws, record, _ = _corrected(marginal, modes, schedule.nc * schedule.draws_per_chain, rng)
    chains = {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in draws.items()}
    return LaplaceSample(chains, schedule, record=replace(record, optimum=found))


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


def _enough_draws(found: dict[str, list[float]], parameters: int) -> int:
    """More where an interval is wide, since its length then rests on its upper end alone.

    From n draws, a normal's 97.5% quantile has an error of 2.67 / sqrt(n) sds. Many parameters
    make the weights less even in the tails, which takes up to twice the draws.
    """
    values, errors = np.array([found[name] for name in _KEY_QUANTITIES]).T
    log_sd = min(np.nan_to_num(errors[values > 0] / values[values > 0]).max(), 2) or 0.1
    error = 2.67 * log_sd * math.sqrt(2 * math.cosh(3.92 * log_sd)) / 2 / math.sinh(1.96 * log_sd)
    needed = (error / _WIDTH_ERROR) ** 2 / _WORTH * np.clip(parameters / _FEW_PARAMETERS, 1, 2)
    return DRAWS if needed <= DRAWS else MOST_DRAWS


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
