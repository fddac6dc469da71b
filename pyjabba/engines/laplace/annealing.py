"""Drawing the states given the parameters, with a weight that makes the draw exact.

The states are mode + L^-T D^-1/2 z, and z starts as standard normal. Near a bound or a collapse
that is a poor proposal, so z may then pass through stages that lead from the normal to the truth,

    log p_b(z) = -z'z / 2 + b r(z),    r(z) = log p(z) + z'z / 2,    b from 0 to 1

with a Hamiltonian move in each (Neal 2001, Statistics and Computing 11: 125-139). The log weight
is the sum of r times each rise in b. Without stages, that is the plain importance ratio.
"""

import math
from ctypes import c_void_p

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.c_functions import c_function
from pyjabba.engines.density.compiling import call, copy, floats, kernel, matrix
from pyjabba.engines.laplace import band
from pyjabba.engines.laplace.states import FRAME, exact_density, state_part

#: A move turns z about a quarter circle, in this many steps.
_LEAPS, _QUARTER = 4, math.pi / 2


def normals_needed(states: int, stages: int) -> int:
    """For z, and in each stage for its momentum, its length and its acceptance."""
    return states + stages * (states + 2)


@kernel
def draw_states(frame: np.record, normals: Array) -> float:
    """Put a draw of the states into x, and return its log weight. The normals are used up."""
    n = frame.states[1]
    frame.stages = stages = (len(normals) - n) // (n + 2)
    copy(normals[:n], floats(frame.z))
    weight, reached, excess = 0.0, 0.0, _excess(frame)
    for stage in range(stages):
        heat = ((stage + 1) / (stages + 1)) ** 2  # a wall is felt at once, so start gently
        weight, reached = weight + (heat - reached) * excess, heat
        excess = _move(frame, heat, excess, normals[n + stage * (n + 2) :][: n + 2])
    return weight + (1 - reached) * excess


@c_function(numba.float64, FRAME, numba.types.voidptr)
def excess_function(frame: np.record, _: c_void_p) -> float:
    """r(z), with the states put into x. In annealing, the pull is set to its gradient."""
    factor, shift = matrix(frame.factor, frame.columns), floats(frame.shift)
    centre, step = floats(frame.states), floats(frame.step)
    z, pull = floats(frame.z)[: len(centre)], floats(frame.pull)
    moved = state_part(frame, floats(frame.x))
    band.correlate(factor, z, shift)
    for t in range(len(z)):
        moved[t] = centre[t] + step[t] + shift[t]
    excess = exact_density(frame) + 0.5 * _squared(z)
    if frame.stages:
        copy(state_part(frame, floats(frame.gradient)), pull)
        band.pull_back(factor, pull)
        for t in range(len(z)):
            pull[t] += z[t]
    return excess


@kernel
def _excess(frame: np.record) -> float:
    """A call by address, since inlining it in each place would triple the time to compile."""
    return call(frame.excess_function, frame.address, 0)


@kernel
def _move(frame: np.record, heat: float, excess: float, normals: Array) -> float:
    """One Metropolis step of z. Returns the new r.

    The normal part of the density is followed exactly, as a rotation, so only r limits the steps.
    """
    z, pull, momentum = floats(frame.z), floats(frame.pull), normals[:-2]
    copy(z, floats(frame.kept_z))
    angle = _QUARTER / _LEAPS * (0.3 + 0.9 * _uniform(normals[-2]))
    cos, sin, kick = math.cos(angle), math.sin(angle), 0.5 * angle * heat
    before, after = heat * excess - 0.5 * (_squared(z) + _squared(momentum)), excess
    for _ in range(_LEAPS):
        for t in range(len(momentum)):
            kicked = momentum[t] + kick * pull[t]
            z[t], momentum[t] = cos * z[t] + sin * kicked, cos * kicked - sin * z[t]
        after = _excess(frame)
        for t in range(len(momentum)):
            momentum[t] += kick * pull[t]
    gain = heat * after - 0.5 * (_squared(z) + _squared(momentum)) - before
    if math.log(_uniform(normals[-1])) < gain < math.inf:
        return after
    copy(floats(frame.kept_z), z)
    return _excess(frame)


@kernel
def _uniform(normal: float) -> float:
    return 0.5 * math.erfc(normal / math.sqrt(2))


@kernel
def _squared(vector: Array) -> float:
    total = 0.0
    for t in range(len(vector)):
        total += vector[t] * vector[t]
    return total
