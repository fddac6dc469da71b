"""Sampling a model's posterior with the No-U-Turn Sampler.

A Laplace approximation whitens the posterior, a short pilot run refines the whitening, and the
main run follows. Unless ``ni`` is given, a run that has not converged, or that diverged
often, becomes the pilot of a longer one.
"""

import dataclasses
import functools

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from pyjabba.arrays import Array
from pyjabba.engines.density import joint
from pyjabba.engines.density.target import Target
from pyjabba.engines.mcmc import MIN_DRAWS, Request, Sample, Schedule
from pyjabba.engines.mixing import (
    DIVERGENCE_LIMIT,
    ESS_GOAL,
    RHAT_GOAL,
    key_quantities,
    mixing_table,
)
from pyjabba.engines.nuts import laplace
from pyjabba.engines.nuts.chains import Chain, Stage
from pyjabba.engines.nuts.whitening import Posterior
from pyjabba.engines.threads import run_chains
from pyjabba.errors import ConvergenceWarning, InputError, warn
from pyjabba.model.model import Model

CHAINS, BURN_IN, DRAWS = 4, 250, 1000
#: For each further run: its length as a multiple of the first, and its target acceptance rate.
RETRIES = ((2, 0.98), (5, 0.98), (15, 0.98))
#: Fewer iterations than this cannot tune a step size.
_LEAST_BURN_IN = 20


def sample(model: Model, request: Request) -> Sample:
    """Draw from the posterior."""
    schedule = nuts_schedule(request)
    rng = np.random.default_rng(request.seed)
    target = joint.target(model, request.inits, rng)
    schedule.require_memory(len(target.parameters) + len(target.states))
    # A threaded BLAS would compete with the chains, and make rounding depend on the cores.
    with _blas().limit(limits=1), request.progress_bar(schedule.nc * schedule.ni) as bar:
        run = _Run(target, schedule.nc, request.threads(schedule.nc), rng, bar)
        stage = run.warm_up(schedule)
        result = run.sample(stage)
        if request.ni is not None:
            return dataclasses.replace(result, schedule=schedule)
        diverged = result.stats["diverging"].mean() > DIVERGENCE_LIMIT
        for attempt, (multiple, target_accept) in enumerate(RETRIES):
            if not (diverged and attempt == 0) and _shortfall(model, result) is None:
                return result
            tune, thin = 2 * stage.tune, multiple * stage.thin
            longer = Stage(tune=tune, draws=stage.draws, thin=thin, target_accept=target_accept)
            bar.total += schedule.nc * longer.iterations
            result = run.sample(longer)
    if shortfall := _shortfall(model, result):
        warn(
            f"NUTS stopped at its cap of {result.schedule.ni:,} iterations a chain with "
            f"{shortfall}. Give a larger ni, or look for priors that are vague or at odds with "
            "the data.",
            ConvergenceWarning,
        )
    return result


def nuts_schedule(request: Request) -> Schedule:
    """The request with this engine's defaults. Without ``ni``, that is the first attempt."""
    nt, nb = request.nt or 1, request.nb
    if nb is None:
        nb = BURN_IN if request.ni is None else min(request.ni // 2, max(BURN_IN, request.ni // 10))
    schedule = Schedule(ni=request.ni or nb + DRAWS * nt, nt=nt, nb=nb, nc=request.nc or CHAINS)
    if nb < _LEAST_BURN_IN:
        raise InputError(
            f"NUTS tunes itself during the burn-in, and nb = {nb} is too short for that. Give nb "
            f"of at least {_LEAST_BURN_IN} and a larger ni, or leave both out."
        )
    return schedule


class _Run:
    """The chains of one fit. Each stage starts where the last ended, under a better whitening."""

    def __init__(
        self, target: Target, chains: int, threads: int, rng: np.random.Generator, bar: tqdm
    ) -> None:
        self._target, self._threads, self._rng, self._bar = target, threads, rng, bar
        self._plain = Posterior(target)
        self._whitening = laplace.initial_whitening(self._plain)
        self._count, self._iterations = chains, 0
        self._chains: list[Chain] = []

    def warm_up(self, schedule: Schedule) -> Stage:
        """Spend half the burn-in on a pilot run, and return the stage that is left."""
        pilot = schedule.nb // 2
        draws = max(pilot // 2, MIN_DRAWS)
        self._advance(Stage(tune=pilot - draws, draws=draws))
        return Stage(tune=schedule.nb - pilot, draws=schedule.draws_per_chain, thin=schedule.nt)

    def sample(self, stage: Stage) -> Sample:
        """Run a stage, counting all earlier ones as burn-in."""
        burn_in = self._iterations + stage.tune
        self._advance(stage)
        chains = self._chains
        nodes = self._target.nodes(np.concatenate([chain.x for chain in chains]), self._rng)
        return Sample(
            {name: x.reshape(self._count, -1, *x.shape[1:]) for name, x in nodes.items()},
            Schedule(ni=self._iterations, nt=stage.thin, nb=burn_in, nc=self._count),
            {name: np.stack([chain.stats[name] for chain in chains]) for name in chains[0].stats},
        )

    def _advance(self, stage: Stage) -> None:
        if self._chains:
            u = np.concatenate([chain.u for chain in self._chains])
            x = np.concatenate([chain.x for chain in self._chains])
            self._whitening = laplace.refined_whitening(self._plain, self._whitening, u, x)
        posteriors = [Posterior(self._target, self._whitening) for _ in range(self._count)]
        self._chains = [
            Chain(posterior, self._start(i, posterior), stage, int(self._rng.integers(2**63)))
            for i, posterior in enumerate(posteriors)
        ]
        run_chains(self._chains, self._threads, self._bar)
        self._iterations += stage.iterations

    def _start(self, chain: int, posterior: Posterior) -> Array:
        if self._chains:
            return posterior.whiten(self._chains[chain].u[-1], self._chains[chain].x[-1])
        # A draw from the approximation, pulled in while the posterior finds it implausible.
        z = self._rng.standard_normal(len(posterior.start))
        candidates = np.r_[0.7 ** np.arange(20), 0][:, None] * z
        density = posterior.evaluate(candidates)[0]
        return candidates[np.argmax(density >= density[-1] - z @ z)]


def _shortfall(model: Model, result: Sample) -> str | None:
    """How the draws miss the stopping rule; None if they meet it."""
    pooled = {name: x.reshape(-1, *x.shape[2:]) for name, x in result.draws.items()}
    quantities = key_quantities(model.derive(pooled), len(model.years))
    table = mixing_table(quantities, result.schedule.nc)
    rhat, ess = table["rhat"].max(skipna=False), table["ess_bulk"].min(skipna=False)
    if rhat < RHAT_GOAL and ess > ESS_GOAL:
        return None
    return (
        f"R-hat {rhat:.3f} and ESS {ess:.0f} at worst (the aim is below {RHAT_GOAL} and above "
        f"{ESS_GOAL})"
    )


_blas = functools.cache(ThreadpoolController)
