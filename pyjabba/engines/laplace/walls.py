"""Rounding off the corners of the soft bounds on depletion.

A bound's curvature jumps from 0 to 1,000 as a state crosses it. Laplace's marginal would jump too,
and a search would stick at the edge. So the approximation lets that curvature rise smoothly, over
a short distance on each side. Importance weights use the model's own bounds.
"""

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import Fields, FieldTypes, kernel
from pyjabba.engines.density.target import Target
from pyjabba.model.bounds import SOFT_BOUND_SD

#: That distance, in log P.
REACH = 0.06

FIELDS: FieldTypes = {
    "stride": int,
    "bounded_years": int,
    "log_P_lower": float,
    "log_P_upper": float,
}


def fields(target: Target) -> Fields:
    return {name: target.stride if name == "stride" else target.data[name] for name in FIELDS}


@kernel
def round_off(frame: np.record, states: Array, gradient: Array) -> float:
    """What the rounding adds to the log density. Its derivatives are added to ``gradient``."""
    total = 0.0
    for t in range(0, frame.stride * frame.bounded_years, frame.stride):
        above, below = states[t] - frame.log_P_upper, frame.log_P_lower - states[t]
        if max(above, below) > -REACH:
            penalty, slope = _extra_penalty(max(above, below))
            total -= penalty
            gradient[t] -= slope if above > below else -slope
    return total


@kernel
def _extra_penalty(beyond: float) -> tuple[float, float]:
    """Twice integrated, the smooth step 3 s^2 - 2 s^3 less the sudden one; and its derivative."""
    width, stiffness = 2 * REACH, 1 / (SOFT_BOUND_SD * SOFT_BOUND_SD)
    beyond = min(beyond, REACH)
    s, over = 0.5 + beyond / width, max(beyond, 0.0)
    penalty = width * width * s**4 * (0.25 - 0.1 * s) - 0.5 * over * over
    return stiffness * penalty, stiffness * (width * s**3 * (1 - 0.5 * s) - over)
