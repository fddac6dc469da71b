"""The part of a state's mean that curves with the year before.

In log P, a year's growth is about r - r P - C / (K P). Where the data leave the stock's level
open, the last two terms vary by many process sds, and so bend the posterior into a thin sheet.
The whitening follows that sheet by adding to each year's log P

    a_t e + b_t E(-e - d_K) + c_t E(e + d_r),    E(y) = exp(y) - 1 - y

where e is the year before's log P less its ``anchor``, and d a parameter's shift. The coefficients
are learnt from draws, so they vanish wherever the data or the model make these terms idle. Each
state depends only on earlier ones, which leaves the Jacobian as it was.
"""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import kernel, layout
from pyjabba.engines.density.path import RATE, K

#: A row for each year but the first: its constants, and the slopes that ``drift`` leaves.
DRIFT = layout(anchor=float, a=float, b=float, c=float, by_K=float, by_r=float)


def drift_terms(e: Array, shift: Array) -> Array:
    """What a, b and c multiply, as (draw, year, term). K and r are always the first two shifts."""
    removal, crowding = -e - shift[:, [K]], e + shift[:, [RATE]]
    return np.stack([e, np.expm1(removal) - removal, np.expm1(crowding) - crowding], axis=-1)


@kernel
def drift(year: np.record, log_P_before: float, shift: Array) -> float:
    """What one year adds. Its derivative by ``log_P_before`` is a + by_K + by_r."""
    e = log_P_before - year.anchor
    removal, crowding = -e - shift[K], e + shift[RATE]
    year.by_K, year.by_r = year.b * (1 - math.exp(removal)), year.c * (math.exp(crowding) - 1)
    return year.a * e - (year.by_K + year.b * removal) + (year.by_r - year.c * crowding)
