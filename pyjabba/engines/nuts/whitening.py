"""The change of variables under which a state-space posterior is close to a standard normal.

The sampler moves z = (z_p, z_s), which gives the parameters and states as

    u      = centre + F z_p,    theta = link(u)
    states = mean + B (theta - theta_0) + L^-1 (s * z_s)
    s_t    = (1 - w_t + w_t sigma2_0 / sigma2)^(-1/2)

L' L is the banded precision of the states given the parameters, so the cost is linear in the
years. w_t is the share of a state's precision that comes from the process equation: the state
is centred where the data fix it and non-centred where they do not, which removes the funnel
between the states and their variance. The Jacobian is exact, so a poor choice of these constants
slows the sampler but leaves the posterior as it is.
"""

import math
from ctypes import c_void_p
from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import (
    ARRAY,
    CFunction,
    Struct,
    c_function,
    call,
    floats,
    kernel,
    layout,
    rows,
)
from pyjabba.engines.density.links import LINK, apply_link, link_table
from pyjabba.engines.density.target import POINT, Target


@dataclass(frozen=True, eq=False, kw_only=True)
class Whitening:
    """The constants of the change of variables, for k free parameters and n states."""

    centre: Array
    #: F', which is k by k.
    factor: Array
    state_mean: Array
    theta_0: Array
    #: B', which is k by n, or empty for none.
    response: Array
    #: L by diagonals: band[j, t] = L[t, t - j].
    band: Array
    #: w.
    process_share: Array

    @classmethod
    def identity(cls, k: int, n: int) -> Self:
        return cls(
            centre=np.zeros(k),
            factor=np.eye(k),
            state_mean=np.zeros(n),
            theta_0=np.zeros(k),
            response=np.zeros((0, n)),
            band=np.ones((1, n)),
            process_share=np.zeros(n),
        )


#: One thread's view of a posterior: the target, the whitening, and space to work in.
FRAME = layout(
    density=int,
    data=int,
    point=int,
    variance=int,
    **dict.fromkeys(("links", "x", "gradient", "u", "d_theta", "d_u", "scale"), ARRAY),
    **dict.fromkeys(
        ("centre", "factor", "state_mean", "theta_0", "response", "process_share"), ARRAY
    ),
    inverse_diagonal=ARRAY,
    carry=ARRAY,
)


class Posterior:
    """A target's log density in whitened coordinates; by default in (u, states). Not reentrant."""

    def __init__(self, target: Target, whitening: Whitening | None = None) -> None:
        self.target = target
        self.links, start = link_table(target.parameters)
        self.start = np.r_[start, target.states]
        k, n = len(self.links), len(target.states)
        self.whitening = whitening = whitening or Whitening.identity(k, n)
        #: The position of the process variance among the free parameters, or -1.
        self.variance = next(iter(np.flatnonzero(self.links["at"] == target.process_variance)), -1)
        x = np.r_[np.log([parameter.start for parameter in target.parameters]), target.states]
        self._point = Struct(POINT, x=x, gradient=np.zeros_like(x), work=target.work.copy())
        self.frame = Struct(
            FRAME,
            density=target.density().address,
            data=target.data.address,
            point=self._point.address,
            variance=self.variance,
            links=self.links,
            x=self._point["x"],
            gradient=self._point["gradient"],
            **{name: np.zeros(k) for name in ("u", "d_theta", "d_u")},
            scale=np.ones(n),
            inverse_diagonal=1 / whitening.band[0],
            carry=(-whitening.band[1:] / whitening.band[0]).T,
            **{name: value for name, value in vars(whitening).items() if name != "band"},
        )

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each row of z."""
        return self._batch(_evaluate_rows(), self.frame.address, z)

    def evaluate_model(self, x: Array) -> tuple[Array, Array]:
        """The model's own part of the log density, and its gradient, at each row of x."""
        return self._batch(_evaluate_model_rows(), self.frame.address, x)

    def natural(self, z: Array) -> Array:
        """The model's x at one z."""
        self.evaluate(z[None])
        return self.frame["x"].copy()

    def whiten(self, u: Array, x: Array) -> Array:
        """The z that gives this u and x."""
        w = self.whitening
        shift = x[self.links["at"]] - w.theta_0
        deviation = x[len(self.target.parameters) :] - w.state_mean - shift @ w.response
        noise = w.band[0] * deviation
        for lag in range(1, len(w.band)):
            noise[lag:] += w.band[lag, lag:] * deviation[:-lag]
        ratio = math.exp(-shift[self.variance]) if self.variance >= 0 else 1.0
        noise *= np.sqrt(1 + w.process_share * (ratio - 1))
        return np.r_[np.linalg.solve(w.factor.T, u - w.centre), noise]

    @staticmethod
    def _batch(function: CFunction, frame: int, points: Array) -> tuple[Array, Array]:
        points = np.ascontiguousarray(points, dtype=float)
        values, gradients = np.empty(len(points)), np.empty_like(points)
        addresses = (array.ctypes.data for array in (points, values, gradients))
        function.ctypes(frame, *points.shape, *addresses)
        return values, gradients


@kernel
def log_density(frame: np.record, z: Array, d_z: Array) -> float:
    """The log density at z, with its gradient left in d_z."""
    density = unwhiten(frame, z) + _model_density(frame)
    _pull_back(frame, z, d_z)
    return density


