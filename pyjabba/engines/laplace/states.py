"""The mode of the states given the parameters, and their precision H there."""

import math

import numpy as np
from numba import uint64

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import (
    ARRAY,
    Struct,
    call,
    copy,
    floats,
    kernel,
    layout,
    matrix,
    rows,
)
from pyjabba.engines.density.links import LINK, apply_link
from pyjabba.engines.density.target import POINT, Target
from pyjabba.engines.laplace import band, walls

#: Vectors over the states: Newton's step from the centre, and working space.
_VECTORS = ("step", "shift", "z", "pull", "kept_z")
#: Bands: H, its factor, and the root of its inverse.
_BANDS = ("precision", "factor", "root")

FRAME = layout(
    address=int,  # its own
    excess_function=int,  # annealing's
    stages=int,
    density=int,
    data=int,
    point=int,
    links=ARRAY,
    x=ARRAY,
    gradient=ARRAY,  # at x
    states=ARRAY,  # the centre from which x is moved
    slope=ARRAY,  # the gradient at that centre
    total=ARRAY,
    columns=int,  # of a band
    duals=ARRAY,
    log_determinant=float,
    damping=float,  # 0 where H is positive definite
    **dict.fromkeys(_VECTORS + _BANDS, ARRAY) | walls.FIELDS,
)

_DIFFERENCE = 1e-6
_NEWTON_STEPS, _HALVINGS = 50, 12
#: The most that one step may move a state, and the fall in log density put down to rounding.
_LONGEST_STEP, _ROUNDING = 1.0, 1e-9
_LEAST_DAMPING, _GREATEST_DAMPING = 1e-3, 1e6


class Workspace:
    """One thread's view of a target, as a FRAME."""

    def __init__(self, target: Target, links: np.ndarray, x: Array) -> None:
        n, x, gradient = len(target.states), x.copy(), np.zeros_like(x)
        columns = min(target.bandwidth, n - 1) + 1
        self._point = Struct(POINT, x=x, gradient=gradient, work=target.work.copy())
        self.frame = Struct(
            FRAME,
            density=target.density().address,
            data=target.data.address,
            point=self._point.address,
            links=links,
            x=x,
            gradient=gradient,
            states=np.zeros(n),
            columns=columns,
            duals=np.zeros((columns, columns)),
            **{name: np.zeros_like(x) for name in ("slope", "total")},
            **{name: np.zeros(n + columns - 1) for name in _VECTORS},
            **{name: np.zeros((n + columns - 1, columns)) for name in _BANDS},
            **walls.fields(target),
        )
        self.frame.record["address"] = self.frame.address


@kernel
def set_parameters(frame: np.record, u: Array, priors: Array) -> float:
    """Put the parameters into x, and set the log prior density of each u. Returns their sum."""
    links, x, total = rows(frame.links, LINK), floats(frame.x), 0.0
    for i in range(len(links)):
        x[links[i].at], _, priors[i], _ = apply_link(links[i], u[i])
        total += priors[i]
    return total


@kernel
def density_along(frame: np.record, direction: Array, length: float) -> float:
    """The rounded log density at the centre plus a multiple of a direction."""
    states, moved = floats(frame.states), state_part(frame, floats(frame.x))
    for t in range(len(states)):
        moved[t] = states[t] + length * direction[t]
    return _density(frame)


@kernel
def state_part(frame: np.record, vector: Array) -> Array:
    """The states' share of x, or of a gradient."""
    return vector[len(vector) - frame.states[1] :]


@kernel
def finite(value: float) -> bool:
    """numba's own test subtracts a value from itself, which reordered arithmetic takes for 0."""
    return abs(value) < math.inf


@kernel
def settle(frame: np.record, tolerance: float) -> float:
    """Move the centre by Newton's method, until a step promises less than ``tolerance``.

    Returns the log density there, and leaves H factored and the next step ready.
    """
    step, slope = floats(frame.step), floats(frame.slope)
    value = density_along(frame, floats(frame.states), 0.0)
    for remaining in range(_NEWTON_STEPS, -1, -1):
        copy(floats(frame.gradient), slope)
        _difference(frame)
        if not finite(value + _factorise(frame)):
            return math.nan
        copy(state_part(frame, slope), step)
        band.solve(matrix(frame.factor, frame.columns), step)
        promise, longest, pull = 0.0, 0.0, state_part(frame, slope)
        for t in range(len(pull)):
            promise, longest = promise + 0.5 * pull[t] * step[t], max(longest, abs(step[t]))
        if promise < tolerance or remaining == 0:
            break
        higher = _climb(frame, value, min(1.0, _LONGEST_STEP / longest))
        if math.isnan(higher):  # at a kink, such as the hockey stick's
            for t in range(len(step)):
                step[t] = 0.0
            break
        value = higher
    return value


@kernel
def exact_density(frame: np.record) -> float:
    """The model's log density at x."""
    gradient = floats(frame.gradient)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    return call(frame.density, frame.data, frame.point)


@kernel
def _density(frame: np.record) -> float:
    exact, gradient = exact_density(frame), state_part(frame, floats(frame.gradient))
    return exact + walls.round_off(frame, state_part(frame, floats(frame.x)), gradient)


@kernel
def _climb(frame: np.record, value: float, length: float) -> float:
    """Take as much of the step as raises the density. Returns that density, or NaN for none."""
    for _ in range(_HALVINGS):
        trial = density_along(frame, floats(frame.step), length)
        if trial > value - _ROUNDING:
            copy(state_part(frame, floats(frame.x)), floats(frame.states))
            return trial
        length /= 2
    return math.nan


@kernel
def _difference(frame: np.record) -> None:
    """Set H from one gradient for each column of its band, however many the states.

    Every ``columns``-th state moves at once. The change in a state's gradient then sums an entry
    of H above the diagonal and one below, which symmetry gives from an earlier row (Powell and
    Toint 1979, SIAM Journal on Numerical Analysis 16: 1060-1074).
    """
    columns, H = frame.columns, matrix(frame.precision, frame.columns)
    states, moved = floats(frame.states), state_part(frame, floats(frame.x))
    before = state_part(frame, floats(frame.slope))
    after = state_part(frame, floats(frame.gradient))
    for first in range(columns):
        copy(states, moved)
        for t in range(first, len(states), columns):
            moved[uint64(t)] += _DIFFERENCE
        _density(frame)
        ahead = first
        for t in range(len(states)):
            H[t, uint64(ahead)] = (before[t] - after[t]) * (1 / _DIFFERENCE)
            ahead = ahead - 1 if ahead else columns - 1
    for t in range(len(states)):
        for j in range(1, columns):
            if t + j >= len(states):
                H[t, j] = 0.0
            elif t + j >= columns:
                H[t, j] -= H[uint64(t + j - columns), uint64(columns - j)]


@kernel
def _factorise(frame: np.record) -> float:
    """Factor H, with its diagonal raised if need be. Returns its log determinant."""
    factor = matrix(frame.factor, frame.columns)
    frame.damping = 0.0
    while True:
        copy(floats(frame.precision), floats(frame.factor))
        for t in range(frame.states[1] if frame.damping else 0):
            factor[t, 0] += frame.damping * max(abs(factor[t, 0]), 1.0)
        frame.log_determinant = band.factorise(factor)
        if not math.isnan(frame.log_determinant) or frame.damping > _GREATEST_DAMPING:
            return frame.log_determinant
        frame.damping = max(4 * frame.damping, _LEAST_DAMPING)
