"""The Shapiro-Wilk test. It is tested against SciPy's, which takes half a second to import.

The weights and p-values are the approximations of Royston (1992), Statistics and Computing 2:
117-119, which R uses too.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from pyjabba.arrays import Array

#: Polynomials in 1 / sqrt(n) that correct the outermost weight, and the one next to it.
_CORRECTIONS = (
    (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)


def shapiro_wilk(x: Array) -> tuple[float, float]:
    """W = (sum a_i x_(i))^2 / sum (x_i - mean)^2 and its p-value, for three values or more."""
    centred = np.sort(x) - x.mean()
    W = min((_weights(len(x)) @ centred) ** 2 / (centred @ centred), 1.0)
    return W, _p_value(W, len(x))


def _weights(n: int) -> Array:
    """Blom's normal scores, corrected at the ends and scaled so that their squares sum to 1."""
    scores = special.ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    plain = scores / np.linalg.norm(scores)
    if n == 3:
        return plain
    ends = 1 if n <= 5 else 2
    outer = plain[::-1][:ends] + [polyval(n**-0.5, c) for c in _CORRECTIONS[:ends]]
    inner = plain[ends:-ends]
    return np.r_[-outer, inner * np.sqrt((1 - 2 * outer @ outer) / (inner @ inner)), outer[::-1]]


def _p_value(W: float, n: int) -> float:
    """Exact for three values. Otherwise a transform of 1 - W is taken as normal."""
    if n == 3:
        return max(6 / np.pi * np.arcsin(np.sqrt(W)) - 2, 0.0)
    with np.errstate(divide="ignore"):  # a perfect fit
        y = np.log1p(-W)
    if n <= 11:
        y = -np.log(0.459 * n - 2.273 - y)
        mean = polyval(n, (0.5440, -0.39978, 0.025054, -0.0006714))
        log_sd = polyval(n, (1.3822, -0.77857, 0.062767, -0.0020322))
    else:
        mean = polyval(np.log(n), (-1.5861, -0.31082, -0.083751, 0.0038915))
        log_sd = polyval(np.log(n), (-0.4803, -0.082676, 0.0030302))
    return special.ndtr((mean - y) / np.exp(log_sd))
