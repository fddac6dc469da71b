"""What auxiliary series and priors on status measure, with its derivatives."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import kernel
from pyjabba.engines.density.equations import hmsy, instantaneous_f, total_mortality
from pyjabba.engines.density.path import M
from pyjabba.engines.density.production import peak
from pyjabba.model.auxiliary import AUXILIARY_TYPES, GREATEST_HARVEST, LEAST_MORTALITY

_EFFORT, _F, _BK, _BBMSY, _FFMSY = map(
    AUXILIARY_TYPES.index, ("effort", "f", "bk", "bbmsy", "ffmsy")
)


@kernel
def quantity(kind: int, year: np.record, x: Array) -> tuple[float, float, float, float, float]:
    """One of AUXILIARY_TYPES, and its derivatives by log P, log H, log Hmsy and log m."""
    if kind == _BK:
        return year.P, year.P, 0.0, 0.0, 0.0
    if kind == _BBMSY:
        BmsyK, d_log_BmsyK = peak(math.exp(x[M]))
        ratio = year.P / BmsyK
        return ratio, ratio, 0.0, 0.0, -ratio * d_log_BmsyK
    H = year.removal / year.P
    if kind == _EFFORT:
        return H, 0.0, H, 0.0, 0.0
    if kind == _F:
        return instantaneous_f(H), 0.0, H / (1 - H) if H < GREATEST_HARVEST else 0.0, 0.0, 0.0
    Hmsy = hmsy(year.r, math.exp(x[M]))
    if kind == _FFMSY:
        return H / Hmsy, 0.0, H / Hmsy, -H / Hmsy, 0.0
    z = total_mortality(H, Hmsy)
    if z > LEAST_MORTALITY:
        return z, 0.0, (1 - Hmsy) * H, (1 - H) * Hmsy, 0.0
    return z, 0.0, 0.0, 0.0, 0.0


@kernel
def pull_quantity(kind: int, year: np.record, pull: float, x: Array, gradient: Array) -> None:
    """The chain rule through ``quantity``."""
    _, by_P, by_H, by_Hmsy, by_m = quantity(kind, year, x)
    year.d_log_P += pull * (by_P - by_H)
    year.d_log_removal += pull * by_H
    year.d_log_r += pull * by_Hmsy
    gradient[M] += pull * (by_m - by_Hmsy)
