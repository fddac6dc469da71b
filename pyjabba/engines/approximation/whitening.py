"""The change of variables under which a state-space posterior is close to a standard normal.

The sampler moves z = (z_p, z_s), which gives the parameters and states as

    u      = centre + F z_p,    theta = link(u)
    states = middle + B d + sum_ij c_ij d_i d_j + L^-1 (s * z_s + drift),    d = theta - theta_0
    s_t    = (1 + sum_j w_jt (exp(-d_j) - 1))^(-1/2)

L' L is the banded precision of the states given the parameters, so the cost is linear in the
years. w_jt is the share of a state's precision that comes from the variance j, of the process
or of a series. So a state narrows with whichever variance holds it, which removes the funnel
between them. The Jacobian is exact, so a poor choice of these constants slows the sampler but
leaves the posterior as it is.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numba
import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.engines.approximation.drift import DRIFT, drift
from pyjabba.engines.density.compiling import ARRAY, copy, floats, kernel, layout, rows
from pyjabba.engines.density.links import LINK, apply_link
from pyjabba.engines.density.path import RATE, K

_INDEX = np.dtype(np.int64)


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
    #: L by diagonals: band[j, t] = L[t, t - j].
    band: Array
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
            band=np.ones((1, n)),
            variances=np.zeros(0, np.int64),
            shares=np.zeros((0, n)),
        )


#: One thread's view of a posterior: the target, the whitening, and space to work in.
FRAME = layout(
    density=int,
    data=int,
    point=int,
    stride=int,
    scale=ARRAY,
    deviations=ARRAY,
    **dict.fromkeys(("links", "x", "gradient", "u", "d_theta", "d_u", "shift"), ARRAY),
    **dict.fromkeys(("centre", "factor", "middle", "theta_0", "response"), ARRAY),
    **dict.fromkeys(("variances", "shares", "ratios", "pairs", "bends", "drift"), ARRAY),
    inverse_diagonal=ARRAY,
    carry=ARRAY,
)


@kernel
def unwhiten(frame: np.record, z: Array) -> float:
    """Set the frame's u and x from z. Returns the parameters' log prior plus the log Jacobian."""
    x = floats(frame.x)
    states = x[len(x) - len(floats(frame.middle)) :]
    density = _set_parameters(frame, z) + _set_scale(frame)
    _set_means(frame, states)
    _add_deviations(frame, z[len(floats(frame.u)) :], states)
    return density


@kernel
def pull_back(frame: np.record, z: Array, d_z: Array) -> None:
    """The chain rule through ``unwhiten``, from the frame's gradient by x."""
    gradient, k = floats(frame.gradient), len(floats(frame.u))
    d_states = gradient[len(gradient) - len(floats(frame.middle)) :]
    _pull_deviations(frame, d_states, d_z[k:])
    _pull_means(frame, d_states)
    _pull_scale(frame, z[k:], d_z[k:])
    _pull_parameters(frame, d_z)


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
    """Solve L deviations = s * z_s + drift, year by year."""
    deviations, carry, years = (
        floats(frame.deviations),
        floats(frame.carry),
        rows(frame.drift, DRIFT),
    )
    scale, inverse_diagonal = floats(frame.scale), floats(frame.inverse_diagonal)
    width, stride, year = len(carry) // len(states), frame.stride, 0
    for t in range(len(states)):
        deviations[t] = noise[t] * scale[t] * inverse_diagonal[t]
    for t in range(len(states)):
        total = deviations[t]
        if year < len(years) and t == (year + 1) * stride:
            before = states[t - stride] + deviations[t - stride]
            total += drift(years[year], before, floats(frame.shift))
            year += 1
        for lag in range(min(width, t), 0, -1):
            total += carry[numba.uint64(t * width + lag - 1)] * deviations[numba.uint64(t - lag)]
        deviations[t] = total
    _add_multiple(states, 1.0, deviations)


@kernel
def _pull_deviations(frame: np.record, d_states: Array, d_noise: Array) -> None:
    """Leaves the derivative by s * z_s in ``d_noise``, and by the means in ``d_states``."""
    carry, years, gradient = floats(frame.carry), rows(frame.drift, DRIFT), floats(frame.gradient)
    width, stride, year = len(carry) // len(d_states), frame.stride, len(years)
    copy(d_states, d_noise)
    for t in range(len(d_states) - 1, 0, -1):
        pull = d_noise[t]
        for lag in range(1, min(width, t) + 1):
            d_noise[numba.uint64(t - lag)] += carry[numba.uint64(t * width + lag - 1)] * pull
        if t == year * stride:
            year -= 1
            by_before = pull * (years[year].a + years[year].by_K + years[year].by_r)
            d_noise[t - stride] += by_before
            d_states[t - stride] += by_before
            gradient[K] += pull * years[year].by_K
            gradient[RATE] += pull * years[year].by_r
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
