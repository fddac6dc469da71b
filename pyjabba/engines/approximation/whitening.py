"""The change of variables under which a state-space posterior is close to a standard normal.

The sampler moves z = (z_p, z_s), which gives the parameters and states as

    u      = centre + F z_p,    theta = link(u)
    states = middle + B d + sum_ij c_ij d_i d_j + L^-1 (s * z_s),    d = theta - theta_0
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
from pyjabba.engines.density.compiling import ARRAY, floats, kernel, layout, rows
from pyjabba.engines.density.links import LINK, apply_link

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
    **dict.fromkeys(("links", "x", "gradient", "u", "d_theta", "d_u", "shift", "scale"), ARRAY),
    **dict.fromkeys(("centre", "factor", "middle", "theta_0", "response"), ARRAY),
    **dict.fromkeys(("variances", "shares", "ratios", "pairs", "bends"), ARRAY),
    inverse_diagonal=ARRAY,
    carry=ARRAY,
)


@kernel
def unwhiten(frame: np.record, z: Array) -> float:
    """Set the frame's u and x from z. Returns the parameters' log prior plus the log Jacobian."""
    links, x, u = rows(frame.links, LINK), floats(frame.x), floats(frame.u)
    centre, factor, middle = floats(frame.centre), floats(frame.factor), floats(frame.middle)
    d_theta, d_u, shift = floats(frame.d_theta), floats(frame.d_u), floats(frame.shift)
    k, n = len(u), len(middle)
    for i in range(k):
        u[i] = centre[i]
    for i in range(k):
        _add_multiple(u, z[i], factor[i * k :])
    density = 0.0
    for i in range(k):
        x[links[i].at], d_theta[i], prior, d_u[i] = apply_link(links[i], u[i])
        shift[i] = x[links[i].at] - floats(frame.theta_0)[i]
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
    _add_multiple(states, 1.0, middle)
    response, pairs = floats(frame.response), rows(frame.pairs, _INDEX)
    for i in range(len(response) // max(n, 1)):
        _add_multiple(states, shift[i], response[i * n :])
    for p in range(len(pairs) // 2):
        product = shift[pairs[2 * p]] * shift[pairs[2 * p + 1]]
        _add_multiple(states, product, floats(frame.bends)[p * n :])
    return density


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
def pull_back(frame: np.record, z: Array, d_z: Array) -> None:
    """The chain rule through ``unwhiten``, from the frame's gradient by x."""
    links, gradient, scale = rows(frame.links, LINK), floats(frame.gradient), floats(frame.scale)
    k, n = len(links), len(scale)
    d_states, noise, d_noise = gradient[len(gradient) - n :], z[k:], d_z[k:]
    response, carry = floats(frame.response), floats(frame.carry)
    for i in range(len(response) // max(n, 1)):
        gradient[links[i].at] += _dot(d_states, response[i * n :])
    pairs, shift = rows(frame.pairs, _INDEX), floats(frame.shift)
    for p in range(len(pairs) // 2):
        i, j = pairs[2 * p], pairs[2 * p + 1]
        by_product = _dot(d_states, floats(frame.bends)[p * n :])
        gradient[links[i].at] += by_product * shift[j]
        gradient[links[j].at] += by_product * shift[i]
    width = len(carry) // max(n, 1)
    for t in range(n - 1, 0, -1):
        pull = d_states[t]
        for lag in range(1, min(width, t) + 1):
            d_states[numba.uint64(t - lag)] += carry[numba.uint64(t * width + lag - 1)] * pull
    inverse_diagonal, variances = floats(frame.inverse_diagonal), rows(frame.variances, _INDEX)
    for t in range(n):
        d_noise[t] = d_states[t] * inverse_diagonal[t] * scale[t]
    for t in range(n):  # from here on, twice the derivative by -s^-2
        d_states[t] = (d_noise[t] * noise[t] + 1) * scale[t] * scale[t]
    for j in range(len(variances)):
        by_share = _dot(d_states, floats(frame.shares)[j * n :])
        gradient[links[variances[j]].at] += 0.5 * floats(frame.ratios)[j] * by_share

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
