"""Stock-recruit curves, for spawning output x and recruitment R relative to unfished.

Steepness h is R at x = 0.2. The survival-based curve is that of Taylor, Gertseva, Methot and
Maunder (2013) as Stock Synthesis has it, with steepness in place of its parameter Sfrac.
"""

import numpy as np

from pyjabba.arrays import Array, Real


def recruits(x: Array, h: Real, beta: Real | None = None) -> Array:
    """R at x: Beverton-Holt, or with ``beta`` survival-based.

    R = 4 h x / (1 - h + (5 h - 1) x)
    R = x exp(z (1 - x^beta)), with z = log(5 h) / (1 - 0.2^beta)
    """
    if beta is None:
        return 4 * h * x / (1 - h + (5 * h - 1) * x)
    return x * np.exp(log_compensation(h, beta) * (1 - x**beta))


def equilibrium_recruits(SPR: Array, h: Real, beta: Real | None = None) -> Array:
    """The R that solves R = recruits(R SPR), or 0 where the stock collapses.

    R = (4 h - (1 - h) / SPR) / (5 h - 1)
    R = (1 + log(SPR) / z)^(1 / beta) / SPR
    """
    SPR = np.maximum(SPR, np.finfo(float).tiny)
    if beta is None:
        return np.maximum(4 * h - (1 - h) / SPR, 0) / (5 * h - 1)
    return np.maximum(1 + np.log(SPR) / log_compensation(h, beta), 0) ** (1 / beta) / SPR


def log_compensation(h: Real, beta: Real | None = None) -> Array:
    """z: the log of how much better offspring survive in a tiny stock than in an unfished one."""
    if beta is None:
        return np.log(4 * h / (1 - h))
    return np.log(5 * h) / (1 - 0.2**beta)
