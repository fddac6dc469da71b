"""Sampling a model's posterior with the No-U-Turn Sampler.

The chains start in the posterior's modes, two pilot runs refine its whitening, and the main run
follows. Unless ``ni`` is given, the run is doubled until it has converged.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from tqdm.auto import tqdm

from pyjabba.engines.approximation.modes import find_modes
from pyjabba.engines.density import joint
from pyjabba.engines.density.target import Target
from pyjabba.engines.mcmc import MIN_DRAWS, Request, Sample, Schedule
from pyjabba.engines.mixing import shortfall, warn_at_cap
from pyjabba.engines.nuts.chains import OverBudget, Stage
from pyjabba.engines.nuts.orbit import iterate
from pyjabba.engines.nuts.run import Draws, Run
from pyjabba.engines.nuts.second_modes import modes_problem
from pyjabba.engines.threads import one_blas_thread
from pyjabba.errors import ConvergenceWarning, InputError, warn
from pyjabba.model.model import Model

CHAINS, BURN_IN, DRAWS, QUICK_DRAWS = 4, 200, 1000, 250
#: Without ``ni``. An iteration costs less than deriving and judging a draw, so some are skipped.
THINNING = 2
#: The run is doubled at most this often, and only while a chain's gradients stay within the cap.
#: A quick run may grow as long as any other.
DOUBLINGS, QUICK_DOUBLINGS, MOST_GRADIENTS = 4, 6, 400_000
#: A model with fewer unknowns than this is allowed more gradients, in proportion.
_SMALL_MODEL = 120
#: The acceptance rate that the step size is tuned to, in the first run and in those that extend it.
#: Both are lower than is usual, since a step that is too long is halved and does not diverge.
_ACCEPTANCE, _CAREFUL_ACCEPTANCE = 0.7, 0.78
#: Fewer iterations than this cannot tune a step size.
_LEAST_BURN_IN = 20


def sample(model: Model, request: Request) -> Sample:
    """Draw from the posterior."""
    first, rng = nuts_schedule(request), np.random.default_rng(request.seed)
    if request.has_spare_core:
        joint.density.start_elsewhere()
        iterate()  # compiled meanwhile
    with one_blas_thread(), request.progress_bar(first.nc * first.ni) as bar:
        plain, modes = find_modes(model, request.inits, rng)
        first.require_memory(len(modes[0].normal.x))
        run = Run(plain, modes, first.nc, request.threads(first.nc), rng, bar)
        doublings = QUICK_DOUBLINGS if request.quick else DOUBLINGS
        for draws, schedule in _ever_longer(run, first, doublings, bar):
            result = _as_sample(plain.target, draws, schedule, rng)
            unweighed = modes_problem(model, plain.target, modes, draws.u)
            missed = None if request.ni else shortfall(model, result)
            if request.ni or not (unweighed or missed):
                break
    if unweighed:
        warn(unweighed, ConvergenceWarning)
    elif missed:
        warn_at_cap("NUTS", result.schedule, missed)
    return result


def nuts_schedule(request: Request) -> Schedule:
    """The request with this engine's defaults. Without ``ni``, that is the first attempt."""
    nt, nb = request.nt or (1 if request.ni else THINNING), request.nb
    if nb is None:
        nb = BURN_IN if request.ni is None else min(request.ni // 2, max(BURN_IN, request.ni // 10))
    draws = QUICK_DRAWS if request.quick else DRAWS
    schedule = Schedule(ni=request.ni or nb + draws * nt, nt=nt, nb=nb, nc=request.nc or CHAINS)
    if nb < _LEAST_BURN_IN:
        raise InputError(
            f"NUTS tunes itself during the burn-in, and nb = {nb} is too short for that. Give nb "
            f"of at least {_LEAST_BURN_IN} and a larger ni, or leave both out."
        )
    return schedule


def _ever_longer(
    run: Run, schedule: Schedule, doublings: int, bar: tqdm
) -> Iterator[tuple[Draws, Schedule]]:
    """The run as scheduled, and then doubled again and again, up to the cap.

    The earlier draws stay. A run that strays into a slow tail is the likeliest to fall short, so
    to discard it would make that tail seem thinner than it is.
    """
    stage = _warm_up(run, schedule)
    draws = run.advance(stage)
    yield draws, schedule
    cap = MOST_GRADIENTS * max(1, _SMALL_MODEL / draws.x.shape[-1])
    for _ in range(doublings):
        spent = draws.stats["n_steps"].mean() * stage.draws * schedule.nt
        if 2 * spent > cap:
            return
        run.learn_from(draws)
        stage = dataclasses.replace(
            stage, thin=schedule.nt, acceptance=_CAREFUL_ACCEPTANCE, budget=cap
        )
        bar.total += schedule.nc * stage.iterations
        try:
            draws = draws.followed_by(run.advance(stage))
        except OverBudget:
            return
        schedule = Schedule(run.iterations, 2 * schedule.nt, schedule.nb + stage.tune, schedule.nc)
        yield draws, schedule


def _warm_up(run: Run, schedule: Schedule) -> Stage:
    """Spend most of the burn-in on two pilot runs, and return the stage that is left."""
    for share in (0.25, 0.45):
        pilot = round(share * schedule.nb)
        draws = max(pilot - schedule.nb // 10, MIN_DRAWS)
        run.learn_from(run.advance(Stage(tune=pilot - draws, draws=draws, acceptance=_ACCEPTANCE)))
    tune, draws = schedule.nb - run.iterations, schedule.draws_per_chain
    return Stage(tune=tune, draws=draws, thin=schedule.nt, acceptance=_ACCEPTANCE)


def _as_sample(
    target: Target, draws: Draws, schedule: Schedule, rng: np.random.Generator
) -> Sample:
    nodes = target.nodes(np.concatenate(draws.x), rng)
    return Sample(
        {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in nodes.items()},
        schedule,
        {name: draws.stats[name].copy() for name in draws.stats.dtype.names or ()},
    )
