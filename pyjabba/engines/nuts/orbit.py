"""One iteration of the No-U-Turn Sampler, for a density that is roughly a standard normal.

An orbit doubles, forwards or backwards at random, until it turns back on itself (Hoffman and
Gelman 2014). The next draw is one of its phases, picked in proportion to exp(-energy) with a bias
to the newest half (Betancourt 2017). The whole orbit is kept, in a ring, so no recursion is needed.
"""

import math
from ctypes import c_void_p

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.c_functions import c_function
from pyjabba.engines.density.compiling import ARRAY, copy, floats, kernel, layout, rows
from pyjabba.engines.nuts.leapfrog import (
    DIVERGED,
    ENERGY,
    INTEGRATOR,
    parts,
    set_energy,
    step,
)

DEPTH = 8
#: The most phases in an orbit. Each has a place: 0 at the start, and negative before it.
LENGTH = 2**DEPTH
#: An orbit also ends once it holds this many leapfrogs, which bounds the cost of an iteration.
_BUDGET = 2048
#: Of the angle between an orbit's chord and its ends. With the usual 0, an orbit that is just
#: short of a half circle doubles, at twice the cost and for little gain.
_LEAST_COSINE = 0.4

#: The record of an iteration, under ArviZ's names.
STATS = layout(
    diverging=bool,
    energy=float,
    n_steps=int,
    step_size=float,
    tree_depth=int,
    acceptance_rate=float,
)
#: The uniform numbers that decide one doubling.
CHANCES = layout(direction=float, move=float, pick=float)

ORBIT = layout(
    integrator=ARRAY,
    phases=ARRAY,  # by place
    leapfrogs=ARRAY,  # by place: how many lead there from the start, with its sign
    step_size=float,
    # For a batch of iterations: what they are given, and what they leave.
    momenta=ARRAY,
    chances=ARRAY,
    draws=ARRAY,
    stats=ARRAY,
)


@c_function(numba.void, numba.types.voidptr, numba.int64)
def iterate(address: c_void_p, count: int) -> None:
    """Run a batch of iterations, from the phase at place 0."""
    orbit = numba.carray(address, 1, ORBIT)[0]
    start, integrator = _phase(orbit, 0), rows(orbit.integrator, INTEGRATOR)[0]
    z, _, momentum = parts(start)
    for i in range(count):
        this, stats = slice(i * len(z), (i + 1) * len(z)), rows(orbit.stats, STATS)[i]
        copy(floats(orbit.momenta)[this], momentum)
        set_energy(start)
        integrator.gradients = 0
        place = _next_place(orbit, rows(orbit.chances, CHANCES)[i * DEPTH :], stats)
        copy(_phase(orbit, place), start)
        copy(z, floats(orbit.draws)[this])
        stats.energy, stats.n_steps = start[ENERGY], integrator.gradients
        stats.step_size = orbit.step_size


@kernel
def _next_place(orbit: np.record, chances: np.ndarray, stats: np.record) -> int:
    """Grow an orbit, and choose the place of the next draw."""
    integrator, leapfrogs = rows(orbit.integrator, INTEGRATOR)[0], floats(orbit.leapfrogs)
    first = last = chosen = steps = 0
    weight, accepted, growing = 1.0, 0.0, True
    stats.diverging, stats.tree_depth = False, 0
    while growing and stats.tree_depth < DEPTH:
        chance, size = chances[stats.tree_depth], last - first + 1
        way, edge = (1, last) if chance.direction < 0.5 else (-1, first)
        added, new_weight, place = 0, 0.0, edge
        while growing and added < size:
            before, place, added = place, place + way, added + 1
            count = step(
                integrator, _phase(orbit, before), _phase(orbit, place), way * orbit.step_size
            )
            leapfrogs[place % LENGTH] = leapfrogs[before % LENGTH] + way * count
            stats.diverging = count == DIVERGED
            growing = count > 0 and not _closes_a_turn(orbit, place, way, added)
            new_weight += _weight(orbit, place)
            # A step that had to be cut counts as refused, so that tuning makes it the exception.
            accepted += min(_weight(orbit, place), 1.0) if count == 1 else 0.0
        steps += added
        if growing:
            if chance.move * weight < new_weight:
                chosen = _pick(orbit, edge, way, size, chance.pick * new_weight)
            first, last, weight = min(first, place), max(last, place), weight + new_weight
            stats.tree_depth += 1
            growing = not _has_ended(orbit, first, last)
    stats.acceptance_rate = accepted / steps
    return chosen


@kernel
def _closes_a_turn(orbit: np.record, place: int, way: int, added: int) -> bool:
    """Whether any half, quarter and so on of a doubling that ends at this place has ended."""
    span = 2
    while added % span == 0:
        other = place - way * (span - 1)
        if _has_ended(orbit, min(place, other), max(place, other)):
            return True
        span *= 2
    return False


@kernel
def _has_ended(orbit: np.record, first: int, last: int) -> bool:
    """Each half is also tried with one phase more, or a near-circular orbit could lap itself."""
    middle, leapfrogs = (first + last) // 2, floats(orbit.leapfrogs)
    for a, b in ((first, last), (first, middle + 1), (middle, last)):
        if _turns(_phase(orbit, a), _phase(orbit, b)):
            return True
    return leapfrogs[last % LENGTH] - leapfrogs[first % LENGTH] > _BUDGET


@kernel
def _turns(earlier: Array, later: Array) -> bool:
    """Whether either end of a path has all but stopped moving away from the other."""
    (z_0, _, momentum_0), (z_1, _, momentum_1) = parts(earlier), parts(later)
    along_0 = along_1 = span = 0.0
    for i in range(len(z_0)):
        span += (z_1[i] - z_0[i]) ** 2
        along_0 += (z_1[i] - z_0[i]) * momentum_0[i]
        along_1 += (z_1[i] - z_0[i]) * momentum_1[i]
    # A momentum's squared length is close to its dimension.
    return min(along_0, along_1) < _LEAST_COSINE * math.sqrt(span * len(z_0))


@kernel
def _pick(orbit: np.record, edge: int, way: int, size: int, weight: float) -> int:
    """The place beyond the edge at which the weights add up to ``weight``."""
    for added in range(1, size):
        weight -= _weight(orbit, edge + way * added)
        if weight < 0:
            return edge + way * added
    return edge + way * size


@kernel
def _weight(orbit: np.record, place: int) -> float:
    return math.exp(_phase(orbit, 0)[ENERGY] - _phase(orbit, place)[ENERGY])


@kernel
def _phase(orbit: np.record, place: int) -> Array:
    phases = floats(orbit.phases)
    size, row = len(phases) // LENGTH, place % LENGTH
    return phases[row * size : (row + 1) * size]
