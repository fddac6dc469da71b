"""Sampling a target with the No-U-Turn Sampler.

The chains start in the posterior's modes, two pilot runs refine its whitening, and the main run
follows. Unless ``ni`` is given, the run is doubled until it has converged.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from pyjabba.base import Array, ConvergenceWarning, InputError, warn
from pyjabba.contract import Target
from pyjabba.engines.adaptation import refined_whitening, whitening_about
from pyjabba.engines.compiling import compile_together
from pyjabba.engines.convergence import judged, warn_at_cap
from pyjabba.engines.mcmc import MIN_DRAWS, Request, Sample, Schedule, one_blas_thread, run_chains
from pyjabba.engines.modes import SEARCH_FUNCTIONS, Mode, find_modes, weights
from pyjabba.engines.walnuts import Chain, OverBudget, Stage, iterate
from pyjabba.engines.whitening import Posterior, whitened_density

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


def sample(target: Target, request: Request) -> Sample:
    """Draw from the posterior."""
    first, rng = _schedule(request), np.random.default_rng(request.seed)
    if request.has_spare_core:
        compile_together([*SEARCH_FUNCTIONS, whitened_density], [target.density], [iterate])
    with one_blas_thread(), request.progress_bar(first.nc * first.ni) as bar:
        first.require_memory(len(target.start))
        modes = find_modes(target, rng)
        run = Run(target, modes, first.nc, request.threads(first.nc), rng, bar)
        doublings = QUICK_DOUBLINGS if request.quick else DOUBLINGS
        for draws, schedule in _ever_longer(run, first, doublings, bar):
            result = _as_sample(target, draws, schedule, rng)
            unweighed = _modes_problem(target, modes, draws.u)
            result, missed = (result, None) if request.ni else judged(result, target.watched)
            if request.ni or not (unweighed or missed):
                break
    if unweighed:
        warn(unweighed, ConvergenceWarning)
    elif missed:
        warn_at_cap("NUTS", result.schedule, missed)
    return result


def _schedule(request: Request) -> Schedule:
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
    run: "Run", schedule: Schedule, doublings: int, bar: tqdm
) -> Iterator[tuple["Draws", Schedule]]:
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


def _warm_up(run: "Run", schedule: Schedule) -> Stage:
    """Spend most of the burn-in on two pilot runs, and return the stage that is left."""
    for share in (0.25, 0.45):
        pilot = round(share * schedule.nb)
        draws = max(pilot - schedule.nb // 10, MIN_DRAWS)
        run.learn_from(run.advance(Stage(tune=pilot - draws, draws=draws, acceptance=_ACCEPTANCE)))
    tune, draws = schedule.nb - run.iterations, schedule.draws_per_chain
    return Stage(tune=tune, draws=draws, thin=schedule.nt, acceptance=_ACCEPTANCE)


def _as_sample(
    target: Target, draws: "Draws", schedule: Schedule, rng: np.random.Generator
) -> Sample:
    nodes = target.nodes(np.concatenate(draws.x), rng)
    return Sample(
        {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in nodes.items()},
        schedule,
        {name: draws.stats[name].copy() for name in draws.stats.dtype.names or ()},
    )


#: The chains' parameters start this many times further apart than draws would lie.
_DISPERSION = 2.0


class Draws(NamedTuple):
    """Of u, x and the sampler's STATS, each laid out as (chain, draw, ...)."""

    u: Array
    x: Array
    stats: np.ndarray

    def followed_by(self, later: "Draws") -> "Draws":
        """Both runs as one, with every second draw kept."""
        u, x, stats = (np.concatenate(pair, axis=1) for pair in zip(self, later, strict=True))
        kept = stats[:, 1::2].copy()
        kept["diverging"] |= stats["diverging"][:, ::2]
        return Draws(u[:, 1::2], x[:, 1::2], kept)


class Run:
    """Chains that start in each mode in turn. Each stage starts where the last one ended."""

    def __init__(
        self,
        target: Target,
        modes: list[Mode],
        chains: int,
        threads: int,
        rng: np.random.Generator,
        bar: tqdm,
    ) -> None:
        plain = Posterior(target)
        self._plain, self._threads, self._rng, self._bar = plain, threads, rng, bar
        whitenings = [
            whitening_about(plain, mode.u, mode.x, mode.covariance, mode.x[None])
            for mode in modes[:chains]
        ]
        self._posteriors = [
            Posterior(target, whitenings[i % len(whitenings)]) for i in range(chains)
        ]
        self._starts = [self._dispersed_start(posterior) for posterior in self._posteriors]
        # What suits a standard normal of this dimension.
        self._step_size = len(plain.start) ** -0.25
        self.iterations = 0

    def advance(self, stage: Stage) -> Draws:
        """Run every chain through one stage."""
        chains = [
            Chain(posterior, start, self._step_size, stage, int(self._rng.integers(2**63)))
            for posterior, start in zip(self._posteriors, self._starts, strict=True)
        ]
        run_chains(chains, self._threads, self._bar)
        self.iterations += stage.iterations
        self._step_size = float(np.median([chain.step_size for chain in chains]))
        self._starts = [chain.z[-1] for chain in chains]
        natural = [p.natural(chain.z) for p, chain in zip(self._posteriors, chains, strict=True)]
        u, x = map(np.stack, zip(*natural, strict=True))
        return Draws(u, x, np.stack([chain.stats for chain in chains]))

    def learn_from(self, draws: Draws) -> None:
        """Fit one whitening to all the draws, which end where the chains now stand."""
        previous = self._posteriors[0].whitening
        whitening = refined_whitening(
            self._plain, previous, np.concatenate(draws.u), np.concatenate(draws.x)
        )
        self._posteriors = [Posterior(self._plain.target, whitening) for _ in self._posteriors]
        self._starts = list(self._posteriors[0].whiten(draws.u[:, -1], draws.x[:, -1]))

    def _dispersed_start(self, posterior: Posterior) -> Array:
        """A wide draw from the approximation, pulled in while it is implausible."""
        z = self._rng.standard_normal(len(posterior.start))
        z[: len(posterior.links)] *= _DISPERSION
        candidates = np.r_[0.8 ** np.arange(30), 0][:, None] * z
        density = posterior.evaluate(candidates)[0]
        return candidates[np.argmax(density >= density[-1] - z @ z)]


#: Chains disagree if their shares of draws in a mode are further apart than this.
_SPREAD = 0.5
#: A mode is neglected if the draws give it less than this multiple of its approximate weight.
_NEGLECT = 0.05


def _modes_problem(target: Target, modes: list[Mode], u: Array) -> str | None:
    """In plain words, why the draws of u (chain, draw, ...) may weigh the modes wrongly."""
    nearest = np.argmin([mode.distance(u) for mode in modes], axis=0)
    shares = (nearest[..., None] == np.arange(len(modes))).mean(axis=1)
    neglected = shares.mean(axis=0) < _NEGLECT * weights(modes)
    if np.ptp(shares, axis=0).max() <= _SPREAD and not neglected.any():
        return None
    quantities = target.watched(target.nodes_at(np.array([mode.x for mode in modes]))).keys
    places = (
        f"roughly {weight:.0%} at "
        + ", ".join(f"{name} = {values[i]:.3g}" for name, values in quantities.items())
        for i, weight in enumerate(weights(modes))
    )
    return (
        f"The posterior has {len(modes)} modes: {'; '.join(places)}. The chains pass between them "
        "too seldom to weigh them, so the estimates are not reliable. Look for indices that "
        "contradict each other, or the priors, and fit each explanation as its own scenario."
    )
