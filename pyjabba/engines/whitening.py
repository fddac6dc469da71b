"""The change of variables under which a state-space posterior is close to a standard normal.

The sampler moves z = (z_p, z_s), which gives the parameters and states as

    u      = centre + F z_p,    theta = link(u)
    states = middle + B d + sum_ij c_ij d_i d_j + L^-1 (s * z_s + drift),    d = theta - theta_0
    s_t    = (1 + sum_j w_jt (exp(-d_j) - 1))^(-1/2)

L' L is the banded precision of the states given the parameters, so the cost is linear in the
states. w_jt is the share of a state's precision that comes from the variance j, of the process
or of a series. So a state narrows with whichever variance holds it, which removes the funnel
between them. The Jacobian is exact, so a poor choice of these constants slows the sampler but
leaves the posterior as it is.

The drift is the part of a state's mean that curves with the step before. Where the data leave the
level of an abundance open, its removals and its crowding vary by many process sds, and so bend the
posterior into a thin sheet. The whitening follows that sheet by adding to each step's first state

    a_t e + b_t E(-e - d_a) + c_t E(e + d_b),    E(y) = exp(y) - 1 - y

where e is the state of the step before less its ``anchor``, and d_a and d_b are the shifts of the
target's two ``drift`` parameters. The coefficients are learnt from draws, so they vanish wherever
these terms are idle. Each state depends only on earlier ones, which leaves the Jacobian as it was.
"""

import math
from collections.abc import Callable
from ctypes import c_void_p
from dataclasses import dataclass, field
from typing import Self

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyjabba.base import Array
from pyjabba.contract import ARRAY, POINT, CFunction, Struct, Target, layout
from pyjabba.engines.banded import BandRoot, exact_density
from pyjabba.engines.compiling import c_function, call, copy, floats, kernel, rows
from pyjabba.engines.links import LINK, apply_link, link_table

#: A row for each step but the first: its constants, and the slopes that ``_drift`` leaves.
DRIFT = layout(anchor=float, a=float, b=float, c=float, by_b=float, by_c=float)


def drift_terms(e: Array, shifts: Array) -> Array:
    """What a, b and c multiply, as (draw, step, term). ``shifts`` holds d_a and d_b by draw."""
    removal, crowding = -e - shifts[:, :1], e + shifts[:, 1:]
    return np.stack([e, np.expm1(removal) - removal, np.expm1(crowding) - crowding], axis=-1)


@kernel
def _drift(step: np.record, before: float, d_a: float, d_b: float) -> float:
    """What one step adds. Its derivative by ``before`` is a + by_b + by_c."""
    e = before - step.anchor
    removal, crowding = -e - d_a, e + d_b
    step.by_b, step.by_c = step.b * (1 - math.exp(removal)), step.c * (math.exp(crowding) - 1)
    return step.a * e - (step.by_b + step.b * removal) + (step.by_c - step.c * crowding)


_INDEX = np.dtype(np.int64)
_STEP = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Whitening:
    """The constants of the change of variables, for k free parameters and n states."""

    centre: Array
    #: F', which is k by k.
    factor: Array
    #: The states at theta_0.
    middle: Array
    theta_0: Array
    #: B', which is k by n, or empty for none.
    response: Array
    root: BandRoot
    #: Which of the free parameters are variances, and w, with a row for each of them.
    variances: NDArray[np.int64]
    shares: Array
    #: The (i, j) of each product of two free parameters, and c, with a row for each.
    pairs: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    bends: Array = field(default_factory=lambda: np.zeros((0, 1)))
    #: In units of the states; empty for none.
    drift: np.ndarray = field(default_factory=lambda: np.zeros(0, DRIFT))

    def scale(self, shift: Array) -> Array:
        """s, for each row of d."""
        return 1 / np.sqrt(1 + np.expm1(-shift[:, self.variances]) @ self.shares)

    @classmethod
    def identity(cls, k: int, n: int) -> Self:
        return cls(
            centre=np.zeros(k),
            factor=np.eye(k),
            middle=np.zeros(n),
            theta_0=np.zeros(k),
            response=np.zeros((0, n)),
            root=BandRoot(np.ones((n, 1))),
            variances=np.zeros(0, np.int64),
            shares=np.zeros((0, n)),
        )


#: One thread's view of a posterior: the target, the whitening, and space to work in.
FRAME = layout(
    density=int,
    data=int,
    point=int,
    stride=int,
    drifters=ARRAY,  # which of the free parameters are the drift's
    scale=ARRAY,
    deviations=ARRAY,
    **dict.fromkeys(("links", "x", "gradient", "u", "d_theta", "d_u", "shift"), ARRAY),
    **dict.fromkeys(("centre", "factor", "middle", "theta_0", "response"), ARRAY),
    **dict.fromkeys(("variances", "shares", "ratios", "pairs", "bends", "drift"), ARRAY),
    inverse_diagonal=ARRAY,
    carry=ARRAY,
)


