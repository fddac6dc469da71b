"""The true catch, whose error in each year is a state."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, floats, kernel
from pyjabba.engines.density.equations import softplus, true_catch
from pyjabba.engines.density.path import K, Path
from pyjabba.model.catch import Catch

FIELDS: FieldTypes = {"catch": ARRAY, "catch_sd": ARRAY, "under_reported": int}


def has_states(catch: Catch) -> bool:
    """Whether any year's catch is uncertain."""
    return catch.error is not None and bool(catch.error.sd.any())


def fields(catch: Catch) -> Fields:
    if catch.error is None or not has_states(catch):
        return {"catch": catch.reported}
    error = catch.error
    return {"catch": catch.reported, "catch_sd": error.sd, "under_reported": error.under_reported}


def draws(catch: Catch, deviates: Array) -> Array:
    """The true catch by draw and year, from its states."""
    if catch.error is None or not has_states(catch):
        return np.tile(catch.reported, (len(deviates), 1))
    errors = np.logaddexp(0, deviates) if catch.error.under_reported else deviates
    return np.asarray(true_catch(catch.reported, catch.error.sd, errors))


@kernel
def set_removals(data: np.record, x: Array, states: Array, d_states: Array, path: Path) -> float:
    """Set each year's C / K. Returns the log prior of the errors."""
    catch, sd, inverse_K = floats(data.catch), floats(data.catch_sd), math.exp(-x[K])
    for t in range(len(catch)):
        path[t].removal, path[t].d_log_removal = catch[t] * inverse_K, 0.0
    total = 0.0
    for t in range(len(sd)):
        error, slope, prior, d_states[2 * t + 1] = _error(states[2 * t + 1], data.under_reported)
        path[t].removal = true_catch(path[t].removal, sd[t], error)
        path[t].catch_slope = sd[t] * slope
        total += prior
    return total


@kernel
def pull_removals(data: np.record, gradient: Array, d_states: Array, path: Path) -> None:
    """The chain rule through ``set_removals``."""
    d_log_K = 0.0
    for t in range(len(floats(data.catch))):
        d_log_K -= path[t].d_log_removal
    gradient[K] += d_log_K
    for t in range(len(floats(data.catch_sd))):
        d_states[2 * t + 1] += path[t].d_log_removal * path[t].catch_slope


@kernel
def _error(deviate: float, under_reported: bool) -> tuple[float, float, float, float]:
    """The standardised error of log catch, and the log prior, each with its derivative.

    The error is normal, or half-normal through a softplus where catch is under-reported.
    """
    if not under_reported:
        return deviate, 1.0, -0.5 * deviate * deviate, -deviate
    error, slope = softplus(deviate)
    return error, slope, deviate - error - 0.5 * error * error, 1 - slope - error * slope
