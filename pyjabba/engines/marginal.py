"""The marginal posterior of the parameters, by Laplace's method.

    log p(u) = log p(u, s) - log det H / 2 + constant

where s is the mode of the states given u, and H is minus the Hessian by the states there
(Kristensen et al. 2016, Journal of Statistical Software 70(5)). u holds the free parameters on the
unbounded scale of their links.

The states can also be drawn given the parameters, with a weight that makes the draw exact. They are
mode + L^-T D^-1/2 z, and z starts as standard normal. Near a wall or a cliff of the density
that is a poor proposal, so z may then pass through stages that lead from the normal to the truth,

    log p_b(z) = -z'z / 2 + b r(z),    r(z) = log p(z) + z'z / 2,    b from 0 to 1

with a Hamiltonian move in each (Neal 2001, Statistics and Computing 11: 125-139). The log weight
is the sum of r times each rise in b. Without stages, that is the plain importance ratio.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_void_p
from typing import NamedTuple

import numba
import numpy as np

from pyjabba.base import Array
from pyjabba.contract import ARRAY, Struct, Target, layout
from pyjabba.engines.banded import (
    WORKSPACE,
    Workspace,
    correlate,
    covariance_root,
    density_along,
    exact_density,
    finite,
    pull_to_normals,
    put_parameters,
    settle,
    solve,
    state_part,
)
from pyjabba.engines.compiling import (
    c_function,
    call,
    compile_together,
    compiled,
    copy,
    floats,
    kernel,
    matrix,
    rows,
)
from pyjabba.engines.links import LINK, apply_link, link_table
from pyjabba.engines.walnuts import iterate

#: A row for each point. ``x`` arrives with a guess at the states' mode.
_BATCH = layout(
    **dict.fromkeys(("u", "x", "value", "priors", "gradient", "normals"), ARRAY), tolerance=float
)

#: The gain in log density that is left to the states: in a search, and in a proposal, whose
#: weights make up for any error.
_EXACT, _ROUGH = 1e-11, 1.5
#: Steps for differencing the gradient: twice, in sds of the states, and once.
_WIDE, _NARROW = 1e-3, 1e-6
#: The draws that a thread makes at a time.
_BLOCK = 70


class Points(NamedTuple):
    """The marginal posterior at several points, a row for each."""

    u: Array
    #: The log density, which is -inf where it cannot be found.
    value: Array
    gradient: Array
    #: The target's x, with the states at their mode.
    x: Array
    #: The part of the value that is each parameter's log prior.
    priors: Array


class Marginal:
    """A target with its states integrated out. Not reentrant."""

    def __init__(self, target: Target, threads: int = 1) -> None:
        self.target = target
        self.links, self.start = link_table(target.parameters)
        self.x = target.start
        self._spaces = [Workspace(target, self.links) for _ in range(threads)]

    def at(self, u: Array, guess: Array) -> Points:
        """The marginal at each row of u. The states' search starts from ``guess``, which is x."""
        u = np.array(u, ndmin=2)
        points = Points(
            u, np.empty(len(u)), np.zeros_like(u), self._rows(guess, u), np.empty_like(u)
        )
        _run(self._spaces[0], _EXACT, **points._asdict())
        return points

    def spread(self, u: Array, guess: Array) -> tuple[Array, Array | None]:
        """x at the states' mode given one u, and a few rows of deviations from it.

        Their outer products add up to the covariance of any states that share a term of the
        density. They are None if H is not positive definite.
        """
        point, n, frame = self.at(u, guess), len(self.target.states), self._spaces[0].frame
        if frame["damping"] or not np.isfinite(point.value[0]):
            return point.x[0], None
        return point.x[0], np.pad(frame["root"][:n].T, [(0, 0), (len(self.x) - n, 0)])

    def draw(
        self, u: Array, guess: Array, rng: np.random.Generator, stages: int = 0
    ) -> tuple[Array, Array]:
        """For each row of u, an x whose states are a draw, annealed through so many stages.

        Also returns each draw's log weight, whose exponential is an unbiased estimate of the
        marginal density.
        """
        x, values = self._rows(guess, u), np.empty(len(u))
        width = _normals_needed(len(self.target.states), stages)
        for space in self._spaces:
            space.frame.record["draw_states"] = _draw_states().address
            space.frame.record["excess_function"] = _excess_function().address
            space.frame.record["stages"] = stages
        # Each block has its own generator, so that the draws do not depend on the threads.
        blocks = [slice(i, i + _BLOCK) for i in range(0, len(u), _BLOCK)]
        tasks = list(zip(blocks, rng.spawn(len(blocks)), strict=True))

        def work(thread: int) -> None:
            for block, own in tasks[thread :: len(self._spaces)]:
                normals = own.standard_normal((len(u[block]), width))
                parts = {"u": u[block], "x": x[block], "value": values[block], "normals": normals}
                _run(self._spaces[thread], _ROUGH, priors=np.empty_like(u[block]), **parts)

        with ThreadPoolExecutor(len(self._spaces)) as pool:
            others = pool.map(work, range(1, len(self._spaces)))
            work(0)
            list(others)
        return x, values

    def _rows(self, guess: Array, u: Array) -> Array:
        x = np.empty((len(u), len(self.x)))
        x[:] = guess
        return x


