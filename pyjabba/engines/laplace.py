"""The Laplace engine: a target's exact mode, and draws about it that importance sampling corrects.

It is for modes and their standard errors, for the diagnostics that rest on them, and for the many
small fits of a closed loop. For any other fit, NUTS is about as quick and has surer tails.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyjabba.base import Array, SamplerError
from pyjabba.contract import Target
from pyjabba.engines.importance import weighted_draws
from pyjabba.engines.marginal import Marginal, compile_marginal
from pyjabba.engines.mcmc import (
    WIDTH_ERROR_LIMIT,
    LaplaceRecord,
    Request,
    Sample,
    Schedule,
    one_blas_thread,
)
from pyjabba.engines.modes import Mode, exact_modes, refined

#: The weighted draws are to be worth this share of those that are kept.
_WORTH = 0.7
_MOST_THREADS = 4
#: The step of a derivative, in sds.
_STEP = 1e-3

DRAWS = 1000
#: A fit tries each number of draws in turn, until the widths' error is within that one's goal. The
#: quick first try stands unless it would warn.
_GOALS = {DRAWS: WIDTH_ERROR_LIMIT, 4000: 0.05, 12000: 0.0}
#: What is foreseen from the mode is held to a stricter goal, as it knows nothing of long tails.
_FORESEEN_GOAL, _FEW_PARAMETERS = 0.036, 8
_TAIL, _SPAN = 0.025, 0.015


class Approximation(NamedTuple):
    """What a closed loop needs of a fit."""

    #: The target's nodes, each as (draw, ...), with equal weights.
    draws: dict[str, Array]
    record: LaplaceRecord
    mode: Mode


def sample(target: Target, request: Request) -> Sample:
    """As many draws as chains of the requested length would keep, or as the intervals need."""
    _schedule(request, DRAWS).require_memory(2 * len(target.start))
    rng = np.random.default_rng(request.seed)
    if request.has_spare_core:
        compile_marginal(target)
    marginal = Marginal(target, request.threads(_MOST_THREADS))
    with one_blas_thread():
        modes = exact_modes(marginal, rng)
        found = optimum(marginal, modes[0])
        headline = [found[name] for name in target.headline if name in found]
        for count, goal in _attempts(headline, len(marginal.start)).items():
            schedule = _schedule(request, count)
            kept = schedule.nc * schedule.draws_per_chain
            draws, record, _ = _corrected(marginal, modes, kept, rng)
            error = None if request.ni else _worst_width_error(target, draws)
            if error is None or error <= goal or record.is_hopeless:
                break
    chains = {name: x.reshape(schedule.nc, -1, *x.shape[1:]) for name, x in draws.items()}
    return Sample(chains, schedule, laplace=replace(record, optimum=found, width_error=error))


def approximate(
    target: Target, count: int, rng: np.random.Generator, *, start: Mode | None = None
) -> Approximation:
    """A target's mode and draws, on one thread and without standard errors, for use in a loop.

    Nothing warns: see ``record.problem``.

    Args:
        target: The posterior.
        count: How many draws to return.
        rng: The source of random numbers.
        start: The mode of the same model on other data, which may have fewer steps or more. No
            second mode is then looked for.

    Raises:
        SamplerError: If the density is 0 at the start, or at every draw.
    """
    marginal = Marginal(target)
    with one_blas_thread():
        modes = _resumed(marginal, start) or exact_modes(marginal, rng)
        return _corrected(marginal, modes, count, rng)


def known_modes(target: Target) -> tuple[Marginal, list[Mode]]:
    """A target's marginal posterior and its modes, heaviest first, always from the same starts."""
    marginal = Marginal(target)
    return marginal, exact_modes(marginal, np.random.default_rng(0))


def highest_mode(target: Target) -> tuple[Marginal, Mode]:
    """A target's marginal posterior and its heaviest mode."""
    marginal, modes = known_modes(target)
    return marginal, modes[0]


