"""Fitting the curve of EB / SB against depletion (Eq. 12) to equilibria."""

import numpy as np
from scipy.special import exprel

from pyjabba.arrays import Array
from pyjabba.model.exploitable import RatioCurve

# The values of v3 that are scanned. 0, a straight line, is left out: Eq. 12 is 0 / 0 there.
_RATES = np.r_[-np.geomspace(10, 0.01, 31), np.geomspace(0.01, 100, 41)]


def fit_ratio(P: Array, ratio: Array, weights: Array | float = 1.0) -> RatioCurve:
    """The curve that minimises sum((weights (curve(P) - ratio))^2), over the range of ``P``.

    Given v3 the curve is linear in v1 and v2, so only v3 is searched for. That needs no starting
    values, and works where the ratio is flat or straight and v3 is not identified.
    """
    from scipy.optimize import minimize_scalar  # slow to import, and a saved fit does not need it

    P1, P2 = float(P.min()), float(P.max())

    def ends_and_loss(v3: float) -> tuple[Array, float]:
        progress = _progress(P, v3, P1, P2)
        design = (np.array([1 - progress, progress]) * weights).T
        ends = np.linalg.lstsq(design, ratio * weights)[0].astype(float)
        return ends, float(np.sum((design @ ends - ratio * weights) ** 2))

    if np.ptp(ratio) <= 1e-9 * ratio.max():
        return RatioCurve(float(ratio[0]), float(ratio[0]), 1.0, P1, P2)
    best = int(np.argmin([ends_and_loss(v3)[1] for v3 in _RATES]))
    near = _RATES[max(best - 1, 0) : best + 2]
    near = near[np.sign(near) == np.sign(_RATES[best])]
    v3 = minimize_scalar(lambda x: ends_and_loss(x)[1], bounds=(near[0], near[-1])).x
    v1, v2 = ends_and_loss(v3)[0]
    return RatioCurve(float(v1), float(v2), float(v3), P1, P2)


def _progress(P: Array, v3: float, P1: float, P2: float) -> Array:
    """The fraction in Eq. 12, which is 0 at P1 and 1 at P2."""
    return (P - P1) * exprel(-v3 * (P - P1)) / ((P2 - P1) * exprel(-v3 * (P2 - P1)))
