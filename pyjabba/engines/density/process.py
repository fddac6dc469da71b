"""The process equation, and the soft bounds on depletion."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.blocks import Blocks, bounded_variance
from pyjabba.engines.density.compiling import Fields, FieldTypes, kernel
from pyjabba.engines.density.equations import (
    log_median,
    remaining_stock,
    soft_bound,
    variance_inflation,
)
from pyjabba.engines.density.path import PSI, SIGMA2, M, Path
from pyjabba.engines.density.production import peak, surplus
from pyjabba.engines.density.target import Parameter
from pyjabba.engines.starts import Start
from pyjabba.model.dynamics import FIT_FLOOR
from pyjabba.model.model import Model
from pyjabba.model.process import QUIET_VARIANCE
from pyjabba.priors.distributions import Prior

FIELDS: FieldTypes = {
    "quiet_years": int,
    "grows_when_depleted": int,
    "bias_corrected": int,
    "log_P_lower": float,
    "log_P_upper": float,
}


def blocks(model: Model, start: Start) -> Blocks:
    """psi and sigma2. A lognormal psi, unlike a beta, reaches past the bound on depletion."""
    psi, variance = model.process.psi, model.process.variance
    cliff = model.bounds.P[1] if psi.family == "lognormal" else None
    if isinstance(variance, Prior):
        sigma2 = bounded_variance(_typical(variance), variance, model.bounds.process_sd)
    else:
        sigma2 = Parameter(variance, fixed=True)
    return {"psi": [Parameter(start.psi, psi, cliff=cliff)], "sigma2": [sigma2]}


def _typical(variance: Prior) -> float:
    """A lognormal's median; for an inverse gamma, as if two deviations of 0.07 had been seen."""
    return variance.a if variance.family == "lognormal" else (variance.b + 0.005) / (variance.a + 1)


def fields(model: Model) -> Fields:
    lower, upper = model.bounds.log_P
    return {
        "quiet_years": model.process.quiet_years,
        "grows_when_depleted": model.process.grows_when_depleted,
        "bias_corrected": model.process.bias_corrected,
        "log_P_lower": lower,
        "log_P_upper": upper,
    }


@kernel
def set_depletion(data: np.record, states: Array, stride: int, path: Path) -> float:
    """Set each year's P from its state. Returns the soft bounds' penalty."""
    total = 0.0
    for t in range(len(path)):
        year = path[t]
        year.log_P = states[stride * t]
        year.P = math.exp(year.log_P)
        penalty, year.d_log_P = soft_bound(year.log_P, data.log_P_lower, data.log_P_upper)
        total += penalty
    return total


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    """log P[t] ~ Normal(log max(P + SP(P) - C / K, floor), sigma2), from the year before."""
    m, noisy_precision = math.exp(x[M]), math.exp(-x[SIGMA2])
    bias = 0.5 / noisy_precision if data.bias_corrected else 0.0
    BmsyK, d_log_BmsyK = peak(m)
    total, d_variance, d_m = 0.0, 0.0, 0.0
    for t in range(len(path)):
        year, before, noisy = path[t], path[max(t - 1, 0)], t >= data.quiet_years
        SP, SP_by_log_P, SP_by_m = surplus(before.P, before.log_P, before.r, m, data.Plim)
        remaining = remaining_stock(before.P, SP, before.removal)
        deviation = year.log_P - (log_median(remaining, FIT_FLOOR) if t else x[PSI])
        deviation += bias if noisy else 0.0
        precision = noisy_precision if noisy else 1 / QUIET_VARIANCE
        if t and data.grows_when_depleted:
            inflation = variance_inflation(before.P / BmsyK)
            precision /= inflation
            total -= 0.5 * math.log(inflation)
            by_log_status = 0.5 * (1 - precision * deviation**2) * BmsyK / before.P / inflation
            before.d_log_P += by_log_status
            gradient[M] -= by_log_status * d_log_BmsyK
        pull = precision * deviation
        total -= 0.5 * pull * deviation
        year.d_log_P -= pull
        if noisy:
            d_variance += pull * (0.5 * deviation - bias)
        if t == 0:
            gradient[PSI] += pull
        elif remaining > FIT_FLOOR:
            by_remaining = pull / remaining
            before.d_log_P += by_remaining * (before.P + SP_by_log_P)
            before.d_log_removal -= by_remaining * before.removal
            before.d_log_r += by_remaining * SP
            d_m += by_remaining * SP_by_m

    noisy_years = len(path) - data.quiet_years
    gradient[M] += d_m * m
    gradient[SIGMA2] += d_variance - 0.5 * noisy_years
    return total - 0.5 * noisy_years * x[SIGMA2]
