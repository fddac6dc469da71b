"""The marginal posterior of the parameters, by Laplace's method.

    log p(u) = log p(u, s) - log det H / 2 + constant

where s is the mode of the states given u, and H is minus the Hessian by the states there
(Kristensen et al. 2016, Journal of Statistical Software 70(5)). u holds the free parameters on the
unbounded scale of their links.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_void_p
from typing import NamedTuple

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.c_functions import c_function
from pyjabba.engines.density.compiling import ARRAY, Struct, floats, kernel, layout, matrix, rows
from pyjabba.engines.density.links import LINK, apply_link, link_table
from pyjabba.engines.density.target import Target
from pyjabba.engines.laplace import annealing, band
from pyjabba.engines.laplace.states import (
    FRAME,
    Workspace,
    copy,
    density_along,
    finite,
    set_parameters,
    settle,
    state_part,
)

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
        #: The target's x at its starting values.
        self.x = np.r_[np.log([parameter.start for parameter in target.parameters]), target.states]
        self._spaces = [Workspace(target, self.links, self.x) for _ in range(threads)]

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
        width = annealing.normals_needed(len(self.target.states), stages)
        for space in self._spaces:
            space.frame.record["excess_function"] = annealing.excess_function().address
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


def _run(space: Workspace, tolerance: float, **arrays: Array) -> None:
    batch = Struct(_BATCH, tolerance=tolerance, **arrays)
    _evaluate().ctypes(space.frame.address, batch.address)


@c_function(numba.void, numba.types.voidptr, numba.types.voidptr)
def _evaluate(frame_at: c_void_p, batch_at: c_void_p) -> None:
    frame, batch = numba.carray(frame_at, 1, FRAME)[0], numba.carray(batch_at, 1, _BATCH)[0]
    values, states, k = floats(batch.value), floats(frame.states), frame.links[1]
    u, x, priors = matrix(batch.u, k), matrix(batch.x, frame.x[1]), matrix(batch.priors, k)
    normals, gradients = (
        matrix(batch.normals, max(batch.normals[1] // len(values), 1)),
        matrix(batch.gradient, k),
    )
    for i in range(len(values)):
        copy(state_part(frame, x[i]), states)
        prior, joint = set_parameters(frame, u[i], priors[i]), settle(frame, batch.tolerance)
        if len(normals) and finite(joint):
            joint = annealing.draw_states(frame, normals[i])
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
    band.covariance_root(factor, root, matrix(frame.duals, frame.columns))
    copy(slope, total)
    for side in range(2 * frame.columns):
        for t in range(len(root)):
            shift[t] = root[t, side // 2]
        _add_change(frame, _WIDE if side % 2 else -_WIDE, 0.5 / _WIDE**2)
    copy(state_part(frame, total), shift)
    band.solve(factor, shift)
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