@c_function(numba.float64, FRAME, POINT)
def whitened_density(frame: np.record, point: np.record) -> float:
    """The log density at z. For a POINT without a gradient, it only sets the frame's u and x."""
    z, d_z, k = floats(point.x), floats(point.gradient), len(floats(frame.u))
    states, d_states = _state_parts(frame)
    density = _set_parameters(frame, z) + _set_scale(frame)
    _set_means(frame, states)
    _add_deviations(frame, z[k:], states)
    if len(d_z):
        density += exact_density(frame)
        _pull_deviations(frame, d_states, d_z[k:])
        _pull_means(frame, d_states)
        _pull_scale(frame, z[k:], d_z[k:])
        _pull_parameters(frame, d_z)
    return density


@c_function(numba.float64, FRAME, POINT)
def _plain_density(frame: np.record, point: np.record) -> float:
    """The same for states that are not whitened, which is all that a JAGS fit has to compile."""
    z, d_z, k = floats(point.x), floats(point.gradient), len(floats(frame.u))
    states, d_states = _state_parts(frame)
    density = _set_parameters(frame, z)
    copy(z[k:], states)
    if len(d_z):
        density += exact_density(frame)
        copy(d_states, d_z[k:])
        _pull_parameters(frame, d_z)
    return density


@kernel
def _state_parts(frame: np.record) -> tuple[Array, Array]:
    """The states' share of the frame's x, and of its gradient."""
    first = len(floats(frame.x)) - len(floats(frame.middle))
    return floats(frame.x)[first:], floats(frame.gradient)[first:]


@kernel
def _set_parameters(frame: np.record, z: Array) -> float:
    """Set u, theta and d, and return the log prior."""
    links, x, u = rows(frame.links, LINK), floats(frame.x), floats(frame.u)
    d_theta, d_u, shift = floats(frame.d_theta), floats(frame.d_u), floats(frame.shift)
    copy(floats(frame.centre), u)
    for i in range(len(u)):
        _add_multiple(u, z[i], floats(frame.factor)[i * len(u) :])
    density = 0.0
    for i in range(len(u)):
        x[links[i].at], d_theta[i], prior, d_u[i] = apply_link(links[i], u[i])
        shift[i] = x[links[i].at] - floats(frame.theta_0)[i]
        density += prior
    return density


@kernel
def _pull_parameters(frame: np.record, d_z: Array) -> None:
    links, d_u = rows(frame.links, LINK), floats(frame.d_u)
    for i in range(len(d_u)):
        d_u[i] += floats(frame.gradient)[links[i].at] * floats(frame.d_theta)[i]
    for i in range(len(d_u)):
        d_z[i] = _dot(d_u, floats(frame.factor)[i * len(d_u) :])


@kernel
def _set_scale(frame: np.record) -> float:
    """Set s, and return the sum of its logs."""
    variances = rows(frame.variances, _INDEX)
    scale, shares, ratios = floats(frame.scale), floats(frame.shares), floats(frame.ratios)
    for t in range(len(scale)):
        scale[t] = 1.0
    for j in range(len(variances)):
        ratios[j] = math.exp(-floats(frame.shift)[variances[j]])
        _add_multiple(scale, ratios[j] - 1, shares[j * len(scale) :])
    for t in range(len(scale)):
        scale[t] = 1 / math.sqrt(scale[t])
    total = 0.0
    for start in range(0, len(scale), 32):  # one log serves many states
        block, product = scale[start : start + 32], 1.0
        for t in range(len(block)):
            product *= block[t]
        total += math.log(product)
    return total


@kernel
def _pull_scale(frame: np.record, noise: Array, d_noise: Array) -> None:
    """``d_noise`` arrives as the derivative by s * z_s."""
    links, variances = rows(frame.links, LINK), rows(frame.variances, _INDEX)
    scale, by_precision = floats(frame.scale), floats(frame.deviations)  # spent, and so free
    for t in range(len(scale)):
        d_noise[t] *= scale[t]
    for t in range(len(scale)):
        by_precision[t] = -0.5 * (d_noise[t] * noise[t] + 1) * scale[t] * scale[t]
    for j in range(len(variances)):
        by_ratio = _dot(by_precision, floats(frame.shares)[j * len(scale) :])
        floats(frame.gradient)[links[variances[j]].at] -= floats(frame.ratios)[j] * by_ratio


