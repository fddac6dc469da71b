"""The states' precision H, which is banded: finding it, factoring it, and solving with it.

Every cost here is in proportion to the number of states. Compiled code works in a ``Workspace``,
and Python asks a ``Curvature`` for a ``BandRoot``.

``band[t, j]`` holds H[t + j, t]. Factored as H = L D L', it holds 1 / D[t] for j = 0, and
L[t + j, t] after that. The band and every vector end in as many spare rows of zeros as the band
has subdiagonals, so no loop needs a special case at the end.

LAPACK's routines for bands call BLAS once for each row, which on a narrow band costs several times
the arithmetic.
"""

import math
from ctypes import c_void_p
from dataclasses import dataclass, replace

import numba
import numpy as np
from numba import uint64

from pyjabba.base import Array
from pyjabba.contract import ARRAY, POINT, Struct, Target, Walls, layout
from pyjabba.engines.compiling import c_function, call, copy, floats, kernel, matrix, rows
from pyjabba.engines.links import LINK, apply_link

# Unsigned indices spare numba its test for negative ones.
_ONE = np.uint64(1)


@kernel
def _sizes(band: Array) -> tuple[np.uint64, np.uint64]:
    """The order of H, and the number of columns in its band."""
    return np.uint64(band.shape[0] - band.shape[1] + 1), np.uint64(band.shape[1])


@kernel
def factorise(band: Array) -> float:
    """Factor H in place. Returns log det H, or NaN if H is not positive definite."""
    (order, columns), total, product = _sizes(band), 0.0, 1.0
    for t in range(order):
        pivot = band[t, 0]
        if not 0 < pivot < math.inf:
            return math.nan
        band[t, 0] = inverse = 1 / pivot
        for j in range(_ONE, columns):
            multiplier = band[t, j] * inverse
            for i in range(j, columns):
                band[t + j, i - j] -= multiplier * band[t, i]
            band[t, j] = multiplier
        product *= pivot
        if not 1e-100 < product < 1e100:  # one log serves many pivots
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def solve(factor: Array, vector: Array) -> None:
    """Replace a vector by H^-1 times it."""
    _substitute(factor, vector)
    for t in range(_sizes(factor)[0]):
        vector[t] *= factor[t, 0]
    _back_substitute(factor, vector)


@kernel
def correlate(factor: Array, normals: Array, vector: Array) -> None:
    """Set a vector to a draw from Normal(0, H^-1), given standard normals."""
    for t in range(len(normals)):
        vector[t] = normals[t] * math.sqrt(factor[t, 0])
    _back_substitute(factor, vector)


@kernel
def pull_to_normals(factor: Array, vector: Array) -> None:
    """Replace a gradient by the result of ``correlate`` with the gradient by its normals."""
    _substitute(factor, vector)
    for t in range(_sizes(factor)[0]):
        vector[t] *= math.sqrt(factor[t, 0])


@kernel
def _substitute(factor: Array, vector: Array) -> None:
    order, columns = _sizes(factor)
    for t in range(order):
        value = vector[t]
        for j in range(_ONE, columns):
            vector[t + j] -= factor[t, j] * value


@kernel
def _back_substitute(factor: Array, vector: Array) -> None:
    order, columns = _sizes(factor)
    for back in range(_ONE, order + _ONE):
        t = order - back
        value = vector[t]
        for j in range(_ONE, columns):
            value -= factor[t, columns - j] * vector[t + columns - j]
        vector[t] = value


@kernel
def covariance_root(factor: Array, root: Array, duals: Array) -> None:
    """Set ``root``, of the band's shape, to a V for which V V' equals H^-1 within the band.

    So the variance of anything that depends on neighbouring states is a sum over V's few columns.
    V follows the recursion of ``correlate``, with a unit vector in place of each normal. That
    vector is orthogonal to the rows that the recursion reaches, and the dual basis of those rows
    supplies it. ``duals`` is square working space.
    """
    order, columns = len(factor) - factor.shape[1] + 1, factor.shape[1]
    for i in range(columns):
        for c in range(columns):
            duals[i, c] = i == c
    for t in range(order - 1, -1, -1):
        free, sd = t % columns, math.sqrt(factor[t, 0])
        length = math.sqrt(_row_product(duals, free, duals, free))
        for c in range(columns):
            duals[free, c] /= length * sd
            value = duals[free, c] * factor[t, 0]
            for j in range(1, columns):
                value -= factor[t, j] * root[t + j, c]
            root[t, c] = value
        for i in range(columns):
            overlap = 0.0 if i == free else _row_product(duals, i, root, t)
            for c in range(columns):
                duals[i, c] -= overlap * duals[free, c]


@kernel
def _row_product(first: Array, i: int, second: Array, j: int) -> float:
    total = 0.0
    for c in range(first.shape[1]):
        total += first[i, c] * second[j, c]
    return total


#: Vectors over the states: Newton's step from the centre, and working space.
_VECTORS = ("step", "shift", "z", "pull", "kept_z")
#: Bands: H, its factor, and the root of its inverse.
_BANDS = ("precision", "factor", "root")