def compile_marginal(target: Target, with_nuts: bool = False) -> None:
    """Compile what ``Marginal.at`` calls, while another process compiles the target's density.

    If NUTS is to follow, that process goes on to its sampler.
    """
    compile_together([_evaluate], [target.density, iterate] if with_nuts else [target.density])


def _run(space: Workspace, tolerance: float, **arrays: Array) -> None:
    batch = Struct(_BATCH, tolerance=tolerance, **arrays)
    _evaluate().ctypes(space.frame.address, batch.address)


@c_function(numba.void, numba.types.voidptr, numba.types.voidptr)
def _evaluate(frame_at: c_void_p, batch_at: c_void_p) -> None:
    frame, batch = numba.carray(frame_at, 1, WORKSPACE)[0], numba.carray(batch_at, 1, _BATCH)[0]
    values, states, k = floats(batch.value), floats(frame.states), frame.links[1]
    u, x, priors = matrix(batch.u, k), matrix(batch.x, frame.x[1]), matrix(batch.priors, k)
    normals, gradients = (
        matrix(batch.normals, max(batch.normals[1] // len(values), 1)),
        matrix(batch.gradient, k),
    )
    for i in range(len(values)):
        copy(state_part(frame, x[i]), states)
        prior, joint = put_parameters(frame, u[i], priors[i]), settle(frame, batch.tolerance)
        if len(normals) and finite(joint):
            joint = call(frame.draw_states, frame.address, normals[i].ctypes.data)
        elif finite(joint):
            joint += _differentiate(frame, u[i], gradients[i])
        copy(floats(frame.x), x[i])
        value = prior + joint - 0.5 * frame.log_determinant
        values[i] = value if finite(value) else -math.inf


@kernel
def _differentiate(frame: np.record, u: Array, by_u: Array) -> float:
    """Set the marginal's gradient, and put the states' mode into x. Returns 0, or NaN on failure.

    With V from ``covariance_root``, the gradient of -log det H / 2 by x is half the sum of the
    density's third derivatives along the columns of V. Its part for the states reaches the
    parameters through the mode, which takes one more difference. So the cost does not grow with
    the number of parameters.
    """
    slope, shift = floats(frame.slope), floats(frame.shift)
    factor, root = matrix(frame.factor, frame.columns), matrix(frame.root, frame.columns)
    total, links = floats(frame.total), rows(frame.links, LINK)
    covariance_root(factor, root, matrix(frame.duals, frame.columns))
    copy(slope, total)
    for side in range(2 * frame.columns):
        for t in range(len(root)):
            shift[t] = root[t, side // 2]
        _add_change(frame, _WIDE if side % 2 else -_WIDE, 0.5 / _WIDE**2)
    copy(state_part(frame, total), shift)
    solve(factor, shift)
    _add_change(frame, _NARROW, 1 / _NARROW)
    copy(floats(frame.states), state_part(frame, floats(frame.x)))
    check = 0.0
    for i in range(len(links)):
        _, d_theta, _, d_prior = apply_link(links[i], u[i])
        by_u[i] = d_prior + d_theta * total[links[i].at]
        check += by_u[i]
    return 0.0 if finite(check) else math.nan


@kernel
def _add_change(frame: np.record, length: float, weight: float) -> None:
    """Add to the total a multiple of the gradient's change along the shift."""
    total, slope, gradient = floats(frame.total), floats(frame.slope), floats(frame.gradient)
    density_along(frame, floats(frame.shift), length)
    for i in range(len(total)):
        total[i] += weight * (gradient[i] - slope[i])


#: A move turns z about a quarter circle, in this many steps.
_LEAPS, _QUARTER = 4, math.pi / 2


@compiled
def _normals_needed(states: int, stages: int) -> int:
    """For z, and in each stage for its momentum, its length and its acceptance."""
    return states + stages * (states + 2)


@c_function(numba.float64, WORKSPACE, numba.types.voidptr)
def _draw_states(frame: np.record, normals_at: c_void_p) -> float:
    """Put a draw of the states into x, and return its log weight. The normals are used up."""
    n, stages = frame.states[1], frame.stages
    normals = numba.carray(normals_at, _normals_needed(n, stages), np.float64)
    copy(normals[:n], floats(frame.z))
    weight, reached, excess = 0.0, 0.0, _excess(frame)
    for stage in range(stages):
        heat = ((stage + 1) / (stages + 1)) ** 2  # a wall is felt at once, so start gently
        weight, reached = weight + (heat - reached) * excess, heat
        excess = _move(frame, heat, excess, normals[n + stage * (n + 2) :][: n + 2])
    return weight + (1 - reached) * excess


@c_function(numba.float64, WORKSPACE, numba.types.voidptr)
def _excess_function(frame: np.record, _: c_void_p) -> float:
    """r(z), with the states put into x. In annealing, the pull is set to its gradient."""
    factor, shift = matrix(frame.factor, frame.columns), floats(frame.shift)
    centre, step = floats(frame.states), floats(frame.step)
    z, pull = floats(frame.z)[: len(centre)], floats(frame.pull)
    moved = state_part(frame, floats(frame.x))
    correlate(factor, z, shift)
    for t in range(len(z)):
        moved[t] = centre[t] + step[t] + shift[t]
    excess = exact_density(frame) + 0.5 * _squared(z)
    if frame.stages:
        copy(state_part(frame, floats(frame.gradient)), pull)
        pull_to_normals(factor, pull)
        for t in range(len(z)):
            pull[t] += z[t]
    return excess


@kernel
def _excess(frame: np.record) -> float:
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
