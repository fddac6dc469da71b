"""The true catch, whose error in each year is a state, and the walk in the harvest rate."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import Blocks
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, kernel, layout, rows
from pyjabba.engines.density.equations import softplus, true_catch
from pyjabba.engines.density.path import K, Path
from pyjabba.engines.density.target import Parameter
from pyjabba.model.catch import Catch
from pyjabba.priors.distributions import Prior

#: The catch is its centre times exp(sd * error). In a gap, only the walk holds that error.
CATCH = layout(centre=float, sd=float, is_gap=int)
STEP = layout(before=int, after=int)

FIELDS: FieldTypes = {"catches": ARRAY, "under_reported": int, "steps": ARRAY, "walk_at": int}

#: The scale of a gap's state, which is about that of a step of the walk.
_GAP_SD = 0.3


def has_states(catch: Catch) -> bool:
    """Whether any year's catch is uncertain."""
    return bool(_sds(catch).any())


def blocks(catch: Catch) -> Blocks:
    """The walk's sd is sampled as a variance, so that a sampler can undo its funnel."""
    if catch.walk is None:
        return {}
    prior = Prior("lognormal", catch.walk.sd.a**2, 2 * catch.walk.sd.b)
    return {"walk_sd": [Parameter(prior.a, prior, is_variance=True)]}


def fields(catch: Catch, years: int, at: dict[str, int]) -> Fields:
    """``years`` may reach one past the data, where there is no catch."""
    catches = np.zeros(years, CATCH)
    for name, values in {"centre": catch.centre, "sd": _sds(catch), "is_gap": catch.gaps}.items():
        catches[name][: len(values)] = values
    return {
        "catches": catches,
        "under_reported": catch.error is not None and catch.error.under_reported,
        "steps": np.array([*map(tuple, catch.steps)], STEP),
        "walk_at": at.get("walk_sd", 0),
    }


def draws(catch: Catch, deviates: Array) -> Array:
    """The true catch by draw and year, from its states."""
    if not has_states(catch):
        return np.tile(catch.reported, (len(deviates), 1))
    errors = deviates[:, : len(catch.reported)]
    if catch.error is not None and catch.error.under_reported:
        errors = np.where(catch.gaps, errors, np.logaddexp(0, errors))
    return np.asarray(true_catch(catch.centre, _sds(catch), errors))


def _sds(catch: Catch) -> Array:
    return np.where(catch.gaps, _GAP_SD, 0.0 if catch.error is None else catch.error.sd)


@kernel
def set_removals(data: np.record, x: Array, states: Array, d_states: Array, path: Path) -> float:
    """Set each year's C / K. Returns the log prior of the errors."""
    catches, inverse_K, total = rows(data.catches, CATCH), math.exp(-x[K]), 0.0
    for t in range(len(path)):
        year, catch = path[t], catches[t]
        year.removal, year.d_log_removal = catch.centre * inverse_K, 0.0
        if data.stride == 2:
            error, slope, prior, d_states[2 * t + 1] = _error(states[2 * t + 1], catch, data)
            year.removal = true_catch(year.removal, catch.sd, error)
            year.catch_slope = catch.sd * slope
            total += prior
    return total


@kernel
def walk_log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """log H[after] ~ Normal(log H[before], walk_sd^2 (after - before))."""
    log_variance, total = x[data.walk_at], 0.0
    for step in rows(data.steps, STEP):
        before, after = path[step.before], path[step.after]
        change = math.log(after.removal / before.removal) - (after.log_P - before.log_P)
        pull = change * math.exp(-log_variance) / (step.after - step.before)
        total -= 0.5 * (pull * change + log_variance)
        gradient[data.walk_at] += 0.5 * (pull * change - 1)
        after.d_log_removal -= pull
        after.d_log_P += pull
        before.d_log_removal += pull
        before.d_log_P -= pull
    return total


@kernel
def pull_removals(data: np.record, gradient: Array, d_states: Array, path: Path) -> None:
    """The chain rule through ``set_removals``."""
    d_log_K = 0.0
    for t in range(len(path)):
        d_log_K -= path[t].d_log_removal
        if data.stride == 2:
            d_states[2 * t + 1] += path[t].d_log_removal * path[t].catch_slope
    gradient[K] += d_log_K


@kernel
def _error(deviate: float, catch: np.record, data: np.record) -> tuple[float, float, float, float]:
    """The standardised error of log catch, and the log prior, each with its derivative.

    The error is normal, or half-normal through a softplus where catch is under-reported.
    """
    if catch.is_gap:
        return deviate, 1.0, 0.0, 0.0
    if not data.under_reported:
        return deviate, 1.0, -0.5 * deviate * deviate, -deviate
    error, slope = softplus(deviate)
    return error, slope, deviate - error - 0.5 * error * error, 1 - slope - error * slope