_WALLS = layout(lower=float, upper=float, sd=float, steps=int)
WORKSPACE = layout(
    address=int,  # its own
    # Functions that are called by address, since each inlined copy would be compiled anew.
    **dict.fromkeys(("rounded_density", "difference", "factorise"), int),
    **dict.fromkeys(("draw_states", "excess_function"), int),  # set only for drawing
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
    stride=int,
    walls=ARRAY,
    **dict.fromkeys(_VECTORS + _BANDS, ARRAY),
)

_DIFFERENCE = 1e-6
_NEWTON_STEPS, _HALVINGS = 50, 12
#: The most that one step may move a state, and the fall in log density put down to rounding.
_LONGEST_STEP, _ROUNDING = 1.0, 1e-9
_LEAST_DAMPING, _GREATEST_DAMPING = 2.5e-4, 1e12
#: The distance on each side of a wall within which its corner is rounded.
_ROUNDED = 0.06
#: No sd of a state, or of a parameter's log, is taken to be larger than this.
LARGEST_SD = 1.5
#: The change in a log variance that shows its share of the states' precision.
_NUDGE = 0.05


class Workspace:
    """One thread's view of a target, as a WORKSPACE."""

    def __init__(self, target: Target, links: np.ndarray) -> None:
        n, x = len(target.states), target.start
        gradient, columns = np.zeros_like(x), min(target.bandwidth, n - 1) + 1
        self._point = Struct(POINT, x=x, gradient=gradient, work=target.work.copy())
        self.frame = Struct(
            WORKSPACE,
            rounded_density=_rounded_density().address,
            difference=_difference().address,
            factorise=_factorise().address,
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
            stride=target.stride,
            walls=np.array([tuple(target.walls)], _WALLS),
        )
        self.frame.record["address"] = self.frame.address


@kernel
def put_parameters(frame: np.record, u: Array, priors: Array) -> float:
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
    return call(frame.rounded_density, frame.address, 0)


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
        call(frame.difference, frame.address, 0)
        if not finite(value + call(frame.factorise, frame.address, 0)):
            return math.nan
        copy(state_part(frame, slope), step)
        solve(matrix(frame.factor, frame.columns), step)
        promise, longest, pull = 0.0, 0.0, state_part(frame, slope)
        for t in range(len(pull)):
            promise, longest = promise + 0.5 * pull[t] * step[t], max(longest, abs(step[t]))
        if promise < tolerance or remaining == 0:
            break
        higher = _climb(frame, value, min(1.0, _LONGEST_STEP / longest))
        if math.isnan(higher):  # at a kink
            for t in range(len(step)):
                step[t] = 0.0
            break
        value = higher
    return value


@kernel
def exact_density(frame: np.record) -> float:
    """The model's log density at x, which also sets the gradient. A whitening's frame has both."""
    gradient = floats(frame.gradient)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    return call(frame.density, frame.data, frame.point)


@c_function(numba.float64, WORKSPACE, numba.types.voidptr)
def _rounded_density(frame: np.record, _: c_void_p) -> float:
    exact, gradient = exact_density(frame), state_part(frame, floats(frame.gradient))
    return exact + _round_off(frame, state_part(frame, floats(frame.x)), gradient)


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


@c_function(numba.float64, WORKSPACE, numba.types.voidptr)
def _difference(frame: np.record, _: c_void_p) -> float:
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
        call(frame.rounded_density, frame.address, 0)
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
    return 0.0


@c_function(numba.float64, WORKSPACE, numba.types.voidptr)
def _factorise(frame: np.record, _: c_void_p) -> float:
    """Factor H, with its diagonal raised if need be. Returns its log determinant."""
    factor = matrix(frame.factor, frame.columns)
    frame.damping = 0.0
    while True:
        copy(floats(frame.precision), floats(frame.factor))
        for t in range(frame.states[1] if frame.damping else 0):
            factor[t, 0] += frame.damping * max(abs(factor[t, 0]), 1.0)
        frame.log_determinant = factorise(factor)
        if not math.isnan(frame.log_determinant) or frame.damping > _GREATEST_DAMPING:
            return frame.log_determinant
        frame.damping = max(4 * frame.damping, _LEAST_DAMPING)


@kernel
def _round_off(frame: np.record, states: Array, gradient: Array) -> float:
    """What rounding the walls' corners adds to the log density. It adds to ``gradient`` too.

    A wall's curvature jumps as a state crosses it. Laplace's marginal would jump too, and a search
    would stick at the edge. So the approximation lets that curvature rise smoothly. Importance
    weights use the model's own walls.
    """
    walls, total = rows(frame.walls, _WALLS)[0], 0.0
    for t in range(0, frame.stride * walls.steps, frame.stride):
        above, below = states[t] - walls.upper, walls.lower - states[t]
        if max(above, below) > -_ROUNDED:
            penalty, slope = _extra_penalty(max(above, below), 1 / (walls.sd * walls.sd))
            total -= penalty
            gradient[t] -= slope if above > below else -slope
    return total