@kernel
def unwhiten(frame: np.record, z: Array) -> float:
    """Set the frame's u and x from z. Returns the parameters' log prior plus the log Jacobian."""
    links, x, u = rows(frame.links, LINK), floats(frame.x), floats(frame.u)
    centre, factor, mean = floats(frame.centre), floats(frame.factor), floats(frame.state_mean)
    d_theta, d_u = floats(frame.d_theta), floats(frame.d_u)
    k, n = len(u), len(mean)
    for i in range(k):
        u[i] = centre[i]
    for i in range(k):
        _add_multiple(u, z[i], factor[i * k :])
    density = 0.0
    for i in range(k):
        x[links[i].at], d_theta[i], prior, d_u[i] = apply_link(links[i], u[i])
        density += prior
    density += _set_scale(frame)

    states, noise, scale = x[len(x) - n :], z[k:], floats(frame.scale)
    inverse_diagonal, carry = floats(frame.inverse_diagonal), floats(frame.carry)
    for t in range(n):
        states[t] = noise[t] * scale[t] * inverse_diagonal[t]
    width = len(carry) // max(n, 1)
    for t in range(n):
        total = states[t]
        for lag in range(min(width, t), 0, -1):
            total += carry[numba.uint64(t * width + lag - 1)] * states[numba.uint64(t - lag)]
        states[t] = total
    _add_multiple(states, 1.0, mean)
    response, theta_0 = floats(frame.response), floats(frame.theta_0)
    for i in range(len(response) // max(n, 1)):
        _add_multiple(states, x[links[i].at] - theta_0[i], response[i * n :])
    return density


@kernel
def _variance_ratio(frame: np.record) -> float:
    """sigma2_0 / sigma2."""
    at = rows(frame.links, LINK)[frame.variance].at
    return math.exp(floats(frame.theta_0)[frame.variance] - floats(frame.x)[at])


@kernel
def _set_scale(frame: np.record) -> float:
    """Set s, and return the sum of its logs."""
    if frame.variance < 0:
        return 0.0
    scale, share, excess = floats(frame.scale), floats(frame.process_share), _variance_ratio(frame)
    excess -= 1
    for t in range(len(scale)):
        scale[t] = 1 / math.sqrt(1 + share[t] * excess)
    total = 0.0
    for start in range(0, len(scale), 32):  # one log serves many states
        block, product = scale[start : start + 32], 1.0
        for t in range(len(block)):
            product *= block[t]
        total += math.log(product)
    return total


@kernel
def _model_density(frame: np.record) -> float:
    gradient = floats(frame.gradient)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    return call(frame.density, frame.data, frame.point)


@kernel
def _pull_back(frame: np.record, z: Array, d_z: Array) -> None:
    """The chain rule through ``unwhiten``, from the frame's gradient by x."""
    links, gradient, scale = rows(frame.links, LINK), floats(frame.gradient), floats(frame.scale)
    k, n = len(links), len(scale)
    d_states, noise, d_noise = gradient[len(gradient) - n :], z[k:], d_z[k:]
    response, carry = floats(frame.response), floats(frame.carry)
    for i in range(len(response) // max(n, 1)):
        gradient[links[i].at] += _dot(d_states, response[i * n :])
    width = len(carry) // max(n, 1)
    for t in range(n - 1, 0, -1):
        pull = d_states[t]
        for lag in range(1, min(width, t) + 1):
            d_states[numba.uint64(t - lag)] += carry[numba.uint64(t * width + lag - 1)] * pull
    inverse_diagonal, share = floats(frame.inverse_diagonal), floats(frame.process_share)
    d_variance = 0.0
    for t in range(n):
        d_noise[t] = d_states[t] * inverse_diagonal[t] * scale[t]
        d_variance += (d_noise[t] * noise[t] + 1) * share[t] * scale[t] * scale[t]
    if frame.variance >= 0:
        gradient[links[frame.variance].at] += 0.5 * d_variance * _variance_ratio(frame)

    d_theta, d_u, factor = floats(frame.d_theta), floats(frame.d_u), floats(frame.factor)
    for i in range(k):
        d_u[i] += gradient[links[i].at] * d_theta[i]
    for i in range(k):
        d_z[i] = _dot(d_u, factor[i * k :])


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


_BATCH = (numba.void, numba.types.voidptr, numba.int64, numba.int64, *[numba.types.voidptr] * 3)


@c_function(*_BATCH)
def _evaluate_rows(
    address: c_void_p, count: int, size: int, z: c_void_p, values: c_void_p, d_z: c_void_p
) -> None:
    frame = numba.carray(address, 1, FRAME)[0]
    points = numba.carray(z, (count, size), np.float64)
    gradients = numba.carray(d_z, (count, size), np.float64)
    for i in range(count):
        numba.carray(values, count, np.float64)[i] = log_density(frame, points[i], gradients[i])


@c_function(*_BATCH)
def _evaluate_model_rows(
    address: c_void_p, count: int, size: int, x: c_void_p, values: c_void_p, d_x: c_void_p
) -> None:
    frame = numba.carray(address, 1, FRAME)[0]
    points = numba.carray(x, (count, size), np.float64)
    gradients = numba.carray(d_x, (count, size), np.float64)
    for i in range(count):
        for j in range(size):
            floats(frame.x)[j] = points[i, j]
        numba.carray(values, count, np.float64)[i] = _model_density(frame)
        for j in range(size):
            gradients[i, j] = floats(frame.gradient)[j]