@kernel
def _set_means(frame: np.record, states: Array) -> None:
    """The part of the states that follows the parameters."""
    response, pairs, shift = floats(frame.response), rows(frame.pairs, _INDEX), floats(frame.shift)
    n = len(states)
    copy(floats(frame.middle), states)
    for i in range(len(response) // n):
        _add_multiple(states, shift[i], response[i * n :])
    for p in range(len(pairs) // 2):
        product = shift[pairs[2 * p]] * shift[pairs[2 * p + 1]]
        _add_multiple(states, product, floats(frame.bends)[p * n :])


@kernel
def _pull_means(frame: np.record, d_states: Array) -> None:
    response, pairs, shift = floats(frame.response), rows(frame.pairs, _INDEX), floats(frame.shift)
    links, gradient, n = rows(frame.links, LINK), floats(frame.gradient), len(d_states)
    for i in range(len(response) // n):
        gradient[links[i].at] += _dot(d_states, response[i * n :])
    for p in range(len(pairs) // 2):
        i, j = pairs[2 * p], pairs[2 * p + 1]
        by_product = _dot(d_states, floats(frame.bends)[p * n :])
        gradient[links[i].at] += by_product * shift[j]
        gradient[links[j].at] += by_product * shift[i]


@kernel
def _add_deviations(frame: np.record, noise: Array, states: Array) -> None:
    """Solve L deviations = s * z_s + drift, step by step."""
    deviations, carry, shift = floats(frame.deviations), floats(frame.carry), floats(frame.shift)
    steps, drifters = rows(frame.drift, DRIFT), rows(frame.drifters, _INDEX)
    scale, inverse_diagonal = floats(frame.scale), floats(frame.inverse_diagonal)
    width, stride, step = len(carry) // len(states), frame.stride, 0
    for t in range(len(states)):
        deviations[t] = noise[t] * scale[t] * inverse_diagonal[t]
    for t in range(len(states)):
        total = deviations[t]
        if step < len(steps) and t == (step + 1) * stride:
            before = states[t - stride] + deviations[t - stride]
            total += _drift(steps[step], before, shift[drifters[0]], shift[drifters[1]])
            step += 1
        for lag in range(min(width, t), 0, -1):
            total += carry[numba.uint64(t * width + lag - 1)] * deviations[numba.uint64(t - lag)]
        deviations[t] = total
    _add_multiple(states, 1.0, deviations)


@kernel
def _pull_deviations(frame: np.record, d_states: Array, d_noise: Array) -> None:
    """Leaves the derivative by s * z_s in ``d_noise``, and by the means in ``d_states``."""
    carry, steps, gradient = floats(frame.carry), rows(frame.drift, DRIFT), floats(frame.gradient)
    width, stride, step = len(carry) // len(d_states), frame.stride, len(steps)
    links, drifters = rows(frame.links, LINK), rows(frame.drifters, _INDEX)
    copy(d_states, d_noise)
    for t in range(len(d_states) - 1, 0, -1):
        pull = d_noise[t]
        for lag in range(1, min(width, t) + 1):
            d_noise[numba.uint64(t - lag)] += carry[numba.uint64(t * width + lag - 1)] * pull
        if t == step * stride:
            step -= 1
            by_before = pull * (steps[step].a + steps[step].by_b + steps[step].by_c)
            d_noise[t - stride] += by_before
            d_states[t - stride] += by_before
            gradient[links[drifters[0]].at] += pull * steps[step].by_b
            gradient[links[drifters[1]].at] += pull * steps[step].by_c
    inverse_diagonal = floats(frame.inverse_diagonal)
    for t in range(len(d_states)):
        d_noise[t] *= inverse_diagonal[t]


@kernel
def _add_multiple(total: Array, multiple: float, values: Array) -> None:
    for i in range(len(total)):
        total[i] += multiple * values[i]


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


class Posterior:
    """A target's log density in z; without a whitening, z is (u, states). Not reentrant."""

    def __init__(self, target: Target, whitening: Whitening | None = None) -> None:
        self.target = target
        self.links, start = link_table(target.parameters)
        self.start = np.r_[start, target.states]
        k, n = len(self.links), len(target.states)
        self.whitening = w = whitening or Whitening.identity(k, n)
        #: Which of the free parameters are variances.
        self.variances = np.flatnonzero(np.isin(self.links["at"], target.variances))
        #: Which of them the drift follows. There is no drift unless there are two.
        self.drifters = np.nonzero(np.c_[list(target.drift or ())] == self.links["at"])[1]
        self._u_and_x = np.r_[np.zeros(k), target.start]
        u, x = np.split(self._u_and_x, [k])
        self._point = Struct(POINT, x=x, gradient=np.zeros_like(x), work=target.work.copy())
        #: The compiled ``double function(data, point)``, which sets a POINT's gradient.
        self.function = _plain_density() if whitening is None else whitened_density()
        self.data = Struct(
            FRAME,
            density=target.density().address,
            data=target.data.address,
            point=self._point.address,
            links=self.links,
            x=self._point["x"],
            gradient=self._point["gradient"],
            u=u,
            **{name: np.zeros(k) for name in ("d_theta", "d_u", "shift")},
            stride=target.stride,
            drifters=self.drifters,
            scale=np.ones(n),
            deviations=np.zeros(n),
            drift=w.drift.copy(),
            ratios=np.ones(len(w.variances)),
            inverse_diagonal=w.root.sds,
            carry=w.root.carry,
            **{name: value for name, value in vars(w).items() if name not in ("root", "drift")},
        )

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each row of z."""
        return self._with_gradients(self.function, self.data, z)

    def evaluate_model(self, x: Array) -> tuple[Array, Array]:
        """The model's own part of the log density, and its gradient, at each row of x."""
        return self._with_gradients(self.target.density(), self.target.data, x)

    def natural(self, z: Array) -> tuple[Array, Array]:
        """u and the model's x, for each row of z."""
        both, k = np.empty((len(z), len(self._u_and_x))), len(self.links)
        self._at_rows(self.function, self.data, z, np.empty(0), watched=self._u_and_x, copies=both)
        return both[:, :k], both[:, k:]

    def whiten(self, u: Array, x: Array) -> Array:
        """The z that gives each row of u and x."""
        w = self.whitening
        shift = x[:, self.links["at"]] - w.theta_0
        deviation = x[:, len(self.target.parameters) :] - w.middle - shift @ w.response
        deviation -= shift[:, w.pairs].prod(axis=2) @ w.bends
        noise = deviation.copy()
        for lag, carry in enumerate(w.root.carry.T, 1):
            noise[:, lag:] -= carry[lag:] * deviation[:, :-lag]
        if len(w.drift):
            stride = self.target.stride
            e = x[:, len(self.target.parameters) :: stride][:, :-1] - w.drift["anchor"]
            weights = np.column_stack([w.drift[name] for name in "abc"])
            noise[:, stride::stride] -= (drift_terms(e, shift[:, self.drifters]) * weights).sum(-1)
        noise /= w.scale(shift) * w.root.sds
        return np.hstack([np.linalg.solve(w.factor.T, (u - w.centre).T).T, noise])

    def _with_gradients(
        self, function: CFunction, data: Struct, points: Array
    ) -> tuple[Array, Array]:
        gradients = np.zeros(np.shape(points))
        return self._at_rows(function, data, points, gradients[0]), gradients

    def _at_rows(
        self, function: CFunction, data: Struct, points: Array, gradient: Array, **kept: Array
    ) -> Array:
        points, values = np.ascontiguousarray(points, dtype=float), np.empty(len(points))
        point = Struct(POINT, x=points[0], gradient=gradient, work=self._point["work"])
        addresses = {"function": function.address, "data": data.address}
        job = Struct(_ROWS, point=point.record, values=values, **addresses, **kept)
        _evaluate_rows().ctypes(job.address)
        return values


_ROWS = layout(function=int, data=int, point=ARRAY, values=ARRAY, watched=ARRAY, copies=ARRAY)


@c_function(numba.void, numba.types.voidptr)
def _evaluate_rows(address: c_void_p) -> None:
    """The POINT starts on the first rows of two arrays, and moves down them.

    An array that the function sets may be watched, and is then copied after each row.
    """
    job = numba.carray(address, 1, _ROWS)[0]
    point, values, watched = rows(job.point, POINT)[0], floats(job.values), floats(job.watched)
    for i in range(len(values)):
        values[i] = call(job.function, job.data, job.point[0])
        copy(watched, floats(job.copies)[i * len(watched) :])
        point.x[0] += floats(point.x).nbytes
        point.gradient[0] += floats(point.gradient).nbytes


#: What a ``Posterior`` without a whitening calls.
PLAIN_FUNCTIONS = (_plain_density, _evaluate_rows)


def precision_rows(
    evaluate: Callable[[Array], tuple[Array, Array]], points: Array, positions: ArrayLike
) -> Array:
    """Some rows of minus the Hessian, from differences of the gradient, averaged over points."""
    steps = _STEP * (np.c_[np.r_[positions, -1]] == np.arange(points.shape[1]))
    moved = points[:, None] + steps
    gradients = evaluate(moved.reshape(-1, points.shape[1]))[1].reshape(moved.shape)
    gradients[~np.isfinite(gradients)] = 0
    return (gradients[:, -1:] - gradients[:, :-1]).mean(axis=0) / _STEP


def lower_root(covariance: Array) -> Array:
    """The Cholesky factor of a covariance, or of a stack, even if rounding left it singular.

    At a kink of the density, one direction can be 1e16 times as stiff as another. Raising each
    variance by one part in 1e10 outweighs the rounding, whatever the parameters' scales.
    """
    return np.linalg.cholesky(covariance * (1 + 1e-10 * np.eye(covariance.shape[-1]))).astype(float)