@kernel
def _extra_penalty(beyond: float, stiffness: float) -> tuple[float, float]:
    """Twice integrated, the smooth step 3 s^2 - 2 s^3 less the sudden one; and its derivative."""
    width, beyond = 2 * _ROUNDED, min(beyond, _ROUNDED)
    s, over = 0.5 + beyond / width, max(beyond, 0.0)
    penalty = width * width * s**4 * (0.25 - 0.1 * s) - 0.5 * over * over
    return stiffness * penalty, stiffness * (width * s**3 * (1 - 0.5 * s) - over)


@dataclass(frozen=True, eq=False)
class BandRoot:
    """The lower triangular L for which L' L is H, so that a state follows from earlier ones."""

    #: What ``factorise`` leaves of H with time reversed.
    factor: Array

    @property
    def sds(self) -> Array:
        """1 / L[t, t], which is each state's sd given those before it."""
        return np.sqrt(self._by_time[:, 0])

    @property
    def carry(self) -> Array:
        """-L[t, t - j] / L[t, t], with a column for each j from 1."""
        return -self._by_time[:, 1:]

    def solve(self, vectors: Array) -> Array:
        """H^-1 times each row."""
        return self._substituted(vectors, both_ways=True)

    def correlate(self, vectors: Array) -> Array:
        """L^-1 times each row."""
        return self._substituted(vectors, both_ways=False)

    @property
    def _by_time(self) -> Array:
        return self.factor[::-1][self.factor.shape[1] - 1 :]

    def _substituted(self, vectors: Array, both_ways: bool) -> Array:
        padded = np.zeros((len(vectors), len(self.factor)))
        result = padded[:, vectors.shape[1] - 1 :: -1]
        result[:] = vectors
        job = Struct(_JOB, factor=self.factor, columns=self.factor.shape[1], rows=padded)
        _substitute_rows().ctypes(job.address, both_ways)
        return result


class Curvature:
    """The precision of a target's states, with its walls as they are. Not reentrant."""

    def __init__(self, target: Target) -> None:
        self._space = Workspace(replace(target, walls=Walls()), np.zeros(0, LINK))
        self._variances = target.variances

    def root(self, points: Array) -> BandRoot:
        """The root of the mean precision at rows of x, damped if that is not positive definite."""
        job = Struct(_JOB, rows=points)
        _factor_mean().ctypes(self._space.frame.address, job.address)
        return BandRoot(self._space.frame["factor"].copy())

    def shares(self, points: Array, root: BandRoot) -> Array:
        """w_jt = -d log(L_tt^2) / d log(v_j), for each variance. ``root`` is the points' own."""
        nudged = np.ones((len(self._variances), len(root.sds)))
        for row, at in zip(nudged, self._variances, strict=True):
            row[:] = self.root(points + _NUDGE * (np.arange(points.shape[1]) == at)).sds
        shares = np.clip(2 * np.log(nudged / root.sds) / _NUDGE, 0, 1)
        return shares / np.maximum(shares.sum(axis=0), 1)


_JOB = layout(factor=ARRAY, columns=int, rows=ARRAY)


@c_function(numba.void, numba.types.voidptr, numba.int64)
def _substitute_rows(address: c_void_p, both_ways: int) -> None:
    job = numba.carray(address, 1, _JOB)[0]
    factor = matrix(job.factor, job.columns)
    vectors = matrix(job.rows, len(factor))
    for i in range(len(vectors)):
        if both_ways:
            pull_to_normals(factor, vectors[i])
        correlate(factor, vectors[i][: len(factor) - job.columns + 1], vectors[i])


@c_function(numba.void, numba.types.voidptr, numba.types.voidptr)
def _factor_mean(frame_at: c_void_p, job_at: c_void_p) -> None:
    """Factor the mean of H at the job's rows of x, with time reversed."""
    frame, job = numba.carray(frame_at, 1, WORKSPACE)[0], numba.carray(job_at, 1, _JOB)[0]
    x, n, columns = matrix(job.rows, frame.x[1]), frame.states[1], frame.columns
    H, mean = matrix(frame.precision, columns), matrix(frame.root, columns)
    for i in range(len(x)):
        copy(x[i], floats(frame.x))
        copy(state_part(frame, x[i]), floats(frame.states))
        exact_density(frame)
        copy(floats(frame.gradient), floats(frame.slope))
        call(frame.difference, frame.address, 0)
        for t in range(n):
            for j in range(min(columns, n - t)):
                share = H[t, j] / len(x) if finite(H[t, j]) else 0.0
                mean[n - 1 - t - j, j] = mean[n - 1 - t - j, j] + share if i else share
    for t in range(n):
        mean[t, 0] = max(abs(mean[t, 0]), 1 / (LARGEST_SD * LARGEST_SD))
    copy(floats(frame.root), floats(frame.precision))
    call(frame.factorise, frame.address, 0)


#: What a ``Curvature`` calls.
CURVATURE_FUNCTIONS = (_rounded_density, _difference, _factorise, _factor_mean, _substitute_rows)
