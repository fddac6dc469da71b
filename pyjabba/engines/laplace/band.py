"""Linear algebra on a symmetric banded matrix H, at a cost in proportion to its order.

``band[t, j]`` holds H[t + j, t]. Factored as H = L D L', it holds 1 / D[t] for j = 0, and
L[t + j, t] after that. The band and every vector end in as many spare rows of zeros as the band
has subdiagonals, so no loop needs a special case at the end.

LAPACK's routines for bands call BLAS once for each row, which on a narrow band costs several times
the arithmetic.
"""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import kernel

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
def pull_back(factor: Array, vector: Array) -> None:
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
