"""From a model to its mode, and to draws that importance sampling has corrected."""

import functools
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from pyjabba.arrays import Array
from pyjabba.engines.density import joint
from pyjabba.engines.laplace.importance import weighted_draws
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.optimum import optimum
from pyjabba.engines.laplace.record import LaplaceRecord, LaplaceSample
from pyjabba.engines.laplace.search import Mode, find_mode
from pyjabba.engines.mcmc import Inits, Request, Schedule
from pyjabba.errors import SamplerError
from pyjabba.model.model import Model

DRAWS = 1000


class Approximation(NamedTuple):
    #: The nodes of ``model.sampled``, each as (draw, ...), with equal weights.
    draws: dict[str, Array]
    record: LaplaceRecord
    mode: Mode


def sample(model: Model, request: Request) -> LaplaceSample:
    """As many draws as chains of the requested length would keep."""
    nt, nb = request.nt or 1, request.nb or 0
    schedule = Schedule(ni=request.ni or nb + DRAWS * nt, nt=nt, nb=nb, nc=request.nc or 1)
    schedule.require_memory(4 * len(model.years))
    count, rng = schedule.nc * schedule.draws_per_chain, np.random.default_rng(request.seed)
    draws, record, _ = approximate(model, count, rng, inits=request.inits)
    chains = {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in draws.items()}
    return LaplaceSample(chains, schedule, record=record)


def approximate(
    model: Model,
    count: int,
    rng: np.random.Generator,
    *,
    start: Mode | None = None,
    inits: Inits | None = None,
) -> Approximation:
    """A model's mode and ``count`` draws. Nothing warns: see ``record.problem``.

    Args:
        model: The model.
        count: How many draws to return.
        rng: The source of random numbers.
        start: The mode of the same model on other data, which may have fewer years or more.
        inits: Starting values, for use without ``start``.

    Raises:
        SamplerError: If the density is 0 at the start, or at every draw.
    """
    marginal = Marginal(joint.target(model, inits or Inits(), rng))
    # Threads only slow the small products here, and would make rounding depend on the cores.
    with _blas().limit(limits=1):
        mode = _resumed(marginal, start) or find_mode(marginal, marginal.start, marginal.x)
        weighted = weighted_draws(marginal, [mode], count, rng)
        record = LaplaceRecord(
            optimum=optimum(model, marginal, mode),
            converged=mode.converged,
            positive_definite=mode.positive_definite,
            pareto_k=weighted.pareto_k,
            proposed=len(weighted.u),
            effective=weighted.effective,
            kept=count,
        )
    return Approximation(marginal.target.nodes(weighted.resampled(count, rng), rng), record, mode)


def _resumed(marginal: Marginal, earlier: Mode | None) -> Mode | None:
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
    return mode if mode.converged else None


_blas = functools.cache(ThreadpoolController)