def estimates_at(target: Target, x: Array) -> dict[str, Array]:
    """The target's estimates, for each row of x.

    One that x leaves open, and that so differs between two equal rows, is left out.
    """
    found = target.estimates(target.nodes_at(np.r_[x, x[:1]]))
    return {name: v[:-1] for name, v in found.items() if abs(v[0] - v[-1]) <= 1e-9 * abs(v[0])}


def optimum(marginal: Marginal, mode: Mode) -> dict[str, list[float]]:
    """Each estimate's value at a mode, and its standard error by the delta method.

    The errors count the uncertainty of the states. They are NaN if a Hessian is not positive
    definite.
    """
    _, of_states = marginal.spread(mode.u, mode.x)
    of_parameters = mode.root.T @ mode.response
    spread = of_parameters if of_states is None else np.r_[of_parameters, of_states]
    found = estimates_at(marginal.target, np.r_[[mode.x], mode.x + _STEP * spread])
    table = np.array(list(found.values()))
    errors = np.linalg.norm(table[:, 1:] - table[:, :1], axis=1) / _STEP
    if of_states is None or not mode.positive_definite:
        errors[:] = np.nan
    return dict(zip(found, np.c_[table[:, 0], errors].tolist(), strict=True))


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
    """The mode from an earlier one, whose last step stands in for any new ones."""
    if earlier is None or len(earlier.u) != len(marginal.start):
        return None
    first, stride = len(marginal.target.parameters), marginal.target.stride
    x = np.r_[earlier.x, np.tile(earlier.x[-stride:], len(marginal.x))][: len(marginal.x)]
    x[:first] = marginal.x[:first]
    try:
        mode = refined(marginal, earlier.u, x)
    except SamplerError:
        return None
    return [mode] if mode.converged else None


def _attempts(headline: list[list[float]], parameters: int) -> dict[int, float]:
    """The numbers of draws to try, with their goals. The mode may show the first to be too few.

    From n draws, a normal's 97.5% quantile has an error of 2.67 / sqrt(n) sds. The width of a wide
    lognormal rests on that end alone. Many parameters make the weights less even in the tails,
    which takes up to twice the draws.
    """
    values, errors = np.reshape(headline, (-1, 2)).T
    log_sd = min(np.nan_to_num(errors[values > 0] / values[values > 0]).max(initial=0), 2) or 0.1
    error = 2.67 * log_sd * math.sqrt(2 * math.cosh(3.92 * log_sd)) / 2 / math.sinh(1.96 * log_sd)
    needed = (error / _FORESEEN_GOAL) ** 2 * np.clip(parameters / _FEW_PARAMETERS, 1, 2)
    return {count: goal for count, goal in _GOALS.items() if count > DRAWS or needed <= DRAWS}


def _worst_width_error(target: Target, draws: dict[str, Array]) -> float:
    """The largest ``width_error`` among the quantities that advice rests on."""
    keys = target.watched(draws).keys
    return max((width_error(keys[name]) for name in target.headline if name in keys), default=0)


def width_error(draws: Array) -> float:
    """The Monte Carlo error of a 95% interval's width, over that width, for resampled draws.

    A value that makes up a share w of the draws is one importance draw of weight w. The share
    below the quantile Q(p) then has the variance sum w^2 (1[x <= Q(p)] - p)^2, by the delta
    method, and the slope of Q carries that over to Q(p).
    """
    values, copies = np.unique(draws, return_counts=True)
    levels = np.array([_TAIL, 1 - _TAIL])
    below, ends, above = np.quantile(draws, levels + _SPAN * np.array([[-1], [0], [1]]))
    misses = (values[:, None] <= ends) - levels
    variances = np.square(copies / len(draws)) @ np.square(misses)
    slopes = (above - below) / (2 * _SPAN)
    return float(np.sqrt(variances @ slopes**2) / (ends[1] - ends[0])) if np.ptp(ends) else math.inf
